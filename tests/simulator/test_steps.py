import json
import re
from dataclasses import asdict

import pytest

from r2service import Error, InvalidArgumentError
from r2service._client import Candidate
from r2service._simulator.attempt.steps import Step
from r2service._simulator.reading import patterns
from r2service._simulator.reading.numbers import NoResultError
from tests.support.simulators import attempt, simulator


def sh(script, **keys):
    return {"command": ["sh", "-c", script]} | keys


def test_steps_run_in_order_and_the_last_ones_stdout_is_read(tmp_path):
    steps = [
        sh("echo 'drag = 9'; echo 'drag = {x}' > mesh; printf '#!/bin/sh\ncat' > solver; chmod +x solver"),
        {"command": "./solver", "stdin": "mesh"},
    ]
    outcome = attempt(simulator(tmp_path, steps=steps), tmp_path)
    assert outcome.outputs == {"drag": 0.5}
    assert (outcome.folder / "stdout.1.log").read_text() == "drag = 9\n"


@pytest.mark.parametrize(
    ("first", "reason"),
    [
        (sh("echo bad mesh >&2; exit 3"), "exit code 3: bad mesh"),
        (sh("echo '--> FATAL: x' >&2; echo bye >&2; exit 1", fail_if="FATAL"), "exit code 1: --> FATAL: x"),
        (sh("echo ' VISCAL:  failed'; echo more", fail_if=r"^\s*VISCAL:\s+failed"), "VISCAL:  failed"),
        (sh("echo converged; echo NaN >&2", require="converged", fail_if="NaN"), "NaN"),
        (
            sh("echo stalled", require="converged"),
            "the output lacks the required 'converged'; it ends with 'stalled'",
        ),
        ({"command": ["sleep", "60"], "timeout_seconds": 0.05}, "timed out after 0.05 s"),
    ],
)
def test_first_step_that_fails_gives_the_reason_and_ends_the_attempt(tmp_path, first, reason):
    solver = simulator(tmp_path, steps=[first, sh("echo 'drag = 1'")])
    outcome = attempt(solver, tmp_path)
    assert (outcome.state, outcome.reason) == ("failed", f"step 1 ({first['command'][0]}): {reason}")
    assert not (outcome.folder / "stdout.log").exists()
    assert [log.name for log in solver.last_logs(outcome.folder, {})] == ["stderr.1.log", "stdout.1.log"]


def test_time_limit_beside_steps_is_for_all_of_them(tmp_path):
    solver = simulator(tmp_path, steps=[{"command": ["sleep", "60"]}, sh("true")], timeout_seconds=0.05)
    assert attempt(solver, tmp_path).reason == "step 1 (sleep): timed out after 0.05 s"


def test_require_and_fail_if_work_beside_a_lone_command(tmp_path):
    command = sh("echo 'Convergence failed'; echo 'drag = 1'")
    assert attempt(simulator(tmp_path, **command, fail_if="failed"), tmp_path).reason == "Convergence failed"
    assert attempt(simulator(tmp_path, **command, require="^Conv"), tmp_path).outputs == {"drag": 1}


def test_pattern_that_never_ends_fails_the_candidate(tmp_path, monkeypatch):
    monkeypatch.setattr(patterns, "_SECONDS", 0.05)
    command, endless = sh(f"echo {'a' * 80}!"), r"(?:a|aa)+$"
    tables = [{"fail_if": endless}, {"require": endless}, {"patterns": {"drag": f"({endless})"}}]
    for table in tables + [{"outputs": {"drag": {key: endless}}} for key in ("after", "until")]:
        assert "takes too long" in attempt(simulator(tmp_path, **command, **table), tmp_path).reason


def test_programs_get_env_and_none_of_the_stores_secrets(tmp_path, monkeypatch):
    for name in ("PGPASSWORD", "PGPASSFILE", "R2SERVICE_STORE", "R2SERVICE_TOKEN"):
        monkeypatch.setenv(name, "made-up")
    monkeypatch.setenv("PGPLOT_DIR", "plots")
    monkeypatch.delenv("LIBS", raising=False)
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "solver").write_text("#!/bin/sh\nenv\n")
    (tmp_path / "bin" / "solver").chmod(0o755)
    env = {"PATH": "{spec_dir}/bin:$PATH", "LIBS": "a:${LIBS}", "THREADS": 1, "TEXT": "$HOME", "drag": "{x}"}
    outcome = attempt(simulator(tmp_path, command="solver", env=env), tmp_path)
    seen = (outcome.folder / "stdout.log").read_text()
    assert {"LIBS=a", "THREADS=1", "TEXT=$HOME", "PGPLOT_DIR=plots", "drag=0.5"} <= set(seen.splitlines())
    assert "made-up" not in seen


def test_step_passes_through_json_without_a_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", "made-up")
    [step] = simulator(tmp_path, env={"PGPASSWORD": "$PGPASSWORD"}).prepare(Candidate(1, {"x": 0}), tmp_path)
    text = json.dumps(asdict(step))
    assert "made-up" not in text
    assert Step(**json.loads(text)).environment(tmp_path)["PGPASSWORD"] == "made-up"


def test_placeholder_that_an_update_has_removed_stops_the_worker(tmp_path):
    solver = simulator(tmp_path, spec={"derived": {"half": "x / 2"}}, command=["echo", "drag = {half}"])
    assert attempt(solver, tmp_path, x=0.5, half=0.25).outputs == {"drag": 0.25}
    with pytest.raises(Error, match=re.escape("no longer gives {half} a value")):
        attempt(solver, tmp_path, x=0.5)


def test_reading_again_judges_the_kept_logs_by_the_present_settings(tmp_path):
    command = sh("echo 'not converged'; echo 'drag = 1'; exit 2")
    folder = attempt(simulator(tmp_path, **command), tmp_path).folder
    assert simulator(tmp_path, exit_codes=2).reread(folder, {}) == {"drag": 1}
    for table, reason in (({}, "exit code 2"), ({"exit_codes": 2, "fail_if": "not conv"}, "not converged")):
        with pytest.raises(NoResultError, match=reason):
            simulator(tmp_path, **table).reread(folder, {})


def test_attempt_that_was_cut_short_is_not_read_again(tmp_path):
    solver = simulator(tmp_path)
    solver.prepare(Candidate(1, {"x": 0}), tmp_path)
    (tmp_path / "stdout.log").write_text("drag = 999")
    with pytest.raises(NoResultError, match="did not run to its end"):
        solver.reread(tmp_path, {})


def test_folder_of_the_first_release_is_read_again_unless_its_program_failed(tmp_path):
    (tmp_path / "stdout.log").write_text("drag = 1")
    (tmp_path / "r2service-outcome.json").write_text('{"reason": "darg is missing from stdout"}')
    assert simulator(tmp_path).reread(tmp_path, {}) == {"drag": 1}
    (tmp_path / "r2service-outcome.json").write_text('{"reason": "timed out after 5 s"}')
    with pytest.raises(NoResultError):
        simulator(tmp_path).reread(tmp_path, {})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"steps": [sh("true")], "command": "true"}, "either command or steps"),
        ({"steps": []}, "command is missing"),
        ({"steps": [sh("true")], "require": "a"}, "put require into the step"),
        (
            {"steps": [sh("true", requires="a")]},
            "simulator.steps.0.requires: unknown key; did you mean 'require'?",
        ),
        ({"steps": [sh("true"), {"command": "no-such"}]}, "simulator.steps.1.command: program not found"),
        ({"steps": [sh("true")] * 2, "files": {"stdout.1.log": "a"}}, "itself writes stdout.1.log"),
        ({"fail_if": "Error|"}, "matches any text"),
        ({"fail_if": "*** ERROR"}, "not a regular expression"),
        ({"require": "a{999999999}"}, "repeat count"),
        ({"env": {"A=B": "c"}}, "name of an environment variable"),
        ({"env": {"A": 1.10}}, "expected text in quotes"),
        ({"analysis_components": ["a"]}, "for a Dakota driver"),
        ({"scheduler": {"type": "pbs"}}, "simulator.scheduler.type: expected 'slurm'"),
    ],
)
def test_mistake_is_refused_beforehand(tmp_path, table, message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        simulator(tmp_path, **table)

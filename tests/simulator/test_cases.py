"""Cases and fidelities in `run` and `check`, and `when` on steps and rules."""

import json
import signal
from pathlib import Path

import pytest
from click.testing import CliRunner

import r2service
from r2service._cli.main import cli
from tests.support.runs import counts, until
from tests.support.simulators import attempt, simulator

CASES = {"cruise": {"load": 1}, "../x y": {"load": 3}}
LEVELS = {"fine": {"cells": 400, "cost": 20}, "coarse": {"cells": 20, "cost": 1}}
COMMAND = ["sh", "{spec_dir}/sim.sh", "{candidate_id}", "{x}", "{spec_dir}", "{load}", "{case}"]
REPORT = 'echo "mass = $2"; echo "cost = -$4"; echo "$5" > name'
BOTH = {"cases": CASES, "fidelities": LEVELS}
FINE, COARSE = "fidelity == 'fine'", "fidelity == 'coarse'"


def params(case="cruise", fidelity="fine"):
    return {"x": 0.5, **CASES[case], "case": case, "cells": LEVELS[fidelity]["cells"], "fidelity": fidelity}


@pytest.fixture
def cased(study):
    def make(script=REPORT, table=(), **spec):
        return study(script, simulator={"command": COMMAND} | dict(table), **{"cases": CASES} | spec)

    return make


@pytest.mark.parametrize("algorithm", ["mombi2", "auto"])
def test_each_run_gets_its_case_as_text_and_the_front_has_the_worst(cased, algorithm):
    s = cased(algorithm=algorithm, options={"effort": "low"} if algorithm == "auto" else {})
    assert "warning" not in s.run_here().err
    for run in s.read("history"):
        assert Path(run.note, "name").read_text() == f"{run.params['case']}\n"
        assert (Path(run.note).name, run.outputs["cost"]) == (f"{run.id:06}", -run.params["load"])
    [design] = s.read("front")
    assert (design.outputs["cost"], design.deciding["cost"]) == (-1, "cruise")


def test_a_kill_between_two_cases_repeats_no_finished_run(cased):
    s = cased(f'[ $1 = 4 ] && [ ! -e "$3/killed" ] && touch "$3/killed" && sleep 600; {REPORT}')
    worker = s.start()
    until((s.folder / "killed").exists)
    worker.kill()
    assert worker.wait() == -signal.SIGKILL
    assert s.read("designs").incomplete.tolist() == [False, True]
    s.run_here()
    assert (s.ids, counts(s), s.read("designs").incomplete.any()) == ([1, 2, 3, 4, 4, 5, 6], (6, 0), False)


def test_a_case_need_only_report_what_is_used_from_it(cased):
    derived = {"peak": "cost['../x y']"}
    spec = {"outputs": ["cost"], "derived": derived, "objectives": {"mass": "min", "peak": "min"}}
    s = cased('echo "mass = $2"; [ $4 = 1 ] || [ $1 = 6 ] || echo "cost = $4"', **spec)
    assert "candidate 6 (case ../x y) failed: cost is missing" in s.run_here().err
    assert [reason and reason[:28] for reason in s.read("designs").reasons] == [
        *(None, None),
        "case ../x y: cost is missing",
    ]


def test_a_cheap_level_must_report_something_and_the_truth_everything(tmp_path):
    def state(text, fidelity):
        solver = simulator(tmp_path, ["drag", "mass"], BOTH, command=["echo", text])
        outcome = attempt(solver, tmp_path, **params(fidelity=fidelity))
        return outcome.state, outcome.outputs

    assert state("drag = {cells}", "coarse") == ("completed", {"drag": 20})
    assert state("drag = {cells}", "fine") == state("lift = 1", "coarse") == ("failed", {})


def test_when_picks_steps_and_rules_and_the_last_step_that_runs_writes_stdout(tmp_path):
    steps = [
        {"command": ["echo", "{x} {load}"]},
        {"command": ["echo", "estimate = {cells}"], "when": COARSE},
        {"command": ["echo", "drag = {cells}, stress = 9"], "when": FINE, "require": "drag"},
        {"command": ["false"], "when": "x > 0.9 and load == 3"},
    ]
    outputs = {"drag": [{"name": "estimate", "when": COARSE}, {}], "stress": {"when": FINE}}
    solver = simulator(tmp_path, ["drag", "stress"], BOTH, steps=steps, outputs=outputs)
    assert solver.warnings == []
    for fidelity, expected in (("coarse", {"drag": 20}), ("fine", {"drag": 400, "stress": 9})):
        outcome = attempt(solver, tmp_path, **params(fidelity=fidelity))
        assert outcome.outputs == solver.reread(outcome.folder, outcome.candidate.params) == expected
        assert sorted(log.name for log in outcome.folder.glob("stdout*")) == ["stdout.1.log", "stdout.log"]
    outcome = attempt(solver, tmp_path, **params("../x y") | {"x": 1.0})
    assert (outcome.reason, (outcome.folder / "stdout.3.log").exists()) == (
        "step 4 (false): exit code 1",
        True,
    )


def test_when_works_on_a_design_alone(tmp_path):
    solver = simulator(tmp_path, steps=[{"command": ["echo", "drag = {x}"], "when": "x > 0.7"}])
    assert attempt(solver, tmp_path, x=0.75).outputs == {"drag": 0.75}
    assert attempt(solver, tmp_path, x=0.5).reason == "no step's `when` holds for this run"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            {"steps": [{"command": "true", "when": "fidelity == 'fin'"}]},
            r"steps.0.when: .*did you mean.*fine",
        ),
        ({"steps": [{"command": "true", "when": "cels > 1"}]}, "unknown name 'cels'"),
        ({"steps": [{"command": "true", "when": "cells"}]}, "expected a comparison"),
        ({"steps": [{"command": "true", "when": FINE}]}, "no `when` holds for case cruise, fidelity coarse"),
        ({"outputs": {"drag": {"when": "drag > 1"}}}, "drag.when: drag is known only after .* `where`"),
        (
            {"outputs": {"drag": {"when": "load == 1"}}},
            "drag: no `when` holds for case ../x y, fidelity fine",
        ),
        ({"outputs": {"drag": {"when": FINE}}}, "fidelity coarse, so it would report nothing"),
        ({"outputs": {"drag": [{}, {"when": FINE}]}}, "each but the last needs a `when`"),
        ({"outputs": {"drag": []}}, "expected 1 to 1,000 rules"),
        ({"outputs": {"drag": [{"when": FINE}, {"colum": 1}]}}, "drag.1.colum: unknown key; did you mean"),
        ({"outputs": {"load": {}}}, "it is a variable"),
        ({"command": ["echo", "{x} {cells} {laod}"]}, r"did you mean \{load\}"),
        ({"command": ["echo", "{x} {load} {cells} {case:.2f}"]}, "expected a format"),
    ],
)
def test_mistake_is_refused_beforehand(tmp_path, table, message):
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        simulator(tmp_path, spec=BOTH, **table)


@pytest.mark.parametrize(
    ("deck", "spec", "idle"),
    [
        ("{x} {load}", {}, "cells"),
        ("{x} {case} {fidelity}", {}, None),
        ("{x} {cells}", {"constraints": {"safe": "drag <= load"}}, None),
        ("{x} {cells}", {"cases": {"up": {}, "down": {}}}, "case"),
    ],
)
def test_a_condition_that_never_reaches_the_program_gets_a_warning(tmp_path, deck, spec, idle):
    warnings = simulator(tmp_path, spec=BOTH | spec, command=["echo", deck]).warnings
    assert warnings == ([f"no placeholder for {idle}: the program must read params.json"] if idle else [])


def test_a_dakota_driver_gets_the_values_and_a_name_only_if_they_do_not_tell(tmp_path):
    def variables(spec, given):
        solver = simulator(tmp_path, spec=spec, command=["true"], format="dakota-json")
        written = json.loads((attempt(solver, tmp_path, **given).folder / "params.in").read_text())
        return {entry["label"]: entry["value"] for entry in written["variables"]}

    assert variables(BOTH, params()) == {"x": 0.5, "load": 1, "cells": 400}
    assert variables({"cases": {"up": {}, "down": {}}}, {"x": 1, "case": "up"}) == {"x": 1, "case": "up"}


def test_a_dakota_driver_that_leaves_a_function_out_at_a_cheap_level_must_label_the_others(tmp_path):
    def outputs(line):
        command = ["sh", "-c", f"echo {line} > $2", "driver"]
        solver = simulator(tmp_path, ["drag", "mass"], BOTH, command=command, format="dakota")
        return attempt(solver, tmp_path, **params(fidelity="coarse")).outputs

    assert (outputs("4 mass"), outputs("4"), outputs("3 4")) == ({"mass": 4}, {}, {"drag": 3, "mass": 4})


def test_a_case_that_never_works_stops_the_run_before_it_fails_every_design(cased):
    s = cased(f'[ $4 = 1 ] || [ -e "$3/mended" ] || exit 3; {REPORT}', budget=40)
    with pytest.raises(r2service.Error, match=r"the first 5 runs with case \.\./x y all failed"):
        s.run_here()
    assert counts(s) == (5, 0)
    (s.folder / "mended").touch()
    s.run_here()
    assert (counts(s), len(s.ids)) == ((40, 0), 45)


@pytest.mark.parametrize("jobs", [1, 8])
def test_a_first_design_that_fails_in_all_its_cases_does_not_stop_the_run(cased, jobs):
    s = cased(f"[ $1 -le 8 ] && exit 3; {REPORT}", cases={"load": list(range(8))}, budget=16)
    s.run_here("--jobs", jobs)
    assert counts(s) == (8, 8)


def test_a_broken_set_up_is_tried_on_five_designs_and_not_in_all_their_cases(cased):
    s = cased("exit 3", cases={"load": list(range(8))}, budget=80)
    with pytest.raises(r2service.Error, match="the first 5 runs all failed"):
        s.run_here()
    assert s.ids == [1, 9, 17, 25, 33]


def test_folders_are_read_again_each_by_its_rule_even_after_a_case_has_changed(cased):
    s = cased(f'{REPORT}; echo "other = 7"', budget=4)
    s.run_here()
    s.update(cases=CASES | {"cruise": {"load": 2}})
    s.edit({"outputs": {"cost": [{"name": "other", "when": "load == 1"}, {}]}})
    assert (
        "results corrected: 2; gained from failed or untold runs: 0; unchanged: 2"
        in s.run_here("--reread").err
    )
    assert {run.id: run.outputs["cost"] for run in s.read("history")} == {1: 7, 2: -3, 3: 7, 4: -3}


def test_a_changed_when_is_a_changed_model(study):
    command = ["sh", "{spec_dir}/sim.sh", "{candidate_id}", "{x}", "{spec_dir}"]
    s = study(budget=1)
    s.spec["simulator"] = {}
    s.edit({"steps": [{"command": ["true"], "when": "x > 1.5"}, {"command": command}]})
    s.run_here()
    s.update(budget=2, simulator={"steps": [{"command": ["true"], "when": "x > 1"}, {"command": command}]})
    with pytest.raises(r2service.Error, match="the command changed"):
        s.run_here()


@pytest.fixture
def check(cased):
    derived = {"total": "case_sum(mass)", "twice": "2 * mass"}
    variables = {"x": {"low": 1, "high": 2}, "alloy": {"choices": ["a=b", 7, True]}}
    s = cased(fidelities=LEVELS, derived=derived, variables=variables)

    def check(*words):
        words = ["check", s.folder / "spec.json", "--workdir", s.folder / "runs", *words]
        return CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False).output

    return check


@pytest.mark.parametrize(
    ("words", "lines"),
    [
        ([], "Central design: x = 1.5, alloy = 7\nCase: cruise (load = 1)\nFidelity: coarse (cells = 20)\n"),
        (["x=1.25", "alloy=a=b", "case=../x y"], "Design: x = 1.25, alloy = a=b\nCase: ../x y (load = 3)\n"),
        (["load=3.0", "fidelity=fine"], "Case: ../x y (load = 3)\nFidelity: fine (cells = 400)\n"),
        (["alloy=true"], "total needs the runs of other cases\n  derived: case_sum(mass)\ntwice = 3\n"),
    ],
)
def test_check_runs_what_is_named(check, words, lines):
    assert lines in check(*words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["x"], "expected NAME=VALUE"),
        (["twice=1"], "'twice' is no variable"),
        (["x=1", "x=2"], "x is given twice"),
        (["x=1,5"], "^x: expected .* got '1,5'"),
        (["x=3"], "^x: expected .* got 3"),
        (["case=cruse"], "did you mean 'cruise'"),
        (["load=2"], "no case with load = 2"),
        (["load=3", "case=cruise"], "no case with case = 'cruise' and load = 3"),
    ],
)
def test_check_refuses_what_is_no_run(check, words, message):
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        check(*words)


def test_check_reads_a_folder_as_the_run_that_it_was_unless_told_otherwise(check, tmp_path):
    check("x=2", "load=3", "fidelity=fine")
    [folder] = tmp_path.glob("runs/*/*")
    assert "x = 2.0, alloy = 7\nCase: ../x y (load = 3)\nFidelity: fine" in check("--folder", folder)
    assert "Case: cruise (load = 1)\nFidelity: fine" in check("--folder", folder, "case=cruise")

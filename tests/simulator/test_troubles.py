"""Troubles that are not the design's fault must not use the budget, and `run` keeps to its time."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest

from r2service._cli.commands.run import _duration
from r2service._client import Candidate
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.attempt.monitor import Monitor
from r2service._simulator.launching.breaker import CircuitBreaker
from tests.support.runs import REPORT, alive, counts, until
from tests.support.simulators import simulator

NO_LICENCE = '{ echo "ERROR $$: no licence" >&2; exit 1; }'
ONE_LICENCE = f'mkdir "$3/licence" 2> /dev/null || {NO_LICENCE}; sleep 1; rmdir "$3/licence"; {REPORT}'


def test_more_jobs_than_licences_cost_nothing_with_retry_if(study):
    s = study(ONE_LICENCE, simulator={"retry_if": "no licence", "fail_if": "ERROR"}, budget=4)
    done = s.run("--jobs", 3)
    assert (done.returncode, counts(s)) == (0, (4, 0))
    assert done.stderr.count("no licence") == 1


def test_a_waiting_candidate_keeps_one_slot_and_no_mesh_and_is_released_at_a_stop(study):
    script = f'touch mesh; {REPORT}; [ $1 != 1 ] || [ -e "$3/go" ] || echo "licence lost"'
    s = study(script, simulator={"retry_if": "licence lost"}, budget=4)
    worker = s.start("--jobs", 2)
    until(lambda: {2, 3, 4} <= set(s.ids) and s.ids.count(1) > 3 and counts(s) == (3, 0))
    worker.send_signal(signal.SIGUSR1)
    assert (worker.wait(), counts(s), s.files("000001*/mesh")) == (0, (3, 0), [])
    assert [(c.id, c.released) for c in s.read("pending")] == [(1, True)]
    (s.folder / "go").touch()
    assert (s.run().returncode, counts(s)) == (0, (4, 0))


def test_without_retry_if_more_jobs_than_licences_stop_the_run(study):
    s = study(ONE_LICENCE, budget=40)
    done = s.run("--jobs", 4)
    assert (done.returncode, "`retry_if`" in done.stderr, "no licence" in done.stderr) == (1, True, True)
    assert counts(s)[1] <= 5


def simulate(folder, fails, jobs=1, budget=200):
    """Feed a breaker in-process. Return the states that were recorded, and whether it stopped the run."""
    breaker, recorded = CircuitBreaker(True, jobs > 1, simulator(folder).kinds), []
    for id_ in range(1, budget + 1):
        for candidate in (Candidate(id_, {}), None):
            if candidate := candidate or ((suspect := breaker.retest()) and suspect.candidate):
                bad = fails(candidate.id)
                how = ("failed", {}, f"error at {id_}", 0.1) if bad else ("completed", {}, "", 60.0)
                recorded += breaker.judge(Outcome(candidate, folder / "absent", *how))
        if breaker.open:
            break
    return [outcome.state for outcome in recorded], breaker.open


@pytest.mark.parametrize("jobs", [1, 4])
@pytest.mark.parametrize("successes", [1, 3, 50])
def test_a_licence_server_that_dies_costs_five_evaluations(tmp_path, jobs, successes):
    states, stopped = simulate(tmp_path, lambda id_: id_ > successes, jobs)
    assert (stopped, states.count("completed"), states.count("failed")) == (True, successes, 5)


@pytest.mark.parametrize("jobs", [1, 4])
@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_designs_that_fail_quickly_and_alike_do_not_stop_the_run(tmp_path, jobs, share):
    for seed in range(20):
        bad = np.random.default_rng(seed).random(201) < share
        bad[[1, 200]] = False
        states, stopped = simulate(tmp_path, bad.__getitem__, jobs)
        assert (stopped, len(states), states.count("failed")) == (False, 200, bad[1:].sum()), seed


def test_fail_if_ends_the_program_and_its_result_is_never_read(study):
    script = f"trap 'exit 0' TERM; {REPORT}; echo 'it diverged' >&2; sleep 600 & wait"
    s = study(script, simulator={"fail_if": "diverged"}, budget=1)
    assert (s.run("--keep-going").returncode, alive(s.pids[0])) == (0, False)
    assert s.read("history").reasons == ["it diverged"]
    s.edit({"fail_if": "something else"})
    s.run_here("--reread")
    assert counts(s) == (0, 1)


@pytest.mark.parametrize(
    ("pattern", "harmless", "rest"),
    [
        ("diverged", b"it div", b"erged"),
        (r"errors: 1$", b"errors: 1", b"0\nerrors: 1\r\n"),
        (r"Error\n\s+mesh", b"x\n" * 9000 + b"Error\n", b"  mesh\n"),
        ("FATAL error", b"\x1b[31mFATAL\x1b[0m", b" error\n"),
    ],
    ids=["a word in two writes", "a line in two writes", "two lines", "colours"],
)
def test_monitor_waits_for_the_whole_match(tmp_path, pattern, harmless, rest):
    log = tmp_path / "log"
    monitor = Monitor(tmp_path, [log], [pattern, r"^(?![\s\S]*converged)\A"])
    log.write_bytes(harmless)
    assert not monitor.matched()
    log.write_bytes(harmless + rest)
    assert monitor.matched()


@pytest.mark.parametrize("then", ["", "sleep 600"], ids=["it ends", "it goes on"])
def test_a_full_disk_gives_no_result_and_uses_no_budget(study, then):
    s = study(f"{REPORT}; head -c 2000000 /dev/zero 2> /dev/null; {then}\nexit 0")
    (s.folder / "small").mkdir()
    mount = ["unshare", "--mount", *(["--map-root-user"] if os.geteuid() else [])]
    mount += ["sh", "-c", 'mount -t tmpfs -o size=512k tmpfs small && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*mount, "true"], cwd=s.folder).returncode:
        pytest.skip("needs mount namespaces")
    command = [*mount, sys.executable, "-m", "r2service", "run", "spec.json", "--workdir", "small"]
    done = subprocess.run(command, cwd=s.folder, capture_output=True, text=True, timeout=120)
    assert (done.returncode, counts(s), s.ids) == (1, (0, 0), [1])
    assert "is full" in done.stderr.splitlines()[-1]


def test_for_lets_the_runs_end_and_starts_no_more(study):
    s = study(f'until [ -e "$3/go" ]; do sleep 0.05; done; {REPORT}')
    worker = s.start("--jobs", 2, "--for", "3s")
    until(lambda: "the time is up: no more runs start" in s.lines("log"))
    Path(s.folder, "go").touch()
    assert (worker.wait(), counts(s), s.ids, s.read("pending")) == (0, (2, 0), [1, 2], [])


def test_a_time_needs_its_unit():
    times = {"8h": 28800, "1h 30min": 5400, "1.5D": 129600, "45s": 45, "90m": 5400}
    assert {text: _duration(None, None, text) for text in times} == times
    for text in ("8", "1:30", "", "-1h", "1,5h", "5ms", "1h30"):
        with pytest.raises(click.BadParameter, match="such as 8h"):
            _duration(None, None, text)

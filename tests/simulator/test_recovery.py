"""What a worker finds on disk after others have died."""

import subprocess
import sys
import time
from dataclasses import replace

import pytest

import r2service
from r2service._client import handle_of
from r2service._simulator.attempt.folders import Folders, Outcome
from r2service._simulator.launching import reaper
from r2service._simulator.launching.worker_file import WorkerFile
from tests.support.runs import REPORT


def test_result_given_up_for_lost_is_still_delivered(study, tmp_path):
    s = study(budget=1)
    with r2service.local(tmp_path / "r2service-data") as client:
        session = client.create_session(s.spec)
        [candidate] = session.ask(lease_seconds=0.001)
        while not session.ask(lease_seconds=0.001).done:
            time.sleep(0.002)
        assert session.status().failed == 1
        folders = Folders(tmp_path / "r2service-runs", handle_of(session).identity)
    Outcome(candidate, folders.create(1), "completed", {"mass": 4.0, "cost": 5.0}).save()
    assert s.run().returncode == 0
    assert (s.read("history").objectives.tolist(), s.ids) == ([[4, 5]], [])


def test_last_candidate_may_fail_in_a_session_that_works(study, tmp_path):
    s = study(f"{REPORT}; exit 1", budget=2)
    with r2service.local(tmp_path / "r2service-data") as client:
        session = client.create_session(s.spec)
        session.tell(session.ask().ids, [[1, 1]])
    assert s.run().returncode == 0
    assert s.read("history").reasons == [None, "exit code 1"]


def test_outcome_of_another_point_or_a_damaged_one_is_not_used(study, tmp_path):
    session = r2service.local().create_session(study().spec)
    [candidate] = session.ask()
    folders = Folders(tmp_path, handle_of(session).identity)
    (folders.create(1) / "r2service-outcome.json").write_text('{"params"')
    outcome = Outcome(candidate, folders.create(1), "completed", {"mass": 0.1, "cost": 5e-324})
    outcome.save()
    assert folders.earlier(candidate) == outcome
    assert folders.earlier(replace(candidate, params={"x": 7.0})) is None


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_successor_ends_a_dead_workers_programs_and_no_others(tmp_path):
    orphan, stranger = (subprocess.Popen(["sleep", "600"], start_new_session=True) for _ in range(2))
    dead, live, successor = (WorkerFile(tmp_path, name) for name in ("dead", "live", "successor"))
    try:
        dead.close(finished=False)
        with dead.path.open("a") as file:  # the stranger has the id of a program from before a reboot
            file.write(f"+ {orphan.pid} {reaper.stamp(orphan.pid)}\n+ {stranger.pid} another-boot/1\n")
        assert list(successor.dead_workers()) == ["dead"]
        assert (orphan.wait(60), stranger.poll()) == (-15, None)
        assert list(successor.dead_workers()) == []
    finally:
        for process in (orphan, stranger):
            process.kill()
            process.wait()
        live.close(finished=True)
        successor.close(finished=True)

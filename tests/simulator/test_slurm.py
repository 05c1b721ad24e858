"""`[simulator.scheduler]` and the example batch script, on a real SLURM."""

import os
import shutil
import signal
import sys
import time
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import pytest

import r2service
from r2service._simulator.launching.slurm import check
from tests.support.runs import REPORT, Study, counts, until
from tests.support.slurm import Slurm

SCRIPT = Path(__file__).parents[2] / "clients" / "slurm" / "run.sbatch"
GATE = 'until [ -e "$3/go" ]; do sleep 0.2; done\n'
HALF = "trap 'exit 0' TERM; echo 'mass = 7'; echo 'cost = 7'; sleep 600 & wait"


def scheduled(*options):
    return {"scheduler": {"type": "slurm", "options": list(options)}}


@pytest.fixture(scope="module")
def slurm():
    with Slurm() as cluster, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", cluster.env["SLURM_CONF"])
        yield cluster


@pytest.fixture(scope="module", autouse=True)
def overdue(slurm, tmp_path_factory):
    """A run whose job is past its time limit. SLURM looks every 30 s, so other tests go on meanwhile."""
    with closing(Study(tmp_path_factory.mktemp("overdue"), HALF, None, scheduled("--time=5"), budget=1)) as s:
        worker = s.start("--keep-going")
        until(lambda: s.ids)
        slurm("scontrol", "update", f"job={slurm.jobs(s.folder)[0]}", "EndTime=now+1")
        yield s, worker


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Put a shell script in front of one of SLURM's commands, which it knows as $real."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def write(command, text):
        real = shutil.which(command, path=os.environ["PATH"].partition(os.pathsep)[2])
        (folder / command).write_text(f"#!/bin/sh\nreal={real}; here='{tmp_path}'\n{text}\n")
        (folder / command).chmod(0o755)

    return write


def test_each_candidate_is_one_job_and_one_poll_serves_all(slurm, study, wrap):
    wrap("squeue", 'date +%s.%N >> "$here/polls"; exec $real "$@"')
    # They wait in the queue for longer than their time-out.
    settings = scheduled("--begin=now+4", "--export=ALL,MARK=set") | {"timeout_seconds": 3}
    s = study(f"env > env.txt; [ $1 = 2 ] && exit 3; {REPORT}", simulator=settings, budget=4)
    secrets = {"R2SERVICE_TOKEN": "secret", "PGPASSWORD": "secret", "SQUEUE_PARTITION": "hour"}
    done = s.run("--jobs", 4, "--workdir", "r2service-runs/100%j", env=secrets)
    polls = list(map(float, s.lines("polls")))
    assert done.returncode == 0, done.stderr
    assert all(later - earlier >= 1 for earlier, later in pairwise(polls))
    assert (len(slurm.jobs(s.folder)), s.ids) == (4, [1, 2, 3, 4])
    for result in s.read("history"):
        assert result.reason == ("exit code 3" if result.id == 2 else None)
        assert result.reason or result.outputs == {"mass": result.params["x"], "cost": -result.params["x"]}
        env = Path(result.note, "env.txt").read_text()
        assert ("MARK=set" in env, "SLURM_JOB_ID=" in env, "secret" in env) == (True, True, False)


def test_jobs_outlive_a_stop_and_a_kill_and_are_never_submitted_again(slurm, study):
    # Two run, and the third waits for their cores.
    s = study(GATE + REPORT, simulator=scheduled("--cpus-per-task=6"), budget=3, lease_seconds=1)
    worker = s.start("--jobs", 3)
    until(lambda: len(s.ids) == 2 and len(slurm.jobs(s.folder)) == 3)
    worker.terminate()
    assert worker.wait() == 128 + signal.SIGTERM
    jobs = slurm.jobs(s.folder, "pending,running")
    assert (len(jobs), f"`scancel {' '.join(jobs)}`" in "".join(s.lines("log"))) == (3, True)
    assert all(not c.released and c.expires_at > time.time() + 1e8 for c in s.read("pending"))

    worker = s.start("--jobs", 3)
    until(lambda: "attached to 3 batch jobs of an earlier run" in s.lines("log"))
    worker.kill()
    worker.wait()
    (s.folder / "go").touch()
    until(lambda: not slurm.jobs(s.folder, "pending,running"))
    assert s.run().returncode == 0
    assert (counts(s), s.ids, slurm.jobs(s.folder)) == ((3, 0), [1, 2, 3], jobs)


def test_a_kill_on_either_side_of_sbatch_runs_the_job_once(slurm, study, wrap):
    s = study(simulator=scheduled(), budget=2)
    wrap("sbatch", '$real "$@"; kill -KILL $PPID')  # the second job is on disk, or not even that
    assert s.run("--jobs", 2).returncode == -signal.SIGKILL
    wrap("sbatch", "kill -KILL $PPID")
    assert s.run("--jobs", 2).returncode == -signal.SIGKILL
    wrap("sbatch", '$real "$@"; echo "Socket timed out" >&2; exit 1')
    assert s.run("--jobs", 2).returncode == 0
    assert (counts(s), s.ids, len(slurm.jobs(s.folder))) == ((2, 0), [1, 2], 2)

    [script] = s.files("000001/r2service-job.sh")  # as if the scheduler had kept a copy after all
    slurm(shutil.which("sbatch", path=os.defpath), "--wait", script, check=False, cwd=script.parent)
    assert s.ids == [1, 2]


def test_a_cancelled_job_is_tried_again_and_uses_no_budget(slurm, study, wrap):
    s = study(f'[ -e "$3/go" ] || {{ {HALF}; }}; {REPORT}', simulator=scheduled(), budget=1)
    worker = s.start()
    until(lambda: s.ids)
    slurm("scancel", *slurm.jobs(s.folder))
    until(lambda: len(s.ids) == 2)
    worker.kill()
    worker.wait()
    slurm("scancel", *slurm.jobs(s.folder, "running"))
    until(lambda: not slurm.jobs(s.folder, "running,completing"))
    (s.folder / "go").touch()
    wrap("squeue", '$real "$@" --states=pending,running,completing')  # it has forgotten those that ended
    assert s.run().returncode == 0
    [result] = s.read("history")
    assert (result.outputs["mass"], s.ids) == (result.params["x"], [1, 1, 1])


def test_a_job_past_its_memory_limit_fails(slurm, study):
    hog = f"{sys.executable} -c 'import time; x = b\"x\" * 400_000_000; time.sleep(60)'; {REPORT}"
    s = study(hog, simulator=scheduled("--mem=200M"), budget=1)
    assert s.run("--keep-going").returncode == 0
    assert (s.read("history").reasons, s.ids) == (["the batch job exceeded its memory limit"], [1])


def test_a_refused_job_stops_the_run_with_the_reason_and_uses_no_budget(slurm, study):
    s = study(simulator=scheduled("--partition=none"))
    done = s.run("--jobs", 2)
    assert (done.returncode, counts(s)) == (1, (0, 0))
    assert "invalid partition" in done.stderr.splitlines()[-1].lower()
    assert [candidate.released for candidate in s.read("pending")] == [True, True]


def test_a_scheduler_that_does_not_answer_costs_no_job(slurm, study, wrap):
    wrap("squeue", '[ -e "$here/back" ] || { echo "no controller" >&2; exit 1; }; exec $real "$@"')
    s = study(simulator=scheduled(), budget=1)
    worker = s.start()
    until(
        lambda: s.files("*/r2service-job-end.json") and "Waiting for the scheduler" in "".join(s.lines("log"))
    )
    (s.folder / "back").touch()
    assert (worker.wait(), counts(s), s.ids) == (0, (1, 0), [1])


@pytest.mark.parametrize("option", ["--array=1-3", "-Jmine", "--wait", "--clusters=far"])
def test_options_that_would_hide_a_job_are_refused(option):
    with pytest.raises(r2service.InvalidArgumentError, match=f"leave out '{option}'"):
        check(["--time=5", "--wait-all-nodes=1", option])


def test_retry_if_and_fail_if_end_a_job_at_once(slurm, study):
    script = f'[ $1 = 2 ] && echo diverged && sleep 600; mkdir "$3/first" && echo busy && sleep 600; {REPORT}'
    s = study(script, simulator=scheduled() | {"retry_if": "busy", "fail_if": "diverged"}, budget=2)
    assert (s.run("--jobs", 2).returncode, s.ids) == (0, [1, 1, 2])
    assert {result.id: result.reason for result in s.read("history")} == {1: None, 2: "diverged"}


def test_a_job_that_cannot_start_is_explained_and_cancelled_when_the_time_is_up(slurm, study):
    s = study(simulator=scheduled("--partition=hour", "--time=2:00:00"))
    done = s.run("--for", "5s")
    assert (done.returncode, "PartitionTimeLimit" in done.stderr, counts(s)) == (0, True, (0, 0))
    assert (len(slurm.jobs(s.folder, "cancelled")), s.read("pending")[0].released) == (1, True)


def test_a_submit_limit_is_waited_out_while_the_user_has_other_jobs(slurm, study, wrap):
    other = slurm("sbatch", "--parsable", "--hold", "--job-name=my other job", "--wrap=true").strip()
    refuse = 'echo >> "$here/refusals"; echo "sbatch: error: AssocMaxSubmitJobLimit" >&2; exit 1'
    wrap("sbatch", f'[ -e "$here/go" ] && exec $real "$@"; {refuse}')
    s = study(simulator=scheduled(), budget=1)
    worker = s.start()
    until(lambda: len(s.lines("refusals")) > 4 or worker.poll() is not None)
    (s.folder / "go").touch()
    slurm("scancel", other)
    assert (worker.wait(), counts(s)) == (0, (1, 0))


def test_jobs_are_looked_for_on_the_cluster_that_sbatch_names(slurm, study, wrap):
    # Several clusters need an accounting database, so the one cluster stands in for "far".
    wrap("sbatch", 'echo "$($real "$@");far"')
    wrap("squeue", 'case "$*" in *--clusters=far) exec $real $(echo "$*" | sed s/--clusters=far//);; esac')
    s = study(simulator=scheduled("--begin=now+3"), budget=1)
    assert (s.run().returncode, counts(s), len(s.files("0*"))) == (0, (1, 0), 1)


def test_jobs_do_not_inherit_the_allocation_of_run_itself(slurm, study):
    s = study(simulator=scheduled("--mem-per-cpu=200"), budget=1)
    s.edit({"command": ["srun", *s.spec["simulator"]["command"]]})
    command = f"--wrap={sys.executable} -m r2service run spec.json"
    slurm("sbatch", "--ntasks=2", "--mem=1000", command, cwd=s.folder)
    until(lambda: not slurm.jobs(s.folder, "pending,running"))
    assert (counts(s), s.ids) == ((1, 0), [1])


def test_jobs_from_before_an_edit_are_collected_and_then_the_edit_is_named(slurm, study, tmp_path):
    (tmp_path / "mesh").write_text("coarse")
    s = study(GATE + REPORT, simulator=scheduled() | {"files": ["mesh"]})
    worker = s.start()
    until(lambda: s.ids)
    worker.terminate()
    worker.wait()
    (tmp_path / "mesh").write_text("fine")
    worker = s.start("--jobs", 2)
    until(lambda: "no more start until they end" in "".join(s.lines("log")))
    (s.folder / "go").touch()
    assert (worker.wait(), counts(s), s.ids) == (1, (1, 0), [1])
    assert "mesh changed after 1 of the results" in s.lines("log")[-1]


def test_the_example_script_works_on_a_partition_with_a_limit_of_one_hour(slurm, study, server, name):
    s = study(GATE + REPORT, server, name=name)
    env = {"R2SERVICE_SERVER": server.address, "CORES_PER_SIMULATION": "4"}
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    flags = ["--partition=hour", "--array=1", "--cpus-per-task=8"]
    slurm("sbatch", *flags, SCRIPT, "spec.json", cwd=s.folder, env=env)
    until(lambda: len(s.ids) == 2)
    [job] = slurm.jobs(s.folder)
    warning = int(SCRIPT.read_text().partition("--signal=B:USR1@")[2].split()[0])
    assert warning <= 3600 / 6
    slurm("scancel", "--batch", "--signal=USR1", job)
    time.sleep(1)
    (s.folder / "go").touch()
    until(lambda: slurm.jobs(s.folder, "completed"))
    assert (counts(s), s.ids) == ((2, 0), [1, 2])


def test_a_job_past_its_time_limit_fails_and_its_half_result_is_never_read(overdue):
    s, worker = overdue
    assert worker.wait() == 0
    assert s.run("--reread").returncode == 0
    assert (s.read("history").reasons, s.ids) == (["the batch job exceeded its time limit"], [1])


def test_a_result_from_the_grace_time_of_a_pre_empted_job_is_never_read(slurm, study, overdue):
    s = study(f'mkdir "$3/first" || {{ {REPORT}; exit; }}; {HALF}', simulator=scheduled("-pspare"), budget=1)
    s.edit({"command": ["srun", *s.spec["simulator"]["command"]]})
    worker = s.start()
    until(lambda: any("cost" in log.read_text() for log in s.files("*/stdout.log")))
    overdue[1].wait()  # its job holds a core, and the next needs them all
    slurm("sbatch", "--cpus-per-task=16", "--output=/dev/null", "--wrap=true")
    assert (worker.wait(), s.ids) == (0, [1, 1])
    [result] = s.read("history")
    assert result.outputs["mass"] == result.params["x"]


def test_a_job_that_loses_its_node_is_tried_again_and_uses_no_budget(slurm, study, overdue):
    overdue[1].wait()  # its job is on the same node
    s = study(f'mkdir "$3/first" && sleep 600; {REPORT}', simulator=scheduled(), budget=1)
    worker = s.start()
    until((s.folder / "first").exists)
    slurm("scontrol", "update", f"node={slurm.host}", "state=down", "reason=test")
    slurm("scontrol", "update", f"node={slurm.host}", "state=resume", check=False)  # it may be back already
    assert (worker.wait(), counts(s), s.ids) == (0, (1, 0), [1, 1])
    assert "(NODE_FAIL)" in "".join(s.lines("log"))


def test_a_job_has_the_steps_of_its_case(slurm, study):
    s = study(simulator=scheduled(), cases={"a b": {"load": 1}, "../c": {"load": 3}}, budget=2)
    heavy = {"command": ["echo", "mass = {load}, cost = {x}"], "when": "case == '../c'"}
    s.spec["simulator"]["steps"] = [{"command": s.spec["simulator"].pop("command")}, heavy]
    s.edit()
    assert s.run("--jobs", 2).returncode == 0
    [design] = s.read("front")
    assert design.outputs == {"mass": 3, "cost": design.params["x"]}
    assert design.deciding == {"mass": "../c", "cost": "../c"}

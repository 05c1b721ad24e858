import json
import os
import signal
import subprocess
import sys
import time

import pytest

import r2service
from tests.support.runs import REPORT, alive, counts, until
from tests.support.servers import Server

GATE = 'until [ -e "$3/go" ]; do sleep 0.05; done\n'


def test_runs_the_budget_and_prints_the_front(study):
    s = study(f"env > env.txt; {REPORT}")
    done = s.run("--jobs", 3, env={"R2SERVICE_TOKEN": "not-for-programs"})
    assert done.returncode == 0, done.stderr
    assert done.stdout.split()[:3] == ["id", "mass", "(min)"]
    assert len(done.stdout.splitlines()) == 2 + 6
    for result in s.read("history"):
        [params] = s.files(f"{result.id:06}/params.json")
        assert json.loads(params.read_text()) == result.params
        assert result.outputs == {"mass": result.params["x"], "cost": -result.params["x"]}
        assert "not-for-programs" not in params.with_name("env.txt").read_text()
    again = s.run()
    assert (again.stdout, s.ids) == (done.stdout, [1, 2, 3, 4, 5, 6])


def test_a_slow_candidate_holds_up_no_other_slot(study):
    s = study(f'if [ $1 = 1 ]; then {GATE} fi; [ $1 = 6 ] && touch "$3/go"; {REPORT}')
    assert s.run("--jobs", 2).returncode == 0
    assert s.read("history").ids.tolist()[:4] == [2, 3, 4, 5]


def test_failures_keep_their_folders_and_reasons(study):
    script = f"""case $1 in
        1) echo 'mesh is bad' >&2; exit 3;;
        2) echo 'mass = ********'; echo 'cost = 1';;
        3) kill -SEGV $$;;
        4) {REPORT}; exit 1;;
        5) [ -e "$3/once" ] || {{ touch "$3/once"; kill -KILL $$; }}; {REPORT};;
        *) head -c 3000000 /dev/urandom; echo; {REPORT};;
    esac"""
    s = study(script, simulator={"exit_codes": [0, 1]})
    assert s.run("--keep", "failed").returncode == 0
    reasons = {result.id: result.reason for result in s.read("history")}
    assert reasons[1] == "exit code 3: mesh is bad"
    assert "********" in reasons[2]
    assert reasons[3].startswith("killed by signal 11")
    assert [reasons[4], reasons[5], reasons[6]] == [None, None, None]
    assert [log.parent.name for log in s.files("*/stderr.log")] == ["000001", "000002", "000003", "000005"]


def test_time_out_ends_every_child(study):
    hang = """sleep 600 & echo $! >> "$3/children"
        (trap '' TERM; exec sleep 600) & echo $! >> "$3/children"
        bash -c 'set -m; sleep 600 & echo $! >> "$0/children"; wait' "$3"
    """
    s = study(hang, simulator={"timeout_seconds": 2}, budget=1)
    assert s.run("--keep-going").returncode == 0
    assert s.read("history").reasons == ["timed out after 2 s"]
    assert [alive(pid) for pid in s.lines("children")] == [False] * 3


def test_broken_set_up_keeps_the_budget_and_is_tried_again_once_mended(study):
    s = study("printf 'no licence \\033[2J\\n' >&2; exit 9", budget=12)
    done = s.run()
    assert done.returncode == 1
    assert "  no licence \\x1b[2J\n" in done.stderr
    assert "\x1b" not in done.stderr
    assert "the first 5 runs all failed" in done.stderr.splitlines()[-1]
    assert "exit_codes" not in done.stderr
    s.script(f"{REPORT}; exit 1")
    assert "add it to `exit_codes`" in s.run().stderr
    assert counts(s) == (0, 0)
    s.script(REPORT)
    assert s.run().returncode == 0
    assert counts(s) == (12, 0)


def test_first_designs_that_cannot_work_do_not_wedge_the_session(study):
    s = study(f"[ $1 -le 7 ] && exit 1; {REPORT}", budget=12)
    assert [s.run().returncode, s.run().returncode] == [1, 0]
    assert counts(s) == (5, 7)


def test_quick_failures_do_not_end_a_slow_run_that_works(study):
    s = study(f"case $1 in 1) {GATE};; [2-6]) exit 1;; esac; {REPORT}", budget=8)
    worker = s.start("--jobs", 2)
    until(lambda: sum("failed" in line for line in s.lines("log")) == 5)
    (s.folder / "go").touch()
    assert worker.wait() == 0
    assert (counts(s), s.ids) == ((3, 5), list(range(1, 9)))


def test_set_up_that_breaks_midway_does_not_use_up_the_budget(study):
    s = study(f"[ $1 -gt 3 ] && exit 1; {REPORT}", budget=1000)
    assert "the last 25 runs all failed" in s.run().stderr
    assert counts(s) == (3, 20)


def test_script_without_an_interpreter_stops_at_once(study):
    s = study(simulator={"command": ["./sim.sh"]})
    (s.folder / "sim.sh").chmod(0o755)
    done = s.run()
    assert (done.returncode, counts(s)) == (1, (0, 0))
    assert "#!/bin/sh" in done.stderr.splitlines()[-1]


def test_missing_command_is_one_line_and_leaves_nothing(study):
    s = study(simulator={"command": ["no-such-solver"]})
    done = s.run()
    [line] = done.stderr.splitlines()
    assert (done.returncode, "no-such-solver" in line) == (1, True)
    assert not list(s.folder.glob("r2service-*"))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_releases_the_candidates_and_their_partial_results_are_never_read(study, number):
    half = "printf 'mass = 7\\ncost = 7\\n' > out.txt; trap 'exit 0' TERM; echo >> \"$3/ready\"\n"
    s = study(half + GATE, simulator={"results": "out.txt"}, budget=2)
    worker = s.start("--jobs", 2)
    until(lambda: len(s.lines("ready")) == 2)
    worker.send_signal(number)
    assert worker.wait() == 128 + number
    assert not any(map(alive, s.pids))
    assert [candidate.released for candidate in s.read("pending")] == [True, True]
    s.script("true")
    assert s.run("--keep-going").returncode == 0
    assert s.read("history").reasons == ["the program did not write out.txt"] * 2


def test_sigusr1_lets_programs_finish_and_starts_no_more(study):
    s = study(GATE + REPORT)
    worker = s.start("--jobs", 2)
    until(lambda: len(s.ids) == 2)
    worker.send_signal(signal.SIGUSR1)
    (s.folder / "go").touch()
    assert (worker.wait(), counts(s), s.ids) == (0, (2, 0), [1, 2])


def test_kill_leaves_no_orphan_and_no_lease_to_wait_for(study):
    s = study(f"[ $1 -gt 2 ] && sleep 600; {REPORT}", lease_seconds=86400)
    worker = s.start("--jobs", 2)
    until(lambda: len(s.ids) == 4 and sum(r.read_text().count("+") for r in s.files(".workers/*/*")) == 4)
    worker.kill()
    worker.wait()
    until(lambda: not any(map(alive, s.pids)))
    s.script(REPORT)
    assert s.run().returncode == 0
    assert (counts(s), s.ids) == ((6, 0), [1, 2, 3, 3, 4, 4, 5, 6])


def test_results_outlast_an_outage_and_a_kill(study, tmp_path):
    with Server(tmp_path / "store") as server:
        s = study(GATE + REPORT, server, lease_seconds=86400)
        worker = s.start("--jobs", 2)
        until(lambda: len(s.ids) == 2)
        server.kill()
        (s.folder / "go").touch()
        until(lambda: len(s.files("*/r2service-outcome.json")) == 2)
        worker.kill()
        worker.wait()
        server.start()
        assert "delivered 2 finished results" in s.run().stderr
        assert (counts(s), s.ids) == ((6, 0), [1, 2, 3, 4, 5, 6])


def test_worker_outwaits_an_outage_longer_than_its_leases(study, tmp_path):
    with Server(tmp_path / "store") as server:
        s = study(GATE + REPORT, server, lease_seconds=1)
        worker = s.start("--jobs", 2)
        until(lambda: len(s.ids) == 2)
        server.kill()
        (s.folder / "go").touch()
        until(lambda: any("Waiting" in line for line in s.lines("log")))
        server.start()
        assert worker.wait() == 0
        assert (counts(s), s.ids) == ((6, 0), [1, 2, 3, 4, 5, 6])


def test_workers_share_a_session_and_a_folder_and_renew_their_leases(study, server, name):
    s = study(GATE + REPORT, server, name=name, lease_seconds=8)
    first = s.start("--jobs", 2)
    until(lambda: len(s.ids) == 2)
    expiry = s.read("pending")[0].expires_at
    second = s.start("--jobs", 2)
    until(lambda: len(s.ids) == 4 and s.read("pending")[0].expires_at > expiry)
    (s.folder / "go").touch()
    assert (first.wait(), second.wait(), s.ids) == (0, 0, [1, 2, 3, 4, 5, 6])


def test_session_made_again_gets_none_of_the_old_results(study, server, name):
    s = study(REPORT, server, name=name, budget=2)
    s.run()
    with r2service.connect(server.address) as client:
        client.delete_session(name)
    s.script("echo 'mass = 0, cost = 0'")
    s.run()
    assert s.read("history").objectives.tolist() == [[0, 0], [0, 0]]


def test_names_and_choices_stay_text_and_steer_no_path(study, tmp_path):
    choices = ["a; rm -rf x", "../x", "$(touch ../../y)", "{spec_dir}", "-n 'é\"*"]
    (tmp_path / "x").touch()
    (tmp_path / "deck.in").write_text("{x}")
    s = study(
        'printf %s "$2" > argument; echo "mass = 1; cost = 1"',
        simulator={"templates": {"deck": "deck.in"}},
        name="../../escape",
        variables={"x": {"choices": choices}},
    )
    assert s.run().returncode == 0
    for name in ("argument", "deck"):
        assert sorted(path.read_text() for path in s.files(f"*/{name}")) == sorted(choices)
    made = {"r2service-data", "r2service-runs", "started"}
    assert {path.name for path in tmp_path.iterdir()} == {"x", "deck.in", "sim.sh", "spec.json"} | made
    assert len(s.files("*")) == len(choices) + 1
    assert not list(tmp_path.parent.glob("escape*"))


def test_dakota_driver_works_unchanged(study, tmp_path):
    driver = """#!/bin/sh
        x=$(awk '$2 == "x" { print $1 }' "$1")
        if grep -q ' 2 eval_id' "$1"; then echo FAIL > "$2"; else printf '%s f1\\n-%s\\n' $x $x > "$2"; fi
    """
    (tmp_path / "driver").write_text(driver)
    (tmp_path / "driver").chmod(0o755)
    s = study(simulator={"command": "driver", "format": "dakota"}, budget=3)
    assert s.run().returncode == 0
    first, second, _ = s.read("history")
    assert first.outputs == pytest.approx({"mass": first.params["x"], "cost": -first.params["x"]}, rel=1e-15)
    assert second.reason == "the driver wrote 'FAIL'"


CATCHER = "trap 'exit 0' TERM; echo 'mass = 7, cost = 7'; sleep 600 & echo $! > \"$3/child\"; wait"


@pytest.mark.parametrize("wrapped", [False, True])
def test_program_that_is_signalled_just_before_the_worker_is_never_read(study, wrapped):
    s = study(CATCHER, budget=1)
    if wrapped:  # only the solver gets the signal, and its script ends as usual
        (s.folder / "solver.sh").write_text(
            f'echo $$ > "$3/solver"; {CATCHER.replace("exit", "kill $!; exit")}'
        )
        s.script('sh "$3/solver.sh" "$@"; true')
    worker = s.start()
    until(lambda: s.lines("child"))
    time.sleep(1)
    os.kill(int(s.lines("solver")[0]) if wrapped else -s.pids[0], signal.SIGTERM)
    time.sleep(0.3)
    worker.terminate()
    assert (worker.wait(), counts(s), s.files("*/r2service-outcome.json")) == (143, (0, 0), [])
    assert s.read("pending")[0].released


def test_slots_do_not_wait_while_a_result_is_in_doubt(study):
    script = f"trap : TERM; [ $1 = 2 ] && sleep 1; ls ../*/r2service-outcome.json > seen; {REPORT}"
    s = study(script, budget=3)
    assert (s.run().returncode, counts(s)) == (0, (3, 0))
    assert s.files("000003/seen")[0].read_text().split() == ["../000001/r2service-outcome.json"]


def test_workers_with_one_host_name_and_process_id_leave_each_others_candidates_alone(study, server, name):
    s = study(GATE + REPORT, server, name=name, lease_seconds=86400)
    namesake = "import socket, os; socket.gethostname = lambda: 'box'; os.getpid = lambda: 1\n"
    namesake += "from r2service._cli.main import main; main()"

    def start():
        before = len(s.ids)
        command = [sys.executable, "-c", namesake, "run", "spec.json", "--server", server.address]
        s._started.append(subprocess.Popen(command, cwd=s.folder, stderr=subprocess.DEVNULL))
        until(lambda: len(s.ids) > before)
        return s._started[-1]

    start()
    crashing = start()
    crashing.kill()
    crashing.wait()
    start()
    assert s.ids == [1, 2, 2]
    assert all(candidate.worker.startswith("box:1") for candidate in s.read("pending"))

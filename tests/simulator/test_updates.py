"""`run` when the user changes their mind: about the spec, or about how outputs are read."""

import math
import shutil
from pathlib import Path

import pytest

import r2service
from r2service._client import handle_of
from r2service._simulator.attempt.folders import Folders, Outcome
from tests.support.commands import Shell
from tests.support.released import LATEST, released, run_released
from tests.support.runs import REPORT, until
from tests.support.servers import Server

THREE = f'{REPORT}; echo "drag = 5"'


def opened(study):
    return r2service.local(study.folder / "r2service-data")


def test_it_goes_on_in_new_bounds_and_stops_at_a_new_output_with_its_results_kept(study, server, name):
    s = study(f'until [ -e "$3/go$1" ]; do sleep 0.05; done; {THREE}', server, name=name, budget=4)
    worker = s.start()
    with r2service.connect(server.address) as client:
        until(lambda: s.ids == [1])
        session = client.session(name)
        s.spec |= {"variables": {"x": {"low": 5, "high": 6}}, "constraints": {"mass": {"max": 9}}}
        session.update(s.spec)
        (s.folder / "go1").touch()
        until(lambda: s.ids == [1, 2])
        s.edit(constraints={"drag": {"max": 9}})
        session.update(s.spec)
        for id_ in (2, 3, 4):
            (s.folder / f"go{id_}").touch()
        assert (worker.wait(), s.ids) == (1, [1, 2])
        assert "update" in s.lines("log")[-1]
        first, second = session.history()
        assert first.outputs["mass"] == first.params["x"] <= 2
        assert second.outputs["mass"] == second.params["x"] >= 5

        assert s.run().returncode == 0
        assert session.history().incomplete.sum() == 2
        assert s.run("--reread").returncode == 0
        assert [result.outputs["drag"] for result in session.history()] == [5] * 4
        assert sorted(map(Path, session.history().notes)) == s.files("0*")


def test_an_edited_file_shows_the_difference_and_the_command(study):
    s = study(budget=1, constraints={"mass": {"min": 1.5, "max": 1.5}})
    assert "warning:" in s.run_here().err
    s.edit(variables={"x": {"low": 1, "high": 3}})
    done = s.run()
    assert (done.returncode, s.ids) == (1, [1])
    assert "high" in done.stderr
    assert "`r2service update spec.json`" in done.stderr


def test_hints_and_warnings_name_the_spec_file(study):
    s = study(budget=8, constraints={"cost": {"min": 0}})
    path = s.folder / "spec.json"
    assert f"and run `r2service update {path} --store {s.folder / 'r2service-data'}`." in s.run_here().err
    s.edit({"patterns": {"mass": r"weight = (\S+)"}})
    assert f"`r2service check {path} --folder DIR` shows why" in s.run_here("--reread").err


def test_reread_corrects_rescues_and_respects_what_the_user_has_decided(study):
    script = """echo "Mass A $2"; [ $1 = 2 ] || echo "Mass B 99"; echo "cost = -$2"
        [ $1 = 3 ] && exit 4; [ $1 = 6 ] && echo diverged; true"""
    s = study(script, simulator={"patterns": {"mass": r"Mass B (\S+)"}})
    s.run_here()
    with opened(s) as client:
        client.session("study").withdraw([4], "broken mesh")
        client.session("study").tell(5, {"cost": 12.5}, replace=True)
    s.edit({"patterns": {"mass": r"Mass A (\S+)"}, "fail_if": "diverged"})
    said = s.run_here("--reread").err
    results = {result.id: result for result in s.read("history")}
    assert [id_ for id_, r in sorted(results.items()) if r.outputs["mass"] == r.params["x"]] == [1, 2, 5]
    assert [results[id_].reason for id_ in (2, 3, 4)] == [None, "exit code 4", "broken mesh"]
    assert (results[5].outputs["cost"], results[6].outputs["mass"]) == (12.5, 99)
    assert "corrected: 2; gained from failed or untold runs: 1" in said
    assert "r2service withdraw study 6 --reason" in said
    assert "corrected: 0; gained from failed or untold runs: 0" in s.run_here("--reread").err
    assert s.ids == [1, 2, 3, 4, 5, 6]


def test_reread_saves_the_runs_that_a_wrong_pattern_held_back(study):
    s = study(simulator={"patterns": {"mass": r"weight = (\S+)"}}, budget=5)
    with pytest.raises(r2service.Error, match="first 5 runs all failed"):
        s.run_here()
    s.edit({"patterns": {}})
    s.run_here("--reread")
    assert (s.read("status").completed, s.ids) == (5, [1, 2, 3, 4, 5])
    with pytest.raises(r2service.Error, match="give the --workdir"):
        s.run_here("--reread", "--workdir", s.folder / "elsewhere")


def test_reread_keeps_what_was_told_by_hand_while_the_folder_reads_the_same(study):
    s = study('echo "mass = 1; cost = 2; weight = 3"', budget=2)
    s.run_here()
    s.edit({"patterns": {"mass": r"weight = (\d)"}})
    for told in ([3, 3], [4, math.nan]):  # the first agrees with the new rule, so no result changes
        with opened(s) as client:
            client.session("study").tell([1, 2], [{"mass": mass} for mass in told], replace=True)
        s.run_here("--reread")
    first, second = s.read("history")
    assert (first.outputs["mass"], bool(second.reason)) == (4, True)


def test_reread_warns_of_an_optional_output_that_is_gone(study):
    s = study(THREE, outputs=["drag"], budget=1)
    s.run_here()
    s.edit({"patterns": {"drag": r"Cd = (\d)"}})
    said = s.run_here("--reread").err
    assert ("no longer found: drag" in said, "warning" in said) == (True, True)


def test_reread_finds_an_attempt_whose_forerunners_were_deleted(study):
    s = study("exit 1", budget=1)
    for _ in range(2):
        with pytest.raises(r2service.Error, match="first run failed"):
            s.run_here()
    s.script(THREE)
    s.run_here()
    for folder in s.files("000001*")[:2]:
        shutil.rmtree(folder)
    s.edit({"patterns": {"mass": r"drag = (\d)"}})
    s.run_here("--reread")
    assert s.read("history")[0].outputs["mass"] == 5


@pytest.mark.parametrize("damage", [lambda path: path.write_text("mass = 9, cost = 9\n"), Path.unlink])
def test_reread_leaves_a_result_whose_files_are_no_longer_whole(study, damage):
    script = "echo 'mass = 9, cost = 9' | tee t1.txt > t2.txt; echo 'mass = 1, cost = 1' >> t2.txt"
    s = study(script, simulator={"results": "t*.txt"}, budget=1)
    s.run_here()
    damage(*s.files("*/t2.txt"))
    assert "no longer whole: 1" in s.run_here("--reread").err
    assert s.read("history").objectives.tolist() == [[1, 1]]


def test_a_result_on_disk_counts_though_an_update_has_dropped_its_candidate(study):
    s = study(budget=1)
    with opened(s) as client:
        session = client.create_session(s.spec)
        [candidate] = session.ask()
        folder = Folders(s.folder / "r2service-runs", handle_of(session).identity).create(1)
        Outcome(candidate, folder, "completed", {"mass": 4.0, "cost": 5.0}).save()
        session.release([1])
        s.edit(variables={"x": {"low": 5, "high": 6}})
        session.update(s.spec)
    s.run_here()
    history = s.read("history")
    assert (history.objectives[0].tolist(), history.added.tolist()) == ([4, 5], [True, False])


RELEASED = """
import os, sys
from r2service._cli.main import main
from r2service._client.session import Session

def die(self, ids, *_, tell=Session.tell):
    return tell(self, ids, *_) if ids == [1] else os._exit(0)

Session.tell = die
os.chdir(sys.argv.pop())
sys.argv[1:] = ["run", "spec.json"]
main()
"""


def test_folders_of_the_release_are_delivered_and_read_again(study):
    s = study(f'{REPORT}; echo "Drag is 3"', budget=3, lease_seconds=86400)
    run_released(RELEASED, s.folder)
    assert (s.read("status").completed, s.ids) == (1, [1, 2])
    s.edit({"patterns": {"drag": r"Drag is (\S+)"}}, outputs=["drag"])
    with opened(s) as client:
        client.session("study").update(s.spec)
    assert "delivered 1 finished result from" in s.run_here().err
    s.run_here("--reread")
    assert ([result.outputs["drag"] for result in s.read("history")], s.ids) == ([3] * 3, [1, 2, 3])


def test_folders_of_the_latest_release_resume_and_are_read_in_their_own_order(study):
    s = study('echo "$2 7" > "$5"', simulator={"format": "dakota"}, budget=2)
    script = "import os, sys; from r2service._cli.main import main; os.chdir(sys.argv.pop()); main()"
    run_released(script, "run", "spec.json", s.folder, commit=LATEST)
    s.update(budget=3)
    s.run_here()
    s.update(objectives={"cost": "minimize", "mass": "minimize"})
    assert "corrected: 0; gained from failed or untold runs: 0; unchanged: 3" in s.run_here("--reread").err
    assert ([result.outputs["cost"] for result in s.read("history")], s.ids) == ([7] * 3, [1, 2, 3])


def test_run_works_on_a_server_of_the_release_which_keeps_no_notes(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # or the server would import the package that is here
    with Server(tmp_path / "store", env=released()["env"]) as server:
        s = study(f"[ $1 = 2 ] && exit 1; {REPORT}", server, budget=4)
        Shell(s.folder, "--server", server.address)("run", s.folder / "spec.json", "--workdir", s.folder)
        history = s.read("history")
    assert (list(history.reasons), list(history.notes)) == ([None, "exit code 1", None, None], [None] * 4)

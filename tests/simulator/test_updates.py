"""`run` when the user changes their mind: about the spec, or about how outputs are read."""

import json
from pathlib import Path

import pytest

import r2service
from r2service._client import handle_of
from r2service._simulator.attempt.folders import Folders, Outcome
from tests.support.commands import Shell
from tests.support.released import released, run_released
from tests.support.runs import REPORT, until
from tests.support.servers import Server

THREE = f'{REPORT}; echo "drag = 5"'


def edit(study, simulator=(), **keys):
    study.spec |= keys | {"simulator": study.spec["simulator"] | dict(simulator)}
    (study.folder / "spec.json").write_text(json.dumps(study.spec))


def run(study, *flags):
    """Run it in this process."""
    shell = Shell(study.folder, "--store", study.folder / "r2service-data")
    return shell("run", study.folder / "spec.json", "--workdir", study.folder / "r2service-runs", *flags)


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
        edit(s, constraints={"drag": {"max": 9}})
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
    assert "warning:" in run(s).err
    edit(s, variables={"x": {"low": 1, "high": 3}})
    done = s.run()
    assert (done.returncode, s.ids) == (1, [1])
    assert "high" in done.stderr
    assert "`r2service update spec.json`" in done.stderr


def test_hints_and_warnings_name_the_spec_file(study):
    s = study(budget=8, constraints={"cost": {"min": 0}})
    path = s.folder / "spec.json"
    assert f"and run `r2service update {path} --store {s.folder / 'r2service-data'}`." in run(s).err
    edit(s, {"patterns": {"mass": r"weight = (\S+)"}})
    assert f"`r2service check {path} --folder DIR` shows why" in run(s, "--reread").err


def test_reread_corrects_rescues_and_respects_what_the_user_has_decided(study):
    script = """echo "Mass A $2"; [ $1 = 2 ] || echo "Mass B 99"; echo "cost = -$2"
        [ $1 = 3 ] && exit 4; [ $1 = 6 ] && echo diverged; true"""
    s = study(script, simulator={"patterns": {"mass": r"Mass B (\S+)"}})
    run(s)
    with opened(s) as client:
        client.session("study").withdraw([4], "broken mesh")
        client.session("study").tell(5, {"cost": 12.5}, replace=True)
    edit(s, {"patterns": {"mass": r"Mass A (\S+)"}, "fail_if": "diverged"})
    said = run(s, "--reread").err
    results = {result.id: result for result in s.read("history")}
    assert [id_ for id_, r in sorted(results.items()) if r.outputs["mass"] == r.params["x"]] == [1, 2, 5]
    assert [results[id_].reason for id_ in (2, 3, 4)] == [None, "exit code 4", "broken mesh"]
    assert (results[5].outputs["cost"], results[6].outputs["mass"]) == (12.5, 99)
    assert "corrected: 2; gained from failed or untold runs: 1" in said
    assert "r2service withdraw study 6 --reason" in said
    assert "corrected: 0; gained from failed or untold runs: 0" in run(s, "--reread").err
    assert s.ids == [1, 2, 3, 4, 5, 6]


def test_reread_saves_the_runs_that_a_wrong_pattern_held_back(study):
    s = study(simulator={"patterns": {"mass": r"weight = (\S+)"}}, budget=5)
    with pytest.raises(r2service.Error, match="first 5 runs all failed"):
        run(s)
    edit(s, {"patterns": {}})
    run(s, "--reread")
    assert (s.read("status").completed, s.ids) == (5, [1, 2, 3, 4, 5])
    with pytest.raises(r2service.Error, match="give the --workdir"):
        run(s, "--reread", "--workdir", s.folder / "elsewhere")


def test_a_result_on_disk_counts_though_an_update_has_dropped_its_candidate(study):
    s = study(budget=1)
    with opened(s) as client:
        session = client.create_session(s.spec)
        [candidate] = session.ask()
        folder = Folders(s.folder / "r2service-runs", handle_of(session).identity).create(1)
        Outcome(candidate, folder, "completed", {"mass": 4.0, "cost": 5.0}).save()
        session.release([1])
        edit(s, variables={"x": {"low": 5, "high": 6}})
        session.update(s.spec)
    run(s)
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
    edit(s, {"patterns": {"drag": r"Drag is (\S+)"}}, outputs=["drag"])
    with opened(s) as client:
        client.session("study").update(s.spec)
    assert "delivered 1 finished result from" in run(s).err
    run(s, "--reread")
    assert ([result.outputs["drag"] for result in s.read("history")], s.ids) == ([3] * 3, [1, 2, 3])


def test_run_works_on_a_server_of_the_release_which_keeps_no_notes(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # or the server would import the package that is here
    with Server(tmp_path / "store", env=released()["env"]) as server:
        s = study(f"[ $1 = 2 ] && exit 1; {REPORT}", server, budget=4)
        Shell(s.folder, "--server", server.address)("run", s.folder / "spec.json", "--workdir", s.folder)
        history = s.read("history")
    assert (list(history.reasons), list(history.notes)) == ([None, "exit code 1", None, None], [None] * 4)

"""Tolerances in `run` and `check`: the program gets each build as it is recorded."""

from pathlib import Path

import pytest
from click.testing import CliRunner

import r2service
from r2service._cli.main import cli
from tests.support.runs import REPORT, until
from tests.support.simulators import simulator

VARIABLES = {"x": {"low": 1, "high": 2, "step": 0.5}, "load": {"low": 10, "high": 10}}
TOLERANCES = {"x": {"within": 0.1}, "load": {"std": "5%"}}
SPEC = {
    "variables": VARIABLES | {"plate": {"values": [4, 5]}, "bolts": {"low": 4, "high": 9, "type": "int"}},
    "derived": {"layers": "2 * plate", "half": "x / 2"},
    "tolerances": TOLERANCES | {"plate": {"within": 0.2}, "bolts": {"within": 1}},
}
REST = "{load} {plate} {bolts:d}"


@pytest.fixture
def built(study, tmp_path):
    def make(script=REPORT, **spec):
        (tmp_path / "deck.in").write_text("{x} {load}")
        keys = {"variables": VARIABLES, "tolerances": TOLERANCES, "constraints": {"mass": {"max": 3}}}
        keys |= {"algorithm": "auto", "options": {"effort": "low"}, "baseline": {"x": 2, "load": 10}}
        return study(script, simulator={"templates": {"deck": "deck.in"}}, **keys | spec)

    return make


def test_builds_that_are_asked_for_during_a_run_reach_the_program_as_recorded(built):
    s = built(f'[ $1 = 2 ] && until [ -e "$3/go" ]; do sleep 0.05; done; {REPORT}', budget=2)
    worker = s.start()
    until(lambda: 2 in s.ids)
    with r2service.local(s.folder / "r2service-data") as client:
        client.session("study").verify(1, runs=12)
    (s.folder / "go").touch()
    assert worker.wait(120) == 0, s.lines("log")
    runs = list(s.read("history"))
    for run in runs:
        given = list(map(float, Path(run.note, "deck").read_text().split()))
        assert given == [run.params["x"], run.params["load"]]
    assert max(run.params["x"] for run in runs) > 2
    assert s.read("designs")[0].verified == (12, 12)
    assert "unchanged: 14" in s.run_here("--reread").err

    (s.folder / "deck.in").write_text("{load} {x}")  # a load that scatters marks no other model
    assert "changed after 14 of the results" in s.run_here().err


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("{x:.1f} " + REST, "another value than is recorded; .* as its builds differ by little"),
        ("{x} {load:.0f} {plate} {bolts}", "another value than is recorded"),
        ("{x} {load} {plate:d} {bolts}", "as its value scatters"),
        ("{x} {layers:d} " + REST, "as its value scatters"),
    ],
)
def test_a_format_that_would_do_for_nominal_values_alone_is_refused(tmp_path, deck, message):
    assert simulator(tmp_path, spec=SPEC | {"tolerances": {}}, command=["echo", deck]).warnings == []
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        simulator(tmp_path, spec=SPEC, command=["echo", deck])


@pytest.mark.parametrize(("deck", "warnings"), [("{x:.3f} {half:.3f}", 0), ("{x:.2f}", 1), ("{half:.2f}", 1)])
def test_a_format_that_blurs_the_scatter_gets_a_warning(tmp_path, deck, warnings):
    assert len(simulator(tmp_path, spec=SPEC, command=["echo", deck, REST]).warnings) == warnings


def test_check_runs_a_build_and_reads_its_folder(built, monkeypatch):
    s = built(variables={"x": VARIABLES["x"]}, cases={"load": [10, 20]}, baseline={"x": 2})
    monkeypatch.chdir(s.folder)
    assert "mass = 2.07\n" in CliRunner().invoke(cli, ["check", "spec.json", "x=2.07"]).output
    [folder] = s.files("*")
    (folder / "params.json").write_text('{"x": 2.07, "load": 20.4, "case": "load=20"}')
    shown = CliRunner().invoke(cli, ["check", "spec.json", "--folder", str(folder)]).output
    assert "Design: x = 2.07\nCase: load=20 (load = 20.4)\n" in shown

"""Arrays as placeholders, and curves as outputs."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import r2service
from r2service._cli.main import cli
from r2service._simulator.reading.numbers import NoResultError
from tests.support.runs import counts, until
from tests.support.simulators import attempt, simulator

WALLS = {
    "variables": {"t": {"low": 1, "high": 9, "count": 3}},
    "data": {"length": [4, 5, 6]},
    "derived": {"area": "t * length"},
}
PARAMS = {"t": [1.5, 2.0, 8.25], "area": [6.0, 10.0, 49.5]}
OVER = {"column": "temp", "over": "time"}


@pytest.mark.parametrize(
    ("deck", "filled"),
    [
        ("{t}", "1.5 2.0 8.25"),
        ("{t[0]},{t[1]:.3f},{t[-1]}", "1.5,2.000,8.25"),
        ("{t[1:]:.3e}|{t[::-2]}", "2.000e+00 8.250e+00|8.25 1.5"),
        ("{area[2]} {area} {t[i]} ${t[0]}", "49.5 6.0 10.0 49.5 {t[i]} ${t[0]}"),
    ],
)
def test_an_array_is_written_whole_or_by_entry(tmp_path, deck, filled):
    solver = simulator(tmp_path, spec=WALLS, command=["echo", deck])
    folder = attempt(solver, tmp_path, **PARAMS).folder
    assert ((folder / "stdout.log").read_text(), solver.warnings) == (filled + "\n", [])
    assert json.loads((folder / "params.json").read_text()) == PARAMS


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"command": ["echo", "{t[3]}"]}, r"out of range; the entries are t\[0\] to t\[2\]"),
        ({"command": ["echo", "{t[3:]}"]}, "out of range"),
        ({"command": ["echo", "{t:.0f}"]}, "another value than is recorded"),
        ({"command": ["echo", "{T[0]}"]}, r"did you mean \{t\}"),
        ({"steps": [{"command": "true", "when": "t > 1"}]}, "expected one condition, but it gives 3"),
    ],
)
def test_mistake_with_an_array_is_refused(tmp_path, table, message):
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        simulator(tmp_path, spec=WALLS, **table)


def test_entries_and_data_that_do_not_reach_the_program_get_a_warning(tmp_path):
    data, entries = simulator(tmp_path, spec=WALLS, command=["echo", "{t[0]} {length}"]).warnings
    assert ("is data, and is left as it is" in data, "no placeholder for t[1], t[2]:" in entries) == (
        True,
        True,
    )


def test_when_may_use_an_array(tmp_path):
    steps = [
        {"command": ["echo", f"drag = {n}"], "when": w} for n, w in enumerate(["t[0] > 1", "sum(area) > 70"])
    ]
    solver = simulator(tmp_path, spec=WALLS, steps=steps)
    assert attempt(solver, tmp_path, **PARAMS).outputs == {"drag": 0}
    assert attempt(solver, tmp_path, t=[9.0] * 3, area=[36.0, 45.0, 54.0]).outputs == {"drag": 1}


def fit(times):
    return {"data": {"time": list(times)}, "curves": {"heat": "time"}, "derived": {"peak": "max(heat)"}}


def read(folder, text, rule=OVER, times=(0, 1, 2)):
    (folder / "stdout.log").write_text(text)
    return simulator(folder, ["peak"], fit(times), outputs={"heat": rule}).read(folder)["heat"]


@pytest.mark.parametrize(
    ("text", "rule", "heat"),
    [
        ("time,temp\n0,0\n0.5,1\n0.5,1\n1.5,5\n4,10\n", OVER, [0, 3, 6]),
        ("time temp\n0 0\n1 1\n1 7\n2 9\n2 8\n", OVER, [0, 7, 8]),  # it jumps
        ("time temp\n0 0\n1.5 3\n1.5 9\n2.5 11\n", OVER, [0, 2, 10]),
        ("time temp\n2 8\n0 4\n", OVER, [4, 6, 8]),
        ("time temp\n1e-9 4\n1 5\n1.999999 8\n", OVER, [4, 5, 8]),
        ("time v\n0 9\n2 9\n\ntime temp\n0 1\n2 3\n", OVER, [1, 2, 3]),
        ("0 3 4\n2000 6 8\n", {"column": "hypot(c2, c3)", "over": "c1 / 1000"}, [5, 7.5, 10]),
        ("t [s];T [K]\n0;1\n2;3\n", {"column": 2, "over": "t [s]"}, [1, 2, 3]),
        ("time node temp\n0 1 9\n0 2 1\n2 1 9\n2 2 3\n", OVER | {"where": "node == 2"}, [1, 2, 3]),
        ("bar vm\n1 7\n2 8\n3 9\n", {"column": "vm"}, [7, 8, 9]),
        ("bar vm\n1 nan\n2 7\n3 8\n4 9\n", {"column": "vm", "last": 3}, [7, 8, 9]),
        ("a: T=1\nb: T=2\nc: T=3\n", {"pattern": r"T=(\S+)"}, [1, 2, 3]),
        ('{"mass": 4, "heat": [\n 1,\n 2.5e0,\n 3\n]}', {}, [1, 2.5, 3]),
        ("heat = 1 2 3\ntotal heat = 4 5 6\n", {}, [1, 2, 3]),
        ("T: [0. 0. 0.]\nT: [1. 2.\n 3.]\n", {"name": "T", "take": "last"}, [1, 2, 3]),
    ],
)
def test_curve_is_read(tmp_path, text, rule, heat):
    assert read(tmp_path, text, rule) == pytest.approx(heat)


@pytest.mark.parametrize(
    ("text", "rule", "reason"),
    [
        (
            "time temp\n0 0\n1.9995 1\n",
            OVER,
            "it ends at time = 1.9995, and the data at 2; .* never extrapolated",
        ),
        ("time temp\n0.1 0\n2 1\n", OVER, "it starts at time = 0.1, and the data at 0"),
        ("time temp\n0 0\n", OVER, "it ends at time = 0"),
        ("time temp\n0 0\n2 1\n1 1\n3 1\n", OVER, r"time is not sorted: 1 follows 2 \(stdout, line 4"),
        ("time temp\n0 0\n1 nan\n2 1\n", OVER, r"'nan', not a plain finite number \(stdout, line 3"),
        ("time temp\n0 0\nnan 1\n2 1\n", OVER, r"'nan', not a plain finite number \(stdout, line 3"),
        ("time temp\n0 0\n1 1\n2\n", OVER, "a short row"),
        ("tme temp\n0 0\n2 1\n", OVER, "no rows under a header with 'time'; did you mean 'tme'"),
        ("time temp\n0 0\n2 1\n", {"column": "temp"}, "expected 3 values in stdout, got 2; to interpolate"),
        ('{"heat": [1, null, 3]}', {}, r"heat\[1\] is 'null'"),
        ("heat = 1,5 2,5 3,5", {}, "with a comma"),
        ("heat = 1 2 3\nResiduals\nheat = 0 0 0", {}, "two lists in stdout have its name"),
        ("temp = 1 2 3", {}, "heat is missing from stdout"),
    ],
)
def test_bad_curve_fails_with_its_cause(tmp_path, text, rule, reason):
    with pytest.raises(NoResultError, match=reason):
        read(tmp_path, text, rule)


@pytest.mark.parametrize("seed", range(5))
def test_interpolation_agrees_with_numpy_on_any_grid(tmp_path, seed):
    rng = np.random.default_rng(seed)
    times, values = np.sort(rng.normal(size=50)), rng.normal(size=50)
    wanted = [*rng.uniform(times[0], times[-1], 30), times[-1], times[0]]
    rows = np.column_stack([times, values]).repeat(rng.integers(1, 3, 50), axis=0)[:: (-1) ** seed]
    text = "time temp\n" + "".join(f"{time!r} {value!r}\n" for time, value in rows.tolist())
    assert read(tmp_path, text, times=wanted) == pytest.approx(np.interp(wanted, times, values))


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"drag": OVER}, "`over` is for a curve"),
        ({"bars": OVER}, "`over` needs the points"),
        ({"heat": {"over": "time"}}, "so give a column too"),
        ({"heat": {"column": 1, "take": "max"}}, "leave `take` out"),
        ({"heat": {"take": "max"}}, "can only have take"),
        ({"heat[0]": {}}, "not a measured output"),
    ],
)
def test_rule_that_does_not_suit_its_output_is_refused(tmp_path, outputs, message):
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        simulator(tmp_path, spec=fit([0, 1]) | {"curves": {"heat": "time", "bars": 2}}, outputs=outputs)


@pytest.mark.parametrize(
    ("form", "results"),
    [
        ("dakota", "9 drag\n4 heat_1\n5 heat_2\n"),
        ("dakota", "5 heat[1]\n4 heat[0]\n9 drag\n"),
        ("dakota-json", '{"functions": {"heat": [4, 5], "drag": 9}}'),
    ],
)
def test_a_dakota_driver_has_each_entry_as_a_variable_or_a_function(tmp_path, form, results):
    (tmp_path / "answer").write_text(results)
    command = ["sh", "-c", "cp {spec_dir}/answer $2", "driver"]
    solver = simulator(tmp_path, spec=WALLS | {"curves": {"heat": 2}}, command=command, format=form)
    outcome = attempt(solver, tmp_path, **PARAMS)
    assert outcome.outputs == {"drag": 9, "heat": [4, 5]}
    assert "t[2]" in (outcome.folder / "params.in").read_text()


def test_calibration_terms_come_before_constraints(tmp_path):
    spec = {"curves": {"r": 2}, "derived": {"misfit": "rms(r)"}, "constraints": {"g": {"max": 0}}}
    solver = simulator(
        tmp_path, ["misfit"], spec, command=["sh", "-c", "seq 3 > $2", "driver"], format="dakota"
    )
    outcome = attempt(solver, tmp_path)
    assert outcome.outputs == {"r": [1, 2], "g": 3}
    assert "ASV_3:g\n" in (outcome.folder / "params.in").read_text()


RAMP = 'printf "time temp\\n0 0\\n10 $2\\n"'


@pytest.fixture
def ramp(study):
    def make(script=RAMP, **spec):
        keys = fit([0, 5]) | {"objectives": {"peak": "minimize"}, "budget": 2}
        return study(script, simulator={"outputs": {"heat": OVER}}, **keys | spec)

    return make


def assert_ramps(s, times, count):
    runs = s.read("history")
    assert len(runs) == count
    for run in runs:
        assert run.outputs["heat"] == pytest.approx([run.params["x"] * time / 10 for time in times])


def test_curves_are_read_again_at_new_times(ramp):
    s = ramp()
    s.run_here()
    assert_ramps(s, [0, 5], 2)
    assert "corrected: 0" in s.run_here("--reread").err
    s.update(data={"time": [0, 2, 8]})
    assert "corrected: 2" in s.run_here("--reread").err
    assert_ramps(s, [0, 2, 8], 2)


def test_a_curve_at_the_old_times_is_never_told_for_the_new(ramp, server, name):
    s = ramp(f'[ $1 = 1 ] && until [ -e "$3/go" ]; do sleep 0.05; done; {RAMP}', server=server, name=name)
    worker = s.start()
    until(lambda: s.ids)
    s.edit(data={"time": [0, 8]})
    with r2service.connect(server.address) as client:
        client.session(name).update(s.spec)
    (s.folder / "go").touch()
    assert worker.wait(120) == 1
    assert "was updated" in s.lines("log")[-1]
    assert s.run().returncode == 0
    first, second = s.read("history")
    assert np.isnan(first.outputs["heat"][1])  # it was told for the times that its worker knew
    assert (second.outputs["heat"], s.ids) == (pytest.approx([0, 0.8 * second.params["x"]]), [1, 2])


def test_an_untold_curve_is_read_anew_after_an_update(ramp, monkeypatch):
    s = ramp(budget=1)
    with monkeypatch.context() as patch:
        patch.setattr("r2service._worker.outbox.Outbox.put", lambda _, reports: reports and 1 / 0)
        with pytest.raises(ZeroDivisionError):
            s.run_here()
    s.update(data={"time": [0, 8]})
    s.run_here()
    assert_ramps(s, [0, 8], 1)
    assert s.ids == [1]


def test_a_sample_is_run_with_no_objective_and_a_missing_output_fails(study):
    spec = {"objectives": {}, "outputs": ["mass"], "sample": {"method": "grid", "levels": 3}, "budget": None}
    s = study('[ $2 = 1.5 ] || echo "mass = $2"', **spec)
    assert "Ctrl-C" not in s.run_here().err
    assert counts(s) == (2, 1)
    assert [run.outputs["mass"] for run in s.read("history") if not run.reason] == [1, 2]
    assert Path(s.read("history")[0].note).is_dir()


@pytest.mark.parametrize(
    ("words", "line"),
    [
        (["t[1]=2", "t=3"], "Design: t = [3.0, 2.0, 3.0]\n"),
        (["t=1 2 3"], "area = [4, 10, 18]\n"),
        (["t=[1, 2, 3]"], "heat = [1, 2, 3]\n  stdout, line 1: heat = 1.0 2.0 3.0\n"),
        (["t=1 2"], "t: expected one value or 3, got 2"),
        (["t[3]=1"], "'t[3]' is not among t[0] to t[2]"),
    ],
)
def test_check_takes_and_shows_arrays(tmp_path, monkeypatch, words, line):
    monkeypatch.chdir(tmp_path)
    spec = WALLS | {"name": "s", "curves": {"heat": 3}, "objectives": {"top": "min"}}
    spec |= {
        "derived": WALLS["derived"] | {"top": "max(heat)"},
        "simulator": {"command": ["echo", "heat = {t}"]},
    }
    Path("s.json").write_text(json.dumps(spec))
    done = CliRunner().invoke(cli, ["check", "s.json", *words])
    assert line in done.output + str(done.exception)

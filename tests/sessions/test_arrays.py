"""Array variables, data and curves, through a session's calls."""

import math

import numpy as np
import pytest

import r2service
from r2service import InvalidArgumentError, StoreError
from r2service._sessions.state import log

TIME = [0.0, 1.0, 2.0, 4.0]
SEEN = [2.0, 1.2, 0.7, 0.3]
QUICK = {"seed": 1, "algorithm": "mombi2", "options": {"population_size": 4}}


@pytest.fixture
def truss(name):
    return QUICK | {
        "name": name,
        "variables": {"t": {"low": 1, "high": 9, "count": 3}, "load": {"low": 10, "high": 20}},
        "data": {"length": [3, 2, 1], "density": 2},
        "curves": {"stress": 3},
        "derived": {"mass": "density * sum(t * length)", "area": "t ** 2", "use": "stress / 8"},
        "objectives": {"mass": "minimize", "load": "maximize"},
        "constraints": {"taper": "t[1:] <= t[:-1]", "stress": {"max": 8}},
        "units": {"t": "mm", "stress": "MPa", "length": "m"},
        "baseline": {"t": [6, 4, 2], "load": 12},
    }


@pytest.fixture
def cooling(name):
    return QUICK | {
        "name": name,
        "variables": {"k": {"low": 0.1, "high": 2}},
        "data": {"time": TIME, "seen": SEEN},
        "curves": {"heat": "time"},
        "derived": {"misfit": "rms(heat - seen)"},
        "objectives": {"misfit": "minimize"},
    }


def bend(p):
    return {"stress": [p["load"] / t for t in p["t"]]}


def cool(p, time=TIME):
    return {"heat": p.get("start", 2) * np.exp(-p["k"] * np.array(time))}


def run(session, count, simulate):
    for _ in range(count):
        [candidate] = session.ask()
        session.tell(candidate.id, simulate(candidate.params))


def rms(a, b):
    return pytest.approx(math.sqrt(np.mean(np.subtract(a, b) ** 2)))


def test_an_array_is_a_list_in_params_and_outputs_and_columns_elsewhere(client, truss):
    session = client.create_session(truss)
    assert session.spec == r2service.SessionSpec(**truss)
    batch = session.ask()
    assert batch[0].params == {"t": [6, 4, 2], "load": 12, "mass": 56, "area": [36, 16, 4]}
    assert batch.x.tolist() == [[6, 4, 2, 12]] and session.pending()[0].params == batch[0].params
    session.tell(1, bend(batch[0].params))
    assert session.best().outputs == {"stress": [2, 3, 6], "use": [0.25, 0.375, 0.75]}
    assert session.history().constraints.tolist() == [[2, 3, 6]]
    frame = session.history().to_pandas()
    assert (frame["t[1]"][0], frame["stress[2]"][0], frame["area[0]"][0]) == (4, 6, 36)
    run(session, 8, bend)
    for result in session.history():
        assert sorted(result.params["t"], reverse=True) == result.params["t"]
    assert session.history().feasible.tolist() == [max(r.outputs["stress"]) <= 8 for r in session.history()]


def test_designs_and_curves_are_given_as_lists_or_entry_by_entry(client, truss):
    session = client.create_session(truss)
    session.add([{"t": np.array([5, 4, 3]), "load": 10}], [{"stress": (1, 2, 9)}])
    entries = {"t[0]": 5, "t[1]": 4, "t[2]": 2, "load": 10, "stress[0]": 1, "stress[1]": 2, "stress[2]": 3}
    session.add([entries], [entries])
    assert session.history().feasible.tolist() == [False, True]
    assert session.enqueue([{"t": [5, 4, 3], "load": 10}, {"t": [9, 9, 9], "load": 10}]) == 1
    assert session.ask(2)[1].params["t"] == [9, 9, 9]
    for design, message in [
        ({"t": [1, 2]}, "t: expected 3 values, got 2"),
        ({"t": 4}, "t: expected a list of 3 values, got 4"),
        ({"t": [1, 2, 30]}, r"t\[2\]: expected a value from 1 to 9"),
        ({"t": [1, 2, 3], "t[0]": 2}, "either t or its entries"),
        ({}, "t is missing"),
    ]:
        with pytest.raises(InvalidArgumentError, match=message):
            session.enqueue([design | {"load": 10}])


def test_a_bad_curve_is_refused_or_fails_its_run(client, cooling):
    session = client.create_session(cooling)
    session.ask(4)
    for outputs, message in [
        ({"heat": [1, 2, 3]}, "candidate 1: heat: expected 4 values, got 3"),
        ({"heat": 1.0}, "heat: expected a list of 4"),
        ({"heat": [1, 2, "x", 4]}, r"heat\[2\]: expected a number"),
        ({"heat": [[1, 2]] * 4}, r"heat\[0\]: expected a number"),
        ({"heats": SEEN}, "heat is missing; is it"),
    ]:
        with pytest.raises(InvalidArgumentError, match=message):
            session.tell(1, outputs)
    receipt = session.tell([1, 2], [{"heat": [1, 2, math.nan, 4]}, {"heat": math.nan}])
    assert receipt.failed == {1: "heat[2] is nan", 2: "heat[0] is nan"}
    assert session.tell(3, {"heat[0]": 2}, partial=True).pending == [3]
    assert session.pending()[0].outputs == {"heat": pytest.approx([2, *[math.nan] * 3], nan_ok=True)}
    session.tell(3, {"heat": SEEN}, partial=True)
    session.tell(1, {"heat": [3, 2.2, 1.7, 1.3]}, replace=True)
    assert [r.outputs["misfit"] for r in session.history()][-2:] == [0, pytest.approx(1)]
    session.withdraw(3, "a slip")
    assert session.best().id == 1 and session.history().status.tolist()[-1] == "withdrawn"


def test_edited_data_gives_new_misfits_and_other_times_never_take_the_old_values(client, cooling):
    session = client.create_session(cooling)
    run(session, 3, cool)
    before, worker = list(session.history()), client.session(cooling["name"])
    [held] = worker.ask()

    edited = [2.0, 1.0, 0.5, 0.3]
    report = session.update(cooling | {"data": {"time": TIME, "seen": edited}})
    assert report.changes == ["data.seen differs in 2 of 4 entries: entry 1 goes from 1.2 to 1.0"]
    assert [r.outputs["misfit"] for r in session.history()] == [
        rms(r.outputs["heat"], edited) for r in before
    ]

    report = session.update(cooling | {"data": {"time": TIME[1:], "seen": SEEN[1:]}})  # a row is deleted
    assert (report.incomplete, report.warnings) == (0, [])
    assert [r.outputs["heat"] for r in session.history()] == [r.outputs["heat"][1:] for r in before]

    report = session.update(cooling | {"data": {"time": [0, 1, 2, 3], "seen": SEEN}})
    assert (report.incomplete, report.front_after) == (3, 0)
    assert "curves.heat: 2 of its 4 values of time are new" in report.warnings[0]
    worker.tell(held.id, cool(held.params))  # on the times that it knows
    assert all(math.isnan(r.outputs["heat"][3]) for r in session.history())
    with pytest.raises(StoreError, match="was updated"):
        worker.ask()

    assert session.update(cooling).incomplete == 0
    assert session.history()[3].outputs["heat"] == cool(held.params)["heat"].tolist()


def test_a_candidate_is_told_at_the_times_that_it_was_asked_for_under(client, cooling):
    session = client.create_session(cooling)
    old, again, shorter = session.ask(3)
    later = [0.0, 1.0, 2.0, 8.0]
    session.update(cooling | {"data": {"time": later, "seen": SEEN}})
    session.release(again.id)
    assert session.ask()[0].id == again.id
    with pytest.raises(InvalidArgumentError, match="in a call of their own"):
        session.tell([old.id, again.id], [cool(old.params), cool(again.params, later)])
    session.tell(old.id, cool(old.params))
    session.tell(again.id, cool(again.params, later))
    assert session.history().incomplete.tolist() == [True, False]
    session.tell(old.id, cool(old.params, later), replace=True)
    assert session.history()[-1].outputs["heat"] == cool(old.params, later)["heat"].tolist()
    session.update(cooling | {"data": {"time": [5, 6], "seen": [0, 0]}})
    session.tell(shorter.id, {"heat": [1, 1]})  # only the new times have this length
    assert session.best().id == shorter.id


def test_edited_data_that_the_simulator_was_given_draws_a_warning(truss):
    session = r2service.local().create_session(truss)
    run(session, 1, bend)
    [warning] = session.update(truss | {"data": {"length": [3, 2, 2], "density": 2}}).warnings
    assert warning.startswith("derived.mass: the simulator was given") and "old length" in warning


def test_a_tolerance_on_an_array_scatters_each_entry(client, truss):
    tolerances = {"t": {"within": 0.5}, "t[2]": {"within": 0.001}}
    session = client.create_session(truss | {"algorithm": "auto", "options": {}, "tolerances": tolerances})
    run(session, 1, bend)
    session.verify(1, runs=20)
    batch = session.ask(20)
    off = np.array([candidate.params["t"] for candidate in batch]) - [6, 4, 2]
    assert (np.abs(off).max(axis=0) / [0.5, 0.5, 0.001]).round().tolist() == [1, 1, 1]
    session.tell(batch.ids, [bend(candidate.params) for candidate in batch])
    [design] = session.designs()
    assert (design.params["t"], design.verified) == ([6, 4, 2], (20, 20))
    assert design.outputs["stress"] == pytest.approx([2, 3, 6], rel=0.05)


def test_under_noise_a_design_has_one_estimated_curve(client, cooling):
    session, rng = client.create_session(cooling | {"noisy": True}), np.random.default_rng(0)
    designs = [{"k": k} for k in (0.2, 0.5, 1, 1.5)] * 6
    session.add(designs, [{"heat": cool(p)["heat"] + rng.normal(0, 0.02, 4)} for p in designs])
    assert len(session.designs()) == 4 and session.best().params == {"k": 0.5}
    assert session.best().outputs["heat"] == pytest.approx(cool({"k": 0.5})["heat"], abs=0.03)


def test_a_stored_curve_is_read_once_for_the_front_and_never_for_the_status(cooling, monkeypatch):
    time, read = np.linspace(0, 4, 1000), []
    session = r2service.local().create_session(cooling | {"data": {"time": time, "seen": np.exp(-time)}})
    batch = session.ask(300)
    session.tell(batch.ids, [cool(candidate.params, time) for candidate in batch])
    matrix_of = log.matrix_of
    monkeypatch.setattr(log, "matrix_of", lambda *a: read.append(len(m := matrix_of(*a))) or m)
    session.status()
    assert not read
    session.front()
    assert sum(read) >= 300
    run(session, 1, lambda p: cool(p, time))
    read.clear()
    session.front(), session.best(), session.status()
    assert sum(read) == 1


def test_an_array_grows_given_its_earlier_values(client, truss):
    session = client.create_session(truss)
    run(session, 1, bend)
    ribs = {"low": 0, "high": 4, "type": "int", "count": 2}
    grown = truss | {"variables": truss["variables"] | {"ribs": ribs}}
    with pytest.raises(InvalidArgumentError, match=r"baseline.ribs\[0\]: missing"):
        session.update(grown)
    session.update(grown | {"variables": truss["variables"] | {"ribs": ribs | {"was": [1, 2]}}})
    assert session.best().params["ribs"] == [1, 2]
    assert session.spec.variables["ribs"].was == (1, 2)
    with pytest.raises(InvalidArgumentError, match=r"ribs\.count: the results depend on ribs\[1\]"):
        session.update(grown | {"variables": truss["variables"] | {"ribs": ribs | {"count": 1, "was": 1}}})


@pytest.mark.parametrize("way", ["table", "if", "picks"])
def test_a_curve_is_fitted_to_the_data_of_each_case(client, cooling, way):
    cold, hot = (cool({"k": 0.5, "start": start})["heat"].tolist() for start in (1, 3))
    data, misfit = {
        "table": ({"seen": {"hot": hot, "cold": cold}}, "case_max(rms(heat - seen))"),
        "if": ({"a": cold, "b": hot}, "rms(heat - (a if case == 'cold' else b))"),
        "picks": ({"a": cold, "b": hot}, "max(rms(heat['cold'] - a), rms(heat['hot'] - b))"),
    }[way]
    cases = {"hot": {"start": 3}, "cold": {"start": 1}}
    session = client.create_session(
        cooling | {"data": data | {"time": TIME}, "derived": {"misfit": misfit}, "cases": cases}
    )
    session.enqueue([{"k": 1}, {"k": 0.5}])
    run(session, 4, cool)
    assert session.designs().objectives.tolist() == [[rms(cool({"k": 1, "start": 3})["heat"], hot)], [0]]
    assert [r.outputs["heat"] for r in session.history(design=3)] == [hot, cold]


def test_a_limit_on_a_curve_holds_in_every_case_at_the_truth(client, truss):
    spec = truss | {"variables": {"t": truss["variables"]["t"]}, "objectives": {"mass": "min"}}
    spec |= {"cases": {"load": [8, 20]}, "fidelities": {"coarse": {"cost": 1}, "fine": {"cost": 5}}}
    spec["derived"] = truss["derived"] | {"envelope": "case_max(stress)"}
    session = client.create_session(spec | {"baseline": {"t": [5, 4, 2]}})
    session.enqueue([{"t": [5, 4, 4]}])
    run(session, 4, bend)
    assert session.designs().feasible.tolist() == [False, True]
    best = session.best()
    assert best.params["t"] == [5, 4, 4] and best.deciding["stress[2]"] == "load=20"
    assert best.outputs == {"stress": [4, 5, 5], "envelope": [4, 5, 5]}


def test_an_update_counts_the_designs_that_it_leaves_incomplete_at_the_truth(client, cooling):
    spec = cooling | {"cases": {"start": [1, 2]}, "fidelities": {"coarse": {"cost": 1}, "fine": {"cost": 5}}}
    session = client.create_session(spec)
    runs = [{"k": k, "start": s, "fidelity": f} for k, f in [(1, "fine"), (2, "coarse")] for s in (1, 2)]
    session.add(runs, [cool(params) for params in runs])
    report = session.update(spec | {"cases": {"start": [1, 3]}})
    assert "2 runs in all are outside the spec; 1 design lacks a case or an output; the front" in str(report)


def test_curves_and_data_are_there_after_a_restart(store, cooling, tmp_path):
    (sheet := tmp_path / "rig.csv").write_text("Rig 4\nt;T\ns;K\n0;2\n1;1,2\n2;0,7\n4;0,3\n")
    cooling["data"] = {"time": {"file": sheet, "column": "t"}, "seen": {"file": sheet, "column": "T"}}
    with r2service.local(store) as client:
        session = client.create_session(cooling)
        run(session, 3, cool)
        before = list(session.history())
    sheet.unlink()
    with r2service.local(store) as client:
        session = client.session(cooling["name"])
        assert list(session.history()) == before
        assert session.spec.data == {"time": tuple(TIME), "seen": tuple(SEEN)}


@pytest.mark.parametrize("algorithm", ["auto", "mombi2", "imoacor"])
def test_arrays_give_the_candidates_of_the_same_spec_typed_out(algorithm):
    common = {"name": "a", "seed": 3, "algorithm": algorithm, "objectives": {"mass": "min", "sag": "min"}}
    common["options"] = {"effort": "low"} if algorithm == "auto" else {"population_size": 4}
    t = {"low": 1, "high": 9}
    short = {
        "variables": {"t": t | {"count": 3}},
        "data": {"length": [3, 2, 1.5]},
        "derived": {"mass": "sum(t * length)"},
        "constraints": {"taper": "t[1:] <= t[:-1]", "size": "rms(t) <= 7"},
    }
    long = {
        "variables": dict.fromkeys("abc", t),
        "derived": {"mass": "a * 3 + b * 2 + c * 1.5"},
        "constraints": {"taper": "b <= a and c <= b", "size": "sqrt((a**2 + b**2 + c**2) / 3) <= 7"},
    }
    found = []
    for spec in (short, long):
        session = r2service.local().create_session(common | spec)
        for _ in range(4):
            batch = session.ask(4)
            session.tell(batch.ids, [{"sag": (1 / x).sum()} for x in batch.x])
        found.append(session.history().x.tolist())
    assert found[0] == found[1]

"""Parameter studies: a spec's `[sample]`, with objectives and without."""

import itertools
import time

import numpy as np
import pytest

import r2service
from r2service import InvalidArgumentError

UNIT = {"low": 0, "high": 1}
SEARCH = {"objectives": {"drag": "minimize"}}


@pytest.fixture
def study(name):
    return {
        "name": name,
        "seed": 1,
        "algorithm": "mombi2",
        "variables": {"a": UNIT, "b": UNIT},
        "outputs": ["drag"],
        "sample": {"method": "lhs", "count": 8},
    }


def fly(p):
    return {"drag": p["a"] + p["b"] * p.get("alpha", 1)}


def run(session, count=1000):
    batch = session.ask(count)
    session.tell(batch.ids, [fly(candidate.params) for candidate in batch])
    return batch


def designs(spec, **changes):
    return [c.params for c in r2service.local().create_session(spec | changes).ask(1000)]


def test_a_study_is_done_when_its_sample_is_and_a_search_goes_on_from_it(client, study):
    session = client.create_session(study | {"baseline": {"a": 0.5, "b": 0.5}})
    assert (session.status().queued, session.status().done) == (9, False)
    batch = session.ask(20)
    assert len(batch) == 9 and batch.x[0].tolist() == [0.5, 0.5] and not batch.done
    with pytest.raises(InvalidArgumentError, match="drag is missing"):
        session.tell(1, {"lift": 1})
    session.tell(batch.ids, [fly(c.params) for c in batch])
    status = session.status()
    assert (status.done, status.completed, status.feasible, status.baseline) == (True, 9, 9, 1)
    assert session.ask().done and session.best() is None
    assert (len(session.front()), len(session.population()), len(session.designs())) == (0, 0, 9)
    assert session.history()[0].outputs == {"drag": 1} and session.history().objectives.shape == (9, 0)
    assert session.enqueue([{"a": 0, "b": 0}]) == 1 and not session.status().done
    assert len(run(session)) == 1 and session.status().done

    narrower = {"variables": {"a": {"low": 0, "high": 0.6}, "b": UNIT}}
    report = session.update(study | SEARCH | narrower)
    assert (report.front_after, report.warnings) == (1, [])
    assert (session.status().queued, session.status().done, session.best().id) == (0, False, 10)
    assert len(run(session, 3)) == 3 and len(session.history()) == 13


@pytest.mark.parametrize("algorithm", ["auto", "mombi2", "imoacor"])
def test_every_algorithm_starts_with_the_same_sample(study, algorithm):
    expected = designs(study)
    session = r2service.local().create_session(study | {"algorithm": algorithm})
    assert [r.params for r in session.optimize(fly, progress=False)] == expected
    search = r2service.local().create_session(study | SEARCH | {"algorithm": algorithm})
    assert [c.params for c in search.ask(10)][:8] == expected
    assert designs(study, seed=2) != expected


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_each_variable_has_one_design_in_each_stratum(study, method):
    variables = {"a": UNIT, "b": {"low": 1, "high": 1e16, "log": True}, "c": {"choices": list("wxyz")}}
    found = designs(study, variables=variables, sample={"method": method, "count": 16})
    assert sorted(int(16 * p["a"]) for p in found) == list(range(16))
    assert sorted(int(np.log10(p["b"])) for p in found) == list(range(16))
    assert sorted(p["c"] for p in found) == sorted("wxyz" * 4)


@pytest.mark.parametrize("method", ["lhs", "sobol"])
@pytest.mark.parametrize("rule", ["a + b <= 0.8", "a * a + b * b <= 1e-4", "a + b == 1"])
def test_a_sample_has_its_count_under_constraints(study, method, rule):
    spec = study | {"constraints": {"fits": rule}, "sample": {"method": method, "count": 10}}
    session = r2service.local().create_session(spec)
    assert len(np.unique(run(session).x, axis=0)) == 10 and session.history().feasible.all()


def test_a_small_space_is_sampled_whole_and_once(study):
    assert len(designs(study, variables={"a": UNIT | {"type": "int"}, "b": {"values": [1, 2, 5]}})) == 6


def test_a_grid_takes_even_values_and_every_choice(study):
    variables = {
        "a": {"low": -0.1, "high": 0.2},
        "b": {"low": 0.001, "high": 1, "log": True},
        "c": {"choices": list("vwxyz")},
        "n": {"low": 1, "high": 2, "type": "int"},
        "fixed": {"low": 3, "high": 3},
    }
    values = [-0.1, 0, 0.1, 0.2], [0.001, 0.01, 0.1, 1], "vwxyz", [1, 2], [3]
    for levels in (4, {"a": 4, "b": 4}, [4, 4, 1, 2, 1]):
        found = designs(study, variables=variables, sample={"method": "grid", "levels": levels})
        assert [tuple(p.values()) for p in found] == list(itertools.product(*values))


def test_a_grid_counts_only_what_is_allowed_and_distinct(study):
    variables = {"t": UNIT | {"count": 2}, "on": {"choices": [False, True]}, "b": UNIT | {"when": "on"}}
    spec = study | {"variables": variables, "constraints": {"taper": "t[1:] < t[:-1]"}}
    spec["sample"] = {"method": "grid", "levels": {"t": 3, "b": 2}}
    assert len(designs(spec, budget=9)) == 9
    with pytest.raises(InvalidArgumentError, match="9 designs, but the budget is 8"):
        designs(spec, budget=8)


def test_one_at_a_time_is_around_the_baseline_or_the_centre(study):
    study["sample"] = {"method": "one-at-a-time", "levels": 3}
    around_centre = [(0.5, 0.5), (0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1)]
    assert [tuple(p.values()) for p in designs(study, budget=5)] == around_centre
    found = designs(study, baseline={"a": 0, "b": 0.2})
    assert [tuple(p.values()) for p in found] == [(0, 0.2), (0.5, 0.2), (1, 0.2), (0, 0), (0, 0.5), (0, 1)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample": {"method": "grid", "levels": 1000}, "budget": 100}, "1,000,000 designs.* budget is 100;"),
        ({"sample": {"method": "grid", "levels": 10**12}}, r"about 10\^24 designs.* at most 100,000"),
        ({"cases": {"alpha": [1, 2]}, "budget": 10}, "8 designs, or 16 runs in all cases.* budget is 10"),
        ({"sample": {"method": "grid"}}, "a is continuous"),
        ({"sample": {"method": "grid", "levels": {"a": 2, "bb": 2}}}, "levels.bb: no variable"),
        ({"sample": {"method": "grid", "levels": [2]}}, "expected 2, one for each variable"),
        ({"sample": {"method": "grid", "levels": 0}}, "sample.levels"),
        ({"sample": {"method": "grid", "count": 4}}, "grid takes levels"),
        ({"sample": {"method": "lhs", "levels": 4}}, "lhs takes count"),
        ({"sample": {"method": "lhs", "cuont": 4}}, "sample.cuont: unknown key; did you mean"),
        ({"sample": {"method": "latin", "count": 4}}, "sample.method: expected 'lhs'"),
        ({"sample": None}, r"objectives: missing; .*\[sample\]"),
        ({"sample": {"method": "grid", "levels": 2}, "constraints": {"c": "0 < a < 1"}}, "none of its"),
    ],
)
def test_a_bad_sample_is_refused_at_once(study, changes, message):
    client, started = r2service.local(), time.process_time()
    with pytest.raises(InvalidArgumentError, match=message):
        client.create_session(study | changes)
    assert time.process_time() - started < 1 and client.sessions() == []


@pytest.mark.parametrize("more", [{}, {"noisy": True}, {"tolerances": {"a": {"within": 0.01}}}])
def test_a_study_runs_each_design_in_every_case_at_the_truth(client, study, more):
    study |= more | {"algorithm": "auto", "sample": {"method": "sobol", "count": 3}}
    study |= {"cases": {"alpha": [1, 2]}, "fidelities": {"coarse": {"cost": 1}, "fine": {"cost": 9}}}
    session = client.create_session(study)
    runs = [(c.params["alpha"], c.params["fidelity"]) for c in run(session)]
    assert runs == [(1, "fine"), (2, "fine")] * 3
    status = session.status()
    assert (status.done, status.designs, len(session.designs()), session.best()) == (True, 3, 3, None)
    session.update(study | {"cases": {"alpha": [1, 2, 3]}})
    assert [c.params["alpha"] for c in run(session)] == [3] * 3 and session.status().done


def test_an_update_replaces_the_waiting_sample_and_repeats_no_run(client, study):
    session = client.create_session(study | {"sample": {"method": "grid", "levels": 2}})
    run(session, 3)
    session.enqueue([{"a": 0.1, "b": 0.1}])
    report = session.update(study | {"sample": {"method": "grid", "levels": 3}})
    assert report.dropped == 0 and "9 runs" in report.warnings[0] and session.status().queued == 7
    search = study | SEARCH | {"sample": {"method": "grid", "levels": 3}}
    assert session.update(search | {"constraints": {"fits": "a + b < 2"}}).dropped == 1
    assert session.update(search | {"sample": None}).dropped == 5
    assert session.status().queued == 1 and session.ask()[0].params == {"a": 0.1, "b": 0.1}


def test_a_study_goes_on_after_a_restart(store, study):
    for count in (3, 20):
        with r2service.local(store) as client:
            run(session := client.create_session(study), count)
            history, done = session.history(), session.status().done
    assert done and [result.params for result in history] == designs(study)

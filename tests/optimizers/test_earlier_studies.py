"""Results at other values of a fixed variable inform `auto`, and are never taken for the present value."""

import numpy as np
import pytest

import r2service
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.base import Domain, Results

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

LOADS = {"light": 1.0, "heavy": 1.5}


def spec(load, **more):
    fixed = {"choices": [load]} if load in LOADS else {"low": load, "high": load}
    return {
        "name": "bar",
        "seed": 1,
        "variables": {name: {"low": 1, "high": 3} for name in "abcd"} | {"load": fixed},
        "objectives": {"mass": "minimize"},
        "constraints": {"stress": {"max": 0.5}},
    } | more


def simulate(p):
    return {
        "mass": p["a"] + 2 * p["b"] + (p["c"] - 2) ** 2 + p["d"],
        "stress": LOADS.get(p["load"], p["load"]) / p["a"] / p["b"],
    }


def earlier(load):
    x = np.random.default_rng(0).uniform(1, 3, (40, 4)).tolist()
    designs = [dict(zip("abcd", row, strict=True)) | {"load": load} for row in x]
    return designs, [simulate(design) for design in designs]


def run(session, count):
    for _ in range(count):
        [candidate] = session.ask()
        session.tell(candidate.id, simulate(candidate.params))
    return session.history().feasible[-count:]


@pytest.mark.parametrize(("before", "after", "imported"), [(1.0, 1.5, False), ("light", "heavy", True)])
def test_a_limit_that_has_moved_is_found_in_a_few_runs(tmp_path, before, after, imported):
    with r2service.local(tmp_path) as client:
        session = client.create_session(spec(after if imported else before))
        session.add(*earlier(before), keep_outside=imported)
        session.update(spec(after))
        run(session, 4)
    with r2service.local(tmp_path) as client:
        session = client.session("bar")
        assert run(session, 6).sum() >= 3
        assert session.best().outputs["mass"] == pytest.approx(2 * 6**0.5 + 1, rel=0.02)


def test_the_first_candidate_is_the_earlier_best_unless_that_has_been_run():
    designs, outputs = earlier(1.0)
    masses = [y["mass"] if y["stress"] <= 0.5 else np.inf for y in outputs]
    first, second, third = (designs[i] | {"load": 1.5} for i in np.argsort(masses)[:3])
    session = r2service.local().create_session(spec(1.5))
    session.add(designs, outputs, keep_outside=True)
    session.add([second], [simulate(second)])
    assert [candidate.params for candidate in session.ask(2)] == [pytest.approx(first), pytest.approx(third)]


def test_a_stored_state_without_the_fixed_values_is_not_taken_for_the_present():
    domain = Domain(np.zeros(2, int), np.zeros(2, bool), 1, 0, lambda u: u, fixed=1)
    informed = Results(np.full((1, 2), 0.3), np.ones((1, 1)), np.empty((1, 0)), np.array([1]))
    archive = Archive.load(domain, Archive.empty(domain).dump() | informed.dump("informed"))
    assert archive.training(10).x.tolist() == [[0.3, 0.3, 1.0]]

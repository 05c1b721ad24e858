"""Runs of a design as it is built: their values, their place in the log, and bad tolerances."""

import numpy as np
import pytest

import r2service
from r2service import InvalidArgumentError


@pytest.fixture
def lug(name):
    return {
        "name": name,
        "seed": 1,
        "budget": 3,
        "options": {"effort": "low"},
        "variables": {"wall": {"low": 1, "high": 5, "step": 0.5}, "load": {"low": 10, "high": 10}},
        "objectives": {"mass": "minimize"},
        "derived": {"mass": "wall ** 2"},
        "constraints": {"stress": {"max": 9}},
        "tolerances": {"wall": {"within": 0.2}, "load": {"std": "8%"}},
    }


def pull(p):
    return {"stress": p["load"] / p["wall"]}


def test_verify_offers_random_builds_and_raises_the_budget(client, lug):
    session = client.create_session(lug)
    assert session.spec == r2service.SessionSpec(**lug)
    [id_] = session.add([[1, 10]], [{"stress": 10}])
    assert session.verify(id_, runs=200) == 200 and session.status().budget == 203
    batch = session.ask(200)
    wall, load = batch.x.T
    assert 0.8 <= wall.min() < 0.82 and 1.18 < wall.max() <= 1.2
    assert load.std() == pytest.approx(0.8, rel=0.15)
    assert batch[0].params["mass"] == wall[0] ** 2
    session.release(batch.ids[:5])
    assert session.ask(5).x.tolist() == batch.x[:5].tolist()
    session.tell(batch.ids, [pull(candidate.params) for candidate in batch])
    runs = session.history(design=id_)
    assert runs.x[1:].tolist() == batch.x.tolist() and not runs.outside.any()
    assert session.designs().x.tolist() == [[1, 10]]


def test_a_build_is_the_same_in_every_case(lug):
    variables = {"wall": lug["variables"]["wall"]}
    session = r2service.local().create_session(lug | {"variables": variables, "cases": {"load": [10, 20]}})
    session.add([{"wall": 2, "load": 10}], [{"stress": 5}])
    assert session.verify(1, runs=3) == 6
    light, heavy = session.ask(6).x.reshape(3, 2, 3).transpose(1, 0, 2)
    assert (light[:, 0] == heavy[:, 0]).all() and len(set(light[:, 0])) == 3
    np.testing.assert_allclose(2 * light[:, 1], heavy[:, 1])


def test_builds_that_wait_are_dropped_when_the_tolerances_change(lug):
    session = r2service.local().create_session(lug)
    session.add([[2, 10]], [{"stress": 5}])
    session.verify(1, runs=4)
    [told] = session.ask()
    session.tell(told.id, pull(told.params))
    assert session.update(lug | {"reliability": 0.9}).dropped == 0
    assert session.update(lug | {"tolerances": {"wall": {"within": 0.1}}}).dropped == 3
    assert session.update(lug | {"tolerances": {}}).outside == 1  # the build is off the steps
    assert session.history()[1].params == told.params


def test_scatter_is_rounded_switched_off_and_kept_from_zero(lug):
    variables = {
        "bolts": {"low": 0, "high": 9, "type": "int"},
        "gap": {"low": 1, "high": 2, "when": "wall > 3"},
        "wall": {"low": 1, "high": 5},
    }
    tolerances = {"bolts": {"std": 1}, "gap": {"within": 0.5}, "wall": {"within": 0}}
    session = r2service.local().create_session(lug | {"variables": variables, "tolerances": tolerances})
    session.add([[1, 1, 2]], [{"stress": 5}])
    session.verify(1, runs=100)
    bolts, gap, wall = session.ask(100).x.T
    assert {0, 1, 2} <= set(bolts) <= set(range(6)) and set(gap) == {1} and set(wall) == {2}


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"tolerances": {"wal": {"std": 0.1}}}, "did you mean 'wall'"),
        ({"tolerances": {"mass": {"std": 0.1}}}, "tolerances.mass: no variable"),
        ({"variables": {"wall": {"choices": [1, 2]}, "load": {"low": 9, "high": 9}}}, "a choice cannot"),
        ({"tolerances": {"wall": {"std": -0.1}}}, "tolerances.wall.std: expected a number of 0 or more"),
        ({"tolerances": {"wall": {"std": "1,5%"}}}, "a percentage such as"),
        ({"tolerances": {"wall": {"std": 0.1, "within": 0.1}}}, "either within"),
        ({"tolerances": {"wall": {"within": 1}}}, "from 1, this scatter reaches 0"),
        ({"tolerances": {"load": {"std": "40%"}}}, "within 3 standard deviations"),
        ({"reliability": 99}, "for 99%, write 0.99"),
        ({"algorithm": "mombi2", "options": {}}, "tolerances: mombi2 cannot"),
    ],
)
def test_a_bad_tolerance_is_refused_with_its_cause(lug, change, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        r2service.local().create_session(lug | change)


def test_verify_needs_tolerances_and_a_result(client, lug):
    session = client.create_session(lug | {"tolerances": {}})
    session.ask()
    with pytest.raises(InvalidArgumentError, match=r"no \[tolerances\]"):
        session.verify(1)
    session.update(lug)
    with pytest.raises(InvalidArgumentError, match="has no result yet"):
        session.verify(1)

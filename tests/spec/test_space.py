import math
from decimal import Decimal

import numpy as np
import pytest

from r2service import InvalidArgumentError, local
from r2service._space.space import Space
from r2service._spec.model import SessionSpec, Variable


def space_of(variables, **keys):
    return Space(SessionSpec(name="s", variables=variables, objectives={"f": "min"}, **keys))


def random_variable(rng):
    scale = Decimal(10) ** int(rng.integers(-25, 25))
    low, step = int(rng.integers(1, 500)) * scale, int(rng.integers(1, 30)) * scale
    levels, log = int(rng.integers(1, 40)), bool(rng.integers(2))
    low = low if log or rng.integers(2) else -low
    grid = [float(low + k * step) for k in range(levels)]
    match rng.integers(4):
        case 0:
            return Variable(low=grid[0], high=grid[-1], log=log), None
        case 1:
            return Variable(low=grid[0], high=grid[-1], step=float(step), log=log), grid
        case 2:
            return Variable(low=1, high=levels, type="int", log=log), list(range(1, levels + 1))
        case _:
            return Variable(choices=[f"c{k}" for k in range(levels)]), list(range(levels))


@pytest.mark.parametrize("seed", range(5))
def test_points_are_in_bounds_on_their_grids_and_survive_the_round_trip(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        variables, grids = zip(*(random_variable(rng) for _ in range(rng.integers(1, 5))), strict=True)
        space = space_of({f"v{i}": variable for i, variable in enumerate(variables)})
        u = rng.random((200, len(space.levels)))
        u[0], u[1] = 0, 1
        x = space.decode(u)
        for column, variable, grid in zip(x.T, variables, grids, strict=True):
            ends = (grid[0], grid[-1]) if grid else (variable.low, variable.high)
            assert (column[0], column[1]) == (column.min(), column.max()) == ends
            assert grid is None or set(column.tolist()) <= set(grid)
        np.testing.assert_allclose(space.snap(u), space.encode(x), atol=1e-9)
        np.testing.assert_allclose(space.decode(space.encode(x)), x, rtol=1e-9)
        np.testing.assert_array_equal(space.checked(x), x)
        assert len(set(space.keys(x).tolist())) == len(np.unique(x, axis=0))
        if space.size and space.size < 5000:
            assert len(np.unique(space.designs(0, space.size)[0], axis=0)) == space.size


def test_a_copy_that_differs_by_rounding_is_the_same_point():
    space = space_of({"a": Variable(low=0.1, high=0.7), "b": Variable(low=1e-6, high=3e-2, log=True)})
    x = space.decode(np.random.default_rng(0).random((300, 2)))
    copy = space.decode(space.encode(x))
    assert (copy != x).any()
    assert space.keys(copy).tolist() == space.keys(x).tolist()


def test_every_level_is_equally_likely():
    x = space_of({"n": Variable(low=0, high=3, type="int")}).decode((np.arange(400)[:, None] + 0.5) / 400)
    assert np.bincount(x[:, 0].astype(int)).tolist() == [100] * 4


def test_listed_values_are_in_order_on_their_axis_and_rest_at_the_first():
    space = space_of({"on": {"choices": [False, True]}, "d": {"values": [16, 10, 100], "when": "on"}})
    u = np.array([[0.9, 0.1], [0.9, 0.5], [0.9, 0.9], [0.1, 0.9]])
    assert space.decode(u)[:, 1].tolist() == [10, 16, 100, 16]
    assert sorted(space.designs(0, 99)[0].tolist()) == [[0, 16], [1, 10], [1, 16], [1, 100]]
    assert len(set(space.keys(np.array([[0.0, 10], [0, 100]])).tolist())) == 1


def test_conditions_chain_through_held_values():
    share = {"low": 0, "high": 1}
    space = space_of({"c": share | {"when": "b > 0"}, "b": share | {"when": "a > 0.5"}, "a": share})
    x = np.array([[0.7, 0.7, 0.2], [np.nan, 9, 0.2], [0.7, 0.7, 0.7]])
    assert space.checked(x).tolist() == [[0, 0, 0.2], [0, 0, 0.2], [0.7, 0.7, 0.7]]


def test_a_value_that_has_been_a_float32_is_on_its_step_and_within_its_bounds():
    space = space_of(
        {
            "step": {"low": 0.1, "high": 0.9, "step": 0.1},
            "range": {"low": 0.7, "high": 1.1},
            "log": {"low": 1e-5, "high": 0.1, "log": True},
            "listed": {"values": [0.1, 0.3]},
            "fixed": {"low": 9.81, "high": 9.81},
        }
    )
    x = np.array([[0.3, 0.7, 1e-5, 0.1, 9.81], [0.9, 1.1, 0.1, 0.3, 9.81]])
    np.testing.assert_array_equal(space.checked(x.astype(np.float32).astype(float)), x)
    assert space.outside(x[1] * (1 + 1e-6 * np.eye(5))).all()
    # Steps that a float32 cannot tell apart are not guessed.
    assert space_of({"n": {"low": 0, "high": 1e9, "step": 10}}).outside(np.array([[1e8 + 3]])).all()


def test_designs_from_outside_are_refused_or_kept_as_they_are():
    space = space_of(
        {"t": {"low": 1, "high": 110, "log": True}, "d": {"values": [1, 2]}, "c": {"choices": ["a", "b"]}}
    )
    x = np.array([[110.1, 1, 0], [-1, 1.5, 1], [5, 2, np.nan], [5, 2, 1]])
    assert space.outside(x).tolist() == [True, True, True, False]
    np.testing.assert_array_equal(space.checked(x, keep_outside=True), x)
    assert space.encode(x, clip=False)[0, 0] > 1 == space.encode(x)[0, 0]
    with pytest.raises(InvalidArgumentError, match=r"row 1: t: expected a value from 1 to 110, got 110\.1"):
        space.checked(x)
    for wrong in ([np.nan, 1, 0], [5, 1, 2]):
        with pytest.raises(InvalidArgumentError):
            space.checked(np.array([wrong], dtype=float), keep_outside=True)


@pytest.mark.parametrize(("low", "log"), [(1e9, False), (1e9, True), (-1e9, False), (1 - 2**-48, False)])
def test_a_very_narrow_range_lasts_as_long_as_it_has_values(low, log):
    values = [low]
    for _ in range(299):
        values.append(math.nextafter(values[-1], math.inf))
    variables = {"clock": {"low": low, "high": values[-1], "log": log}}
    spec = {"name": "s", "algorithm": "mombi2", "seed": 1, "variables": variables, "objectives": {"f": "min"}}
    session = local().create_session(spec)
    while len(batch := session.ask(40)):
        session.tell(batch.ids, batch.x)
    assert sorted(session.history().x[:, 0]) == values

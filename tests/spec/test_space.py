from decimal import Decimal

import numpy as np
import pytest

from r2service._spec.model import SessionSpec, Variable
from r2service._spec.space import Space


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

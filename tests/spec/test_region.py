import itertools
import math
import random

import numpy as np
import pytest
from scipy import optimize, stats

from r2service import InvalidArgumentError, SessionSpec
from r2service._space.space import Space
from r2service._spec.columns import Columns
from tests.support.regions import SHARE, broken, constrained, polytope, random_spec, shares, total


def space_of(*arguments, **keys):
    return Space(SessionSpec(**constrained(*arguments, **keys)))


def sample(space, n=400):
    x = space.decode(space.sample(n, np.random.default_rng(0)), repair=False)
    assert len(x) == n
    return x


def check_space(spec, rng):
    space = Space(SessionSpec(**spec))
    space.require_allowed()
    u = rng.random((60, len(space.levels)))
    x = space.decode(np.vstack([u, np.round(u[:10]), space.sample(20, rng)]))
    assert [broken(spec, params) for params in space.all_params(x)] == [[]] * len(x), spec
    np.testing.assert_array_equal(space.checked(x), x)
    np.testing.assert_allclose(space.decode(space.encode(x)), x, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_every_point_of_a_random_mixed_space_becomes_an_allowed_design(seed):
    for number in range(6):
        check_space(random_spec(random.Random(100 * seed + number)), np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("variables", "comparison", "statistic", "distribution"),
    [
        (shares(6), total(6) + " == 1", lambda x: x[:, 2], stats.beta(1, 5)),
        (shares(4), f"1 <= {total(4)} <= 1", lambda x: x[:, 0], stats.beta(1, 3)),
        (shares(8), " < ".join(shares(8)), lambda x: x[:, 1], stats.beta(2, 7)),
        (
            shares(8, low=1e-8, log=True),
            " < ".join(shares(8)),
            lambda x: -np.log10(x[:, 7]) / 8,
            stats.beta(1, 8),
        ),
        (shares(2), "-1e-4 <= x0 - x1 <= 1e-4", lambda x: x[:, 0], stats.uniform()),
        (
            shares(5),
            total(5, "x{}^2") + " <= 0.04",
            lambda x: ((x**2).sum(axis=1) / 0.04) ** 2.5,
            stats.uniform(),
        ),
        (shares(5), total(5, "(x{} > 0)") + " <= 2", lambda x: x.max(axis=1), stats.beta(2, 1)),
    ],
    ids=["mixture", "facing", "ordered", "log", "band", "ball", "count"],
)
def test_a_sample_is_even(variables, comparison, statistic, distribution):
    space = space_of(variables, comparison)
    x = sample(space)
    assert space.allowed(x).all()
    assert stats.kstest(statistic(x), distribution.cdf).statistic < 0.1


def test_a_sample_of_a_large_grid_is_even():
    x = sample(space_of(shares(10, step=0.05), total(10) + " == 1"))
    assert (x == 0).mean() == pytest.approx(math.comb(28, 8) / math.comb(29, 9), abs=0.03)


def test_a_repair_takes_the_shortest_way():
    u = np.random.default_rng(0).random((50, 8))
    ordered = space_of(shares(8), " <= ".join(shares(8))).snap(u)
    for before, after in zip(u, ordered, strict=True):
        lowest = [
            max(min(before[j : k + 1].mean() for k in range(i, 8)) for j in range(i + 1)) for i in range(8)
        ]
        np.testing.assert_allclose(after, lowest, atol=1e-9)  # isotonic regression
    for before, after in zip(u, space_of(shares(8), total(8) + " == 1").snap(u), strict=True):
        shift = optimize.brentq(lambda s, v=before: np.maximum(v - s, 0).sum() - 1, -1, 1)
        np.testing.assert_allclose(after, np.maximum(before - shift, 0), atol=1e-9)


@pytest.mark.parametrize("operator", ["<=", ">="])
def test_a_repair_lands_on_a_curved_edge_and_leaves_allowed_points_alone(operator):
    space = space_of(shares(3), f"{total(3, 'x{}^2')} {operator} 0.8")
    u = np.random.default_rng(0).random((200, 3))
    x, allowed = space.decode(u), space.allowed(u)
    assert space.allowed(x).all()
    np.testing.assert_array_equal(x[allowed], u[allowed])
    np.testing.assert_allclose((x[~allowed] ** 2).sum(axis=1), 0.8, atol=1e-8)


def test_a_repair_lands_on_the_edge_of_a_polytope_with_many_faces():
    space = Space(SessionSpec(**(spec := polytope(random.Random(0), 20, 80))))
    x = space.decode(np.random.default_rng(0).random((50, 20)))
    g = Columns(SessionSpec(**spec)).outcomes(x, np.zeros((50, 2)))[1].max(axis=1)
    assert ((g > -1e-9) & (g <= 0)).all()


def test_a_corner_is_one_design_from_wherever_it_is_reached():
    space = space_of(shares(2), "x0 + 2 * x1 <= 0.3", "2 * x0 + x1 <= 0.3")
    x = space.decode(0.8 + 0.2 * np.random.default_rng(0).random((200, 2)))
    assert len(set(space.keys(x).tolist())) == 1


def test_answers_do_not_depend_on_earlier_calls():
    arguments = shares(4, high=30, type="int") | {"y": SHARE}, "3*x0 + 5*x1 + 7*x2 + 11*x3 == 200"
    used, fresh = space_of(*arguments), space_of(*arguments)
    u = np.random.default_rng(1).random((50, 5))
    used.sample(7, np.random.default_rng(2))
    np.testing.assert_array_equal(used.decode(u), fresh.decode(u))
    np.testing.assert_array_equal(sample(used, 9), sample(fresh, 9))


def listed(space, n):
    found, start = [], 0
    while start < space.size:
        x, start = space.designs(start, n)
        found += map(tuple, x.tolist())
    return found


def test_a_grid_is_listed_exactly():
    variables = {
        "a": {"low": -1, "high": 1, "step": 0.25},
        "b": {"values": [4, 1, 2.5], "when": "c != 2"},
        "c": {"choices": [3, 2, 1]},
        "d": {"low": 0, "high": 5, "type": "int"},
    }
    spec = constrained(variables, "a + b < d - c + 3", "a * d <= 2", "2 * d - 4 * a >= 1")
    space = Space(SessionSpec(**spec))
    every = itertools.product(np.arange(-4, 5) / 4, [4, 1, 2.5], range(3), range(6))
    expected = [row for row in every if not broken(spec, space.params(row))]
    for n in (1, 7, 1000):
        assert sorted(listed(space, n)) == sorted(expected)


def test_the_few_designs_of_a_huge_grid_are_listed():
    space = space_of(shares(30, step=0.1), total(30) + " == 0.2")
    assert space.size > 2**100
    assert len(set(found := listed(space, 100))) == len(found) == math.comb(31, 2)


@pytest.mark.parametrize(
    ("variables", "comparisons", "message"),
    [
        (shares(3, high=5), ["x0 + x1 <= 1", "x2 < 3", "x0 + x1 >= 3"], "c0 and c2 clash: no design meets"),
        (shares(2), ["x0 + x1 <= 1", "x0 + x1 >= 3"], "c0 and c1 clash: no design meets them all;"),
        (shares(2), ["x0 <= x1", "x0 + x1 >= 3"], "c1: no design meets it within the variables' bounds"),
        (
            shares(3),
            ["x2 < 0.5", "x0^2 + x1^2 <= 0.2", "x0 * x1 >= 0.5"],
            "c1 and c2 clash: no design was found",
        ),
        (shares(3), ["x0 < x1", "x2 > 0", "x1 < x0"], "c0 and c2 clash"),
        (shares(2, high=50, type="int"), ["2 * x0 + 4 * x1 == 7"], "c0: .* bounds and steps"),
        (shares(1), ["sqrt(x0 - 2) < 1"], "c0: no design was found"),
        (shares(1), ["1 > 2"], "c0: no design meets"),
    ],
)
def test_constraints_that_clash_are_named(variables, comparisons, message):
    with pytest.raises(InvalidArgumentError, match=message):
        space_of(variables, *comparisons).require_allowed()


@pytest.mark.parametrize(
    ("variables", "comparisons"),
    [
        (shares(3), [total(3, "(x{} - 0.3)^2") + " <= 1e-8"]),
        (shares(3), ["x0 + x1 + x2 <= 0"]),
        (shares(3, high=10_000, type="int"), ["1013 * x0 + 997 * x1 + 7919 * x2 == 1234567"]),
        (shares(20), [total(20, "(x{} > 0)") + " <= 3", total(20) + " == 1", "x7 >= 0.1"]),
        (shares(2, low=1e-12, high=1e12, log=True), ["1e-9 <= x0 * x1 <= 1.001e-9", "x0 <= 1e-6 * x1"]),
    ],
)
def test_a_needle_of_a_region_is_found(variables, comparisons):
    space = space_of(variables, *comparisons)
    space.require_allowed()
    assert space.allowed(space.decode(np.random.default_rng(0).random((20, len(variables))))).all()

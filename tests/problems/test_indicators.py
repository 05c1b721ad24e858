"""The indicators against slow, literal versions of their definitions."""

import math
import statistics
from itertools import combinations

import numpy as np
import pytest

import r2service
from r2service import indicators, problems


@pytest.fixture(params=[1, 2, 3, 6])
def sets(request):
    """Two sets of points, on a coarse grid so that there are ties and repeats."""
    rng = np.random.default_rng(request.param)
    return rng.integers(8, size=(9, request.param)) / 4, rng.integers(8, size=(14, request.param)) / 4


def test_hypervolume_is_the_union_of_boxes(sets):
    points, _ = sets
    reference = 1.6 + 0.1 * np.arange(points.shape[1])
    expected = sum(
        (-1) ** (size + 1) * np.maximum(reference - np.max(boxes, axis=0), 0).prod()
        for size in range(1, len(points) + 1)
        for boxes in combinations(points, size)
    )
    assert indicators.hypervolume(points, reference) == pytest.approx(expected)


def test_hypervolume_of_nothing_inside_the_reference_is_zero():
    assert indicators.hypervolume(np.empty((0, 3)), 1) == 0
    assert indicators.hypervolume([[2, 0, 0]], 1) == 0


def test_estimated_hypervolume_is_close_in_any_units():
    units = np.array([1e6, 1e-6, 1, 30, 1e-2])
    points = problems.get("dtlz2", objectives=5).front(126) * units
    exact = indicators.hypervolume(points, 1.1 * units, exact=True)
    estimate = indicators.hypervolume(points, 1.1 * units, exact=False)
    assert estimate != exact
    assert estimate == pytest.approx(exact, rel=0.005)


def test_hypervolume_at_many_objectives_is_estimated_by_default():
    points = problems.get("dtlz2", objectives=30).front(465)
    assert 0.99 * 2.0**30 < indicators.hypervolume(points, 2) < 1.05 * 2.0**30


def test_r2_is_the_mean_best_tchebycheff_distance(sets):
    points, weights = sets
    expected = statistics.mean(min(max(w * abs(point + 0.5)) for point in points) for w in weights)
    assert indicators.r2(points, weights, ideal=-0.5) == pytest.approx(expected)


@pytest.mark.parametrize("p", [1, 2, 3.5])
def test_delta_p_is_the_larger_of_two_power_means(sets, p):
    def one_way(sources, targets):
        return statistics.mean(min(math.dist(a, b) for b in targets) ** p for a in sources) ** (1 / p)

    points, front = sets
    expected = max(one_way(points, front), one_way(front, points))
    assert indicators.delta_p(points, front, p) == pytest.approx(expected)


def test_igd_plus_counts_only_where_the_points_are_worse(sets):
    points, front = sets
    expected = statistics.mean(min(math.hypot(*np.maximum(a - z, 0)) for a in points) for z in front)
    assert indicators.igd_plus(points, front) == pytest.approx(expected)


def test_spacing_is_the_deviation_of_nearest_distances(sets):
    points, _ = sets
    nearest = [min(sum(abs(a - b)) for b in np.delete(points, i, axis=0)) for i, a in enumerate(points)]
    assert indicators.spacing(points) == pytest.approx(statistics.stdev(nearest))


@pytest.mark.parametrize(
    ("indicator", "arguments", "message"),
    [
        (indicators.hypervolume, ([[1, np.nan]], 2), "points: expected finite numbers, got nan"),
        (indicators.hypervolume, ([[1, 1]], [2, 2, 2]), "reference: expected one number or 2"),
        (indicators.hypervolume, ([1, 1], 2), "points: expected shape"),
        (indicators.igd_plus, ([[1, 1]], [[1, 1, 1]]), r"true_front: expected shape \(n, 2\)"),
        (indicators.igd_plus, (np.empty((0, 2)), [[1, 1]]), "points: expected 1 or more rows"),
        (indicators.delta_p, ([[1, 1]], [[1, 1]], 0), "p: expected a number of at least 1"),
        (indicators.r2, ([[1, 1]], [[1, -1]], 0), "weights: expected none below 0"),
        (indicators.spacing, ([[1, 1]],), "2 or more rows"),
        (indicators.spacing, ([["a", "b"]],), "expected numbers"),
    ],
)
def test_bad_input_is_refused_with_its_cause(indicator, arguments, message):
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        indicator(*arguments)

"""Measures of a front's quality. Points are (points, objectives), and every objective is minimised.

Negate a maximised objective first. All but hypervolume add up distances along different objectives, so they
mean something only if the objectives have a common scale.
"""

from collections.abc import Iterator

import moocore
import numpy as np
from numpy.typing import ArrayLike

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError

__all__ = ["delta_p", "hypervolume", "igd_plus", "r2", "spacing"]

_BLOCK_VALUES = 2**20  # bounds the memory of a points-by-weights table
_DIRECTIONS = 2**16
# By number of objectives, the most points whose exact hypervolume takes about a second or less.
_EXACT_POINTS = {5: 2000, 6: 500, 7: 250, 8: 120, 9: 60, 10: 40}
_EXACT_POINTS_BEYOND = 12


def _finite(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(f"{name}: expected numbers ({error})") from None
    if not np.isfinite(array).all():
        raise InvalidArgumentError(f"{name}: expected finite numbers, got {array[~np.isfinite(array)][0]}")
    return array


def _table(name: str, values: ArrayLike, *, columns: int | None = None, least: int = 1) -> Floats:
    table = _finite(name, values)
    if table.ndim != 2 or not table.shape[1] or columns not in (None, table.shape[1]):
        raise InvalidArgumentError(
            f"{name}: expected shape (n, {columns or 'objectives'}), got {table.shape}"
        )
    if len(table) < least:
        raise InvalidArgumentError(f"{name}: expected {least} or more rows, got {len(table)}")
    return table


def _point(name: str, values: ArrayLike, objectives: int) -> Floats:
    point = _finite(name, values)
    if point.shape not in ((), (objectives,)):
        raise InvalidArgumentError(f"{name}: expected one number or {objectives}, got shape {point.shape}")
    return np.full(objectives, point)


def _blocks(rows: Floats, values_a_row: int) -> Iterator[Floats]:
    size = max(1, _BLOCK_VALUES // values_a_row)
    return (rows[start : start + size] for start in range(0, len(rows), size))


def hypervolume(points: ArrayLike, reference: ArrayLike, *, exact: bool | None = None) -> float:
    """Return the volume that the points dominate, up to the reference point. Larger is better.

    The exact figure takes time exponential in the number of objectives. By default it is estimated where it
    would be slow, always from the same directions; `exact` forces either way.

    >>> hypervolume([[1, 2], [2, 1]], reference=3)
    3.0
    """
    table = _table("points", points, least=0)
    m = table.shape[1]
    corner = _point("reference", reference, m)
    table = table[(table < corner).all(axis=1)]
    if not len(table):
        return 0.0
    if m == 1:
        return float(corner[0] - table.min())
    if exact is None:
        exact = m <= 4 or len(table) <= _EXACT_POINTS.get(m, _EXACT_POINTS_BEYOND)
    if exact:
        return float(moocore.hypervolume(table, ref=corner))
    # The directions are spread evenly, so the estimate is good only in a box with equal sides.
    sides = corner - table.min(axis=0)
    share = moocore.hv_approx((table - corner) / sides, ref=np.zeros(m), nsamples=_DIRECTIONS)
    return float(share * sides.prod())


def r2(points: ArrayLike, weights: ArrayLike, ideal: ArrayLike) -> float:
    """Return the mean over the weights of the best weighted Tchebycheff distance. Smaller is better.

    >>> r2([[0, 1], [1, 0]], weights=[[1, 0], [0.5, 0.5]], ideal=0)
    0.25
    """
    table = _table("points", points)
    directions = _table("weights", weights, columns=table.shape[1])
    if (directions < 0).any():
        raise InvalidArgumentError(f"weights: expected none below 0, got {directions.min()}")
    gaps = np.abs(table - _point("ideal", ideal, table.shape[1]))
    best = [(block[:, None] * gaps).max(axis=2).min(axis=1) for block in _blocks(directions, gaps.size)]
    return float(np.concatenate(best).mean())


def delta_p(points: ArrayLike, true_front: ArrayLike, p: float = 2) -> float:
    """Return the averaged Hausdorff distance, max(GD_p, IGD_p) (Schütze et al., 2012). Smaller is better.

    >>> delta_p([[0, 1]], true_front=[[0, 1], [1, 1]], p=1)
    0.5
    """
    from scipy.spatial import KDTree

    table = _table("points", points)
    front = _table("true_front", true_front, columns=table.shape[1])
    power = _finite("p", p)
    if power.ndim or power < 1:
        raise InvalidArgumentError(f"p: expected a number of at least 1, got {p!r}")

    def power_mean(sources: Floats, targets: Floats) -> float:
        distances = np.asarray(KDTree(targets).query(sources)[0])
        largest = distances.max() or 1.0  # divided out so that a large p does not overflow
        return float(largest * np.mean((distances / largest) ** power) ** (1 / power))

    return max(power_mean(table, front), power_mean(front, table))


def igd_plus(points: ArrayLike, true_front: ArrayLike) -> float:
    """Return how far, on average, the true front is ahead (Ishibuchi et al., 2015). Smaller is better.

    >>> igd_plus([[0, 2]], true_front=[[1, 1]])
    1.0
    """
    table = _table("points", points)
    return float(moocore.igd_plus(table, ref=_table("true_front", true_front, columns=table.shape[1])))


def spacing(points: ArrayLike) -> float:
    """Return the deviation of the Manhattan distances to nearest neighbours (Schott, 1995). 0 is even.

    >>> spacing([[0, 2], [1, 1], [2, 0]])
    0.0
    """
    from scipy.spatial import KDTree

    table = _table("points", points, least=2)
    distances = np.asarray(KDTree(table).query(table, k=2, p=1)[0])
    return float(distances[:, 1].std(ddof=1))

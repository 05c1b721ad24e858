"""R2 ranking (MOMBI-II, Algorithm 2) and its utility functions.

A utility function takes normalised objectives (points, objectives), which are never negative, and weights
(weights, objectives). It returns (weights, points); lower is better.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.blas import one_thread

Utility = Callable[[Floats, Floats], Floats]

_BLOCK = 2**21  # utilities held at once, so that a population of thousands needs little memory
_PEELS = 24  # places found one by one before a full sort becomes the cheaper way


class _Halves(NamedTuple):
    """Weights as pairs of a left and a right half. A lattice has few distinct halves, and they are shared."""

    parts: tuple["Floats | _Halves", "Floats | _Halves"]
    rows: tuple[Ints, Ints]  # of each part, for each weight
    cut: int


def _split(weights: Floats) -> Floats | _Halves:
    cut = weights.shape[1] // 2
    if cut < 2:
        return weights
    (left, left_rows), (right, right_rows) = (
        np.unique(half, axis=0, return_inverse=True) for half in (weights[:, :cut], weights[:, cut:])
    )
    if len(left) + len(right) > len(weights):
        return weights
    return _Halves((_split(left), _split(right)), (left_rows.ravel(), right_rows.ravel()), cut)


@lru_cache(maxsize=64)
def _split_once(weights: bytes, objectives: int) -> Floats | _Halves:
    return _split(np.frombuffer(weights).reshape(-1, objectives))


def _largest(combine: np.ufunc, columns: Floats, weights: Floats | _Halves) -> Floats:
    if isinstance(weights, _Halves):
        (left, right), (left_rows, right_rows), cut = weights
        both: Floats = _largest(combine, columns[:cut], left).take(left_rows, axis=0)
        np.maximum(both, _largest(combine, columns[cut:], right).take(right_rows, axis=0), out=both)
        return both
    u: Floats = combine(columns[0], weights[:, :1])
    term = np.empty_like(u)
    for i in range(1, len(columns)):
        np.maximum(u, combine(columns[i], weights[:, i : i + 1], out=term), out=u)
    return u


def _largest_term(combine: np.ufunc, f: Floats, weights: Floats) -> Floats:
    """Return the largest over i of combine(f[p, i], weights[w, i]), as (weights, points)."""
    return _largest(combine, np.ascontiguousarray(f.T), _split_once(weights.tobytes(), weights.shape[1]))


def asf(f: Floats, weights: Floats) -> Floats:
    """The achievement scalarizing function, equation 8."""
    return _largest_term(np.divide, f, weights)


def tchebycheff(f: Floats, weights: Floats) -> Floats:
    """The weighted Tchebycheff metric, equation 4."""
    return _largest_term(np.multiply, f, weights)


def pbi(f: Floats, weights: Floats, theta: float) -> Floats:
    """Penalty-based boundary intersection, equations 5 to 7."""
    with one_thread:
        d1 = (weights / np.linalg.norm(weights, axis=1, keepdims=True)) @ f.T
    d2 = np.sqrt(np.maximum((f**2).sum(axis=1) - d1**2, 0))
    return np.asarray(d1 + theta * d2)


def r2_rank(
    f: Floats, norm: Floats, weights: Floats, utility: Utility = asf, needed: int | None = None
) -> tuple[Ints, Floats]:
    """Return each point's rank, from 1, and the lowest utility with which it reached that rank.

    A point's rank is its best place in the weights' orders, by utility and then by `norm`. Only the first
    few places decide who survives, so the search stops at the first rank that `needed` points have reached.
    All up to that rank is exact; the other points get some worse rank.
    """
    points = len(f)
    needed = points if needed is None else min(needed, points)
    by_norm = np.argsort(norm, kind="stable")  # from here on, the first of equals wins
    f = f[by_norm]
    rank = np.full(points, points + 1, dtype=np.int64)
    best = np.full(points, np.inf)
    blocks = min(len(weights), 1 + len(weights) * points // _BLOCK)
    for block in range(blocks):
        _take_places(utility(f, weights[block::blocks]), rank, best, needed)
    original = np.argsort(by_norm)
    return rank[original], best[original]


def _take_places(u: Floats, rank: Ints, best: Floats, needed: int) -> None:
    """Improve `rank` and `best` with the places that the rows of `u` give. Destroys `u`."""
    rows = np.arange(len(u))
    for place in range(1, min(u.shape[1], _PEELS) + 1):
        holders = u.argmin(axis=1)
        values = u[rows, holders]
        u[rows, holders] = np.inf
        improved = holders[rank[holders] > place]
        rank[improved] = place
        best[improved] = np.inf
        here = rank[holders] == place
        np.minimum.at(best, holders[here], values[here])
        if np.count_nonzero(rank <= place) >= needed:
            return
    _take_later_places(u, rank, best, needed)


def _take_later_places(u: Floats, rank: Ints, best: Floats, needed: int) -> None:
    """Go on after the first `_PEELS` places, whose holders are infinite in `u`."""
    last = min(np.partition(rank, needed - 1)[needed - 1], u.shape[1])  # no later place can matter
    holders = np.argsort(u, axis=1)[:, : last - _PEELS + 1]
    values = np.take_along_axis(u, holders, axis=1)
    # A stable sort is several times slower, so only rows with ties get one.
    tied = ((values[:, 1:] == values[:, :-1]) & (values[:, 1:] < np.inf)).any(axis=1)
    holders[tied] = np.argsort(u[tied], axis=1, kind="stable")[:, : holders.shape[1]]
    holders, values = holders[:, :-1], values[:, :-1]
    places = np.broadcast_to(np.arange(_PEELS + 1, last + 1), holders.shape)
    better = places <= rank[holders]
    holders, values, places, before = holders[better], values[better], places[better], rank.copy()
    np.minimum.at(rank, holders, places)
    best[rank < before] = np.inf
    here = rank[holders] == places
    np.minimum.at(best, holders[here], values[here])

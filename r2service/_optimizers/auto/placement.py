"""Where candidates may lie: in the allowed region, and apart from earlier ones."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.archive import first_rows
from r2service._optimizers.base import Domain
from r2service._optimizers.feasibility import squared_distances
from r2service._optimizers.variation import latin_hypercube

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_TREE_AXES = 32  # a k-d tree with more axes is slow
_MOST_SPREAD = 100  # a larger random sample is even enough without picking


def _folded(u: Floats) -> Floats:
    """Sum groups of variables, so that a k-d tree can search them. One variable's move keeps its size."""
    if u.shape[1] <= _TREE_AXES:
        return u
    axes = np.arange(u.shape[1])
    weights = 1 - (axes * np.sqrt(2) % 1) / 4  # uneven, so that two moves do not cancel
    return np.add.reduceat(u * weights, np.arange(_TREE_AXES) * len(axes) // _TREE_AXES, axis=1)


def snapped(u: Floats, domain: Domain) -> Floats:
    """Return the nearest points that can be evaluated. They may still break a constraint."""
    if domain.allowed is not None:  # the lattice would take points off the region's edges
        return domain.snap(u)
    return domain.snap(np.where(domain.levels > 0, u, np.rint(u / tuning.LATTICE) * tuning.LATTICE))


def space_filling(n: int, domain: Domain, rng: np.random.Generator, centred: bool = False) -> Floats:
    """Return a Latin hypercube or, under constraints, allowed points that lie far apart."""
    if domain.sample is None or not n:
        u = latin_hypercube(n, domain, rng)
        if centred:  # each axis's middle value changes places with the first, which keeps the strata
            middle, axes = np.abs(u - 0.5).argmin(axis=0), np.flatnonzero(~domain.categorical)
            u[middle[axes], axes] = u[0, axes]
            u[0, axes] = 0.5
        return snapped(u, domain)
    if n > _MOST_SPREAD:
        return domain.sample(n, rng)
    pool = domain.sample(4 * n, rng)
    rows = [int(((pool - pool.mean(axis=0)) ** 2).sum(axis=1).argmin()) if centred else 0]
    gaps = np.full(len(pool), np.inf)
    while len(rows) < n:
        gaps = np.minimum(gaps, squared_distances(pool, pool[rows[-1:]], domain)[:, 0])
        rows.append(int(gaps.argmax()))
    return pool[rows]


class Novelty:
    """Says which points are worth an evaluation, given `earlier` points, and the `keys` of older ones.

    Up to `close_allowed` candidates may nearly repeat an earlier one. Under noise a repeat is as good as new.
    """

    def __init__(self, domain: Domain, earlier: Floats, keys: Ints, close_allowed: int) -> None:
        self._domain, self.earlier, self.close_allowed = domain, earlier, close_allowed
        self._keys = np.sort(np.append(keys, np.iinfo(np.int64).max))  # a search never runs off the end

    @cached_property
    def _tree(self) -> KDTree:
        from scipy.spatial import KDTree

        return KDTree(_folded(self.earlier), balanced_tree=False, compact_nodes=False)

    def within(self, u: Floats, distance: float) -> Bools:
        """Say which points are this near to an earlier one in every variable."""
        return np.asarray(self._tree.query(_folded(u), p=np.inf, distance_upper_bound=distance)[0] < np.inf)

    def rows(self, u: Floats) -> Ints:
        """Return the rows of snapped points that are allowed, new and distinct."""
        keys = point_keys(u)
        rows = first_rows(keys)
        if not self._domain.noisy:
            rows = rows[self._keys[np.searchsorted(self._keys, keys[rows])] != keys[rows]]
            rows = rows[
                ~self.within(u[rows], tuning.LATTICE * 0.6 if self.close_allowed > 0 else tuning.CLOSE)
            ]
        return rows if self._domain.allowed is None or not len(rows) else rows[self._domain.allowed(u[rows])]

    def accept(self, u: Floats, most: int) -> Ints:
        """Return up to `most` rows, in order, that keep within the allowance, and count them as earlier."""
        from scipy.spatial import KDTree

        rows = np.arange(len(u))[:most]
        if len(u) and not self._domain.noisy:
            tree = KDTree(_folded(u))
            close = self.within(u, tuning.CLOSE)
            close[tree.query_pairs(tuning.CLOSE, p=np.inf, output_type="ndarray")[:, 1]] = True
            kept = ~close | (np.cumsum(close) <= self.close_allowed)
            kept[tree.query_pairs(tuning.LATTICE * 0.6, p=np.inf, output_type="ndarray")[:, 1]] = False
            rows = np.flatnonzero(kept)[:most]
            self.close_allowed -= int(close[rows].sum())
        if len(rows):
            self.earlier = np.vstack([self.earlier, u[rows]])
            self.__dict__.pop("_tree", None)
        return rows

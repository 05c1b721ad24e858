"""Total Sobol indices over the allowed designs, by Jansen's estimator (Saltelli et al., 2010).

A variable's total effect is the variance that is left when all others are known. Where constraints tie
variables together, it moves only as far as they let it (Kucherenko, Tarantola and Annoni, 2012).
"""

from collections.abc import Callable

import numpy as np

from r2service._arrays import Floats
from r2service._insight.evidence import Evidence
from r2service._space.cube import Cube

_TRIES = 12  # values drawn for a variable, of which the first that is allowed counts
_PINNED = 0.05  # if a variable can move alone in less than this share of designs, others move with it


def _stratified(rng: np.random.Generator, count: int, axes: int) -> Floats:
    """Return a Latin hypercube."""
    return rng.permuted((np.arange(count)[:, None] + rng.random((count, axes))) / count, axis=0)


class Sensitivity:
    """Designs spread over the allowed space, each with a partner for each variable."""

    def __init__(self, evidence: Evidence, count: int) -> None:
        space, cube = evidence.space, Cube(evidence.spec.variables)
        self._space, self._variables, self._free = space, list(evidence.spec.variables.values()), cube.axes
        self._rng = rng = np.random.default_rng(0)
        anywhere = _stratified(rng, count, len(cube.axes))
        x = space.decode(space.sample(count, rng) if space.constrained else anywhere)
        allowed = space.allowed(x)
        self.x: Floats = x[allowed]
        # An inactive variable needs a value of its own for when a partner makes it active.
        self._unheld = np.where(evidence.relations.active(self.x), self.x, cube.decode(anywhere[allowed]))

    def _partners(self, column: int) -> Floats:
        """A value that is not allowed narrows the range for the next try, as in slice sampling."""
        space, partners, axis = self._space, self.x.copy(), Cube({"": self._variables[column]})
        own, waiting = axis.encode(self._unheld[:, [column]]), np.arange(len(partners))
        low, high = np.zeros_like(own), np.ones_like(own)
        for _ in range(_TRIES):
            u = low[waiting] + (high - low)[waiting] * _stratified(self._rng, len(waiting), 1)
            trial = self._unheld[waiting]
            trial[:, [column]] = axis.decode(u)
            trial = space.held(trial)
            allowed = space.allowed(trial)
            partners[waiting[allowed]] = trial[allowed]
            if not axis.categorical[0]:
                low[waiting] = np.where(u < own[waiting], u, low[waiting])
                high[waiting] = np.where(u > own[waiting], u, high[waiting])
            if not len(waiting := waiting[~allowed]):
                break
        if space.constrained and np.mean(partners[:, column] != self.x[:, column]) < _PINNED:
            trial = self._unheld.copy()  # as in a mixture, whose fractions sum to 1
            trial[:, column] = np.roll(self.x[:, column], len(trial) // 2)
            trial = space.decode(space.encode(trial))
            partners = np.where(space.allowed(trial)[:, None], trial, partners)
        return partners

    def total_effects(self, function: Callable[[Floats], Floats], lengths: list[int]) -> Floats:
        """Return (outputs, variables): shares that sum to 1, or NaN for an output that never varies.

        An output has so many columns as `lengths` says. Their variances are added (Gamboa et al., 2013).
        """
        base = function(self.x)
        size = np.abs(np.where(np.isfinite(base), base, 0)).max(axis=0, initial=1e-300)
        starts = np.cumsum([0, *lengths[:-1]])
        size = np.maximum.reduceat(size, starts).repeat(lengths)
        effects = np.zeros((base.shape[1], self.x.shape[1]))
        with np.errstate(all="ignore"):
            for column in self._free:
                squares = (function(self._partners(column)) / size - base / size) ** 2
                counted = np.isfinite(squares)
                effects[:, column] = squares.sum(axis=0, where=counted) / np.maximum(counted.sum(axis=0), 1)
            effects = np.add.reduceat(effects, starts)
            total = effects.sum(axis=1, keepdims=True)
            return np.asarray(np.where(total > 1e-26, effects / total, np.nan))

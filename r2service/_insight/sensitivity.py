"""Total Sobol indices over the allowed designs, by Jansen's estimator (Saltelli et al., 2010).

A variable's total effect is the variance that is left when all others are known. Where constraints tie
variables together, it moves only as far as they let it (Kucherenko, Tarantola and Annoni, 2012).
"""

from collections.abc import Callable

import numpy as np

from r2service._arrays import Floats
from r2service._insight.evidence import Evidence
from r2service._spec.cube import Cube

_TRIES = 12  # values drawn for a variable, of which the first that is allowed counts
_PINNED = 0.05  # share of the designs in which a variable can move alone, below which the others give way


class Sensitivity:
    """Designs spread over the allowed space, each with a partner for each variable."""

    def __init__(self, evidence: Evidence, count: int) -> None:
        space, cube = evidence.space, Cube(evidence.spec.variables)
        self._space, self._free, rng = space, cube.axes, np.random.default_rng(0)
        strata = np.tile((np.arange(count)[:, None] + 0.5) / count, (2, 1, len(cube.axes)))
        first, second = rng.permuted(strata, axis=1)  # two Latin hypercubes
        self._others = cube.decode(second)
        x = space.decode(space.sample(count, rng) if space.constrained else first)
        allowed = space.allowed(x)
        self.x: Floats = x[allowed]
        self._others = self._others[allowed]
        # An inactive variable needs a value of its own for when a partner makes it active.
        self._unheld = np.where(evidence.active(self.x), self.x, cube.decode(first)[allowed])

    def _partners(self, column: int) -> Floats:
        space, partners = self._space, self.x.copy()
        waiting = np.arange(len(partners))
        for attempt in range(_TRIES):
            trial = self._unheld[waiting]
            trial[:, column] = self._others[(waiting + attempt) % len(partners), column]
            trial = space.held(trial)
            allowed = space.allowed(trial)
            partners[waiting[allowed]] = trial[allowed]
            waiting = waiting[~allowed]
            if not len(waiting):
                break
        if space.constrained and np.mean(partners[:, column] != self.x[:, column]) < _PINNED:
            trial = self._unheld.copy()  # as in a mixture, whose fractions sum to 1
            trial[:, column] = np.roll(self.x[:, column], len(trial) // 2)
            trial = space.decode(space.encode(trial))
            partners = np.where(space.allowed(trial)[:, None], trial, partners)
        return partners

    def total_effects(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return (outputs, variables): shares that sum to 1, or NaN for an output that never varies."""
        base = function(self.x)
        size = np.abs(np.where(np.isfinite(base), base, 0)).max(axis=0, initial=1e-300)
        effects = np.zeros((base.shape[1], self.x.shape[1]))
        with np.errstate(all="ignore"):
            for column in self._free:
                squares = (function(self._partners(column)) / size - base / size) ** 2
                counted = np.isfinite(squares)
                effects[:, column] = squares.sum(axis=0, where=counted) / np.maximum(counted.sum(axis=0), 1)
            total = effects.sum(axis=1, keepdims=True)
            return np.asarray(np.where(total > 1e-26, effects / total, np.nan))

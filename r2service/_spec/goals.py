"""The mapping from the simulator's outputs to what optimizers see: f to minimise, and g <= 0."""

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._spec.model import SessionSpec

_LARGEST = 1e150  # squares of larger values would overflow inside the optimizers


class Goals:
    def __init__(self, spec: SessionSpec) -> None:
        self.signs: Floats = np.array(
            [1.0 if way == "minimize" else -1.0 for way in spec.objectives.values()]
        )
        limits = [
            (column, sign, limit)
            for column, constraint in enumerate(spec.constraints.values())
            for sign, limit in ((-1.0, constraint.min), (1.0, constraint.max))
            if limit is not None
        ]
        self.limits = len(limits)  # columns of g: a constraint with both min and max has two
        self._columns = np.array([column for column, _, _ in limits], dtype=np.int64)
        self._sides = np.array([sign for _, sign, _ in limits])
        self._values = np.array([limit for _, _, limit in limits])

    def f(self, objectives: Floats) -> Floats:
        return (objectives * self.signs).clip(-_LARGEST, _LARGEST)

    def g(self, constraints: Floats) -> Floats:
        if not self.limits:
            return np.empty((len(constraints), 0))
        with np.errstate(over="ignore"):
            excess = (constraints.take(self._columns, axis=1) - self._values) * self._sides
        return np.asarray(excess.clip(-_LARGEST, _LARGEST))

    def feasible(self, objectives: Floats, constraints: Floats) -> Bools:
        """Say which results did not fail and meet every constraint."""
        finite = np.isfinite(objectives).all(axis=1) & np.isfinite(constraints).all(axis=1)
        return np.asarray(finite & (self.g(constraints) <= 0).all(axis=1))

    def excess(self, constraints: Floats) -> Floats:
        """Return how far each output lies beyond its limits; 0 if it is within them."""
        excess = np.zeros(constraints.shape)
        np.add.at(excess.T, self._columns, np.maximum(self.g(constraints), 0).T)
        return excess

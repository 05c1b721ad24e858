"""The reference points z_min and z_max, which normalise the objectives for R2 ranking."""

from abc import ABC, abstractmethod

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.base import State
from r2service._penalties import penalties

_FAR = 1e100  # normalised values stop here, so that their squares and quotients stay finite


def _scaled(f: Floats, z_min: Floats, z_max: Floats) -> Floats:
    """Equation 9. A zero range divides by 1."""
    span = np.where(z_max == z_min, 1.0, z_max - z_min)
    with np.errstate(over="ignore"):
        return np.minimum(np.abs((f - z_min) / span), _FAR)


class ReferencePoints(ABC):
    """Both points are empty until `update` is first called."""

    def __init__(self) -> None:
        self.z_min: Floats = np.empty(0)
        self.z_max: Floats = np.empty(0)

    @abstractmethod
    def update(self, pool: Floats, watched: Floats) -> None:
        """Follow one generation: `pool` is all that will be ranked, and `watched` gives the nadir."""

    @abstractmethod
    def norm(self, f: Floats) -> Floats:
        """Return the L2 norms that break ties."""

    def normalise(self, f: Floats) -> Floats:
        return _scaled(f, self.z_min, self.z_max)

    def dump(self) -> State:
        return {"z_min": self.z_min, "z_max": self.z_max}

    def load(self, state: State) -> None:
        self.z_min, self.z_max = np.asarray(state["z_min"]), np.asarray(state["z_max"])


class FromRecord(ReferencePoints):
    """MOMBI-II, Algorithm 1. It assumes objectives of similar size, near 1."""

    def __init__(self, size: int, alpha: float, epsilon: float) -> None:
        super().__init__()
        self._size, self._alpha, self._epsilon = size, alpha, epsilon
        self._record: Floats = np.empty(0)
        self._marks = np.empty(0, dtype=np.int64)  # generations that each mark has left

    def update(self, pool: Floats, watched: Floats) -> None:
        nadir = watched.max(axis=0)
        if not len(self.z_min):
            self.z_min, self.z_max = pool.min(axis=0), nadir
            self._record = np.empty((0, len(nadir)))
            self._marks = np.zeros(len(nadir), dtype=np.int64)
            return
        self.z_min = z_min = np.minimum(self.z_min, pool.min(axis=0))
        self._record = record = np.vstack([self._record, nadir])[-self._size :]
        self._marks = marks = np.maximum(self._marks - 1, 0)
        if len(record) < self._size:
            return
        if record.var(axis=0).max() > self._alpha:
            self.z_max = np.full(len(nadir), nadir.max())
            return
        self.z_max = z_max = self.z_max.copy()
        steady = (record == nadir).all(axis=0)  # the computed variance of equal floats is not always 0
        for i in range(len(nadir)):
            if abs(z_max[i] - z_min[i]) < self._epsilon:
                z_max[i] = z_max.max()
            elif nadir[i] > z_max[i]:
                z_max[i] = 2 * nadir[i] - z_max[i]
            elif steady[i] and not marks[i]:
                z_max[i] = (z_max[i] + nadir[i]) / 2
            else:
                continue
            marks[i] = self._size

    def norm(self, f: Floats) -> Floats:
        # The paper's objectives are never negative. Ours can be, and a better value must not be longer.
        return np.asarray(np.linalg.norm(f - np.minimum(self.z_min, 0), axis=1))

    def dump(self) -> State:
        return super().dump() | {"record": self._record, "marks": self._marks}

    def load(self, state: State) -> None:
        super().load(state)
        self._record, self._marks = np.asarray(state["record"]), np.asarray(state["marks"])


class Adaptive(ReferencePoints):
    """Free of units: z_max is the nadir of the pool's front, without outliers."""

    _TRADE_OFF = 0.01  # a gain under this share of the loss in the other objectives is no trade-off

    def update(self, pool: Floats, watched: Floats) -> None:
        import moocore

        lowest = pool.min(axis=0)
        self.z_min = np.minimum(self.z_min, lowest) if len(self.z_min) else lowest
        ceiling = np.where(penalties(pool, any_gap=True), lowest, pool).max(axis=0)
        scaled = _scaled(pool, self.z_min, ceiling)
        front = pool[moocore.is_nondominated(scaled + self._TRADE_OFF * scaled.mean(axis=1, keepdims=True))]
        nadir = np.minimum(front.max(axis=0), ceiling)
        # A front that has shrunk to nothing in one objective says nothing about that objective's scale.
        self.z_max = np.where(nadir - self.z_min > 1e-6 * (ceiling - self.z_min), nadir, ceiling)

    def norm(self, f: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self.normalise(f), axis=1))

"""Shares each step among the surrogate and the generators, by what their candidates have gained lately."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto.breeding import GENERATORS
from r2service._optimizers.base import State

SURROGATE = len(GENERATORS)
"""Sources are numbered as the generators are, and the surrogate comes last."""

_REMEMBERED = 2048
_MEMORY = 0.85  # of the record, after each step
_FLOORS = np.array([0.15, 0.05, 0.05, 0.55, 0.1, 0.1])  # how the generators divide their guaranteed share


@dataclass(frozen=True)
class Credit:
    keys: Ints  # fingerprints of the latest points proposed
    sources: Ints  # what proposed each
    gained: Floats  # by source, fading
    tried: Floats

    @classmethod
    def empty(cls) -> Credit:
        nothing = np.empty(0, dtype=np.int64)
        return cls(nothing, nothing, np.eye(SURROGATE + 1)[SURROGATE], np.ones(SURROGATE + 1))

    @classmethod
    def load(cls, state: State) -> Credit:
        return cls(*(np.asarray(state[f"credit.{name}"]) for name in cls.__dataclass_fields__))

    def dump(self) -> State:
        return {f"credit.{name}": value for name, value in vars(self).items()}

    def proposed(self, keys: Ints, sources: Ints) -> Credit:
        return replace(
            self,
            keys=np.concatenate([self.keys, keys])[-_REMEMBERED:],
            sources=np.concatenate([self.sources, sources])[-_REMEMBERED:],
        )

    def rewarded(self, keys: Ints, gains: Floats) -> Credit:
        _, told, rows = np.intersect1d(keys, self.keys[::-1], return_indices=True)
        sources, gains = self.sources[::-1][rows], gains[told]
        if gains.any():
            gains = gains / gains.mean()
        return replace(
            self,
            gained=_MEMORY * self.gained + np.bincount(sources, gains, SURROGATE + 1),
            tried=_MEMORY * self.tried + np.bincount(sources, minlength=SURROGATE + 1),
        )

    def shares(self, told: int) -> Floats:
        """Each source keeps a floor. The generators' rises with time: they escape local fronts."""
        free = np.interp(told, [100, 1000, 3000], [0.03, 0.12, 0.6])
        modelled = np.interp(told, [100, 400, 2000], [0.7, 0.3, 0.03])
        rates = ((self.gained + 1e-9) / (self.tried + 3)) ** 2
        # The surrogate's share has a ceiling too: a caller with thousands of results is a quick one.
        ceiling = np.interp(told, [1000, 3000, 10_000], [1, 0.3, 0.15])
        modelled = min(modelled + (1 - free - modelled) * rates[SURROGATE] / rates.sum(), ceiling)
        earned = max(1 - free - modelled, 0) * rates[:SURROGATE] / rates[:SURROGATE].sum()
        return np.append(free * _FLOORS + earned, modelled)

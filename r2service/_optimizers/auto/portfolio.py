"""Shares each step among the model and the generators, by what their candidates have gained lately."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.generators import GENERATORS
from r2service._optimizers.base import State

MODEL = len(GENERATORS)
"""Sources are numbered as the generators are, and the model comes last."""


@dataclass(frozen=True)
class Portfolio:
    keys: Ints  # of the latest points proposed
    sources: Ints  # what proposed each
    gained: Floats  # by source, fading
    tried: Floats

    @classmethod
    def empty(cls) -> Portfolio:
        nothing = np.empty(0, dtype=np.int64)
        return cls(nothing, nothing, np.eye(MODEL + 1)[MODEL], np.ones(MODEL + 1))

    @classmethod
    def load(cls, state: State) -> Portfolio:
        return cls(*(np.asarray(state[f"credit.{name}"]) for name in cls.__dataclass_fields__))

    def dump(self) -> State:
        return {f"credit.{name}": value for name, value in vars(self).items()}

    def proposed(self, keys: Ints, sources: Ints) -> Portfolio:
        return replace(
            self,
            keys=np.concatenate([self.keys, keys])[-tuning.CREDITED :],
            sources=np.concatenate([self.sources, sources])[-tuning.CREDITED :],
        )

    def rewarded(self, keys: Ints, gains: Floats) -> Portfolio:
        _, told, rows = np.intersect1d(keys, self.keys[::-1], return_indices=True)
        sources, gains = self.sources[::-1][rows], gains[told]
        if gains.any():
            gains = gains / gains.mean()
        return replace(
            self,
            gained=tuning.CREDIT_DECAY * self.gained + np.bincount(sources, gains, MODEL + 1),
            tried=tuning.CREDIT_DECAY * self.tried + np.bincount(sources, minlength=MODEL + 1),
        )

    def shares(self, results: int, economical: bool) -> Floats:
        """Each source keeps a floor, and the rest goes by the square of its rate of gain."""
        free = np.interp(results, *tuning.GENERATORS_FLOOR)
        modelled = np.interp(results, *tuning.MODEL_FLOOR)
        rates = ((self.gained + 1e-9) / (self.tried + 3)) ** 2
        modelled += (1 - free - modelled) * rates[MODEL] / rates.sum()
        if economical:
            modelled = min(modelled, np.interp(results, *tuning.MODEL_CEILING))
        earned = max(1 - free - modelled, 0) * rates[:MODEL] / rates[:MODEL].sum()
        floors = np.array([tuning.GENERATOR_SHARES[generator.__name__] for generator in GENERATORS])
        return np.append(free * floors + earned, modelled)

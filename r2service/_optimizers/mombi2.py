"""MOMBI-II (Hernández Gómez and Coello Coello, GECCO 2015). docs/algorithms.md gives our readings."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from r2service._arrays import Floats, Ints
from r2service._optimizers.generational import Generational, GenerationalOptions
from r2service._optimizers.variation import mutate, sbx


class Mombi2Options(GenerationalOptions):
    crossover_rate: float = Field(1.0, ge=0, le=1)
    crossover_index: float = Field(30.0, ge=0, le=1e6)
    mutation_rate: float | None = Field(None, ge=0, le=1)  # by default 1 / variables
    mutation_index: float = Field(20.0, ge=0, le=1e6)


class Mombi2(Generational):
    options_type = Mombi2Options
    paper_divisions: ClassVar = {3: 12, 5: 5, 10: 3}
    zero_weight = 1e-2
    population_multiple = 2
    _options: Mombi2Options

    def _breed(self, n: int, rng: np.random.Generator) -> Floats:
        options, count = self._options, len(self.parents)
        mates = rng.integers(count, size=(2, (n + 1) // 2))
        feasible = np.count_nonzero(self.parents.feasible)
        if feasible < count:
            # Parents are drawn uniformly, but an infeasible one must win a tournament by violation.
            rivals = rng.integers(count, size=mates.shape)
            mates = np.where(mates < feasible, mates, np.minimum(mates, rivals))
        a, b = self.parents.x[mates]
        children = np.concatenate(
            sbx(a, b, self.domain, rng, options.crossover_index, options.crossover_rate)
        )
        return mutate(children[:n], self.domain, rng, options.mutation_index, options.mutation_rate)

    def _watched(self, parents: Floats, offspring: Floats) -> Floats:
        return parents

    def _survival_order(self, rank: Ints, utility: Floats, norm: Floats) -> Ints:
        return np.lexsort((norm, rank))

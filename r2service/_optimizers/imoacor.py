"""iMOACOR (Falcón-Cardona and Coello Coello). docs/algorithms.md gives our readings."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from r2service._arrays import Floats, Ints
from r2service._optimizers.generational import Generational, GenerationalOptions
from r2service._optimizers.variation import acor


class ImoacorOptions(GenerationalOptions):
    diversification: float = Field(0.1, ge=1e-6, le=1e6)  # q
    convergence_speed: float = Field(0.5, gt=0, le=1e6)  # xi: the larger, the slower


class Imoacor(Generational):
    options_type = ImoacorOptions
    paper_divisions: ClassVar = {2: 119, 3: 14, 4: 7, 5: 5, 6: 4, 7: 3, 8: 3, 9: 3, 10: 3}
    zero_weight = 1e-4
    _options: ImoacorOptions

    def _breed(self, n: int, rng: np.random.Generator) -> Floats:
        k = len(self.parents)
        rank = np.arange(1, k + 1)  # infeasible members keep their places, which are by violation
        if feasible := np.count_nonzero(self.parents.feasible):
            rank[:feasible] = self.rank(self.parents.f[:feasible])[0]
        with np.errstate(under="ignore"):
            omega = np.exp(-(((rank - 1) / (self._options.diversification * k)) ** 2) / 2)  # equation 4
        guides = rng.choice(k, size=n, p=omega / omega.sum())
        return acor(self.parents.x, guides, self.domain, rng, self._options.convergence_speed)

    def _watched(self, parents: Floats, offspring: Floats) -> Floats:
        return offspring

    def _survival_order(self, rank: Ints, utility: Floats, norm: Floats) -> Ints:
        return np.lexsort((norm, utility, rank))

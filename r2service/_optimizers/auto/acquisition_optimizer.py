"""Maximises the acquisition function: rounds of evolution by the generators, helped by Newton steps."""

from __future__ import annotations

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.acquisition import Acquisition, Trials
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.curve_fit import fitted
from r2service._optimizers.auto.generators import crossover, difference, drawn, jump, scatter
from r2service._optimizers.auto.newton import descend
from r2service._optimizers.auto.placement import Novelty, snapped
from r2service._optimizers.feasibility import squared_distances

_GENERATORS = (crossover, difference, jump, scatter)  # Newton steps make the fine moves


class AcquisitionOptimizer:
    def __init__(
        self,
        acquisition: Acquisition,
        archive: Archive,
        novelty: Novelty,
        pending: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._acquisition, self._archive, self._novelty = acquisition, archive, novelty
        self._domain, self._pending, self._rng = archive.domain, pending, rng

    def run(self, n: int, parents: Floats) -> Floats:
        """Return up to `n` new points, best first."""
        survivors: Trials | None = None
        rounds = self._acquisition.model.effort.rounds
        for turn in range(rounds):
            size = max(tuning.CHILDREN, 2 * n) // len(_GENERATORS)
            x = self._children(parents if survivors is None else survivors.x, turn, size)
            x = x[self._novelty.rows(x)]
            if len(x):
                trials = self._acquisition.evaluate(x)
                trials = trials if survivors is None else survivors.join(trials)
                rows = self._selected(trials, n if turn == rounds - 1 else n + tuning.SPARE_PARENTS)
                survivors = trials.take(rows) if len(rows) else survivors
        return parents[:0] if survivors is None else survivors.x[:n]

    def _children(self, parents: Floats, turn: int, size: int) -> Floats:
        domain, rng = self._domain, self._rng
        elite = self._archive.elite.x[: max(len(parents), tuning.ELITE)]
        mates = np.vstack([parents, elite]) if turn else parents
        children = [
            breed(drawn(parents, size if turn else 2 * size, rng), mates, domain, rng)
            for breed in _GENERATORS
        ]
        if not turn and not self._acquisition.model.effort.economical:
            anywhere = rng.random((tuning.GLOBAL_TRIALS, domain.variables))
            children.append(scatter(anywhere, anywhere, domain, rng))
        if turn % 2 == 0 and not domain.categorical.all():
            starts = drawn(parents, min(size, max(tuning.NEWTON_VALUES // domain.variables, 4)), rng)
            children.append(descend(starts, domain, self._acquisition, rng))
        if not turn and domain.fits_curves and domain.variables <= tuning.FIT_VARIABLES:
            children.append(fitted(elite[: tuning.FIT_STARTS], self._acquisition.model))
        return snapped(np.vstack(children), domain)

    def _selected(self, trials: Trials, n: int) -> Ints:
        """Take up to `n` rows by rank, but none that is much closer to another candidate than to any result.

        Such a point would teach nothing more. Along a front, gains alone keep candidates apart.
        """
        order, gaining = self._acquisition.ranked(trials, n)
        front = self._acquisition.front
        settled = gaining if front is not None and len(front) > 1 else 0
        if settled == n:
            return order
        x, domain = trials.x[order], self._domain
        room = tuning.BATCH_SPACING**2 * squared_distances(x, self._archive.known.x, domain).min(axis=1)
        crowded = (squared_distances(self._pending, x, domain) < room).any(axis=0)
        too_close = squared_distances(x, x, domain) <= room
        taken: list[int] = []
        for i in range(len(x)):
            if i < settled or not crowded[i]:
                taken.append(i)
                crowded |= too_close[i]
                if len(taken) == n:
                    break
        return order[taken]

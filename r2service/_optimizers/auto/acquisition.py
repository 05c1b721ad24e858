"""The acquisition function: expected hypervolume improvement times the probability of feasibility.

It is estimated from stratified draws of the posterior, each on its own share of the rays. A batch is chosen
greedily, each candidate for what it adds to those before it (Daulton, Balandat and Bakshy, 2020).
"""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.archive import first_rows
from r2service._optimizers.auto.normalised_front import NormalisedFront, closeness, improvements
from r2service._optimizers.auto.surrogate import Surrogate
from r2service._optimizers.rays import Rays, Utilities


class Trials(NamedTuple):
    """Points with what the model expects of them."""

    x: Floats
    utilities: Utilities  # (points, rays); no rays while nothing is feasible
    log_feasible: Floats

    def take(self, rows: Ints) -> Trials:
        return Trials(self.x[rows], self.utilities[rows], self.log_feasible[rows])

    def join(self, other: Trials) -> Trials:
        x, utilities = np.vstack([self.x, other.x]), np.vstack([self.utilities, other.utilities])
        return Trials(x, utilities, np.hstack([self.log_feasible, other.log_feasible]))


class Acquisition:
    """Pending points count as if they had come back as predicted. Without a front, only feasibility does."""

    def __init__(
        self, model: Surrogate, front: NormalisedFront | None, pending: Floats, rng: np.random.Generator
    ) -> None:
        self.model, self.front = model, front
        draws = model.effort.draws
        z, (middle, tails) = ndtri((np.arange(draws) + 0.5) / draws), tuning.DRAW_SHAPE
        self.normals = rng.permuted(
            np.tile((z * (middle + tails * z**2))[:, None], len(model.models)), axis=0
        )
        if front is not None:
            objectives = len(front.ideal)
            self._rays = Rays(tuning.RAYS if objectives > 1 else draws, objectives, rng)
            self._best = front.best(self._rays)
            if len(pending):
                for _, utilities, log_feasible in zip(*self.evaluate(pending), strict=True):
                    self._best = _covered(self._best, utilities, np.exp(log_feasible))

    def evaluate(self, x: Floats) -> Trials:
        f, log_feasible = self.model.sample(x, self.normals)
        log_feasible *= tuning.FEASIBILITY_POWER
        if self.front is None:
            return Trials(x, np.zeros((len(x), 0), dtype=np.float32), log_feasible)
        return Trials(x, self._rays.utilities(self.front.heights(f)), log_feasible)

    def ranked(self, trials: Trials, n: int) -> tuple[Ints, int]:
        """Return rows, best first, and how many of them improve the front together: at most `n`.

        Far from the front no draw improves it. Those rows follow by how close they come, in log space.
        """
        _, utilities, log_feasible = trials
        if self.front is None:
            return np.argsort(-log_feasible, kind="stable"), 0
        probability = np.exp(np.maximum(log_feasible, tuning.LEAST_LOG_FEASIBLE)) * (
            log_feasible > tuning.LEAST_LOG_FEASIBLE
        )
        chosen = greedy(utilities, self._best, probability, n)
        if len(chosen) == n and len(self.front) > 1:
            return chosen, n
        nearness = np.log(np.clip(closeness(utilities, self._best), 1e-30, 1)) + log_feasible
        order = np.concatenate([chosen, np.argsort(-nearness, kind="stable")])
        return order[first_rows(order)], len(chosen)


def _covered(best: Utilities, u: Utilities, probability: float) -> Utilities:
    """Return the expected best utilities after one more point, which counts with this `probability`."""
    return np.asarray(best + np.float32(probability) * np.maximum(u - best, 0))


def greedy(u: Utilities, best: Utilities, probability: Floats, n: int) -> Ints:
    """Choose up to `n` points, each for the largest expected gain after those before it, while any gains.

    Gains only shrink as the set grows, so only the leader's is computed again (lazy greedy). The leader is
    taken if it still has 90% of the runner-up's last known gain.
    """
    heap = [(-gain, i) for i, gain in enumerate((improvements(u, best) * probability).tolist()) if gain > 0]
    heapq.heapify(heap)
    chosen: list[int] = []
    while heap and len(chosen) < n:
        _, i = heapq.heappop(heap)
        gain = float(np.maximum(u[i] - best, 0).sum()) / len(best) * probability[i]
        if heap and 0 < gain < -0.9 * heap[0][0]:
            heapq.heappush(heap, (-gain, i))
        elif gain > 0:
            chosen.append(i)
            best = _covered(best, u[i], probability[i])
    return np.array(chosen, dtype=np.int64)

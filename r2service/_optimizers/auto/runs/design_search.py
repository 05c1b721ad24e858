"""Measures what designs would add to a front, and finds new ones that add the most.

This is `auto`'s expected hypervolume improvement and its way of maximising it, on each design's worst case.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto import tuning as auto
from r2service._optimizers.auto.acquisition import Trials, greedy
from r2service._optimizers.auto.archive import first_rows
from r2service._optimizers.auto.generators import crossover, difference, drawn, jump, log_uniform, scatter
from r2service._optimizers.auto.newton import newton_step
from r2service._optimizers.auto.normalised_front import NormalisedFront, closeness
from r2service._optimizers.auto.placement import Novelty, snapped
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.forecast import CaseForecast, Forecaster
from r2service._optimizers.feasibility import squared_distances
from r2service._optimizers.rays import Rays, Utilities

_GENERATORS = (crossover, difference, jump, scatter)


class Gains:
    """Utilities on rays, in the units of the believed `front`. Without one, all designs are equal."""

    def __init__(self, front: NormalisedFront | None, objectives: int, rng: np.random.Generator) -> None:
        self.front, self._objectives = front, objectives
        self._rays = Rays(tuning.RAYS if objectives > 1 else tuning.DRAWS, objectives, rng)
        z, (middle, tails) = ndtri((np.arange(tuning.DRAWS) + 0.5) / tuning.DRAWS), auto.DRAW_SHAPE
        self._normals = rng.permuted(np.tile((z * (middle + tails * z**2))[:, None], objectives), axis=0)

    def utilities(self, f: Floats) -> Utilities:
        if self.front is None:
            return np.ones((len(f), self._rays.count), dtype=np.float32)
        return self._rays.utilities(self.front.heights(f))

    def best(self, f: Floats) -> Utilities:
        if self.front is None:
            return np.zeros(self._rays.count, dtype=np.float32)
        return self._rays.best(self.front.heights(f))

    def volume(self, best: Utilities) -> float:
        return self._rays.volume(best)

    def trials(self, x: Floats, forecast: CaseForecast) -> Trials:
        middle, low, high = (part[:, None, : self._objectives] for part in forecast.worst())
        f = middle + self._normals * np.where(self._normals > 0, high - middle, middle - low)
        return Trials(x, self.utilities(f), forecast.log_feasible(self._objectives))


def covered(best: Utilities, trials: Trials) -> Utilities:
    """Return the expected best utilities once these trials are in."""
    for utilities, log_feasible in zip(trials.utilities, trials.log_feasible, strict=True):
        best = best + np.float32(np.exp(log_feasible)) * np.maximum(utilities - best, 0)
    return best


class DesignSearch:
    """Finds new designs that improve on the utilities `best`, as a true or a `cheap` run would show."""

    def __init__(
        self,
        model: Forecaster,
        gains: Gains,
        best: Utilities,
        cheap: bool,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._gains, self._best, self._cheap, self._random = model, gains, best, cheap, rng
        self._domain = model.history.domain
        self._capacity = max(tuning.CELLS // model.history.width, 8)  # designs that are forecast at once

    def run(self, n: int, parents: Floats, novelty: Novelty, pending: Floats, rounds: int) -> Floats:
        """Return up to `n` designs, best first. They keep away from each other and from `pending` ones."""
        kept: Trials | None = None
        for turn in range(rounds):
            x = self._children(parents if kept is None else kept.x, parents, turn, n)
            x = x[novelty.rows(x)][: self._capacity]
            if len(x):
                trials = self._gains.trials(x, self._model.forecast(x, cheap=self._cheap))
                trials = trials if kept is None else kept.join(trials)
                rows = self._selected(trials, n + auto.SPARE_PARENTS, novelty.earlier, pending)
                kept = trials.take(rows) if len(rows) else kept
        return parents[:0] if kept is None else kept.x[novelty.accept(kept.x, n)]

    def _children(self, parents: Floats, mates: Floats, turn: int, n: int) -> Floats:
        domain, rng = self._domain, self._random
        size = min(max(auto.CHILDREN, 2 * n) * (1 if turn else 2), self._capacity) // len(_GENERATORS)
        children = [breed(drawn(parents, size, rng), mates, domain, rng) for breed in _GENERATORS]
        if not turn:
            anywhere = rng.random((size, domain.variables))
            children.append(scatter(anywhere, anywhere, domain, rng))
        starts = min(max(tuning.NEWTON_STARTS, n), self._capacity // domain.variables)
        if turn % 2 == 0 and starts and not domain.categorical.all():
            children.insert(0, self._descended(drawn(parents, starts, rng)))
        return snapped(np.vstack(children), domain)

    def _selected(self, trials: Trials, n: int, earlier: Floats, pending: Floats) -> Ints:
        """Take the rows that gain most together, then those that come closest and are not crowded."""
        log_feasible, front = auto.FEASIBILITY_POWER * trials.log_feasible, self._gains.front
        probability = np.exp(log_feasible) * (log_feasible > auto.LEAST_LOG_FEASIBLE)
        chosen = greedy(trials.utilities, self._best, probability, 0 if front is None else n)
        settled = len(chosen) if front is not None and len(front) > 1 else 0
        if settled == n:
            return chosen
        nearness = np.log(np.clip(closeness(trials.utilities, self._best), 1e-30, 1)) + log_feasible
        order = np.concatenate([chosen, np.argsort(-nearness, kind="stable")])
        order = order[first_rows(order)]
        x = trials.x[order]
        room = auto.BATCH_SPACING**2 * squared_distances(x, earlier, self._domain).min(axis=1)
        crowded = (squared_distances(pending, x, self._domain) < room).any(axis=0)
        too_close = squared_distances(x, x, self._domain) <= room
        taken: list[int] = []
        for i in range(len(x)):
            if len(taken) < n and (i < settled or not crowded[i]):
                taken.append(i)
                crowded |= too_close[i]
        return order[taken]

    def _descended(self, x: Floats) -> Floats:
        """Take Newton steps toward a goal a little better than each point, and into the feasible region."""
        domain, rng, front = self._domain, self._random, self._gains.front
        n, m = len(x), domain.objectives
        goals = np.full((n, m), np.inf)
        if front is not None:
            lead = log_uniform(auto.NEWTON_GOAL, (n, 1), rng) * front.width * rng.random((n, m))
            goals = self._model.medians(x)[:, :m] - lead
            # Some go for one objective at the others' expense, which extends the front.
            sideways = (rng.random((n, 1)) < tuning.SIDEWAYS) & (np.arange(m) != rng.integers(m, size=(n, 1)))
            goals[sideways.any(axis=1)] -= (
                front.width * rng.random((sideways.any(axis=1).sum(), 1)) * tuning.REACH
            )
            goals[sideways] = np.inf
        radius, caution = log_uniform(auto.NEWTON_RADIUS, (n, 1), rng), 1.5 * rng.random((n, 1))
        free = np.tile(~domain.categorical, (n, 1))
        for step in range(auto.NEWTON_STEPS):
            if step == auto.NEWTON_STEPS - 1:  # the last only restores feasibility, which rounding may cost
                x, free, goals = domain.snap(x), free & (domain.levels == 0), np.full((n, m), np.inf)
            excess, slopes = self._model.linearised(x)
            excess[:, :, :m] -= goals[:, None]
            if excess.shape[2] > m:
                if step % 2 == 1 or not step:
                    middle, _, high = self._model.forecast(x, cheap=self._cheap).worst()
                    margins = caution * (high - middle)[:, m:]
                excess[:, :, m:] += margins[:, None]
            x = np.clip(x + _newton_step(x, excess, slopes, free, radius, m), 0, 1)
        return x


def _newton_step(x: Floats, excess: Floats, slopes: Floats, free: Bools, radius: Floats, m: int) -> Floats:
    """Heed the worst few cases of each outcome, so that a step can follow the crease between two."""
    cases = np.argsort(-excess, axis=1, kind="stable")[:, : tuning.NEWTON_CASES]
    excess = np.take_along_axis(excess, cases, axis=1).transpose(0, 2, 1).reshape(len(x), -1)
    slopes = (
        np.take_along_axis(slopes, cases[..., None], axis=1).transpose(0, 2, 1, 3).reshape(*excess.shape, -1)
    )
    steepest = np.abs(slopes).max(axis=2)
    with np.errstate(over="ignore"):
        excess = np.divide(excess, steepest, out=np.full_like(excess, -1), where=steepest > 0).clip(-1e6, 1e6)
    slopes /= np.where(steepest > 0, steepest, 1)[:, :, None]
    return newton_step(x, excess, slopes, free, radius, m * cases.shape[1])

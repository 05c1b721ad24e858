"""What the models expect of the designs so far, and which designs they would run next.

This imports scipy, so `policy` imports it only when a model is needed.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto import tuning as auto
from r2service._optimizers.auto.acquisition import Trials
from r2service._optimizers.auto.generators import parents_of
from r2service._optimizers.auto.normalised_front import NormalisedFront, closeness, improvements, nondominated
from r2service._optimizers.auto.placement import Novelty, space_filling
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.design_search import DesignSearch, Gains, covered
from r2service._optimizers.auto.runs.forecast import Forecaster
from r2service._optimizers.auto.runs.levels import Agreement
from r2service._optimizers.auto.runs.output_model import RunFitter
from r2service._optimizers.auto.runs.run_batch import RunBatch
from r2service._optimizers.feasibility import squared_distances, violation
from r2service._optimizers.rays import Utilities

_NEAREST = 2000  # the latest designs, from which new ones keep a distance. The others are only not repeated


class Candidates(NamedTuple):
    """Designs, each forecast case by case."""

    designs: list[int]
    trials: Trials
    hopes: Utilities  # the utilities if each turns out a little better than expected
    risks: Floats  # (designs, cases)


class Prospects:
    def __init__(
        self, fitter: RunFitter, helper: Agreement | None, batch: RunBatch, rng: np.random.Generator
    ) -> None:
        self._history = history = fitter.history
        self._batch, self._random, self._rounds = batch, rng, fitter.effort.rounds
        self._model = Forecaster(fitter, helper)
        domain, m = history.domain, history.domain.objectives
        most = int(np.clip(tuning.READ_CELLS // 4 // history.width, tuning.SHORTLIST, tuning.MOST_OPEN))
        self._open = history.open[:most]
        # Other designs set the scale, and are parents while little is feasible.
        others = np.flatnonzero(~history.lost & (history.last_run >= 0))
        initial = others[: auto.design_size(domain.variables, 0)]
        others = np.concatenate([initial, others[-min(most, 4 * auto.ELITE) :], history.front[-most:]])
        designs = np.concatenate([self._open, np.setdiff1d(others, self._open)])
        outcomes = self._medians(designs)
        f, feasible = outcomes[:, :m], np.asarray((outcomes[:, m:] <= 0).all(axis=1))
        self._open_f, self._open_feasible = f[: len(self._open)], feasible[: len(self._open)]

        # Under noise the models judge the complete designs too.
        certain = slice(0 if domain.noisy else None)
        verified = np.vstack([history.front_f[certain], f[feasible & np.isin(designs, history.complete)]])
        self._believed_designs = np.concatenate([history.front[certain], designs[feasible]])
        self._believed_f = np.vstack([history.front_f[certain], f[feasible]])
        # Later designs crowd around the front, so a width taken from them would shrink without end.
        self._front = self._normalised(f if m == 1 else f[np.isin(designs, initial)])
        self.any_feasible = self._front is not None
        self._gains = Gains(self._front, m, rng)
        self._believed, self._verified = self._gains.best(self._believed_f), self._gains.best(verified)
        nearness = closeness(self._gains.utilities(f), self._believed)
        excess = violation(outcomes[:, m:]) if len(f) else nearness
        self._elite = history.runs.x[designs[np.lexsort([-nearness, excess])[: auto.ELITE]]]

    def _medians(self, designs: Ints) -> Floats:
        history = self._history
        outcomes = np.empty((len(designs), len(history.conditions.across)))
        for part in history.chunks(len(designs)):
            outcomes[part] = self._model.medians(
                history.runs.x[designs[part]], history.measured(designs[part])
            )
        return outcomes

    def _normalised(self, others: Floats) -> NormalisedFront | None:
        """Return the believed front. While it is small, the spread of `others` sets its width."""
        if not len(self._believed_f):
            return None
        rows = nondominated(self._believed_f)
        x = self._history.runs.x[self._believed_designs[rows]]
        front = NormalisedFront.of(x, self._believed_f[rows], others)
        if self._random.random() < tuning.WIDENED:  # or many near twins would be refined, and never extended
            anywhere = self._model.medians(
                space_filling(tuning.SHORTLIST, self._history.domain, self._random)
            )
            alone = NormalisedFront.of(x[:1], front.ideal[None], anywhere[:, : len(front.ideal)])
            return replace(front, width=np.maximum(front.width, alone.width))
        return front

    def progress(self) -> float:
        """Return the share of the believed hypervolume that each of the latest designs added, on average.

        It is infinite while that says little: early on, with nothing feasible, and with one objective.
        """
        history = self._history
        designs = np.flatnonzero(history.runs.inside)
        latest = max(2 * history.domain.variables, len(designs) // 4)
        if history.domain.objectives == 1 or len(designs) < 3 * latest or self._front is None:
            return np.inf
        before = self._gains.best(self._believed_f[self._believed_designs < designs[-latest]])
        return (1 - self._gains.volume(before) / self._gains.volume(self._believed)) / latest

    @cached_property
    def _novelty(self) -> Novelty:
        history = self._history
        inside = history.runs.inside
        earlier = history.runs.x[inside] if inside.any() else history.runs.x
        return Novelty(history.domain, earlier[-_NEAREST:], history.keys[inside], 0)

    @cached_property
    def _pending(self) -> Ints:
        runs = self._history.runs
        designs = np.unique(runs.design[runs.pending])
        return np.asarray(designs[~self._history.ruled_out[designs]][-max(len(self._open), 1) :])

    def _judged(self, designs: list[int], cheap: bool = False) -> Candidates:
        history, m = self._history, self._history.domain.objectives
        x, numbers = self._batch.points(designs), np.array(designs)
        width = np.full(m, 0.0) if self._front is None else self._front.width
        record = tuning.RECORD * history.breaking  # the models take every case to be equally predictable
        trials, hopes, risks = [], [], []
        for part in history.chunks(len(x)):
            old = numbers[part] < len(history.runs.x)
            measured = np.full((len(old), *history.conditions.needed.shape), np.nan)
            measured[old] = history.measured(numbers[part][old])
            forecast = self._model.forecast(x[part], measured, cheap)
            middle, low, _ = forecast.worst()
            trials.append(self._gains.trials(x[part], forecast))
            hopes.append(self._gains.utilities((middle - tuning.OPTIMISM * (middle - low))[:, :m]))
            risks.append(self._model.risks(forecast, width) + record + 1e-9 * forecast.doubt)
        joined = Trials(*(np.concatenate(column) for column in zip(*trials, strict=True)))
        return Candidates(designs, joined, np.vstack(hopes), np.vstack(risks))

    def _searched(self, n: int, best: Utilities, cheap: bool) -> list[int]:
        history, rng = self._history, self._random
        elite = self._elite if len(self._elite) else history.runs.x[-auto.ELITE :].clip(0, 1)
        search = DesignSearch(self._model, self._gains, best, cheap, rng)
        parents, pending = parents_of(elite, self._front, rng), history.runs.x[self._pending]
        return self._batch.designs(
            search.run(min(n, tuning.MOST_SEARCHED), parents, self._novelty, pending, self._rounds)
        )

    def scouts(self, n: int, cheap: bool) -> list[tuple[int, int]]:
        """Return new designs that may improve the believed front, each with a case that tests it."""
        best, cases = self._believed, self._history.cases
        if len(self._pending):
            x = self._history.runs.x[self._pending]
            best = covered(best, self._gains.trials(x, self._model.forecast(x, cheap=cheap)))
        designs = self._searched(n, best, cheap)
        if self._history.domain.objectives == 1:
            designs = self._exploring(designs)
        if len(cases) == 1 or not designs:
            return [(design, int(cases[0])) for design in designs]
        # Drawn, rather than the riskiest, or the case that decides one outcome would starve all others.
        weights = self._judged(designs, cheap).risks[:, cases] ** 2 + 1e-300
        drawn = (self._random.exponential(size=weights.shape) / weights).argmin(axis=1)
        return list(zip(designs, cases[drawn].tolist(), strict=True))

    def _exploring(self, designs: list[int]) -> list[int]:
        """Replace some scouts that only refine an earlier design by ones from anywhere."""
        domain, rng = self._history.domain, self._random
        gaps = squared_distances(self._batch.points(designs), self._history.runs.x[-_NEAREST:], domain).min(
            axis=1
        )
        idle = (gaps < auto.REFINING**2 * domain.variables) & (rng.random(len(designs)) < tuning.EXPLORING)
        if not idle.any():
            return designs
        x = space_filling(int(idle.sum()), domain, rng)
        kept = [designs[i] for i in np.flatnonzero(~idle)]
        return kept + self._batch.designs(x[self._novelty.rows(x)])

    def _shortlist(self, also: list[int], n: int) -> list[int]:
        """Return the open designs that would gain most if the model is right, and `also` those."""
        utilities = self._gains.utilities(self._open_f)
        gains = improvements(utilities, self._verified) * np.where(
            self._open_feasible, 1, tuning.LEAST_FEASIBLE
        )
        order = self._open[np.lexsort([-closeness(utilities, self._verified), -gains])].tolist()
        listed = also + [design for design in order if self._batch.lacks(design) <= self._batch.free][:n]
        return [design for design in dict.fromkeys(listed) if design not in self._batch.reserved]

    def _rates(self, found: Candidates) -> Floats:
        """Return the gain that each design is expected to bring, for each run that it is expected to take."""
        lacking = np.array([self._batch.lacks(design) for design in found.designs])
        gains = improvements(found.trials.utilities, self._verified) * np.exp(
            auto.FEASIBILITY_POWER * found.trials.log_feasible
        )
        return np.asarray(np.where(lacking <= self._batch.free, gains / np.maximum(lacking, 0.5), 0))

    def _promising(self, found: Candidates) -> Bools:
        likely = found.trials.log_feasible > np.log(tuning.LEAST_FEASIBLE)
        return np.asarray(likely & (found.hopes > self._verified).any(axis=1))

    def _take(self, found: Candidates, row: int) -> tuple[int, Floats]:
        self._batch.reserve(found.designs[row])
        self._verified = covered(self._verified, found.trials.take(np.array([row])))
        return found.designs[row], found.risks[row]

    def unfinished(self, begun: list[int]) -> list[tuple[int, Floats]]:
        """Reserve the half done designs and those of `begun` that are still promising; return their risks."""
        history = self._history
        half_done = self._open[history.half_done[self._open]].tolist()
        if not begun and not half_done:
            return []
        found = self._judged(self._shortlist(begun + half_done, tuning.SHORTLIST // 4))
        half, waiting = np.isin(found.designs, half_done), np.isin(found.designs, begun + half_done)
        rivals, taken = ~waiting, []
        while waiting.any():
            rates = self._rates(found)
            waiting &= self._promising(found) & (rates > 0)
            waiting &= half | (rates >= tuning.RIVAL * rates[rivals].max(initial=0))
            if waiting.any():
                row = int(np.where(waiting, rates, -1).argmax())
                waiting[row] = False
                taken.append(self._take(found, row))
        return taken

    def verifiable(self, n: int) -> list[tuple[int, Floats]]:
        """Reserve up to `n` designs, open or new, that add most to the verified front; return their risks."""
        affordable = self._batch.free >= len(self._history.cases)
        new = self._searched(n, self._verified, cheap=False) if affordable else []
        designs = self._shortlist(new, tuning.SHORTLIST + min(n, tuning.MOST_SEARCHED))
        if not designs:
            return []
        found, taken = self._judged(designs), []
        waiting = np.isin(designs, new) | self._promising(found)
        for _ in range(n):
            waiting &= np.array([self._batch.lacks(design) <= self._batch.free for design in designs])
            if not waiting.any():
                break
            row = int(np.where(waiting, self._rates(found), -1).argmax())  # new ones are first, best first
            waiting[row] = False
            taken.append(self._take(found, row))
        return taken

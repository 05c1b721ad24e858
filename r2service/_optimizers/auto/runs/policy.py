"""One step: decides which runs come next, and puts them in a batch."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto import tuning as auto
from r2service._optimizers.auto.placement import space_filling
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.levels import Agreement, agreement, helper_among
from r2service._optimizers.auto.runs.quotas import Quotas, Wanted
from r2service._optimizers.auto.runs.run_batch import RunBatch
from r2service._optimizers.auto.runs.run_history import RunHistory
from r2service._optimizers.blas import one_thread

if TYPE_CHECKING:
    from r2service._optimizers.auto.runs.prospects import Prospects

_ATTEMPTS = 3  # at drawing new designs, before a finite space counts as used up


class RunPolicy:
    """`hyperparameters` are the models', and are replaced when they are fitted again."""

    def __init__(
        self,
        history: RunHistory,
        room: float,
        all_cases: bool,
        effort: tuning.RunEffort,
        hyperparameters: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._history, self._all_cases, self._effort, self._random = history, all_cases, effort, rng
        self.hyperparameters, self.batch = hyperparameters, RunBatch(history, room)
        self._levels = [agreement(history, level) for level in range(history.truth)]
        self._helper = helper_among(self._levels)
        self._scouting = len(history.cases) > 1 and not all_cases
        self._quotas = Quotas(history, self._helper, self._scouting)
        self._held: list[tuple[int, int]] = []  # designs and cases that had better wait for another's result

    def plan(self, n: int, begun: list[int], propose: Callable[[int], Floats]) -> None:
        """Add `n` runs to the batch if so many are worth making, and more if those need no new thought."""
        history, batch = self._history, self.batch
        self._finish([design for design in begun if design in history.open])
        self._probe()
        if len(batch) < n:
            self._initial_design(n)
        if len(batch) < n and self._prospects is not None:
            with one_thread:
                self._advance(n, self._prospects)
        self._release(n)
        self._fill(n, propose)

    @cached_property
    def _prospects(self) -> Prospects | None:
        """None before there are results enough, and if the session's own optimizer knows all that we do."""
        history = self._history
        if not (self._scouting or self._helper) or not history.can_model():
            return None
        from r2service._optimizers.auto.runs.output_model import RunFitter
        from r2service._optimizers.auto.runs.prospects import Prospects

        with one_thread:
            fitter = RunFitter(history, self.hyperparameters, self._effort)
            prospects = Prospects(fitter, self._helper, self.batch, self._random)
        self.hyperparameters = fitter.kept
        return prospects

    def _finish(self, begun: list[int]) -> None:
        """Go on with the designs that are under way."""
        history, batch = self._history, self.batch
        started = np.flatnonzero(~history.lost & (history.issued > 0) & (history.done < len(history.cases)))
        if not self._scouting:
            for design in started[np.argsort(-history.issued[started], kind="stable")].tolist():
                self._verify(design)
        elif self._prospects is not None:
            with one_thread:
                for design, risks in self._prospects.unfinished(begun):
                    self._verify(design, risks)
        else:
            for design in begun + history.open[history.half_done[history.open]].tolist():
                if design not in batch.reserved:
                    self._verify(design)

    def _verify(self, design: int, risks: Floats | None = None) -> None:
        """Add a design's remaining cases, the riskiest first. Those after a real risk are held back."""
        history, batch = self._history, self.batch
        if not batch.reserve(design) or not batch.lacks(design):
            return
        unsure = risks is None and self._scouting
        if risks is None:
            risks = history.decided / (1.0 + history.decided.sum())
        cases = history.cases[np.argsort(-risks[history.cases], kind="stable")]
        runs, risk = history.runs, 0.0
        waiting = runs.case[runs.pending & history.at_truth & (runs.design == design)]
        if self._scouting:
            risk = float(risks[waiting].max(initial=0))
        for case in cases[~history.has(design, cases, history.truth)].tolist():
            if risk >= tuning.GATE and not unsure:
                self._held.append((design, case))
            else:
                self._run(design, case)
                risk = max(risk, risks[case]) * self._scouting

    def _run(self, design: int, case: int) -> None:
        """Add a run at the truth, and the twin of a design's first few, which ties the levels together."""
        history, batch, helper = self._history, self.batch, self._helper
        if helper is not None and len(history.cases) - batch.lacks(design) < tuning.TWINS:
            self._twin(design, case, helper)
        batch.add(design, case, history.truth)

    def _twin(self, design: int, case: int, level: Agreement) -> None:
        """Add a cheap run, unless the levels that are not proven have had their share."""
        trusted, cost = level is self._helper and level.proven, self._history.conditions.costs[level.level]
        allowed = tuning.PROBING_TO_FREE * (self.batch.free - cost)
        if trusted or self.batch.spent()[:-1].sum() + cost <= allowed:
            self.batch.add(design, case, level.level)

    def _probe(self) -> None:
        """Give twins to runs at the truth, to learn how well the levels agree. Cheaper levels go first."""
        history, runs = self._history, self._history.runs
        rows = np.flatnonzero(history.at_truth & history.ended & ~history.lost[runs.design])[::-1]
        counts = np.bincount(runs.case[rows], minlength=history.case_count)
        rows = rows[np.argsort(-counts[runs.case[rows]], kind="stable")]
        rows = rows[counts[runs.case[rows]] > (len(history.cases) > 1)]  # it takes two designs to compare
        for found in self._levels:
            level, cost = found.level, history.conditions.costs[found.level]
            made = int((runs.level == level).sum())
            waiting = int((runs.pending & (runs.level == level)).sum())
            wanted = min(tuning.ENOUGH_PAIRS - found.freedom - waiting, 2 * tuning.ENOUGH_PAIRS - made)
            if found is not self._helper:
                again = tuning.PROBING_SO_FAR * history.spent[-1] / len(self._levels)
                wanted = max(wanted, int(again / max(cost, tuning.PROBING_COST)) - made)
            for row in rows[~history.has(runs.design[rows], runs.case[rows], level)][: max(wanted, 0)]:
                self._twin(int(runs.design[row]), int(runs.case[row]), found)

    def _initial_design(self, n: int) -> None:
        """Add the initial design: one design in every case, to compare those, and then scouts."""
        history, batch, domain = self._history, self.batch, self._history.domain
        size = auto.design_size(domain.variables, int(domain.levels[domain.categorical].max(initial=0)))
        if self._helper is not None:
            made = len(np.unique(history.runs.design[history.runs.level == self._helper.level]))
            spent, level = batch.spent(), self._helper.level
            left = self._quotas.cheap(spent[-1], batch.free) - spent[:-1].sum()
            self._spread(int(min(2 * size - made, left / 2 / history.conditions.costs[level])), level)
            size = auto.FEWEST_MODELLED
        elif any(found.freedom < tuning.FIRST_PAIRS for found in self._levels):
            size = min(size, max(tuning.FIRST_DESIGNS, int((history.issued > 0).sum()) + 1))
        if not self._scouting:
            return
        if not history.at_truth.any():
            self._verify(batch.designs(space_filling(1, domain, self._random, centred=True))[0])
            if len(batch) >= n:
                return
        spare = batch.free - tuning.LAST_DESIGNS * len(history.cases) - (n - len(batch))
        count = min(size - int((history.issued > 0).sum()), spare, batch.free / 2)
        self._spread(int(max(count, 0)), history.truth)

    def _spread(self, count: int, level: int) -> None:
        """Add scouts all over the space. The cases that have decided take turns, and every output is seen."""
        history, needed = self._history, self._history.conditions.needed
        if count <= 0:
            return
        cases: Ints = history.cases[np.argsort(-history.decided[history.cases], kind="stable")]
        cases = cases[: np.count_nonzero(history.decided[cases]) or None]
        for i, design in enumerate(self.batch.designs(space_filling(count, history.domain, self._random))):
            case, unseen = int(cases[i % len(cases)]), needed.any(axis=0)
            while self._alive(design) and self.batch.add(design, case, level):
                unseen = unseen & ~needed[case]
                if not unseen.any():
                    break
                case = int(needed[:, unseen].sum(axis=1).argmax())

    def _alive(self, design: int) -> bool:
        dropped = self._history.lost if self._all_cases else self._history.ruled_out
        return self.batch.is_new(design) or not dropped[design]

    def _advance(self, n: int, prospects: Prospects) -> None:
        """Scout and verify, by the models."""
        history, batch = self._history, self.batch
        step = min(int(len(history.runs.x) * self._effort.step_share), tuning.LARGEST_STEP)
        wanted = self._quotas.split(
            batch, n - len(batch), n * -(-step // n) - len(batch), prospects.progress()
        )
        if self._scouting and not prospects.any_feasible:  # there is nothing to verify yet
            wanted = Wanted(wanted.cheap, max(n - len(batch) - wanted.cheap, 0), 0)
        if wanted.designs or not any(wanted):
            for design, risks in prospects.verifiable(max(wanted.designs, 1)):
                self._verify(design, risks)
        helper = history.truth if self._helper is None else self._helper.level
        for count, level in ((wanted.cheap, helper), (wanted.scouts, history.truth)):
            for design, case in prospects.scouts(count, level != history.truth) if count else []:
                if self._alive(design):
                    batch.add(design, case, level)

    def _release(self, n: int) -> None:
        """A run that might prove needless is better than an idle worker."""
        for design, case in self._held:
            if len(self.batch) < n:
                self._run(design, case)

    def _fill(self, n: int, propose: Callable[[int], Floats]) -> None:
        """Fill up with whole designs: the session's optimizer's, then any open one, then any new one."""
        history, batch, cases = self._history, self.batch, len(self._history.cases)
        domain = history.domain

        def take(designs: list[int]) -> None:
            for design in designs:
                if len(batch) >= n:
                    break
                if domain.noisy and not batch.lacks(design) and self._alive(design) and batch.free >= cases:
                    for case in history.cases.tolist():
                        batch.add(design, case, history.truth, repeat=True)
                elif self._alive(design):
                    self._verify(design)

        def wanted() -> int:
            return int(min(-((len(batch) - n) // cases), batch.free / cases))

        for _ in range(_ATTEMPTS):
            if wanted() > 0:
                take(batch.designs(propose(wanted())))
        take([design for design in history.open.tolist() if batch.lacks(design)] if len(batch) < n else [])
        for _ in range(_ATTEMPTS):
            if wanted() > 0:
                x = space_filling(max(auto.EXPLORATION_TRIALS, 2 * wanted()), domain, self._random)
                take(batch.designs(x if domain.allowed is None else x[domain.allowed(x)]))

"""What the runs so far say for certain: which designs are complete, ruled out or still open."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.auto.normalised_front import nondominated
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.tuning import FARTHEST_OUTSIDE, FEWEST_MODELLED, FIRST
from r2service._optimizers.base import Domain
from r2service._optimizers.conditions import Conditions, Runs
from r2service._penalties import penalties


class RunHistory:
    """A *cell* numbers a design in a case. Outcomes are the columns of [f, g]."""

    def __init__(self, domain: Domain, conditions: Conditions, runs: Runs) -> None:
        self.domain, self.conditions, self.runs = domain, conditions, runs
        self.truth = len(conditions.costs) - 1
        self.case_count, outputs = conditions.needed.shape
        used = np.asarray(conditions.needed.any(axis=1))
        used[0] |= not used.any()  # even formulas of the variables alone need a run to reach the front
        self.cases: Ints = np.flatnonzero(used)
        self.width = self.case_count * (outputs + len(conditions.across))  # numbers that describe a design

        needed = conditions.needed[runs.case]
        y = np.where(needed & np.isfinite(runs.y), runs.y, np.nan)
        self.crashed: Bools = runs.failed | penalties(y).any(axis=1)
        self.y: Floats = np.where(self.crashed[:, None], np.nan, y)
        self.ended: Bools = ~runs.pending & ~self.crashed & used[runs.case]
        self.cell: Ints = runs.design * self.case_count + runs.case
        self.at_truth: Bools = runs.level == self.truth
        self._made = np.unique(runs.level + self.cell * len(conditions.costs))
        self._results = np.flatnonzero(self.at_truth & self.ended)
        self.done = self._cases_by_design(self.at_truth & self.ended)
        self.issued = self._cases_by_design(self.at_truth & used[runs.case])
        self.last_run = np.full(len(runs.x), -1)
        np.maximum.at(self.last_run, runs.design, np.arange(len(runs.design)))

        # A design can get no verdict if a run at the truth failed, or left out an output.
        self.lost: Bools = ~runs.inside
        lacking = self.ended & (needed & np.isnan(y)).any(axis=1)
        self.lost[runs.design[self.at_truth & (self.crashed | lacking)]] = True
        # How often each case has decided an outcome or failed, and the cells in which it did.
        self.decided: Ints = np.bincount(runs.case[self.at_truth & self.crashed], minlength=self.case_count)
        self._breaking = [self.cell[self.at_truth & self.crashed]]
        self._deciding = [np.empty(0, dtype=np.int64)]
        self.complete: Ints = np.flatnonzero(~self.lost & (self.done == len(self.cases)))
        worst = self._worst(self.complete)
        self.f: Floats = worst[:, : domain.objectives]  # of the complete designs
        rows = np.flatnonzero(
            (worst[:, domain.objectives :] <= 0).all(axis=1) & ~np.isnan(self.f).any(axis=1)
        )
        rows = rows[nondominated(self.f[rows])] if len(rows) else rows
        self.front: Ints = self.complete[rows]
        self.front_f: Floats = self.f[rows]

        incomplete = np.flatnonzero(~self.lost & (self.done < len(self.cases)))
        order = np.lexsort([-self.last_run[incomplete], ~self.half_done[incomplete]])
        incomplete = incomplete[order[: max(tuning.READ_CELLS // self.width, tuning.SHORTLIST)]]
        self.ruled_out: Bools = self.lost.copy()
        self.ruled_out[incomplete] = self._hopeless(self._worst(incomplete))
        self.open: Ints = incomplete[~self.ruled_out[incomplete]]  # half done ones first, then the latest

    def _cases_by_design(self, runs: Bools) -> Ints:
        return np.bincount(np.unique(self.cell[runs]) // self.case_count, minlength=len(self.runs.x))

    @cached_property
    def half_done(self) -> Bools:
        return 2 * self.issued >= len(self.cases)

    @cached_property
    def spent(self) -> Floats:
        """(levels,): what the runs have cost, pending ones included, but for those of designs now outside."""
        costs, runs = self.conditions.costs, self.runs
        return np.asarray(np.bincount(runs.level[runs.inside[runs.design]], minlength=len(costs)) * costs)

    @cached_property
    def keys(self) -> Ints:
        return point_keys(self.runs.x)

    def has(self, design: int | Ints, case: int | Ints, level: int) -> Bools:
        """Say which of these runs have been made, or are pending."""
        wanted = level + (np.asarray(design) * self.case_count + case) * len(self.conditions.costs)
        return np.asarray(np.searchsorted(self._made, wanted, "right") > np.searchsorted(self._made, wanted))

    def measured(self, designs: Ints) -> Floats:
        """Return (designs, cases, outputs) at the truth, NaN where unknown. Repeats are averaged."""
        place = np.full(len(self.runs.x), -1)
        place[designs] = np.arange(len(designs))
        rows = self._results[place[self.runs.design[self._results]] >= 0]
        cells = place[self.runs.design[rows]] * self.case_count + self.runs.case[rows]
        size, outputs = len(designs) * self.case_count, self.y.shape[1]
        counts, y = np.bincount(cells, minlength=size), np.zeros((size, outputs))
        np.add.at(y, cells, self.y[rows] / counts[cells, None])
        y[counts == 0] = np.nan
        return y.reshape(len(designs), self.case_count, outputs)

    def chunks(self, count: int) -> list[slice]:
        """Split so many designs into parts that fit in memory."""
        size = max(tuning.CELLS // self.width, 1)
        return [slice(start, start + size) for start in range(0, count, size)]

    def _worst(self, designs: Ints) -> Floats:
        """Return each outcome's largest value so far, or NaN, and note the cases that decide them."""
        worst = np.empty((len(designs), len(self.conditions.across)))
        for part in self.chunks(len(designs)):
            rows = designs[part]
            outcomes = np.concatenate(
                self.conditions.outcomes(self.runs.x[rows], self.measured(rows)), axis=2
            )
            worst[part] = np.fmax.reduce(outcomes, axis=1)
            varied = worst[part] > np.fmin.reduce(outcomes, axis=1)
            cases = (outcomes == worst[part, None]).argmax(axis=1)
            own = ~self.conditions.across & (np.arange(worst.shape[1]) >= self.domain.objectives)
            broken = own & (worst[part] > 0) & (varied | (self.done[rows, None] == 1))
            self._breaking.append((rows[:, None] * self.case_count + cases)[broken])
            self.decided += np.bincount(cases[varied], minlength=self.case_count)
            self._deciding.append(np.unique((rows[:, None] * self.case_count + cases)[varied]))
        return worst

    @cached_property
    def breaking(self) -> Floats:
        """(cases,): the share of each case's recent runs that failed, or broke a limit the most."""
        rows = np.flatnonzero(self.at_truth & ~self.runs.pending)[-tuning.RECENT * len(self.cases) :]
        broke, cases = np.isin(self.cell[rows], np.concatenate(self._breaking)), self.runs.case[rows]
        return np.asarray(
            np.bincount(cases, broke, self.case_count) / (1 + np.bincount(cases, None, self.case_count))
        )

    def _hopeless(self, worst: Floats) -> Bools:
        """More cases can only make outcomes worse. Under noise, though, no single result is certain."""
        if self.domain.noisy:
            return np.zeros(len(worst), dtype=np.bool_)
        m = self.domain.objectives
        hopeless = (worst[:, m:] > 0).any(axis=1)
        for f in self.front_f[:: 1 + len(self.front_f) * len(worst) // tuning.READ_CELLS]:
            hopeless |= (f <= worst[:, :m]).all(axis=1)
        return np.asarray(hopeless)

    @cached_property
    def _informative(self) -> Bools:
        """Which runs a model can learn from."""
        x = self.runs.x
        near = np.abs(x - x.clip(0, 1)).max(axis=1, initial=0) <= FARTHEST_OUTSIDE
        return np.asarray((self.ended | self.crashed) & near[self.runs.design])

    def can_model(self) -> bool:
        """Say whether every needed output has been seen at the truth in enough designs."""
        rows = self.at_truth & self._informative
        seen = ~np.isnan(self.y[rows][:, self.conditions.needed.any(axis=0)].T)
        designs = self.runs.design[rows]
        return bool(len(seen)) and all(len(np.unique(designs[column])) >= FEWEST_MODELLED for column in seen)

    def ranked_runs(self, level: int) -> Ints:
        """Return the runs of a level that are no longer pending, those that matter most to a model first.

        Those are the runs of the first designs, which span the space, of the front, and of the latest.
        """
        runs = self.runs
        rows = np.flatnonzero((runs.level == level) & self._informative)
        designs, first, place = np.unique(runs.design[rows], return_index=True, return_inverse=True)
        age = np.argsort(np.argsort(-self.last_run[designs])) + 1.0
        for kept in (np.argsort(first)[:FIRST], np.flatnonzero(np.isin(designs, self.front))):
            age[kept] = np.minimum(age[kept], 1 + np.arange(len(kept))[::-1])
        if level != self.truth:  # twins tie the levels together
            age[self.issued[designs] > 0] /= tuning.MINOR_RUN_AGE
        major = np.isin(self.cell[rows], np.concatenate(self._deciding)) | self.crashed[rows]
        major[first] = True
        # Of one design's many cases, the later ones give way to other designs.
        order = np.argsort(place, kind="stable")
        turn = np.empty(len(rows))
        turn[order] = np.arange(len(rows)) - np.searchsorted(place[order], place[order])
        weight = np.where(major, 1, np.maximum(np.minimum(turn + 1, tuning.MINOR_RUN_AGE), turn / 2))
        return rows[np.argsort(age[place] * weight, kind="stable")]

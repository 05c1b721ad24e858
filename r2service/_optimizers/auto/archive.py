"""The bounded part of the history that `auto` keeps: the best results, the first and the latest."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.normalised_front import NormalisedFront, closeness, nondominated
from r2service._optimizers.base import Domain, Results, State, context
from r2service._optimizers.feasibility import violation
from r2service._optimizers.rays import Rays
from r2service._penalties import penalties


def first_rows(keys: Ints) -> Ints:
    """Return the row at which each key first occurs, in order."""
    return np.sort(np.unique(keys, return_index=True)[1])


def _distinct(*parts: Results) -> Results:
    results = Results.join(*parts)
    return results[first_rows(results.ids)]


def _widened(results: Results, width: int, value: float) -> Results:
    if not (more := width - results.x.shape[1]):
        return results
    return replace(results, x=np.pad(results.x, ((0, 0), (0, more)), constant_values=value))


@dataclass(frozen=True)
class Archive:
    domain: Domain
    elite: Results  # the front, ordered so that any first n are well spread; then the next best
    front_size: int  # 0 while nothing is feasible
    latest: Results  # oldest first, failures included
    informed: Results  # outside or incomplete; the nearest to the cube first. `x` ends in the fixed variables

    @classmethod
    def empty(cls, domain: Domain) -> Archive:
        nothing = Results.empty(domain)
        return cls(domain, nothing, 0, nothing, _widened(nothing, domain.variables + domain.fixed, 0))

    @classmethod
    def load(cls, domain: Domain, state: State) -> Archive:
        elite, latest = Results.load(state, "elite"), Results.load(state, "latest")
        informed = Results.load(state, "informed") if "informed.x" in state else Results.empty(domain)
        # A state without the fixed variables' values does not say that they were the present ones.
        informed = _widened(informed, domain.variables + domain.fixed, 1)
        return cls(domain, elite, int(state["front_size"]), latest, informed)

    def dump(self) -> State:
        parts = self.elite.dump("elite") | self.latest.dump("latest") | self.informed.dump("informed")
        return parts | {"front_size": self.front_size}

    def _penalised(self, results: Results) -> Bools:
        """Find the results that report a failure as a number such as 1e30. Exact values never do."""
        outcomes = np.hstack([results.f, results.g])
        measured = outcomes if self.domain.exact is None else outcomes[:, ~self.domain.exact]
        found = np.hstack([penalties(measured, minimised=True), penalties(results.y)])
        if found.any():  # with no ordinary value beside it, a huge one is taken as it is
            values = np.hstack([measured, results.y])
            found &= (~found & (np.abs(values) > 0)).any(axis=0)
        return np.asarray(found.any(axis=1))

    @cached_property
    def known(self) -> Results:
        """Every told result that is kept, those that matter most to a model first."""
        leaders = self.elite[: tuning.FRONT_MODELLED]
        return _distinct(leaders, self.latest[: tuning.FIRST], self.latest[::-1], self.elite)

    @cached_property
    def crashed(self) -> Bools:
        """Which of the known results failed, openly or by a penalty."""
        return self.known.failed | self._penalised(self.known)

    @cached_property
    def sound(self) -> Results:
        return self.known[~self.crashed]

    @cached_property
    def front(self) -> NormalisedFront | None:
        best = self.elite[: self.front_size]
        return NormalisedFront.of(best.x, best.f, self.sound.f[self.width_rows]) if self.front_size else None

    @cached_property
    def width_rows(self) -> Bools:
        """Which sound results set the width of a small front: with several objectives, the initial design.

        Later results crowd around the front, so a width taken from them would shrink until the search stalls.
        """
        first = np.isin(self.sound.ids, self.latest.ids[: tuning.design_size(self.domain.variables, 0)])
        return first | (self.domain.objectives == 1 or first.sum() < tuning.FEWEST_MODELLED)

    @property
    def stalled(self) -> int:
        """How many of the latest results have come since one last joined the front."""
        newest = np.flatnonzero(np.isin(self.latest.ids, self.elite.ids[: max(self.front_size, 1)]))
        return len(self.latest) - 1 - int(newest.max(initial=-1))

    def training(self, points: int) -> Results:
        """Return the results to condition models on. Up to a third of the room is kept for informed ones.

        Their `x` ends in the context, which is `tuning.PRESENT` for all but the results of earlier studies.
        """
        told = self.sound[: points - min(len(self.informed), points // 3)]
        if not len(self.informed):
            return told
        u, offsets = np.hsplit(self.informed.x, [self.domain.variables])
        x = np.hstack([u, tuning.PRESENT + tuning.CONTEXT_REACH * context(offsets)])
        both = Results.join(_widened(told, x.shape[1], tuning.PRESENT), replace(self.informed, x=x))
        return both[~self._penalised(both) | (np.arange(len(both)) < len(told))][:points]

    @cached_property
    def earlier_best(self) -> Floats:
        """The best designs of earlier studies, moved into the cube. Any first n are well spread."""
        u, offsets = np.hsplit(self.informed.x, [self.domain.variables])
        earlier = replace(self.informed, x=u.clip(0, 1))[np.flatnonzero(offsets.any(axis=1))]
        earlier = earlier[
            ~(np.isnan(np.hstack([earlier.f, earlier.g])).any(axis=1) | self._penalised(earlier))
        ]
        return _elite(earlier, np.random.default_rng(0))[0].x[: tuning.ELITE]

    def with_informed(self, results: Results) -> Archive:
        d = self.domain.variables
        if self.domain.outcomes is not None and results.x[:, d:].any():  # formulas may use a fixed variable
            f, g = self.domain.outcomes(results.x[:, :d], results.y)
            earlier = results.x[:, d:].any(axis=1, keepdims=True)
            results = replace(results, f=np.where(earlier, f, results.f), g=np.where(earlier, g, results.g))
        pool = Results.join(results[::-1], self.informed)
        outside = np.abs(pool.x - pool.x.clip(0, 1))[:, :d].max(axis=1)
        useful = np.isfinite(np.hstack([pool.f, pool.g, pool.y])).any(axis=1)
        rows = np.flatnonzero(useful & (outside <= tuning.FARTHEST_OUTSIDE))
        return replace(self, informed=pool[rows[np.argsort(outside[rows], kind="stable")[: tuning.INFORMED]]])

    def with_told(self, results: Results, memory: int, rng: np.random.Generator) -> Archive:
        """`memory` is how many of the latest results to keep."""
        latest = Results.join(self.latest, results)
        if len(latest) > tuning.FIRST + memory:
            latest = Results.join(latest[: tuning.FIRST], latest[-memory:])
        pool = _distinct(self.elite, results, self.latest)
        elite, front_size = _elite(pool[~(pool.failed | self._penalised(pool))], rng)
        return replace(self, elite=elite, front_size=front_size, latest=latest)


def _elite(pool: Results, rng: np.random.Generator) -> tuple[Results, int]:
    """Return the best of some sound results, and how many of those are on the front."""
    feasible, infeasible = pool[pool.feasible], pool[~pool.feasible]
    ranked, front_size = _ranked(feasible, pool.f, rng) if len(feasible) else (feasible, 0)
    if len(ranked) < tuning.ELITE and len(infeasible):
        ranked = Results.join(ranked, infeasible[np.argsort(violation(infeasible.g), kind="stable")])
    return ranked[: max(front_size, tuning.ELITE)], front_size


def _ranked(feasible: Results, others: Floats, rng: np.random.Generator) -> tuple[Results, int]:
    """Return the results best first, and how many of them make the front that is kept."""
    f = feasible.f
    if f.shape[1] == 1:
        return feasible[np.argsort(f[:, 0], kind="stable")], 1
    on_front = nondominated(f)
    front = NormalisedFront.of(feasible.x[on_front], f[on_front], others)
    rows = np.flatnonzero(on_front)
    if len(front) < tuning.ELITE:
        rows = np.concatenate([rows, np.flatnonzero(~on_front)])
    rays = Rays(tuning.RAYS if len(rows) > 100 else tuning.RAYS // 4, f.shape[1], rng)
    u = rays.utilities(front.heights(f[rows]))
    by_closeness = np.lexsort([-closeness(u, u.max(axis=0)), ~on_front[rows]])
    order = np.concatenate([f[rows].argmin(axis=0), u.argmax(axis=0), by_closeness])
    return feasible[rows[order[first_rows(order)]]], min(len(front), tuning.FRONT)

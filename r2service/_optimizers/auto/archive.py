"""The bounded part of the history that `auto` keeps: the best results and the latest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.auto.hypervolume import Frame, closeness
from r2service._optimizers.base import Results
from r2service._optimizers.feasibility import violation
from r2service._optimizers.rays import Rays
from r2service._penalties import penalties

_FRONT = 500  # the most non-dominated results kept
_ELITE = 24  # a smaller front is filled up to this with the next best
_FIRST = 24  # the first results span the whole space, so they are kept for good
_LATEST = 300


def first_rows(keys: Ints) -> Ints:
    """Return the row at which each key first occurs, in order."""
    return np.sort(np.unique(keys, return_index=True)[1])


def unseen_rows(keys: Ints, taken: Ints) -> Ints:
    """Return the rows whose keys are neither among `taken` nor in an earlier row."""
    rows = first_rows(np.concatenate([taken, keys])) - len(taken)
    return rows[rows >= 0]


def crashed(results: Results) -> Bools:
    """Find the failures, and the results that report one as a penalty such as 1e30 or 99999."""
    return np.asarray(
        results.failed | penalties(np.hstack([results.f, results.g]), minimised=True).any(axis=1)
    )


@dataclass(frozen=True)
class Archive:
    elite: Results  # the front, in an order of which every prefix is well spread; then the next best
    front_size: int  # 0 while nothing is feasible
    latest: Results  # oldest first, failures included

    @cached_property
    def known(self) -> Results:
        """Every result kept, once, those that matter most to a model first."""
        recent = self.latest[::-1]
        rows = Results.join(self.elite[:80], self.latest[:_FIRST], recent, self.elite[80:])
        return rows[first_rows(point_keys(rows.x))]

    @cached_property
    def crashed(self) -> Bools:
        return crashed(self.known)

    @cached_property
    def front(self) -> Results:
        return self.elite[: self.front_size]

    @cached_property
    def frame(self) -> Frame | None:
        if not self.front_size:
            return None
        return Frame.around(self.front.f, self.known.f[~self.crashed])

    def updated(self, results: Results, rng: np.random.Generator) -> Archive:
        latest = Results.join(self.latest, results)
        if len(latest) > _FIRST + _LATEST:
            latest = Results.join(latest[:_FIRST], latest[-_LATEST:])
        pool = Results.join(self.elite, results, self.latest)
        pool = pool[first_rows(point_keys(pool.x))]
        pool = pool[~crashed(pool)]
        feasible, infeasible = pool[pool.feasible], pool[~pool.feasible]
        ranked, front_size = _ranked(feasible, pool.f, rng) if len(feasible) else (feasible, 0)
        if len(ranked) < _ELITE and len(infeasible):
            ranked = Results.join(ranked, infeasible[np.argsort(violation(infeasible.g), kind="stable")])
        return Archive(ranked[: max(front_size, _ELITE)], front_size, latest)


def _ranked(feasible: Results, others: Floats, rng: np.random.Generator) -> tuple[Results, int]:
    """Return the results best first, and how many of them make the front that is kept."""
    f = feasible.f
    if f.shape[1] == 1:
        return feasible[np.argsort(f[:, 0], kind="stable")], 1
    on_front = np.asarray(moocore.is_nondominated(f))
    frame = Frame.around(f[on_front], others)
    rows = np.flatnonzero(on_front)
    size = min(len(rows), _FRONT)
    if size < _ELITE:
        rows = np.concatenate([rows, np.flatnonzero(~on_front)])
    u = Rays(1024 if len(rows) > 100 else 256, f.shape[1], rng).utilities(frame.heights(f[rows]))
    winners = u.argmax(axis=0)
    by_closeness = np.lexsort([-closeness(u, u.max(axis=0)), ~on_front[rows]])
    order = np.concatenate([f[rows].argmin(axis=0), winners, by_closeness])
    return feasible[rows[order[first_rows(order)]]], size

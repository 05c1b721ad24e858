"""The bounded part of the history that `auto` keeps: the best results and the latest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto.hypervolume import Frame, Rays, closeness
from r2service._optimizers.base import Results
from r2service._optimizers.feasibility import violation

_FRONT = 500  # the most non-dominated results kept
_ELITE = 24  # a smaller front is filled up to this with the next best
_FIRST = 24  # the first results span the whole space, so they are kept for good
_LATEST = 300


def fingerprints(x: Floats) -> Ints:
    """Return a hash of each point, blind to rounding errors."""
    cells = np.rint(x * 2.0**40).astype(np.uint64)
    cells += np.arange(1, x.shape[1] + 1, dtype=np.uint64) << np.uint64(41)
    for _ in range(2):
        cells *= np.uint64(0x9E3779B97F4A7C15)
        cells ^= cells >> np.uint64(29)
    return np.asarray(cells.sum(axis=1).view(np.int64))


def first_rows(keys: Ints) -> Ints:
    """Return the row at which each key first occurs, in order."""
    return np.sort(np.unique(keys, return_index=True)[1])


def unseen_rows(keys: Ints, taken: Ints) -> Ints:
    """Return the rows whose keys are neither among `taken` nor in an earlier row."""
    rows = first_rows(np.concatenate([taken, keys])) - len(taken)
    return rows[rows >= 0]


def crashed(results: Results) -> Bools:
    """Find the failures, and the results that report one as a penalty such as 1e30.

    A penalty lies beyond a gap that dwarfs the spread of all lower values. A value that recurs needs a
    smaller gap, which also catches the likes of 99999.
    """
    failed = results.failed
    values = np.hstack([results.f, results.g])
    ordered = np.sort(values[~failed], axis=0)
    if len(ordered) < 3:
        return failed
    gap, spread = np.diff(ordered, axis=0), ordered[:-1] - ordered[0]
    recurs = ordered[1:] == ordered[-1]
    recurs[-1] = False
    size = np.maximum(np.abs(ordered[:-1]), np.abs(ordered[0]))
    # Results that converge on 0 leave huge gaps too, but above those the values are not all alike.
    alike = ordered[1:] > ordered[-1] / 1e3
    jump = (spread > 0) & (
        (recurs & (gap > 1e3 * spread) & (gap > 1e2 * size)) | (alike & (gap > 1e12 * size))
    )
    limit = np.where(jump, ordered[1:], np.inf).min(axis=0)
    limit[results.f.shape[1] :][limit[results.f.shape[1] :] <= 0] = np.inf
    return np.asarray(failed | (values >= limit).any(axis=1))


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
        return rows[first_rows(fingerprints(rows.x))]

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
        pool = pool[first_rows(fingerprints(pool.x))]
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

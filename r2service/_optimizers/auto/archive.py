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


def _lowest_penalty(ordered: Floats) -> float:
    """Return the lowest of an output's sorted values that stands for a crash, or infinity if none does.

    Penalties lie past a gap that dwarfs every value below it. So do ordinary values above some that are 0
    but for rounding errors. So the smaller the gap, the more is asked of the values above it.
    """
    values = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    size = np.maximum(np.abs(values[:-1]), np.abs(values[0]))
    for below in np.flatnonzero(values[1:] > 100 * size) + 1:
        lowest, above, scale = values[below], len(values) - below, size[below - 1]
        if below < 3 or np.median(np.abs(values[:below])) < 1e-4 * scale:
            continue
        recurs = above == 1 and ordered[-2] == lowest and lowest > 1e3 * (values[below - 1] - values[0])
        if recurs or (above <= 2 and lowest > 1e12 * scale) or (below >= 8 and lowest > 1e20 * scale):
            return float(lowest)
    return np.inf


def crashed(results: Results) -> Bools:
    """Find the failures, and the results that report one as a penalty such as 1e30 or 99999."""
    failed = results.failed
    if failed.all():
        return failed
    values = np.hstack([results.f, results.g])
    limits = [_lowest_penalty(column) for column in np.sort(values[~failed].T)]
    return np.asarray(failed | (values >= limits).any(axis=1))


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

"""The front over everything evaluated, a well-spread part of it, and one compromise on it.

It is computed when it is read, from the results that are new since the last time, so ask and tell never pay.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._optimizers.blas import one_thread
from r2service._penalties import floors_of, penalties
from r2service._sessions.dominance import nondominated
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts import designs_of

_READ_VALUES = 200_000  # numbers read from the store at once
_FARTHEST = 2000  # points chosen one by one; a larger subset is filled evenly
_SHORT, _RECENT = 100, 0.95  # past so many results, a front over this share of them counts as recent
_ORDINARY = 2000  # results by which a penalty is told from an ordinary value


Read = Callable[[int, int], Rows]  # the results in a range of sequence numbers


class ComputedFront(NamedTuple):
    through: int  # it is over the results up to this sequence number
    rows: Rows
    first: Floats  # the minimised objectives of the first results that did not fail
    floors: Floats  # in each column of f, values at or below this are penalties
    designs: Rows | None = None  # every verdict, unless each run is its own


class Listing(NamedTuple):
    front: ComputedFront
    order: Ints  # rows of the front, the best in the first objective first


def pages(layout: Layout, after: int, through: int, read: Read) -> Iterator[Rows]:
    step = max(_READ_VALUES // layout.width, 1)
    return (read(start, min(start + step, through)) for start in range(after, through, step))


def front_of(layout: Layout, through: int, read: Read, earlier: ComputedFront | None = None) -> ComputedFront:
    if not layout.one_run_a_design:
        return front_of_verdicts(Rows.join([read(0, 0), *pages(layout, 0, through, read)]), through)
    if not (m := len(layout.objectives)):  # a plain study has no front
        return ComputedFront(through, read(0, 0), np.empty((0, 0)), np.empty(0))
    empty = ComputedFront(0, read(0, 0), np.empty((0, m)), np.full(m, -np.inf))
    front = _extended(earlier or empty, through, read)
    for _ in range(m + 1):  # one penalty may hide another
        best = front.rows.minimised().min(axis=0, initial=np.inf)
        unseen = np.vstack([best, front.floors])
        unseen[~np.isfinite(unseen) | (unseen[:, None] == front.first).any(axis=1)] = np.nan
        if ((floors := floors_of(np.vstack([front.first, unseen]))) == front.floors).all():
            break
        front = _extended(empty._replace(floors=floors), through, read)
    return front


def _extended(front: ComputedFront, through: int, read: Read) -> ComputedFront:
    layout, first = front.rows.layout, front.first
    parts, most = [front.rows], 30 * _READ_VALUES // layout.width

    def undominated() -> Rows:
        pool = Rows.join(parts)
        return pool[nondominated(pool.minimised(), len(parts[0]))]

    for page in pages(layout, front.through, through, read):
        if len(first) < _ORDINARY:
            first = np.vstack([first, page[page.sound].minimised()])[:_ORDINARY]
        parts.append(page[np.asarray(page.feasible & (page.minimised() > front.floors).all(axis=1))])
        # Filtering now and then bounds the memory, but each time it covers the whole front again.
        if sum(map(len, parts[1:])) > max(most, 4 * len(parts[0])):
            parts = [undominated()]
    return ComputedFront(through, undominated() if len(parts) > 1 else parts[0], first, front.floors)


def front_of_verdicts(runs: Rows, through: int) -> ComputedFront:
    """Any new run may change any verdict, so this front is computed whole."""
    designs = designs_of(runs)
    feasible = designs[designs.feasible & bool(designs.layout.objectives)]
    f = feasible.minimised()
    return ComputedFront(through, feasible[nondominated(f)], f[:0], floors_of(f[:0]), designs)


class RunCache:
    """All the results of a session with cases or fidelities. Every verdict and every plan reads them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._through = 0
        self._rows: Rows | None = None

    def results(self, through: int, read: Read) -> Rows:
        with self._lock:
            old = read(0, 0) if self._rows is None else self._rows
            if through > self._through:
                new = Rows.join(list(pages(old.layout, self._through, through, read)))
                old, self._through = Rows.join([old[~np.isin(old.ids, new.ids)], new]), through
            self._rows = old
            return old


class FrontCache:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._lock = threading.Lock()
        self._latest: ComputedFront | None = None
        self._listings: dict[tuple[int, int | None], Listing] = {}  # what readers may be paging through

    def front(self, through: int, read: Read) -> ComputedFront:
        """Return the front of the results up to `through`, or a later one."""
        with self._lock:
            if self._latest is None or through > self._latest.through:
                self._latest = front_of(self._layout, through, read, self._latest)
            return self._latest

    def recent(self, through: int) -> ComputedFront | None:
        """Return the last front at once, if the session is long and that lacks only a few of its results."""
        latest = self._latest
        return latest if latest and latest.through >= max(_RECENT * through, min(through, _SHORT)) else None

    def listing(self, through: int, limit: int | None, exactly: bool, read: Read) -> Listing:
        if (listing := self._listings.get((through, limit))) is None:
            front = self.front(through, read)
            if exactly and front.through != through:
                front = front_of(self._layout, through, read)
            f = front.rows.minimised()
            order = np.lexsort(f.T[::-1]) if len(f) else np.arange(0)
            if limit is not None and limit < len(order):
                order = order[spread(f[order], limit)]
            listing = Listing(front, order)
            self._listings = dict([*self._listings.items(), ((front.through, limit), listing)][-3:])
        return listing


def _scaled(f: Floats, values: Floats) -> Floats:
    """Return `values` on a scale where the front `f`, penalties aside, runs from 0 to 1."""
    ordinary = ~penalties(f)
    ordinary |= ~ordinary.any(axis=0)
    # Halves cannot overflow.
    low, high = f.min(0, initial=np.inf, where=ordinary) / 2, f.max(0, initial=-np.inf, where=ordinary) / 2
    with np.errstate(over="ignore"):
        return np.asarray((values / 2 - low) / np.where(high > low, high - low, 1)).clip(-1e100, 1e100)


def spread(f: Floats, count: int) -> Ints:
    """Return `count` rows, ascending: each objective's best, then ever the farthest from those chosen."""
    extremes = f.argmin(axis=0)
    pool = np.union1d(extremes, np.linspace(0, len(f) - 1, min(len(f), 10 * _FARTHEST)).astype(np.int64))
    points = _scaled(f, f[pool]).clip(-100, 100)  # penalties stay apart, but finite when squared
    squares = (points**2).sum(axis=1)
    gap = np.full(len(pool), np.inf)
    first = list(dict.fromkeys(np.searchsorted(pool, extremes).tolist()))
    chosen = np.zeros(len(f), dtype=np.bool_)
    with one_thread:
        for step in range(min(count, _FARTHEST)):
            row = first[step] if step < len(first) else int(gap.argmax())
            np.minimum(gap, squares - 2 * (points @ points[row]) + squares[row], out=gap)
            gap[row] = -np.inf
            chosen[pool[row]] = True
    if count > _FARTHEST:
        rest = np.flatnonzero(~chosen)
        chosen[rest[np.arange(count - _FARTHEST) * len(rest) // (count - _FARTHEST)]] = True
    return np.flatnonzero(chosen)


def compromise(
    f: Floats, layout: Layout, weights: Mapping[str, float], aspiration: Mapping[str, float]
) -> int:
    """Return the row that minimises the achievement scalarizing function (Wierzbicki, 1980).

    That is the largest weighted shortfall from the aspiration levels, in shares of the front's range. A
    level not given is the front's best value. Ties go to the smaller sum.
    """
    w = np.array([weights.get(name, 1.0) for name in layout.objectives])
    if (w < 0).any() or not w.any():
        raise InvalidArgumentError(f"weights: expected none below 0 and one above, got {dict(weights)}")
    levels = np.array([aspiration.get(name, np.nan) for name in layout.objectives]) * layout.columns.signs
    target = np.nan_to_num(_scaled(f, levels), nan=0.0)
    # An objective that is the same all over the front says nothing, and would hide those that are exceeded.
    varied = (w > 0) & (f.max(axis=0) > f.min(axis=0))
    scaled = _scaled(f, f)
    shortfall = ((scaled - target) * (w / w.max()))[:, varied]
    return int(np.lexsort((scaled.sum(axis=1), shortfall.max(axis=1, initial=-np.inf)))[0])

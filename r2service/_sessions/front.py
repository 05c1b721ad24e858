"""The front over everything evaluated, a well-spread part of it, and one compromise on it.

It is computed when it is read, from the results that are new since the last time, so ask and tell never pay.
"""

import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._penalties import penalties
from r2service._sessions.api import Rows
from r2service._sessions.blas import one_thread
from r2service._sessions.dominance import nondominated
from r2service._sessions.layout import Layout

_READ_VALUES = 200_000  # numbers read from the store at once
_FARTHEST = 2000  # points chosen one by one; a larger subset is filled evenly


_Read = Callable[[int, int], Rows]  # the results in a range of sequence numbers


class Front(NamedTuple):
    through: int  # it is over the results up to this sequence number
    rows: Rows


class Listing(NamedTuple):
    front: Front
    order: Ints  # rows of the front, the best in the first objective first


class FrontCache:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._lock = threading.Lock()
        self._empty = self._latest = Front(0, layout.rows([]))
        self._listings: dict[tuple[int, int | None], Listing] = {}  # what readers may be paging through

    def front(self, through: int, read: _Read) -> Front:
        """Return the front of the results up to `through`, or a later one."""
        with self._lock:
            if through > self._latest.through:
                self._latest = self._extended(self._latest, through, read)
            return self._latest

    def listing(self, through: int, limit: int | None, exactly: bool, read: _Read) -> Listing:
        if (listing := self._listings.get((through, limit))) is None:
            front = self.front(through, read)
            if exactly and front.through != through:
                front = self._extended(self._empty, through, read)
            f = front.rows.objectives * self._layout.goals.signs
            order = np.lexsort(f.T[::-1])
            if limit is not None and limit < len(order):
                order = order[spread(f[order], limit)]
            listing = Listing(front, order)
            self._listings = dict([*self._listings.items(), ((front.through, limit), listing)][-3:])
        return listing

    def _extended(self, front: Front, through: int, read: _Read) -> Front:
        goals = self._layout.goals
        parts = [front.rows]
        step = max(_READ_VALUES // self._layout.width, 1)
        for after in range(front.through, through, step):
            stop = min(after + step, through)
            page = read(after, stop)
            parts.append(page[goals.feasible(page.objectives, page.constraints)])
            # Filtering now and then bounds the memory, but each time it covers the whole front again.
            if stop == through or sum(map(len, parts[1:])) > max(30 * step, 4 * len(parts[0])):
                pool = Rows.join(parts)
                parts = [pool[nondominated(pool.objectives * goals.signs, len(parts[0]))]]
        return Front(through, parts[0])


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
    levels = np.array([aspiration.get(name, np.nan) for name in layout.objectives]) * layout.goals.signs
    target = np.nan_to_num(_scaled(f, levels), nan=0.0)
    # An objective that is the same all over the front says nothing, and would hide those that are exceeded.
    telling = (w > 0) & (f.max(axis=0) > f.min(axis=0))
    scaled = _scaled(f, f)
    shortfall = ((scaled - target) * (w / w.max()))[:, telling]
    return int(np.lexsort((scaled.sum(axis=1), shortfall.max(axis=1, initial=-np.inf)))[0])

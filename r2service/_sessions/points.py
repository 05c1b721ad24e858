"""The points that a session has issued or been given, so that none is evaluated twice.

They are known by 64-bit keys, held in memory: 8 bytes a result. The keys of older results are stored in
batches; those of the latest results and of pending candidates are computed again when a session is loaded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._sessions.layout import Layout
from r2service._storage.records import Block, Changes, Reader

_BATCH = 512  # results whose keys are stored together
_NONE = np.empty(0, dtype=np.int64)


class Settled(NamedTuple):
    """The stored keys, in two sorted runs, so that a new batch seldom moves the longer one."""

    through: int = 0  # sequence number
    old: Ints = _NONE
    new: Ints = _NONE

    def extended(self, batches: dict[int, Ints]) -> Settled:
        if not batches:
            return self
        new = np.sort(np.concatenate([self.new, *batches.values()]))
        if len(new) ** 2 < 2 * _BATCH * len(self.old):
            return Settled(max(batches), self.old, new)
        return Settled(max(batches), np.insert(self.old, self.old.searchsorted(new), new))

    def among(self, keys: Ints) -> list[int]:
        found: list[int] = []
        for run in (self.old, self.new):
            if len(run):
                found += keys[run.take(run.searchsorted(keys), mode="clip") == keys].tolist()
        return found


class Points:
    def __init__(self, layout: Layout, settled: Settled, reader: Reader, last: int, pending: Floats) -> None:
        """`settled` is what was stored at some earlier time, which saves reading it again."""
        self._layout = layout
        self.settled = settled.extended(reader.points(settled.through))
        self._latest = reader.blocks(self.settled.through, last)
        self._unsettled = set(self._keys_of_latest().tolist() + layout.space.keys(pending).tolist())

    def _keys_of_latest(self) -> Ints:
        return self._layout.space.keys(self._layout.matrix(self._latest)[:, self._layout.x_columns])

    def claim(self, x: Floats, most: int) -> Floats:
        """Return up to `most` of these points, those that are new, and from now on know them."""
        keys = self._layout.space.keys(x)
        listed = keys.tolist()
        new = set(listed) - self._unsettled
        new.difference_update(self.settled.among(keys))
        if len(new) < len(listed) or len(new) > most:
            first_rows = dict(zip(reversed(listed), range(len(listed) - 1, -1, -1), strict=True))
            rows = sorted(map(first_rows.__getitem__, new))[:most]
            x, new = x[rows], set(keys[rows].tolist())
        self._unsettled |= new
        return x

    def note(self, blocks: list[Block], changes: Changes) -> None:
        """Follow a call's results, and store their keys once they make a batch."""
        self._latest += blocks
        if self._latest and (last := self._latest[-1].last) >= self.settled.through + _BATCH:
            changes.points[last] = keys = self._keys_of_latest()
            self.settled = self.settled.extended(changes.points)
            self._unsettled.difference_update(keys.tolist())
            self._latest = []

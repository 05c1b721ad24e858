"""The designs that a session has issued or been given, so that none is evaluated twice.

They are known by 64-bit keys, held in memory: 8 bytes a result. The keys of older results are stored in
batches; those of the latest results and of pending candidates are computed again when a session is cached.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._sessions.codec import RowCodec
from r2service._sessions.state import log
from r2service._storage.records import Block, Changes, Origin, Reader

_BATCH = 512  # results whose keys are stored together
_NONE = np.empty(0, dtype=np.int64)


class StoredKeys(NamedTuple):
    """The stored keys, in two sorted runs, so that a new batch seldom moves the longer one."""

    through: int = 0  # sequence number
    old: Ints = _NONE
    new: Ints = _NONE
    time: float = 0.0  # of the last result among them

    def extended(self, batches: dict[int, Ints]) -> StoredKeys:
        if not batches:
            return self
        new = np.sort(np.concatenate([self.new, *batches.values()]))
        if len(new) ** 2 < 2 * _BATCH * len(self.old):
            return StoredKeys(max(batches), self.old, new)
        return StoredKeys(max(batches), np.insert(self.old, self.old.searchsorted(new), new))

    def among(self, keys: Ints) -> list[int]:
        found: list[int] = []
        for run in (self.old, self.new):
            if len(run):
                found += keys[run.take(run.searchsorted(keys), mode="clip") == keys].tolist()
        return found


class KnownDesigns:
    """Designs that lie outside the space have no key, and nor do candidates that are no longer wanted."""

    def __init__(
        self, codec: RowCodec, stored_keys: StoredKeys, latest: list[Block], pending: Floats
    ) -> None:
        """`latest` has the results whose keys are not stored yet, and `pending` the rows of candidates."""
        self.codec, self._keys = codec, codec.layout.keys
        self.stored_keys, self._latest = stored_keys, latest
        self._recent = set(keys_of(codec, latest).tolist())
        self._recent.update(codec.keys(pending).tolist())

    def fork(self) -> KnownDesigns:
        """Return a copy, in which a plan can claim designs without touching these."""
        fork = copy(self)
        fork._recent = self._recent.copy()
        return fork

    def new_rows(self, keys: Ints) -> Sequence[int]:
        """Return the places of those keys that are not known, each key once."""
        listed = keys.tolist()
        new = set(listed) - self._recent
        new.difference_update(self.stored_keys.among(keys))
        if len(new) == len(listed):
            return range(len(listed))
        first_rows = dict(zip(reversed(listed), range(len(listed) - 1, -1, -1), strict=True))
        return sorted(map(first_rows.__getitem__, new))

    def claim(self, x: Floats, most: int) -> Floats:
        """Return up to `most` of these points, those that are new, and from now on know them."""
        keys = self._keys(x)
        if len(rows := self.new_rows(keys)[:most]) < len(x):
            x, keys = x[rows], keys[rows]
        self._recent.update(keys.tolist())
        return x

    def note(self, blocks: list[Block], changes: Changes) -> None:
        """Follow a call's results, and store their keys once they make a batch."""
        self._latest += blocks
        if self._latest and (last := self._latest[-1]).last >= self.stored_keys.through + _BATCH:
            changes.points[last.last] = keys = keys_of(self.codec, self._latest)
            self.stored_keys = self.stored_keys.extended(changes.points)._replace(time=last.time)
            self._recent.difference_update(keys.tolist())
            self._latest = []


def keys_of(codec: RowCodec, blocks: Sequence[Block]) -> Ints:
    results = log.matrix_of([block for block in blocks if block.origin != Origin.DROPPED], codec.width)
    return codec.keys(results[:, 1:])


def load_known(
    codec: RowCodec, reader: Reader, cached: StoredKeys, last: int, pending: Floats
) -> KnownDesigns:
    """`cached` is what was stored at some earlier time, which saves reading it again."""
    if log.time_of(reader, cached.through) != cached.time:
        cached = StoredKeys()
    stored_keys = cached.extended(reader.points(cached.through))
    if stored_keys is not cached:
        stored_keys = stored_keys._replace(time=log.time_of(reader, stored_keys.through))
    return KnownDesigns(codec, stored_keys, reader.blocks(stored_keys.through, last), pending)

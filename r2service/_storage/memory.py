"""A store that keeps nothing beyond the process. Records never change, so it holds them as they come."""

import threading
import time
from bisect import bisect_left, bisect_right
from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import count
from operator import attrgetter
from typing import Any

from numpy.typing import NDArray

from r2service import _limits
from r2service._arrays import Ints
from r2service._errors import NotFoundError
from r2service._storage.contract import Step, T
from r2service._storage.records import (
    BLOCK_ROWS,
    UNANSWERED,
    Block,
    Changes,
    Group,
    Head,
    Reader,
    overlapping,
)

_last = attrgetter("last")


class _MemorySession:
    """Implements `Reader`."""

    def __init__(self, spec: bytes, head: Head) -> None:
        self.head = head
        self.lock = threading.Lock()  # held while it is read or written, but not while a step computes
        self._spec = spec
        self._arrays: dict[str, NDArray[Any]] = {}
        self._groups: dict[int, Group] = {}
        self._blocks: list[Block] = []
        self._unanswered: list[Block] = []
        self._superseded: dict[int, int] = {}
        self._amendments: list[bytes] = []
        self._points: dict[int, Ints] = {}
        self._replies: OrderedDict[str, str] = OrderedDict()

    def write(self, changes: Changes) -> None:
        if changes.reset:
            self._arrays, self._points = {}, {}
        self._arrays |= changes.arrays
        self._points |= changes.points
        for id_, group in changes.groups.items():
            if group is None:
                self._groups.pop(id_, None)
            else:
                self._groups[id_] = group
        for block in changes.blocks:
            self._blocks.append(block)
            if block.origin in UNANSWERED:
                self._unanswered.append(block)
        self._superseded |= changes.superseded
        self._amendments += changes.amendments.values()
        for request_id, _, reply in changes.replies:
            self._replies[request_id] = reply
            if len(self._replies) > _limits.REMEMBERED_CALLS:
                self._replies.popitem(last=False)

    def spec(self) -> bytes:
        return self._spec

    def amendments(self) -> list[bytes]:
        return self._amendments.copy()

    def arrays(self, only: str | None = None) -> dict[str, NDArray[Any]]:
        return {name: array for name, array in self._arrays.items() if only in (None, name)}

    def groups(self, after: int = 0) -> list[Group]:
        return [self._groups[id_] for id_ in sorted(self._groups) if id_ > after]

    def blocks(self, after: int, through: int) -> list[Block]:
        start, stop = (bisect_right(self._blocks, s, key=_last) for s in (after, through + BLOCK_ROWS))
        return overlapping(self._blocks[start:stop], through)

    def blocks_with(self, sequences: Sequence[int]) -> list[Block]:
        places = {bisect_left(self._blocks, s, key=_last) for s in sequences} - {len(self._blocks)}
        return [self._blocks[place] for place in sorted(places)]

    def unanswered(self) -> list[Block]:
        return self._unanswered.copy()

    def superseded(self, after: int, through: int) -> dict[int, int]:
        return {row: by for row, by in self._superseded.items() if after < row <= through}

    def points(self, after: int) -> dict[int, Ints]:
        return {sequence: keys for sequence, keys in self._points.items() if sequence > after}

    def reply(self, request_id: str) -> str | None:
        return self._replies.get(request_id)


class MemoryStore:
    """Implements `Store`."""

    def __init__(self) -> None:
        self._sessions: dict[str, _MemorySession] = {}
        self._keys = count(1)

    def _session(self, name: str) -> _MemorySession:
        try:
            return self._sessions[name]
        except KeyError:
            raise NotFoundError(f"no session is named {name!r}") from None

    def sessions(self) -> list[tuple[str, str]]:
        return sorted((name, session.head.uid) for name, session in self._sessions.copy().items())

    def read(self, name: str, reading: Callable[[Reader], T]) -> T:
        session = self._session(name)
        with session.lock:
            return reading(session)

    def change(self, name: str, step: Step[T]) -> T:
        session = self._session(name)
        reply, changes = step(session, time.time())
        if changes:
            key, uid, commits, _ = session.head
            with session.lock:
                session.write(changes)
                session.head = Head(key, uid, commits + 1, changes.ledger)
        return reply

    def planning(self, name: str) -> AbstractContextManager[bool]:
        return nullcontext(False)

    def create(self, name: str, spec: bytes, head: Head, contents: Iterable[Changes]) -> bool:
        session = _MemorySession(spec, head._replace(key=next(self._keys)))
        for changes in contents:
            session.write(changes)
        return self._sessions.setdefault(name, session) is session

    def delete(self, key: int) -> None:
        for name, session in self._sessions.copy().items():
            if session.head.key == key:
                del self._sessions[name]

    def close(self) -> None:
        self._sessions.clear()

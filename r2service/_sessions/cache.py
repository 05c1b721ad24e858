"""The sessions that a process holds in memory. The store is the truth; any of this can be dropped."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from r2service import _limits
from r2service._errors import UnavailableError
from r2service._sessions.api import Ref
from r2service._sessions.front import FrontCache, RunCache
from r2service._sessions.model_cache import ModelCache
from r2service._sessions.state import log
from r2service._sessions.state.known import StoredKeys
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.live import LiveSession
from r2service._sessions.state.revisions import Revisions
from r2service._sessions.turns import CallLine
from r2service._storage.records import Reader, damaged

_IDLE_SECONDS = 600.0
_MOST = 2000


class ResultCaches:
    """The front and the models. They hold for as long as the results behind them are the stored ones."""

    def __init__(self, revisions: Revisions) -> None:
        self.front = FrontCache(revisions.present)
        self.runs = RunCache()
        self.models = ModelCache()
        self.latest = (0, 0.0)  # the sequence number and the time of the last result that they may know


class CachedSession:
    """What a process keeps of one session, until an update or a correction gives it a new epoch."""

    def __init__(self, reader: Reader, ledger: Ledger) -> None:
        self.uid, self.epoch = reader.head.uid, ledger.epoch
        amendments = reader.amendments()[: ledger.amendments] if ledger.amendments else []
        if len(amendments) < ledger.amendments:
            raise damaged("a revision of the spec is missing")
        self.revisions = Revisions(self.uid, reader.spec(), amendments)
        self.live: LiveSession | None = None
        self.stored_keys = StoredKeys()  # as committed, so it outlasts `live`
        self._caches = ResultCaches(self.revisions)

    def caches(self, reader: Reader, last: int) -> ResultCaches:
        """Return the caches for a reader that sees `last` results; new ones if a restore undid any."""
        caches = self._caches
        sequence, time = caches.latest
        if log.time_of(reader, sequence) != time:
            caches = self._caches = ResultCaches(self.revisions)
        if caches.latest[0] < last:
            caches.latest = last, log.time_of(reader, last)
        return caches


class WaitingCall(NamedTuple):
    ref: Ref
    step: Callable[[LiveSession], Any]  # never returns None
    # Whether it can be in one transaction with others: it must read nothing from the store that they write.
    can_share: Callable[[LiveSession], bool]
    gone: Callable[[], bool] = lambda: False


class CacheEntry:
    """The lock and the cached session under one name. A session may be deleted, and its name used again."""

    def __init__(self) -> None:
        self.lock = threading.Lock()  # held while the session changes
        self.asks: CallLine[WaitingCall] = CallLine()  # the first may be planning
        self.reports: CallLine[WaitingCall] = CallLine()  # tells and renewals
        self.users = 0
        self.askers = 0  # among the users
        self.last_used = 0.0
        self.cached: CachedSession | None = None

    def load(self, reader: Reader, ledger: Ledger) -> CachedSession:
        cached = self.cached
        if cached is None or (cached.uid, cached.epoch) != (reader.head.uid, ledger.epoch):
            self.cached = cached = CachedSession(reader, ledger)
        return cached


class Cache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._slots: OrderedDict[str, CacheEntry] = OrderedDict()  # the longest unused first
        self._askers = 0

    def __len__(self) -> int:
        return len(self._slots)

    @contextmanager
    def slot(self, name: str, asking: bool = False) -> Iterator[CacheEntry]:
        """Asks are counted apart, so that however many wait for a plan, other calls are let in."""
        with self._lock:
            if asking and self._askers >= _limits.WAITING_ASKS:
                raise UnavailableError(f"{self._askers} asks are waiting for candidates; try again")
            slot = self._slots.get(name)
            if slot is None:
                self._drop(_IDLE_SECONDS)
                slot = self._slots[name] = CacheEntry()
            waiting = slot.askers if asking else slot.users - slot.askers
            if waiting >= (_limits.WAITING_ASKS // 2 if asking else _limits.WAITING_CALLS):
                raise UnavailableError(f"{waiting} calls are waiting for the session {name!r}; try again")
            slot.users += 1
            slot.askers += asking
            self._askers += asking
        try:
            yield slot
        finally:
            with self._lock:
                slot.users -= 1
                slot.askers -= asking
                self._askers -= asking
                slot.last_used = time.monotonic()
                self._slots.move_to_end(name)
                if slot.cached is None and not slot.users:
                    del self._slots[name]

    def drop_idle(self, seconds: float = _IDLE_SECONDS) -> None:
        with self._lock:
            self._drop(seconds)

    def _drop(self, seconds: float) -> None:
        cutoff = time.monotonic() - seconds
        idle: list[str] = []
        for name, slot in self._slots.items():
            if slot.last_used > cutoff and len(self._slots) - len(idle) < _MOST:
                break
            if not slot.users:
                idle.append(name)
        for name in idle:
            del self._slots[name]

"""Keeps open pages from slowing ask and tell, with which they may share a process."""

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from r2service._errors import UnavailableError

_T = TypeVar("_T")

_REST = 40  # after a refresh, wait this many times as long as it took


class Paced(Generic[_T]):
    """A value that all pages share, and that is refreshed the more rarely the more that costs."""

    def __init__(
        self,
        refresh: Callable[[], _T | None],
        clock: Callable[[], float] = time.monotonic,
        cpu_clock: Callable[[], float] = time.thread_time,
    ) -> None:
        """`refresh` returns None if its last value still holds."""
        self._refresh, self._clock, self._cpu_clock = refresh, clock, cpu_clock
        self._lock = threading.Lock()
        self._value: _T | None = None
        self._due = -float("inf")

    def get_current(self, seconds: float) -> _T:
        """Wait so long for a refresh that is under way, in place of returning an older value."""
        if not self._lock.acquire(timeout=seconds):
            raise UnavailableError(
                "The store or its server does not answer. What you see may be out of date."
            )
        self._lock.release()
        return self.get()

    def get(self) -> _T:
        """While one request refreshes the value, the others take the last one."""
        if self._lock.acquire(blocking=self._value is None):
            try:
                if (start := self._clock()) >= self._due:
                    self._update(start)
            finally:
                self._lock.release()
        assert self._value is not None
        return self._value

    def _update(self, start: float) -> None:
        cpu_start = self._cpu_clock()
        value = self._refresh()
        # The cost is the elapsed time, which includes a remote server's work. It is capped by the CPU time,
        # because merely waiting, as for a server that restarts, burdens nobody.
        cost = min(self._clock() - start, 2 * (self._cpu_clock() - cpu_start))
        # No rest after the first value: it read the whole history, and later ones read only what is new.
        if self._value is not None:
            self._due = start + cost * _REST
        if value is not None:
            self._value = value


class ExpiringCache(Generic[_T]):
    """Values by name. Only a few are kept, and each only while it is being asked for."""

    def __init__(self, make: Callable[[str], _T], most: int = 8, idle_seconds: float = 120.0) -> None:
        self._make, self._most, self._idle_seconds = make, most, idle_seconds
        self._lock = threading.Lock()
        self._entries: dict[str, tuple[_T, float]] = {}  # with the time of last use, the oldest first
        self._sweeping = False

    def get(self, name: str) -> _T:
        known = self._entries.get(name)
        value = self._make(name) if known is None else known[0]
        with self._lock:
            value, _ = self._entries.pop(name, (value, 0.0))
            self._entries[name] = value, time.monotonic()
            if len(self._entries) > self._most:
                del self._entries[next(iter(self._entries))]
            if not self._sweeping:
                self._sweep_later()
        return value

    def drop(self, name: str) -> None:
        with self._lock:
            self._entries.pop(name, None)

    def _sweep_later(self) -> None:
        """Once the last page is closed no request comes, so a timer has to free the memory."""
        self._sweeping = True
        timer = threading.Timer(self._idle_seconds / 2, self._sweep)
        timer.daemon = True
        timer.start()

    def _sweep(self) -> None:
        with self._lock:
            cutoff = time.monotonic() - self._idle_seconds
            self._entries = {name: entry for name, entry in self._entries.items() if entry[1] > cutoff}
            self._sweeping = False
            if self._entries:
                self._sweep_later()

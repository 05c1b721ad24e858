"""How the processes that write to one store take turns, on locks that end with their process."""

import logging
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from typing import Protocol

from r2service._errors import UnavailableError

_log = logging.getLogger("r2service")

WAIT_SECONDS = 30.0
PLANNING_SECONDS = 60.0  # then the holder is taken to be suspended, and a second plan is made beside its own
_COURTESY_SECONDS = 0.25  # for those who came earlier. It is short, because one of them may be suspended
_STREAK_SECONDS = 0.02  # for which a process may take further turns without looking at the door
_REMEMBERED = 1000  # streaks
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.0002, 0.02


class NumberedLocks(Protocol):
    """Exclusive between processes. Keeping threads apart is the caller's job."""

    def try_lock(self, number: int) -> bool: ...

    def unlock(self, number: int) -> None: ...

    def holder(self, number: int) -> str:
        """Name the process that has a lock, for a message."""


class Purpose(IntEnum):
    COMMIT = 0  # to a folder, or open or close it
    CHANGE = 1  # a session
    PLAN = 2  # for a session


def lock_number(purpose: Purpose, name: str) -> int:
    """The number after it is that of its door."""
    return 8 * zlib.crc32(name.encode()) + 2 * purpose


class ProcessTurns:
    """A process that waits holds a second lock, the door. So a busy one cannot take turn after turn."""

    def __init__(self, locks: NumberedLocks, description: str) -> None:
        self._locks, self._description = locks, description
        self._skips_door: dict[int, float] = {}  # until when, by lock

    def _acquire(self, number: int, seconds: float) -> float | None:
        """Return how long it waited, or None if it gave up."""
        start, waited = time.monotonic(), 0.0
        while not self._locks.try_lock(number):
            if waited >= seconds:
                return None
            time.sleep(min(_SHORTEST_PAUSE + waited / 10, _LONGEST_PAUSE))
            waited = time.monotonic() - start
        return waited

    def _wait(self, number: int, name: str, seconds: float) -> bool:
        now = time.monotonic()
        if now < self._skips_door.get(number, 0) and self._locks.try_lock(number):
            return False
        if len(self._skips_door) > _REMEMBERED:
            self._skips_door.clear()
        self._skips_door[number], door = now + _STREAK_SECONDS, number + 1
        try:
            at_door = self._acquire(door, _COURTESY_SECONDS)
            waited = self._acquire(number, seconds)
        finally:
            self._locks.unlock(door)
        if waited is None:
            what = f"the session {name!r} in {self._description}" if name else self._description
            raise UnavailableError(
                f"{what} has been locked for {seconds:g} s by {self._locks.holder(number)}. "
                "If that process is suspended, resume it or end it"
            )
        return bool(waited) or at_door != 0

    @contextmanager
    def turn(self, purpose: Purpose, name: str = "", seconds: float | None = None) -> Iterator[bool]:
        """Wait for a turn, and say whether there was a wait."""
        number = lock_number(purpose, name)
        try:
            yield self._wait(number, name, WAIT_SECONDS if seconds is None else seconds)
        finally:
            self._locks.unlock(number)

    @contextmanager
    def planning(self, name: str) -> Iterator[bool]:
        """Implements `Store.planning`."""
        with ExitStack() as held:
            try:
                waited = held.enter_context(self.turn(Purpose.PLAN, name, PLANNING_SECONDS))
            except UnavailableError as error:
                _log.warning("%s. Planning here too", error)
                waited = True
            yield waited

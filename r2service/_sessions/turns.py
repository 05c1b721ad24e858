"""The line in which a session's asks wait, so that whichever is first can plan for all of them."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from r2service._sessions.api import Asking


class _Place:
    def __init__(self, asking: Asking) -> None:
        self.asking, self.called, self.dismissed = asking, threading.Event(), False


class AskLine:
    """Gives asks their turns in the order of arrival. No other call waits here."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._places: deque[_Place] = deque()  # the first has the turn
        self._wanted = 0

    @property
    def wanted(self) -> int:
        """How many candidates the asks want that wait behind the first."""
        with self._lock:
            return self._wanted - self._places[0].asking.count if self._places else 0

    @contextmanager
    def turn(self, asking: Asking, meanwhile: Callable[[], None]) -> Iterator[bool]:
        """Wait for an ask's turn, and call `meanwhile` first if it is not free. Give False if dismissed."""
        place = _Place(asking)
        try:
            with self._lock:
                self._places.append(place)
                self._wanted += asking.count
                first = len(self._places) == 1
            if not first:
                meanwhile()
                place.called.wait()
            yield not place.dismissed
        finally:
            with self._lock:
                self._remove(place)

    def dismiss_gone(self) -> int:
        """Send away the waiting asks whose callers have gone. Return how many candidates they wanted."""
        with self._lock:
            waiting = list(self._places)[1:]
        gone = [place for place in waiting if place.asking.gone()]
        with self._lock:
            for place in gone:
                place.dismissed = True
                self._remove(place)
                place.called.set()
        return sum(place.asking.count for place in gone)

    def _remove(self, place: _Place) -> None:
        if place in self._places:
            self._places.remove(place)
            self._wanted -= place.asking.count
            if self._places:
                self._places[0].called.set()

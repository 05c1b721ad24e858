"""The lines in which calls wait for a session, so that whichever is first can work for those behind it."""

import threading
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Any, Generic, TypeVar

_Call = TypeVar("_Call")


class Place(Generic[_Call]):
    """A call's place in a line, for the length of a `with` block."""

    def __init__(self, line: "CallLine[_Call]", call: _Call, size: int) -> None:
        self._line, self.call, self.size = line, call, size
        self.gate: threading.Lock | None = None  # closed until it is first in line, or has its answer
        self.waiting = False
        self.answer: Any = None

    def __enter__(self) -> "Place[_Call]":
        self._line.join(self)
        return self

    def wait(self) -> Any:
        """Return the answer that another call has found for this one, or None once it is first."""
        if self.gate:
            self.waiting = True
            self.gate.acquire()
        return self.answer

    def __exit__(self, *_: object) -> None:
        self._line.leave(self)


class CallLine(Generic[_Call]):
    """Calls in the order of their arrival."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._places: deque[Place[_Call]] = deque()
        self._size = 0

    def __len__(self) -> int:
        return len(self._places)

    @property
    def size_behind(self) -> int:
        """The sum of the sizes of all but the first."""
        with self._lock:
            return self._size - self._places[0].size if self._places else 0

    def behind(self, most: int | None = None) -> list[Place[_Call]]:
        """Return the places after the first whose calls are ready to be answered."""
        with self._lock:
            return list(islice((place for place in islice(self._places, 1, None) if place.waiting), most))

    def join(self, place: Place[_Call]) -> None:
        with self._lock:
            if self._places:
                place.gate = threading.Lock()
                place.gate.acquire()
            self._places.append(place)
            self._size += place.size

    def answer(self, answers: Iterable[tuple[Place[_Call], Any]]) -> None:
        """Send calls on their way. Only the first may do so."""
        for place, answer in answers:
            self.leave(place)
            place.answer = answer
            assert place.gate
            place.gate.release()

    def leave(self, place: Place[_Call]) -> None:
        with self._lock:
            if place.answer is None and place in self._places:
                first = place is self._places[0]
                self._places.remove(place)
                self._size -= place.size
                if first and self._places and (gate := self._places[0].gate):
                    gate.release()

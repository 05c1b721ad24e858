"""The line in which a session's asks wait, so that whichever is first can plan for all of them."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class AskLine:
    """Gives asks their turns in the order of arrival. No other call waits here."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._gates: deque[threading.Lock] = deque()  # one for each ask that waits, opened at its turn
        self._busy = False
        self.wanted = 0  # candidates, by the asks that wait

    @contextmanager
    def turn(self, count: int, meanwhile: Callable[[], None]) -> Iterator[None]:
        """Wait for the turn of an ask for `count` candidates. If there is a wait, call `meanwhile` first."""
        if not self._take_free_turn():
            meanwhile()
            self._wait(count)
        try:
            yield
        finally:
            with self._lock:
                self._pass_on()

    def _take_free_turn(self) -> bool:
        with self._lock:
            free, self._busy = not self._busy, True
            return free

    def _wait(self, count: int) -> None:
        gate = threading.Lock()
        gate.acquire()
        with self._lock:
            if not self._busy:
                self._busy = True
                return
            self._gates.append(gate)
            self.wanted += count
        try:
            gate.acquire()
        except BaseException:  # such as Ctrl-C
            with self._lock:
                if gate in self._gates:
                    self._gates.remove(gate)
                else:
                    self._pass_on()
            raise
        finally:
            with self._lock:
                self.wanted -= count

    def _pass_on(self) -> None:
        if self._gates:
            self._gates.popleft().release()
        else:
            self._busy = False

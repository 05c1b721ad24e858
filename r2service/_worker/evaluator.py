"""What the worker loop drives: something that evaluates candidates in slots, and reports how each went."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Any, Literal, NamedTuple

from r2service._connection.result_types import Candidate


class Report(NamedTuple):
    """How an evaluation went. A "lost" one is tried again, up to a limit; a "released" one does not count."""

    id: int
    verdict: Literal["completed", "failed", "lost", "released"]
    outputs: Mapping[str, Any] = {}
    reason: str = ""
    note: str | None = None


class Halt:
    """Whether a worker is to end, and why. Any thread, and a signal handler, may call its methods."""

    def __init__(self) -> None:
        self.draining = self.stopping = False
        self.error: BaseException | None = None

    def drain(self) -> None:
        """Start no more evaluations, and return when those that run have been recorded."""
        self.draining = True

    def stop(self) -> None:
        """Return now."""
        self.stopping = self.draining = True

    def give_up(self, error: BaseException) -> None:
        """Raise the first such error, after draining: the evaluations that run may have cost hours."""
        self.error, self.draining = self.error or error, True


class Slots:
    """Evaluations in progress."""

    def __init__(self) -> None:
        self.futures: dict[Future[Any], Candidate] = {}
        self._news = threading.Event()

    def __len__(self) -> int:
        return len(self.futures)

    def add(self, future: Future[Any], candidate: Candidate) -> None:
        self.futures[future] = candidate
        future.add_done_callback(lambda _: self._news.set())

    def ended(self, seconds: float) -> list[tuple[Future[Any], Candidate]]:
        """Wait that long at most for one to end, and remove all that have, the oldest first."""
        self._news.wait(seconds)
        self._news.clear()
        return [(future, self.futures.pop(future)) for future in list(self.futures) if future.done()]


class Evaluator(ABC):
    """Only the worker's own thread calls these methods."""

    @property
    @abstractmethod
    def busy(self) -> int:
        """How many evaluations it has yet to report."""

    @abstractmethod
    def wanted(self, ask_seconds: float) -> int:
        """Return how many candidates it would take now, given how long an ask takes."""

    @abstractmethod
    def start(self, candidate: Candidate) -> None: ...

    @abstractmethod
    def collect(self, seconds: float) -> list[Report]:
        """Wait that long at most for news. An error goes to `Halt.give_up`, so that it loses no report."""

    @abstractmethod
    def close(self) -> list[Report]:
        """Let go of the evaluations that still run, and return the last reports."""

    # What follows is optional. The first two may call the session, and are repeated if that is away.

    def recover(self) -> None:  # noqa: B027
        """Before the first ask: take up what earlier workers left."""

    def tend(self, exhausted: bool) -> None:  # noqa: B027
        """After each ask. `exhausted`: the session has no more candidates for now."""

    def recorded(self, reports: Sequence[Report]) -> None:  # noqa: B027
        """The session has these completed results."""

    def interrupt(self) -> None:  # noqa: B027
        """KeyboardInterrupt was raised in the loop."""

"""Where the attempts of `r2service run` take place."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from r2service._client.tables import Candidate, PendingCandidate
from r2service._simulator.attempt.folders import Folders, Outcome
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.launching.probation import Probation
from r2service._simulator.launching.processes import StoppedError
from r2service._simulator.launching.roster import Roster
from r2service._worker.evaluator import Halt
from r2service._worker.leases import LeaseKeeper


@dataclass(frozen=True)
class Workshop:
    """What the parts of one `run` share."""

    simulator: Simulator
    folders: Folders
    roster: Roster
    probation: Probation
    leases: LeaseKeeper
    halt: Halt
    jobs: int
    say: Callable[[str], None]


class Launcher(ABC):
    def __init__(self, shop: Workshop) -> None:
        self._shop = shop

    @property
    @abstractmethod
    def busy(self) -> int:
        """How many attempts it has yet to return."""

    @abstractmethod
    def wanted(self, ask_seconds: float) -> int: ...

    @abstractmethod
    def start(self, candidate: Candidate) -> None: ...

    @abstractmethod
    def adopt(self, orphans: Sequence[PendingCandidate]) -> None:
        """Take up the batch jobs of workers that have gone."""

    @abstractmethod
    def collect(self, seconds: float) -> list[Outcome]:
        """Wait that long at most, and return new outcomes. They are on disk."""

    @abstractmethod
    def close(self) -> list[Outcome]: ...

    def tend(self) -> None:  # noqa: B027
        """Do what needs the session."""

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except StoppedError:
            return None
        except Exception as error:
            self._shop.halt.give_up(error)
            return None

"""What the launchers, local and batch, have in common."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from r2service._client import Candidate, PendingCandidate
from r2service._simulator.attempt.digest import InputLog
from r2service._simulator.attempt.folders import Folders, Outcome
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.launching.breaker import CircuitBreaker
from r2service._simulator.launching.processes import StoppedError
from r2service._simulator.launching.worker_file import WorkerFile
from r2service._worker.evaluator import Halt
from r2service._worker.leases import LeaseKeeper


@dataclass(frozen=True)
class RunOptions:
    jobs: int
    keep_completed: bool
    keep_going: bool
    same_model: bool
    deadline: float  # by `time.monotonic`; no attempt starts after it
    target: Sequence[str]  # the arguments with which another command would find the session


@dataclass(frozen=True)
class RunContext:
    """What the parts of one `run` share."""

    simulator: Simulator
    folders: Folders
    worker_file: WorkerFile
    breaker: CircuitBreaker
    leases: LeaseKeeper
    halt: Halt
    inputs: InputLog
    options: RunOptions
    say: Callable[[str], None]

    @property
    def time_is_up(self) -> bool:
        return time.monotonic() >= self.options.deadline

    def new_folder(self, candidate: Candidate) -> Path:
        if not self.options.same_model:
            self.inputs.require_unchanged()
        self.inputs.add([candidate.id])
        return self.folders.create(candidate.id)


class Launcher(ABC):
    def __init__(self, context: RunContext) -> None:
        self._context = context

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
        """Make any calls to the session that are due."""

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except StoppedError:
            return None
        except Exception as error:
            self._context.halt.give_up(error)
            return None

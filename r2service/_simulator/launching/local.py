"""Attempts on this machine. Each slot is a thread that runs the steps and puts the outcome on disk."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

from r2service._client.tables import Candidate, PendingCandidate
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.launching.launcher import Launcher, Workshop
from r2service._simulator.launching.processes import Attempt, Processes
from r2service._worker.evaluator import Slots

_NEGLIGIBLE = 0.005  # of a simulation's time, for a slot to wait for an ask
_IN_DOUBT = 8  # outcomes for each slot that can wait at once to be confirmed


class LocalPrograms(Launcher):
    def __init__(self, shop: Workshop) -> None:
        super().__init__(shop)
        self._stack = stack = ExitStack()
        self._processes = stack.enter_context(Processes(shop.roster.file))
        self._confirming = stack.enter_context(ThreadPoolExecutor(_IN_DOUBT * shop.jobs, "confirm"))
        self._running = stack.enter_context(ThreadPoolExecutor(shop.jobs, "slot"))
        self._slots = Slots()
        self._in_doubt: set[Future[Outcome]] = set()  # these need no slot any more
        self._attempt_seconds = math.inf
        self._warned = False

    @property
    def busy(self) -> int:
        return len(self._slots)

    def wanted(self, ask_seconds: float) -> int:
        """Ask ahead only if slots would wait noticeably: a later ask knows more results."""
        jobs, share, ahead = self._shop.jobs, ask_seconds / self._attempt_seconds, 0
        if self._shop.probation.active:  # what is in doubt may be a failure, so it counts
            return max(jobs - self.busy, 0)
        if jobs > 1 and share > _NEGLIGIBLE:
            ahead = min(jobs, 1 + math.ceil(2 * jobs * share))
        return max(jobs + ahead - self.busy + len(self._in_doubt), 0)

    def start(self, candidate: Candidate) -> None:
        self._slots.add(self._running.submit(self._attempt, candidate), candidate)

    def _attempt(self, candidate: Candidate) -> Outcome | Future[Outcome] | None:
        shop = self._shop
        if shop.halt.draining:
            return None
        started, attempt = time.monotonic(), Attempt(self._processes, lambda: shop.halt.stopping)
        outcome = shop.simulator.attempt(candidate, shop.folders.create(candidate.id), attempt.run)
        if outcome.state == "completed":
            seconds, usual = time.monotonic() - started, self._attempt_seconds
            self._attempt_seconds = seconds if usual == math.inf else 0.9 * usual + 0.1 * seconds
        if attempt.in_doubt and not attempt.worth_waiting:
            return self._confirming.submit(self._confirmed, attempt, outcome)
        return self._confirmed(attempt, outcome)

    def _confirmed(self, attempt: Attempt, outcome: Outcome) -> Outcome:
        attempt.confirm()
        return self._shop.probation.keep(outcome)

    def adopt(self, orphans: Sequence[PendingCandidate]) -> None:
        if orphans and not self._warned:
            self._warned = True
            self._shop.say(
                f"{len(orphans)} pending candidates are batch jobs: only a run with [simulator.scheduler] "
                "collects them"
            )

    def collect(self, seconds: float) -> list[Outcome]:
        outcomes = []
        for future, candidate in self._slots.ended(seconds):
            self._in_doubt.discard(future)
            result = self._result(future)
            if isinstance(result, Future):
                self._in_doubt.add(result)
                self._slots.add(result, candidate)
            elif result:
                outcomes.append(result)
        return outcomes

    def close(self) -> list[Outcome]:
        self._stack.close()
        return self.collect(0) + self.collect(0)  # the first may find some that were then confirmed

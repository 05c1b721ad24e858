"""Attempts on this machine. Each slot is a thread that runs the steps and puts the outcome on disk."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

from r2service._client import Candidate, PendingCandidate
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.launching.launcher import Launcher, RunContext
from r2service._simulator.launching.processes import Attempt, Watchdog
from r2service._worker.evaluator import Slots

_NEGLIGIBLE = 0.005  # a slot may wait this share of a simulation's time for an ask
_UNCONFIRMED = 8  # outcomes for each slot that can wait at once to be confirmed


class LocalPrograms(Launcher):
    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._stack = stack = ExitStack()
        self._watchdog = stack.enter_context(Watchdog(context.worker_file.file))
        self._confirming = stack.enter_context(
            ThreadPoolExecutor(_UNCONFIRMED * context.options.jobs, "confirm")
        )
        self._running = stack.enter_context(ThreadPoolExecutor(context.options.jobs, "slot"))
        self._slots = Slots()
        self._unconfirmed: set[Future[Outcome]] = set()  # these need no slot any more
        self._attempt_seconds = math.inf
        self._warned = False

    @property
    def busy(self) -> int:
        return len(self._slots)

    def wanted(self, ask_seconds: float) -> int:
        """Ask ahead only if slots would otherwise wait noticeably, since a later ask can use more results."""
        jobs, share, ahead = self._context.options.jobs, ask_seconds / self._attempt_seconds, 0
        if self._context.breaker.holding:  # an unconfirmed outcome may be a failure, so it keeps its slot
            return max(jobs - self.busy, 0)
        if jobs > 1 and share > _NEGLIGIBLE:
            ahead = min(jobs, 1 + math.ceil(2 * jobs * share))
        return max(jobs + ahead - self.busy + len(self._unconfirmed), 0)

    def start(self, candidate: Candidate) -> None:
        self._slots.add(self._running.submit(self._attempt, candidate), candidate)

    def _attempt(self, candidate: Candidate) -> Outcome | Future[Outcome] | None:
        context = self._context
        if context.halt.draining or context.time_is_up:
            return None
        started, attempt = time.monotonic(), Attempt(self._watchdog, lambda: context.halt.stopping)
        outcome = context.simulator.attempt(candidate, context.new_folder(candidate), attempt.run)
        if outcome.state == "completed":
            seconds, usual = time.monotonic() - started, self._attempt_seconds
            self._attempt_seconds = seconds if usual == math.inf else 0.9 * usual + 0.1 * seconds
        if attempt.needs_confirming and not attempt.wait_is_negligible:
            return self._confirming.submit(self._confirmed, attempt, outcome)
        return self._confirmed(attempt, outcome)

    def _confirmed(self, attempt: Attempt, outcome: Outcome) -> Outcome:
        attempt.confirm()
        return self._context.breaker.save(outcome)

    def adopt(self, orphans: Sequence[PendingCandidate]) -> None:
        if orphans and not self._warned:
            self._warned = True
            self._context.say(
                f"{len(orphans)} pending candidates are batch jobs: only a run with [simulator.scheduler] "
                "collects them"
            )

    def collect(self, seconds: float) -> list[Outcome]:
        outcomes = []
        for future, candidate in self._slots.ended(seconds):
            self._unconfirmed.discard(future)
            result = self._result(future)
            if isinstance(result, Future):
                self._unconfirmed.add(result)
                self._slots.add(result, candidate)
            elif result:
                outcomes.append(result)
        return outcomes

    def close(self) -> list[Outcome]:
        self._stack.close()
        return self.collect(0) + self.collect(0)  # the first may find some that were then confirmed

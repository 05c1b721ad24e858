"""`r2service run`: the worker loop, with an evaluator that starts programs and decides what is recorded."""

import math
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from r2service._client import Candidate, Handle
from r2service._errors import Error, StoreError
from r2service._simulator.attempt.digest import InputLog
from r2service._simulator.attempt.folders import Folders, Outcome, keep_only_logs
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.launching.batch import BatchJobs
from r2service._simulator.launching.breaker import CircuitBreaker, without_numbers
from r2service._simulator.launching.jobs import LOG
from r2service._simulator.launching.launcher import Launcher, RunContext, RunOptions
from r2service._simulator.launching.local import LocalPrograms
from r2service._simulator.launching.worker_file import WorkerFile
from r2service._simulator.reading.logs import tail
from r2service._simulator.recovery import Recovery
from r2service._worker.evaluator import Evaluator, Halt, Report
from r2service._worker.leases import LeaseKeeper, never_expires
from r2service._worker.worker import Worker

_FAILURES_SHOWN = 5
_ADOPTION_SECONDS = (
    5.0  # between two looks for batch jobs that nobody watches, while there is nothing to start
)
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 180.0  # seconds before another attempt after `retry_if`; it doubles
_REMINDER_SECONDS = 600.0  # between two messages about the same wait
_VERDICTS: dict[str, Literal["completed", "failed", "lost"]] = {
    "completed": "completed",
    "failed": "failed",
    "killed": "lost",
    "cancelled": "lost",
}


def run(
    session: Handle,
    simulator: Simulator,
    folders: Folders,
    options: RunOptions,
    halt: Halt,
    say: Callable[[str], None],
) -> bool:
    """Return whether the session is done."""
    inputs = InputLog(simulator.inputs, folders.root)
    breaker = CircuitBreaker(enabled=not options.keep_going, parallel=options.jobs > 1)
    leases, done = LeaseKeeper(session), False
    worker_file = WorkerFile(folders.root, leases.worker)
    context = RunContext(simulator, folders, worker_file, breaker, leases, halt, inputs, options, say)
    try:
        with leases:
            scheduler = simulator.settings.scheduler
            launcher = BatchJobs(context, scheduler.options) if scheduler else LocalPrograms(context)
            worker = Worker(session, leases, ProgramEvaluator(session, context, launcher), halt, say)
            try:
                done = worker.run()
            finally:
                if worker.undelivered:
                    say(f"finished but not delivered: {worker.undelivered}. The next run will deliver them")
    finally:
        worker_file.close(done)
    return done


@dataclass
class _Retry:
    candidate: Candidate
    pause: float  # seconds
    due: float  # by `time.monotonic`; infinite while its attempt runs


class _Retries:
    """Candidates whose attempts have matched `retry_if`. Each keeps its slot while it waits."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._retries: dict[int, _Retry] = {}
        self._next_message: dict[str, float] = {}

    def waiting(self) -> list[_Retry]:
        return [retry for retry in self._retries.values() if retry.due < math.inf]

    def postpone(self, outcome: Outcome) -> None:
        now, earlier = time.monotonic(), self._retries.get(outcome.candidate.id)
        pause = min(2 * earlier.pause, _LONGEST_PAUSE) if earlier else _FIRST_PAUSE
        self._retries[outcome.candidate.id] = _Retry(outcome.candidate, pause, now + pause)
        keep_only_logs(outcome.folder)
        if now >= self._next_message.get(topic := without_numbers(outcome.reason), 0):
            self._next_message[topic] = now + _REMINDER_SECONDS
            self._say(
                f"waiting to try candidate {outcome.candidate.id} again, at no cost to the budget: "
                f"{outcome.reason} (see {outcome.folder})"
            )

    def ended(self, id_: int) -> None:
        """An attempt has ended otherwise. That may have freed a licence, so the longest wait ends now."""
        self._retries.pop(id_, None)
        for retry in self.waiting()[:1]:
            retry.due = 0.0

    def take(self, until: float) -> list[Candidate]:
        due = [retry for retry in self.waiting() if retry.due <= until]
        for retry in due:
            retry.due = math.inf
        return [retry.candidate for retry in due]


class ProgramEvaluator(Evaluator):
    def __init__(self, session: Handle, context: RunContext, launcher: Launcher) -> None:
        self._session, self._context, self._launcher = session, context, launcher
        self._recovery, self._retries = Recovery(session, context), _Retries(context.say)
        self._model_checked = False
        self._to_delete: dict[int, Path] = {}
        self._deferred: list[Candidate] = []
        self._reports: list[Report] = []
        self._failures = 0
        self._next_adoption = 0.0
        self._said_waiting = False

    @property
    def busy(self) -> int:
        return self._launcher.busy + len(self._reports) + len(self._retries.waiting())

    def wanted(self, ask_seconds: float) -> int:
        if self._context.breaker.open or self._context.time_is_up or not self._model_checked:
            return 0
        return max(self._launcher.wanted(ask_seconds) - len(self._retries.waiting()), 0)

    def recover(self) -> None:
        found = self._recovery.untold()
        self._reports.clear()  # of a first try, if the session went away halfway
        self._report(found)
        self._recovery.release_for_dead_workers(but={outcome.candidate.id for outcome in found})
        self._adopt_orphans()
        if found:
            results = "result" if len(found) == 1 else "results"
            self._context.say(f"delivered {len(found)} finished {results} from an earlier run")
        self._check_model()
        if not self._model_checked and self._launcher.busy:
            self._context.say(
                "the inputs have changed since those jobs began, so no more start until they end"
            )

    def _check_model(self) -> None:
        """Check once. If results from other inputs are still to be recorded, wait, so that they count."""
        if self._model_checked:
            return
        if self.busy:
            changes = self._context.inputs.changes([self._context.folders.root])
            coming = [report.id for report in self._reports]
            coming += [candidate.id for candidate in self._session.pending() if never_expires(candidate)]
            if any(map(changes.get, coming)):
                return
        self._recovery.check_model()
        self._model_checked = True

    def _adopt_orphans(self) -> None:
        settled = {report.id for report in self._reports}
        self._launcher.adopt([c for c in self._recovery.orphans() if c.id not in settled])
        self._next_adoption = time.monotonic() + _ADOPTION_SECONDS

    def start(self, candidate: Candidate) -> None:
        earlier = self._recovery.earlier(candidate)
        if earlier and earlier.state != "doubtful":
            self._report([earlier])
        elif earlier and self._context.breaker.holding:
            # It failed in an earlier run. Others go first, or a few bad designs would stop every run.
            self._deferred.append(candidate)
        else:
            self._launcher.start(candidate)

    def tend(self, dry: bool) -> None:
        breaker = self._context.breaker
        while self._deferred and (not breaker.holding or (dry and self.wanted(0))):
            self._launcher.start(self._deferred.pop(0))
        if not self.busy and (suspect := breaker.retest()):
            self._context.say(
                f"trying candidate {suspect.candidate.id} alone, to see if its design is at fault"
            )
            self._launcher.start(suspect.candidate)
        self._launcher.tend()
        if not self._model_checked and (not self.busy or time.monotonic() >= self._next_adoption):
            self._next_adoption = time.monotonic() + _ADOPTION_SECONDS
            self._check_model()
        with suppress(StoreError):  # the spec has just changed, and the next ask will say what follows
            if dry:
                self._recovery.release_for_dead_workers()
                if time.monotonic() >= self._next_adoption:
                    self._adopt_orphans()
            if self.busy:
                return
            if breaker.open or (breaker.held and dry):
                self._decide()
            elif dry and not self._said_waiting and (pending := self._session.status().pending):
                self._said_waiting = True
                self._context.say(
                    f"nothing to start: waiting for {pending} pending, in case others do not finish them"
                )

    def _decide(self) -> None:
        """Nothing runs and nothing more will start: record the failures that are held, or stop."""
        breaker, simulator, say = self._context.breaker, self._context.simulator, self._context.say
        if not breaker.open and self._session.status().completed:
            self._report(breaker.blame_designs())  # they are the last few of a session that works
            return
        last = breaker.disproved or breaker.held[-1]
        for log in (*simulator.last_logs(last.folder), last.folder / LOG):
            if lines := tail(log, 15):
                for line in (f"The end of {log}:", *(f"  {line}" for line in lines)):
                    say(line)
        for hint in simulator.hints(last):
            say(hint)
        say(
            "If the cause passes by itself, as a lack of licences does, give a pattern for its message as "
            "`retry_if`. Such runs then wait and are tried again."
        )
        say(
            f"The {len(breaker.held)} last tried used no budget. If the designs are at fault, "
            "run again to try others, or add --keep-going."
        )
        self._reports += [Report(outcome.candidate.id, "released") for outcome in breaker.held]
        self._context.halt.give_up(
            Error(f"{breaker.summary()}. Candidate {last.candidate.id}: {last.reason!r}")
        )

    def collect(self, seconds: float) -> list[Report]:
        halt = self._context.halt
        if self._context.time_is_up and not halt.draining:
            self._context.say("the time is up: no more runs start")
            halt.drain()
        if halt.draining:
            self._reports += [Report(candidate.id, "released") for candidate in self._retries.take(math.inf)]
        for candidate in self._retries.take(time.monotonic()):
            self._launcher.start(candidate)
        return self._reports_of(self._launcher.collect(0 if self._reports else seconds))

    def close(self) -> list[Report]:
        reports = self._reports_of(self._launcher.close())
        return reports + [Report(candidate.id, "released") for candidate in self._retries.take(math.inf)]

    def _reports_of(self, outcomes: list[Outcome]) -> list[Report]:
        for outcome in outcomes:
            if outcome.state == "postponed":
                self._retries.postpone(outcome)
                continue
            self._retries.ended(outcome.candidate.id)
            self._report(self._context.breaker.judge(outcome))
            self._show_failure(outcome)
        reports, self._reports = self._reports, []
        return reports

    def _report(self, outcomes: list[Outcome]) -> None:
        for o in outcomes:
            if o.state == "completed" and not self._context.options.keep_completed:
                self._to_delete[o.candidate.id] = o.folder
            self._reports.append(
                Report(o.candidate.id, _VERDICTS[o.state], o.outputs, o.reason, str(o.folder))
            )

    def _show_failure(self, outcome: Outcome) -> None:
        if outcome.state != "completed":
            self._failures += 1
            what = "was lost" if outcome.state == "cancelled" else "failed"
            if self._failures <= _FAILURES_SHOWN:
                self._context.say(
                    f"candidate {outcome.candidate.id} {what}: {outcome.reason} (see {outcome.folder})"
                )
            elif self._failures == _FAILURES_SHOWN + 1:
                self._context.say("more candidates failed; `r2service status` gives the reasons")

    def recorded(self, reports: Sequence[Report]) -> None:
        for report in reports:
            if folder := self._to_delete.pop(report.id, None):
                shutil.rmtree(folder, ignore_errors=True)

"""`r2service run`: the worker loop, with an evaluator that starts programs and decides what is recorded."""

import math
import shlex
import shutil
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from r2service._client import Candidate, Handle
from r2service._errors import Error, StoreError
from r2service._simulator.attempt.digest import InputLog
from r2service._simulator.attempt.folders import Folders, Outcome
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.launching.batch import BatchJobs
from r2service._simulator.launching.breaker import CircuitBreaker
from r2service._simulator.launching.jobs import LOG
from r2service._simulator.launching.launcher import Launcher, RunContext, RunOptions
from r2service._simulator.launching.local import LocalPrograms
from r2service._simulator.launching.retries import Retries
from r2service._simulator.launching.worker_file import WorkerFile
from r2service._simulator.reading.logs import tail
from r2service._simulator.recovery import Recovery
from r2service._worker.evaluator import Evaluator, Halt, Report
from r2service._worker.leases import LeaseKeeper, never_expires
from r2service._worker.worker import Worker

_FAILURES_SHOWN = 5
_ADOPTION_SECONDS = 5.0  # between two looks for batch jobs that nobody watches, while none can start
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
    breaker = CircuitBreaker(not options.keep_going, options.jobs > 1, simulator.kinds)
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


class ProgramEvaluator(Evaluator):
    def __init__(self, session: Handle, context: RunContext, launcher: Launcher) -> None:
        self._session, self._context, self._launcher = session, context, launcher
        self._recovery, self._retries = Recovery(session, context), Retries(context.say)
        self._model_checked = False
        self._to_delete: dict[int, Path] = {}
        self._deferred: list[tuple[Candidate, bool]] = []  # and whether it failed in an earlier run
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
        elif self._lets_others_go(candidate, bool(earlier)):
            self._deferred.append((candidate, bool(earlier)))
        else:
            self._launcher.start(candidate)

    def _lets_others_go(self, candidate: Candidate, failed_before: bool) -> bool:
        """While the set-up is in doubt, a design that has failed waits: only another can clear the doubt."""
        breaker = self._context.breaker
        return (failed_before and breaker.doubts(candidate)) or breaker.holds_design_of(candidate)

    def tend(self, exhausted: bool) -> None:
        breaker = self._context.breaker
        for deferred in list(self._deferred):
            if not self._lets_others_go(*deferred) or (exhausted and self.wanted(0)):
                self._deferred.remove(deferred)
                self._launcher.start(deferred[0])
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
            if exhausted:
                self._recovery.release_for_dead_workers()
                if time.monotonic() >= self._next_adoption:
                    self._adopt_orphans()
            if self.busy:
                return
            if breaker.open or (breaker.held and exhausted):
                self._decide()
            elif exhausted and not self._said_waiting and (pending := self._session.status().pending):
                self._said_waiting = True
                self._context.say(
                    f"nothing to start: waiting for {pending} pending, in case others do not finish them"
                )

    def _decide(self) -> None:
        """Nothing runs and nothing more will start: record the failures that are held, or stop."""
        breaker, simulator, say = self._context.breaker, self._context.simulator, self._context.say
        if not breaker.open and self._session.status().completed:
            self._report(breaker.blame_designs(all_kinds=True))  # the last few of a session that works
            return
        last = breaker.disproved or (breaker.of_broken_kind() or breaker.held)[-1]
        for log in (*simulator.last_logs(last.folder, last.candidate.params), last.folder / LOG):
            if lines := tail(log, 15):
                for line in (f"The end of {log}:", *(f"  {line}" for line in lines)):
                    say(line)
        for hint in simulator.hints(last.folder, last.candidate.params):
            say(hint)
        words = [f"{name}={value}" for name, value in simulator.kinds.names(last.candidate.params).items()]
        check = shlex.join(["r2service", "check", *(["SPEC", *words] if words else [])])
        say(f"`{check}` runs one design, and shows where each output is read.")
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
                kind = self._context.simulator.kinds.label(outcome.candidate.params)
                who = f"candidate {outcome.candidate.id}" + (f" ({kind})" if kind else "")
                self._context.say(f"{who} {what}: {outcome.reason} (see {outcome.folder})")
            elif self._failures == _FAILURES_SHOWN + 1:
                self._context.say("more candidates failed; `r2service status` gives the reasons")

    def recorded(self, reports: Sequence[Report]) -> None:
        for report in reports:
            if folder := self._to_delete.pop(report.id, None):
                shutil.rmtree(folder, ignore_errors=True)

"""The evaluator of `r2service run`: what earlier runs left, what to start, and which outcomes to record."""

import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from r2service._client.tables import Candidate
from r2service._errors import Error, StoreError
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.launching.jobs import LOG
from r2service._simulator.launching.launcher import Launcher, Workshop
from r2service._simulator.reading.logs import tail
from r2service._simulator.recovery import Recovery
from r2service._worker.calls import SessionCalls
from r2service._worker.evaluator import Evaluator, Report

_FAILURES_SHOWN = 5
_SURVEY_SECONDS = 5.0  # between two looks for batch jobs that nobody watches, while there is nothing to start
_VERDICTS: dict[str, Literal["completed", "failed", "lost"]] = {
    "completed": "completed",
    "failed": "failed",
    "killed": "lost",
    "cancelled": "lost",
}


class ProgramEvaluator(Evaluator):
    def __init__(
        self, session: SessionCalls, shop: Workshop, launcher: Launcher, keep_completed: bool
    ) -> None:
        self._session, self._shop, self._launcher = session, shop, launcher
        self._recovery = Recovery(session, shop)
        self._keep_completed = keep_completed
        self._to_delete: dict[int, Path] = {}
        self._deferred: list[Candidate] = []
        self._reports: list[Report] = []
        self._failures = 0
        self._next_survey = 0.0
        self._waiting = False

    @property
    def busy(self) -> int:
        return self._launcher.busy + len(self._reports)

    def wanted(self, ask_seconds: float) -> int:
        return 0 if self._shop.probation.exhausted else self._launcher.wanted(ask_seconds)

    def recover(self) -> None:
        found = self._recovery.untold()
        self._reports.clear()  # of a first try, if the session went away halfway
        self._post(found)
        self._recovery.release_the_dead(but={outcome.candidate.id for outcome in found})
        self._survey()
        if found:
            results = "result" if len(found) == 1 else "results"
            self._shop.say(f"delivered {len(found)} finished {results} from an earlier run")

    def _survey(
        self,
    ) -> None:
        settled = {report.id for report in self._reports}
        self._launcher.adopt([c for c in self._recovery.orphans() if c.id not in settled])
        self._next_survey = time.monotonic() + _SURVEY_SECONDS

    def start(self, candidate: Candidate) -> None:
        earlier = self._recovery.earlier(candidate)
        if earlier and earlier.state != "doubtful":
            self._post([earlier])
        elif earlier and self._shop.probation.active:
            # Other designs go first. Else a few that cannot work would stop every run of the session.
            self._deferred.append(candidate)
        else:
            self._launcher.start(candidate)

    def tend(self, dry: bool) -> None:
        probation = self._shop.probation
        while self._deferred and (not probation.active or (dry and self.wanted(0))):
            self._launcher.start(self._deferred.pop(0))
        self._launcher.tend()
        with suppress(StoreError):  # the spec has just changed, and the next ask will say what follows
            if dry:
                self._recovery.release_the_dead()
                if time.monotonic() >= self._next_survey:
                    self._survey()
            if self.busy:
                return
            if probation.held and (dry or probation.exhausted):
                self._decide()
            elif dry and not self._waiting and (pending := self._session.status().pending):
                self._waiting = True
                self._shop.say(
                    f"nothing to start: waiting for {pending} pending, in case others do not finish them"
                )

    def _decide(self) -> None:
        """Nothing runs, nothing more will start, and all has failed."""
        probation, simulator, say = self._shop.probation, self._shop.simulator, self._shop.say
        if not probation.exhausted and self._session.status().completed:
            self._post(probation.acquit())  # they are the last few of a session that works
            return
        last = probation.held[-1]
        for log in (*simulator.last_logs(last.folder), last.folder / LOG):
            if lines := tail(log, 15):
                for line in (f"The end of {log}:", *(f"  {line}" for line in lines)):
                    say(line)
        for hint in simulator.hints(last):
            say(hint)
        say(
            f"The {len(probation.held)} last tried used no budget. If the designs are at fault, "
            "run again to try others, or add --keep-going."
        )
        self._reports += [Report(outcome.candidate.id, "released") for outcome in probation.held]
        self._shop.halt.give_up(
            Error(f"{probation.summary()}. Candidate {last.candidate.id}: {last.reason!r}")
        )

    def collect(self, seconds: float) -> list[Report]:
        return self._judged(self._launcher.collect(0 if self._reports else seconds))

    def close(self) -> list[Report]:
        return self._judged(self._launcher.close())

    def _judged(self, outcomes: list[Outcome]) -> list[Report]:
        for outcome in outcomes:
            # What the scheduler did says nothing about the set-up.
            self._post([outcome] if outcome.state == "cancelled" else self._shop.probation.judge(outcome))
            self._mention(outcome)
        reports, self._reports = self._reports, []
        return reports

    def _post(self, outcomes: list[Outcome]) -> None:
        for o in outcomes:
            if o.state == "completed" and not self._keep_completed:
                self._to_delete[o.candidate.id] = o.folder
            self._reports.append(
                Report(o.candidate.id, _VERDICTS[o.state], o.outputs, o.reason, str(o.folder))
            )

    def _mention(self, outcome: Outcome) -> None:
        if outcome.state != "completed":
            self._failures += 1
            what = "was lost" if outcome.state == "cancelled" else "failed"
            if self._failures <= _FAILURES_SHOWN:
                self._shop.say(
                    f"candidate {outcome.candidate.id} {what}: {outcome.reason} (see {outcome.folder})"
                )
            elif self._failures == _FAILURES_SHOWN + 1:
                self._shop.say("more candidates failed; `r2service status` gives the reasons")

    def recorded(self, reports: Sequence[Report]) -> None:
        for report in reports:
            if folder := self._to_delete.pop(report.id, None):
                shutil.rmtree(folder, ignore_errors=True)

"""What a worker has yet to tell its session. Results travel with the next ask, in one call and one commit."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from r2service._connection.handle import Handle
from r2service._connection.link import new_request_id
from r2service._connection.result_types import Candidate
from r2service._errors import Error, InvalidArgumentError, StoreError
from r2service._worker.evaluator import Report
from r2service._worker.leases import LeaseKeeper


class Offer(NamedTuple):
    candidates: list[Candidate]
    exhausted: bool  # the session had fewer than were asked for
    done: bool
    retry_after: float | None


class Outbox:
    """A report leaves only once the session has answered, so every method is safe to repeat."""

    def __init__(
        self, session: Handle, leases: LeaseKeeper, recorded: Callable[[Sequence[Report]], None]
    ) -> None:
        self._session, self._leases, self._recorded = session, leases, recorded
        self._completed: list[Report] = []
        self._others: list[Report] = []
        self._request: tuple[int, str | None] | None = None  # an ask whose reply has not come
        self._layout = session.layout
        self._given: set[str] | None = None  # the outputs that this worker has given so far
        self.ask_seconds = 0.0  # how long the slower ones among the recent asks took

    def __len__(self) -> int:
        return len(self._completed) + len(self._others)

    def put(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if report.verdict == "completed":
                self._completed.append(report)
                given = {name for name, value in report.outputs.items() if value is not None}
                self._given = given.union(self._given or ())
            else:
                self._others.append(report)

    def deliver(self) -> None:
        try:
            self._tell(self._completed)
        except InvalidArgumentError:
            self._tell_one_by_one()
        self._forget_completed()
        self._deliver_others()

    def _tell(self, told: Sequence[Report]) -> None:
        if told:
            self._session.tell(
                [r.id for r in told], [r.outputs for r in told], note=list(map(self._note, told))
            )

    def _note(self, report: Report) -> str | None:
        return report.note if report.note and self._session.keeps_notes else None

    def _tell_one_by_one(self) -> bool:
        """Fail each result that is refused, so that it blocks no other. Return whether any was."""
        refused = False
        for report in list(self._completed):
            try:
                self._tell([report])
            except InvalidArgumentError as error:
                refused = True
                self._completed.remove(report)
                self._others.append(report._replace(verdict="failed", reason=str(error)))
        return refused

    def exchange(self, wanted: int) -> Offer | None:
        """Deliver, and ask if any are wanted."""
        if not (wanted or self._request):
            self.deliver()
            return None
        started = time.monotonic()
        self._deliver_others()
        repeats = self._session.link.may_repeat
        count, request = self._request = self._request or (wanted, new_request_id() if repeats else None)
        ours = self._leases.held.copy()  # we are offered our own if their leases ran out
        try:
            batch = self._leases.ask(count, request, self._completed)
        except InvalidArgumentError:
            if not self._tell_one_by_one():
                raise
            return self.exchange(wanted)
        self._request = None
        self._forget_completed()
        self.ask_seconds = max(time.monotonic() - started, 0.9 * self.ask_seconds)
        self._require_needed_outputs()
        new = [candidate for candidate in batch if candidate.id not in ours]
        return Offer(new, len(batch) < count, batch.done, batch.retry_after)

    def _require_needed_outputs(self) -> None:
        """Stop if an update has made an optional output necessary, and this worker does not give it."""
        layout = self._session.layout
        if layout.revision != self._layout.revision and self._given is not None:
            # Under cases or fidelities, it may not have had a run yet that needs the earlier ones.
            known, self._layout = {*self._given, *self._layout.needed}, layout
            if lacking := [name for name in layout.needed if name not in known]:
                raise StoreError(
                    f"an update has made the session {self._session.name!r} need {', '.join(lacking)}, "
                    "which this worker does not give; start it again once it does"
                )

    def _forget_completed(self) -> None:
        told, self._completed = self._completed, []
        for report in told:
            self._leases.drop(report.id)
        self._recorded(told)

    def _deliver_others(self) -> None:
        while self._others:
            report = self._others[0]
            if report.verdict == "released":
                self._session.release([report.id])
            else:
                self._session.fail(
                    report.id, report.reason, report.verdict == "lost", note=self._note(report)
                )
            self._leases.drop(self._others.pop(0).id)

    def close(self) -> None:
        """Try once more. What stays is not released, because it would be evaluated again elsewhere."""
        # The keeper releases what it holds, and does not wait for a server that is away.
        self._leases.held.update(report.id for report in self._others if report.verdict == "released")
        self._others = [report for report in self._others if report.verdict != "released"]
        with suppress(Error):
            self.deliver()
        for report in self._completed + self._others:
            self._leases.drop(report.id)

"""What a worker has yet to tell its session. Results travel with the next ask, in one call and one commit."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from r2service._client.calls import SessionCalls
from r2service._client.evaluator import Report
from r2service._client.leases import LeaseKeeper
from r2service._client.link import new_request_id
from r2service._client.tables import Candidate
from r2service._errors import Error


class Offer(NamedTuple):
    candidates: list[Candidate]
    dry: bool  # the session had fewer than were asked for
    done: bool
    retry_after: float | None


class Outbox:
    """A report leaves only once the session has answered, so every method is safe to repeat."""

    def __init__(
        self, session: SessionCalls, leases: LeaseKeeper, recorded: Callable[[Sequence[Report]], None]
    ) -> None:
        self._session, self._leases, self._recorded = session, leases, recorded
        self._completed: list[Report] = []
        self._others: list[Report] = []
        self._request: tuple[int, str | None] | None = None  # an ask whose reply has not come
        self.ask_seconds = 0.0  # how long the slower ones among the recent asks took

    def __len__(self) -> int:
        return len(self._completed) + len(self._others)

    def put(self, reports: Iterable[Report]) -> None:
        for report in reports:
            (self._completed if report.verdict == "completed" else self._others).append(report)

    def deliver(self) -> None:
        if told := self._completed:
            self._session.tell([r.id for r in told], [r.outputs for r in told])
            self._forget_completed()
        self._deliver_others()

    def exchange(self, wanted: int) -> Offer | None:
        """Deliver, and ask if any are wanted."""
        if not (wanted or self._request):
            self.deliver()
            return None
        started = time.monotonic()
        self._deliver_others()
        repeats = self._session._link.repeats
        count, request = self._request = self._request or (wanted, new_request_id() if repeats else None)
        ours = self._leases.held.copy()  # we are offered our own if their leases ran out
        batch = self._leases.ask(count, request, self._completed)
        self._request = None
        self._forget_completed()
        self.ask_seconds = max(time.monotonic() - started, 0.9 * self.ask_seconds)
        new = [candidate for candidate in batch if candidate.id not in ours]
        return Offer(new, len(batch) < count, batch.done, batch.retry_after)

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
                self._session.fail(report.id, report.reason, report.verdict == "lost")
            self._leases.drop(self._others.pop(0).id)

    def close(self) -> None:
        """Try once more. What stays is not released, because it would be evaluated again elsewhere."""
        self._others = [report for report in self._others if not self._left_to_the_keeper(report)]
        with suppress(Error):
            self.deliver()
        for report in self._completed + self._others:
            self._leases.drop(report.id)

    def _left_to_the_keeper(self, report: Report) -> bool:
        """It releases what it holds, and does not wait for a server that is away."""
        if report.verdict == "released":
            self._leases.held.add(report.id)
        return report.verdict == "released"

"""Keeps the leases of a worker's candidates alive."""

import os
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress

from r2service import _limits
from r2service._connection.handle import Handle
from r2service._connection.result_types import Batch, PendingCandidate
from r2service._errors import Error, StoreError
from r2service._worker.evaluator import Report
from r2service._worker.renewal_process import RenewalProcess

_DEFAULT_SECONDS = 60.0  # if the spec has no lease; renewals make a short one safe

_keepers: "set[LeaseKeeper]" = set()


def never_expires(candidate: PendingCandidate) -> bool:
    """Say whether a candidate has been through `LeaseKeeper.hand_over`."""
    return (candidate.expires_at or 0) - candidate.asked_at > _limits.LEASE_SECONDS / 2


class LeaseKeeper:
    """Asks with a lease, and renews it on a thread until `drop`. On leaving, releases what it holds.

    With `renewal_process`, another process renews whenever that thread cannot.
    """

    def __init__(self, session: Handle, renewal_process: bool = False) -> None:
        self._session = session
        self.seconds = session.spec.lease_seconds or _DEFAULT_SECONDS
        # Host and process id alone do not tell workers apart: in containers they may all be "host:1".
        self.worker = f"{session.link.worker}:{os.urandom(3).hex()}"[-_limits.NAME_LENGTH :]
        self.held: set[int] = set()
        self._asking = False  # an ask is unanswered, so it may hold candidates that `held` lacks
        self._renewed = time.monotonic()
        opener = session.link.opener if renewal_process else None
        self._renewer = RenewalProcess(opener, session.name, self.worker, self.seconds) if opener else None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="leases", daemon=True)

    def ask(self, n: int, request_id: str | None = None, results: Sequence[Report] = ()) -> Batch:
        """Tell the results and ask, in one call."""
        self._renew_overdue_keepers()
        self._asking = True
        _, batch = self._session.exchange(
            {report.id: report.outputs for report in results},
            n,
            notes={report.id: report.note for report in results if report.note},
            lease_seconds=self.seconds,
            request_id=request_id,
            worker=self.worker,
        )
        self.held.update(batch.ids.tolist())
        self._asking = False
        return batch

    def _renew_overdue_keepers(self) -> None:
        """After this process was paused, renew its workers' leases, or an ask would take their candidates."""
        for keeper in _keepers.copy():
            keeper.renew_if_overdue(self._session)

    def renew_if_overdue(self, session: Handle) -> None:
        overdue = time.monotonic() > self._renewed + self.seconds / 2
        if overdue and session.identity == self._session.identity:
            with suppress(Error):
                self.renew()

    def drop(self, id_: int) -> None:
        self.held.discard(id_)

    def hand_over(self, ids: Collection[int]) -> list[int]:
        """Let candidates outlive this worker. Return those that had gone to another already."""
        lost = self._session.renew(ids, lease_seconds=_limits.LEASE_SECONDS)
        self.held.difference_update(ids)
        return lost

    def renew(self) -> None:
        started = time.monotonic()
        self._session.renew(self.held.copy())
        self._renewed = started

    def _keep(self) -> None:
        pause = self.seconds / 4
        while not self._stop.wait(pause):
            if self._renewer:
                self._renewer.beat()
            try:
                self.renew()
                pause = self.seconds / 4
            except Error:
                # Once the server is back, a lease that has run out can be renewed until an ask takes it.
                pause = min(self.seconds / 4, 0.5)

    def __enter__(self) -> "LeaseKeeper":
        if self._renewer:
            self._renewer.start()
        self._renewed = time.monotonic()
        self._thread.start()
        _keepers.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        if self._renewer:
            self._renewer.close()
        _keepers.discard(self)
        with suppress(Error):  # then their leases run out
            if self.held or self._asking:
                self._release()
        self._thread.join(1)

    def _release(self) -> None:
        session = self._session
        with suppress(StoreError):  # after an update, reading may fail while releasing still works
            session.status_now()  # raises at once in an outage, where `release` would wait
            if self._asking:
                unknown = (c for c in session.pending() if c.worker == self.worker and not never_expires(c))
                self.held.update(candidate.id for candidate in unknown)
        session.release(self.held)

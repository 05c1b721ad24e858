"""Keeps the leases of running candidates alive."""

import threading
from contextlib import suppress

from r2service._client.session import Session
from r2service._client.tables import Batch
from r2service._errors import Error

_DEFAULT_SECONDS = 60.0  # a worker that renews can afford a lease even if the spec has none


class LeaseKeeper:
    """Asks with a lease, and renews it on a thread until `drop`. On leaving, releases what it holds."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.seconds = session.spec.lease_seconds or _DEFAULT_SECONDS
        self._held: set[int] = set()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._renew, name="leases", daemon=True)

    def ask(self, n: int, request_id: str | None = None) -> Batch:
        batch = self._session.ask(n, lease_seconds=self.seconds, request_id=request_id)
        self._held.update(batch.ids.tolist())
        return batch

    def drop(self, id_: int) -> None:
        self._held.discard(id_)

    def renew(self) -> None:
        self._session.renew(self._held.copy())

    def _renew(self) -> None:
        pause = self.seconds / 4
        while not self._stop.wait(pause):
            try:
                self.renew()
                pause = self.seconds / 4
            except Error:
                # Once the server is back, a lease that has run out can be renewed until an ask takes it.
                pause = min(self.seconds / 4, 0.5)

    def __enter__(self) -> "LeaseKeeper":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        with suppress(Error):  # then their leases run out
            if self._held:
                self._session._link.once(lambda api: api.status(self._session._ref))  # not worth waiting for
                self._session.release(self._held)
        self._thread.join(1)

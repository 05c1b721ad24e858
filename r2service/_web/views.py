"""What the page is told about sessions, as plain data. The dashboard and the report use the same."""

import json
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict

from r2service._analysis.convergence import convergence
from r2service._analysis.failures import Tally
from r2service._analysis.history import History
from r2service._analysis.throughput import throughput
from r2service._client import Client
from r2service._client.session import Session
from r2service._client.tables import PendingCandidate
from r2service._errors import NotFoundError, StoreError
from r2service._sessions.api import Status
from r2service._web.columns import View
from r2service._web.designs import designs_view

_WORKERS = 100
_CANDIDATES_A_WORKER = 5
_REASONS = 30


def as_json(view: View) -> str:
    """JSON has no NaN, and no view may hold one. With `<` escaped, no name can end a script element."""
    return json.dumps(view, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def _counts(status: Status) -> View:
    names = ("name", "budget", "completed", "failed", "pending", "added", "feasible", "done")
    return {name: getattr(status, name) for name in names}


def sessions_view(client: Client) -> View:
    listed = []
    for session in client.sessions():
        with suppress(NotFoundError):  # deleted since it was listed
            try:
                listed.append(_counts(session.status()))
            except StoreError as error:  # one damaged session must not hide the others
                listed.append({"name": session.name, "error": str(error)})
    return {"sessions": listed}


def progress_view(session: Session) -> View:
    """The counts, and who holds the pending candidates. It does not depend on the history's length."""
    session._refresh()
    status = session.status()
    now = time.time()
    held: defaultdict[str | None, list[PendingCandidate]] = defaultdict(list)
    for candidate in sorted(session.pending() if status.pending else [], key=lambda c: c.asked_at):
        expired = candidate.expires_at is not None and candidate.expires_at <= now
        held[None if candidate.released or expired else candidate.worker].append(candidate)
    waiting = held.pop(None, [])
    workers = [
        {
            "name": worker,
            "count": len(candidates),
            "oldest": [{"id": c.id, "since": c.asked_at} for c in candidates[:_CANDIDATES_A_WORKER]],
        }
        for worker, candidates in list(held.items())[:_WORKERS]
    ]
    return _counts(status) | {
        "now": now,
        "workers": workers,
        "workerCount": len(held),
        "waiting": len(waiting),
    }


class Follower:
    """Makes the view of a session's results, reading each result once. One thread at a time may use it."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._history: History | None = None
        self._failures = Tally()
        self._revisions: list[View] = []

    def changed_view(self) -> View | None:
        """Return the view, or None if neither a result nor an update has come since the last one."""
        self._session._refresh()
        earlier = self._history
        new = self._session._history_after(0 if earlier is None else earlier.sequence)
        if earlier is not None and new._layout.revision != earlier.layout.revision:
            self._history = None  # an update judges every result anew
            return self.changed_view()
        if earlier is None:
            self._failures = Tally()
            self._revisions = [
                {"number": number, "time": when, "changes": changes}
                for number, when, _, changes in self._session._revisions()
            ]
        elif not len(new):
            return None
        history = History(new) if earlier is None else earlier.extended(new)
        self._failures.add(new)
        view = self._view(history)
        self._history = history  # only now, so that a call that failed is made again
        return view

    def _view(self, history: History) -> View:
        rate, last, pause = throughput(history.table)
        failures = self._failures.groups()
        uid, revision = self._session._identity.uid, history.layout.revision
        return designs_view(history, self._session.status()) | {
            "version": f"{uid}-{revision}-{history.sequence}",
            "uid": uid,
            "revision": revision,
            "revisions": self._revisions,
            "results": len(history),
            "frontSize": len(history.front),
            "convergence": asdict(convergence(history)),
            "throughput": {"rate": rate, "last": last, "pause": pause},
            "failures": [asdict(group) for group in failures[:_REASONS]],
            "otherFailures": sum(group.count for group in failures[_REASONS:]),
        }

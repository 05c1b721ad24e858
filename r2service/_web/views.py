"""What the page is told about sessions, as plain data. The dashboard and the report use the same."""

import json
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import asdict

import numpy as np

from r2service._analysis.convergence import convergence
from r2service._analysis.failures import FailureCounter
from r2service._analysis.history import History
from r2service._arrays import Floats
from r2service._client import Client, Handle, PendingCandidate, Session, Table, handle_of, table_rows
from r2service._errors import NotFoundError, StoreError
from r2service._spec.condition_tables import FIDELITY
from r2service._web.designs_view import DesignsView
from r2service._web.page_columns import View
from r2service._web.runs_view import run_columns

_WORKERS = 100
_CANDIDATES_A_WORKER = 5
_REASONS = 30
_QUIET_SECONDS = 10.0  # a quick worker holds no candidate between two calls, yet its session is not idle
_RATE_SECONDS = 120.0
_RATE_TELLS = 50


def as_json(view: View | None) -> str:
    """Refuse NaN, which JSON lacks. Escape `<`, so that no user's text can end a report's script element."""
    return json.dumps(view, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def sessions_view(client: Client) -> View:
    listed = []
    for session in client.sessions():
        with suppress(NotFoundError):  # deleted since it was listed
            try:
                listed.append(progress_view(session))
            except StoreError as error:  # one damaged session must not hide the others
                listed.append({"name": session.name, "error": str(error)})
    return {"sessions": listed}


def progress_view(session: Session) -> View:
    """Return the counts, the state, and who holds the pending candidates. It is quick on a long history."""
    handle = handle_of(session)
    handle.refresh()
    status = session.status()
    total = status.completed + status.failed + status.added
    latest = _latest(handle, total)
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
    at_work = held or (_told_times(latest) > now - _QUIET_SECONDS).any()
    counts = (
        "name",
        "budget",
        "completed",
        "failed",
        "pending",
        "added",
        "feasible",
        "spent",
        "designs",
        "queued",
    )
    return {name: getattr(status, name) for name in counts} | {
        "state": "done" if status.done else "running" if at_work else "idle" if total else "new",
        "searches": bool(handle.layout.objectives),
        "last": float(latest.times.max()) if len(latest) else None,
        "now": now,
        "workers": workers,
        "workerCount": len(held),
        "waiting": len(waiting),
    }


def _told_times(table: Table) -> Floats:
    """Return the times of the results that are neither imported nor withdrawn."""
    return np.asarray(table.times[~(table.added | table_rows(table).detail("withdrawn"))])


def _latest(handle: Handle, total: int) -> Table:
    """Return the last few of `total` results that are not withdrawn, without reading them all."""
    count = 1
    while True:
        rows = table_rows(handle.history(after=max(total - count, 0)))  # the log has at least `total` rows
        rows = rows[~rows.detail("withdrawn")]
        if len(rows) or count >= total:
            return Table(rows)
        count *= 16


def throughput(table: Table) -> float | None:
    """Return results a second, over the two minutes before the last or, if those took longer, 50 tells."""
    times = _told_times(table)
    tells = np.unique(times)
    if len(tells) < 2:
        return None
    start = min(tells[tells.searchsorted(tells[-1] - _RATE_SECONDS)], tells[-_RATE_TELLS:][0])
    return float((times > start).sum() / (tells[-1] - start))


def _conditions(history: History) -> View | None:
    """Return what the page says of designs and their runs, unless each design is one run."""
    if (conditions := history.layout.conditions) is None:
        return None
    levels, designs = [], history.designs
    if fidelities := conditions.tables.get(FIDELITY):
        level = conditions.level(history.runs.x)
        counts = np.bincount(level[level >= 0], minlength=len(conditions.costs)).tolist()
        levels = list(zip(fidelities.table.names, counts, strict=True))
    return {
        "cases": len(conditions.case_names),
        "levels": levels,
        "truth": levels[conditions.truth][0] if levels else None,
        "columns": run_columns(history.layout),
        "designs": len(designs),
        "outcomes": {
            "complete": len(history.judged),
            "failed": int((designs.failed & ~designs.detail("withdrawn")).sum()),
        },
    }


def _yields(history: History) -> View | None:
    if history.layout.scatter is None:
        return None
    from r2service._web.yields_view import yields_view  # its models are slow to import

    return yields_view(history)


class ResultsView:
    """Makes the view of a session's results, reading each result once."""

    def __init__(self, session: Session) -> None:
        self._handle = handle_of(session)
        self.designs: DesignsView | None = None
        """Those of the last view."""
        self._failures = FailureCounter()
        self._revisions: list[View] = []

    def if_changed(self) -> View | None:
        """Return the view, or None if no result or update has come since the last. One thread at a time."""
        self._handle.refresh()
        earlier = None if self.designs is None else self.designs.history
        new = self._handle.history(after=0 if earlier is None else earlier.sequence)
        if earlier is not None and table_rows(new).layout.revision != earlier.layout.revision:
            earlier, new = None, self._handle.history()  # an update judges every result anew
        if earlier is None:
            self._failures = FailureCounter()
            self._revisions = [
                {"number": number, "time": when, "changes": changes}
                for number, when, _, changes in self._handle.revisions()
            ]
        elif not len(new):
            return None
        designs = DesignsView(History(new) if earlier is None else earlier.extended(new))
        self._failures.add(new)
        view = self._view(designs)
        self.designs = designs  # only now, so that a call that failed is made again
        return view

    def _view(self, designs: DesignsView) -> View:
        history, failures = designs.history, self._failures.groups()
        uid, revision = self._handle.identity.uid, history.layout.revision
        withdrawn, failed = int(history.withdrawn.sum()), sum(group.count for group in failures)
        return designs.tables(self._handle.status().least_violating) | {
            "version": f"{uid}-{revision}-{history.sequence}",
            "uid": uid,
            "revision": revision,
            "revisions": self._revisions,
            "results": len(history),
            "outcomes": {
                "completed": len(history) - failed - withdrawn,
                "failed": failed,
                "withdrawn": withdrawn,
            },
            "conditions": _conditions(history),
            "yields": _yields(history),
            "hasDetails": designs.details.has_any,
            "frontSize": len(history.front),
            "convergence": asdict(convergence(history)),
            "rate": throughput(history.table),
            "failures": [asdict(group) for group in failures[:_REASONS]],
            "otherFailures": sum(group.count for group in failures[_REASONS:]),
        }

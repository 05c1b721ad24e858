"""The progress bar of a session, on stderr."""

import time
from typing import Any

from rich import progress as columns
from rich.console import Console

from r2service._connection.handle import Handle
from r2service._errors import StoreError, UnavailableError
from r2service._sessions.api import Status

_SECONDS = 0.2  # between two looks at the status
_REST = 10  # and so many times as long as a look took, since counting designs reads every run


def _fields(status: Status) -> dict[str, Any]:
    runs, failed = status.completed + status.failed, [f"{status.failed} failed"] if status.failed else []
    if status.designs is None:
        total = runs if status.done else status.budget
        count = f"{runs:{len(str(total or '?'))}d}/{'?' if total is None else total}"
        return {"completed": runs, "total": total, "count": count, "note": "".join(failed)}
    # Such a session may be done with budget left, if that is too little to finish another design.
    spent = f"{status.spent:.2f}".rstrip("0").rstrip(".")
    counts = [f"{n} {what}{'s' * (n != 1)}" for n, what in ((status.designs, "design"), (runs, "run"))]
    return {
        "completed": status.spent,
        "total": status.spent if status.done else status.budget,
        "count": f"{spent}/{status.budget or '?'} spent,",
        "note": ", ".join(counts + failed),
    }


class ProgressBar:
    """Shows the whole session, so other workers' results count too. Not on a terminal, it prints once."""

    def __init__(self, session: Handle, visible: bool = True) -> None:
        self._session, self._visible = session, visible
        self._bar = columns.Progress(
            columns.TextColumn("{task.description}", markup=False),
            columns.BarColumn(),
            columns.TextColumn("{task.fields[count]}", style="progress.download"),
            columns.TextColumn("{task.fields[note]}"),
            columns.TimeElapsedColumn(),
            columns.TimeRemainingColumn(),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(session.name, total=None, count="0/?", note="")
        self._looked = 0.0

    def update(self, force: bool = False) -> None:
        """Cheap enough to call after every result."""
        if not self._visible or (time.monotonic() < self._looked + _SECONDS and not force):
            return
        started = self._looked = time.monotonic()
        try:
            status = self._session.status_now()
        except UnavailableError:
            self._bar.update(self._task, note="waiting for the server")
            return
        except StoreError:  # the worker's own calls will say what is wrong
            return
        self._looked += _REST * (time.monotonic() - started)
        self._bar.update(self._task, **_fields(status))

    def __enter__(self) -> "ProgressBar":
        self.update(force=True)
        if self._visible:
            self._bar.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        try:
            self.update(force=kind is None)
        finally:
            if self._visible:
                self._bar.stop()

"""The progress bar of a session, on stderr."""

import time
from typing import Any

from rich import progress as columns
from rich.console import Console

from r2service._connection.handle import Handle
from r2service._errors import StoreError, UnavailableError

_SECONDS = 0.2  # between two looks at the status


class ProgressBar:
    """Shows the whole session, so other workers' results count too. Not on a terminal, it prints once."""

    def __init__(self, session: Handle, visible: bool = True) -> None:
        self._session, self._visible = session, visible
        self._bar = columns.Progress(
            columns.TextColumn("{task.description}", markup=False),
            columns.BarColumn(),
            columns.MofNCompleteColumn(),
            columns.TextColumn("{task.fields[note]}"),
            columns.TimeElapsedColumn(),
            columns.TimeRemainingColumn(),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(session.name, total=None, note="")
        self._looked = 0.0

    def update(self, force: bool = False) -> None:
        """Cheap enough to call after every result."""
        if not self._visible or (time.monotonic() < self._looked + _SECONDS and not force):
            return
        self._looked = time.monotonic()
        try:
            status = self._session.status_now()
        except UnavailableError:
            self._bar.update(self._task, note="waiting for the server")
            return
        except StoreError:  # the worker's own calls will say what is wrong
            return
        finished = status.completed + status.failed
        self._bar.update(
            self._task,
            completed=finished,
            total=finished if status.done else status.budget,
            note=f"{status.failed} failed" if status.failed else "",
        )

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

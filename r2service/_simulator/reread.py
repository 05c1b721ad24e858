"""`run --reread`: reads the kept folders by the present settings, and corrects the session."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from r2service._client.session import Session
from r2service._client.tables import Candidate
from r2service._simulator.folders import Folders, Outcome
from r2service._simulator.numbers import NoResultError
from r2service._simulator.simulator import Simulator

_SHOWN = 10


@dataclass
class Tally:
    """Candidates' ids, by what became of them."""

    unchanged: list[int] = field(default_factory=list)
    corrected: list[int] = field(default_factory=list)
    rescued: list[int] = field(default_factory=list)  # they had failed, or were pending
    unreadable: list[int] = field(default_factory=list)  # they have a result, which stands
    missing: list[int] = field(default_factory=list)  # they have no folder here


def _same(a: float | None, b: float | None) -> bool:
    return a == b or all(value is None or math.isnan(value) for value in (a, b))


class Rereader:
    def __init__(
        self, session: Session, simulator: Simulator, folders: Folders, say: Callable[[str], None]
    ) -> None:
        self._session, self._simulator, self._folders, self._say = session, simulator, folders, say
        self._lines = 0

    def run(self) -> Tally:
        tally, history = Tally(), self._session.history()
        names = self._session._layout.columns.measured
        for row, status in enumerate(history.status.tolist()):
            if status != "withdrawn" and not history.added[row]:
                stored = dict(zip(names, history._y[row].tolist(), strict=True))
                self._reread(history[row], stored, status == "completed", tally)
        for candidate in self._session.pending():
            with suppress(NoResultError):
                if earlier := self._folders.earlier(candidate):
                    read = self._simulator.reread(earlier.folder)
                    self._session.tell([candidate.id], [read], note=str(earlier.folder))
                    _keep(earlier, read)
                    tally.rescued.append(candidate.id)
        return tally

    def _reread(self, result: Candidate, stored: dict[str, float], completed: bool, tally: Tally) -> None:
        if not (earlier := self._folders.earlier(result)):
            tally.missing.append(result.id)
            return
        try:
            read = self._simulator.reread(earlier.folder)
        except NoResultError as error:
            # The settings may be what is wrong, and a withdrawal is for good. So the user decides.
            (tally.unreadable if completed else tally.unchanged).append(result.id)
            if completed:
                self._mention(f"candidate {result.id} would now fail: {error}")
            return
        # Where the folder reads as it did and the session differs, somebody has corrected the session.
        new = {
            name: value
            for name, value in read.items()
            if not _same(value, stored[name])
            and (math.isnan(stored[name]) or not _same(value, earlier.outputs.get(name)))
        }
        if new:
            self._session.tell([result.id], [new], replace=True, note=str(earlier.folder))
            _keep(earlier, read)
            changes = (
                f"{name} = {value:.10g}" + ("" if math.isnan(stored[name]) else f" (was {stored[name]:.10g})")
                for name, value in new.items()
            )
            self._mention(f"candidate {result.id}: {', '.join(changes)}")
        (tally.unchanged if not new else tally.corrected if completed else tally.rescued).append(result.id)

    def _mention(self, line: str) -> None:
        self._lines += 1
        if self._lines <= _SHOWN:
            self._say(line)


def _keep(earlier: Outcome, read: dict[str, float]) -> None:
    with suppress(OSError):
        replace(earlier, state="completed", outputs=read, reason="").save()

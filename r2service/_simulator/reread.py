"""`run --reread`: reads the kept folders by the present settings, and corrects the session."""

import shlex
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from r2service._client import Candidate, Session, table_rows
from r2service._errors import Error
from r2service._simulator.attempt.folders import Folders, Outcome
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.reading.numbers import NoResultError

_SHOWN = 10
_BATCH = 1000

# "rescued": it had no result. "failing": it has one, but fails by the present exit codes or patterns.
_Finding = Literal["unchanged", "corrected", "rescued", "failing", "unreadable", "damaged", "missing"]


def _save(outcome: Outcome) -> None:
    with suppress(OSError):  # an archive may be read-only
        outcome.save()


def _whole(outputs: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out each curve that lacks an entry, as it does after an update has changed its times."""
    return {name: value for name, value in outputs.items() if not (isinstance(value, list) and None in value)}


def _change(name: str, new: float | list[float], old: float | list[float] | None) -> str:
    if isinstance(new, list):
        return f"{name} is read anew"
    return f"{name} = {new:.10g}" + ("" if old is None else f" (was {old:.10g})")


class Rereader:
    def __init__(
        self, session: Session, simulator: Simulator, folders: Folders, say: Callable[[str], None]
    ) -> None:
        self._session, self._simulator, self._folders, self._say = session, simulator, folders, say
        self._found: dict[_Finding, list[int]] = defaultdict(list)
        self._changes: list[tuple[Outcome, dict[str, Any]]] = []  # as it now reads, and what of that is new
        self._lines = 0

    def run(self, spec_file: Path, target: Sequence[str]) -> None:
        """`target` has the arguments with which another command would find the session."""
        pending, history = self._session.pending(), self._session.history()
        rows = table_rows(history)
        told = (_whole(rows.layout.arrays.nested(outputs, None)) for outputs in rows.outputs())
        for result, status, stored, added in zip(history, history.status, told, history.added, strict=True):
            if status != "withdrawn":
                completed = status == "completed"
                finding = self._reread(result, stored, result.note if completed else None, completed)
                if not (finding == "missing" and added):
                    self._found[finding].append(result.id)
        for candidate in pending:  # as after a run that stopped because no output was found
            if self._reread(candidate, candidate.outputs, None, completed=False) == "rescued":
                self._found["rescued"].append(candidate.id)
        self._replace()
        self._summarise(spec_file, target)

    def _reread(
        self, candidate: Candidate, stored: Mapping[str, Any], note: str | None, completed: bool
    ) -> _Finding:
        """`stored` has the outputs that the session was told, which may include NaN."""
        if not (earlier := self._folders.earlier(candidate, note)):
            return "missing"
        try:
            read = self._simulator.reread(earlier.folder, candidate.params)
        except NoResultError as error:
            if not completed:
                return "unchanged"
            self._mention(f"candidate {candidate.id}: {error}")
            if self._simulator.damage(earlier.folder, candidate.params):
                return "damaged"
            return "failing" if self._simulator.judge(earlier.folder, candidate.params) else "unreadable"
        # Where the folder reads as it did and the session differs, somebody has corrected the session.
        new = {
            name: value
            for name, value in read.items()
            if name not in stored or value not in (stored[name], earlier.outputs.get(name))
        }
        # The folder keeps each output's latest reading, even if no result changes, for the next comparison.
        outcome = replace(earlier, state="completed", outputs=earlier.outputs | read, reason="")
        if new:
            self._changes.append((outcome, new))
            changes = (_change(name, value, stored.get(name)) for name, value in new.items())
            self._mention(f"candidate {candidate.id}: {', '.join(changes)}")
        elif outcome != earlier:
            _save(outcome)
        if gone := [name for name in stored if name in earlier.outputs and name not in read]:
            self._mention(f"candidate {candidate.id}: no longer found: {', '.join(gone)}")
            if not new:
                return "unreadable"
            self._found["unreadable"].append(candidate.id)
        return "unchanged" if not new else "corrected" if completed else "rescued"

    def _replace(self) -> None:
        """Tell in batches, as each call rebuilds the front.

        The folders are saved afterwards. If one were saved before a crash, the session's old value would
        look like a correction by hand.
        """
        for start in range(0, len(self._changes), _BATCH):
            outcomes, outputs = zip(*self._changes[start : start + _BATCH], strict=True)
            ids, notes = [o.candidate.id for o in outcomes], [str(o.folder) for o in outcomes]
            self._session.tell(ids, outputs, note=notes, replace=True)
            for outcome in outcomes:
                _save(outcome)

    def _mention(self, line: str) -> None:
        self._lines += 1
        if self._lines <= _SHOWN:
            self._say(line)
        elif self._lines == _SHOWN + 1:
            self._say("and more")

    def _summarise(self, spec_file: Path, target: Sequence[str]) -> None:
        found = self._found
        if found.keys() == {"missing"}:
            raise Error(f"{self._folders.root} has no folder of any result; give the --workdir of the run")
        self._say(
            f"results corrected: {len(found['corrected']):,}; gained from failed or untold runs: "
            f"{len(found['rescued']):,}; unchanged: {len(found['unchanged']):,}"
        )
        if found["missing"]:
            self._say(f"warning: results that have no folder here: {len(found['missing']):,}")
        if found["damaged"]:
            self._say(
                f"warning: results that stay as they were, since their files are no longer whole: "
                f"{len(found['damaged']):,}"
            )
        # The settings may be what is wrong, and a withdrawal is for good. So the user decides.
        if found["unreadable"]:
            check = shlex.join(["r2service", "check", str(spec_file), "--folder", "DIR"])
            self._say(
                f"warning: results that stay as they were, since an output is not found: "
                f"{len(found['unreadable']):,}. `{check}` shows why"
            )
        if found["failing"]:
            words = ["r2service", "withdraw", self._session.name, *map(str, found["failing"])]
            words += ["--reason", "fails when read again", *target]
            self._say(
                f"warning: results that stay as they were, though their runs would now count as failed: "
                f"{len(found['failing']):,}. To take them out: {shlex.join(words)}"
            )

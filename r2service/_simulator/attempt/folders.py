"""A folder for each attempt at a candidate, and the outcome that is kept in it.

No folder is used twice. So nothing is left from an earlier attempt, and machines can share the tree.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:  # a batch job imports this module, and has no memory to spare for numpy
    from r2service._client import Candidate
    from r2service._sessions.api import Ref

PARAMS, STDOUT, STDERR, OUTCOME = "params.json", "stdout.log", "stderr.log", "r2service-outcome.json"
OURS = "r2service-"  # starts the names of our own records in a candidate's folder
WORKERS = ".workers"  # in a session's folder: what each `run` notes about itself

AttemptState = Literal["completed", "failed", "doubtful", "killed", "cancelled", "postponed"]


@dataclass(frozen=True)
class Outcome:
    """How an attempt ended.

    - "doubtful": it failed, but the set-up may be at fault, so the session is not told yet.
    - "killed": a signal from outside ended it.
    - "cancelled": the scheduler ended it.
    - "postponed": `retry_if` matched.
    """

    candidate: Candidate
    folder: Path
    state: AttemptState
    outputs: dict[str, Any] = field(default_factory=dict)  # a curve is a list
    reason: str = ""
    seconds: float | None = field(default=None, compare=False)  # how long its steps ran; not saved

    def save(self) -> None:
        record = {"params": self.candidate.params, "state": self.state}
        write_whole(self.folder / OUTCOME, record | {"outputs": self.outputs, "reason": self.reason})


def write_whole(path: Path, record: Mapping[str, object]) -> None:
    """Write JSON in a candidate's folder, whole or not at all, so that it outlasts a power cut."""
    draft = path.with_name(f"{path.name}.{os.urandom(4).hex()}.new")
    with draft.open("w", encoding="utf-8") as file:
        json.dump(record, file, indent=2)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    for folder in (path.parent, path.parent.parent):
        descriptor = os.open(folder, os.O_RDONLY)
        with suppress(OSError):  # some network file systems cannot sync a folder
            os.fsync(descriptor)
        os.close(descriptor)


class Folders:
    """The folders of one session."""

    def __init__(self, workdir: Path, ref: Ref, variables: Collection[str] | None = None) -> None:
        self._variables = variables
        # The name is there for people. The uid tells sessions apart, and neither can steer the path.
        label = re.sub(r"[^A-Za-z0-9_]+", "-", ref.name)[:40].strip("-") or "session"
        self.root = workdir.absolute() / f"{label}-{hashlib.sha256(ref.uid.encode()).hexdigest()[:8]}"
        self.root.mkdir(parents=True, exist_ok=True)
        # The highest attempt so far, by id. Users delete folders, so the numbers below it may have gaps.
        self._highest: dict[int, int] = {}
        for folder in self.root.iterdir():
            if again := re.fullmatch(r"([0-9]+)\.([0-9]{1,6})", folder.name):
                self._highest[int(again[1])] = max(int(again[2]), self._highest.get(int(again[1]), 1))

    def _folder(self, id_: int, attempt: int) -> Path:
        return self.root / (f"{id_:06}" if attempt == 1 else f"{id_:06}.{attempt}")

    def _attempts(self, id_: int) -> Iterator[Path]:
        """Yield the folders of a candidate, the oldest first."""
        for attempt in count(1):
            if (folder := self._folder(id_, attempt)).exists():
                yield folder
            elif attempt > self._highest.get(id_, 0):
                return

    def create(self, id_: int) -> Path:
        attempts = (self._folder(id_, attempt) for attempt in count(self._highest.get(id_, 1)))
        while True:
            with suppress(FileExistsError):
                (folder := next(attempts)).mkdir(parents=True)
                return folder

    def records(self, candidate: Candidate, name: str) -> Iterator[tuple[Path, dict[str, Any]]]:
        """Yield each attempt's folder and its JSON file of this name, the oldest first."""
        for folder in self._attempts(candidate.id):
            with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
                record = json.loads((folder / name).read_bytes())
                if self._same_design(record.pop("params"), candidate):
                    yield folder, record

    def _same_design(self, params: Mapping[str, object], candidate: Candidate) -> bool:
        """After a store is restored from a backup, an id may stand for another design.

        It is still the same if an update has added or dropped a variable, or changed a derived value.
        """
        shared = params.keys() & candidate.params.keys() & set(self._variables or params)
        return bool(shared) and all(params[name] == candidate.params[name] for name in shared)

    def newest_first(self) -> list[Path]:
        return sorted(self.root.glob("[0-9]*"), reverse=True)

    def designs(self, but: Collection[int]) -> dict[int, dict[str, Any]]:
        """Return, by id, the params in each other candidate's latest outcome."""
        found = {}
        for folder in sorted(self.root.iterdir()):
            with suppress(OSError, ValueError, KeyError, TypeError):
                if (id_ := int(folder.name.partition(".")[0])) not in but:
                    found[id_] = json.loads((folder / OUTCOME).read_bytes())["params"]
        return found

    def earlier(self, candidate: Candidate, note: str | None = None) -> Outcome | None:
        """Return the most conclusive outcome so far. A result's `note` may name the one attempt to use."""
        named = Path(note).name if note and Path(note).parent.name == self.root.name else None
        found: dict[str, Outcome] = {}
        for folder, record in self.records(candidate, OUTCOME):
            with suppress(KeyError, TypeError):
                if named in (None, folder.name):
                    found[record["state"]] = Outcome(candidate, folder, **record)
        return found.get("completed") or found.get("failed") or found.get("doubtful")


def keep_only_logs(folder: Path) -> None:
    """Delete a folder's meshes and the like. A long wait for a licence would fill the disk with copies."""
    with suppress(OSError):
        for path in folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            elif not (path.name == PARAMS or path.name.startswith(OURS) or path.suffix == ".log"):
                path.unlink()

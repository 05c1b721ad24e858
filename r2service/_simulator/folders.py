"""A folder for each attempt at a candidate, and the outcome that is kept in it.

No folder is used twice. So nothing is left from an earlier attempt, and machines can share the tree.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path
from typing import Literal

from r2service._client.tables import Candidate
from r2service._sessions.api import Ref

PARAMS, STDOUT, STDERR, OUTCOME = "params.json", "stdout.log", "stderr.log", "r2service-outcome.json"

State = Literal["completed", "failed", "doubtful", "killed"]


@dataclass(frozen=True)
class Outcome:
    """How an attempt ended. "doubtful": it failed, perhaps through the set-up. "killed": from outside."""

    candidate: Candidate
    folder: Path
    state: State
    outputs: dict[str, float] = field(default_factory=dict)
    reason: str = ""

    def save(self) -> None:
        """Write it whole or not at all, so that it outlasts a power cut."""
        record = {"params": self.candidate.params, "state": self.state}
        draft = self.folder / f"{OUTCOME}.new"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(record | {"outputs": self.outputs, "reason": self.reason}, file, indent=2)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.folder / OUTCOME)
        for folder in (self.folder, self.folder.parent):
            descriptor = os.open(folder, os.O_RDONLY)
            with suppress(OSError):  # some network file systems cannot sync a folder
                os.fsync(descriptor)
            os.close(descriptor)


class Folders:
    """The folders of one session."""

    def __init__(self, workdir: Path, ref: Ref) -> None:
        # The name is there for people. The uid tells sessions apart, and neither can steer the path.
        label = re.sub(r"[^A-Za-z0-9_]+", "-", ref.name)[:40].strip("-") or "session"
        self.root = workdir.absolute() / f"{label}-{hashlib.sha256(ref.uid.encode()).hexdigest()[:8]}"
        self.root.mkdir(parents=True, exist_ok=True)

    def _attempts(self, id_: int) -> Iterator[Path]:
        return (self.root / (f"{id_:06}" if n == 1 else f"{id_:06}.{n}") for n in count(1))

    def create(self, id_: int) -> Path:
        attempts = self._attempts(id_)
        while True:
            with suppress(FileExistsError):
                (folder := next(attempts)).mkdir(parents=True)
                return folder

    def earlier(self, candidate: Candidate) -> Outcome | None:
        """Return the most conclusive outcome of the attempts so far."""
        found: dict[str, Outcome] = {}
        for folder in takewhile(Path.exists, self._attempts(candidate.id)):
            with suppress(OSError, ValueError, KeyError, TypeError):
                record = json.loads((folder / OUTCOME).read_bytes())
                # After a store is restored from a backup, an id may stand for another point.
                if record.pop("params") == candidate.params:
                    found[record["state"]] = Outcome(candidate, folder, **record)
        return found.get("completed") or found.get("failed") or found.get("doubtful")

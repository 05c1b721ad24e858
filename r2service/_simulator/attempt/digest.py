"""Remembers which templates, files and commands each result came from, so that two models are not mixed.

Each `run` keeps a log in the session's folder. Its first line is the digest, as JSON. Each further line is
"ID TIME", for an attempt that was started with these inputs. A candidate's latest attempt counts.
"""

import hashlib
import json
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from r2service._errors import Error
from r2service._simulator.attempt.folders import WORKERS
from r2service._simulator.attempt.inputs import Inputs

_Digest = dict[str, list[str]]  # for each input: what messages call it, and a hash of its contents


def _differences(old: _Digest, new: _Digest) -> list[str]:
    changed = [key for key in old | new if old.get(key, [])[1:] != new.get(key, [])[1:]]
    return [(old | new)[key][0] for key in changed]


class InputLog:
    def __init__(self, inputs: Inputs, root: Path) -> None:
        self._inputs = inputs
        self._hashes: dict[tuple[Path, int, int], str] = {}  # by path, size and time of change
        self._digest = self._compute()
        self._path = root / WORKERS / f"{uuid.uuid4().hex}.inputs"
        self._path.parent.mkdir(exist_ok=True)
        self._path.write_text(json.dumps(self._digest) + "\n")

    def _compute(self) -> _Digest:
        digest = {key: [name, hashlib.sha256(data).hexdigest()] for key, name, data in self._inputs.texts()}
        return digest | {key: [name, self._hash(path)] for key, name, path in self._inputs.files.of_model()}

    def _hash(self, path: Path) -> str:
        status = path.stat()
        if (key := (path, status.st_size, status.st_ctime_ns)) not in self._hashes:
            total = hashlib.sha256()
            with path.open("rb") as file:
                while block := file.read(2**20):
                    total.update(block)
            self._hashes[key] = total.hexdigest()
        return self._hashes[key]

    def require_unchanged(self) -> None:
        """Files are copied anew for each attempt, so an edit would take effect in the middle of a run."""
        if names := _differences(self._digest, self._compute()):
            raise Error(f"{names[0]} has changed since this run began; run again to see how to go on")

    def add(self, ids: Iterable[int]) -> None:
        """Note that these candidates have the present inputs. Any thread may call it."""
        with self._path.open("ab", buffering=0) as log:
            log.write("".join(f"{id_} {time.time()}\n" for id_ in ids).encode())

    def changes(self, roots: Iterable[Path]) -> dict[int, list[str]]:
        """Return, for each candidate in these sessions' folders, which of its inputs differ from ours."""
        attempts = sorted(attempt for root in roots for attempt in self._attempts(root))
        return {id_: names for _, id_, names in attempts}

    def _attempts(self, root: Path) -> Iterator[tuple[float, int, list[str]]]:
        for path in root.glob(f"{WORKERS}/*.inputs"):
            with suppress(OSError, ValueError), path.open() as log:  # a crash may have cut its last line
                names = _differences(json.loads(log.readline()), self._digest)
                for id_, started in map(str.split, log):
                    yield float(started), int(id_), names

"""What a candidate's folder was given and how its steps ended, so that it can be judged again later."""

import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

from r2service._simulator.attempt.folders import OUTCOME

JOURNAL = "r2service-journal.json"

_MOST_FILES = 10_000  # whose sizes are kept
_TICK = 2  # seconds: the coarsest clock of a file system
# A folder from version 0.1.0 has no journal. There, a reason that starts like this means a failed program.
_BAD_ENDS = ("exit code", "killed by signal", "timed out")


@dataclass(frozen=True)
class Journal:
    steps: int = 1
    given: dict[str, float] = field(default_factory=dict)  # the time stamp of each file that was put there
    codes: list[int | None] | None = None  # of the steps that have ended; None for one that we ended
    finished: bool = False  # every step ended well
    seconds: float | None = None  # how long the steps ran
    sizes: dict[str, int] = field(default_factory=dict)  # of each file, in bytes, when the steps had ended
    functions: list[str] = field(default_factory=list)  # those that a Dakota driver was asked for, in order

    def unchanged(self, folder: Path, place: str) -> bool:
        return place in self.given and (folder / place).stat().st_mtime == self.given[place]


def begin(
    folder: Path, steps: int, copied: Iterable[str], filled: Iterable[str], functions: list[str]
) -> None:
    """Start the journal of a folder that has just been filled.

    The files are dated back, so that even an immediate write changes their time stamps. Templates stay
    newer than copied files, so that `make` rebuilds what depends on them.
    """
    now = int(time.time()) // _TICK * _TICK
    given = {}
    for places, stamp in ((copied, now - 2 * _TICK), (filled, now - _TICK)):
        for place in places:
            with suppress(FileNotFoundError):
                with suppress(PermissionError):  # some shares keep their own times
                    os.utime(folder / place, (stamp, stamp))
                given[place] = (folder / place).stat().st_mtime
    _write(folder, Journal(steps, given, [], functions=functions))


def file_sizes(folder: Path) -> dict[str, int]:
    sizes = {}
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    for path in islice(paths, _MOST_FILES):
        with suppress(OSError):
            sizes[str(path.relative_to(folder))] = path.stat().st_size
    return sizes


def record(folder: Path, **changes: Any) -> None:
    with suppress(OSError):  # with a full disk, the result can still be told
        _write(folder, replace(read(folder), **changes))


def _write(folder: Path, journal: Journal) -> None:
    draft = folder / f"{JOURNAL}.new"
    draft.write_text(json.dumps(asdict(journal)))
    draft.replace(folder / JOURNAL)


def read(folder: Path) -> Journal:
    with suppress(OSError, ValueError, TypeError):
        return Journal(**json.loads((folder / JOURNAL).read_bytes()))
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        reason = json.loads((folder / OUTCOME).read_bytes())["reason"]
        return Journal(finished=not reason.startswith(_BAD_ENDS))
    return Journal(finished=True)  # a run by hand

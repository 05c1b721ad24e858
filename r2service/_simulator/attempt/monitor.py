"""Watches a step while it runs, for a line that decides its outcome and for a disk that fills up."""

import errno
import os
import re
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from r2service._errors import Error
from r2service._simulator.reading.logs import Log
from r2service._simulator.reading.numbers import NoResultError
from r2service._simulator.reading.patterns import Pattern

_TEST_BYTES = 2**16  # a disk that cannot take so many counts as full
_LOW_BYTES = 2**20  # with less free space than this, it is worth a test
_READ_BYTES = 2**24  # of a log, at most, in one look
_OVERLAP_BYTES = 2**12  # read again, for a match that began in the text before
_UNPRINTED = re.compile(rb"\x1b\[[0-9;?]*[A-Za-z]|\0")  # colours, and the zeros of UTF-16
_NEEDS_WHOLE_FILE = re.compile(r"\(\?!|\\[Zz]")  # later text can undo such a pattern's match
_NEEDS_WHOLE_LINE = re.compile(r"\$|\\b")


def require_space(folder: Path) -> None:
    """Raise if the folder's disk or quota is full. Most programs do not notice that a write has failed."""
    try:
        with tempfile.TemporaryFile(dir=folder, prefix="r2service-") as file:
            file.write(os.urandom(_TEST_BYTES))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise Error(
                f"the disk or quota of {folder} is full, so the program's output may be cut short and is not "
                "read. Free some space or choose another --workdir, and run again"
            ) from None


def matching_line(pattern: str | None, logs: Iterable[Path]) -> str | None:
    """Return the first line of these files where the pattern matches."""
    for path in logs:
        if pattern is not None and path.is_file():
            for log in Log.decodings(path, path.name):
                if (place := log.first_match(Pattern(pattern))) is not None:
                    return log.line(place).text
    return None


class Monitor:
    def __init__(self, folder: Path, logs: Iterable[Path], patterns: Iterable[str | None]) -> None:
        self._folder = folder
        self._read = dict.fromkeys(logs, 0)  # how many bytes of each log have been searched
        self._patterns = {
            text: Pattern(text) for text in patterns if text and not _NEEDS_WHOLE_FILE.search(text)
        }

    def matched(self) -> bool:
        """Say whether a pattern matches what was printed since the last call. Raise if the disk is full."""
        with suppress(OSError):
            disk = os.statvfs(self._folder)
            if disk.f_bavail * disk.f_frsize < _LOW_BYTES:
                require_space(self._folder)
        for log in self._read if self._patterns else ():
            with suppress(OSError):
                text = self._new_text(log)
                if text and any(self._matches(pattern, text, log) for pattern in list(self._patterns)):
                    return True
        return False

    def _new_text(self, log: Path) -> str:
        if log.stat().st_size <= self._read[log]:
            return ""
        with log.open("rb") as file:
            start = file.seek(max(self._read[log] - _OVERLAP_BYTES, 0))
            data = file.read(_READ_BYTES)
        cut = data.find(b"\n", 0, self._read[log] - start) + 1 if start else 0  # begin with a whole line
        self._read[log] = start + len(data)
        return re.sub(r"\r\n?", "\n", _UNPRINTED.sub(b"", data[cut:]).decode(errors="replace"))

    def _matches(self, pattern: str, text: str, log: Path) -> bool:
        if _NEEDS_WHOLE_LINE.search(pattern):
            text = text.rpartition("\n")[0]
        with suppress(NoResultError):
            if not (text and self._patterns[pattern].search(text)):
                return False
            if matching_line(pattern, [log]) is not None:  # the search that will judge the step must agree
                return True
        del self._patterns[pattern]  # it is left for the end of the step
        return False

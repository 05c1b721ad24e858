"""The text of a file that a program wrote, a piece at a time, so that its length does not matter.

A place is an offset into the decoded text. Line numbers are counted only for messages.
"""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from r2service._simulator.reading.numbers import SHOWN, quoted
from r2service._simulator.reading.patterns import Pattern
from r2service._text import UNDECODED, wide_encoding

_BLOCK = 2**20  # characters read at once
_MARGIN = 2**16  # how far a match may reach into the next window

_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\ufeff]")


class Line(NamedTuple):
    number: int
    text: str

    def __str__(self) -> str:
        return f"line {self.number}, {quoted(self.text)}"


class Window(NamedTuple):
    """A piece of a log, `text[start:end]`, with some of the text on each side."""

    text: str
    start: int
    end: int
    offset: int  # the place of text[0]


def line_around(text: str, at: int) -> tuple[int, int]:
    end = text.find("\n", at)
    return text.rfind("\n", 0, at) + 1, len(text) if end < 0 else end


def tail(path: Path, lines: int) -> list[str]:
    """Return a log's last lines that are not blank."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 8192, 0))
        text = file.read(8192).decode(errors="replace")
        return [line.rstrip()[:300] for line in text.splitlines() if line.strip()][-lines:]
    return []


@dataclass(frozen=True)
class Log:
    """A file, or the section of it between two places. `name` is what messages call it."""

    path: Path
    name: str
    encoding: str = "utf-8"
    start: int = 0
    end: int | None = None
    titled: bool = False  # its first line is the one that `after` matched
    open_ended: bool = False  # `until` matched no line

    @classmethod
    def decodings(cls, path: Path, name: str) -> list["Log"]:
        """Return it in each encoding that is worth trying. Binary output can look like UTF-16."""
        with path.open("rb") as file:
            wide = wide_encoding(file.read(1000))
        return [cls(path, name, encoding) for encoding in (wide, "utf-8") if encoding]

    def _decoded(self) -> Iterator[str]:
        """Legacy bytes are taken as Latin-1."""
        errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
        with self.path.open(encoding=self.encoding, errors=errors) as file:
            while piece := file.read(_BLOCK):
                text = _COLOURS.sub("", piece + file.readline(_MARGIN))
                if not text.isascii():
                    text = UNDECODED.sub(lambda run: run[0].encode(errors=errors).decode("latin-1"), text)
                    text = unicodedata.normalize("NFC", text)
                yield text

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Yield whole lines, with their place. A control character ends a line."""
        place = 0
        for text in self._decoded():
            if self.end is not None and place >= self.end:
                return
            first = max(self.start - place, 0)
            if part := text[first : None if self.end is None else self.end - place]:
                yield place + first, _CONTROLS.sub("\n", part)
            place += len(text)

    def windows(self, blocks: int = 1) -> Iterator[Window]:
        """Yield so many blocks at a time, with a margin on each side."""
        before, offset = "", self.start
        own: list[str] = []
        for _, text in chain(self.blocks(), [(0, "")]):
            if own and (len(own) == blocks or not text):
                joined = "".join([before, *own, text[: text.find("\n", _MARGIN) + 1 or 2 * _MARGIN]])
                end = len(before) + sum(map(len, own))
                yield Window(joined, len(before), end, offset - len(before))
                before, offset, own = joined[max(end - _MARGIN, 0) : end], offset + end - len(before), []
            own.append(text)

    def line(self, place: int) -> Line:
        """Return the line at a place, numbered as an editor would."""
        number = 1
        for text in self._decoded():
            if place < len(text):
                start, end = line_around(clean := _CONTROLS.sub("\n", text), place)
                start = max(start, place - SHOWN // 2) if end - start > 2 * SHOWN else start
                return Line(number + text.count("\n", 0, place), clean[start:end][: 2 * SHOWN].strip())
            place -= len(text)
            number += text.count("\n")
        return Line(number, "")

    def first_match(self, pattern: Pattern) -> int | None:
        for text, start, end, offset in self.windows(pattern.reach):
            if (match := pattern.search(text, start)) and match.start() < end:
                return offset + match.start() + len(match[0]) - len(match[0].lstrip() or match[0])
        return None

    def sections(self, pattern: Pattern) -> "tuple[Log, Log | None, Log] | None":
        """Return what starts with the first line that matches, the section before the last, and the last."""
        starts: list[int] = []
        for place, text in self.blocks():
            starts += [place + start for start in pattern.lines(text)]
            del starts[1:-2]
        if not starts:
            return None
        first, last = (replace(self, start=start, titled=True) for start in (starts[0], starts[-1]))
        return first, replace(first, start=starts[-2], end=last.start) if len(starts) > 1 else None, last

    def until(self, pattern: Pattern) -> "Log":
        """Return what comes before the first line that matches. Blank lines at the top end nothing.

        A file's last section has nothing after it, so there need be no such line.
        """
        title, top = self.titled, True
        for place, text in self.blocks():
            first = line_around(text, 0)[1] if title else 0
            if top:
                content = len(text) - len(text[first:].lstrip())
                first = line_around(text, content)[0] if content < len(text) else content
                title, top = False, content == len(text)
            if starts := pattern.lines(text[first:], most=1):
                return replace(self, end=place + first + starts[0])
        return replace(self, open_ended=True)

    def without_title(self) -> "Log":
        if not self.titled:
            return self
        place, text = next(self.blocks())
        return replace(self, start=place + line_around(text, 0)[1] + 1, titled=False)

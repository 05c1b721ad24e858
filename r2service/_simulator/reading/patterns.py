"""Users' regular expressions. They run in the `regex` package, which can give up on one that never ends."""

import re
import time
from collections.abc import Callable
from typing import TypeVar

import regex

from r2service._simulator.reading.numbers import NoResultError

_SECONDS = 5.0  # for one search. A sound pattern spends a few hundredths on a megabyte

Match = regex.Match
_Found = TypeVar("_Found")


def like(text: str) -> str:
    """Return a regular expression for a piece of a line, with any numbers and spacing, to offer in a rule."""
    pieces = re.split(r"(\s+|(?<![\w.])[-+]?\.?\d[\d.]*(?:[eE][-+]?\d+)?)", text.strip())
    return "".join(
        (r"\s*" if piece.isspace() else r"[-+.\deE]+")
        if n % 2
        else re.sub(r"\\([-#&~])", r"\1", re.escape(piece))
        for n, piece in enumerate(pieces)
    )


class Pattern:
    def __init__(self, text: str) -> None:
        self.text, self._compiled = text, regex.compile(text, regex.MULTILINE)
        # How many megabytes to search at once: "(?s)Results.*?drag (\S+)" may reach far.
        self.reach = 16 if re.search(r"\(\?\w*s|\[\\[sSdDwW]\\[sSdDwW]\]|\\n\)[*+]", text) else 1

    def __str__(self) -> str:
        return f"'{self.text}'" if self.text.isprintable() else repr(self.text)

    @property
    def literal(self) -> str:
        """The plain words in it, by which to find lines that nearly match."""
        return re.sub(r"\\.|\[[^\]]*\]|\(\?\w*:?|\{[\d,]*\}", " ", self.text)

    def search(self, text: str, start: int = 0) -> "Match[str] | None":
        return self._timed(
            lambda seconds: self._compiled.search(text, start, concurrent=True, timeout=seconds)
        )

    def matches(self, text: str, start: int = 0) -> "list[Match[str]]":
        return self._timed(
            lambda seconds: list(self._compiled.finditer(text, start, concurrent=True, timeout=seconds))
        )

    def lines(self, text: str, most: int | None = None) -> list[int]:
        """Return where the lines start that match, each by itself."""

        def scan(seconds: float) -> list[int]:
            starts: list[int] = []
            at, deadline = 0, time.process_time() + seconds
            # Searching the whole text is much quicker. A match that spans lines is tried again on its first.
            while len(starts) != most and at < len(text):
                if (seconds := deadline - time.process_time()) <= 0:
                    raise TimeoutError
                match = self._compiled.search(text, at, concurrent=True, timeout=seconds)
                if not match or (start := text.rfind("\n", 0, match.start()) + 1) == len(text):
                    break
                at = text.find("\n", match.start()) + 1 or len(text) + 1
                if match.end() < at or self._compiled.search(text[start : at - 1], timeout=seconds):
                    starts.append(start)
            return starts

        return self._timed(scan)

    def _timed(self, search: Callable[[float], _Found]) -> _Found:
        """`regex` counts the time of all threads, so try again until this thread has had its share."""
        seconds, started = _SECONDS, time.thread_time()
        while time.thread_time() - started < _SECONDS / 2:
            try:
                return search(seconds)
            except TimeoutError:
                seconds *= 2
            except MemoryError:
                break
        raise NoResultError(
            f"the pattern {self} takes too long; make it simpler, with no repeat inside a repeat"
        )

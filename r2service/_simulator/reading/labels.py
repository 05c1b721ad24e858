"""The label of a value in a log: the other words on its line, and the headings above it.

`Residuals: mass = 1e-9` is not the mass. Every word counts, except those in `IGNORED`. So a word that
is missing from that list causes a refusal, not a wrong number. docs/outputs.md states the rules.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from r2service._simulator.reading.numbers import NUMBER_LIKE

FINAL = frozenset({"final", "converged", "result", "results", "summary"})
LEVELS = frozenset({"trace", "debug", "info", "notice", "warn", "warning"})
COUNTERS = frozenset({"iter", "iteration", "iterations", "step", "time", "cycle", "epoch", "increment"})
_FILLERS = {"the", "of", "at", "in", "after", "ok", "done"}
_GENERAL = {"run", "solver", "solution", "simulation", "value"}
IGNORED = FINAL | LEVELS | COUNTERS | _FILLERS | _GENERAL

_REACH = 200  # lines, from a value up to its heading
_UNIT = r"(?!(?:max|min|avg|rms|std|tol)\b)(?:[^\W\d]{1,3}|\S{0,8}[/%°^²³·]\S{0,8})(?![\w=:]|\s*=)"
_OTHER_VALUE = rf"""(?<![^\s,;|{{(\[])[^\s,;|:=]+\s*(?::=|[:=])\s*["']?{NUMBER_LIKE}(?: {_UNIT})?"""
_TIME = r"(?:\w{3} +){1,2}\d+ [\d:]{8}|\d m?s\b"  # Mon Dec 21 23:59:59, or 3 s
_NOT_WORDS = re.compile(rf"{_OTHER_VALUE}|{_TIME}|(?<=[^\W\d]{{3}})\d+\b")  # the last is the 3 of patch3
_WORD = re.compile(r"(?<![^\W_])[^\W\d_]+(?![^\W_])")
_BEHIND = re.compile(rf"\s*(?P<unit>\[[^\]]{{1,8}}\]|{_UNIT})?(?P<rest>.*?)(?:[,;|]|\s\S+\s*[=:]|$)")
_GIVES_NUMBER = re.compile(rf"(?:=|[^\d\s]\s*:)\s*{NUMBER_LIKE}|(?<![\d:])\d+(?:\.\d|[eE][-+]\d)")
_COUNT = re.compile(r"\s*(?:\d[\d\s]*\S{0,3}|[a-z]\w*\s+\d+)")  # "12 34", "25 °C" or "cells 6000"
_MESSAGE = re.compile(r"(?i)^[\W\d]*\w{3,}ing \w|\w (?:\w{2,}[^e]ed|complete)(?: \w+ly)?\W*$|[.!]$")
_CRITERION = re.compile(r"(?i)\b(?:residual|tolerance|limit|bound|target|threshold)s?\b")
ZEROS = str.maketrans("123456789", "0" * 9)
"""The lines of an iteration log differ only in their digits. With all digits 0, they can be cached."""


class Label(NamedTuple):
    words: frozenset[str] = frozenset()
    unit: str = ""

    def replaces(self, earlier: "Label") -> bool:
        """Say whether a value with this label takes the place of an earlier one."""
        if {"init", "initial"} & earlier.words - self.words:
            return True
        other_unit = self.unit and earlier.unit and self.unit != earlier.unit
        if other_unit or (earlier.words & FINAL and not self.words & FINAL):
            return False
        return self.words - IGNORED <= earlier.words


@lru_cache(maxsize=4096)
def words(text: str) -> frozenset[str]:
    """Return a text's words in lower case, without time stamps and other values such as `lift = 1.2 N`."""
    return frozenset(_WORD.findall(_NOT_WORDS.sub(" ", re.sub(r"(?<=\d)([,;])", r"\1 ", text)).casefold()))


def remark(behind: str) -> Label:
    """Return the unit and the words that follow a value, up to a comma or the next value."""
    parts = _BEHIND.match(behind)
    assert parts
    unit = (parts["unit"] or "").strip("[]")
    return Label(words(parts["rest"]) | ({unit} if unit == "%" else set()), unit)


class Heading(NamedTuple):
    depth: int
    words: frozenset[str]
    text: str


class Headings:
    """Follows a log downwards, and knows which headings the current line stands under.

    A heading covers the lines that are indented below it. It also covers values at its own depth, up to the
    first empty line after them; a `[section]` goes on past empty lines.
    """

    def __init__(self) -> None:
        self._outer: list[Heading] = []  # by rising depth
        self._level: list[Heading] = []  # those that cover lines of their own depth
        self._values = self._blank = False  # what has come since the latest of those

    def above(self, between: str, line: str) -> list[Heading]:
        """Return the headings of a value's `line`. `between` is the text since the previous value's."""
        lines = between.split("\n")[:-1]
        if len(lines) > _REACH:
            self._outer, self._level = [], []
        for text in lines[-_REACH:]:
            self._read(text, False)
        self._read(line, True)
        return [heading for heading in (*self._outer[:-1], *self._level) if heading.words]

    def _read(self, text: str, is_value: bool) -> None:
        kind, depth, said = _classified(text[:200].translate(ZEROS), is_value)
        if kind in ("blank", "rule"):
            self._blank = self._blank or kind == "blank"
            return
        heading = Heading(depth, said, text)
        while self._outer and self._outer[-1].depth >= depth:
            self._outer.pop()
        self._outer.append(heading)
        if self._level:
            top = self._level[0]
            replaced = kind == "title" and (self._values or self._blank)
            ended = (self._values and self._blank) or depth > top.depth
            if replaced or (ended and not re.fullmatch(r"\s*\[.*\]\s*", top.text)):
                self._level, self._values = [], False
        if kind in ("title", "setting"):
            self._level = [*self._level[-4:], heading]
        self._values, self._blank = (self._values or kind == "value") and bool(self._level), False


@lru_cache(maxsize=4096)
def _classified(line: str, is_value: bool) -> tuple[str, int, frozenset[str]]:
    """Return a line's kind, its indentation, and the words that it gives to the lines below it."""
    line = line.expandtabs().rstrip()
    depth = len(line) - len(line.lstrip())
    if not re.search(r"\w", line):
        return "rule" if line else "blank", 0, frozenset()
    opens = line.endswith((":", "{"))
    if is_value or (not opens and (_GIVES_NUMBER.search(line) or _COUNT.fullmatch(line))):
        return "value", depth, words(re.sub(r"\d.*", "0", line))
    if not (opens or _CRITERION.search(line)) and (_MESSAGE.search(line) or words(line) & LEVELS):
        return "message", depth, frozenset()
    return "setting" if re.search(r"\w\s*[=:]\s*\w", line) else "title", depth, words(line)

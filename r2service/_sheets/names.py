"""Finds the spec's names and choices in cells, however they were typed. An exact match always wins."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

from r2service._errors import shown, suggest
from r2service._sheets.cells import Cell, Unreadable, text_of, tidy, truth
from r2service._sheets.decimals import FLOAT32_ERROR, NumberReader, interpretations
from r2service._sheets.escaping import cell as written
from r2service._sheets.escaping import unprotected
from r2service._text import UNDECODED, readings


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def loose(text: str) -> str:
    """Return a header without regard to case, or to `_` for a space."""
    return _folded(text).replace("_", " ")


class NameMatcher:
    """Compares a cell with known words: exactly, then ignoring spacing, then case, then `_` in headers."""

    def __init__(self, words: Iterable[str], headers: bool = False) -> None:
        ways: list[Callable[[str], str]] = [str, tidy, _folded, *([loose] if headers else [])]
        self._levels = [(dict[str, set[str]](), way) for way in ways]
        for word in words:
            for index, way in self._levels:
                index.setdefault(way(word), set()).add(word)
        self.matches = lru_cache(maxsize=2**15)(self._matches)

    def _matches(self, text: str) -> list[set[str]]:
        """Return the words that a cell may stand for, under each comparison from the strictest on."""
        if len(text) > 1000:
            return [set() for _ in self._levels]
        spellings = readings(text)
        bare = {unprotected(spelling) for spelling in spellings}

        def found(index: dict[str, set[str]], keys: Iterable[str]) -> set[str]:
            return {word for key in keys for word in index.get(key, ())}

        # A spreadsheet may keep the apostrophe that guards against formulas, or swallow it.
        kept = spellings - bare
        return [found(index, map(way, bare)) or found(index, map(way, kept)) for index, way in self._levels]

    def closest(self, text: str) -> set[str]:
        return next(filter(None, self.matches(text)), set())


class ChoiceMatcher:
    """Finds a variable's choice in a cell, whatever type a spreadsheet or a language has given it."""

    def __init__(self, choices: Sequence[float | str]) -> None:
        self._choices = choices
        self._by_text = {c if isinstance(c, str) else written(c): i for i, c in enumerate(choices)}
        self._flags = {c: i for i, c in enumerate(choices) if isinstance(c, bool)}
        self._numeric = {t: own.value for t in self._by_text if (own := interpretations(t).get("."))}
        self.names = NameMatcher(self._by_text)

    def index(self, cell: Cell, numbers: NumberReader) -> int | None:
        """Return None if the cell is none of the choices. Raise ValueError if it may be several."""
        if isinstance(cell, Unreadable):
            raise ValueError(cell.problem)
        text = text_of(cell)
        found = self.names.closest(text)
        if not found and interpretations(cell):  # a spreadsheet turns 007 into 7, and 1.50 into 1,5
            value = numbers.read(cell)
            for tolerance in (1e-9, FLOAT32_ERROR):
                found = found or {
                    t for t, own in self._numeric.items() if math.isclose(own, value, rel_tol=tolerance)
                }
        if len(found) > 1:
            raise ValueError(f"{shown(cell)} could be {' or '.join(map(shown, sorted(found)))}")
        if found:
            return self._by_text[next(iter(found))]
        if UNDECODED.search(text):
            raise ValueError(f"{self.refusal(cell)}; save the file as UTF-8")
        flag = truth(text)
        return None if flag is None else self._flags.get(flag)

    def refusal(self, cell: Cell) -> str:
        hint = suggest(text_of(cell)[:300], self._by_text)
        return f"expected one of {shown(list(self._choices))}, got {shown(cell)}{hint}"

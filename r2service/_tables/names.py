"""Finds the spec's names and choices in cells, however they were typed. An exact match always wins."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from functools import cache

from r2service._tables.grids import Cell, Unreadable
from r2service._tables.writing import unprotected
from r2service._text import readings

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")


def text_of(cell: Cell) -> str:
    """Return a cell as a CSV file would hold it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Unreadable):
        return "?"
    return str(cell).lower().removesuffix(".0")


def tidy(text: str) -> str:
    """Return text without the differences that a reader cannot see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def _loose(text: str) -> str:
    return _folded(text).replace("_", " ")


def _same(text: str) -> str:
    return text


def _without_unit(text: str) -> str:
    return _loose(_UNIT.sub("", tidy(text)))


class Names:
    """Known words. `levels` are ever looser ways to compare: how to treat a word, and how to treat a cell."""

    def __init__(self, words: Iterable[str], headers: bool = False) -> None:
        ways: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
            (w, w) for w in (_same, tidy, _folded)
        ]
        if headers:
            ways += [(_loose, _loose), (_loose, _without_unit)]
        self._levels: list[tuple[dict[str, set[str]], Callable[[str], str]]] = [({}, way) for _, way in ways]
        for word in words:
            for (index, _), (way, _) in zip(self._levels, ways, strict=True):
                index.setdefault(way(word), set()).add(word)
        self.matches = cache(self._matches)

    def _matches(self, text: str) -> list[set[str]]:
        """Return the words that a cell may stand for, at each level."""
        if len(text) > 1000:
            return [set() for _ in self._levels]
        spellings = readings(text)
        bare = {unprotected(spelling) for spelling in spellings}

        def found(index: dict[str, set[str]], keys: Iterable[str]) -> set[str]:
            return {word for key in keys for word in index.get(key, ())}

        # A spreadsheet may keep the apostrophe that guards against formulas, or swallow it.
        return [
            found(index, map(way, bare)) or found(index, map(way, spellings)) for index, way in self._levels
        ]

    def closest(self, text: str) -> set[str]:
        return next(filter(None, self.matches(text)), set())

    def columns(self, cells: Sequence[Cell]) -> tuple[dict[str, int], dict[str, str]]:
        """Return the column of each word in a header row, and for words in doubt, why they are."""
        matches = {c: self.matches(text_of(cell)) for c, cell in enumerate(cells) if cell != ""}
        found: dict[str, int] = {}
        doubts: dict[str, str] = {}
        for level in range(len(self._levels)):
            settled, claims = {*found, *doubts}, dict[str, list[int]]()
            for column, levels in list(matches.items()):
                words = levels[level] - settled
                for word in words:
                    claims.setdefault(word, []).append(column)
                    if len(words) > 1:
                        doubts[word] = f"column {column + 1} could be {' or '.join(sorted(words))}"
                if words:
                    del matches[column]
            for word, (first, *others) in claims.items():
                found[word] = first
                if others:
                    doubts.setdefault(word, f"columns {first + 1} and {others[0] + 1} could both be {word}")
        return found, doubts

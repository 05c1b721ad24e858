"""Finds the spec's names and choices in cells, however they were typed. An exact match always wins."""

import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from r2service._tables.cells import tidy
from r2service._tables.writing import unprotected
from r2service._text import readings


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def loose(text: str) -> str:
    """Return a header without regard to case, or to `_` for a space."""
    return _folded(text).replace("_", " ")


class Names:
    """Known words, and ever looser ways to compare a cell with them."""

    def __init__(self, words: Iterable[str], headers: bool = False) -> None:
        ways: list[Callable[[str], str]] = [str, tidy, _folded, *([loose] if headers else [])]
        self._levels = [(dict[str, set[str]](), way) for way in ways]
        for word in words:
            for index, way in self._levels:
                index.setdefault(way(word), set()).add(word)
        self.matches = lru_cache(maxsize=2**15)(self._matches)

    def _matches(self, text: str) -> list[set[str]]:
        """Return the words that a cell may stand for, at each level."""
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

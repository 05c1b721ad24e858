"""Finds a variable's choice in a cell, whatever a spreadsheet or another language has made of its type."""

import math
from collections.abc import Sequence

from r2service._errors import suggest
from r2service._spec.model import Value
from r2service._spec.validation import shown
from r2service._tables.cells import Cell, Unreadable, text_of
from r2service._tables.names import Names
from r2service._tables.numbers import FLOAT32_ERROR, Numbers, interpretations
from r2service._tables.statuses import truth
from r2service._tables.writing import cell as written
from r2service._text import UNDECODED


class Choices:
    def __init__(self, choices: Sequence[Value]) -> None:
        self._choices = choices
        self._by_text = {c if isinstance(c, str) else written(c): i for i, c in enumerate(choices)}
        self._flags = {c: i for i, c in enumerate(choices) if isinstance(c, bool)}
        self._numeric = {t: own.value for t in self._by_text if (own := interpretations(t).get("."))}
        self.names = Names(self._by_text)

    def index(self, cell: Cell, numbers: Numbers) -> int | None:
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

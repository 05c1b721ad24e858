"""Numbers as people write them. One with two readings is settled by the rest of the file, or refused."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from r2service._errors import shown
from r2service._numbers import Grammar, Number
from r2service._sheets.cells import Cell, Unreadable, text_of, tidy

# Not NFKC, which would turn 10² into 102. \udca0 is the no-break space of the Windows code pages.
_PLAIN = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2013\u2019\udca0", "--' "
)
_GRAMMARS = {
    ".": Grammar(".", ", '", "eEdD", not_finite=True),
    ",": Grammar(",", ". '", "eEdD", not_finite=True),
}
"""By decimal mark."""
_FINITE = re.compile(
    rf"\s*(?:{'|'.join(replace(grammar, not_finite=False).pattern for grammar in _GRAMMARS.values())})\s*"
)
# Most cells have no thousands separator under either decimal mark, and so need no second parse.
_UNGROUPED = re.compile(rf"(?![-+]?[1-9]\d{{0,2}}[.,]\d{{3}}$){Grammar(decimal='.,').pattern}")

FLOAT32_ERROR = 2.0**-23  # relative
SIX_DIGITS = 5e-6  # a file that a spreadsheet has saved again may keep no more


def is_number(cell: Cell) -> bool:
    """Say whether a cell is a number in digits, under either decimal mark."""
    return bool(_FINITE.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def interpretations(cell: Cell) -> dict[str, Number]:
    """Return a cell's value under each decimal mark by which it is a number."""
    if isinstance(cell, bool | Unreadable):
        return {}
    text = text_of(cell)
    text = text.strip() if text.isascii() else tidy(text.translate(_PLAIN))
    marks = _GRAMMARS if isinstance(cell, str) else "."
    return {mark: number for mark in marks if (number := _GRAMMARS[mark].parse(text))}


def is_rounding_of(cell: Cell, exact: float) -> bool:
    """Say whether a cell may be `exact`, shown to fewer digits. Spreadsheets keep 15 and pad with zeros."""
    return any(
        math.isfinite(value) and abs(value - exact) <= 0.501 * last_digit + 1e-14 * abs(exact)
        for value, last_digit, _ in interpretations(cell).values()
    )


class NumberReader:
    """Reads the numbers of one file. Its cells that have one reading tell how to read 1,234 and 1.234."""

    def __init__(
        self,
        cells: Iterable[Cell],
        separator: str | None,
        decimal: str | None,
        option: str = "--decimal point or --decimal comma",
    ) -> None:
        """`option` is how the user can give `decimal`."""
        self._cells, self._separator, self._decimal, self._option = cells, separator, decimal, option

    def read(self, cell: Cell) -> float:
        """Raise ValueError, with the cause, unless the cell is one number."""
        if isinstance(cell, str) and _UNGROUPED.fullmatch(text := cell.strip()):
            return float(text.replace(",", "."))
        if isinstance(cell, float):
            return cell
        if isinstance(cell, Unreadable):
            raise ValueError(cell.problem)
        found = interpretations(cell)
        if not found:
            raise ValueError(f"expected a plain number, got {shown(cell)}")
        first, *others = found.values()
        if not others or others[0].value == first.value or math.isnan(first.value):
            return first.value
        written = first.grouping or others[0].grouping or ""
        if written not in self._settled:
            raise ValueError(
                f"{shown(cell)} may be {found['.'].value:g} or {found[','].value:g}; "
                f"say which with {self._option}"
            )
        return found[self._settled[written]].value

    @cached_property
    def _settled(self) -> dict[str, str]:
        """For the `.` of 1.234 and the `,` of 1,234, return the file's decimal mark, if that settles it."""
        if self._decimal:
            return dict.fromkeys(".,", self._decimal)
        decimals: set[str] = set()
        groupings: set[str | None] = set()
        for cell in self._cells:
            if not isinstance(cell, str):
                continue
            if _UNGROUPED.fullmatch(cell.strip()):
                decimals.update(mark for mark in ".," if mark in cell)
            elif len(found := interpretations(cell)) == 1:
                [(mark, reading)] = found.items()
                decimals.add(mark)
                groupings.add(reading.grouping)
        if not decimals and self._separator == ",":  # where the comma is decimal, it is not the separator
            decimals = {"."}
        if len(decimals) != 1:
            return {}
        # Among decimal points, 1,234 may be a typing slip. It is 1234 only if another cell groups so too.
        [decimal] = decimals
        return {mark: decimal for mark in ".," if mark == decimal or mark in groupings}

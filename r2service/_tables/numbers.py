"""Numbers as people write them. One with two readings is settled by the rest of the file, or refused."""

import math
import re
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from r2service._spec.validation import shown
from r2service._tables.cells import Cell, Unreadable, text_of, tidy

# Not NFKC, which would turn 10² into 102. \udca0 is the no-break space of the Windows code pages.
_PLAIN = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2013\u2019\udca0", "--' "
)
# Most cells are plain, and are read the quick way. Of those, only the likes of 1.234 have two readings.
_SIMPLE = re.compile(
    r" *-?(?:(?P<doubt>[1-9]\d{0,2}(?=[.,]\d{3} *$))|\d+)(?:(?P<mark>[.,])\d+)?(?:[eE][-+]?\d{1,3})? *",
    re.ASCII,
)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)

FLOAT32_ERROR = 2.0**-23  # relative


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{decimal}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<group>[{grouping} '])\d{{3}}(?:(?P=group)\d{{3}})*(?![eEdD]))"
        rf"(?:[{decimal}](?P<fraction>\d*))?(?:[eEdD](?P<exponent>[-+]?\d{{1,3}}))?",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Reading(NamedTuple):
    value: float
    last_digit: float  # the worth of the last digit written, which bounds the rounding
    grouping: str | None  # the thousands separator, if it has one


def interpretations(cell: Cell) -> dict[str, Reading]:
    """Return a cell's value under each decimal mark by which it is a number."""
    if isinstance(cell, bool | Unreadable):
        return {}
    text = text_of(cell)
    text = text.strip() if text.isascii() else tidy(text.translate(_PLAIN))
    if _NOT_FINITE.fullmatch(text):
        return dict.fromkeys(_PATTERNS, Reading(float(text), 0.0, None))
    found = {}
    for mark in _PATTERNS if isinstance(cell, str) else ".":
        if parts := _PATTERNS[mark].fullmatch(text):
            sign, whole, group, fraction, exponent = parts.groups("")
            value = float(f"{sign}{whole.replace(group, '') or 0}.{fraction}e{exponent or 0}")
            found[mark] = Reading(value, float(f"1e{int(exponent or 0) - len(fraction)}"), group or None)
    return found


def is_rounding_of(cell: Cell, exact: float) -> bool:
    """Say whether a cell may be `exact`, shown to fewer digits. Spreadsheets keep 15 and pad with zeros."""
    return any(
        math.isfinite(value) and abs(value - exact) <= 0.501 * last_digit + 1e-14 * abs(exact)
        for value, last_digit, _ in interpretations(cell).values()
    )


class Numbers:
    """Reads the numbers of one file. Its cells that have one reading tell how to read 1,234 and 1.234."""

    def __init__(self, cells: Iterable[Cell], separator: str | None, decimal: str | None) -> None:
        self._cells, self._separator, self._decimal = cells, separator, decimal

    def read(self, cell: Cell) -> float:
        """Raise ValueError, with the cause, unless the cell is one number."""
        simple = _SIMPLE.fullmatch(cell) if isinstance(cell, str) else None
        if simple and (not simple["doubt"] or self._settled.get(simple["mark"]) == simple["mark"]):
            return float(simple.string.replace(",", "."))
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
                "say which with --decimal point or --decimal comma"
            )
        return found[self._settled[written]].value

    @cached_property
    def _settled(self) -> dict[str, str]:
        """For each mark that a doubtful cell may hold, return the decimal mark by which to read that cell."""
        if self._decimal:
            return dict.fromkeys(".,", self._decimal)
        decimals, groupings = set(), set()
        for cell in self._cells:
            if not isinstance(cell, str):
                continue
            if simple := _SIMPLE.fullmatch(cell):
                if simple["mark"] and not simple["doubt"]:
                    decimals.add(simple["mark"])
            elif len(found := interpretations(cell)) == 1:
                [(mark, reading)] = found.items()
                decimals.add(mark)
                groupings.add(reading.grouping)
        if not decimals and self._separator == ",":  # where the comma is decimal, it is not the separator
            decimals = {"."}
        if len(decimals) != 1:
            return {}
        # A lone 1,234 among decimal points is as likely a slip as a thousand, so it needs a precedent.
        [decimal] = decimals
        return {mark: decimal for mark in ".," if mark == decimal or mark in groupings}

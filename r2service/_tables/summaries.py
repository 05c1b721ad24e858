"""Finds a row that holds a statistic of those above it, such as their mean, whatever its label says."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._sheets.cells import Cell, is_empty, text_of, tidy
from r2service._sheets.decimals import is_number
from r2service._sheets.sheets import SheetRow

_STATISTICS: dict[str, Callable[[Floats], Any]] = {
    "mean": np.mean,
    "minimum": np.min,
    "maximum": np.max,
    "sum": np.sum,
    "median": np.median,
    "standard deviation": lambda v: [v.std(), v.std(ddof=1)],
    "variance": lambda v: [v.var(), v.var(ddof=1)],
    "standard error": lambda v: v.std(ddof=1) / np.sqrt(len(v)),
    "range": np.ptp,
    "count": len,
    "lower quartile": lambda v: np.percentile(v, 25),
    "upper quartile": lambda v: np.percentile(v, 75),
    "geometric mean": lambda v: np.exp(np.log(v).mean()),
    "root mean square": lambda v: np.sqrt(np.square(v).mean()),
}
# Only so many of the first and last labelled rows are tested: a summary ends the first group or the table.
_FIRST, _LAST = 100, 20
_MOST_SHAPES = 10_000
_DIGITS = re.compile(r"(?:\b[A-Z])?\d+")  # with the letter of a well, so that A1 and B1 are of one kind


class SummaryFinder:
    """Notes the rows that stand out from those above: by a new kind of text, or by having no id."""

    def __init__(self, has_choices: Sequence[bool]) -> None:
        self._has_choices = has_choices  # for each variable
        self._shapes: set[tuple[int, str]] = set()
        self._last_id: float | None = None
        self._seen = 0
        self._labelled: list[tuple[int, str]] = []

    def see(self, record: SheetRow, unknown_choices: dict[str, Cell]) -> None:
        position, self._seen = self._seen, self._seen + 1
        own = next(iter(record.texts("id")), "").strip()
        number = float(own) if own.isdecimal() else None
        counted = number is not None and self._last_id == number - 1
        label = "" if not own and self._last_id is not None else None
        self._last_id = number
        header = record.header
        first = [0] if any(header.columns.get(name) == 0 for name in unknown_choices) else []
        for column in () if counted else (*first, *header.spare):
            cell = record.row[column]
            if (
                is_empty(cell)
                or is_number(cell)
                or column in header.roles["status"]
                or column in header.flags
            ):
                continue
            shape = (column, _DIGITS.sub("0", text_of(cell)[:100]))
            if shape not in self._shapes:
                label = label or tidy(text_of(cell))
                if len(self._shapes) < _MOST_SHAPES:
                    self._shapes.add(shape)
        if label is not None:
            self._labelled.append((position, label))
            if len(self._labelled) > _FIRST + _LAST:
                del self._labelled[_FIRST]

    def first(self, values: Floats, finished: Bools) -> tuple[int, str, str] | None:
        """Return the position, label and statistic of the first summary. `values`: variables, outputs."""
        choices = np.flatnonzero(self._has_choices)
        for position, label in self._labelled:
            row, above = values[position].copy(), values[:position]
            if any(row[c] == row[c] and row[c] not in above[:, c] for c in choices):
                continue  # it is the first with its choice
            row[choices] = np.nan  # the place of a choice in its list is no quantity
            if position < 2 or not np.isfinite(row[len(self._has_choices) :]).any():
                continue
            # A spreadsheet's formula takes in the variables of rows without outputs; a script may not.
            ways: list[slice | Bools] = [slice(None), finished[:position]]
            for rows in ways[:1] if finished[:position].all() else ways:
                if statistic := _statistic(row, above, rows):
                    return position, label, statistic
        return None


def _statistic(row: Floats, above: Floats, rows: slice | Bools) -> str | None:
    possible, totals, varied = list(_STATISTICS), True, False
    for column in np.flatnonzero(np.isfinite(row))[::-1]:
        values = above[rows, column]
        values = values[np.isfinite(values)]
        if len(values) < 2:
            continue
        varied |= bool((values != row[column]).any())  # a replicate of equal rows is their mean too
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tried = dict.fromkeys([*possible, "sum", "mean"])
            met = [name for name in tried if _shows(row[column], _STATISTICS[name](values))]
        possible = [name for name in possible if name in met]
        totals &= "sum" in met or "mean" in met  # a row of totals may have means where a sum is senseless
        if not possible and not totals:
            return None
    return None if not varied else possible[0] if possible else "sum or mean"


def _shows(value: float, statistics: Any) -> bool:
    """Say whether a value is one of the statistics, to as many digits as it has."""
    digits, _, exponent = f"{value:.14e}".partition("e")
    last_digit = 10.0 ** (int(exponent) + 2 - len(digits.lstrip("-").rstrip("0")))
    # 1200 is not 1160 rounded, but 1.23E+08 may be 123456789.
    slack = min(last_digit, max(1.0, abs(value) / 100))
    return bool((np.abs(np.asarray(statistics) - value) <= 0.501 * slack + 1e-12 * abs(value)).any())

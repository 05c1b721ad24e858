"""Reads whole columns of numbers from a sheet, such as a measured curve."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from r2service._errors import InvalidArgumentError, shown
from r2service._sheets.cells import Cell, is_empty, text_of
from r2service._sheets.decimals import NumberReader, is_number
from r2service._sheets.file_formats import CellGrid, read_grids
from r2service._sheets.headers import Header, WantedColumns, listed
from r2service._sheets.sheets import SUMMARY, TITLE_ROWS, Sheet
from r2service._sheets.units import is_unit, split_brackets

_FILL = "fill it in, or delete the row"


class _DataColumns(WantedColumns):
    """Gives advice in the keys of a spec, and not in the options of a command."""

    sheet_option = "`sheet`"

    def describe_absent(self, grids: Sequence[CellGrid]) -> str:
        titles = max(map(_likely_titles, grids), key=len)
        there = f"; there is one with {listed(list(map(shown, titles)))}" if titles else ""
        return f"expected a header row with the columns {listed(list(map(shown, self.required)))}{there}"

    def describe_missing(self, header: Header) -> str:
        titles = listed([shown(title) for title in header.titles if title.strip()])
        return f"the header has no column {shown(header.missing[0])}; it has {titles}"


def _likely_titles(grid: CellGrid) -> list[str]:
    """Return the first row that has as many cells as the first row of numbers below it."""
    above: list[list[str]] = []
    with suppress(InvalidArgumentError):  # with the wrong separator, a quote may seem left open
        for _, cells in islice(grid.rows(), TITLE_ROWS):
            filled = [text_of(cell) for cell in cells if not is_empty(cell)]
            if filled and all(map(is_number, filled)):
                return next((titles for titles in above if len(titles) == len(filled)), [])
            above.append(filled)
    return []


def read_columns(
    path: Path,
    columns: Sequence[str],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    units: Mapping[str, str] | None = None,
) -> dict[str, list[float]]:
    """Return the finite numbers under each header. A column may end before the others, but has no gap.

    Ask for all of one table's columns at once, so that `t` is never taken for `T`. `decimal` is "point" or
    "comma". `units` has the unit that is expected of a column: a file that states another is refused.
    """
    try:
        with path.open("rb") as file:
            grids = read_grids(file, str(path))
    except OSError as error:
        raise InvalidArgumentError(f"{path}: {error.strerror}") from None
    names = list(dict.fromkeys(columns))

    def table(ignored: Sequence[str]) -> Sheet:
        return Sheet(grids, _DataColumns(names, [], ignored, names, [], (), (), units or {}, {}), sheet)

    found = table([])
    if found.header.ambiguities:  # `t (s)` beside `T (K)`
        found = table([parts[0] for parts in map(split_brackets, found.header.titles) if parts])
    rows = _rows(found)
    numbers = NumberReader(
        (cell for _, _, row in rows for cell in row),
        found.grid.separator,
        {"point": ".", "comma": ","}.get(decimal or ""),
        'decimal = "point" or "comma"',
    )
    return {name: _column(found, name, rows, numbers) for name in names}


_Rows = list[tuple[int, dict[str, Cell], list[Cell]]]
"""Each row's number, its cells in the wanted columns, and all its cells."""


def _rows(sheet: Sheet) -> _Rows:
    """Return the rows from the first that has a number to the last, less any further rows of units."""
    rows: _Rows = []
    for record in sheet.records(unfilled=True):
        label = text_of(next(cell for cell in record.row if not is_empty(cell)))
        if SUMMARY.fullmatch(label):
            raise sheet.fault(record.number, f"{shown(label)} marks a summary, not data; delete the row")
        if _has_number(record.row) or (rows and not _is_row_of_units(record.row)):
            if rows and len(record.header.titles) == 1 and record.number > rows[-1][0] + 1:
                rows.append((rows[-1][0] + 1, {}, []))  # in a table of one column, an empty line is a gap
            rows.append((record.number, record.cells, record.row))
    while rows and not _has_number(rows[-1][2]):
        rows.pop()
    return rows


def _has_number(row: list[Cell]) -> bool:
    """An attempt such as `12 kg` counts, so that it is refused and not passed over."""
    return any(is_number(cell) or re.match(r"\s*[-+<>~]?\d(?!/)|nan$", text_of(cell), re.I) for cell in row)


def _is_row_of_units(row: list[Cell]) -> bool:
    texts = [text_of(cell).strip("()[] ") for cell in row if not is_empty(cell)]
    return all(map(is_unit, texts)) and any(text not in ("-", "n/a", "N/A") for text in texts)


def _column(sheet: Sheet, name: str, rows: _Rows, numbers: NumberReader) -> list[float]:
    last = max((number for number, cells, _ in rows if name in cells), default=0)
    if not last:
        raise InvalidArgumentError(f"{sheet.grid.source}: the column {shown(name)} has no numbers")
    values = []
    for number, cells, _ in rows:
        if number > last:
            break
        if name not in cells:
            raise sheet.fault(number, f"{name} has a gap; {_FILL}")
        try:
            values.append(numbers.read(cells[name]))
        except ValueError as error:
            raise sheet.fault(number, f"{name}: {error}") from None
        if not math.isfinite(values[-1]):
            raise sheet.fault(number, f"{name} has a gap, {shown(cells[name])}; {_FILL}")
    return values

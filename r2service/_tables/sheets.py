"""Finds the table in a file: its worksheet or separator, its header, and the rows that hold values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import NamedTuple

from r2service._errors import InvalidArgumentError, suggest
from r2service._spec.validation import shown
from r2service._tables.grids import Cell, Grid, Row
from r2service._tables.names import Names, text_of, tidy

_TITLE_ROWS = 200  # a header is looked for among this many rows


class Record(NamedTuple):
    number: int
    cells: dict[str, Cell]
    """The cells that are not empty, under the names that were asked for."""
    label: str
    """The row's first cell that is not empty, in any column."""


@dataclass(frozen=True)
class Sheet:
    source: str
    separator: str | None
    records: list[Record]


class _Header(NamedTuple):
    grid: Grid
    row: Row
    missing: list[str]
    known: int


def is_empty(cell: Cell) -> bool:
    return isinstance(cell, str) and not tidy(cell.replace("\udca0", " "))


def find_sheet(
    grids: Sequence[Grid], required: Sequence[str], optional: Sequence[str], worksheet: str | None
) -> Sheet:
    """Return the one table that has the `required` columns."""
    names = Names([*required, *optional], headers=True)
    if worksheet is not None:
        titles = [grid.worksheet for grid in grids if grid.worksheet]
        if worksheet not in titles:
            there = (
                f"the sheets are {', '.join(map(shown, titles))}" if titles else "only xlsx files have any"
            )
            raise InvalidArgumentError(f"--sheet: there is no sheet {shown(worksheet)}; {there}")
        grids = [grid for grid in grids if grid.worksheet == worksheet]
    headers = sorted((_header(grid, names, required) for grid in grids), key=_shortfall)
    if headers[0].missing:
        raise _incomplete(headers[0], names)
    rivals = [shown(h.grid.worksheet) for h in headers if h.grid.worksheet and not h.missing]
    if len(rivals) > 1:
        raise InvalidArgumentError(
            f"the sheets {' and '.join(rivals)} have the columns; choose one with --sheet"
        )
    grid = headers[0].grid
    return Sheet(grid.source, grid.separator, list(_records(headers[0], names, required)))


def _shortfall(header: _Header) -> tuple[int, int]:
    return len(header.missing), -header.known


def _header(grid: Grid, names: Names, required: Sequence[str]) -> _Header:
    """Return the first row that has all the required names, or else the one that comes closest."""
    best = _Header(grid, (0, []), list(required), 0)
    try:
        for row in islice(grid.rows(), _TITLE_ROWS):
            columns, _ = names.columns(row[1])
            header = _Header(grid, row, [name for name in required if name not in columns], len(columns))
            best = min(best, header, key=_shortfall)
            if not best.missing:
                break
    except InvalidArgumentError:
        pass  # a quote seems to be left open when the separator is the wrong one
    return best


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (", …" if len(names) > 8 else "")


def _incomplete(header: _Header, names: Names) -> InvalidArgumentError:
    source, (number, cells), missing = header.grid.source, header.row, header.missing
    if not header.known:
        return InvalidArgumentError(f"{source}: expected a header row with the columns {_listed(missing)}")
    others = [text for text in map(text_of, cells) if len(text) < 200 and not names.closest(text)]
    hint = suggest(missing[0], others).replace("; did you mean", "; is it")
    return InvalidArgumentError(f"{source}, row {number}: the header has no column {_listed(missing)}{hint}")


def _records(header: _Header, names: Names, required: Sequence[str]) -> Iterator[Record]:
    grid = header.grid
    columns: dict[str, int] = {}
    width = 0
    for number, cells in grid.rows():
        if number < header.row[0]:
            continue
        where = f"{grid.source}, row {number}"
        # A header may come again, as after `r2service ask >> sheet.csv`, and in another order.
        if number == header.row[0] or _has_a_name(cells, names):
            found, doubts = names.columns(cells)
            if all(name in found for name in required):
                for doubt in doubts.values():
                    raise InvalidArgumentError(f"{where}: {doubt}; give each column its exact name")
                columns, width = found, len(cells)
                continue
        if grid.separator and (problem := _misalignment(cells, width, grid.separator, columns.get("id"))):
            raise InvalidArgumentError(f"{where}: {problem}")
        filled = {name: cells[c] for name, c in columns.items() if c < len(cells) and not is_empty(cells[c])}
        if filled:
            yield Record(number, filled, text_of(next(cell for cell in cells if not is_empty(cell))))


def _has_a_name(cells: list[Cell], names: Names) -> bool:
    return any(
        isinstance(cell, str) and cell[:1] not in "-0123456789" and names.closest(cell) for cell in cells
    )


def _misalignment(cells: list[Cell], width: int, separator: str, id_column: int | None) -> str | None:
    """Say why the cells of a line of text may not be under their headers."""
    texts = [text_of(cell) for cell in cells]
    for text in texts:
        if "\n" in text and any(
            line.count(separator) >= width - 1 and re.search(r"\d", line) for line in text.split("\n")[1:]
        ):
            return "a quote is left open, and takes in the rows below"
    if len(texts) <= width:
        return None
    problem = f"{len(texts)} cells under a header of {width}"
    values = [text.strip() for column, text in enumerate(texts) if column != id_column]
    for left, right in pairwise(values if separator == "," else []):
        if re.fullmatch(r"[-+]?\d+", left) and re.fullmatch(r"\d+([eE][-+]?\d+)?|\d{3}\.\d+", right):
            return f"{problem}; if {left},{right} is one number, write it without the comma or in quotes"
    return f"{problem}; give every column a header" if any(map(str.strip, texts[width:])) else None

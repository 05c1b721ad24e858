"""Finds the table in a file: its worksheet or separator, its header, and the rows that hold values."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from r2service._errors import InvalidArgumentError, shown
from r2service._sheets.cells import Cell, is_empty, text_of, tidy
from r2service._sheets.decimals import is_number
from r2service._sheets.file_formats import BLANKS, SEPARATORS, CellGrid
from r2service._sheets.headers import Header, WantedColumns
from r2service._sheets.units import is_unit, same_unit, split_brackets

NOTHING_TO_READ = "nothing in the columns that are read"
SUMMARY = re.compile(r"\s*(grand |sub)?(totals?|sum|average|mean|median|summe|gesamt)\W*", re.IGNORECASE)

TITLE_ROWS = 200  # a header is looked for among this many rows
_TITLE_CELLS = 50_000  # and this many cells, besides those of the spec's names
_BETWEEN_WORDS = re.compile(r"[\s,;|]+")
_LEGEND_MARKS = re.compile(r"^(?:#+|%+|//) ?| - | ?[:=] ")  # around the names in `# P3 - sag`
_COMMENT = re.compile(r"\s*(#|%|//)")


class SheetRow(NamedTuple):
    number: int
    cells: dict[str, Cell]
    """The cells that are not empty, under the names that were asked for."""
    row: list[Cell]
    """Every cell, at least as many as the header has."""
    header: Header
    run: str = ""
    """If the row holds several runs, the label of this one."""

    def texts(self, role: str) -> list[str]:
        """Return what the columns of a role hold, except empty cells."""
        return [text_of(self.row[c]) for c in self.header.roles[role] if not is_empty(self.row[c])]


class _HeaderMatch(NamedTuple):
    grid: CellGrid
    number: int
    header: Header
    fits: bool = True
    """The first row with a number is as wide as the header. This decides how to cut at blanks."""

    def rank(self) -> tuple[int, ...]:
        """The match with the lowest rank is taken."""
        header = self.header
        spaced = self.grid.separator == BLANKS
        # If both ways to cut at blanks fit, fewer cells win: `Run no` and `1 May` are then one cell each.
        return len(header.missing), spaced, not self.fits, -len(header.columns), spaced * len(header.titles)


class Sheet:
    """The one table of a file that has the wanted columns."""

    def __init__(self, grids: Sequence[CellGrid], wanted: WantedColumns, worksheet: str | None) -> None:
        if worksheet is not None:
            titles = [grid.worksheet for grid in grids if grid.worksheet]
            if worksheet not in titles:
                there = f"the sheets are {', '.join(map(shown, titles))}"
                there = there if titles else "only xlsx files have any"
                raise InvalidArgumentError(
                    f"{wanted.sheet_option}: there is no sheet {shown(worksheet)}; {there}"
                )
            grids = [grid for grid in grids if grid.worksheet == worksheet]
        self._wanted = wanted
        finds: list[_HeaderMatch] = []
        for grid in grids:
            if grid.separator != BLANKS or all(f.header.missing or f.grid.separator == BLANKS for f in finds):
                finds += filter(None, [self._find(grid)])
        finds.sort(key=_HeaderMatch.rank)
        if not finds and grids[0].has_json_below:
            raise InvalidArgumentError(f"{grids[0].source}: text comes before the JSON; remove it")
        if not finds:
            raise InvalidArgumentError(f"{grids[0].source}: {wanted.describe_absent(grids)}")
        self.grid, self.start, self.header, _ = finds[0]
        if self.header.missing:
            raise self.fault(self.start, wanted.describe_missing(self.header))
        rivals = [shown(f.grid.worksheet) for f in finds if f.grid.worksheet and not f.header.missing]
        if len(rivals) > 1:
            raise InvalidArgumentError(
                f"the sheets {' and '.join(rivals)} have the columns; choose one with {wanted.sheet_option}"
            )
        self.units = dict(wanted.units)
        """As the spec gives them, or else the file so far."""

    def fault(self, number: int, problem: str) -> InvalidArgumentError:
        return InvalidArgumentError(f"{self.grid.source}, row {number}: {problem}")

    def _find(self, grid: CellGrid) -> _HeaderMatch | None:
        """Return the first row that has all the required names, or else the one that comes closest."""
        finds, rows, room = [], islice(grid.rows(), TITLE_ROWS), _TITLE_CELLS + self._wanted.size
        spaced, numbers_above = grid.separator == BLANKS, False
        try:
            for number, cells in rows:
                if (room := room - sum(cell != "" for cell in cells)) < 0:
                    break
                header = self._wanted.header(cells, spaced)
                is_data = header.is_numbers() and (numbers_above or not _counts_columns(cells))
                numbers_above |= any(map(is_number, cells))
                if is_data or not header.columns:
                    continue
                fits = not spaced or _fits(header, grid, number)
                if not fits and any(re.search("[,;|].|.[;|]", title) for title in header.titles):
                    continue  # a line of a file with another separator
                finds.append(_HeaderMatch(grid, number, header, fits or bool(header.missing)))
                if not header.missing:
                    break
        except InvalidArgumentError:
            # With the wrong separator a quote may seem to be left open. Cutting at blanks has no such error.
            if grid.separator == BLANKS:
                raise
        return min(finds, key=_HeaderMatch.rank, default=None)

    def records(
        self, skip: Callable[[int, str], None] = lambda *_: None, unfilled: bool = False
    ) -> Iterator[SheetRow]:
        """Yield each row below the header, or pass its number and the cause to `skip`, unless it is empty.

        The header may come again, and in another order. With `unfilled`, a row that has its content in
        other columns is yielded too.
        """
        header, separator = self.header, self.grid.separator
        self._accept(self.start, header)
        for number, cells in self.grid.rows():
            if number == self.start or not cells:
                continue
            width = len(header.titles)
            row = cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]
            filled = {name: row[c] for name, c in header.columns.items() if not is_empty(row[c])}
            numeric = any(map(is_number, filled.values()))
            if number < self.start:
                self._legend(number, cells)
                if sum(map(is_number, filled.values())) > 1 and not _COMMENT.match(text_of(cells[0])):
                    skip(number, "above the header")
                continue
            if (not numeric or cells == header.titles) and (
                again := self._header_again(number, cells, header)
            ):
                header = again
                continue
            if separator and _COMMENT.match(text_of(cells[0])) and _has_comments(header, separator, cells):
                skip(number, "a comment")
                continue
            if separator and (problem := _misalignment(cells, header, separator)):
                raise self.fault(number, problem)
            if not numeric and (separator != BLANKS or len(cells) == width):
                self._row_of_units(number, filled)
            record = SheetRow(number, filled, row, header)
            if filled or (not all(map(is_empty, cells)) if unfilled else record.texts("status")):
                yield record
            elif not all(map(is_empty, cells)):
                skip(number, NOTHING_TO_READ)

    def _legend(self, number: int, cells: list[Cell]) -> None:
        """Check the units that a row above the header states, as in `P3 - sag [m]` or `# sag (m)`."""
        names = {tidy(self.header.titles[column]): name for name, column in self.header.columns.items()}
        texts = [text_of(cell) for cell in cells]
        for text in [" ".join(texts)] if self.grid.separator == BLANKS else texts:
            described, unit = split_brackets(text) or ("", "")
            for title in filter(None, _LEGEND_MARKS.split(described)):
                if title in names and is_unit(unit) and unit.strip("-"):
                    self._require_unit(number, names[title], unit)

    def _header_again(self, number: int, cells: list[Cell], before: Header) -> Header | None:
        header = self._wanted.header(cells, self.grid.separator == BLANKS)
        if not header.missing:
            self._accept(number, header)
            return header
        # Rows under a header that has lost a column must not be read by the one before.
        as_full = sum(not is_empty(title) for title in header.titles) >= len(before.columns)
        alike = len(header.columns) > 1 or header.columns.items() & before.columns.items()
        prose = _COMMENT.match(text_of(cells[0])) and len(header.titles) != len(before.titles)
        if as_full and alike and not prose:
            raise self.fault(number, self._wanted.describe_missing(header))
        return None

    def _accept(self, number: int, header: Header) -> None:
        for doubt in header.ambiguities:
            raise self.fault(number, f"{doubt}; give each column its exact name")
        for name, unit in header.units.items():
            self._require_unit(number, name, unit)

    def _row_of_units(self, number: int, cells: dict[str, Cell]) -> None:
        for name, cell in cells.items():
            unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", tidy(text_of(cell)))
            if name not in self._wanted.choices and is_unit(unit) and unit.strip("-") not in ("", "n/a"):
                self._require_unit(number, name, unit)

    def _require_unit(self, number: int, name: str, unit: str) -> None:
        expected = self.units.setdefault(name, unit)
        if not same_unit(unit, expected):
            where = "in the spec" if name in self._wanted.units else "above"
            raise self.fault(
                number,
                f"{name} is in {shown(unit)} here, but in {shown(expected)} {where}. Units are never "
                "converted: convert the values, or spell the unit alike",
            )


def _words(cells: list[Cell]) -> list[str]:
    """Cut a line at every kind of separator."""
    return [word for cell in cells for word in _BETWEEN_WORDS.split(text_of(cell)) if word]


def _is_row_of_values(line: str, width: int) -> bool:
    """Tell a row with another separator from a sentence: it has `width` cells, or is mostly numbers."""
    words = _words([line])
    numbers = sum(map(is_number, words))
    has_width = width - 1 in map(line.count, SEPARATORS)
    return (numbers > 0 and has_width) or 2 * numbers > max(len(words), 2)


def _fits(header: Header, grid: CellGrid, number: int) -> bool:
    """Say whether the first line with a number, below the header in row `number`, is as wide as that."""
    below = (cells for _, cells in islice(grid.rows(), number, TITLE_ROWS) if cells)
    lines = (cells for cells in below if not _COMMENT.match(text_of(cells[0])))
    first = next((cells for cells in lines if any(map(is_number, _words(cells)))), header.titles)
    return len(first) == len(header.titles)


def _counts_columns(cells: list[Cell]) -> bool:
    """Say whether the numbers in a row go up by one, as the default headers of pandas do."""
    numbers = [text_of(cell).strip() for cell in cells if is_number(cell)]
    return any(numbers == [str(n) for n in range(first, first + len(numbers))] for first in (0, 1))


def _has_comments(header: Header, separator: str, cells: list[Cell]) -> bool:
    """Say whether a line that starts with `#` is a comment. In a plain CSV file, `#7` may name a sample."""
    return header.commented or separator == BLANKS or len(cells) == 1 < len(header.titles)


def _misalignment(cells: list[Cell], header: Header, separator: str) -> str | None:
    """Say why the cells of a line of text may not be under their headers."""
    width = len(header.titles)
    problem = f"{len(cells)} cells under a header of {width}"
    if separator == BLANKS:
        if len(cells) == width or not any(map(is_number, _words(cells))):
            return None
        return f"{problem}; between blanks, write NA for an empty cell, and put text with spaces in quotes"
    texts: list[str] = cells  # type: ignore[assignment]
    for text in texts if "\n" in "".join(texts) else []:
        if any(
            line.count(separator) >= width - 1 and re.search(r"\d", line) for line in text.split("\n")[1:]
        ):
            return "a quote is left open, and takes in the rows below"
    if len(texts) == 1 < width and _is_row_of_values(texts[0], width):
        return (
            f"1 cell under a header of {width}; separate the cells with {shown(separator)}, as in the header"
        )
    if len(texts) <= width:
        return None
    values = [text.strip() for column, text in enumerate(texts) if column != header.columns.get("id")]
    for left, right in pairwise(values if separator == "," else []):
        if re.fullmatch(r"[-+]?\d+", left) and re.fullmatch(r"\d+([eE][-+]?\d+)?|\d{3}\.\d+", right):
            return f"{problem}; if {left},{right} is one number, write it without the comma or in quotes"
    return f"{problem}; give every column a header" if any(map(str.strip, texts[width:])) else None

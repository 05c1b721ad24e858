"""A CSV, xlsx or JSON file as rows of cells, before anything is known of their meaning."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

from r2service._errors import InvalidArgumentError
from r2service._spec.validation import shown
from r2service._text import decode

_LARGEST_BYTES = 256 * 2**20  # of a file, and of a workbook once unpacked
_SEPARATORS = ",;\t|"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Unreadable:
    """A cell of a workbook that holds neither text nor a number. It matters only if its column does."""

    problem: str


Cell = str | float | int | bool | Unreadable
Row = tuple[int, list[Cell]]
"""A row's number, as a spreadsheet shows it, and its cells. An empty cell is ""."""


@dataclass(frozen=True)
class Grid:
    """One way to see a file: a worksheet, or text cut at one kind of separator."""

    source: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    worksheet: str | None = None


def read_grids(file: BinaryIO, source: str) -> list[Grid]:
    """Return the ways to see a file. Its content says what it is, whatever its name."""
    data = file.read(_LARGEST_BYTES + 1)
    _check_size(len(data), source)
    if data.startswith(b"PK\3\4"):
        return _workbook(data, source)
    if data.startswith(_OLD_OFFICE):
        raise InvalidArgumentError(
            f"{source}: an old .xls workbook, or one with a password; save it as plain .xlsx or as CSV"
        )
    text = decode(data, source).replace("\0", " ")
    if not text.strip():
        raise InvalidArgumentError(f"{source}: the file is empty")
    if re.match(r"\s*\[\s*(\{|\]\s*\Z)", text):
        return [Grid(source, partial(iter, _records(text, source)))]
    return [Grid(source, partial(_lines, text, source, mark), separator=mark) for mark in _SEPARATORS]


def _check_size(size: int, source: str) -> None:
    if size > _LARGEST_BYTES:
        raise InvalidArgumentError(f"{source}: expected at most {_LARGEST_BYTES >> 20} MiB; split the file")


def _lines(text: str, source: str, separator: str) -> Iterator[Row]:
    spaced = f'{separator} "' in text  # otherwise spaces are kept: a choice may start with one
    number = 0
    try:
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=spaced)
        for number, cells in enumerate(reader, 1):
            yield number, list(cells)
    except csv.Error as error:
        raise InvalidArgumentError(f"{source}, row {number + 1}: {error}; is a quote left open?") from None


def _records(text: str, source: str) -> list[Row]:
    """Read what `write_json` writes, or a list of flat objects. The first object is row 1."""
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidArgumentError(f"{source}: not valid JSON: {error}") from None
    flat: list[dict[str, Any]] = []
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InvalidArgumentError(f"{source}, row {number}: expected an object, got {shown(record)}")
        if isinstance(record.get("params"), dict) and isinstance(record.get("outputs"), dict):
            status = f"failed: {record.get('reason') or ''}" if record.get("status") == "failed" else ""
            record = {"id": record.get("id"), "status": status} | record["params"] | record["outputs"]
        flat.append(record)
    if not flat:
        raise InvalidArgumentError(f"{source}: the list is empty")
    keys = list(dict.fromkeys(key for record in flat for key in record))
    _check_size(len(keys) * len(flat), source)
    rows = [(number, [_plain(record.get(key)) for key in keys]) for number, record in enumerate(flat, 1)]
    return [(0, list(keys)), *rows]


def _plain(value: object) -> Cell:
    if isinstance(value, str | float | int):
        return value
    if isinstance(value, list | dict):
        return Unreadable(f"expected one value, got {shown(value)}")
    if value is None:
        return ""
    return Unreadable(
        f"the spreadsheet has made it a date or time ({value}); format the cell as a number or text"
    )


def _workbook(data: bytes, source: str) -> list[Grid]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), source)
        sheets = _worksheets(data, formulas=True)
        if any(_is_formula(c) for rows in sheets.values() for cells in rows.values() for c in cells):
            for title, rows in _worksheets(data, formulas=False).items():
                for number, cells in sheets[title].items():
                    for column, cell in enumerate(cells):
                        if _is_formula(cell):
                            cells[column] = rows[number][column]
    except InvalidArgumentError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InvalidArgumentError(
            f"{source}: not an xlsx workbook, or a damaged one ({shown(str(error))}); save it as .xlsx or CSV"
        ) from None
    return [
        Grid(
            f"{source}, sheet {shown(title)}" if len(sheets) > 1 else source,
            partial(iter, list(rows.items())),
            worksheet=title,
        )
        for title, rows in sheets.items()
    ]


_UNCALCULATED = Unreadable("a formula with no saved value; open the workbook in a spreadsheet and save it")


def _is_formula(cell: Cell) -> bool:
    return cell is _UNCALCULATED


def _worksheets(data: bytes, formulas: bool) -> dict[str, dict[int, list[Cell]]]:
    """Return each sheet's rows by number. openpyxl gives either formulas or their values, never both."""
    import openpyxl

    def content(cell: Any) -> Cell:
        if cell.data_type == "f":
            return _UNCALCULATED
        if cell.value is None and not formulas and cell.data_type == "n":
            return _UNCALCULATED  # asked only of formulas; one that gives empty text has the type "str"
        return _plain(cell.value)

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas)
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = enumerate(sheet.iter_rows(), 1)
                sheets[sheet.title] = {number: list(map(content, cells)) for number, cells in rows if cells}
    return sheets

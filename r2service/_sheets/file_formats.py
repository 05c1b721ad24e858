"""A text, xlsx or JSON file as rows of cells, before anything is known of their meaning.

Text and JSON are cut into cells anew on each pass: a million rows of cells would take gigabytes.
"""

import codecs
import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

from r2service._errors import InvalidArgumentError, shown
from r2service._sheets.cells import Cell, Row, as_cell
from r2service._sheets.workbooks import read_worksheets
from r2service._text import decode, wide_encoding

SEPARATORS = ",;\t|"
BLANKS = " "
"""The separator of text whose cells have any run of spaces and tabs between them."""

_LARGEST_BYTES = 256 * 2**20  # of a file, and of a workbook once unpacked
_LONGEST_LINE = 2**22
_MOST_KEYS = 20_000  # over all of a JSON file's objects
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_JSON = re.compile(rb'\s*(\[\s*(\{|\]\s*\Z)|\{\s*")')
_JSON_BELOW = re.compile(rb'[\r\n][ \t]*(\[\s*)?\{\s*"')
_PREAMBLE_BYTES = 4096
# The two ways to cut a line at blanks. Unless it is quoted, a cell is one word with any unit in brackets
# after it, or else a phrase of words with single spaces between them.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: (?:\([^()]{1,40}\)|\[[^\[\]]{1,40}\])(?!\S))?)')
_PHRASE = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: \S+)*)')
_SPACE = re.compile(r"\s*")


@dataclass(frozen=True)
class CellGrid:
    """One way to cut a file into cells: a worksheet, or text cut at one kind of separator."""

    source: str
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    worksheet: str | None = None
    has_json_below: bool = False
    """Whether JSON follows the text's first lines, which would explain why it has no header."""


def read_grids(file: BinaryIO, source: str, arrays: Mapping[str, int] = {}) -> list[CellGrid]:
    """Return each way to cut a file. Its content says what it is, whatever its name.

    In JSON, the keys in `arrays` hold lists of about that length, which become columns such as `t[0]`.
    """
    data = file.read(_LARGEST_BYTES + 1)
    _check_size(len(data), source)
    if data.startswith(b"PK\3\4"):
        return _workbook(data, source)
    if data.startswith(_OLD_OFFICE):
        raise InvalidArgumentError(
            f"{source}: an old .xls workbook, or one with a password; save it as plain .xlsx or as CSV"
        )
    if wide_encoding(data):
        data = decode(data, source).encode()
    data = data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b" ")
    if not data or data.isspace():
        raise InvalidArgumentError(f"{source}: the file is empty")
    if _JSON.match(data):
        return [_json(data.decode(errors="surrogateescape"), source, arrays)]
    text = partial(CellGrid, source, has_json_below=bool(_JSON_BELOW.search(data, 0, _PREAMBLE_BYTES)))
    return [
        *(text(partial(_separated, data, source, mark), mark) for mark in SEPARATORS),
        *(text(partial(_spaced, data, source, cell), BLANKS) for cell in (_WORD, _PHRASE)),
    ]


def _check_size(size: int, source: str) -> None:
    if size > _LARGEST_BYTES:
        raise InvalidArgumentError(f"{source}: expected at most {_LARGEST_BYTES >> 20} MiB; split the file")


def _lines(data: bytes, source: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", "surrogateescape")
    while line := stream.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise InvalidArgumentError(f"{source}: expected lines of at most {_LONGEST_LINE:,} characters")
        yield line


def _separated(data: bytes, source: str, separator: str) -> Iterator[Row]:
    spaced = f'{separator} "'.encode() in data  # otherwise spaces are kept: a choice may start with one
    number = 0
    try:
        reader = csv.reader(_lines(data, source), delimiter=separator, skipinitialspace=spaced)
        for number, cells in enumerate(reader, 1):
            yield number, list(cells)
    except csv.Error as error:
        raise InvalidArgumentError(f"{source}, row {number + 1}: {error}; is a quote left open?") from None


def _spaced(data: bytes, source: str, cell: re.Pattern[str]) -> Iterator[Row]:
    # R's write.table quotes its header and each row's name, and gives those names no header.
    start = data[:_LONGEST_LINE].decode(errors="replace").splitlines()[:2]
    widths = [len(cell.findall(line)) for line in start if line.startswith('"')]
    unnamed = len(widths) == 2 and widths[1] == widths[0] + 1
    for number, line in enumerate(_lines(data, source), 1):
        cells: list[Cell] = [bare or quoted.replace('""', '"') for quoted, bare in cell.findall(line)]
        yield number, ["", *cells] if unnamed and number == 1 else cells


def _json(text: str, source: str, arrays: Mapping[str, int]) -> CellGrid:
    """Read a list of objects, or one object a line. The first object is row 1."""
    keys: dict[str, None] = {}
    count, most = 0, _MOST_KEYS + sum(arrays.values())
    for count, record in _objects(text, source, arrays):  # noqa: B007 (the last one is wanted)
        keys.update(dict.fromkeys(record))
        if len(keys) > most:
            raise InvalidArgumentError(f"{source}: expected at most {most:,} different keys")
    if not count:
        raise InvalidArgumentError(f"{source}: the list is empty")
    _check_size(len(keys) * count, source)

    def rows() -> Iterator[Row]:
        yield 0, list(keys)
        for number, record in _objects(text, source, arrays):
            yield number, [as_cell(record.get(key)) for key in keys]

    return CellGrid(source, rows)


def _objects(text: str, source: str, arrays: Container[str]) -> Iterator[tuple[int, dict[str, Any]]]:
    try:
        records = (record for value in _values(text) for record in _candidates(value))
        for number, record in enumerate(records, 1):
            if not isinstance(record, dict):
                raise InvalidArgumentError(f"{source}, row {number}: expected an object, got {shown(record)}")
            yield number, _with_entries(_flat(record), arrays) if arrays else _flat(record)
    except InvalidArgumentError:
        raise
    except RecursionError:
        raise InvalidArgumentError(f"{source}: the JSON is nested too deeply") from None
    except ValueError as error:
        raise InvalidArgumentError(f"{source}: not valid JSON: {error}") from None


def _values(text: str) -> Iterator[Any]:
    """Yield the entries of a JSON list, or values that follow each other, one at a time."""

    def skip(position: int) -> int:
        blank = _SPACE.match(text, position)
        return blank.end() if blank else position

    decoder, at = json.JSONDecoder(), skip(0)
    while at < len(text):
        listed = text.startswith("[", at)
        at = skip(at + listed)
        while not (listed and text.startswith("]", at)):
            value, at = decoder.raw_decode(text, at)
            yield value
            at = skip(at)
            if not listed:
                break
            if not text.startswith((",", "]"), at):
                raise json.JSONDecodeError("Expecting ',' or ']'", text, at)
            at = skip(at + text.startswith(",", at))
        at = skip(at + listed)


def _candidates(value: Any) -> list[Any]:
    """Unwrap what `ask --json` prints."""
    wrapped = isinstance(value, dict) and isinstance(value.get("candidates"), list)
    return list(value["candidates"]) if wrapped else [value]


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Flatten the `params` and `outputs` of `export --json`. An outer key of the same name gets a `_`."""
    tables = [key for key in ("params", "outputs") if isinstance(record.get(key), dict)]
    lifted = {name: value for key in tables for name, value in record[key].items()}
    if not tables:
        return record
    return {f"_{key}" if key in lifted else key: v for key, v in record.items() if key not in tables} | lifted


def _with_entries(record: dict[str, Any], arrays: Container[str]) -> dict[str, Any]:
    """One value in place of a list, such as "failed", stands in the first entry."""
    cells: dict[str, Any] = {}
    for key, value in record.items():
        entries = enumerate(value if isinstance(value, list) else [value])
        cells |= {f"{key}[{index}]": entry for index, entry in entries} if key in arrays else {key: value}
    return cells


def _workbook(data: bytes, source: str) -> list[CellGrid]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), source)
        sheets = read_worksheets(data)
    except InvalidArgumentError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InvalidArgumentError(
            f"{source}: not an xlsx workbook, or a damaged one ({shown(str(error))}); save it as .xlsx or CSV"
        ) from None
    return [
        CellGrid(
            f"{source}, sheet {shown(title)}" if len(sheets) > 1 else source,
            partial(iter, list(rows.items())),
            worksheet=title,
        )
        for title, rows in sheets.items()
    ]

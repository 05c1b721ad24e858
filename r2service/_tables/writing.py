"""Writes candidates and results as CSV, xlsx or JSON. Floats round-trip, and text never becomes a formula."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO, TextIO

if TYPE_CHECKING:
    from r2service import Candidate, Result, SessionSpec, Table
    from r2service._spec.model import Value

# A spreadsheet set to a decimal comma starts a new cell at each semicolon, even inside our quotes. Some take
# the full-width signs for formulas too. An apostrophe gets one more, so that the protection can be undone.
_FORMULA = r"(?=[\s\"]*['=+\-@\uff1d\uff0b\uff0d\uff20])"
_EXPOSED = re.compile(rf"(^|[;\t\r\n]){_FORMULA}")
_PROTECTED = re.compile(rf"(^|[;\t\r\n])'{_FORMULA}")


def protected(text: str) -> str:
    """Return text with an apostrophe wherever a spreadsheet would start a formula."""
    return _EXPOSED.sub(r"\1'", text)


def unprotected(text: str) -> str:
    """Undo `protected`."""
    return _PROTECTED.sub(r"\1", text)


def cell(value: Value) -> str:
    """Return a value as CSV holds it. What is not finite is left empty: `-inf` would be a formula."""
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else ""
    if isinstance(value, bool):
        return "true" if value else "false"
    return protected(value) if isinstance(value, str) else str(value)


def _write(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[Value]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(protected, header))
    writer.writerows(map(cell, row) for row in rows)


def _status(result: Result) -> str:
    return "completed" if result.reason is None else "failed"


def write_csv(table: Table, stream: TextIO, rows: Iterable[int] | None = None) -> None:
    """Write `id`, the spec's names and `status`, for all results or for those at the positions `rows`."""
    spec = table._layout.spec
    results = table if rows is None else map(table.__getitem__, rows)
    _write(
        stream,
        ["id", *spec.variables, *spec.objectives, *spec.constraints, "status"],
        ([r.id, *r.params.values(), *r.outputs.values(), _status(r)] for r in results),
    )


def write_sheet(candidates: Iterable[Candidate], spec: SessionSpec, stream: TextIO) -> None:
    """Write `id`, the variables, and an empty column for each output."""
    outputs = [*spec.objectives, *spec.constraints]
    blanks = [""] * len(outputs)
    _write(
        stream, ["id", *spec.variables, *outputs], ([c.id, *c.params.values(), *blanks] for c in candidates)
    )


def write_workbook(candidates: Iterable[Candidate], spec: SessionSpec, file: BinaryIO) -> None:
    """Write the same sheet as xlsx, which opens alike whatever a spreadsheet's language."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("candidates")
    header = ["id", *spec.variables, *spec.objectives, *spec.constraints]
    sheet.freeze_panes = "B2"
    for column, name in enumerate(header[1:], 2):
        sheet.column_dimensions[get_column_letter(column)].width = max(len(name) + 2, 14)

    def typed(value: Value) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, value)
        text.data_type, text.quotePrefix = "s", True  # openpyxl takes a leading = for a formula
        return text

    sheet.append(list(map(typed, header)))
    for candidate in candidates:
        sheet.append([candidate.id, *map(typed, candidate.params.values())])
    book.save(file)


def result_json(result: Result) -> dict[str, Any]:
    """Return a result as JSON holds it. Names are the user's, so they get tables of their own."""
    return {
        "id": result.id,
        "params": result.params,
        "outputs": {name: value if math.isfinite(value) else None for name, value in result.outputs.items()},
        "status": _status(result),
        "reason": result.reason,
    }


def write_json(table: Table, stream: TextIO) -> None:
    """Write a list of results, one a line."""
    stream.write("[")
    for position, result in enumerate(table):
        stream.write(f"{',' if position else ''}\n{json.dumps(result_json(result))}")
    stream.write("\n]\n")

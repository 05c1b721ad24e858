"""Writes candidates and results as CSV or JSON. Floats round-trip, and text never becomes a formula."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TextIO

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

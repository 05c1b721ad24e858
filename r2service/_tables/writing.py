"""Writes candidates and results as CSV, xlsx or JSON. Floats round-trip, and text never becomes a formula."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TextIO

from r2service._sheets.escaping import cell, protected

WORKBOOK_COLUMNS = 16_384

if TYPE_CHECKING:
    from r2service import Result, Table
    from r2service._spec.model import Value


def finite(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return values as JSON and workbooks can hold them."""
    return {name: _finite_value(value) for name, value in values.items()}


def _finite_value(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_finite_value, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def flat(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return values by column, with each list as its entries `t[0]`, `t[1]` and so on."""
    columns: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, list):
            columns.update((f"{name}[{index}]", entry) for index, entry in enumerate(value))
        else:
            columns[name] = value
    return columns


def _write(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[Value | None]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(protected, header))
    writer.writerows(map(cell, row) for row in rows)


class AskSheet(NamedTuple):
    """The sheet that `ask` gives: candidates, with a column to fill in for each output."""

    params: Sequence[str]
    outputs: Sequence[str]
    units: Mapping[str, str]
    candidates: Sequence[tuple[int, Mapping[str, Any], Mapping[str, Any]]]
    """Each one's id, its params, and the outputs that it has so far."""
    done: bool
    retry_after: float | None

    def header(self) -> list[str]:
        names = [*self.params, *self.outputs]
        taken = set(names)
        titles = (f"{name} ({self.units[name]})" if name in self.units else name for name in names)
        return ["id", *(name if title in taken else title for name, title in zip(names, titles, strict=True))]

    def rows(self) -> Iterator[list[Value | None]]:
        for id_, params, outputs in self.candidates:
            values = finite(flat({**params, **outputs}))
            yield [id_, *map(values.get, [*self.params, *self.outputs])]

    def write_csv(self, stream: TextIO) -> None:
        _write(stream, self.header(), self.rows())

    def write_json(self, stream: TextIO) -> None:
        candidates = [
            {"id": id_, "params": finite(params)} | ({"outputs": finite(outputs)} if outputs else {})
            for id_, params, outputs in self.candidates
        ]
        answer = {"candidates": candidates, "done": self.done, "retry_after": self.retry_after}
        stream.write(f"{json.dumps(answer)}\n")

    def write_workbook(self, file: BinaryIO) -> None:
        """Write xlsx, which opens alike whatever a spreadsheet's language."""
        import openpyxl
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.utils import get_column_letter

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("candidates")
        header = self.header()
        sheet.freeze_panes = "B2"
        for column, name in enumerate(header[1:], 2):
            sheet.column_dimensions[get_column_letter(column)].width = max(len(name) + 2, 14)

        def typed(value: Value | None) -> object:
            if not isinstance(value, str):
                return value
            text = WriteOnlyCell(sheet, value)
            text.data_type, text.quotePrefix = "s", True  # openpyxl takes a leading = for a formula
            return text

        sheet.append(list(map(typed, header)))
        for row in self.rows():
            sheet.append(list(map(typed, row)))
        book.save(file)


def _details(table: Table, everything: bool) -> dict[str, list[Any]]:
    """Return the columns that follow the spec's names."""
    from r2service._client import table_rows
    from r2service._connection.further_columns import statuses

    details: dict[str, list[Any]] = {"status": statuses(table_rows(table))}
    if everything:
        times = (datetime.fromtimestamp(time, timezone.utc) for time in table.times.tolist())
        details |= {
            "reason": table.reasons,
            "note": table.notes,
            "time": [time.isoformat(timespec="milliseconds").replace("+00:00", "Z") for time in times],
            "feasible": table.feasible.tolist(),
            "outside": table.outside.tolist(),
            "incomplete": table.incomplete.tolist(),
        }
    return details


def write_csv(
    table: Table, stream: TextIO, rows: Iterable[int] | None = None, *, everything: bool = False
) -> None:
    """Write `id`, the spec's names and `status`, for all results or for those at the positions `rows`."""
    from r2service._client import Table, table_rows  # `ask` uses this module without numpy
    from r2service._connection.further_columns import free_title, further_columns

    table = table if rows is None else Table(table_rows(table)[list(rows)])
    columns = table_rows(table).layout.columns
    names = dict.fromkeys([*columns.variables, *columns.objectives, *columns.constraints, *columns.others])
    details = _details(table, everything) | further_columns(table_rows(table))

    def line(result: Result, *more: Value | None) -> list[Value | None]:
        return [result.id, *map(flat(result.params | result.outputs).get, names), *more]

    _write(
        stream,
        ["id", *names, *(free_title(title, names) for title in details)],
        map(line, table, *details.values()),
    )


def result_json(result: Result) -> dict[str, Any]:
    """Return a result as JSON holds it. The user's names are nested, so that they cannot clash with `id`."""
    answer = {
        "id": result.id,
        "params": finite(result.params),
        "outputs": finite(result.outputs),
        "status": "completed" if result.reason is None else "failed",
        "reason": result.reason,
    }
    further = {"deciding": result.deciding, "verified": result.verified}
    return answer | {key: value for key, value in further.items() if value}


def yield_values(table: Table) -> dict[str, list[Any]]:
    """Return the columns on each design's yield, as JSON holds them."""
    from r2service._client import table_rows
    from r2service._connection.further_columns import yield_columns

    columns = yield_columns(table_rows(table))
    return finite(columns)


def write_json(table: Table, stream: TextIO, *, everything: bool = False) -> None:
    """Write a list of results, one a line."""
    from r2service._client import table_rows
    from r2service._connection.further_columns import nominal_values

    details = _details(table, everything) | nominal_values(table_rows(table)) | yield_values(table)
    if table.errors is not None:
        names = table_rows(table).layout.objectives
        details["errors"] = [finite(dict(zip(names, row, strict=True))) for row in table.errors.tolist()]
    stream.write("[")
    for row, result in enumerate(table):
        entry = result_json(result) | {name: column[row] for name, column in details.items()}
        stream.write(f"{',' if row else ''}\n{json.dumps(entry)}")
    stream.write("\n]\n")

"""Reads results from a file, against a session's spec. A fault names its row, before anything is recorded."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

from r2service._errors import InvalidArgumentError, suggest
from r2service._spec.model import SessionSpec, Value
from r2service._spec.validation import shown
from r2service._tables.grids import Cell, Unreadable, read_grids
from r2service._tables.names import Names, text_of, tidy
from r2service._tables.numbers import Numbers, interpretations, is_rounding_of
from r2service._tables.sheets import Record, find_sheet
from r2service._tables.writing import cell as written
from r2service._text import UNDECODED

_FAILED = re.compile(r"(?:fail(?:ed|ure)?|crash(?:ed)?|error)\b[\s:,;.-]*(.*)", re.IGNORECASE)
_NUMERIC = re.compile(r"\W*\d(?!/)")  # 12 kg and <0.1 are attempts at a number; m2 and 1/s are units
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|average|mean|median|summe|gesamt)\W*", re.IGNORECASE)
_HOW = "Write `failed` if the run failed, or leave all its outputs empty"


class Outcome(NamedTuple):
    outputs: list[float]
    """Objectives, then constraints. NaN where a failed row has no number."""
    reason: str | None
    """Set if the row is marked as failed."""


class _Choices:
    def __init__(self, choices: Sequence[Value]) -> None:
        self._choices = choices
        self._by_text = {c if isinstance(c, str) else written(c): i for i, c in enumerate(choices)}
        self.names = Names(self._by_text)

    def index(self, cell: Cell, numbers: Numbers) -> int:
        if isinstance(cell, Unreadable):
            raise ValueError(cell.problem)
        text = text_of(cell)
        found = self.names.closest(text)
        if interpretations(cell) and (not found or not isinstance(cell, str)):
            # A spreadsheet turns 007 into 7, and 1.50 into 1,5.
            value = numbers.read(cell)
            found = found or {
                choice
                for choice in self._by_text
                if (own := interpretations(choice).get(".")) and math.isclose(own.value, value, rel_tol=1e-9)
            }
        if len(found) == 1:
            return self._by_text[next(iter(found))]
        if found:
            raise ValueError(f"{shown(cell)} could be {' or '.join(map(shown, sorted(found)))}")
        hint = "; save the file as UTF-8" if UNDECODED.search(text) else suggest(text[:300], self._by_text)
        raise ValueError(f"expected one of {shown(list(self._choices))}, got {shown(cell)}{hint}")


class Results:
    """The rows of a file that hold values. It must have a column for each output and each of `keys`."""

    def __init__(
        self,
        file: BinaryIO,
        source: str,
        spec: SessionSpec,
        keys: Sequence[str],
        worksheet: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self._variables = spec.variables
        self._outputs = [*spec.objectives, *spec.constraints]
        self._choices = {name: _Choices(v.choices) for name, v in spec.variables.items() if v.choices}
        optional = [name for name in ("id", *spec.variables, "status") if name not in keys]
        sheet = find_sheet(read_grids(file, source), [*keys, *self._outputs], optional, worksheet)
        self._source = sheet.source
        self.records: list[Record] = []
        self.remarks: list[int] = []
        """The numbers of rows that have words and no value, such as a row of units."""
        for record in sheet.records:
            if self._is_remark(record):
                self.remarks.append(record.number)
            elif _SUMMARY.fullmatch(tidy(record.label)) and not self._has_choice(record.label):
                raise self.fault(
                    record, f"{shown(record.label)} marks a summary, not a result; delete the row"
                )
            else:
                self.records.append(record)
        numeric = {*self._outputs, *(name for name, v in spec.variables.items() if not v.choices)}
        cells = (cell for record in self.records for name, cell in record.cells.items() if name in numeric)
        self._numbers = Numbers(cells, sheet.separator, decimal)

    def _has_choice(self, text: str) -> bool:
        return any(choices.names.closest(text) for choices in self._choices.values())

    def _is_remark(self, record: Record) -> bool:
        return not any(
            _NUMERIC.match(text := text_of(cell))
            or isinstance(cell, Unreadable)
            or _FAILED.match(tidy(text))
            or interpretations(cell)
            or (name in self._choices and self._choices[name].names.closest(text))
            for name, cell in record.cells.items()
        )

    def fault(self, record: Record, problem: str) -> InvalidArgumentError:
        return InvalidArgumentError(f"{self._source}, row {record.number}: {problem}")

    @contextmanager
    def _column(self, record: Record, name: str) -> Iterator[Cell]:
        if name not in record.cells:
            raise self.fault(record, f"{name} is empty")
        try:
            yield record.cells[name]
        except ValueError as error:
            raise self.fault(record, f"{name}: {error}") from None

    def id(self, record: Record) -> int:
        with self._column(record, "id") as cell:
            # An id is whole, so 1,234 has one reading; 1.000 has two.
            ids = {r.value for r in interpretations(cell).values() if r.value.is_integer()}
            value = ids.pop() if len(ids) == 1 else self._numbers.read(cell)
            if not value.is_integer():
                raise ValueError(f"expected a whole number, got {shown(cell)}")
            return int(value)

    def outcome(self, record: Record) -> Outcome | None:
        """Return what a row reports, or None if all its outputs are still empty."""
        values: dict[str, float] = {}
        marks = [_FAILED.match(tidy(text_of(record.cells.get("status", ""))))]
        problem = None
        for name in self._outputs:
            if name in record.cells:
                cell = record.cells[name]
                try:
                    values[name] = self._numbers.read(cell)
                except ValueError as error:
                    marks.append(_FAILED.match(tidy(text_of(cell))))
                    advice = (
                        "" if _NUMERIC.match(text_of(cell)) or isinstance(cell, Unreadable) else f". {_HOW}"
                    )
                    problem = problem or f"{name}: {error}{advice}"
        outputs = [values.get(name, math.nan) for name in self._outputs]
        if reasons := [mark[1] for mark in marks if mark]:
            if all(map(math.isfinite, outputs)):
                raise self.fault(
                    record, "the status says failed, but every output has a number; clear one or the other"
                )
            return Outcome(outputs, max(reasons, key=len) or "marked as failed")
        if problem:
            raise self.fault(record, problem)
        empty = [name for name in self._outputs if name not in values]
        if values and empty and all(map(math.isfinite, values.values())):
            raise self.fault(record, f"{empty[0]} is empty, but other outputs are filled in. {_HOW}")
        return Outcome(outputs, None) if values else None

    def point(self, record: Record) -> list[float]:
        """Return a row's variables, with a choice as its index. Bounds are still to be checked."""
        point: list[float] = []
        for name in self._variables:
            with self._column(record, name) as cell:
                choices = self._choices.get(name)
                point.append(choices.index(cell, self._numbers) if choices else self._numbers.read(cell))
        return point

    def require_match(self, record: Record, id_: int, params: dict[str, Value]) -> None:
        """Refuse a row whose variables, as far as it has any, are not its candidate's."""
        for name, variable in self._variables.items():
            if name not in record.cells:
                continue
            value = params[name]
            with self._column(record, name) as cell:
                if variable.choices:
                    same = variable.choices[self._choices[name].index(cell, self._numbers)] == value
                elif isinstance(cell, Unreadable):
                    raise ValueError(cell.problem)
                else:
                    same = is_rounding_of(cell, float(value))
                if not same:
                    raise ValueError(
                        f"candidate {id_} has {shown(value)}, not {shown(cell)}. Is the sheet another "
                        "session's, or partly sorted? For a design that you changed, use `r2service import`"
                    )

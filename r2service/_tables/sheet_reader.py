"""Reads a file's rows against a session's spec. A fault names its row."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from typing import BinaryIO, NamedTuple

import numpy as np

from r2service import _limits
from r2service._connection.further_columns import nominal_titles
from r2service._errors import InvalidArgumentError, suggest
from r2service._sessions.layout import Layout
from r2service._sessions.rows import MISSING
from r2service._sheets import optuna
from r2service._sheets.cells import Cell, Percentage, Unreadable, is_empty, text_of, tidy, truth
from r2service._sheets.decimals import FLOAT32_ERROR, NumberReader, interpretations, is_number, is_rounding_of
from r2service._sheets.escaping import unprotected
from r2service._sheets.file_formats import read_grids
from r2service._sheets.headers import ROLES, WantedColumns, listed
from r2service._sheets.names import ChoiceMatcher
from r2service._sheets.sheets import NOTHING_TO_READ, SUMMARY, Sheet, SheetRow
from r2service._spec.model import SessionSpec, Value
from r2service._spec.run_columns import TableColumns
from r2service._spec.validation import check_text, shown
from r2service._tables.array_columns import array_problem, entry_headers
from r2service._tables.run_conditions import entry_of
from r2service._tables.statuses import (
    StatusKind,
    failure_elsewhere,
    is_absent,
    parse_status,
    reason,
    row_statuses,
)
from r2service._tables.wide import WideColumns

_NUMERIC = re.compile(r"\W*\d(?!/)")  # 12 kg and <0.1 are attempts at a number; m2 and 1/s are units
_PROGRESS_ROWS = 100_000

NO_OUTPUTS = "no outputs yet"
HOW_TO_FAIL = "Write `failed` if the run failed, or leave all its outputs empty"


class RowResult(NamedTuple):
    outputs: list[float]
    """The measured outputs; `MISSING` where the row has no number."""
    reason: str | None
    """Set if the row is marked as failed; empty if it does not say why."""


class SheetReader:
    """The rows of a file. It must have a column for each of `keys`, and for each output in `needs`.

    By default those are a design's variables, and the outputs that every run must report. `given` has the
    headers that the user has named. With `wide`, a row may hold several runs of a design. With
    `keep_outside`, it may be of a case or a level that the spec lacks.
    """

    def __init__(
        self,
        file: BinaryIO,
        source: str,
        spec: SessionSpec,
        keys: Sequence[str] | None,
        worksheet: str | None = None,
        decimal: str | None = None,
        *,
        given: Mapping[str, str] | None = None,
        needs: Sequence[str] | None = None,
        designs_only: bool = False,
        wide: bool = False,
        keep_outside: bool | None = None,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        layout = Layout(spec)
        spec, columns, grids = layout.spec, layout.columns, read_grids(file, source, layout.arrays.lengths)
        self._arrays, as_given = layout.arrays, given or {}
        given = entry_headers(layout.arrays, as_given)
        self._tables = list(layout.conditions.tables.values()) if layout.conditions else []
        self._entries: dict[object, list[float]] = {}  # of those tables, by the cells that have named them
        self._variables = spec.variables
        self._choices = {name: ChoiceMatcher(v.choices) for name, v in spec.variables.items() if v.choices}
        self._outputs = [] if designs_only else columns.measured
        self.needed = [name for name, needed in zip(self._outputs, columns.needed, strict=False) if needed]
        self.progress, self._keep_outside = progress, keep_outside
        self.skipped: dict[str, list[int]] = defaultdict(list)
        """The numbers of the rows that were skipped, by cause."""
        self._unknown_choices: dict[str, int] = {}

        names = [*spec.variables, *columns.measured, *columns.derived]
        self.wide = WideColumns([own.table for own in self._tables], self._outputs, names)
        if wide and self._tables:
            self.wide.search(grids, given)
        outputs = [*self._outputs, *self.wide.found]
        units = {name: spec.units[c.output] for name, c in self.wide.found.items() if c.output in spec.units}
        if needs is None:
            needs = [] if designs_only or self.wide.found else always_required(layout)
        titles = nominal_titles(layout) if layout.scatter and keys is None else {}
        self._nominal = {name: title for name, title in titles.items() if name not in self._choices}
        read = [*spec.variables, *outputs, *self._nominal.values()]
        known = set(read)
        for name in given:
            if name not in known and name not in ROLES:
                hint = suggest(name, [*read, *ROLES])
                problem = "is derived, so it is never read" if name in spec.derived else f"is not read{hint}"
                raise InvalidArgumentError(f"--column: {shown(name)} {problem}")
        self.wanted = WantedColumns(
            [*(layout.designs.variables if keys is None else keys), *needs],
            optional=["id", *read],
            ignored=[*columns.measured, *columns.derived],
            outputs=outputs if self.needed else [],
            objectives=columns.objectives,
            at_most_zero={
                name
                for name, limits in spec.constraints.items()
                if not isinstance(limits, str) and (limits.min, limits.max) == (None, 0)
            },
            choices=self._choices,
            units=spec.units | units,
            given=given,
            diagnose=lambda header: (
                array_problem(layout.arrays, header, known, as_given)
                or (self.wide.problem(header, spec.units) if wide else None)
            ),
        )
        self._sheet = sheet = Sheet(grids, self.wanted, worksheet)
        self.header = sheet.header
        if cause := self.wanted.diagnose(self.header):
            raise self.fault(sheet.start, cause)
        numeric = set(read) - set(self._choices)
        cells = (cell for record in sheet.records() for name, cell in record.cells.items() if name in numeric)
        self._numbers = NumberReader(cells, sheet.grid.separator, decimal)

    def near_misses(self) -> dict[str, str]:
        """Return the outputs that have no column, but a header that may have been meant for them."""
        present = {*self.header.columns, *self.wanted.given}
        present |= {column.output for name, column in self.wide.found.items() if name in present}
        absent = [n for n in self._outputs if n not in present and n not in self._arrays.owners]
        return {name: title for name in absent[:20] if (title := self.wanted.near_miss(self.header, name))}

    @property
    def records(self) -> Iterator[SheetRow]:
        """Yield the rows that hold values, and note the others in `skipped`.

        Refuse a file if none does, while some row has its content in other columns.
        """
        found, misplaced = False, []
        for count, record in enumerate(self._sheet.records(lambda n, why: self.skipped[why].append(n)), 1):
            if not count % _PROGRESS_ROWS:
                self.progress(f"read {count:,} rows")
            if not any(map(self._is_value, record.cells, record.cells.values())):
                self.skipped["words, but no value"].append(record.number)
                if any(map(is_number, record.row)) and not record.texts("status"):
                    misplaced.append(record.number)
            else:
                found = True
                label = text_of(next(cell for cell in record.row if not is_empty(cell)))
                choices = self._choices.values()
                if SUMMARY.fullmatch(label) and not any(c.names.closest(label) for c in choices):
                    raise self.fault(record, f"{shown(label)} marks a summary, not a result; delete the row")
                yield from self.wide.runs(record) if self.wide.found else [record]
        misplaced += self.skipped.get(NOTHING_TO_READ, ())
        if misplaced and not found:
            names = listed(list(self.header.columns))
            raise self.fault(min(misplaced), f"no row has a value for {names}; put each under its header")

    def _is_value(self, name: str, cell: Cell) -> bool:
        return bool(
            _NUMERIC.match(text := text_of(cell))
            or isinstance(cell, Unreadable)
            or parse_status(text).state is StatusKind.FAILED
            or interpretations(cell)
            or (
                name in self._choices and (self._choices[name].names.closest(text) or truth(text) is not None)
            )
        )

    def fault(self, row: SheetRow | int, problem: str) -> InvalidArgumentError:
        if isinstance(row, int):
            return self._sheet.fault(row, problem)
        return self._sheet.fault(row.number, f"{row.run}: {problem}" if row.run else problem)

    def _number(self, name: str, cell: Cell) -> float:
        if type(cell) is Percentage and "%" in self._sheet.units.get(name, ""):
            raise ValueError(
                f"the cell shows {cell * 100:.12g}%, but holds {cell:.12g}; "
                "format it as a number, and type it in percent"
            )
        return self._numbers.read(cell)

    def id(self, record: SheetRow) -> int:
        if "id" not in record.cells:
            raise self.fault(record, "id is empty")
        cell = record.cells["id"]
        # An id is whole, so 1,234 has one reading; 1.000 has two.
        ids = {r.value for r in interpretations(cell).values() if r.value.is_integer()}
        try:
            value = ids.pop() if len(ids) == 1 else self._numbers.read(cell)
        except ValueError as error:
            raise self.fault(record, f"id: {error}") from None
        if not value.is_integer():
            raise self.fault(record, f"id: expected a whole number, got {shown(cell)}")
        return int(value)

    def outcome(self, record: SheetRow, unfinished: bool = False) -> RowResult | None:
        """Return a row's outputs, or None if it is skipped. With `unfinished`, a running run's count too."""
        outputs, empty, problem = [], 0, None
        said = row_statuses(record)
        for name in self._outputs:
            cell = record.cells.get(name)
            if cell is not None and name in record.header.entries:
                cell = optuna.entry(cell, record.header.entries[name])
            try:
                if cell is not None:
                    outputs.append(self._number(name, cell))
                    continue
            except ValueError as error:
                text = text_of(cell or "")
                if parse_status(text).state is StatusKind.FAILED:
                    said.append((text, parse_status(text)))
                elif parse_status(text).state is not StatusKind.WAITING and not is_absent(text):
                    advice = (
                        "" if _NUMERIC.match(text) or isinstance(cell, Unreadable) else f". {HOW_TO_FAIL}"
                    )
                    problem = problem or f"{name}: {error}{advice}"
            outputs.append(MISSING)
            empty += 1

        states = {found.state: text for text, found in said}
        for state in (StatusKind.WITHDRAWN, StatusKind.ESTIMATED):
            if state in states:
                self.skipped[state.value].append(record.number)
                return None
        if StatusKind.FAILED in states:
            return RowResult(outputs, reason(record, said))
        if problem:
            raise self.fault(record, problem)
        if self.needed and empty == len(outputs):
            self.skipped[NO_OUTPUTS].append(record.number)
            return None
        if StatusKind.WAITING in states and not unfinished:
            self.skipped[f"the status is {shown(states[StatusKind.WAITING])}"].append(record.number)
            return None
        if StatusKind.UNKNOWN in states:
            raise self.fault(
                record,
                f"does the status {shown(states[StatusKind.UNKNOWN])} mean success? Write `ok` or `failed`. "
                "If that column is not about the run, give --column status=",
            )
        self._refuse_failure_elsewhere(record)
        return RowResult(outputs, None)

    def _refuse_failure_elsewhere(self, record: SheetRow) -> None:
        """Refuse a row that would count as a success, though a column of another name says `failed`."""
        if "status" not in self.wanted.given and (found := failure_elsewhere(record)):
            title, text = found
            raise self.fault(
                record,
                f"does {shown(text)} mean that the run failed? If so give --column "
                f"{shown(f'status={title}')}, and if not, --column status=",
            )

    def point(self, record: SheetRow, unknown_choices: dict[str, Cell] | None = None) -> list[float]:
        """Return a row's variables, with a choice as its index, and NaN for an empty cell.

        Bounds are still to be checked. An unknown choice is refused, unless `unknown_choices` collects it.
        A case or a level is completed from its name or its values. Of a build, these are the nominal values.
        """
        if nominal := {n: record.cells[title] for n, title in self._nominal.items() if title in record.cells}:
            record = record._replace(cells=record.cells | nominal)
        point: list[float] = []
        for name in self._variables:
            value = self._variable(record, name, unknown_choices)
            point.append(math.nan if value is None else value)
        for columns in self._tables:
            point[columns.columns] = self._entry(record, columns, point, unknown_choices)
        return point

    def built(self, record: SheetRow) -> dict[str, float]:
        """Return the values of a row that differ from the nominal ones beside them."""
        built = {}
        for name, title in self._nominal.items():
            if title in record.cells:
                value = self._variable(record, name, None)
                nominal = self._variable(record._replace(cells={name: record.cells[title]}), name, None)
                if nominal is not None and (value is None or not math.isfinite(value)):
                    if self._variables[name].when:
                        continue
                    raise self.fault(record, f"{name} has no number, though {title} has")
                if value is not None and nominal is not None and value != nominal:
                    built[name] = value
        return built

    def _entry(
        self, record: SheetRow, columns: TableColumns, point: list[float], unknown: dict[str, Cell] | None
    ) -> list[float]:
        given = zip([*columns.table.keys, columns.table.column], point[columns.columns], strict=True)
        cells = {
            name: record.cells[name] for name, value in given if value == value or name in (unknown or ())
        }
        key = (columns.name, *cells.items())
        if key not in self._entries:
            try:
                self._entries[key] = entry_of(columns, point[columns.columns], cells, self._keep_outside)
            except ValueError as error:
                raise self.fault(record, str(error)) from None
        return self._entries[key]

    def _variable(self, record: SheetRow, name: str, unknown_choices: dict[str, Cell] | None) -> float | None:
        cell, choices = record.cells.get(name), self._choices.get(name)
        if cell is None:
            return None
        try:
            if choices is None:
                return self._number(name, cell)
            index = choices.index(cell, self._numbers)
            if index is None and (unknown_choices is None or is_absent(text_of(cell))):
                raise ValueError(choices.refusal(cell))
            if index is None:
                check_text(tidy(text_of(cell)), _limits.CHOICE_LENGTH)
        except ValueError as error:
            if is_absent(text_of(cell)) or (
                self._variables[name].when and tidy(text_of(cell)) in ("-", "n/a")
            ):
                return None
            raise self.fault(record, f"{name}: {error}") from None
        if index is None and unknown_choices is not None:
            unknown_choices[name] = cell
        return index

    def value(self, cell: Cell) -> Value:
        """Return a cell that is none of its variable's choices as a spec would list it."""
        with suppress(ValueError):
            if math.isfinite(number := self._numbers.read(cell)):
                return int(number) if number.is_integer() and abs(number) <= _limits.INTEGER else number
        text = unprotected(tidy(text_of(cell)))
        return {"true": True, "false": False}.get(text.casefold(), text)

    def choice_number(self, name: str, cell: Cell) -> int:
        """Return a choice's index. An unknown one gets a negative number, the same in each spelling."""
        with suppress(ValueError, KeyError):
            if (index := self._choices[name].index(cell, self._numbers)) is not None:
                return index
        spelling = str(self.value(cell)).casefold()
        return self._unknown_choices.setdefault(spelling, -1 - len(self._unknown_choices))

    def not_a_choice(self, name: str, cell: Cell) -> str:
        return f"{name}: {self._choices[name].refusal(cell)}"

    def require_match(self, record: SheetRow, id_: int, params: Mapping[str, Value]) -> None:
        """Refuse a row whose variables, as far as it has any, are not its candidate's."""
        params = self._arrays.flat(params, "x")
        for name, variable in self._variables.items():
            cell, value = record.cells.get(name), params[name]
            inactive = variable.when and value == (variable.choices or variable.values or [variable.low])[0]
            if cell is None or value is None or inactive or self._is_former_name(record, name):
                continue
            if isinstance(cell, Unreadable):
                raise self.fault(record, f"{name}: {cell.problem}")
            if not variable.choices:
                same = is_rounding_of(cell, float(value)) or _is_float32_of(cell, float(value))
            elif value in variable.choices:
                same = self._variable(record, name, None) == variable.choices.index(value)
            else:  # an update has taken that choice away
                same = ChoiceMatcher([value]).index(cell, self._numbers) == 0
            if not same and not is_absent(text_of(cell)):
                raise self.fault(
                    record,
                    f"{name}: candidate {id_} has {shown(value)}, not {shown(cell)}. Is the sheet another "
                    "session's, or partly sorted? For a design that you changed, use `r2service import`",
                )

    def _is_former_name(self, record: SheetRow, name: str) -> bool:
        """Say whether a cell may name a case that an update has renamed. Its values are compared instead."""
        return any(
            name == own.table.column
            and not own.table.by_name
            and record.cells.keys() >= set(own.table.keys)
            and not self._choices[name].names.closest(text_of(record.cells[name]))
            for own in self._tables
        )


def always_required(layout: Layout) -> list[str]:
    """Return the outputs that every run must report. A cheap fidelity need not report any one of them."""
    if (conditions := layout.conditions) is None:
        return layout.needed
    always = conditions.needed_in[conditions.cases].all(axis=0) & (len(conditions.costs) == 1)
    return list(compress(conditions.measured, np.ravel(always)))


def _is_float32_of(cell: Cell, exact: float) -> bool:
    return any(math.isclose(r.value, exact, rel_tol=FLOAT32_ERROR) for r in interpretations(cell).values())

"""Reads a file's rows against a session's spec. A fault names its row."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import BinaryIO, NamedTuple

from r2service import _limits
from r2service._errors import InvalidArgumentError, suggest
from r2service._sessions.rows import MISSING
from r2service._spec.columns import Columns
from r2service._spec.model import SessionSpec, Value
from r2service._spec.validation import check_text, shown
from r2service._tables.cells import Cell, Percentage, Unreadable, is_empty, text_of, tidy
from r2service._tables.choices import Choices
from r2service._tables.grids import read_grids
from r2service._tables.headers import ROLES, Wanted
from r2service._tables.numbers import FLOAT32_ERROR, Numbers, interpretations, is_rounding_of
from r2service._tables.sheets import Record, Sheet
from r2service._tables.statuses import State, is_absent, reason, stray_failure, truth, verdict, verdicts
from r2service._tables.writing import unprotected

_NUMERIC = re.compile(r"\W*\d(?!/)")  # 12 kg and <0.1 are attempts at a number; m2 and 1/s are units
_SUMMARY = re.compile(r"\s*(grand |sub)?(totals?|sum|average|mean|median|summe|gesamt)\W*", re.IGNORECASE)
_PROGRESS_ROWS = 100_000

NO_OUTPUTS = "no outputs yet"
HOW_TO_FAIL = "Write `failed` if the run failed, or leave all its outputs empty"


class Outcome(NamedTuple):
    outputs: list[float]
    """The measured outputs; `MISSING` where the row has no number."""
    reason: str | None
    """Set if the row is marked as failed; empty if it does not say why."""


class Results:
    """The rows of a file. It must have a column for each of `keys`, and for each output in `needs`.

    By default those are the outputs that an objective or a constraint depends on. `given` has the headers
    that the user has named.
    """

    def __init__(
        self,
        file: BinaryIO,
        source: str,
        spec: SessionSpec,
        keys: Sequence[str],
        worksheet: str | None = None,
        decimal: str | None = None,
        *,
        given: Mapping[str, str] | None = None,
        needs: Sequence[str] | None = None,
        designs_only: bool = False,
        progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        columns = Columns(spec)
        self._variables = spec.variables
        self._choices = {name: Choices(v.choices) for name, v in spec.variables.items() if v.choices}
        self._outputs = [] if designs_only else columns.measured
        self.needed = [name for name, needed in zip(self._outputs, columns.needed, strict=False) if needed]
        self.progress = progress
        self.skipped: dict[str, list[int]] = defaultdict(list)
        """The numbers of rows that were passed over, by why."""

        read = [*spec.variables, *self._outputs]
        for name in given or {}:
            if name not in read and name not in ROLES:
                hint = suggest(name, [*read, *ROLES])
                problem = "is derived, so it is never read" if name in spec.derived else f"is not read{hint}"
                raise InvalidArgumentError(f"--column: {shown(name)} {problem}")
        required = [*keys, *(self.needed if needs is None else needs)]
        self.wanted = Wanted(
            required,
            optional=["id", *read],
            ignored=[*columns.measured, *columns.derived],
            outputs=self._outputs if self.needed else [],
            objectives=columns.objectives,
            choices=self._choices,
            units=spec.units,
            given=given or {},
        )
        self._sheet = sheet = Sheet(read_grids(file, source), self.wanted, worksheet)
        self.header = sheet.header
        numeric = set(read) - set(self._choices)
        cells = (cell for record in sheet.records() for name, cell in record.cells.items() if name in numeric)
        self._numbers = Numbers(cells, sheet.grid.separator, decimal)

    def near_misses(self) -> dict[str, str]:
        """Return the outputs that have no column, but a header that may have been meant for them."""
        absent = [name for name in self._outputs if name not in {*self.header.columns, *self.wanted.given}]
        return {name: title for name in absent[:20] if (title := self.wanted.near_miss(self.header, name))}

    @property
    def records(self) -> Iterator[Record]:
        """Pass over the rows that hold values."""
        for count, record in enumerate(self._sheet.records(), 1):
            if not count % _PROGRESS_ROWS:
                self.progress(f"read {count:,} rows")
            if not record.row:
                self.skipped["a comment"].append(record.number)
            elif not any(map(self._is_value, record.cells, record.cells.values())):
                self.skipped["words, but no value"].append(record.number)
            else:
                label = text_of(next(cell for cell in record.row if not is_empty(cell)))
                choices = self._choices.values()
                if _SUMMARY.fullmatch(label) and not any(c.names.closest(label) for c in choices):
                    raise self.fault(record, f"{shown(label)} marks a summary, not a result; delete the row")
                yield record

    def _is_value(self, name: str, cell: Cell) -> bool:
        return bool(
            _NUMERIC.match(text := text_of(cell))
            or isinstance(cell, Unreadable)
            or verdict(text).state is State.FAILED
            or interpretations(cell)
            or (
                name in self._choices and (self._choices[name].names.closest(text) or truth(text) is not None)
            )
        )

    def fault(self, row: Record | int, problem: str) -> InvalidArgumentError:
        return self._sheet.fault(row if isinstance(row, int) else row.number, problem)

    def _number(self, name: str, cell: Cell) -> float:
        if type(cell) is Percentage and "%" in self._sheet.units.get(name, ""):
            raise ValueError(
                f"the cell shows {cell * 100:.12g}%, but holds {cell:.12g}; "
                "format it as a number, and type it in percent"
            )
        return self._numbers.read(cell)

    def id(self, record: Record) -> int:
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

    def outcome(self, record: Record, unfinished: bool = False) -> Outcome | None:
        """Return what a row reports, or None if that is nothing. An `unfinished` run's numbers may count."""
        outputs, empty, problem = [], 0, None
        said = verdicts(record)
        for name in self._outputs:
            cell = record.cells.get(name)
            try:
                if cell is not None:
                    outputs.append(self._number(name, cell))
                    continue
            except ValueError as error:
                text = text_of(cell or "")
                if verdict(text).state is State.FAILED:
                    said.append((text, verdict(text)))
                elif verdict(text).state is not State.WAITING and not is_absent(text):
                    advice = (
                        "" if _NUMERIC.match(text) or isinstance(cell, Unreadable) else f". {HOW_TO_FAIL}"
                    )
                    problem = problem or f"{name}: {error}{advice}"
            outputs.append(MISSING)
            empty += 1

        states = {found.state: text for text, found in said}
        for state in (State.WITHDRAWN, State.ESTIMATED):
            if state in states:
                self.skipped[state.value].append(record.number)
                return None
        if State.FAILED in states:
            return Outcome(outputs, reason(record, said))
        if problem:
            raise self.fault(record, problem)
        if self.needed and empty == len(outputs):
            self.skipped[NO_OUTPUTS].append(record.number)
            return None
        if State.WAITING in states and not unfinished:
            self.skipped[f"the status is {shown(states[State.WAITING])}"].append(record.number)
            return None
        if State.UNKNOWN in states:
            raise self.fault(
                record,
                f"does the status {shown(states[State.UNKNOWN])} mean success? Write `ok` or `failed`. "
                "If that column is not about the run, give --column status=",
            )
        self._refuse_stray_failure(record)
        return Outcome(outputs, None)

    def _refuse_stray_failure(self, record: Record) -> None:
        """A column of any name may be the status. That matters where the row would count as a success."""
        if "status" not in self.wanted.given and (stray := stray_failure(record)):
            title, text = stray
            raise self.fault(
                record,
                f"does {shown(text)} mean that the run failed? If so give --column "
                f"{shown(f'status={title}')}, and if not, --column status=",
            )

    def point(self, record: Record, strangers: dict[str, Cell] | None = None) -> list[float]:
        """Return a row's variables, with a choice as its index, and NaN for an empty cell.

        Bounds are still to be checked. A cell that is none of its choices is refused, or put in `strangers`.
        """
        point: list[float] = []
        for name in self._variables:
            value = self._variable(record, name, strangers)
            point.append(math.nan if value is None else value)
        return point

    def _variable(self, record: Record, name: str, strangers: dict[str, Cell] | None) -> float | None:
        cell, choices = record.cells.get(name), self._choices.get(name)
        if cell is None:
            return None
        try:
            if choices is None:
                return self._number(name, cell)
            index = choices.index(cell, self._numbers)
            if index is None and (strangers is None or is_absent(text_of(cell))):
                raise ValueError(choices.refusal(cell))
            if index is None:
                check_text(tidy(text_of(cell)), _limits.CHOICE_LENGTH)
        except ValueError as error:
            if is_absent(text_of(cell)) or (
                self._variables[name].when and tidy(text_of(cell)) in ("-", "n/a")
            ):
                return None
            raise self.fault(record, f"{name}: {error}") from None
        if index is None and strangers is not None:
            strangers[name] = cell
        return index

    def value(self, cell: Cell) -> Value:
        """Return a cell that is none of its variable's choices as a spec would list it."""
        with suppress(ValueError):
            if math.isfinite(number := self._numbers.read(cell)):
                return int(number) if number.is_integer() and abs(number) <= _limits.INTEGER else number
        text = unprotected(tidy(text_of(cell)))
        return {"true": True, "false": False}.get(text.casefold(), text)

    def not_a_choice(self, name: str, cell: Cell) -> str:
        return f"{name}: {self._choices[name].refusal(cell)}"

    def require_match(self, record: Record, id_: int, params: Mapping[str, Value]) -> None:
        """Refuse a row whose variables, as far as it has any, are not its candidate's."""
        for name, variable in self._variables.items():
            cell, value = record.cells.get(name), params[name]
            resting = variable.when and value == (variable.choices or variable.values or [variable.low])[0]
            if cell is None or value is None or resting:  # if it is inactive, its cell means nothing
                continue
            if isinstance(cell, Unreadable):
                raise self.fault(record, f"{name}: {cell.problem}")
            if not variable.choices:
                same = is_rounding_of(cell, float(value)) or _is_float32_of(cell, float(value))
            elif value in variable.choices:
                same = self._variable(record, name, None) == variable.choices.index(value)
            else:  # an update has taken that choice away
                same = Choices([value]).index(cell, self._numbers) == 0
            if not same and not is_absent(text_of(cell)):
                raise self.fault(
                    record,
                    f"{name}: candidate {id_} has {shown(value)}, not {shown(cell)}. Is the sheet another "
                    "session's, or partly sorted? For a design that you changed, use `r2service import`",
                )


def _is_float32_of(cell: Cell, exact: float) -> bool:
    return any(math.isclose(r.value, exact, rel_tol=FLOAT32_ERROR) for r in interpretations(cell).values())

"""Adds results from elsewhere, and queues designs. Every row is checked before the first is recorded."""

import hashlib
import math
from array import array
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._client import Handle, Session, Table, handle_of, table_rows
from r2service._errors import InvalidArgumentError
from r2service._sessions.intake import runs_of
from r2service._sessions.rows import MISSING, missing
from r2service._sheets import optuna
from r2service._sheets.cells import Cell
from r2service._sheets.sheets import SheetRow
from r2service._space.space import Space
from r2service._spec.model import Value
from r2service._spec.validation import shown
from r2service._tables.duplicates import FileRows, Matches, match
from r2service._tables.recording import KEEP, UNEXPLAINED, RowCounts, calls, chunks, with_numbers
from r2service._tables.sheet_reader import HOW_TO_FAIL, NO_OUTPUTS, SheetReader
from r2service._tables.statuses import note
from r2service._tables.summaries import SummaryFinder

_DIFFERING = "recorded before, with another value for an output that is not needed; `tell --replace` sets it"
_INFEASIBLE_IN_OPTUNA = (
    "infeasible in Optuna, but no constraint of the spec is broken. Add the constraint and import again, "
    f"or delete the column {optuna.CONSTRAINTS} to lift it"
)


class _Import:
    """A file's rows as columns: a million rows of cells would not fit in memory."""

    def __init__(self, session: Handle, reader: SheetReader) -> None:
        self._session, self._reader, self._layout = session, reader, session.layout
        self._reasons: dict[int, str] = {}
        self._notes: list[str | None] = []
        self._unknown_choices: dict[int, dict[str, Cell]] = {}  # by row and variable
        self._built: dict[int, dict[str, float]] = {}  # likewise; `_x` has the nominal values
        self._infeasible_in_optuna: list[int] = []
        self._pending = {candidate.id: candidate.params for candidate in session.pending()}
        self._all_pending = True
        width, outputs = len(self._layout.variables), len(self._layout.columns.measured)
        values, numbers, ids, finished = array("d"), array("q"), array("d"), array("b")
        has_choices = [bool(v.choices) for v in self._layout.spec.variables.values()]
        summaries: dict[str, SummaryFinder] = defaultdict(lambda: SummaryFinder(has_choices))
        self._runs: list[str] = []  # each one's label, if a row of the file holds several
        for row, record in enumerate(reader.records):
            outcome, point, id_ = reader.outcome(record), [math.nan] * width, math.nan
            unknown_choices: dict[str, Cell] = {}
            if outcome and self._layout.scatter and (built := reader.built(record)):
                self._built[row] = built
                for name in sorted(built.keys() - set(self._layout.scatter.names))[:1]:
                    reader.skipped[f"as built, but the spec has no tolerance on {name}"].append(record.number)
                    outcome = None
            if outcome is None:
                with suppress(InvalidArgumentError):  # only a summary below could depend on it
                    point = reader.point(record)
            else:
                point, id_ = reader.point(record, unknown_choices), self._id(record)
                self._require_conditions(record, point, unknown_choices)
                if outcome.reason is not None:
                    self._reasons[row] = outcome.reason or UNEXPLAINED
                if any(optuna.is_violation(record.row[c]) for c in record.header.optuna_constraints):
                    self._infeasible_in_optuna.append(row)
            if unknown_choices:
                self._unknown_choices[row] = unknown_choices
            summaries[record.run].see(record, unknown_choices)
            self._runs.append(record.run)
            values.extend(point + (outcome.outputs if outcome else [MISSING] * outputs))
            numbers.append(record.number)
            ids.append(id_)
            finished.append(outcome is not None)
            self._notes.append((note(record, with_id=True) or None) if outcome else None)
        table = np.frombuffer(values).reshape(-1, width + outputs)
        self._x, self._y = table[:, :width], table[:, width:]
        # `_x` will hold inactive variables. The session also keeps their cells, in case a `when` changes.
        conditional = any(variable.when for variable in self._layout.spec.variables.values())
        self._given_x = self._x.copy() if conditional else self._x
        self._numbers, self._ids = np.array(numbers), np.array(ids)
        self._finished: Bools = np.array(finished, dtype=np.bool_)
        for run, finder in summaries.items():
            self._refuse_summary(finder, table, run)

    def _refuse_summary(self, finder: SummaryFinder, table: Floats, run: str) -> None:
        rows = np.flatnonzero(np.array(self._runs, dtype=object) == run)
        if summary := finder.first(table[rows] if run else table, self._finished[rows]):
            row, label, statistic = summary
            raise self._fault(
                int(rows[row]),
                f"{f'{label!r} marks a summary' if label else 'a summary'}, not a result: the row holds the "
                f"{statistic} of those above. Delete it, or if it is a result, label it as they are",
            )

    def _require_conditions(self, record: SheetRow, point: list[float], unknown: dict[str, Cell]) -> None:
        for name, columns in self._layout.conditions.tables.items() if self._layout.conditions else ():
            table = columns.table
            if all(v != v for v in point[columns.columns]) and unknown.keys().isdisjoint([name, *table.keys]):
                ways = f"give it in a column {name}, as one of {shown(table.names)}"
                if record.header.columns.keys().isdisjoint([name, *table.keys]):
                    example = shown(f"{(self._layout.needed or ['mass'])[0]} ({table.names[0]})")
                    ways += f", or name the outputs' columns as in {example}" * (not record.run)
                raise self._reader.fault(record, f"the run does not say its {name}; {ways}")

    def _id(self, record: SheetRow) -> float:
        """Return a row's cell `id`, or NaN. Clear `_all_pending` unless the row is a pending candidate."""
        id_ = -1
        try:
            id_ = self._reader.id(record) if "id" in record.cells else -1
            self._all_pending &= id_ in self._pending
            if self._all_pending:
                self._reader.require_match(record, id_, self._pending[id_])
        except InvalidArgumentError:
            self._all_pending = False
        return id_ if id_ > 0 else math.nan

    def _fault(self, row: int, problem: str) -> InvalidArgumentError:
        run = self._runs[row]
        return self._reader.fault(int(self._numbers[row]), f"{run}: {problem}" if run else problem)

    def _clean_designs(self) -> Bools:
        """Remove rounding errors, and refuse empty cells. Return which rows lie outside."""
        space, names = self._layout.space, self._layout.variables
        outside = np.zeros(len(self._x), dtype=np.bool_)
        for rows in chunks(np.flatnonzero(self._finished)):
            x = space.held(self._x[rows])
            for place, column in np.argwhere(~np.isfinite(x)).tolist():
                row, name = int(rows[place]), names[column]
                if name in self._unknown_choices.get(row, ()) or not self._finished[row]:
                    continue
                if column >= len(self._layout.designs.variables) and np.isnan(x[place, column]):
                    continue  # a case that is kept outside need not have a name
                if row not in self._reasons:
                    raise self._fault(
                        row, f"{name} is {'empty' if np.isnan(x[place, column]) else 'infinite'}"
                    )
                self._reader.skipped["failed before it had a design"].append(int(self._numbers[row]))
                self._finished[row] = False
            kept = self._finished[rows]
            self._x[rows[kept]] = x = space.checked(x[kept], keep_outside=True)
            outside[rows[kept]] = space.outside(x)
        return outside

    def _as_run(self, rows: Ints) -> Floats:
        """Return rows of `x` as the simulator was given them."""
        x = self._x[rows]
        for place, row in enumerate(rows.tolist() if self._built else ()):
            for name, value in self._built.get(row, {}).items():
                x[place, self._layout.variables.index(name)] = value
        return x

    def _settle_failures(self, marked: Bools) -> tuple[Bools, Bools]:
        """Of the rows not `marked` as failed, return which fail all the same, and which lack an output."""
        columns = self._layout.columns
        faulty, told_nan, lacking = np.zeros((3, len(self._x)), dtype=np.bool_)
        for rows in chunks(np.flatnonzero(self._finished)):
            y, required = self._y[rows], columns.required(self._x[rows])
            gaps = missing(y) & required
            told_nan[rows] = (~np.isfinite(y) & ~gaps & required).any(axis=1)
            faulty[rows[list(columns.faults(self._as_run(rows), y))]] = True
            failed = (told_nan[rows] | marked[rows])[:, None]
            lacking[rows] = (gaps & ~failed).any(axis=1)
            self._y[rows] = np.where(gaps & failed, math.nan, y)
        for row in np.flatnonzero(marked & ~faulty & self._finished).tolist():
            self._notes[row] = with_numbers(self._notes[row], columns.measured, self._y[row].tolist())
            self._y[row] = math.nan
        # A formula that lacks an output or meets an unknown choice has no value, but the run did not fail.
        excused = lacking | np.isnan(self._x).any(axis=1)
        return (told_nan | (faulty & ~excused)) & ~marked, lacking

    def _refuse(self, outside: Ints, lacking: Ints) -> None:
        for row in outside[:1].tolist():
            unknown_choices = [
                (n, c) for n, c in self._unknown_choices.get(row, {}).items() if self._is_gap(row, n)
            ]
            problem = (
                self._reader.not_a_choice(*unknown_choices[0])
                if unknown_choices
                else _why_outside(self._layout.space, self._x[row])
            )
            others = f" ({len(outside):,} rows lie outside)" if len(outside) > 1 else ""
            raise self._fault(row, f"{problem}{others}. {KEEP}")
        for row in lacking[:1].tolist():
            columns = self._layout.columns
            name = columns.measured[(missing(self._y[[row]]) & columns.required(self._x[[row]])).argmax()]
            raise self._fault(row, f"{name} is empty, but other outputs are filled in. {HOW_TO_FAIL}. {KEEP}")

    def _is_gap(self, row: int, name: str) -> bool:
        return bool(np.isnan(self._x[row, self._layout.variables.index(name)]))

    def _designs(self, rows: Ints) -> Floats | list[dict[str, Any]]:
        """Return rows of `x`; by name if some have a choice that has no index."""
        x, given = self._x[rows], self._given_x[rows]
        x = np.where(self._layout.relations.active(x), x, np.where(np.isfinite(given), given, np.nan))
        if not np.isnan(self._x[rows]).any():
            return x
        designs = []
        for row, params in zip(rows.tolist(), self._layout.space.all_params(x), strict=True):
            unknown = {n: c for n, c in self._unknown_choices.get(row, {}).items() if self._is_gap(row, n)}
            known = {name: value for name, value in params.items() if value is not None and value == value}
            designs.append(known | {name: self._reader.value(cell) for name, cell in unknown.items()})
        return designs

    def _comparable(self, x: Floats, unknown_choice: Callable[[int, str], Cell]) -> Floats:
        """Return designs with inactive variables held, and a number in place of each unknown choice."""
        x = self._layout.space.held(x).copy()
        for row, column in np.argwhere(np.isnan(x)).tolist():
            name = self._layout.variables[column]
            x[row, column] = self._reader.choice_number(name, unknown_choice(row, name))
        return x

    def _match(self, rows: Ints, failed: Bools) -> Matches:
        def in_file(part: Ints) -> Floats:
            own = rows[part]
            return self._comparable(
                self._as_run(own), lambda row, name: self._unknown_choices.get(own[row], {}).get(name, "")
            )

        def in_session(table: Table) -> Floats:
            unplaced = table_rows(table).given("unplaced")
            return self._comparable(table.x, lambda row, name: _cell(unplaced.get(row, {}).get(name)))

        y = self._y if len(rows) == len(self._y) else self._y[rows]  # spares a copy
        return match(self._session, FileRows(in_file, y, failed[rows], self._ids[rows]), in_session)

    def _skip(self, rows: Ints, cause: str) -> None:
        if len(rows):
            self._reader.skipped[cause] += self._numbers[rows].tolist()

    def record(self, keep_outside: bool) -> RowCounts:
        tally = RowCounts(empty=len(self._reader.skipped.get(NO_OUTPUTS, ())))
        if self._all_pending and self._finished.any():
            raise self._fault(
                int(self._finished.argmax()),
                "these are the session's own pending candidates; use `r2service tell`",
            )
        outside = self._clean_designs()
        if not self._finished.any():
            return tally
        marked = np.isin(np.arange(len(self._x)), list(self._reasons))
        not_finite, lacking = self._settle_failures(marked)
        failed = marked | not_finite

        rows = np.flatnonzero(self._finished)
        matches = self._match(rows, failed)
        self._skip(rows[matches.retracted], "withdrawn or replaced in this session")
        self._skip(rows[matches.differing], _DIFFERING)
        new = (matches.ids == 0) & ~matches.retracted
        disputed = np.flatnonzero(new & ~failed[rows] & np.isin(rows, self._infeasible_in_optuna))
        disputed = disputed[self._layout.columns.feasible(self._x[rows[disputed]], self._y[rows[disputed]])]
        self._skip(rows[disputed], _INFEASIBLE_IN_OPTUNA)
        new[disputed] = False
        added = rows[new]
        if not keep_outside:
            self._refuse(added[outside[added]], added[lacking[added]])

        self._add(added, matches.copies[new], matches.corrections, keep_outside, tally)
        self._fill_in(rows, matches)
        tally.failed, tally.not_finite = int(failed[added].sum()), int(not_finite[added].sum())
        tally.outside, tally.incomplete = int(outside[added].sum()), int(lacking[added].sum())
        tally.completed, tally.filled_in = len(added) - tally.failed, len(matches.additions)
        tally.repeated = int(((matches.ids > 0) & ~matches.differing).sum()) - tally.filled_in
        return tally

    def _add(self, rows: Ints, copies: Ints, corrections: int, keep_outside: bool, tally: RowCounts) -> None:
        notes, reasons = [self._notes[row] for row in rows], list(map(self._reasons.get, rows.tolist()))
        if not self._session.keeps_notes:
            tally.texts_lost = any(notes) or any(reasons)
            notes = reasons = [None] * len(rows)
        parts = list(calls(len(rows), self._layout.width, notes, reasons))
        for part in parts:
            designs, y = self._designs(rows[part]), self._y[rows[part]]
            # Two imports at once get one request id, and so add once. No other two calls may share an id.
            x = repr(designs).encode() if isinstance(designs, list) else designs.tobytes()
            built = [self._built.get(row) for row in rows[part].tolist()]
            x += repr(built).encode() if any(built) else b""
            state = f"{self._layout.revision} {corrections}".encode()
            digest = hashlib.sha256(x + y.tobytes() + copies[part].tobytes() + state)
            self._session.add_rows(
                designs,
                y,
                note=notes[part],
                reasons=reasons[part],
                built=built,
                keep_outside=keep_outside,
                request_id=f"import {digest.hexdigest()}",
            )
            if len(parts) > 1:
                self._reader.progress(f"recorded {part.stop:,} of {len(rows):,} rows")

    def _fill_in(self, rows: Ints, matches: Matches) -> None:
        """Give results the outputs that their rows have gained. Why a row has failed goes into the note."""
        places, y = list(matches.additions), np.array(list(matches.additions.values()))
        ids = matches.ids[places].tolist()
        notes = [
            "; ".join(filter(None, [self._notes[row], self._reasons[row]])) if row in self._reasons else None
            for row in rows[places].tolist()
        ]
        for part in calls(len(ids), self._layout.width, notes):
            self._session.tell_matrix(ids[part], y[part], note=notes[part], replace=True)


def _cell(value: Value | None) -> Cell:
    return "" if value is None else value


def _why_outside(space: Space, point: Floats) -> str:
    try:
        space.checked(point[None])
    except InvalidArgumentError as error:
        return str(error).removeprefix("x, row 1: ")
    raise AssertionError("the design is inside")


def add(session: Session, reader: SheetReader, keep_outside: bool) -> RowCounts:
    """Record results from elsewhere, except those that the session has: a file may grow and come again."""
    for name, title in reader.near_misses().items():
        if name in reader.needed:
            raise InvalidArgumentError(
                f"is the column {title!r} meant for {name}? If so give --column {f'{name}={title}'!r}, "
                f"and if the file lacks that output, --column {f'{name}='!r}"
            )
    return _Import(handle_of(session), reader).record(keep_outside)


def enqueue(session: Session, reader: SheetReader) -> tuple[int, int]:
    """Put a file's designs next in line. Return how many runs were queued, and how many there are."""
    layout, numbers, points = handle_of(session).layout, [], array("d")
    for record in reader.records:
        numbers.append(record.number)
        points.extend(reader.point(record))
    x = layout.space.held(np.frombuffer(points).reshape(-1, len(layout.variables)))
    names, space = layout.designs.variables, layout.designs.space
    for row in np.flatnonzero(space.outside(x[:, : len(names)]))[:1]:
        design = x[row, : len(names)]
        empty = [name for name, value in zip(names, design, strict=True) if np.isnan(value)]
        raise reader.fault(numbers[row], f"{empty[0]} is empty" if empty else _why_outside(space, design))
    return (session.enqueue(x), len(runs_of(layout, x))) if len(x) else (0, 0)

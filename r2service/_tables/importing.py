"""Adds results from elsewhere, and queues designs. Every row is checked before the first is recorded."""

import hashlib
import math
from array import array
from contextlib import suppress
from typing import Any

import numpy as np

from r2service import Session
from r2service._arrays import Bools, Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._sessions.rows import MISSING, missing
from r2service._space.space import Space
from r2service._tables.cells import Cell
from r2service._tables.reading import HOW_TO_FAIL, NO_OUTPUTS, Results
from r2service._tables.recording import UNEXPLAINED, Summary, calls, chunks, with_numbers
from r2service._tables.repeats import compare
from r2service._tables.sheets import Record
from r2service._tables.statuses import note
from r2service._tables.summaries import Labels

_KEEP = "To keep such rows, off the front, give --keep-outside"


class _Import:
    """A file's rows as columns: a million rows of cells would not fit in memory."""

    def __init__(self, session: Session, results: Results) -> None:
        self._session, self._results, self._layout = session, results, session._layout
        self._reasons: dict[int, str] = {}
        self._notes: list[str | None] = []
        self._strangers: dict[int, dict[str, Cell]] = {}  # cells that are none of their variable's choices
        self._pending = {candidate.id: candidate.params for candidate in session.pending()}
        self._for_tell = True
        width, outputs = len(self._layout.variables), len(self._layout.columns.measured)
        values, numbers, ids, finished, labels = array("d"), array("q"), array("d"), array("b"), Labels()
        for row, record in enumerate(results.records):
            outcome, point, id_ = results.outcome(record), [math.nan] * width, math.nan
            strangers: dict[str, Cell] = {}
            if outcome is None:
                with suppress(InvalidArgumentError):  # only a summary below could depend on it
                    point = results.point(record)
            else:
                point, id_ = results.point(record, strangers), self._id(record)
                if outcome.reason is not None:
                    self._reasons[row] = outcome.reason or UNEXPLAINED
            if strangers:
                self._strangers[row] = strangers
            labels.see(row, record, strangers)
            values.extend(point + (outcome.outputs if outcome else [MISSING] * outputs))
            numbers.append(record.number)
            ids.append(id_)
            finished.append(outcome is not None)
            self._notes.append((note(record, with_id=True) or None) if outcome else None)
        table = np.frombuffer(values).reshape(-1, width + outputs)
        self._x, self._y = table[:, :width], table[:, width:]
        self._numbers, self._ids = np.array(numbers), np.array(ids)
        self._finished: Bools = np.array(finished, dtype=np.bool_)
        if summary := labels.summary(table, outputs, self._finished):
            row, label, statistic = summary
            raise self._fault(
                row,
                f"{f'{label!r} marks a summary' if label else 'a summary'}, not a result: the row holds the "
                f"{statistic} of those above. Delete it, or if it is a result, label it as they are",
            )

    def _id(self, record: Record) -> float:
        """Return a row's cell `id`, or NaN. Note whether it is a pending candidate's, as all before were."""
        id_ = -1
        try:
            id_ = self._results.id(record) if "id" in record.cells else -1
            self._for_tell &= id_ in self._pending
            if self._for_tell:
                self._results.require_match(record, id_, self._pending[id_])
        except InvalidArgumentError:
            self._for_tell = False
        return id_ if id_ > 0 else math.nan

    def _fault(self, row: int, problem: str) -> InvalidArgumentError:
        return self._results.fault(int(self._numbers[row]), problem)

    def _clean_designs(self) -> Bools:
        """Remove rounding errors, and refuse empty cells. Return which rows lie outside."""
        space, names = self._layout.space, self._layout.variables
        outside = np.zeros(len(self._x), dtype=np.bool_)
        for rows in chunks(np.flatnonzero(self._finished)):
            x = space.held(self._x[rows])
            for place, column in np.argwhere(~np.isfinite(x)).tolist():
                row, name = int(rows[place]), names[column]
                if name in self._strangers.get(row, ()) or not self._finished[row]:
                    continue
                if row not in self._reasons:
                    raise self._fault(
                        row, f"{name} is {'empty' if np.isnan(x[place, column]) else 'infinite'}"
                    )
                self._results.skipped["failed before it had a design"].append(int(self._numbers[row]))
                self._finished[row] = False
            kept = self._finished[rows]
            self._x[rows[kept]] = x = space.checked(x[kept], keep_outside=True)
            outside[rows[kept]] = space.outside(x)
        return outside

    def _settle_failures(self, marked: Bools) -> tuple[Bools, Bools]:
        """Of the rows not `marked` as failed, return which fail all the same, and which lack an output."""
        columns = self._layout.columns
        faulty, told_nan, lacking = np.zeros((3, len(self._x)), dtype=np.bool_)
        for rows in chunks(np.flatnonzero(self._finished)):
            y = self._y[rows]
            gaps = missing(y) & columns.needed
            told_nan[rows] = (~np.isfinite(y) & ~gaps & columns.needed).any(axis=1)
            faulty[rows[list(columns.faults(self._x[rows], y))]] = True
            failed = (told_nan[rows] | marked[rows])[:, None]
            lacking[rows] = (gaps & ~failed).any(axis=1)
            self._y[rows] = np.where(gaps & failed, math.nan, y)
        for row in np.flatnonzero(marked & ~faulty & self._finished).tolist():
            self._notes[row] = with_numbers(self._notes[row], columns.measured, self._y[row].tolist())
            self._y[row] = math.nan
        # A formula of a gap, or of an unknown choice, has no value through no fault of the run.
        excused = lacking | np.isnan(self._x).any(axis=1)
        return (told_nan | (faulty & ~excused)) & ~marked, lacking

    def _refuse(self, outside: Ints, lacking: Ints) -> None:
        for row in outside[:1].tolist():
            strangers = [(n, c) for n, c in self._strangers.get(row, {}).items() if self._is_gap(row, n)]
            problem = (
                self._results.not_a_choice(*strangers[0])
                if strangers
                else _complaint(self._layout.space, self._x[row])
            )
            others = f" ({len(outside):,} rows lie outside)" if len(outside) > 1 else ""
            raise self._fault(row, f"{problem}{others}. {_KEEP}")
        for row in lacking[:1].tolist():
            columns = self._layout.columns
            name = columns.measured[(missing(self._y[row]) & columns.needed).argmax()]
            raise self._fault(
                row, f"{name} is empty, but other outputs are filled in. {HOW_TO_FAIL}. {_KEEP}"
            )

    def _is_gap(self, row: int, name: str) -> bool:
        return bool(np.isnan(self._x[row, self._layout.variables.index(name)]))

    def _designs(self, rows: Ints) -> Floats | list[dict[str, Any]]:
        """Return rows of `x`; by name if some have a choice that has no index."""
        if not np.isnan(self._x[rows]).any():
            return self._x[rows]
        return [
            params
            | {
                n: self._results.value(c)
                for n, c in self._strangers.get(row, {}).items()
                if self._is_gap(row, n)
            }
            for row, params in zip(rows.tolist(), self._layout.space.all_params(self._x[rows]), strict=True)
        ]

    def record(self, keep_outside: bool) -> Summary:
        results, summary = self._results, Summary(empty=len(self._results.skipped.get(NO_OUTPUTS, ())))
        if not self._finished.any():
            return summary
        if self._for_tell:
            raise self._fault(
                int(self._finished.argmax()),
                "these are the session's own pending candidates; use `r2service tell`",
            )
        outside = self._clean_designs()
        if not self._finished.any():
            return summary
        marked = np.isin(np.arange(len(self._x)), list(self._reasons))
        not_finite, lacking = self._settle_failures(marked)
        failed = marked | not_finite

        rows = np.flatnonzero(self._finished)
        which = slice(None) if len(rows) == len(self._x) else rows  # a slice spares a copy
        seen = compare(self._session, self._x[which], self._y[which], failed[which], self._ids[which])
        if seen.retracted.any():
            numbers = self._numbers[rows[seen.retracted]]
            results.skipped["withdrawn or replaced in this session"] = numbers.tolist()
        new = ~seen.known & ~seen.retracted
        rows, ranks = rows[new], seen.ranks[new]
        if not keep_outside:
            self._refuse(rows[outside[rows]], rows[lacking[rows]])

        self._send(rows, ranks, keep_outside, summary)
        summary.failed, summary.not_finite = int(failed[rows].sum()), int(not_finite[rows].sum())
        summary.outside, summary.incomplete = int(outside[rows].sum()), int(lacking[rows].sum())
        summary.completed, summary.repeated = len(rows) - summary.failed, int(seen.known.sum())
        return summary

    def _send(self, rows: Ints, ranks: Ints, keep_outside: bool, summary: Summary) -> None:
        notes, reasons = [self._notes[row] for row in rows], list(map(self._reasons.get, rows.tolist()))
        if not self._session._keeps_notes:
            summary.texts_lost = any(notes) or any(reasons)
            notes = reasons = [None] * len(rows)
        parts = list(calls(len(rows), self._layout.width, notes, reasons))
        for part in parts:
            x, y = self._x[rows[part]], self._y[rows[part]]
            # Two imports at once see the same history; the request id makes them one.
            digest = hashlib.sha256(b"".join(column.tobytes() for column in (x, y, ranks[part])))
            self._session._add(
                self._designs(rows[part]),
                y,
                note=notes[part],
                reasons=reasons[part],
                keep_outside=keep_outside,
                request_id=f"import {digest.hexdigest()}",
            )
            if len(parts) > 1:
                self._results.progress(f"recorded {part.stop:,} of {len(rows):,} rows")


def _complaint(space: Space, point: Floats) -> str:
    """Say why a design lies outside."""
    try:
        space.checked(point[None])
    except InvalidArgumentError as error:
        return str(error).removeprefix("x, row 1: ")
    raise AssertionError("the design is inside")


def add(session: Session, results: Results, keep_outside: bool) -> Summary:
    """Record results from elsewhere, except those that the session has: a file may grow and come again."""
    for name, title in results.near_misses().items():
        if name in results.needed:
            raise InvalidArgumentError(
                f"is the column {title!r} meant for {name}? If so give --column {f'{name}={title}'!r}, "
                f"and if the file lacks that output, --column {f'{name}='!r}"
            )
    return _Import(session, results).record(keep_outside)


def enqueue(session: Session, results: Results) -> tuple[int, int]:
    """Put a file's designs next in line. Return how many were queued, and how many there are."""
    layout, numbers, points = session._layout, [], array("d")
    for record in results.records:
        numbers.append(record.number)
        points.extend(results.point(record))
    x = layout.space.held(np.frombuffer(points).reshape(-1, len(layout.variables)))
    for row in np.flatnonzero(layout.space.outside(x))[:1]:
        empty = [name for name, value in zip(layout.variables, x[row], strict=True) if np.isnan(value)]
        raise results.fault(
            numbers[row], f"{empty[0]} is empty" if empty else _complaint(layout.space, x[row])
        )
    return session.enqueue(x) if len(x) else 0, len(x)

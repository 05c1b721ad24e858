"""Records a sheet from `ask`, by its ids. Every row is checked before the first is recorded."""

import math
from dataclasses import replace as replace_fields
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._client import Session, Table, handle_of, table_rows
from r2service._sessions.layout import Layout
from r2service._sessions.rows import MISSING, missing
from r2service._sheets.sheets import SheetRow
from r2service._spec.model import Value
from r2service._tables.recording import UNEXPLAINED, RowCounts, calls, with_numbers
from r2service._tables.sheet_reader import HOW_TO_FAIL, SheetReader, always_required
from r2service._tables.statuses import StatusKind, note
from r2service._tables.writing import flat


class _ToldRow(NamedTuple):
    record: SheetRow
    y: Floats
    reason: str | None
    note: str | None


class _Known(NamedTuple):
    """What the session has of a candidate."""

    params: dict[str, Value]
    y: Floats
    state: StatusKind


def _differences(given: Floats, known: Floats) -> Bools:
    """Say which outputs are given, and differ by more than a spreadsheet's rounding."""
    same = np.isclose(given, known, rtol=1e-9, atol=0) | (~np.isfinite(given) & ~np.isfinite(known))
    return np.asarray(~same & ~missing(given))


def _fails(y: Floats, required: Bools) -> bool:
    return bool((~np.isfinite(y) & ~missing(y))[required].any())


class SheetTeller:
    def __init__(self, session: Session, *, replace: bool, partial: bool) -> None:
        handle = handle_of(session)
        self._session, self._replace, self._partial = handle, replace, partial
        self._columns = handle.layout.columns
        self._pending = {
            c.id: replace_fields(
                c, outputs={n: v for n, v in flat(c.outputs).items() if v == v or n in c.outputs}
            )
            for c in session.pending()
        }
        # A candidate from before an update may be told with the outputs that were needed then.
        self._revised = handle.layout.revision > 1
        self._always_needed = set(handle.layout.needed)
        self._moved_at: dict[str, float] = {}  # when each curve's entries last came to stand for other times
        arrays, axes = handle.layout.arrays, dict[str, object]()
        for _, time, spec, _ in handle.revisions() if self._revised else []:
            then = Layout(spec)
            self._always_needed &= set(then.needed)
            for curve in then.arrays.curves.keys() & arrays.curves.keys():
                if axes.get(curve, axis := then.arrays.axis(curve)) != axis:
                    self._moved_at[curve] = time
                axes[curve] = axis

    def needs(self) -> list[str]:
        """Return the outputs for which a sheet must have columns."""
        had = {name for candidate in self._pending.values() for name in candidate.outputs}
        lax = self._replace or self._partial
        always = always_required(self._session.layout)
        return [] if lax else [name for name in always if name in self._always_needed - had]

    def _required(self, known: _Known | None) -> Bools:
        """Say which outputs a candidate must report. If its case is not known, only the session can tell."""
        if (conditions := self._session.layout.conditions) is None:
            return self._columns.needed
        run = conditions.given(known.params if known else {}, keep_outside=True)
        return np.asarray(conditions.required(np.array([[math.nan] * conditions.design_width + run]))[0])

    def tell(self, reader: SheetReader, release: bool) -> RowCounts:
        """With `release`, give back the candidates whose rows are still empty."""
        session, tally = self._session, RowCounts()
        rows, unfilled = self._rows(reader)
        waiting = [id_ for id_ in unfilled if id_ in self._pending and id_ not in rows]
        tally.empty = len(waiting)
        for id_ in waiting if release else []:
            reader.require_match(unfilled[id_], id_, self._pending[id_].params)
        known = self._known(rows)
        changes = {}
        for id_, row in rows.items():
            if new := self._new_in(reader, id_, row, known.get(id_), tally):
                changes[id_] = new
        if not session.keeps_notes:
            tally.texts_lost = any(row.note for row in changes.values())
            changes = {id_: row._replace(note=None) for id_, row in changes.items()}

        ids = [id_ for id_, row in changes.items() if row.reason is None]
        y, notes = np.array([changes[id_].y for id_ in ids]), [changes[id_].note for id_ in ids]
        for part in calls(len(ids), session.layout.width, notes):
            receipt = session.tell_matrix(
                ids[part], y[part], note=notes[part], replace=self._replace, partial=self._partial
            )
            tally.completed += len(
                set(ids[part]).difference(receipt.repeated, receipt.failed, receipt.replaced, receipt.pending)
            )
            tally.not_finite += len(receipt.failed)
            tally.replaced += len(receipt.replaced)
            tally.partial += len(receipt.pending)
            tally.repeated += len(receipt.repeated)
            tally.differing += [
                id_ for id_ in receipt.repeated if id_ in known and known[id_].state is StatusKind.FAILED
            ]
        tally.failed = tally.not_finite
        for id_, row in changes.items():
            if row.reason is not None:
                session.fail(id_, row.reason or UNEXPLAINED, note=row.note)
                tally.failed += 1
        for part in calls(len(waiting) if release else 0, 1):
            session.release(waiting[part])
        return tally

    def _rows(self, reader: SheetReader) -> tuple[dict[int, _ToldRow], dict[int, SheetRow]]:
        """Return the rows that report something, and those that do not, by id."""
        rows: dict[int, _ToldRow] = {}
        unfilled: dict[int, SheetRow] = {}
        for record in reader.records:
            outcome = reader.outcome(record, unfinished=self._partial)
            if outcome is None:
                if "id" in record.cells:
                    unfilled[reader.id(record)] = record
                continue
            id_ = reader.id(record)
            row = _ToldRow(record, np.array(outcome.outputs), outcome.reason, note(record) or None)
            if (earlier := rows.setdefault(id_, row)) is row:
                continue
            clash = (_differences(row.y, earlier.y) & ~missing(earlier.y)).any()
            if clash or (row.reason is None) != (earlier.reason is None):
                raise reader.fault(
                    record, f"candidate {id_} has another result in row {earlier.record.number}"
                )
            if id_ in self._pending:
                reader.require_match(record, id_, self._pending[id_].params)
            rows[id_] = earlier._replace(y=np.where(missing(earlier.y), row.y, earlier.y))
        return rows, unfilled

    def _known(self, rows: dict[int, _ToldRow]) -> dict[int, _Known]:
        known = {
            id_: _Known(
                c.params,
                np.array([c.outputs.get(n, MISSING) for n in self._columns.measured]),
                StatusKind.WAITING,
            )
            for id_, c in self._pending.items()
            if id_ in rows
        }
        if len(known) < len(rows):
            results = table_rows(self._session.history())
            results = results[np.isin(results.ids, [id_ for id_ in rows if abs(id_) < 2**63])]
            history = Table(results)
            for result, y, status in zip(history, results.standing(), history.status, strict=True):
                known[result.id] = _Known(result.params, y, StatusKind(status))
        return known

    def _new_in(
        self, reader: SheetReader, id_: int, row: _ToldRow, known: _Known | None, tally: RowCounts
    ) -> _ToldRow | None:
        """Return what to send for a row. If the session has all of it, count the row and return None."""
        required = self._required(known)
        if known is None:
            # An update may have dropped this candidate. If so, the session still takes its result.
            if self._revised and row.reason is None and id_ > 0:
                return self._require_outputs(reader, row, np.full_like(row.y, MISSING), required)
            if self._revised and id_ > 0:
                reader.skipped["failed, and no longer a candidate"].append(row.record.number)
                return None
            raise reader.fault(
                row.record,
                f"the session {self._session.name!r} has no candidate {id_}. "
                "For results that it did not ask for, use `r2service import`",
            )
        reader.require_match(row.record, id_, known.params)
        changed = _differences(row.y, known.y)
        if known.state is StatusKind.WAITING:
            self._require_present_times(reader, id_, row)
            if not self._replace and (changed & ~missing(known.y)).any():
                tally.differing.append(id_)
            return (
                self._require_outputs(reader, row, known.y, required)
                if row.reason is None
                else self._failure(reader, row, required)
            )
        if known.state is StatusKind.WITHDRAWN:
            reader.skipped[StatusKind.WITHDRAWN.value].append(row.record.number)
            return None
        fails = row.reason is not None or _fails(row.y, required)
        if self._replace and row.reason is not None and known.state is StatusKind.COMPLETED:
            raise reader.fault(row.record, f"to take back candidate {id_}'s result, use `r2service withdraw`")
        if self._replace and changed.any():
            if row.reason is None:
                return row._replace(y=np.where(changed, row.y, MISSING))
            self._failure(reader, row._replace(reason=""), required)
        if (
            known.state is StatusKind.FAILED
            and changed.any()
            and not fails
            and not self._lacking(row.y, known.y, required)
        ):
            return row  # it may have failed only because its lease ran out
        tally.repeated += 1
        if known.state is StatusKind.COMPLETED if fails else changed.any():
            tally.differing.append(id_)
        return None

    def _require_present_times(self, reader: SheetReader, id_: int, row: _ToldRow) -> None:
        """A column `heat[3]` does not say its time, so a sheet from before an update could mean either."""
        for curve, time in () if self._replace or row.reason is not None else self._moved_at.items():
            if self._pending[id_].asked_at < time and not missing(row.y[self._columns.curves[curve]]).all():
                over = self._session.layout.arrays.curves[curve] or "entries"
                raise reader.fault(
                    row.record,
                    f"candidate {id_} was asked for before an update changed the {over} of {curve}. If the "
                    "columns are at the present values, give --replace",
                )

    def _lacking(self, y: Floats, had: Floats, required: Bools) -> list[str]:
        absent = missing(y) & np.isnan(had) & required
        return [
            n
            for n, gone in zip(self._columns.measured, absent, strict=True)
            if gone and n in self._always_needed
        ]

    def _require_outputs(self, reader: SheetReader, row: _ToldRow, had: Floats, required: Bools) -> _ToldRow:
        """Refuse a row that leaves its candidate without a needed output, unless that is meant."""
        if _fails(row.y, required):
            return row._replace(y=np.where(missing(row.y) & missing(had), math.nan, row.y))
        if not self._partial and (lacking := self._lacking(row.y, had, required)):
            raise reader.fault(
                row.record,
                f"{lacking[0]} is empty, but other outputs are filled in. {HOW_TO_FAIL}. "
                "If the rest will follow, give --partial",
            )
        return row

    def _failure(self, reader: SheetReader, row: _ToldRow, required: Bools) -> _ToldRow:
        expected = required if required.any() else self._columns.needed  # a cheap fidelity requires none
        if not row.reason and np.isfinite(row.y[expected]).all() and len(row.y):
            raise reader.fault(
                row.record, "the status says failed, but every output has a number; clear one or the other"
            )
        return row._replace(note=with_numbers(row.note, self._columns.measured, row.y.tolist()) or None)

"""Records a sheet from `ask`, by its ids. Every row is checked before the first is recorded."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from r2service import Session
from r2service._arrays import Floats
from r2service._sessions.rows import MISSING, missing
from r2service._spec.columns import Columns
from r2service._spec.model import Value
from r2service._tables.reading import HOW_TO_FAIL, Results
from r2service._tables.recording import UNEXPLAINED, Summary, calls, with_numbers
from r2service._tables.sheets import Record
from r2service._tables.statuses import State, note


class _Row(NamedTuple):
    record: Record
    y: Floats
    reason: str | None
    note: str | None


class _Known(NamedTuple):
    """What the session has of a candidate."""

    params: dict[str, Value]
    y: Floats
    state: State


def _differences(given: Floats, known: Floats) -> np.typing.NDArray[np.bool_]:
    """Say which outputs are given, and differ by more than a spreadsheet's rounding."""
    same = np.isclose(given, known, rtol=1e-9, atol=0) | (~np.isfinite(given) & ~np.isfinite(known))
    return np.asarray(~same & ~missing(given))


class Teller:
    def __init__(self, session: Session, *, replace: bool, partial: bool) -> None:
        self._session, self._replace, self._partial = session, replace, partial
        self._columns = session._layout.columns
        self._pending = {candidate.id: candidate for candidate in session.pending()}
        # A candidate from before an update may be told with the outputs that were needed then.
        self._revised = session._layout.revision > 1
        self._always = set(session._layout.needed)
        for _, _, spec, _ in session._revisions() if self._revised else []:
            then = Columns(spec)
            self._always &= set(compress(then.measured, then.needed))

    def needs(self) -> list[str]:
        """Return the outputs for which a sheet must have columns."""
        had = {name for candidate in self._pending.values() for name in candidate.outputs}
        lax = self._replace or self._partial
        return [] if lax else [name for name in self._columns.measured if name in self._always - had]

    def tell(self, results: Results, release: bool) -> Summary:
        """With `release`, give back the candidates whose rows are still empty."""
        session, summary = self._session, Summary()
        rows, unfilled = self._rows(results)
        waiting = [id_ for id_ in unfilled if id_ in self._pending and id_ not in rows]
        summary.empty = len(waiting)
        for id_ in waiting if release else []:
            results.require_match(unfilled[id_], id_, self._pending[id_].params)
        known = self._known(rows)
        news = {}
        for id_, row in rows.items():
            if new := self._news(results, id_, row, known.get(id_), summary):
                news[id_] = new
        if not session._keeps_notes:
            summary.texts_lost = any(row.note for row in news.values())
            news = {id_: row._replace(note=None) for id_, row in news.items()}

        ids = [id_ for id_, row in news.items() if row.reason is None]
        y, notes = np.array([news[id_].y for id_ in ids]), [news[id_].note for id_ in ids]
        for part in calls(len(ids), session._layout.width, notes):
            receipt = session._tell(
                ids[part], y[part], note=notes[part], replace=self._replace, partial=self._partial
            )
            summary.completed += len(
                set(ids[part]).difference(receipt.repeated, receipt.failed, receipt.replaced, receipt.pending)
            )
            summary.not_finite += len(receipt.failed)
            summary.replaced += len(receipt.replaced)
            summary.partial += len(receipt.pending)
            summary.repeated += len(receipt.repeated)
            summary.differing += [
                id_ for id_ in receipt.repeated if id_ in known and known[id_].state is State.FAILED
            ]
        summary.failed = summary.not_finite
        for id_, row in news.items():
            if row.reason is not None:
                session.fail(id_, row.reason or UNEXPLAINED, note=row.note)
                summary.failed += 1
        for part in calls(len(waiting) if release else 0, 1):
            session.release(waiting[part])
        return summary

    def _rows(self, results: Results) -> tuple[dict[int, _Row], dict[int, Record]]:
        """Return the rows that report something, and those that do not, by id."""
        rows: dict[int, _Row] = {}
        unfilled: dict[int, Record] = {}
        for record in results.records:
            outcome = results.outcome(record, unfinished=self._partial)
            if outcome is None:
                if "id" in record.cells:
                    unfilled[results.id(record)] = record
                continue
            id_ = results.id(record)
            row = _Row(record, np.array(outcome.outputs), outcome.reason, note(record) or None)
            if (earlier := rows.setdefault(id_, row)) is row:
                continue
            clash = (_differences(row.y, earlier.y) & ~missing(earlier.y)).any()
            if clash or (row.reason is None) != (earlier.reason is None):
                raise results.fault(
                    record, f"candidate {id_} has another result in row {earlier.record.number}"
                )
            if id_ in self._pending:
                results.require_match(record, id_, self._pending[id_].params)
            rows[id_] = earlier._replace(y=np.where(missing(earlier.y), row.y, earlier.y))
        return rows, unfilled

    def _known(self, rows: dict[int, _Row]) -> dict[int, _Known]:
        known = {
            id_: _Known(
                c.params, np.array([c.outputs.get(n, MISSING) for n in self._columns.measured]), State.WAITING
            )
            for id_, c in self._pending.items()
            if id_ in rows
        }
        if len(known) < len(rows):
            history = self._session.history()
            history = history._take(np.flatnonzero(np.isin(history.ids, [i for i in rows if abs(i) < 2**63])))
            for result, y, status in zip(history, history._y, history.status, strict=True):
                known[result.id] = _Known(result.params, y, State(status))
        return known

    def _news(
        self, results: Results, id_: int, row: _Row, known: _Known | None, summary: Summary
    ) -> _Row | None:
        """Return what a row adds to the session's knowledge. Count it if that is nothing."""
        if known is None:
            # The session knows best whether an update has dropped this candidate. It still takes its result.
            if self._revised and row.reason is None and id_ > 0:
                return self._whole(results, row, np.full_like(row.y, MISSING))
            if self._revised and id_ > 0:
                results.skipped["failed, and no longer a candidate"].append(row.record.number)
                return None
            raise results.fault(
                row.record,
                f"the session {self._session.name!r} has no candidate {id_}. "
                "For results that it did not ask for, use `r2service import`",
            )
        results.require_match(row.record, id_, known.params)
        changed = _differences(row.y, known.y)
        if known.state is State.WAITING:
            if not self._replace and (changed & ~missing(known.y)).any():
                summary.differing.append(id_)
            return self._whole(results, row, known.y) if row.reason is None else self._failure(results, row)
        if known.state is State.WITHDRAWN:
            results.skipped[State.WITHDRAWN.value].append(row.record.number)
            return None
        fails = row.reason is not None or self._fails(row.y)
        if self._replace and row.reason is not None and known.state is State.COMPLETED:
            raise results.fault(
                row.record, f"to take back candidate {id_}'s result, use `r2service withdraw`"
            )
        if self._replace and changed.any():
            if row.reason is None:
                return row._replace(y=np.where(changed, row.y, MISSING))
            self._failure(results, row._replace(reason=""))
        if known.state is State.FAILED and changed.any() and not fails and not self._lacking(row.y, known.y):
            return row  # it may have failed only because its lease ran out
        summary.repeated += 1
        if known.state is State.COMPLETED if fails else changed.any():
            summary.differing.append(id_)
        return None

    def _fails(self, y: Floats) -> bool:
        return bool((~np.isfinite(y) & ~missing(y))[self._columns.needed].any())

    def _lacking(self, y: Floats, had: Floats) -> list[str]:
        absent = missing(y) & np.isnan(had)
        return [
            n for n, gone in zip(self._columns.measured, absent, strict=True) if gone and n in self._always
        ]

    def _whole(self, results: Results, row: _Row, had: Floats) -> _Row:
        """Refuse a row that leaves its candidate without a needed output, unless that is meant."""
        if self._fails(row.y):
            return row._replace(y=np.where(missing(row.y) & missing(had), math.nan, row.y))
        if not self._partial and (lacking := self._lacking(row.y, had)):
            raise results.fault(
                row.record,
                f"{lacking[0]} is empty, but other outputs are filled in. {HOW_TO_FAIL}. "
                "If the rest will follow, give --partial",
            )
        return row

    def _failure(self, results: Results, row: _Row) -> _Row:
        if not row.reason and np.isfinite(row.y[self._columns.needed]).all() and len(row.y):
            raise results.fault(
                row.record, "the status says failed, but every output has a number; clear one or the other"
            )
        return row._replace(note=with_numbers(row.note, self._columns.measured, row.y.tolist()) or None)

"""Records a file's results in a session. Every row is checked before the first is recorded."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from r2service import Candidate, Result, Session, _limits
from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._tables.reading import Outcome, Results
from r2service._tables.sheets import Record


@dataclass
class Summary:
    completed: int = 0
    failed: int = 0
    repeated: int = 0
    """Rows that the session had already."""
    differing: list[int] = field(default_factory=list)
    """Among those, the ids for which the file now says something else."""
    empty: int = 0
    """Rows without outputs; for `tell`, those whose candidates are pending."""


def _calls(count: int, width: int) -> Iterator[slice]:
    size = min(_limits.BATCH, _limits.BATCH_VALUES // width)
    return (slice(start, start + size) for start in range(0, count, size))


def _agree(first: list[float], second: list[float]) -> bool:
    """Failures all agree, and numbers may have been through a spreadsheet."""
    if not np.isfinite(first).all() and not np.isfinite(second).all():
        return True
    return bool(np.allclose(first, second, rtol=1e-9, atol=0))


def tell(session: Session, results: Results, release: bool = False) -> Summary:
    """Record the rows of a sheet from `ask`, by their ids. With `release`, give back those still empty."""
    summary = Summary()
    pending = {candidate.id: candidate for candidate in session.pending()}
    rows: dict[int, tuple[Record, Outcome]] = {}
    unfilled: dict[int, Record] = {}
    for record in results.records:
        outcome = results.outcome(record)
        if outcome is None:
            if "id" in record.cells:
                unfilled[results.id(record)] = record
            continue
        id_ = results.id(record)
        earlier, said = rows.setdefault(id_, (record, outcome))
        if earlier is not record and not _agree(said.outputs, outcome.outputs):
            raise results.fault(record, f"candidate {id_} has another result in row {earlier.number}")
    waiting = [id_ for id_ in unfilled if id_ in pending and id_ not in rows]
    summary.empty = len(waiting)
    for id_ in waiting if release else []:
        results.require_match(unfilled[id_], id_, pending[id_].params)

    finished: dict[int, Result] = {}
    if rows.keys() - pending.keys():
        history = session.history()
        finished = {id_: history[row] for row, id_ in enumerate(history.ids.tolist()) if id_ in rows}
    known: dict[int, Candidate] = {**pending, **finished}
    for id_, (record, _) in rows.items():
        if id_ not in known:
            raise results.fault(
                record,
                f"the session {session.name!r} has no candidate {id_}. "
                "For results that it did not ask for, use `r2service import`",
            )
        results.require_match(record, id_, known[id_].params)

    ids = [id_ for id_, (_, outcome) in rows.items() if outcome.reason is None]
    outputs = np.array([rows[id_][1].outputs for id_ in ids])
    objectives, repeated = len(session.spec.objectives), []
    for part in _calls(len(ids), session._layout.width):
        receipt = session.tell(ids[part], outputs[part, :objectives], outputs[part, objectives:])
        repeated += receipt.repeated
        summary.failed += len(receipt.failed)
    summary.completed = len(ids) - len(repeated) - summary.failed
    for id_, (_, outcome) in rows.items():
        if outcome.reason is not None and id_ in finished:
            repeated.append(id_)
        elif outcome.reason is not None:
            session.fail(id_, outcome.reason)
            summary.failed += 1
    for part in _calls(len(waiting) if release else 0, 1):
        session.release(waiting[part])
    summary.repeated = len(repeated)
    summary.differing = [
        id_
        for id_ in repeated
        if id_ in finished and not _agree(list(finished[id_].outputs.values()), rows[id_][1].outputs)
    ]
    return summary


def _keys(values: Floats) -> list[bytes]:
    """Return equal keys for equal rows. Files do not keep the sign of a zero, or what kind a failure was."""
    return [row.tobytes() for row in np.where(np.isfinite(values), values + 0.0, np.nan)]


def _checked(session: Session, results: Results, records: list[Record], x: Floats) -> Floats:
    space = session._layout.space
    try:
        return space.checked(x)
    except InvalidArgumentError:
        for record, point in zip(records, x, strict=True):
            try:
                space.checked(point[None])
            except InvalidArgumentError as error:
                raise results.fault(record, str(error).removeprefix("x, row 1: ")) from None
        raise


def _is_for_tell(session: Session, results: Results, records: list[Record]) -> bool:
    """Say whether every row is a pending candidate, under its own id."""
    pending = {candidate.id: candidate.params for candidate in session.pending()}
    try:
        for record in records:
            if (id_ := results.id(record)) not in pending:
                return False
            results.require_match(record, id_, pending[id_])
    except InvalidArgumentError:
        return False
    return True


def add(session: Session, results: Results) -> Summary:
    """Record results from elsewhere, except those that the session has: a file may grow and come again."""
    summary, layout = Summary(), session._layout
    records, rows = [], []
    for record in results.records:
        if (outcome := results.outcome(record)) is None:
            summary.empty += 1
        else:
            records.append(record)
            rows.append(results.point(record) + outcome.outputs)
    if not rows:
        return summary
    if _is_for_tell(session, results, records):
        raise results.fault(
            records[0], "these are the session's own pending candidates; use `r2service tell`"
        )
    values = np.array(rows, dtype=np.float64)
    n, m = len(layout.variables), len(layout.objectives)
    values[:, :n] = _checked(session, results, records, values[:, :n])

    history = session.history()
    seen = set(_keys(np.hstack([history.x, history.objectives, history.constraints])))
    new = []
    for row, key in enumerate(_keys(values)):
        if key not in seen:
            seen.add(key)
            new.append(row)
    values = values[new]
    for part in _calls(len(values), layout.width):
        # Two imports at once see the same history; the request id makes them one.
        request_id = f"import {hashlib.sha256(values[part].tobytes()).hexdigest()}"
        session.add(*np.hsplit(values[part], [n, n + m]), request_id=request_id)
    summary.completed = int(np.isfinite(values).all(axis=1).sum())
    summary.failed, summary.repeated = len(new) - summary.completed, len(rows) - len(new)
    return summary

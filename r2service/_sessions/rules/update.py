"""Gives a session another spec, without falsifying or deleting anything."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions import differences
from r2service._sessions.api import UpdateReport
from r2service._sessions.catalogue import Catalogue
from r2service._sessions.front import front_of
from r2service._sessions.layout import Layout, spec_json
from r2service._sessions.rows import Rows
from r2service._sessions.rules import candidates, results
from r2service._sessions.state import log
from r2service._sessions.state.domain import optimizer_for
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.live import LiveSession
from r2service._sessions.state.pool import flattened
from r2service._sessions.state.queue import QUEUE, Queue
from r2service._sessions.state.revisions import Revisions
from r2service._spec.model import SessionSpec
from r2service._spec.warnings import warnings
from r2service._storage.records import Group, Reader


def completed(spec: SessionSpec, present: SessionSpec) -> SessionSpec:
    """Return the spec with what it may leave out: the seed, each `was`, and variables that stay at theirs."""
    keys = spec_json(spec)
    variables = keys["variables"]
    for name, variable in present.variables.items():
        if variable.was is None:
            continue
        if name in variables:
            variables[name].setdefault("was", variable.was)
        else:
            fixed = {"choices" if variable.choices else "values": [variable.was]}
            if not (variable.choices or variable.values):
                whole = {"type": "int"} if variable.type == "int" and isinstance(variable.was, int) else {}
                fixed = {"low": variable.was, "high": variable.was, **whole}  # type: ignore[dict-item]
            variables[name] = fixed | {"was": variable.was}
    if keys == spec_json(spec):
        return spec if spec.seed is not None else spec.model_copy(update={"seed": present.seed})
    return SessionSpec(**{"seed": present.seed} | keys)


def _falsehoods(new: Layout, revisions: Revisions) -> Iterator[str]:
    """Yield the ways in which a spec would give results that exist another meaning."""
    old = revisions.present
    for name, variable in new.spec.variables.items():
        if name not in old.spec.variables and variable.was is None:
            yield f"variables.{name}: it is new, so give `was`, the value that it had in the results so far"
        elif name in old.spec.variables and old.spec.variables[name].was not in (None, variable.was):
            was = old.spec.variables[name].was
            yield f"variables.{name}.was: the earlier results had {was!r}, which cannot change"
    for name in old.variables:
        if name not in new.spec.variables:
            yield (
                f"variables.{name}: the results depend on it, so it cannot be removed; fix it instead, with "
                "low equal to high or a single choice"
            )
    for earlier in revisions.since(1):
        for name, unit in earlier.spec.units.items():
            if new.spec.units.get(name, unit) != unit:
                yield (
                    f"units.{name}: the results are in {unit}, and are never converted; for "
                    f"{new.spec.units[name]}, derive a column under another name"
                )
        for name in set(earlier.columns.measured) & {*new.spec.derived, *new.variables}:
            yield f"{name} was measured in earlier results, so it stays an output; choose another name"
        for name in set(earlier.spec.derived) & set(new.columns.measured):
            yield f"{name} was derived in earlier results, so it cannot be measured; choose another name"


def _changed_inputs(new: Layout, old: Layout) -> Iterator[str]:
    for name in old.columns.derived_params:
        formula = new.spec.derived.get(name)
        if formula is not None and formula.split() != old.spec.derived[name].split():
            yield (
                f"derived.{name}: the simulator was given this value. If it used it, the results so far were "
                "computed with the old formula, and no longer hold; withdraw them"
            )


class Plan(NamedTuple):
    report: UpdateReport
    revisions: Revisions
    forbidden: list[int]  # pending candidates
    queue: Floats


def plan(reader: Reader, revisions: Revisions, spec: SessionSpec, now: float, front: int) -> Plan:
    """Work out what an update would do, or refuse it. `front` is the size of the present front."""
    old, ledger = revisions.present, Ledger.load(reader.head.ledger)
    for key in ("name", "seed"):
        if getattr(spec, key) not in (None, given := getattr(old.spec, key)):
            raise InvalidArgumentError(f"{key}: it cannot change; this session's is {given!r}")
    spec = completed(spec, old.spec)
    if not (changes := differences.changes(old.spec, spec)):
        return Plan(UpdateReport(old.revision, [], [], 0, 0, front, front, 0), revisions, [], np.empty(0))
    updated = revisions.updated(spec, now, ledger.last_id)
    new, catalogue = updated.present, updated.catalogue
    for falsehood in _falsehoods(new, revisions) if ledger.last_id else ():
        raise InvalidArgumentError(falsehood)
    new.space.require_allowed()
    optimizer_for(new)

    ids, stored = flattened(groups := reader.groups(), catalogue.width)
    forbidden = np.array(ids, dtype=np.int64)[_forbidden(updated, ids, stored)].tolist()
    if spec.budget != old.spec.budget:
        idle = {id_ for g in groups if g.idle(now) for id_ in g.ids}
        candidates.require_room(ledger.used - len(idle.intersection(forbidden)), spec.budget)
    queue = Queue(ledger, reader.arrays(QUEUE).get(QUEUE)).rows(catalogue.width)
    if old.space.baseline is not None and old.spec.baseline != spec.baseline:
        keys = revisions.catalogue.keys(queue)
        queue = queue[keys != old.space.keys(old.space.baseline[None])]
    outside = catalogue.rows(np.zeros(len(queue), dtype=np.int64), queue, {}).detail("outside")

    after, *counts = _effects(reader, catalogue, ledger.last_sequence, groups)
    doubts = [*(_changed_inputs(new, old) if ledger.last_id else ()), *warnings(spec)]
    dropped = len(forbidden) + int(outside.sum())
    report = UpdateReport(new.revision, changes, doubts, counts[0], counts[1], front, after, dropped)
    return Plan(report, updated, forbidden, queue[~outside])


def _effects(reader: Reader, catalogue: Catalogue, last: int, groups: list[Group]) -> tuple[int, int, int]:
    """Return the size of the front, and how many results would be outside and incomplete."""
    completed = log.judged(results.now_complete(catalogue, groups)[0])
    counts: dict[int, tuple[int, int]] = {}  # by page, since one may be read twice

    def read(after: int, through: int) -> Rows:
        blocks, superseded = log.read(reader, after, min(through, last), last)
        rows = log.between(log.results(catalogue, blocks, superseded), after, through)
        rows = Rows.join([rows, completed]) if through > last else rows
        counts[through] = int(rows.detail("outside").sum()), int(rows.incomplete.sum())
        return rows

    front = front_of(catalogue.layout, last + 1, read)
    return len(front.rows), sum(n for n, _ in counts.values()), sum(n for _, n in counts.values())


def _forbidden(revisions: Revisions, ids: list[int], stored: Floats) -> Bools:
    """Say which candidates lie outside, or break a constraint that they met when they were made."""
    rows = revisions.catalogue.rows(np.array(ids, dtype=np.int64), stored, {})
    breaking = ~revisions.present.space.allowed(rows.x)
    for row in np.flatnonzero(breaking).tolist():  # the user may have enqueued it, knowing that
        own = revisions.catalogue.seen_by(revisions.since(ids[row])[0])
        breaking[row] = own.layout.space.allowed(own.rows(rows.ids[[row]], stored[[row]], {}).x)[0]
    return np.asarray(rows.detail("outside") | breaking)


def update(live: LiveSession, spec: SessionSpec, request_id: str, front: int) -> UpdateReport:
    if (earlier := live.earlier("update", request_id)) is not None:
        return UpdateReport(**earlier)
    old = live.layout.spec
    report, revisions, forbidden, queue = plan(live.reader, live.revisions, spec, live.now, front)
    if not report.changes:
        return report
    live.amend(revisions)
    live.queue.replace(queue, live.changes)
    results.finish_partial(live)
    for group in live.pool.all():
        if group.unwanted:
            live.pool.put(group._replace(unwanted=False))
    candidates.give_up(live, [id_ for id_ in forbidden if id_ in live.pool.keys])
    finished = live.rebuild()
    if not live.layout.repeats:
        candidates.give_up(live, candidates.pending_with(live, finished))
        live.queue.replace(queue[candidates.unknown(live, queue, queued=False)], live.changes)
    if spec.budget != old.budget:
        candidates.set_budget(live, spec.budget)
    if (baseline := live.layout.space.baseline) is not None and live.layout.spec.baseline != old.baseline:
        candidates.put_first(live, live.catalogue.stored(baseline[None], live.layout))
    live.remember("update", request_id, asdict(report))
    return report

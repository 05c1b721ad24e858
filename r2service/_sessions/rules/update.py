"""Gives a session another spec, without falsifying or deleting anything."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions import differences
from r2service._sessions.api import UpdateReport
from r2service._sessions.codec import RowCodec
from r2service._sessions.front import ComputedFront, front_of, pages
from r2service._sessions.layout import Layout, spec_json
from r2service._sessions.rows import Rows
from r2service._sessions.rules import candidates, results
from r2service._sessions.state import log
from r2service._sessions.state.domain import optimizer_for
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.live import LiveSession
from r2service._sessions.state.pending import QUEUE, DesignQueue
from r2service._sessions.state.revisions import Revisions
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._space.warnings import warnings
from r2service._spec.condition_tables import condition_tables, run_spec
from r2service._spec.model import SessionSpec, Variable
from r2service._spec.validation import shown
from r2service._storage.records import Reader


def _fixed(variable: Variable, was: object) -> dict[str, object]:
    """Return the keys of a variable that stays at the value that it had."""
    if variable.choices or variable.values:
        return {"choices" if variable.choices else "values": [was], "was": was}
    whole = {"type": "int"} if variable.type == "int" and isinstance(was, int) else {}
    return {"low": was, "high": was, **whole, "was": was}


def completed(spec: SessionSpec, present: SessionSpec) -> SessionSpec:
    """Return the spec with what it may leave out: the seed, each `was`, and variables that stay at theirs."""
    keys = spec_json(spec)
    variables = keys["variables"]
    runs = {**run_spec(spec).variables, **spec.variables}
    for title in ("cases", "fidelities"):
        earlier = getattr(present, title).get("was", {})
        if title in keys and (
            was := {key: earlier[key] for key in earlier.keys() & runs.keys() - variables.keys()}
        ):
            keys[title]["was"] = dict(sorted((was | keys[title].get("was", {})).items()))
    for name, variable in present.variables.items():
        if variable.was is None or (name in runs and name not in variables):
            continue
        if name in variables:
            if not isinstance(variable.was, tuple) or variable.count == spec.variables[name].count:
                variables[name].setdefault("was", variable.was)
        elif variable.count:
            if f"{name}[0]" not in runs and len(set(own := np.ravel(variable.was).tolist())) == 1:
                variables[name] = _fixed(variable, own[0]) | {"count": variable.count}
        else:
            variables[name] = _fixed(variable, variable.was)
    if keys == spec_json(spec):
        return spec if spec.seed is not None else spec.model_copy(update={"seed": present.seed})
    return SessionSpec(**{"seed": present.seed} | keys)


def _changed_meanings(new: Layout, revisions: Revisions) -> Iterator[str]:
    """Yield a refusal for each way in which the new spec would change what existing results mean."""
    old = revisions.present
    yield from _lost_conditions(new, revisions)
    for name, variable in new.spec.variables.items():
        before = old.spec.variables.get(name)
        if before is None and variable.was is None and name in new.typed_out.variables:
            yield f"variables.{name}: it is new, so give `was`, the value that it had in the results so far"
        elif before and None not in (before.was, variable.was) and before.was != variable.was:
            yield f"variables.{name}.was: the earlier results had {before.was!r}, which cannot change"
    for name in old.typed_out.variables:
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


def _lost_conditions(new: Layout, revisions: Revisions) -> Iterator[str]:
    """Yield a refusal wherever it would no longer be known which case or level a result is of."""
    old = revisions.present
    for table in condition_tables(new.stated):
        for key in [*table.keys, table.column] if table.by_name and len(table.names) > 1 else table.keys:
            if key not in old.spec.variables and key not in table.was:
                yield (
                    f"{table.title}: {key} is new, so give the value that it had in the results so far, as "
                    f"was = {{ {key} = ... }} in [{table.title}]"
                )
    for table in condition_tables(old.stated):
        named = len(table.names) > 1 and any(column == table.column for column, _ in revisions.codec.by_name)
        for key in [*table.keys, table.column] if named else table.keys:
            if key not in new.spec.variables:
                yield (
                    f"{table.title}: the results depend on {key}, so it cannot be removed; keep it, or "
                    "make it a fixed variable"
                )


def _renamed(new: Layout, old: Layout) -> Iterator[str]:
    tables = {table.title: table for table in condition_tables(old.stated)}
    for table in condition_tables(new.stated):
        before = tables.get(table.title)
        for name, settings in zip(before.names, before.settings, strict=True) if before else ():
            same = [n for n, own in zip(table.names, table.settings, strict=True) if own == settings]
            if before and len(same) == 1 and same != [name] and name not in before.by_name:
                yield (
                    f"{table.title}: the runs of {name} now count for {same[0]}, which has its values. "
                    f"If the simulator goes by {table.column}, withdraw them"
                )


def _moved_curves(new: Layout, old: Layout) -> Iterator[str]:
    stored, names = set(old.stored_outputs), dict(zip(new.columns.measured, new.stored_outputs, strict=True))
    for curve, over in new.arrays.curves.items():
        lacking = sum(names[entry] not in stored for entry in new.arrays.entries(curve))
        if lacking and curve in old.arrays.curves:
            points = f"values of {over}" if over else "entries"
            yield (
                f"curves.{curve}: {lacking:,} of its {new.arrays.lengths[curve]:,} {points} are new. Results "
                "that were not taken there are incomplete: tell them again with `replace`, or use "
                "`run --reread`. Pending candidates must be told at the new ones"
            )


def _changed_inputs(new: Layout, old: Layout) -> Iterator[str]:
    yield from _renamed(new, old)
    yield from _moved_curves(new, old)
    for name in old.arrays.grouped(old.columns.derived_params):
        formula = new.stated.derived.get(name)
        if formula is not None and formula.split() != old.stated.derived[name].split():
            yield (
                f"derived.{name}: the simulator was given this value. If it used it, the results so far were "
                "computed with the old formula, and no longer hold; withdraw them"
            )


class UpdatePlan(NamedTuple):
    report: UpdateReport
    revisions: Revisions
    forbidden: list[int]  # pending candidates
    queue: Floats
    first: Floats  # designs that go to the head of the queue
    runs: Rows | None = None  # under tolerances, all results; `with_yields` completes the report from them


def plan(reader: Reader, revisions: Revisions, spec: SessionSpec, now: float, front: int) -> UpdatePlan:
    """Work out what an update would do, or refuse it. `front` is the size of the present front."""
    old, ledger = revisions.present, Ledger.load(reader.head.ledger)
    for key in ("name", "seed"):
        if getattr(spec, key) not in (None, given := getattr(old.spec, key)):
            raise InvalidArgumentError(f"{key}: it cannot change; this session's is {given!r}")
    spec = completed(spec, old.stated)
    if not (changes := differences.changes(old.stated, spec)):
        report = UpdateReport(old.revision, [], [], 0, 0, front, front, 0)
        return UpdatePlan(report, revisions, [], np.empty(0), np.empty(0))
    updated = revisions.updated(spec, now, ledger.last_id)
    new, codec = updated.present, updated.codec
    for refusal in _changed_meanings(new, revisions) if ledger.last_id else ():
        raise InvalidArgumentError(refusal)
    new.designs.space.require_allowed()
    optimizer_for(new)

    pending, stored = log.candidates(codec, groups := reader.groups())
    idle = np.isin(pending.ids, [id_ for group in groups if group.idle(now) for id_ in group.ids])
    finished = results.now_complete(codec, groups, now)[0]
    partial = codec.has_outputs(stored)
    # A candidate with a value for a variable that is now inactive gives way to the design without it.
    stale = (pending.x != new.space.held(pending.x)).any(axis=1) & ~pending.detail("outside")
    forbidden = _forbidden(updated, pending, stored) | stale | codec.outdated_builds(stored)
    forbidden &= ~np.isin(pending.ids, finished.ids)
    if spec.budget != old.spec.budget:
        candidates.require_room(ledger.used - int((forbidden & idle & ~partial).sum()), spec.budget)

    queue = DesignQueue(ledger, reader.arrays(QUEUE).get(QUEUE)).rows(codec.width)
    first = new.space.held(pending.nominal()[stale & idle & ~partial])
    if _baseline_changes(old, codec):
        queue = _without_baseline(queue, revisions.codec, ledger, stored)
        first = np.vstack([new.baseline_runs, first])
    kept = codec.stored(codec.designs(queue[~codec.outdated_builds(queue)]), new)

    after, outside, incomplete, runs = _effects(reader, codec, ledger.last_sequence, log.judged(finished))
    cautions = [*(_changed_inputs(new, old) if ledger.last_id else ()), *warnings(spec)]
    if ids := pending.ids[forbidden & partial].tolist():
        cautions.append(
            f"this spec forbids candidates that have partial results ({shown(ids)[1:-1]}). They stay pending "
            "until you tell the rest, fail them or release them"
        )
    dropped = int((forbidden & ~partial).sum()) + len(queue) - len(kept)
    report = UpdateReport(new.revision, changes, cautions, outside, incomplete, front, after, dropped)
    return UpdatePlan(report, updated, pending.ids[forbidden].tolist(), kept, codec.stored(first, new), runs)


def with_yields(report: UpdateReport, runs: Rows, front: ComputedFront) -> UpdateReport:
    """Complete a report under tolerances. That takes models, so `plan` leaves it for outside the lock."""
    from r2service._sessions.verdicts.yield_summary import cannot_tell

    cautions = [*report.warnings, *(hint.text for hint in cannot_tell(runs))]
    return replace(report, front_after=len(front.rows), warnings=cautions)


def _baseline_changes(old: Layout, codec: RowCodec) -> bool:
    """Say whether the baseline takes other runs, as when a fixed variable or the cases change."""
    before, new = codec.stored(old.baseline_runs, old), codec.layout
    if len(before) != len(new.baseline_runs):
        return True
    return len(before) > 0 and set(codec.keys(before)) != set(new.space.keys(new.baseline_runs))


def _without_baseline(queue: Floats, codec: RowCodec, ledger: Ledger, pending: Floats) -> Floats:
    """Take the baseline out of the queue, if it has not been asked for. Enqueued repeats of it stay."""
    layout = codec.layout
    if not len(layout.baseline_runs) or ledger.baseline is not None:
        return queue
    waiting = np.setdiff1d(layout.space.keys(layout.baseline_runs), codec.keys(pending))
    keys, places = np.unique(codec.keys(queue), return_index=True)
    return np.delete(queue, places[np.isin(keys, waiting)], axis=0)


def _effects(reader: Reader, codec: RowCodec, last: int, finished: Rows) -> tuple[int, int, int, Rows | None]:
    """Return the size of the front, and how many results would be outside and incomplete.

    `finished` has the partial results that the update completes. Under tolerances, return all results too,
    and leave the front to `with_yields`.
    """
    counts: dict[int, tuple[int, int]] = {}  # by page, since one may be read twice

    def read(after: int, through: int) -> Rows:
        blocks, superseded = log.read(reader, after, min(through, last), last)
        rows = log.between(log.results(codec, blocks, superseded), after, through)
        rows = Rows.join([rows, finished]) if through > last else rows
        counts[through] = int(rows.detail("outside").sum()), int(rows.incomplete.sum())
        return rows

    if codec.layout.scatter:
        runs = Rows.join(list(pages(codec.layout, 0, last + 1, read)))
        designs = WorstCases(runs).rows()
        lacking = designs.incomplete & ~designs.detail("outside")
        return 0, int(runs.detail("outside").sum()), int(lacking.sum()), runs
    front = front_of(codec.layout, last + 1, read)
    outside, incomplete = (sum(column) for column in zip(*counts.values(), strict=True))
    if codec.layout.conditions and front.designs is not None:
        incomplete = int((front.designs.incomplete & ~front.designs.detail("outside")).sum())
    return len(front.rows), outside, incomplete, None


def _forbidden(revisions: Revisions, rows: Rows, stored: Floats) -> Bools:
    """Say which candidates lie outside, or break a constraint that they met when they were made."""
    space = revisions.present.space
    breaking = ~space.allowed(rows.nominal())
    if (baseline := revisions.present.designs.space.baseline) is not None:  # it is run whatever it breaks
        breaking &= (rows.nominal()[:, : len(baseline)] != baseline).any(axis=1)
    for row in np.flatnonzero(breaking).tolist():  # the user may have enqueued it, knowing that
        own = revisions.codec.seen_by(revisions.since(int(rows.ids[row]))[0])
        breaking[row] = own.layout.space.allowed(own.rows(rows.ids[[row]], stored[[row]], {}).nominal())[0]
    return np.asarray(rows.detail("outside") | breaking)


def update(live: LiveSession, spec: SessionSpec, request_id: str, front: int) -> UpdateReport:
    if (earlier := live.earlier("update", request_id)) is not None:
        return UpdateReport(**earlier)
    old = live.layout.spec
    report, revisions, forbidden, queue, first, _ = plan(live.reader, live.revisions, spec, live.now, front)
    if not report.changes:
        return report
    live.amend(revisions)
    live.queue.replace(queue, live.changes)
    results.finish_partial(live)
    for group in live.pool.all():
        if group.unwanted:
            live.pool.put(group._replace(unwanted=False))
    candidates.give_up(live, forbidden)
    finished = live.rebuild()
    if not live.layout.repeats:
        candidates.give_up(live, candidates.pending_with(live, finished))
        live.queue.replace(queue[candidates.unknown(live, queue, queued=False)], live.changes)
    if spec.budget != old.budget:
        candidates.set_budget(live, spec.budget)
    candidates.put_first(live, first)
    live.remember("update", request_id, asdict(report))
    return report

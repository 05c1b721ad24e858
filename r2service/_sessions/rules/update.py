"""Gives a session another spec, without falsifying or deleting anything."""

from collections import deque
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions import differences
from r2service._sessions.api import UpdateReport
from r2service._sessions.codec import RowCodec
from r2service._sessions.front import ComputedFront, front_of, front_of_verdicts, pages
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._sessions.rules import candidates, meanings, results, sampling
from r2service._sessions.state import log
from r2service._sessions.state.domain import optimizer_for
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.live import LiveSession
from r2service._sessions.state.pending import QUEUE, DesignQueue
from r2service._sessions.state.revisions import Revisions
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._space.warnings import warnings
from r2service._spec.model import SessionSpec
from r2service._spec.validation import shown
from r2service._storage.records import Reader


class UpdatePlan(NamedTuple):
    report: UpdateReport
    revisions: Revisions
    forbidden: list[int]  # pending candidates
    queue: Floats
    first: Floats  # designs that go to the head of the queue
    sampled: Floats  # and those that go to its end
    runs: Rows | None = None  # under tolerances, all results; `with_yields` completes the report from them


def plan(reader: Reader, revisions: Revisions, spec: SessionSpec, now: float, front: int) -> UpdatePlan:
    """Work out what an update would do, or refuse it. `front` is the size of the present front."""
    old, ledger = revisions.present, Ledger.load(reader.head.ledger)
    for key in ("name", "seed"):
        if getattr(spec, key) not in (None, given := getattr(old.spec, key)):
            raise InvalidArgumentError(f"{key}: it cannot change; this session's is {given!r}")
    spec = meanings.completed(spec, old.stated)
    if not (changes := differences.changes(old.stated, spec)):
        report = UpdateReport(old.revision, [], [], 0, 0, front, front, 0)
        return UpdatePlan(report, revisions, [], np.empty(0), np.empty(0), np.empty(0))
    updated = revisions.updated(spec, now, ledger.last_id)
    new, codec = updated.present, updated.codec
    for refusal in meanings.refusals(new, revisions) if ledger.last_id else ():
        raise InvalidArgumentError(refusal)
    new.designs.space.require_allowed()
    if new.objectives:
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
    wanted, sampled = sampling.after_update(revisions, codec, queue)
    kept = codec.stored(codec.designs(wanted[~codec.outdated_builds(wanted)]), new)

    after, outside, incomplete, runs = _effects(reader, codec, ledger.last_sequence, log.judged(finished))
    cautions = [*(meanings.cautions(new, old) if ledger.last_id else ()), *warnings(spec)]
    if len(sampled) and ledger.last_id:
        room = ledger.room if spec.budget == old.spec.budget else spec.budget and spec.budget - ledger.used
        short = room is not None and room < len(sampled)
        cautions.append(
            f"sample: it now has {len(sampled):,} runs, and those that are new are put in line"
            + (f"; the budget has room for {int(room or 0):,} more" if short else "")
        )
    if ids := pending.ids[forbidden & partial].tolist():
        cautions.append(
            f"this spec forbids candidates that have partial results ({shown(ids)[1:-1]}). They stay pending "
            "until you tell the rest, fail them or release them"
        )
    dropped = int((forbidden & ~partial).sum()) + len(queue) - len(kept)
    report = UpdateReport(new.revision, changes, cautions, outside, incomplete, front, after, dropped)
    return UpdatePlan(
        report, updated, pending.ids[forbidden].tolist(), kept, codec.stored(first, new), sampled, runs
    )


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

    if codec.layout.conditions:
        runs = Rows.join(list(pages(codec.layout, 0, last + 1, read)))
        counted = int(runs.detail("outside").sum()), _incomplete_designs(runs)
        if codec.layout.scatter:
            return 0, *counted, runs
        return len(front_of_verdicts(runs, last + 1).rows), *counted, None
    front = front_of(codec.layout, last + 1, read)
    if not (codec.layout.objectives or front.designs is not None):  # it has read nothing
        deque(pages(codec.layout, 0, last + 1, read), maxlen=0)
    outside, incomplete = (sum(column) for column in zip(*counts.values(), strict=True))
    return len(front.rows), outside, incomplete, None


def _incomplete_designs(runs: Rows) -> int:
    """Count the designs that lack a case or an output, but for those that only a cheap level has tried."""
    cases = WorstCases(runs)
    designs, tried = cases.rows(), cases.first[cases.design[cases.level == cases.conditions.truth]]
    return int(
        (designs.incomplete & ~designs.detail("outside") & np.isin(designs.ids, runs.ids[tried])).sum()
    )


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
    report, revisions, forbidden, queue, first, sampled, _ = plan(
        live.reader, live.revisions, spec, live.now, front
    )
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
    if len(sampled):
        candidates.put_in_line(live, sampled[candidates.unknown(live, sampled)])
    live.remember("update", request_id, asdict(report))
    return report

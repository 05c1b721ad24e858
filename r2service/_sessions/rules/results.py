"""The rules for results: telling, adding, correcting and withdrawing them."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict

import numpy as np

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks, intake
from r2service._sessions.api import Receipt, TellOptions
from r2service._sessions.codec import RowCodec
from r2service._sessions.layout import Layout
from r2service._sessions.rows import GIVEN, Rows, missing, objects
from r2service._sessions.rules import candidates
from r2service._sessions.state import log
from r2service._sessions.state.live import LiveSession
from r2service._storage.records import UNANSWERED, Block, CandidateState, Group, Origin


def tell(live: LiveSession, told: Rows, options: TellOptions) -> Receipt:
    ids, pending = told.ids.tolist(), live.pool.keys
    checks.batch_size(len(ids), told.y.shape[1], "results")
    live.require_issued(ids)
    receipt, distinct = Receipt([], {}), set(ids)
    plain = not (options.replace or options.partial)
    if plain and len(distinct) == len(ids) and pending.keys() >= distinct:
        _tell_pending(live, told, options, receipt)
        live.learn()
        return receipt

    if not plain and len(distinct) < len(ids):
        raise InvalidArgumentError(f"id: candidate {Counter(ids).most_common(1)[0][0]} appears twice")
    if (earlier := live.earlier("tell", options.request_id)) is not None:
        return Receipt(**earlier | {"failed": dict(earlier["failed"])})
    late = _late(live, distinct - pending.keys())
    places: dict[int, int] = {}
    for place, id_ in enumerate(ids):
        if id_ in places or not (options.replace or id_ in pending or id_ in late):
            receipt.repeated.append(id_)
        else:
            places[id_] = place

    def rows_for(chosen: Iterable[int]) -> Rows:
        return told[[places[id_] for id_ in chosen]]

    finished = [id_ for id_ in places if id_ not in pending and id_ not in late]
    _tell_pending(live, rows_for([id_ for id_ in places if id_ in pending]), options, receipt)
    for origin in UNANSWERED:
        if chosen := [id_ for id_ in places if id_ in late and late[id_].origin == origin]:
            _tell_late(live, rows_for(chosen), list(late.values()), origin, options, receipt)
    if finished and _replace(live, rows_for(finished), receipt):
        live.rebuild()
    else:
        live.learn()
    if not plain and live.changed:
        live.remember("tell", options.request_id, asdict(receipt) | {"failed": list(receipt.failed.items())})
    return receipt


def _merged(
    live: LiveSession, stored: Floats, old: Rows | None, told: Rows, overwrite: bool
) -> tuple[Rows, Floats]:
    """Return what is known of some designs, with what has now been told of them."""
    stored = live.codec.filled(stored, told, overwrite)
    details = {name: old.details[name] for name in GIVEN if name in old.details} if old else {}
    for name in GIVEN.keys() & told.details.keys():
        new = told.details[name]
        details[name] = np.where(new.astype(np.bool_), new, details[name]) if name in details else new
    return live.codec.rows(told.ids, stored, details), stored


def _unfinished(live: LiveSession, rows: Rows, stored: Floats, partial: bool) -> list[int]:
    """Return the rows that wait for more outputs. Without `partial`, refuse them.

    The outputs of the revision under which a candidate was made, or of a later one, are always enough.
    """
    if not np.count_nonzero(missing(rows.y)):
        return []
    waiting = np.flatnonzero(log.judged(rows).incomplete).tolist()
    if partial:
        return waiting
    for row in waiting:
        layouts = live.revisions.since(id_ := int(rows.ids[row]))
        if all(live.codec.incomplete(rows.ids[[row]], stored[[row]], layout)[0] for layout in layouts):
            lacking = missing(rows.y[[row]]) & live.layout.columns.required(rows.x[[row]])
            raise intake.lacking(f"candidate {id_}", live.layout.columns.measured[lacking.argmax()])
    return []


def _tell_pending(live: LiveSession, told: Rows, options: TellOptions, receipt: Receipt) -> None:
    if not (ids := told.ids.tolist()):
        return
    groups = live.pool.take(ids)
    if len(groups) == 1 and groups[0].ids == ids and not groups[0].details:
        old, stored = None, groups[0].values
    else:
        old, stored = log.candidates(live.codec, groups)
        order = old.ids.searchsorted(told.ids)
        old, stored = old[order], stored[order]
    rows, stored = _merged(live, stored, old, told, options.replace)
    if waiting := _unfinished(live, rows, stored, options.partial):
        by_id = {id_: group for group in groups for id_ in group.ids}
        for row in waiting:
            _keep_partial(live, by_id[ids[row]], rows[[row]], stored[[row]])
        receipt.pending.extend(ids[row] for row in waiting)
        rest = np.delete(np.arange(len(ids)), waiting)
        rows, stored = rows[rest], stored[rest]
    if unwanted := [id_ for group in groups if group.unwanted for id_ in group.ids]:
        live.claim(stored[np.isin(rows.ids, unwanted)])
    receipt.failed.update(live.record(rows, stored, Origin.TOLD))


def _keep_partial(live: LiveSession, group: Group, row: Rows, stored: Floats) -> None:
    [id_] = ids = row.ids.tolist()
    details = {name: {id_: value} for name in GIVEN for value in row.given(name).values()}
    partial = group._replace(ids=ids, values=stored, details=details)
    live.pool.put(partial._replace(state=CandidateState.PARTIAL, expires_at=None))


def now_complete(codec: RowCodec, groups: Iterable[Group], now: float) -> tuple[Rows, Floats]:
    """Return the partial results that no worker holds, and that have every output which a new spec needs."""
    free = [group for group in groups if group.state is CandidateState.PARTIAL or group.idle(now)]
    rows, stored = log.candidates(codec, free)
    done = codec.has_outputs(stored) & ~log.judged(rows).incomplete
    return rows[done], stored[done]


def finish_partial(live: LiveSession) -> None:
    rows, stored = now_complete(live.codec, live.pool.all(), live.now)
    live.pool.take(rows.ids.tolist())
    live.append(rows, stored, Origin.TOLD)


def _late(live: LiveSession, ids: Collection[int]) -> dict[int, Block]:
    """Return the block of each of these candidates that was abandoned or dropped, and has no result."""
    if not (ids and (live.ledger.abandoned or live.ledger.dropped)):
        return {}
    found = {}
    for block in live.reader.unanswered():
        first = block.last - block.size
        for place, id_ in enumerate(log.matrix_of([block], 0)[:, 0].tolist(), first + 1):
            if id_ in ids:
                found[int(id_)] = place, block
    superseded = live.reader.superseded(
        min((place for place, _ in found.values()), default=1) - 1, live.ledger.last_sequence
    )
    return {id_: block for id_, (place, block) in found.items() if place not in superseded}


def _latest(live: LiveSession, blocks: Iterable[Block], ids: Sequence[int]) -> tuple[Rows, Floats]:
    """Return the last row that the blocks have for each id, in the order of the ids."""
    rows, stored = log.as_told(live.codec, sorted({b.last: b for b in blocks}.values()))
    places = dict(zip(rows.ids.tolist(), range(len(rows)), strict=True))
    chosen = [places[id_] for id_ in ids]
    return rows[chosen], stored[chosen]


def _supersede(live: LiveSession, old: Rows) -> None:
    """Mark rows as corrected by the rows that are appended next."""
    corrections = range(live.ledger.last_sequence + 1, live.ledger.last_sequence + 1 + len(old))
    live.changes.superseded.update(zip(old.details["sequence"].tolist(), corrections, strict=True))


def _tell_late(
    live: LiveSession, told: Rows, blocks: list[Block], origin: Origin, options: TellOptions, receipt: Receipt
) -> None:
    """The result of an abandoned candidate takes the place of its failure; that of a dropped one is added."""
    old, before = _latest(live, blocks, told.ids.tolist())
    reasons = old.details.pop("reason", None)
    rows, stored = _merged(live, before, old, told, options.replace)
    waiting = _unfinished(live, rows, stored, options.partial)
    receipt.pending.extend(rows.ids[waiting].tolist())
    if waiting:
        _supersede(live, old[waiting])
        still = rows if reasons is None else rows.having(reason=reasons)
        live.append(still[waiting], stored[waiting], origin)
    done = np.delete(np.arange(len(rows)), waiting)
    _supersede(live, old[done])
    if origin == Origin.ABANDONED:
        live.ledger.abandoned -= len(done)
        live.ledger.failed -= len(done)
        receipt.failed.update(live.record(rows[done], stored[done], Origin.TOLD))
    else:
        live.ledger.dropped -= len(done)
        receipt.failed.update(live.record(rows[done], stored[done], Origin.ADDED))
        _evaluated(live, stored[done])


def finished_results(live: LiveSession, ids: Sequence[int]) -> tuple[Rows, Floats]:
    """Return the results of these candidates as they stand, or refuse those that have none."""
    blocks, found = [], set()
    for page in live.pages():
        page = [block for block in page if block.origin != Origin.DROPPED]
        logged = log.matrix_of(page, live.codec.width)[:, 0]
        hits = np.flatnonzero(np.isin(logged, ids))
        holders = np.cumsum([block.size for block in page]).searchsorted(hits, side="right")
        blocks += [page[place] for place in np.unique(holders).tolist()]
        found.update(logged[hits].tolist())
    for id_ in ids:
        if id_ not in found:
            raise InvalidArgumentError(f"id: candidate {id_} has no result yet")
    return _latest(live, blocks, ids)


def _correct(live: LiveSession, old: Rows, rows: Rows, stored: Floats) -> None:
    for origin, chosen in ((Origin.TOLD, ~old.details["added"]), (Origin.ADDED, old.details["added"])):
        _supersede(live, old[chosen])
        live.append(rows[chosen], stored[chosen], origin)


def _replace(live: LiveSession, told: Rows, receipt: Receipt) -> bool:
    """Correct finished results, and say whether any has changed."""
    old, before = finished_results(live, told.ids.tolist())
    rows, stored = _merged(live, before, old, told, overwrite=True)
    if "reason" in rows.details:  # a failure ends once it is told outputs, and has all that are needed
        required = live.layout.columns.required(rows.x)
        mended = ~missing(told.y).all(axis=1) & ~(np.isnan(rows.y) & required).any(axis=1)
        mended |= not live.layout.needed
        rows.details["reason"] = np.where(mended, None, rows.details["reason"])  # type: ignore[call-overload]
    changed = (stored.view(np.int64) != before.view(np.int64)).any(axis=1)
    for name in GIVEN:
        changed |= rows.detail(name) != old.detail(name)
    changed &= ~old.detail("withdrawn")
    receipt.repeated.extend(told.ids[~changed].tolist())
    receipt.replaced.extend(told.ids[changed].tolist())
    receipt.failed.update(log.judged(rows[changed]).reasons_by_id())
    _correct(live, old[changed], rows[changed], stored[changed])
    return bool(changed.any())


def withdraw(live: LiveSession, ids: Sequence[int], reason: str, retry: bool) -> None:
    live.require_issued(ids)
    if not ids:
        return
    old, stored = finished_results(live, list(dict.fromkeys(ids)))
    new = ~old.detail("withdrawn")
    if retry and (outside := old.ids[old.detail("outside")].tolist()):
        raise InvalidArgumentError(
            f"retry: the design of result {outside[0]} lies outside the present bounds, so it cannot be "
            "evaluated again; withdraw it without retry"
        )
    if new.any():
        rows = old.having(reason=objects([reason] * len(old)), withdrawn=np.ones(len(old), dtype=np.bool_))
        _correct(live, old[new], rows[new], stored[new])
        live.rebuild()
    if retry:
        x = live.codec.stored(old.runs(), live.layout)
        if not live.layout.repeats:  # one evaluation of a design is enough
            keys = old.keys()
            new &= np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
            new &= ~np.isin(keys, np.append(candidates.queued_keys(live), live.layout.keys(live.issued())))
        candidates.put_in_line(live, x[new])
        candidates.put_in_line(live, x[candidates.unknown(live, x)])  # withdrawn earlier, without retry


def add(live: LiveSession, given: Rows, keep_outside: bool, request_id: str) -> list[int]:
    if (earlier := live.earlier("add", request_id)) is not None:
        return list(range(earlier[0], earlier[1] + 1))
    layout = given.layout
    checks.batch_size(len(given), layout.width, "x")
    if layout.positions == live.layout.positions:
        layout = live.layout  # its bounds may be newer
    intake.require_conditions(given)
    x = layout.space.checked(given.x, keep_outside)
    runs = _with_builds(given, _with_inactive(layout, x, given.x))
    lacking = missing(given.y) & layout.columns.required(x) & ~given.failed[:, None]
    for row, column in np.argwhere(lacking & (not keep_outside))[:1].tolist():
        raise intake.lacking(f"row {row + 1}", layout.columns.measured[column])
    if not len(given):
        return []
    if keep_outside:
        choices = live.codec.unknown_choices(given)
        if choices or (not live.codec.amended and (lacking.any() or layout.space.outside(x).any())):
            live.amend(live.revisions.including(choices))
    ids = live.new_ids(len(given))
    stored = live.codec.stored(runs, layout, given.given("unplaced"))
    given = Rows(layout, np.array(ids, dtype=np.int64), x, given.y, given.details)
    rows, stored = _merged(live, stored, None, given, False)
    live.record(rows, stored, Origin.ADDED)
    _evaluated(live, stored)
    live.remember("add", request_id, [ids[0], ids[-1]])
    live.learn(everything=True)
    return ids


def _with_builds(given: Rows, nominal: Floats) -> Floats:
    """Return runs with their as-built values. None verifies a design, since it may not be a random draw."""
    if not (builds := given.given("built")):
        return nominal
    built, scatter = nominal.copy(), given.layout.scatter
    for row, values in builds.items():
        for name, value in values.items():
            if scatter is None or name not in scatter.names:
                raise InvalidArgumentError(f"built, row {row + 1}: the spec has no tolerance on {name!r:.60}")
            if not np.isfinite(value):
                raise InvalidArgumentError(f"built, row {row + 1}: {name}: expected a number, got {value}")
            built[row, given.layout.variables.index(name)] = value
    return np.column_stack([nominal, built, np.zeros(len(built))])


def _with_inactive(layout: Layout, held: Floats, given: Floats) -> Floats:
    """Return designs with what was given for their inactive variables, in case a `when` changes."""
    inactive = ~layout.relations.active(held)
    if not inactive.any():
        return held
    counts = np.array([len(variable.choices or ()) for variable in layout.spec.variables.values()])
    finite = np.where(np.isfinite(given), given, np.nan)
    usable = (counts == 0) | ((finite % 1 == 0) & (finite >= 0) & (finite < counts))
    return np.where(inactive, np.where(usable, finite, np.nan), held)


def _evaluated(live: LiveSession, stored: Floats) -> None:
    """Take note of designs that got a result from elsewhere, so that no worker is given them."""
    all_new = live.claim(stored)
    if live.layout.repeats or (all_new and not live.ledger.queued):
        return
    keys = live.codec.keys(stored)
    candidates.give_up(live, candidates.pending_with(live, keys))
    if (done := np.isin(candidates.queued_keys(live), keys)).any():
        live.queue.replace(live.queue.rows(live.codec.width)[~done], live.changes)
    live.no_longer_withdrawn(keys)

"""The rules for candidates that have no result yet: asking, leases, and the queue."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from r2service import _limits
from r2service._arrays import Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks, intake
from r2service._sessions.api import AskOptions, AskReply, Holder, Ref
from r2service._sessions.codec import widened
from r2service._sessions.rows import objects
from r2service._sessions.rules.planning import Plan
from r2service._sessions.state.live import LiveSession
from r2service._sessions.state.pending import flattened
from r2service._storage.records import CandidateState, Group, Origin

_POLL_SECONDS = 1.0
# A plan costs about as much for few candidates as for many. So if asks queue up, it also provides for the
# next ones: this share of the pending candidates, which a fleet takes in that share of one evaluation's time.
_SPARE_SHARE = 0.05
# The larger a plan, the less search goes into each candidate. So a long line gets several: each for this
# share of it, but at least for so many candidates.
_LINE_SHARE, _LEAST_FOR_LINE = 0.25, 64
_SMALL_ASK = 64  # candidates
_LARGEST_PLAN = 2000  # candidates for several asks together


def ask(
    live: LiveSession, options: AskOptions, others: int = 0, planned: Plan | None = None
) -> AskReply | Plan:
    """Hand out candidates, or return the plan that must be computed and committed first.

    A plan also provides for `others`, the candidates that the asks behind this one want.
    An ask that has `planned` takes no lease that ran out meanwhile, since it has candidates of its own.
    """
    pool, count = live.pool, options.count
    seconds = options.lease_seconds or live.layout.spec.lease_seconds
    if (earlier := live.earlier("ask", options.request_id)) is not None:
        held = _leased_under(live, *earlier)
        _give_back(live, [id_ for group in held if group.unwanted for id_ in group.ids], losses=0)
        held = [group for group in held if not group.unwanted]
        for group in held:
            if group.expired(live.now):
                pool.put(_renewed(live, group, None))
        return _asked(live, held, count, held[0].lease_seconds if held else seconds)

    ids = _idle(live, planned.began if planned else live.now)[:count]
    new = _room(live, count - len(ids))
    checks.batch_size(len(ids) + new, len(live.layout.variables), "count")
    if queued := min(new, live.ledger.queued):
        queued = live.affordable(live.codec.designs(live.queue.rows(live.codec.width, queued)))
    if queued:
        if not live.claim(stored := live.queue.take(queued)):
            live.no_longer_withdrawn(live.codec.keys(stored))
        ids += _put_waiting(live, stored)
    lease = (
        CandidateState.LEASED,
        live.commit,
        options.worker,
        live.now,
        seconds,
        seconds and live.now + seconds,
    )
    fresh = []
    if (new := _room(live, new - queued) if queued else new) > 0 and not live.ledger.exhausted:
        if live.search.is_slow(new):
            most = min(_limits.PENDING - len(pool.keys), _LARGEST_PLAN)
            return Plan(live, max(_room(live, min(new + _for_others(live, others), most)), new))
        live.ledger_changed = True  # even if the space turns out to be used up
        if len(x := live.search.propose(new, live.known, live.issued)):
            fresh.append(Group(live.new_ids(len(x)), live.codec.stored(x, live.layout), *lease, 0))
    again = [
        Group(g.ids, g.values, *lease, g.losses + g.expired(live.now), details=g.details)
        for g in pool.take(ids)
    ]
    for group in (handed := again + fresh):
        pool.put(group)
    if handed:
        # Small asks may share a commit, and so a lease id.
        own = [[id_ for group in handed for id_ in group.ids]] if count <= _SMALL_ASK else []
        live.remember("ask", options.request_id, [live.commit, *own])
    return _asked(live, handed, count, seconds)


def _for_others(live: LiveSession, wanted: int) -> int:
    """Return how many candidates a plan makes for the asks that wait, and for those that come next."""
    spare = int(_SPARE_SHARE * len(live.pool.keys)) if wanted else 0
    return min(wanted + spare, max(int(_LINE_SHARE * wanted), _LEAST_FOR_LINE))


def can_share_commit(live: LiveSession, options: AskOptions) -> bool:
    """A repeat of an ask cannot, because it would not find the first in the store yet."""
    repeat = any(request == f"ask {options.request_id}" for request, _, _ in live.changes.replies)
    return options.count <= _SMALL_ASK and not repeat


def commit(live: LiveSession, plan: Plan) -> None:
    """Put a plan's designs into the pool, as far as they are still wanted."""
    if len(x := plan.commit(live)):
        _put_waiting(live, live.codec.stored(x, live.layout))


def _put_waiting(live: LiveSession, stored: Floats) -> list[int]:
    ids = live.new_ids(len(stored))
    live.pool.put(Group(ids, stored, CandidateState.WAITING, 0, "", live.now, None, None, 0))
    live.ledger.pending = len(live.pool.keys)
    if live.layout.conditions:
        live.ledger.charge(live.layout.costs(live.codec.designs(stored)))
    return ids


def _idle(live: LiveSession, now: float) -> list[int]:
    """Return the candidates that may be handed out, by id, after giving up those that are lost for good."""
    ids: list[int] = []
    for group in live.pool.due(now):
        if group.unwanted:
            give_up(live, group.ids)
        elif group.expired(live.now) and group.losses + 1 >= _limits.ATTEMPTS:
            reason = f"abandoned: lost {_limits.ATTEMPTS} times, the last when its lease ran out"
            _record_failures(live, group.ids, {"reason": reason}, Origin.ABANDONED)
        else:
            ids += group.ids
    live.ledger.pending = len(live.pool.keys)
    return sorted(ids)


def undo_ask(live: LiveSession, request_id: str) -> None:
    """Give back what an ask handed out, if its reply was lost and cannot be given again."""
    if (earlier := live.earlier("ask", request_id)) is not None:
        _give_back(live, [id_ for group in _leased_under(live, *earlier) for id_ in group.ids], losses=0)


def _leased_under(live: LiveSession, lease_id: int, ids: Sequence[int] = ()) -> list[Group]:
    """Return what an ask handed out and is still leased, from what was remembered of it."""
    groups = [g for g in live.pool.all() if g.lease_id == lease_id and g.state is CandidateState.LEASED]
    return [group for group in groups if group.ids[0] in ids] if ids else groups


def _room(live: LiveSession, wanted: int) -> int:
    """Return how many of the wanted new candidates the budget and the space allow."""
    ledger = live.ledger
    conditions = live.layout.conditions
    new = min(wanted, ledger.room // (min(conditions.costs) if conditions else 1))
    if ledger.exhausted:
        new = min(new, ledger.queued)
    elif size := live.layout.capacity:
        repeats = ledger.queued and ledger.queued - len(live.known.new_rows(queued_keys(live)))
        new = min(new, size - ledger.points + repeats)
    if new <= _limits.BATCH and ledger.pending + new > _limits.PENDING:
        raise InvalidArgumentError(
            f"count: a session has at most {_limits.PENDING:,} pending candidates; it has "
            f"{ledger.pending:,}, and {new:,} more were asked for. Tell or fail some first"
        )
    return new


def _asked(live: LiveSession, handed: list[Group], count: int, lease_seconds: float | None) -> AskReply:
    ids, stored = flattened(handed, live.codec.width)
    live.ledger.pending = len(live.pool.keys)
    done = live.ledger.done
    wait = None
    if len(ids) < count and not done:
        live.pool.due(live.now)  # brings `next_offer` up to date
        wait = min(max(live.pool.next_offer - live.now, 0.01), _POLL_SECONDS)
    x = live.layout.as_built(live.codec.designs(stored)).copy()
    return AskReply(live.layout, ids, x, handed[0].lease_id if handed else 0, lease_seconds, done, wait)


def fail(live: LiveSession, id_: int, details: Mapping[str, str], retry: bool, holder: Holder) -> None:
    held = _held(live, [id_], holder.lease_id)
    group = live.pool.group_of(id_)
    if group is None or (retry and not held) or live.earlier("fail", holder.request_id) is not None:
        return
    if retry and (group.unwanted or group.losses + 1 < _limits.ATTEMPTS):
        _give_back(live, held, losses=1)
        live.remember("fail", holder.request_id, [])
    else:
        _record_failures(live, [id_], details, Origin.TOLD)
        live.learn()


def _record_failures(live: LiveSession, ids: list[int], details: Mapping[str, str], origin: Origin) -> None:
    [group] = live.pool.take(ids)
    rows, stored = live.rows_of(group)
    if group.unwanted:
        live.claim(stored)
    live.record(
        rows.having(**{name: objects([text] * len(ids)) for name, text in details.items()}), stored, origin
    )


def renew(live: LiveSession, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
    """Return the ids that the caller no longer holds."""
    pool = live.pool
    held = [
        id_
        for id_ in _held(live, ids, lease_id)
        if pool.groups[pool.keys[id_]].state is CandidateState.LEASED
    ]
    for group in pool.take(held):
        pool.put(_renewed(live, group, lease_seconds))
    kept = set(held)
    return [id_ for id_ in ids if id_ not in kept]


def release(live: LiveSession, ids: Sequence[int], holder: Holder) -> None:
    held = _held(live, ids, holder.lease_id)
    if held and live.earlier("release", holder.request_id) is None:
        _give_back(live, held, losses=0)
        live.remember("release", holder.request_id, [])


def _held(live: LiveSession, ids: Sequence[int], lease_id: int) -> list[int]:
    """Return those of the ids, once each, that went out under this lease; given 0, under any."""
    live.require_issued(ids)
    groups = {id_: live.pool.group_of(id_) for id_ in ids}
    return [
        id_
        for id_, group in groups.items()
        if group and group.state is not CandidateState.WAITING and lease_id in (0, group.lease_id)
    ]


def _renewed(live: LiveSession, group: Group, lease_seconds: float | None) -> Group:
    seconds = lease_seconds or group.lease_seconds
    return group._replace(lease_seconds=seconds, expires_at=seconds and live.now + seconds)


def _give_back(live: LiveSession, ids: list[int], losses: int) -> None:
    for group in live.pool.take(ids):
        if group.unwanted:
            live.drop(group)
        else:
            waiting = group._replace(state=CandidateState.WAITING, lease_id=0, expires_at=None)
            live.pool.put(waiting._replace(losses=group.losses + losses))


def give_up(live: LiveSession, ids: Sequence[int]) -> None:
    """Drop candidates as soon as no worker holds them. A partial result stays pending, and is not offered."""
    for group in live.pool.take(ids):
        if not group.idle(live.now):
            live.pool.put(group._replace(unwanted=True))
        elif live.codec.has_outputs(group.values).any():
            live.pool.put(group._replace(state=CandidateState.PARTIAL, expires_at=None, unwanted=True))
        else:
            live.drop(group)


def pending_with(live: LiveSession, keys: Ints) -> list[int]:
    """Return the ids of the pending candidates that have one of these designs."""
    ids, stored = flattened(live.pool.all(), live.codec.width)
    rows = live.codec.rows(np.array(ids, dtype=np.int64), stored, {})
    rows = rows[~rows.detail("outside")]
    return list(rows.ids[np.isin(rows.keys(), keys)].tolist())


def queued_keys(live: LiveSession) -> Ints:
    return live.codec.keys(live.queue.rows(live.codec.width))


def enqueue(live: LiveSession, ref: Ref, x: Floats, request_id: str) -> int:
    """Return how many of the designs were put in line."""
    if (earlier := live.earlier("enqueue", request_id)) is not None:
        return int(earlier)
    live.revisions.require_present(ref)
    stored = live.codec.stored(live.layout.space.checked(intake.runs_of(live.layout, x)), live.layout)
    count = put_in_line(live, stored if live.layout.repeats else stored[unknown(live, stored)])
    live.remember("enqueue", request_id, count)
    return count


def unknown(live: LiveSession, stored: Floats, queued: bool = True) -> list[int]:
    """Return the rows, one for each design, that have no result, are not pending and are not queued.

    With `queued=False`, the queue is not looked at.
    """
    keys = live.codec.keys(stored)
    free = np.isin(keys, live.withdrawn)
    free[live.known.new_rows(keys)] = True
    unwanted = flattened([group for group in live.pool.all() if group.unwanted], live.codec.width)[1]
    free &= ~np.isin(keys, live.codec.keys(unwanted))
    if queued:
        free &= ~np.isin(keys, queued_keys(live))
    rows = np.flatnonzero(free)
    return sorted(rows[np.unique(keys[rows], return_index=True)[1]].tolist())


def put_first(live: LiveSession, stored: Floats) -> None:
    """Make designs the next in line, unless they have a result or are pending. Enqueued repeats stay."""
    width = live.codec.width
    stored = stored[unknown(live, stored, queued=False)]
    keys, places = np.unique(queued_keys(live), return_index=True)
    others = np.delete(live.queue.rows(width), places[np.isin(keys, live.codec.keys(stored))], axis=0)
    if len(stored):
        live.queue.replace(np.concatenate([widened(stored, width), others]), live.changes)


def put_in_line(live: LiveSession, stored: Floats) -> int:
    if live.ledger.queued + len(stored) > _limits.PENDING:
        raise InvalidArgumentError(f"x: a session has at most {_limits.PENDING:,} designs in line")
    if len(stored):
        width = live.codec.width
        live.queue.replace(np.concatenate([live.queue.rows(width), widened(stored, width)]), live.changes)
    return len(stored)


def set_budget(live: LiveSession, budget: int | None) -> None:
    ledger = live.ledger
    ledger.pending = len(live.pool.keys)
    require_room(ledger.used, budget)
    if budget != ledger.budget:
        live.ledger_changed, ledger.budget = True, budget
        ledger.exhausted &= not ledger.conditions  # more budget may finish another design


def require_room(used: int | Fraction, budget: int | None) -> None:
    if budget is not None and budget < used:
        raise InvalidArgumentError(
            f"budget: expected at least the {math.ceil(used)} evaluations that are finished or pending, "
            f"got {budget}"
        )

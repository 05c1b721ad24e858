"""How a call changes a session: alone in a transaction, or in one with the calls that wait behind it."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from r2service._errors import InvalidArgumentError
from r2service._sessions.api import Ref
from r2service._sessions.cache import CachedSession, CacheEntry, WaitingCall
from r2service._sessions.rules.planning import Plan
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.live import LearningError, LiveSession
from r2service._sessions.state.revisions import require_session
from r2service._sessions.turns import CallLine, Place
from r2service._storage.contract import Store
from r2service._storage.records import Changes, Reader

_T = TypeVar("_T")
_log = logging.getLogger("r2service")

_FOLLOWERS = 32  # in one transaction. More would save little, and keep the first waiting


def change(store: Store, slot: CacheEntry, ref: Ref, call: Callable[[LiveSession], _T]) -> _T:
    try:
        return _transact(store, slot, ref, call, learn=True)
    except LearningError:
        # A fault in an optimizer must not cost a result. It stays waiting, for a version that can use it.
        _log.exception("session %r: the optimizer failed; results are kept without it", ref.name)
        return _transact(store, slot, ref, call, learn=False)


def _transact(store: Store, slot: CacheEntry, ref: Ref, call: Callable[[LiveSession], _T], learn: bool) -> _T:
    def step(reader: Reader, now: float) -> tuple[tuple[_T, CachedSession, LiveSession], Changes]:
        require_session(ref, reader.head.uid)
        cached = slot.cached
        live = cached and cached.live
        if not (cached and live and live.head == reader.head):
            cached = slot.load(reader, Ledger.load(reader.head.ledger))
            live = LiveSession(cached.revisions, reader, cached.stored_keys)
        cached.live = None  # until it is known to agree with the store again
        live.revisions.known_to(ref)
        live.begin(reader, now, learn)
        try:
            reply = call(live)
        except InvalidArgumentError:
            cached.live = None if live.changed else live
            raise
        return (reply, cached, live), live.finish()

    with slot.lock:
        reply, cached, committed = store.change(ref.name, step)
        if committed.ledger.epoch == cached.epoch:
            cached.live, cached.stored_keys = committed, committed.known.stored_keys
        return reply


class _FollowerError(Exception):
    """A call that was made for another has raised, and so has spoilt the transaction."""


def change_together(store: Store, slot: CacheEntry, line: CallLine[WaitingCall], first: WaitingCall) -> Any:
    """Make the first call of a line, and in the same commit some of those behind it: a group commit.

    So the more calls wait, the less each costs. A call that raises is left out, and raises in its own turn.
    """
    answers: list[tuple[Place[WaitingCall], Any]] = []

    def step(live: LiveSession) -> Any:
        answers.clear()
        shares = len(line) > 1 and first.can_share(live)
        reply = first.step(live)
        for place in line.behind(_FOLLOWERS) if shares and not isinstance(reply, Plan) else ():
            call = place.call
            if call.ref != first.ref or not call.can_share(live):
                continue
            try:
                answer = call.step(live)
            except Exception as error:
                place.waiting = False
                raise _FollowerError from error
            if isinstance(answer, Plan):
                break
            answers.append((place, answer))
        return reply

    while True:
        try:
            reply = change(store, slot, first.ref, step)
        except _FollowerError:
            continue
        line.answer(answers)
        return reply

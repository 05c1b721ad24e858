"""The sessions of one store. One call that changes a session is one transaction."""

import logging
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from r2service import _limits
from r2service._arrays import Ints
from r2service._errors import InvalidArgumentError, NotFoundError
from r2service._sessions import checks, creation
from r2service._sessions.api import (
    Asked,
    Described,
    Holder,
    Matrix,
    Outstanding,
    Page,
    Receipt,
    Ref,
    Rows,
    Status,
)
from r2service._sessions.cache import Cache, Loaded
from r2service._sessions.front import compromise
from r2service._sessions.layout import with_checked_options
from r2service._sessions.ledger import Ledger
from r2service._sessions.live import LiveSession
from r2service._sessions.search import POPULATION
from r2service._spec.model import SessionSpec
from r2service._spec.validation import shown
from r2service._storage.contract import Store
from r2service._storage.records import Changes, Reader

_T = TypeVar("_T")
_log = logging.getLogger("r2service")

_ROW_BYTES = 64  # on the wire, beside a row's numbers and its reason
_SESSIONS_A_PAGE = 1000


class _LearningError(Exception):
    """An optimizer raised while it was told results."""


class Service:
    """Implements `Api`. Any number of threads may call it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.cache = Cache()

    def close(self) -> None:
        self._store.close()
        self.cache.drop_idle(0)

    def _read(self, ref: Ref, reading: Callable[[Reader, Loaded], _T]) -> _T:
        with self.cache.slot(checks.label(ref.name, "session")) as slot:
            return self._store.read(ref.name, lambda reader: reading(_of(ref, reader), slot.load(reader)))

    def _change(self, ref: Ref, call: Callable[[LiveSession], _T]) -> _T:
        try:
            return self._transact(ref, call, learn=True)
        except _LearningError:
            # A fault in an optimizer must not cost a result. It stays waiting, for a version that can use it.
            _log.exception("session %r: the optimizer failed; results are kept without it", ref.name)
            return self._transact(ref, call, learn=False)

    def _transact(self, ref: Ref, call: Callable[[LiveSession], _T], learn: bool) -> _T:
        def step(reader: Reader, now: float) -> tuple[tuple[_T, Loaded, LiveSession], Changes]:
            loaded = slot.load(_of(ref, reader))
            live = loaded.live
            if live is None or live.head != reader.head:
                live = LiveSession(loaded.layout, reader, loaded.settled)
            loaded.live = None  # until it is known to agree with the store again
            live.begin(reader, now)
            try:
                reply = call(live)
            except InvalidArgumentError:
                loaded.live = live
                raise
            if learn:
                try:
                    live.learn()
                except Exception as error:
                    raise _LearningError from error
            return (reply, loaded, live), live.finish()

        with self.cache.slot(checks.label(ref.name, "session")) as slot, slot.lock:
            reply, loaded, committed = self._store.change(ref.name, step)
            loaded.live, loaded.settled = committed, committed.points.settled
            return reply

    def create_session(self, spec: SessionSpec) -> Described:
        spec = with_checked_options(spec)

        def resume(reader: Reader, loaded: Loaded) -> Described:
            creation.require_same(spec, loaded.layout.spec, Ledger.load(reader.head.ledger).budget)
            return _described(reader, loaded)

        try:
            return self._read(Ref(spec.name), resume)
        except NotFoundError:
            creation.create(self._store, spec)
        _log.info("session %r created", spec.name)
        return self._read(Ref(spec.name), resume)

    def get_session(self, ref: Ref) -> Described:
        return self._read(ref, _described)

    def list_sessions(self, page_size: int = 0, token: str = "") -> tuple[list[Ref], str]:
        sessions = self._store.sessions()
        start = bisect_right(sessions, token, key=lambda session: session[0])
        stop = start + _page_size(page_size, _SESSIONS_A_PAGE)
        page = [Ref(*session) for session in sessions[start:stop]]
        return page, page[-1].name if stop < len(sessions) else ""

    def delete_session(self, ref: Ref) -> None:
        with self.cache.slot(checks.label(ref.name, "session")) as slot, slot.lock:
            self._store.delete(self._store.read(ref.name, lambda reader: _of(ref, reader).head.key))
            slot.loaded = None
        _log.info("session %r deleted", ref.name)

    def ask(self, ref: Ref, count: int, lease_seconds: float | None, worker: str, request_id: str) -> Asked:
        checks.whole(count, "count")
        checks.lease(lease_seconds)
        checks.label(worker, "worker", optional=True)
        checks.label(request_id, "request_id", optional=True)
        return self._change(ref, lambda live: live.ask(count, lease_seconds, worker, request_id))

    def tell(self, ref: Ref, ids: Sequence[int], objectives: Matrix, constraints: Matrix) -> Receipt:
        return self._change(ref, lambda live: live.tell(ids, objectives, constraints))

    def fail(self, ref: Ref, id_: int, reason: str, retry: bool, holder: Holder) -> None:
        checks.label(holder.request_id, "request_id", optional=True)
        self._change(ref, lambda live: live.fail(id_, checks.reason(reason), retry, holder))

    def renew(self, ref: Ref, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
        checks.batch_size(len(ids), 1, "ids")
        checks.lease(lease_seconds)
        return self._change(ref, lambda live: live.renew(ids, lease_seconds, lease_id))

    def release(self, ref: Ref, ids: Sequence[int], holder: Holder) -> None:
        checks.batch_size(len(ids), 1, "ids")
        checks.label(holder.request_id, "request_id", optional=True)
        self._change(ref, lambda live: live.release(ids, holder))

    def add(self, ref: Ref, x: Matrix, objectives: Matrix, constraints: Matrix, request_id: str) -> list[int]:
        checks.label(request_id, "request_id", optional=True)
        return self._change(ref, lambda live: live.add(x, objectives, constraints, request_id))

    def set_budget(self, ref: Ref, budget: int | None) -> None:
        if budget is not None:
            checks.whole(budget, "budget", low=1)
        self._change(ref, lambda live: live.set_budget(budget))

    def status(self, ref: Ref) -> Status:
        head = self._store.read(checks.label(ref.name, "session"), lambda reader: _of(ref, reader).head)
        return Ledger.load(head.ledger).status(ref.name)

    def pending(self, ref: Ref, page_size: int = 0, token: str = "") -> tuple[list[Outstanding], str]:
        [after] = _numbers(token, 1) or [0]

        def read(reader: Reader, loaded: Loaded) -> tuple[list[Outstanding], str]:
            width = len(loaded.layout.variables)
            size = _page_size(
                page_size, _limits.PAGE_BYTES // (8 * width + _ROW_BYTES + 4 * _limits.NAME_LENGTH)
            )
            found = sorted(
                (id_, row, group)
                for group in reader.groups(after)
                for row, id_ in enumerate(group.ids)
                if id_ > after
            )
            page = [
                Outstanding(
                    id_, g.x[row].tolist(), g.worker, g.asked_at, g.expires_at, released=not g.lease_id
                )
                for id_, row, g in found[:size]
            ]
            return page, str(page[-1].id) if len(found) > size else ""

        return self._read(ref, read)

    def history(self, ref: Ref, after: int, page_size: int = 0, token: str = "") -> Page:
        def read(reader: Reader, loaded: Loaded) -> Page:
            last = Ledger.load(reader.head.ledger).last_sequence
            start, through = _numbers(token, 2) or (checks.whole(after, "after"), last)
            stop = min(start + _rows_a_page(loaded, page_size), through, last)
            rows = loaded.layout.rows(reader.blocks(start, stop)).between(start, stop)
            stop = _stop_before_reasons_overflow(rows, stop)
            return Page(rows.between(start, stop), f"{stop}:{through}" if stop < min(through, last) else "")

        return self._read(ref, read)

    def front(self, ref: Ref, limit: int | None, page_size: int = 0, token: str = "") -> Page:
        if limit is not None:
            checks.whole(limit, "limit", low=1)
        loaded, last = self._read(ref, _with_last_sequence)
        through, start = _numbers(token, 2) or (last, 0)
        front, order = loaded.front.listing(
            min(through, last), limit, bool(token), self._results(ref, loaded)
        )
        rows, token = _page(order, front.through, start, _rows_a_page(loaded, page_size))
        return Page(front.rows[rows], token)

    def population(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        def read(reader: Reader, loaded: Loaded) -> Page:
            members = reader.arrays(POPULATION)[POPULATION]
            version = int(members.sum())
            expected, start = _numbers(token, 2) or (version, 0)
            if expected != version:
                raise InvalidArgumentError("page_token: the population has changed since; list it again")
            sequences, next_token = _page(members, version, start, _rows_a_page(loaded, page_size))
            rows = loaded.layout.rows(reader.blocks_with(sequences.tolist()))
            return Page(rows[rows.sequence.searchsorted(sequences)], next_token)

        return self._read(ref, read)

    def best(self, ref: Ref, weights: Mapping[str, float], aspiration: Mapping[str, float]) -> Rows:
        loaded, last = self._read(ref, _with_last_sequence)
        layout = loaded.layout
        weights = checks.by_objective(weights, "weights", layout.objectives)
        aspiration = checks.by_objective(aspiration, "aspiration", layout.objectives)
        rows = loaded.front.front(last, self._results(ref, loaded)).rows
        f = rows.objectives * layout.goals.signs
        return rows[np.array([compromise(f, layout, weights, aspiration)] if len(f) else [], dtype=np.int64)]

    def _results(self, ref: Ref, loaded: Loaded) -> Callable[[int, int], Rows]:
        """Give a way to read results that holds no connection while the front is computed."""

        def read(after: int, through: int) -> Rows:
            blocks = self._read(Ref(ref.name, loaded.uid), lambda reader, _: reader.blocks(after, through))
            return loaded.layout.rows(blocks).between(after, through)

        return read


def _page(entries: Ints, version: int, start: int, size: int) -> tuple[Ints, str]:
    stop = start + size
    return entries[start:stop], f"{version}:{stop}" if stop < len(entries) else ""


def _of(ref: Ref, reader: Reader) -> Reader:
    if ref.uid and ref.uid != reader.head.uid:
        raise NotFoundError(f"the session {ref.name!r} was deleted, and another now has its name")
    return reader


def _with_last_sequence(reader: Reader, loaded: Loaded) -> tuple[Loaded, int]:
    return loaded, Ledger.load(reader.head.ledger).last_sequence


def _described(reader: Reader, loaded: Loaded) -> Described:
    return Described(loaded.layout.spec.model_copy(deep=True), reader.head.uid)


def _page_size(asked: int, most: int) -> int:
    return min(checks.whole(asked, "page_size") or most, most)


def _rows_a_page(loaded: Loaded, asked: int) -> int:
    return _page_size(asked, _limits.PAGE_BYTES // (8 * loaded.layout.width + _ROW_BYTES))


def _stop_before_reasons_overflow(rows: Rows, stop: int) -> int:
    """Return the sequence number at which a page must end, so that its reasons do not make it too large."""
    room = _limits.PAGE_BYTES // 2
    for sequence, reason in zip(rows.sequence.tolist(), rows.reasons.tolist(), strict=True):
        if reason and (room := room - len(reason.encode())) < 0:
            return int(sequence)
    return stop


def _numbers(token: str, count: int) -> list[int]:
    """Return the numbers in a page token; none if it is empty."""
    parts = token.split(":") if token else []
    if parts and (len(parts) != count or not all(p.isascii() and p.isdigit() and len(p) < 19 for p in parts)):
        raise InvalidArgumentError(f"page_token: expected one from an earlier page, got {shown(token)}")
    return [int(part) for part in parts]

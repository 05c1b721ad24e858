"""The sessions of one store. One call that changes a session is one transaction."""

import logging
import time
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import TypeVar

from r2service._arrays import Floats
from r2service._errors import Error, InvalidArgumentError, NotFoundError, UnavailableError
from r2service._sessions import checks
from r2service._sessions.api import Asked, Asking, Holder, Receipt, Ref, Telling, UpdateReport
from r2service._sessions.cache import CachedSession
from r2service._sessions.front import front_of_verdicts
from r2service._sessions.layout import Layout, with_checked_options
from r2service._sessions.predictions import Predictions
from r2service._sessions.queries import page_size_of
from r2service._sessions.rows import Rows
from r2service._sessions.rules import candidates, creation, results, update, verification
from r2service._sessions.rules.planning import Plan
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.live import LearningError, LiveSession
from r2service._sessions.state.revisions import outdated, require_session
from r2service._spec.model import SessionSpec
from r2service._storage.records import Changes, Reader

_T = TypeVar("_T")
_log = logging.getLogger("r2service")

_SESSIONS_A_PAGE = 1000


class CallerGoneError(UnavailableError):
    def __init__(self, message: str = "the caller stopped waiting for its candidates") -> None:
        super().__init__(message)


class Service(Predictions):
    """Implements `Api`. Any number of threads may call it."""

    def is_current(self) -> bool:
        return True

    def close(self) -> None:
        self._store.close()
        self.cache.drop_idle(0)

    def _change(self, ref: Ref, call: Callable[[LiveSession], _T]) -> _T:
        try:
            return self._transact(ref, call, learn=True)
        except LearningError:
            # A fault in an optimizer must not cost a result. It stays waiting, for a version that can use it.
            _log.exception("session %r: the optimizer failed; results are kept without it", ref.name)
            return self._transact(ref, call, learn=False)

    def _transact(self, ref: Ref, call: Callable[[LiveSession], _T], learn: bool) -> _T:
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

        with self.cache.slot(checks.label(ref.name, "session")) as slot, slot.lock:
            reply, cached, committed = self._store.change(ref.name, step)
            if committed.ledger.epoch == cached.epoch:
                cached.live, cached.stored_keys = committed, committed.known.stored_keys
            return reply

    def create_session(self, spec: SessionSpec) -> Layout:
        spec = with_checked_options(spec)

        def resume(_: Reader, cached: CachedSession, ledger: Ledger) -> Layout:
            creation.require_same(spec, cached.revisions.present.stated, ledger.budget)
            return cached.revisions.present

        try:
            return self._read(Ref(spec.name), resume)
        except NotFoundError:
            creation.create(self._store, spec)
        _log.info("session %r created", spec.name)
        return self._read(Ref(spec.name), resume)

    def list_sessions(self, page_size: int = 0, token: str = "") -> tuple[list[Ref], str]:
        names = [name for name, _ in self._store.sessions()]
        start = bisect_right(names, token)
        stop = start + page_size_of(page_size, _SESSIONS_A_PAGE)
        page = []
        for name in names[start:stop]:
            with suppress(NotFoundError):
                head = self._store.read(name, lambda reader: reader.head)
                page.append(Ref(name, Ledger.load(head.ledger).uid or head.uid))
        return page, names[stop - 1] if stop < len(names) else ""

    def delete_session(self, ref: Ref) -> None:
        with self.cache.slot(checks.label(ref.name, "session")) as slot, slot.lock:
            head = self._store.read(ref.name, lambda reader: reader.head)
            require_session(ref, head.uid)
            self._store.delete(head.key)
            slot.cached = None
        _log.info("session %r deleted", ref.name)

    def update(self, ref: Ref, spec: SessionSpec, dry_run: bool, request_id: str) -> UpdateReport:
        spec = with_checked_options(spec)
        checks.label(request_id, "request_id", optional=True)
        # Computed here, so that no lock is held meanwhile.
        front = len(self._front(self._snapshot(ref, any_layout=True)).rows)
        if dry_run:
            plan = self._read(
                ref,
                lambda reader, cached, _: update.plan(reader, cached.revisions, spec, time.time(), front),
                any_layout=True,
            )
            if plan.runs is None:
                return plan.report
            return update.with_yields(plan.report, plan.runs, front_of_verdicts(plan.runs, 0))
        report = self._change(ref, lambda live: update.update(live, spec, request_id, front))
        _log.info("session %r has revision %d", ref.name, report.revision)
        if spec.tolerances and report.changes:
            snapshot = self._snapshot(ref, any_layout=True)
            if snapshot.cached.revisions.present.scatter:  # unless another update has come between
                return update.with_yields(report, self._all_results(snapshot), self._front(snapshot))
        return report

    def ask(self, ref: Ref, asking: Asking, told: Rows | None = None) -> Asked:
        checks.whole(asking.count, "count")
        checks.lease(asking.lease_seconds)
        checks.label(asking.worker, "worker", optional=True)
        checks.label(asking.request_id, "request_id", optional=True)
        receipt: Receipt | None = None
        plan: Plan | None = None  # computed, and still to be committed

        def tell(live: LiveSession) -> Receipt | None:
            return results.tell(live, told, Telling()) if told is not None and receipt is None else receipt

        def tell_before_waiting() -> None:
            nonlocal receipt
            receipt = None if told is None else self._change(ref, tell)

        def step(live: LiveSession) -> tuple[Receipt | None, Asked | Plan | Error]:
            return tell(live), _ask(live, ref, asking, plan, slot.asks.wanted)

        def results_so_far() -> Rows:
            return self._all_results(self._snapshot(ref.identity, any_layout=True))

        name = checks.label(ref.name, "session")
        with self.cache.slot(name, asking=asking.count > 0) as slot, ExitStack() as held:
            if asking.count and not held.enter_context(slot.asks.turn(asking, tell_before_waiting)):
                raise CallerGoneError
            receipt, outcome = self._change(ref, step)
            if isinstance(outcome, Plan):
                with self._store.planning(ref.name) as waited:
                    if waited:
                        receipt, outcome = self._change(ref, step)  # another process has planned meanwhile
                    while isinstance(outcome, Plan):
                        plan = outcome
                        plan.compute(results_so_far, unwanted=slot.asks.dismiss_gone())
                        receipt, outcome = self._change(ref, step)
        if isinstance(outcome, Error):
            raise outcome
        return outcome if receipt is None else outcome._replace(receipt=receipt)

    def tell(self, ref: Ref, told: Rows, telling: Telling) -> Receipt:
        checks.label(telling.request_id, "request_id", optional=True)
        return self._change(ref, lambda live: results.tell(live, told, telling))

    def fail(self, ref: Ref, id_: int, details: Mapping[str, str], retry: bool, holder: Holder) -> None:
        checks.label(holder.request_id, "request_id", optional=True)
        texts = {name: checks.storable(text) for name, text in details.items() if text}
        texts["reason"] = checks.reason(details["reason"])
        self._change(ref, lambda live: candidates.fail(live, id_, texts, retry, holder))

    def renew(self, ref: Ref, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
        checks.batch_size(len(ids), 1, "ids")
        checks.lease(lease_seconds)
        return self._change(ref, lambda live: candidates.renew(live, ids, lease_seconds, lease_id))

    def release(self, ref: Ref, ids: Sequence[int], holder: Holder) -> None:
        checks.batch_size(len(ids), 1, "ids")
        checks.label(holder.request_id, "request_id", optional=True)
        self._change(ref, lambda live: candidates.release(live, ids, holder))

    def add(self, ref: Ref, given: Rows, keep_outside: bool, request_id: str) -> list[int]:
        checks.label(request_id, "request_id", optional=True)
        return self._change(ref, lambda live: results.add(live, given, keep_outside, request_id))

    def enqueue(self, ref: Ref, x: Floats, request_id: str) -> int:
        checks.label(request_id, "request_id", optional=True)
        return self._change(ref, lambda live: candidates.enqueue(live, ref, x, request_id))

    def verify(self, ref: Ref, id_: int, runs: int, request_id: str) -> int:
        checks.whole(runs, "runs", low=1)
        checks.label(request_id, "request_id", optional=True)
        return self._change(ref, lambda live: verification.verify(live, id_, runs, request_id))

    def withdraw(self, ref: Ref, ids: Sequence[int], reason: str, retry: bool) -> None:
        checks.batch_size(len(ids), 1, "ids")
        self._change(ref, lambda live: results.withdraw(live, list(ids), checks.reason(reason), retry))

    def set_budget(self, ref: Ref, budget: int | None) -> None:
        if budget is not None:
            checks.whole(budget, "budget", low=1)
        self._change(ref, lambda live: candidates.set_budget(live, budget))


def _ask(live: LiveSession, ref: Ref, asking: Asking, plan: Plan | None, others: int) -> Asked | Plan | Error:
    """An error is returned and not raised, so that the plan and any results are committed all the same."""
    if plan:
        candidates.commit(live, plan)
    if live.revisions.known_to(ref) is not live.layout:  # the caller would misread the candidates
        candidates.undo_ask(live, asking.request_id)
        return outdated(ref.name)
    if asking.gone():
        return CallerGoneError()
    return candidates.ask(live, asking, others)

"""The sessions of one store. A call changes a session whole or not at all."""

import logging
import time
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from r2service._arrays import Floats
from r2service._errors import Error, NotFoundError, UnavailableError
from r2service._sessions import checks
from r2service._sessions.api import AskOptions, AskReply, Holder, Receipt, Ref, TellOptions, UpdateReport
from r2service._sessions.cache import CachedSession, WaitingCall
from r2service._sessions.front import front_of_verdicts
from r2service._sessions.layout import Layout, with_checked_options
from r2service._sessions.paging import page_size_of
from r2service._sessions.predictions import Predictions
from r2service._sessions.rows import Rows
from r2service._sessions.rules import candidates, creation, results, update, verification
from r2service._sessions.rules.planning import Plan
from r2service._sessions.rules.transactions import change, change_together
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.live import LiveSession
from r2service._sessions.state.revisions import outdated, require_session
from r2service._sessions.turns import CallLine, Place
from r2service._spec.model import SessionSpec
from r2service._storage.records import Reader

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
        with self.cache.slot(checks.label(ref.name, "session")) as slot:
            return change(self._store, slot, ref, call)

    def _report(self, call: WaitingCall) -> Any:
        """Tell or renew, in one commit with others that do so at the same time."""
        with self.cache.slot(checks.label(call.ref.name, "session")) as slot:
            if slot.users == 1 and not slot.lock.locked():  # one caller alone pays for no line
                return change(self._store, slot, call.ref, call.step)
            with Place(slot.reports, call, 0) as place:
                answer = place.wait()
                return change_together(self._store, slot, slot.reports, call) if answer is None else answer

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

    def ask(self, ref: Ref, options: AskOptions, told: Rows | None = None) -> AskReply:
        checks.whole(options.count, "count")
        checks.lease(options.lease_seconds)
        checks.label(options.worker, "worker", optional=True)
        checks.label(options.request_id, "request_id", optional=True)
        receipt: Receipt | None = None
        plan: Plan | None = None  # computed, and still to be committed

        def step(live: LiveSession) -> AskReply | Plan | Error:
            nonlocal receipt
            if told is not None:
                receipt = results.tell(live, told, TellOptions())
            return _ask(live, ref, options, plan, slot.asks.size_behind)

        def attempt() -> AskReply | Plan | Error:
            nonlocal told
            outcome: AskReply | Plan | Error = change_together(self._store, slot, slot.asks, call)
            told = None
            return outcome

        def plan_until_answered(outcome: AskReply | Plan | Error) -> AskReply | Error:
            nonlocal plan
            with self._store.planning(ref.name) as waited:
                if waited:  # so another process has planned meanwhile
                    outcome = attempt()
                while isinstance(outcome, Plan):
                    plan = outcome
                    plan.compute(partial(self._results_so_far, ref), unwanted=_dismiss_gone(slot.asks))
                    outcome = attempt()
            return outcome

        call = WaitingCall(ref, step, partial(candidates.can_share_commit, options=options), options.gone)
        with self.cache.slot(checks.label(ref.name, "session"), asking=options.count > 0) as slot:
            if not options.count:
                outcome = change(self._store, slot, ref, step)
            else:
                with Place(slot.asks, call, options.count) as place:
                    if place.gate and told is not None:  # results do not wait for a plan
                        receipt, told = self.tell(ref, told, TellOptions()), None
                    outcome = place.wait() or attempt()
                    if isinstance(outcome, Plan):
                        outcome = plan_until_answered(outcome)
        if isinstance(outcome, Error):
            raise outcome
        assert isinstance(outcome, AskReply)
        return outcome if receipt is None else outcome._replace(receipt=receipt)

    def _results_so_far(self, ref: Ref) -> Rows:
        return self._all_results(self._snapshot(ref.identity, any_layout=True))

    def tell(self, ref: Ref, told: Rows, options: TellOptions) -> Receipt:
        checks.label(options.request_id, "request_id", optional=True)

        def only_ends_pending(live: LiveSession) -> bool:
            ids = told.ids.tolist()
            return not (options.replace or options.partial) and len(live.pool.keys.keys() & ids) == len(ids)

        receipt: Receipt = self._report(
            WaitingCall(ref, lambda live: results.tell(live, told, options), only_ends_pending)
        )
        return receipt

    def fail(self, ref: Ref, id_: int, details: Mapping[str, str], retry: bool, holder: Holder) -> None:
        checks.label(holder.request_id, "request_id", optional=True)
        texts = {name: checks.storable(text) for name, text in details.items() if text}
        texts["reason"] = checks.reason(details["reason"])
        self._change(ref, lambda live: candidates.fail(live, id_, texts, retry, holder))

    def renew(self, ref: Ref, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
        checks.batch_size(len(ids), 1, "ids")
        checks.lease(lease_seconds)
        lost: list[int] = self._report(
            WaitingCall(
                ref, lambda live: candidates.renew(live, ids, lease_seconds, lease_id), lambda _: True
            )
        )
        return lost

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


def _dismiss_gone(asks: CallLine[WaitingCall]) -> int:
    """End the waiting asks whose callers have gone, and return how many candidates they wanted."""
    gone = [place for place in asks.behind() if place.call.gone()]
    asks.answer((place, CallerGoneError()) for place in gone)
    return sum(place.size for place in gone)


def _ask(
    live: LiveSession, ref: Ref, options: AskOptions, plan: Plan | None, others: int
) -> AskReply | Plan | Error:
    """An error is returned and not raised, so that the plan and any results are committed all the same."""
    if plan:
        candidates.commit(live, plan)
    if live.revisions.known_to(ref) is not live.layout:  # the caller would misread the candidates
        candidates.undo_ask(live, options.request_id)
        return outdated(ref.name)
    if options.gone():
        return CallerGoneError()
    return candidates.ask(live, options, others, plan)

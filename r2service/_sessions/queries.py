"""The calls that only read a session. None takes its lock, so a slow step holds up none of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from r2service import _limits
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._sessions.api import Best, Lease, Page, Ref, Status
from r2service._sessions.cache import Cache, CachedSession, ResultCaches
from r2service._sessions.codec import RowCodec
from r2service._sessions.front import ComputedFront, Read, compromise, pages
from r2service._sessions.layout import Layout
from r2service._sessions.paging import (
    by_sequence,
    fitting,
    page_from,
    page_size_of,
    rows_a_page,
    token_numbers,
)
from r2service._sessions.rows import Rows
from r2service._sessions.state import log
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.revisions import require_session
from r2service._sessions.state.search import POPULATION
from r2service._sessions.verdicts import baseline_of
from r2service._sessions.verdicts.grouping import by_design
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._storage.contract import Store
from r2service._storage.records import CandidateState, Reader

_T = TypeVar("_T")


class _Snapshot(NamedTuple):
    """A session as it stood at one commit. Its results can be read later, with no connection held."""

    ref: Ref
    cached: CachedSession
    ledger: Ledger
    caches: ResultCaches


class Queries:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.cache = Cache()

    def _read(
        self, ref: Ref, reading: Callable[[Reader, CachedSession, Ledger], _T], any_layout: bool = False
    ) -> _T:
        def read(reader: Reader) -> _T:
            require_session(ref, reader.head.uid)
            ledger = Ledger.load(reader.head.ledger)
            cached = slot.load(reader, ledger)
            if not any_layout:
                cached.revisions.require_present(ref)
            return reading(reader, cached, ledger)

        with self.cache.slot(checks.label(ref.name, "session")) as slot:
            return self._store.read(ref.name, read)

    def get_session(self, ref: Ref, revision: int = 0) -> Layout:
        revisions = self._read(ref, lambda _, cached, __: cached.revisions, any_layout=bool(revision))
        return revisions.numbered(revision) if revision else revisions.present

    def layout(self, ref: Ref) -> Layout:
        """Return the revision by which a caller's numbers are named. A uid's meaning never changes."""
        with self.cache.slot(checks.label(ref.name, "session")) as slot:
            if (cached := slot.cached) and cached.revisions.knows(ref.uid):
                return cached.revisions.known_to(ref)
        return self._read(ref, lambda _, cached, __: cached.revisions.known_to(ref), any_layout=True)

    def layouts_since(self, ref: Ref, id_: int) -> list[Layout]:
        """Return the revision under which a candidate was made, and all later ones."""
        return self._read(ref, lambda _, cached, __: cached.revisions.since(id_), any_layout=True)

    def status(self, ref: Ref) -> Status:
        head = self._store.read(checks.label(ref.name, "session"), lambda reader: reader.head)
        require_session(ref, head.uid)
        ledger = Ledger.load(head.ledger)
        if ledger.uid and ref.uid and ledger.uid != (ref.uid if ref.identity.uid else head.uid):
            ledger.z_min = ledger.z_max = None  # the caller would take them for other objectives
        return self._design_status(ref) if ledger.conditions else ledger.status(ref.name)

    def _design_status(self, ref: Ref) -> Status:
        """Count designs by what was measured, so that no model is fitted."""
        snapshot = self._snapshot(ref.identity, any_layout=True)
        ledger, runs = snapshot.ledger, self._all_results(snapshot)
        if runs.layout.conditions is None:  # an update has come between
            return ledger.status(ref.name)
        if runs.layout.scatter:
            return self._yield_status(snapshot, runs)
        verdicts = WorstCases(runs)
        designs, excess = verdicts.rows(), verdicts.excess()
        judged = ~(verdicts.failed | verdicts.outside) & (verdicts.complete | excess.any(axis=1))
        closest = judged & verdicts.complete if (judged & verdicts.complete).any() else judged
        ledger.note_feasibility(runs.ids[verdicts.first[closest]], excess[closest])
        ledger.feasible = int(designs.feasible.sum())
        baseline = next(iter(baseline_of(designs).ids.tolist()), None)
        return replace(ledger.status(ref.name), designs=len(designs), baseline=baseline)

    def _yield_status(self, snapshot: _Snapshot, runs: Rows) -> Status:
        """Count as the front does. That takes models, so until the session is done a recent front will do."""
        from r2service._sessions.verdicts.yield_summary import least_violating

        ledger = snapshot.ledger
        recent = None if ledger.done else snapshot.caches.front.recent(ledger.last_sequence)
        designs = (recent or self._front(snapshot)).designs
        assert designs is not None
        return replace(
            ledger.status(snapshot.ref.name),
            designs=len(by_design(runs)[1]),
            feasible=int(designs.feasible.sum()),
            least_violating=least_violating(designs),
            baseline=next(iter(baseline_of(designs).ids.tolist()), None),
        )

    def _changing(self, ref: Ref, reading: Callable[[Reader], _T]) -> tuple[_T, RowCodec]:
        """Read records that change, and only then the codec, which thus has all of their columns."""
        uid, found = self._read(
            ref, lambda reader, cached, _: (cached.revisions.present.uid, reading(reader))
        )
        return found, self._read(Ref(ref.name, uid), lambda _, cached, __: cached.revisions.codec)

    def pending(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        [after] = token_numbers(token, 1) or [0]
        groups, codec = self._changing(ref, lambda reader: reader.groups(after))
        leases = {
            id_: Lease(g.worker, g.asked_at, g.expires_at, g.state is CandidateState.WAITING)
            for g in groups
            for id_ in g.ids
        }
        rows = log.candidates(codec, groups)[0]
        rows = rows[rows.ids > after]
        page = fitting(
            rows[: page_size_of(page_size, rows_a_page(rows.layout, True, 4 * _limits.NAME_LENGTH))]
        )
        last = str(page.ids[-1]) if len(page) < len(rows) else ""
        return Page(page, last, [leases[id_] for id_ in page.ids.tolist()])

    def history(
        self,
        ref: Ref,
        after: int,
        page_size: int = 0,
        token: str = "",
        superseded: bool = False,
        design: int = 0,
    ) -> Page:
        if design:
            runs = self._all_results(self._snapshot(ref))
            groups = by_design(runs)[0]
            if design not in runs.ids:
                raise InvalidArgumentError(f"design: there is no result with the id {design}")
            own = runs[groups == groups[runs.ids == design]]
            return by_sequence(own[own.details["sequence"] > after], page_size, token)

        def read(reader: Reader, cached: CachedSession, ledger: Ledger) -> Page:
            last, codec = ledger.last_sequence, cached.revisions.codec
            start, through = token_numbers(token, 2) or (checks.whole(after, "after"), last)
            stop = min(start + page_size_of(page_size, rows_a_page(codec.layout)), through, last)
            blocks, corrected = log.read(reader, start, stop, as_of=0 if superseded else through)
            rows = log.between(log.results(codec, blocks, corrected), start, stop)
            if len(page := fitting(rows)) < len(rows):
                stop = int(page.details["sequence"][-1])
            return Page(page, f"{stop}:{through}" if stop < min(through, last) else "")

        return self._read(ref, read)

    def designs(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        snapshot = self._snapshot(ref)
        if snapshot.cached.revisions.present.one_run_a_design:
            return self.history(ref, 0, page_size, token)
        front = self._front(snapshot)
        assert front.designs is not None
        return by_sequence(front.designs, page_size, token)

    def population(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        members, codec = self._changing(ref, lambda reader: reader.arrays(POPULATION)[POPULATION])
        if codec.layout.scatter:  # its search goes on from the front
            front = self._front(self._snapshot(Ref(ref.name, codec.layout.uid)))
            return by_sequence(front.rows, page_size, token)
        if codec.layout.conditions:
            designs = WorstCases(self._all_results(self._snapshot(Ref(ref.name, codec.layout.uid)))).rows()
            return by_sequence(designs[np.isin(designs.details["sequence"], members)], page_size, token)
        version = int(members.sum())
        expected, start = token_numbers(token, 2) or (version, 0)
        if expected != version:
            raise InvalidArgumentError("page_token: the population has changed since; list it again")
        sequences = members[start : start + page_size_of(page_size, rows_a_page(codec.layout))]
        session = Ref(ref.name, codec.layout.uid)
        rows = log.results(
            codec, self._stored(session, lambda reader: reader.blocks_with(sequences.tolist()))
        )
        return page_from(rows[rows.details["sequence"].searchsorted(sequences)], start, len(members), version)

    def _snapshot(self, ref: Ref, any_layout: bool = False) -> _Snapshot:
        def read(reader: Reader, cached: CachedSession, ledger: Ledger) -> _Snapshot:
            caches = cached.caches(reader, ledger.last_sequence)
            return _Snapshot(Ref(ref.name, cached.uid), cached, ledger, caches)

        return self._read(ref, read, any_layout)

    def _stored(self, ref: Ref, reading: Callable[[Reader], _T]) -> _T:
        def read(reader: Reader) -> _T:
            require_session(ref, reader.head.uid)
            return reading(reader)

        return self._store.read(ref.name, read)

    def _all_results(self, snapshot: _Snapshot) -> Rows:
        layout, last, read = (
            snapshot.cached.revisions.present,
            snapshot.ledger.last_sequence,
            self._log(snapshot),
        )
        if layout.conditions:
            return log.between(snapshot.caches.runs.results(last, read), 0, last)
        return Rows.join([read(0, 0), *pages(layout, 0, last, read)])

    def _results(self, snapshot: _Snapshot) -> Read:
        if snapshot.cached.revisions.present.conditions:
            return partial(log.between, self._all_results(snapshot))
        return self._log(snapshot)

    def _log(self, snapshot: _Snapshot) -> Read:
        def read(after: int, through: int) -> Rows:
            last = snapshot.ledger.last_sequence
            blocks, corrected = self._stored(
                snapshot.ref, lambda reader: log.read(reader, after, through, last)
            )
            return log.between(
                log.results(snapshot.cached.revisions.codec, blocks, corrected), after, through
            )

        return read

    def _front(self, snapshot: _Snapshot) -> ComputedFront:
        return snapshot.caches.front.front(snapshot.ledger.last_sequence, self._results(snapshot))

    def front(self, ref: Ref, limit: int | None, page_size: int = 0, token: str = "") -> Page:
        if limit is not None:
            checks.whole(limit, "limit", low=1)
        snapshot = self._snapshot(ref)
        last, epoch = snapshot.ledger.last_sequence, int(snapshot.cached.epoch[:14] or "0", 16)
        expected, through, start = token_numbers(token, 3) or (epoch, last, 0)
        if expected != epoch:
            raise InvalidArgumentError("page_token: the results or the spec were corrected since; list again")
        front, order = snapshot.caches.front.listing(
            min(through, last), limit, bool(token), self._results(snapshot)
        )
        size = page_size_of(page_size, rows_a_page(front.rows.layout))
        return page_from(
            front.rows[order[start : start + size]], start, len(order), f"{epoch}:{front.through}"
        )

    def best(self, ref: Ref, weights: Mapping[str, float], aspiration: Mapping[str, float]) -> Best:
        snapshot = self._snapshot(ref)
        layout = snapshot.cached.revisions.present
        weights = checks.by_objective(weights, "weights", layout.objectives)
        aspiration = checks.by_objective(aspiration, "aspiration", layout.objectives)
        front = self._front(snapshot)
        f = front.rows.minimised()
        chosen = front.rows[[compromise(f, layout, weights, aspiration)] if len(f) else []]
        if front.designs is not None:
            return Best(chosen, baseline_of(front.designs))
        _, sequence = snapshot.ledger.baseline or (0, 0)
        return Best(chosen, self._results(snapshot)(max(sequence - 1, 0), sequence))

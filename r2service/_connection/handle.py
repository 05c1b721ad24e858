"""The calls on one session, with what a caller must remember between them: its spec and its leases."""

from __future__ import annotations

import copy
import logging
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from r2service import _limits
from r2service._arrays import Floats
from r2service._connection import arguments, earlier_layouts
from r2service._connection.link import Link, new_request_id
from r2service._connection.result_types import Batch, PendingCandidate, Table
from r2service._errors import InvalidArgumentError, StoreError, suggest
from r2service._sessions import checks, intake
from r2service._sessions.api import Api, AskOptions, Holder, Page, Receipt, Ref, Status, TellOptions
from r2service._sessions.differences import changes
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows, objects
from r2service._sessions.state.revisions import require_session
from r2service._spec.model import SessionSpec

_T = TypeVar("_T")
_log = logging.getLogger("r2service")


class Handle:
    """What the public `Session` wraps. r2service's own commands and workers get it from `handle_of`."""

    def __init__(self, link: Link, ref: Ref, layout: Layout | None = None) -> None:
        self.link, self.ref, self._known = link, ref, layout
        self._spec: tuple[Layout, SessionSpec] | None = None
        # The lease id of each candidate asked for here. Calls carry it, and so cannot affect a candidate
        # that has since gone to another worker.
        self._leases: OrderedDict[int, int] = OrderedDict()
        self._earlier: list[tuple[Layout, set[int]]] = []  # see `earlier_layouts`
        self._warned_of: set[str] = set()  # keys that are no outputs

    def copy(self) -> Handle:
        """Return a handle that follows updates on its own, and holds no leases."""
        return Handle(self.link, self.ref, self.layout)

    @property
    def name(self) -> str:
        return self.ref.name

    @property
    def spec(self) -> SessionSpec:
        """A copy, because in-process the service shares the layout's own."""
        layout = self.layout
        if self._spec is None or self._spec[0] is not layout:
            self._spec = layout, layout.stated.model_copy(deep=True)
        return self._spec[1]

    @property
    def identity(self) -> Ref:
        return self.ref.identity

    @property
    def layout(self) -> Layout:
        """The spec and its columns, as of the latest call."""
        return self._known or self.adopt(self._fetch_layout())

    @property
    def keeps_notes(self) -> bool:
        """False for a server of the first release."""
        return self.link.call(lambda api: api.is_current())

    def _fetch_layout(self) -> Layout:
        layout = self.link.call(lambda api: api.get_session(Ref(self.ref.name)))
        require_session(self.ref, Ref(self.ref.name, layout.uid).identity.uid)
        return layout

    def adopt(self, layout: Layout) -> Layout:
        """Use this layout from now on."""
        if (known := self._known) is not layout:
            if known and known.uid != layout.uid and self._leases:
                held = set(self._leases).difference(*(ids for _, ids in self._earlier))
                self._earlier.append((known, held))
            self._known, self.ref = layout, Ref(self.ref.name, layout.uid)
        return layout

    def refresh(self) -> bool:
        """Fetch the present spec, even if its columns differ. Return whether it has changed."""
        return self.layout.revision != self.adopt(self._fetch_layout()).revision

    def revisions(self) -> list[tuple[int, float, SessionSpec, list[str]]]:
        """Return (number, time, spec, changes) for each revision up to the known one."""
        layouts = [
            self.link.call(lambda api, number=number: api.get_session(self.ref, number))  # type: ignore[misc]
            for number in range(1, self.layout.revision)
        ] + [self.layout]
        before = [layouts[0], *layouts]
        return [
            (b.revision, b.time, b.stated, changes(a.stated, b.stated))
            for a, b in zip(before, layouts, strict=False)
        ]

    def call(self, call: Callable[[Api, Ref], _T], layout: Layout | None = None) -> _T:
        """Make a call whose arrays have the columns of `layout`, by default the known one."""
        ref = Ref(self.ref.name, (layout or self.layout).uid)
        return self.link.call(lambda api: call(api, ref))

    def request_id(self, given: str | None = None) -> str:
        """Return the caller's request id, or else a new one if the call might arrive twice."""
        if given is not None:
            return checks.label(given, "request_id")
        return new_request_id() if self.link.may_repeat else ""

    def status(self) -> Status:
        return self.link.call(lambda api: api.status(self.ref))

    def status_now(self) -> Status:
        """Like `status`, but raise `UnavailableError` at once if the server is away."""
        return self.link.once(lambda api: api.status(self.ref))

    def fail(self, id_: int, reason: str, retry: bool = False, *, note: str | None = None) -> None:
        details = {"reason": checks.reason(reason)}
        if note:
            details["note"] = checks.storable(note)
        holder = Holder(self._leases.get(id_, 0), self.request_id())
        self.link.call(lambda api: api.fail(self.ref, id_, details, retry, holder))
        if not retry:
            self._leases.pop(id_, None)

    def renew(self, ids: object, *, lease_seconds: float | None = None) -> list[int]:
        """Return the ids that are no longer held."""
        seconds = checks.lease(lease_seconds)
        return [
            id_
            for lease_id, group in self._by_lease(ids)
            for id_ in self.link.call(methodcaller("renew", self.ref, group, seconds, lease_id))
        ]

    def release(self, ids: object) -> None:
        for lease_id, group in self._by_lease(ids):
            self.link.call(methodcaller("release", self.ref, group, Holder(lease_id, self.request_id())))

    def _by_lease(self, ids: object) -> list[tuple[int, list[int]]]:
        """Group ids by lease id. Unknown ids come first, and so are refused before anything changes."""
        groups: dict[int, list[int]] = {}
        for id_ in checks.ids(ids):
            groups.setdefault(self._leases.get(id_, 0), []).append(id_)
        return sorted(groups.items())

    def ask(self, options: AskOptions, told: Rows | None) -> Batch:
        layout = self.layout
        if told is None or (len(told) and told.layout.uid == layout.uid):
            asked = self.call(lambda api, ref: api.ask(ref, options, told), layout)
        else:  # a call has the columns of only one layout
            receipt = self.send(told, TellOptions())
            asked = self.call(lambda api, ref: api.ask(ref, options), layout)._replace(receipt=receipt)
        if told is not None:
            self._forget_leases(told)
        self.adopt(asked.layout)
        for _, held in self._earlier:
            held.difference_update(asked.ids)
        self._leases.update(dict.fromkeys(asked.ids, asked.lease_id))
        while len(self._leases) > _limits.PENDING:  # another process may tell what this one asks for
            self._leases.popitem(last=False)
        return Batch(asked)

    def checked_results(
        self, ids: Sequence[int], objectives: Any, constraints: Any, note: Any, options: TellOptions
    ) -> Rows:
        """Check results against the spec. `objectives` and `constraints` come from `arguments.rows_of`."""
        layout, lenient = self.layout, options.replace or options.partial
        if self._earlier and not arguments.all_named(objectives):
            layout = earlier_layouts.for_positions(layout, self._earlier, ids, objectives, constraints)
        if named := arguments.named_rows(objectives, constraints):
            if self._earlier:
                held = [(old, own & self._leases.keys()) for old, own in self._earlier]
                layout = earlier_layouts.for_curves(layout, held, ids, named)
            layout = self.layout_for(named, layout)
            if lenient:
                intake.require_an_output(layout, named, ids)
        # After an update, only the service knows which outputs a candidate needs.
        complete = layout.revision == 1 and not lenient
        y, details = arguments.outputs(layout, objectives, constraints, ids, "candidate", complete)
        if note is not None:
            details = details | intake.texts(len(ids), note=note)
        return Rows(layout, np.array(ids, dtype=np.int64), y[:, :0], y, details)

    def layout_for(self, rows: Sequence[Mapping[str, Any]], layout: Layout) -> Layout:
        """Return the layout by which to read these outputs, so that none is dropped in silence.

        A key that is not a column may be an output that an update has added, and is then kept. Otherwise it
        is ignored, with a warning if an output is absent, since it may be a misspelling.
        """
        outputs = {*layout.columns.measured, *layout.former, *layout.arrays.curves}
        if all(outputs.issuperset(row) for row in rows):
            return layout
        keys = (
            {key for row in rows for key in row} - outputs - {"id", *layout.variables, *layout.arrays.lengths}
        )
        if keys and self._columns_changed():
            present = self._fetch_layout()
            layout = copy.copy(layout)
            # A curve over data is left out: this caller cannot know at which points it is meant.
            keys.update(
                *(present.arrays.entries(k) for k in keys if present.arrays.curves.get(k, "") is None)
            )
            named = {*present.stored_outputs, *present.former}
            layout.former = [*layout.former, *keys.intersection(named)]
        for row in rows:
            if absent := [name for name in layout.arrays.grouped(layout.columns.measured) if name not in row]:
                for key in set(intake.unknown_keys(layout, [row])) - self._warned_of:
                    self._warned_of.add(key)
                    _log.warning("%r is not an output, and is not stored%s", key, suggest(key, absent))
        return layout

    def _columns_changed(self) -> bool:
        """Read no rows. That is quicker than fetching the spec, and is refused after such an update."""
        try:
            self.call(lambda api, ref: api.history(ref, _limits.INTEGER - 1))
        except StoreError:
            return True
        return False

    def send(self, told: Rows, options: TellOptions) -> Receipt:
        receipt = self.call(lambda api, ref: api.tell(ref, told, options), told.layout)
        self._forget_leases(told)
        return receipt

    def _forget_leases(self, told: Rows) -> None:
        for id_ in told.ids.tolist():
            self._leases.pop(id_, None)

    def tell(self, ids: Sequence[int], outputs: Sequence[Mapping[str, Any]], *, note: Any = None) -> Receipt:
        """Tell outputs by name."""
        return self.send(self.checked_results(ids, list(outputs), None, note, TellOptions()), TellOptions())

    def tell_options(self, replace: bool, partial: bool) -> TellOptions:
        return TellOptions(bool(replace), bool(partial), self.request_id() if replace or partial else "")

    def tell_matrix(
        self, ids: Any, y: Any, *, note: Any = None, replace: bool = False, partial: bool = False
    ) -> Receipt:
        """Tell a matrix of all the measured outputs, which may hold `MISSING`."""
        told = Rows(
            self.layout,
            np.array(checks.ids(ids), dtype=np.int64),
            y[:, :0],
            y,
            intake.texts(len(y), note=note),
        )
        return self.send(told, self.tell_options(replace, partial))

    def add_rows(
        self,
        x: Any,
        y: Floats,
        *,
        note: Any = None,
        reasons: Any = None,
        built: Sequence[Mapping[str, float] | None] = (),
        keep_outside: bool = False,
        request_id: str | None = None,
    ) -> list[int]:
        """Add a matrix of all the measured outputs. A row with a reason failed, and needs none.

        `built` has, for each row, any as-built values that were run in place of the nominal ones in `x`.
        """
        layout, texts = self.layout, intake.texts(len(y), note=note, reason=reasons)
        if any(built):
            texts["built"] = objects(built)
        designs = arguments.designs(layout, x, keep_outside)
        return self.add_checked(layout, designs, (y, {}), texts, keep_outside, request_id)

    def add_checked(
        self,
        layout: Layout,
        designs: intake.Checked,
        outputs: intake.Checked,
        texts: Mapping[str, Any],
        keep_outside: bool,
        request_id: str | None,
    ) -> list[int]:
        (x, of_x), (y, of_y), request = designs, outputs, self.request_id(request_id)
        given = Rows(layout, np.zeros(len(x), dtype=np.int64), x, y, intake.merged(of_x, of_y, texts))
        return self.call(lambda api, ref: api.add(ref, given, bool(keep_outside), request), layout)

    def added_before(self, request_id: str | None) -> list[int]:
        """Return the ids that an earlier add with this request id was given, if there was one."""
        if not request_id:
            return []
        layout = self.layout
        x, y = np.empty((0, len(layout.variables))), np.empty((0, len(layout.columns.measured)))
        return self.add_checked(layout, (x, {}), (y, {}), {}, False, request_id)

    def exchange(
        self,
        results: Mapping[int, Mapping[str, Any]],
        n: int,
        *,
        notes: Mapping[int, str] | None = None,
        lease_seconds: float | None = None,
        request_id: str | None = None,
        worker: str | None = None,
    ) -> tuple[Receipt, Batch]:
        """Tell by name and ask in one call, following any update that a worker can serve."""
        options = AskOptions(n, lease_seconds, worker or self.link.worker, self.request_id(request_id))
        layout, told = self.layout, None
        if results:
            note = [notes.get(id_) for id_ in results] if notes and self.keeps_notes else None
            told = self.checked_results(list(results), list(results.values()), None, note, TellOptions())
        try:
            batch = self.ask(options, told)
        except StoreError:
            present = self._fetch_layout()
            if present.uid == layout.uid or not earlier_layouts.serves(layout, present):
                raise
            self.adopt(present)
            # The refused call has normally stored the results. Telling them again does no harm.
            receipt = Receipt([], {}) if told is None else self.send(told, TellOptions())
            _, batch = self.exchange({}, n, lease_seconds=lease_seconds, request_id=request_id, worker=worker)
            return Receipt([], receipt.failed), batch
        return batch.receipt or Receipt([], {}), batch

    def _pages(self, call: Callable[[Api, Ref, str], Page]) -> Iterator[Page]:
        token = ""
        while True:
            page = self.call(lambda api, ref: call(api, ref, token))
            self.adopt(page.rows.layout.runs)
            yield page
            if not (token := page.next_token):
                return

    def _all_pages(self, call: Callable[[Api, Ref, str], Page]) -> list[Page]:
        """Return every page of a list. Start again if the list changes meanwhile."""
        while True:
            pages: list[Page] = []
            try:
                pages.extend(self._pages(call))
            except InvalidArgumentError:
                if not pages:  # on a later page, it is the token that was refused
                    raise
            else:
                if len({page.rows.layout.revision for page in pages}) == 1:
                    return pages

    def table(self, call: Callable[[Api, Ref, str], Page]) -> Table:
        return Table(Rows.join([page.rows for page in self._all_pages(call)]))

    def pending(self) -> list[PendingCandidate]:
        return [
            PendingCandidate(
                id_, rows.layout.arrays.nested(params), *lease, rows.layout.arrays.nested(outputs)
            )
            for rows, _, leases in self._all_pages(lambda api, ref, token: api.pending(ref, token=token))
            for id_, params, lease, outputs in zip(
                rows.ids.tolist(), rows.params(), leases, rows.outputs(), strict=True
            )
        ]

    def history(self, after: int = 0, design: int = 0) -> Table:
        """Return the results whose detail "sequence" is greater than `after`, perhaps of one design."""
        return self.table(lambda api, ref, token: api.history(ref, after, token=token, design=design))

    def log(self) -> Iterator[Table]:
        """Yield the history page by page, with the rows that have been superseded."""
        pages = self._pages(lambda api, ref, token: api.history(ref, 0, token=token, superseded=True))
        return (Table(page.rows) for page in pages)

    def best(self, weights: Mapping[str, float], aspiration: Mapping[str, float]) -> tuple[Table, Table]:
        """Return the compromise and the baseline's result. Each table has one row, or none."""
        best = self.call(lambda api, ref: api.best(ref, weights, aspiration))
        self.adopt(best.compromise.layout.runs)
        return Table(best.compromise), Table(best.baseline)

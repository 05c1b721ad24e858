"""The calls of `Api`, made on a server."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._errors import Error
from r2service._insight.answers import Explanation, Prediction
from r2service._rpc import convert, specs
from r2service._rpc.channels import Channels
from r2service._rpc.convert import optional
from r2service._sessions.api import (
    AskOptions,
    AskReply,
    Best,
    Holder,
    Lease,
    Page,
    Receipt,
    Ref,
    Status,
    TellOptions,
    UpdateReport,
)
from r2service._sessions.layout import Layout
from r2service._sessions.rows import GIVEN, Rows
from r2service._spec.model import SessionSpec
from r2service.v1 import optimizer_pb2 as pb

_KEPT_LAYOUTS = 1000


class Remote:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self._layouts: dict[tuple[Ref, int], Layout] = {}  # by identity and revision
        self._version: int | None = None  # the server's

    def close(self) -> None:
        self._channels.close()

    def is_current(self, version: int = 2) -> bool:
        if self._version is None:
            self.list_sessions(page_size=1)
        return (self._version or 0) >= version

    def _require_current(self, feature: str, version: int = 2) -> None:
        """An older server would drop the fields that it does not know, and say nothing."""
        if not self.is_current(version):
            self._version = None  # it may have been upgraded since
            if not self.is_current(version):
                raise Error(f"the server is too old for {feature}: upgrade r2service there")

    def _require_version_for(self, spec: SessionSpec) -> None:
        labelled = (
            spec.units or spec.baseline is not None or any(v.was is not None for v in spec.variables.values())
        )
        if version := max(specs.version_needed(Layout(spec)), 2 if labelled else 0):
            self._require_current("this spec", version)

    def _require_fields_for(self, rows: Rows) -> None:
        if not self.is_current() and (GIVEN.keys() & rows.details.keys() or not convert.by_position(rows)):
            self._require_current("notes, reasons and outputs by name")

    def _call(self, method: str, ref: Ref, **fields: Any) -> Any:
        request = getattr(pb, f"{method}Request")(session=ref.name, uid=ref.uid, **fields)
        return self._channels.call(method, request)

    def _remember(self, session: pb.Session) -> Layout:
        layout = specs.session_from(session)
        if len(self._layouts) >= _KEPT_LAYOUTS:
            self._layouts = {}
        self._layouts[Ref(layout.spec.name, layout.uid).identity, layout.revision] = layout
        self._version = session.version
        return layout

    def _layout(self, ref: Ref, response: Any) -> Layout:
        """Return the revision under which a reply was made."""
        revision = response.revision or 1
        return self._layouts.get((ref.identity, revision)) or self.get_session(ref, revision)

    def _page(self, method: str, ref: Ref, page_size: int, token: str, **fields: Any) -> Page:
        response = self._call(method, ref, page_size=page_size, page_token=token, **fields)
        layout = self._layout(ref, response)
        rows = convert.rows_from(response.rows, layout if method == "ListHistory" else layout.designs)
        return Page(rows, response.next_page_token)

    def create_session(self, spec: SessionSpec) -> Layout:
        self._require_version_for(spec)
        request = pb.CreateSessionRequest(spec=specs.spec_message(spec))
        return self._remember(self._channels.call("CreateSession", request).session)

    def get_session(self, ref: Ref, revision: int = 0) -> Layout:
        return self._remember(self._call("GetSession", ref, version=specs.VERSION, revision=revision).session)

    def list_sessions(self, page_size: int = 0, token: str = "") -> tuple[list[Ref], str]:
        response = self._channels.call(
            "ListSessions", pb.ListSessionsRequest(page_size=page_size, page_token=token)
        )
        self._version = response.version
        return [Ref(entry.name, entry.uid) for entry in response.sessions], response.next_page_token

    def delete_session(self, ref: Ref) -> None:
        self._call("DeleteSession", ref)

    def update(self, ref: Ref, spec: SessionSpec, dry_run: bool, request_id: str) -> UpdateReport:
        self._require_current("update")
        self._require_version_for(spec)
        response = self._call(
            "Update", ref, spec=specs.spec_message(spec), dry_run=dry_run, request_id=request_id
        )
        report = {field.name: getattr(response, field.name) for field in fields(UpdateReport)}
        return UpdateReport(**report | {"changes": response.changes[:], "warnings": response.warnings[:]})

    def ask(self, ref: Ref, options: AskOptions, told: Rows | None = None) -> AskReply:
        fields = {name: value for name, value in options._asdict().items() if name != "gone"}
        request = pb.AskRequest(session=ref.name, uid=ref.uid, **fields)
        receipt = None
        if told is not None and self.is_current():
            convert.put_results(request.results, told)
        elif told is not None:
            receipt = self.tell(ref, told, TellOptions())
        response = self._channels.call("Ask", request)
        candidates, layout = response.candidates[:], self._layout(ref, response)
        return AskReply(
            layout=layout,
            ids=[candidate.id for candidate in candidates],
            x=convert.floats((candidate.x for candidate in candidates), len(layout.variables)),
            lease_id=response.lease_id,
            lease_seconds=optional(response, "lease_seconds"),
            done=response.done,
            retry_after=optional(response, "retry_after_seconds"),
            receipt=convert.receipt_from(response.receipt) if request.results else receipt,
        )

    def tell(self, ref: Ref, told: Rows, options: TellOptions) -> Receipt:
        if options.replace or options.partial:
            self._require_current("replace and partial")
        self._require_fields_for(told)
        request = pb.TellRequest(session=ref.name, uid=ref.uid, **options._asdict())
        convert.put_results(request.results, told)
        return convert.receipt_from(self._channels.call("Tell", request))

    def fail(self, ref: Ref, id_: int, details: Mapping[str, str], retry: bool, holder: Holder) -> None:
        if details.keys() - {"reason"}:
            self._require_current("notes")
        self._call("Fail", ref, id=id_, retry=retry, **details, **holder._asdict())

    def renew(self, ref: Ref, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
        return list(
            self._call("Renew", ref, ids=ids, lease_seconds=lease_seconds, lease_id=lease_id).lost_ids
        )

    def release(self, ref: Ref, ids: Sequence[int], holder: Holder) -> None:
        self._call("Release", ref, ids=ids, **holder._asdict())

    def add(self, ref: Ref, given: Rows, keep_outside: bool, request_id: str) -> list[int]:
        if keep_outside:
            self._require_current("keep_outside")
        self._require_fields_for(given)
        request = pb.AddRequest(
            session=ref.name, uid=ref.uid, request_id=request_id, keep_outside=keep_outside
        )
        convert.put_entries(request.results, given)
        return list(self._channels.call("Add", request).ids)

    def enqueue(self, ref: Ref, x: Floats, request_id: str) -> int:
        self._require_current("enqueue")
        return int(self._call("Enqueue", ref, designs=_designs(x), request_id=request_id).queued)

    def verify(self, ref: Ref, id_: int, runs: int, request_id: str) -> int:
        self._require_current("verify", 3)
        return int(self._call("Verify", ref, id=id_, runs=runs, request_id=request_id).queued)

    def withdraw(self, ref: Ref, ids: Sequence[int], reason: str, retry: bool) -> None:
        self._require_current("withdraw")
        self._call("Withdraw", ref, ids=ids, reason=reason, retry=retry)

    def set_budget(self, ref: Ref, budget: int | None) -> None:
        self._call("SetBudget", ref, budget=budget, unlimited=True if budget is None else None)

    def status(self, ref: Ref) -> Status:
        return convert.status_from(self._call("GetStatus", ref).status, ref.name)

    def pending(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        response = self._call("ListPending", ref, page_size=page_size, page_token=token)
        entries, layout = response.pending[:], self._layout(ref, response)
        candidates = [entry.candidate for entry in entries]
        ids = np.array([candidate.id for candidate in candidates], dtype=np.int64)
        x = convert.floats((candidate.x for candidate in candidates), len(layout.variables))
        y = convert.y_of(entries, layout, layout.columns.measured)
        leases = [Lease(e.worker, e.asked_at, optional(e, "expires_at"), e.released) for e in entries]
        return Page(
            Rows(layout, ids, x, y, convert.unplaced_of(candidates, x)), response.next_page_token, leases
        )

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
            self._require_current("the history of one design", 3)
        return self._page(
            "ListHistory", ref, page_size, token, after=after, superseded=superseded, design=design
        )

    def designs(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        self._require_current("designs", 3)
        return self._page("ListDesigns", ref, page_size, token)

    def front(self, ref: Ref, limit: int | None, page_size: int = 0, token: str = "") -> Page:
        return self._page("ListFront", ref, page_size, token, limit=limit)

    def population(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        return self._page("ListPopulation", ref, page_size, token)

    def best(self, ref: Ref, weights: Mapping[str, float], aspiration: Mapping[str, float]) -> Best:
        response = self._call("GetBest", ref, weights=weights, aspiration=aspiration)
        layout = self._layout(ref, response)
        rows = (optional(response, field) for field in ("row", "baseline"))
        return Best(*(convert.rows_from([row] if row else [], layout.designs) for row in rows))

    def predict(self, ref: Ref, x: Floats) -> Prediction:
        self._require_current("predict")
        return convert.prediction_from(self._call("Predict", ref, designs=_designs(x)))

    def explain(self, ref: Ref) -> Explanation:
        self._require_current("explain")
        response = self._call("Explain", ref)
        return convert.explanation_from(response, self._layout(ref, response).variables)


def _designs(x: Floats) -> list[pb.Design]:
    return [pb.Design(x=row) for row in x.tolist()]

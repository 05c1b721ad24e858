"""One method an RPC: from the request to a call on the service, and from its answer to the response."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError, StoreError
from r2service._rpc import convert, metrics, specs
from r2service._rpc.convert import optional
from r2service._sessions import intake
from r2service._sessions.api import FIRST_LAYOUT, AskOptions, Holder, Page, Ref, TellOptions
from r2service._sessions.layout import Layout
from r2service._sessions.paging import page_size_of, rows_a_page
from r2service._sessions.rows import Rows
from r2service._sessions.service import Service
from r2service.v1 import optimizer_pb2 as pb

# A list request does not say its client's version. But a client sends back the uid that it was given, so
# this ending marks one of version 0.1.0, which cannot show a choice that the spec lacks.
_OLD_CLIENT = "~1"


def _ref(request: Any, positional: bool = False) -> Ref:
    """Without a uid, positional numbers mean the first spec's columns: the caller knows of no update."""
    return Ref(request.session, request.uid.removesuffix(_OLD_CLIENT) or (FIRST_LAYOUT if positional else ""))


def _reading(request: Any) -> Ref:
    return _ref(request, positional=not request.by_name)


def _revision(layout: Layout) -> int:
    return layout.revision if layout.revision > 1 else 0


def _too_old(request: Any, what: str, version: int) -> StoreError:
    return StoreError(
        f"the session {request.session!r} has {what} that this client is too old to represent: upgrade "
        f"r2service. A client of your own that knows the newer fields says so with version = {version}"
    )


def _require_readable(request: Any, rows: Rows) -> None:
    if request.uid.endswith(_OLD_CLIENT) and not request.by_name and "unplaced" in rows.details:
        raise _too_old(request, "a design with an unlisted choice", 2)


def _page(response: Any, page: Page, by_name: bool) -> Any:
    convert.put_rows(response.rows, page.rows, by_name)
    response.next_page_token, response.revision = page.next_token, _revision(page.rows.layout)
    return response


class Handlers:
    def __init__(self, service: Service) -> None:
        self._service = service

    def _results(self, request: Any, some_outputs: bool = False) -> tuple[Ref, Rows]:
        """Return a request's results, and a reference to the layout by which they were read."""
        results = convert.listed(request.results, "results", "objectives", "constraints", "outputs")
        layout = self._service.layout(_ref(request, convert.positional(results, "objectives", "constraints")))
        if not request.uid and layout.revision > 1 and layout.arrays.curves:
            self._require_same_points(request.session, layout, results)
        if some_outputs:
            intake.require_an_output(layout, map(convert.named_outputs, results), (r.id for r in results))
        return Ref(request.session, layout.uid), convert.results_from(results, layout)

    def _require_same_points(self, session: str, layout: Layout, results: Sequence[pb.Result]) -> None:
        """Refuse curves that may be at the points of either of two specs."""
        ids = [result.id for result in results if result.arrays]
        for earlier in self._service.layouts_since(Ref(session), min(ids)) if ids else ():
            for curve in layout.arrays.moved_curves(earlier.arrays):
                raise InvalidArgumentError(
                    f"candidate {min(ids)}: an update has moved the points of {curve} since it was made; "
                    f"send the uid of the spec that its values are for: {earlier.uid} for the earlier "
                    f"points, {layout.uid} for the present ones"
                )

    def _designs(self, request: Any) -> tuple[Ref, Floats]:
        designs: Sequence[pb.Design] = convert.listed(request.designs, "designs", "x", "params")
        layout = self._service.layout(_ref(request, convert.positional(designs, "x")))
        return Ref(request.session, layout.uid), convert.designs_from(designs, layout)

    def _page_size(self, request: Any) -> int:
        if not request.by_name:
            return int(request.page_size)
        return page_size_of(request.page_size, rows_a_page(self._service.layout(_ref(request)), by_name=True))

    def CreateSession(self, request: pb.CreateSessionRequest) -> pb.CreateSessionResponse:
        layout = self._service.create_session(specs.spec_from(request.spec))
        return pb.CreateSessionResponse(session=specs.session_message(layout))

    def GetSession(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        layout = self._service.get_session(_ref(request), request.revision)
        if request.version < (needed := specs.version_needed(layout)):
            raise _too_old(request, "a spec", needed)
        session = specs.session_message(layout)
        if not request.version and layout.lacks_stored_choices:
            session.uid += _OLD_CLIENT
        return pb.GetSessionResponse(session=session)

    def ListSessions(self, request: pb.ListSessionsRequest) -> pb.ListSessionsResponse:
        refs, token = self._service.list_sessions(request.page_size, request.page_token)
        entries = [pb.ListSessionsResponse.Entry(name=ref.name, uid=ref.uid) for ref in refs]
        return pb.ListSessionsResponse(sessions=entries, next_page_token=token, version=specs.VERSION)

    def DeleteSession(self, request: pb.DeleteSessionRequest) -> pb.DeleteSessionResponse:
        self._service.delete_session(_ref(request))
        return pb.DeleteSessionResponse()

    def Update(self, request: pb.UpdateRequest) -> pb.UpdateResponse:
        spec = specs.spec_from(request.spec)
        return pb.UpdateResponse(
            **asdict(self._service.update(_ref(request), spec, request.dry_run, request.request_id))
        )

    def Ask(self, request: pb.AskRequest, gone: Callable[[], bool] = lambda: False) -> pb.AskResponse:
        ref, told = _reading(request), None
        if request.results:
            read_by, told = self._results(request)
            ref = read_by.identity if ref.uid == FIRST_LAYOUT else read_by
        options = AskOptions(
            request.count, optional(request, "lease_seconds"), request.worker, request.request_id
        )
        asked = self._service.ask(ref, options._replace(gone=gone), told)
        response = pb.AskResponse(
            done=asked.done,
            retry_after_seconds=asked.retry_after,
            lease_id=asked.lease_id,
            lease_seconds=asked.lease_seconds,
            revision=_revision(asked.layout),
        )
        if request.by_name:
            for id_, params in zip(asked.ids, asked.layout.space.all_params(asked.x), strict=True):
                response.candidates.add(id=id_, params=convert.struct(asked.layout.arrays.nested(params)))
        else:
            for id_, x in zip(asked.ids, asked.x.tolist(), strict=True):
                response.candidates.add(id=id_, x=x)
        if asked.receipt:
            response.receipt.CopyFrom(convert.receipt_message(asked.receipt))
            metrics.count_results(len(request.results), asked.receipt)
        metrics.CANDIDATES.inc(len(asked.ids))
        return response

    def Tell(self, request: pb.TellRequest) -> pb.TellResponse:
        options = TellOptions(request.replace, request.partial, request.request_id)
        receipt = self._service.tell(*self._results(request, request.replace or request.partial), options)
        metrics.count_results(len(request.results) - len(receipt.pending), receipt)
        return convert.receipt_message(receipt)

    def Fail(self, request: pb.FailRequest) -> pb.FailResponse:
        details, holder = convert.given(request), Holder(request.lease_id, request.request_id)
        self._service.fail(_ref(request), request.id, details, request.retry, holder)
        return pb.FailResponse()

    def Renew(self, request: pb.RenewRequest) -> pb.RenewResponse:
        lease_seconds = optional(request, "lease_seconds")
        lost = self._service.renew(_ref(request), request.ids, lease_seconds, request.lease_id)
        return pb.RenewResponse(lost_ids=lost)

    def Release(self, request: pb.ReleaseRequest) -> pb.ReleaseResponse:
        self._service.release(_ref(request), request.ids, Holder(request.lease_id, request.request_id))
        return pb.ReleaseResponse()

    def Add(self, request: pb.AddRequest) -> pb.AddResponse:
        numbers = ("x", "objectives", "constraints")
        entries = convert.listed(request.results, "results", *numbers, "params", "outputs")
        layout = self._service.layout(_ref(request, convert.positional(entries, *numbers)))
        ref = Ref(request.session, layout.uid)
        try:
            given = convert.entries_from(entries, layout, request.keep_outside)
        except InvalidArgumentError:
            # A repeat may no longer fit the spec. An empty add returns the ids of the first call.
            nothing = convert.entries_from([], layout, keep_outside=False)
            if request.request_id and (ids := self._service.add(ref, nothing, False, request.request_id)):
                return pb.AddResponse(ids=ids)
            raise
        return pb.AddResponse(ids=self._service.add(ref, given, request.keep_outside, request.request_id))

    def Enqueue(self, request: pb.EnqueueRequest) -> pb.EnqueueResponse:
        return pb.EnqueueResponse(queued=self._service.enqueue(*self._designs(request), request.request_id))

    def Verify(self, request: pb.VerifyRequest) -> pb.VerifyResponse:
        runs = request.runs if request.HasField("runs") else 100
        return pb.VerifyResponse(
            queued=self._service.verify(_ref(request), request.id, runs, request.request_id)
        )

    def Withdraw(self, request: pb.WithdrawRequest) -> pb.WithdrawResponse:
        self._service.withdraw(_ref(request), request.ids, request.reason, request.retry)
        return pb.WithdrawResponse()

    def SetBudget(self, request: pb.SetBudgetRequest) -> pb.SetBudgetResponse:
        if not (request.HasField("budget") or request.unlimited):
            raise InvalidArgumentError("budget: missing; give a number, or set unlimited")
        self._service.set_budget(_ref(request), optional(request, "budget"))
        return pb.SetBudgetResponse()

    def GetStatus(self, request: pb.GetStatusRequest) -> pb.GetStatusResponse:
        status = self._service.status(_ref(request, positional=True))
        return pb.GetStatusResponse(status=convert.status_message(status))

    def ListPending(self, request: pb.ListPendingRequest) -> pb.ListPendingResponse:
        rows, token, leases = self._service.pending(_reading(request), request.page_size, request.page_token)
        _require_readable(request, rows)
        response = pb.ListPendingResponse(next_page_token=token, revision=_revision(rows.layout))
        columns = (rows.ids.tolist(), rows.x.tolist(), convert.params_of(rows, request.by_name))
        named = convert.named_fields(rows.layout, rows.layout.columns.measured, rows.y)
        for row, (id_, x, params, lease) in enumerate(zip(*columns, leases, strict=True)):
            outputs = {field: values[row] for field, values in named.items()}
            candidate = pb.Candidate(id=id_, x=None if request.by_name else x, params=params)
            response.pending.add(candidate=candidate, **outputs, **lease._asdict())
        return response

    def ListHistory(self, request: pb.ListHistoryRequest) -> Any:
        paging = (self._page_size(request), request.page_token)
        page = self._service.history(
            _reading(request), request.after, *paging, request.superseded, request.design
        )
        _require_readable(request, page.rows)
        return _page(pb.ListHistoryResponse(), page, request.by_name)

    def ListDesigns(self, request: pb.ListDesignsRequest) -> Any:
        page = self._service.designs(_reading(request), self._page_size(request), request.page_token)
        return _page(pb.ListDesignsResponse(), page, request.by_name)

    def ListFront(self, request: pb.ListFrontRequest) -> Any:
        limit = optional(request, "limit")
        page = self._service.front(_reading(request), limit, self._page_size(request), request.page_token)
        return _page(pb.ListFrontResponse(), page, request.by_name)

    def ListPopulation(self, request: pb.ListPopulationRequest) -> Any:
        page = self._service.population(_reading(request), self._page_size(request), request.page_token)
        return _page(pb.ListPopulationResponse(), page, request.by_name)

    def GetBest(self, request: pb.GetBestRequest) -> pb.GetBestResponse:
        best = self._service.best(_reading(request), request.weights, request.aspiration)
        row, baseline = (_page(pb.ListFrontResponse(), Page(rows, ""), request.by_name).rows for rows in best)
        return pb.GetBestResponse(
            row=row[0] if row else None,
            baseline=baseline[0] if baseline else None,
            revision=_revision(best.compromise.layout),
        )

    def Predict(self, request: pb.PredictRequest) -> pb.PredictResponse:
        return convert.prediction_message(self._service.predict(*self._designs(request)))

    def Explain(self, request: pb.ExplainRequest) -> pb.ExplainResponse:
        layout = self._service.get_session(_ref(request))
        response = convert.explanation_message(self._service.explain(Ref(request.session, layout.uid)))
        response.revision = _revision(layout)
        return response

"""One method an RPC: from the request to a call on the service, and from its answer to the response."""

from collections.abc import Sequence
from typing import Any

from r2service._errors import InvalidArgumentError
from r2service._rpc import convert, metrics
from r2service._rpc.convert import optional
from r2service._sessions import checks
from r2service._sessions.api import Api, Holder, Page, Ref
from r2service.v1 import optimizer_pb2 as pb


def _ref(request: Any) -> Ref:
    return Ref(request.session, request.uid)


def _page(page: Page) -> dict[str, Any]:
    return {"rows": convert.row_messages(page.rows), "next_page_token": page.next_token}


def _columns(results: Sequence[Any], *fields: str) -> list[list[Any]]:
    """Return each field of the results as lists. Too many are refused before each becomes a Python object."""
    width = sum(len(getattr(results[0], field)) for field in fields) if results else 0
    checks.batch_size(len(results), width, "results")
    return [[getattr(result, field)[:] for result in results] for field in fields]


class Handlers:
    def __init__(self, service: Api) -> None:
        self._service = service

    def CreateSession(self, request: pb.CreateSessionRequest) -> pb.CreateSessionResponse:
        described = self._service.create_session(convert.spec_from(request.spec))
        return pb.CreateSessionResponse(session=convert.session_message(described))

    def GetSession(self, request: pb.GetSessionRequest) -> pb.GetSessionResponse:
        return pb.GetSessionResponse(
            session=convert.session_message(self._service.get_session(_ref(request)))
        )

    def ListSessions(self, request: pb.ListSessionsRequest) -> pb.ListSessionsResponse:
        refs, token = self._service.list_sessions(request.page_size, request.page_token)
        entries = [pb.ListSessionsResponse.Entry(name=ref.name, uid=ref.uid) for ref in refs]
        return pb.ListSessionsResponse(sessions=entries, next_page_token=token)

    def DeleteSession(self, request: pb.DeleteSessionRequest) -> pb.DeleteSessionResponse:
        self._service.delete_session(_ref(request))
        return pb.DeleteSessionResponse()

    def Ask(self, request: pb.AskRequest) -> pb.AskResponse:
        lease_seconds = optional(request, "lease_seconds")
        asked = self._service.ask(
            _ref(request), request.count, lease_seconds, request.worker, request.request_id
        )
        response = pb.AskResponse(
            done=asked.done,
            retry_after_seconds=asked.retry_after,
            lease_id=asked.lease_id,
            lease_seconds=asked.lease_seconds,
        )
        for id_, x in zip(asked.ids, asked.x.tolist(), strict=True):
            response.candidates.add(id=id_, x=x)
        metrics.CANDIDATES.inc(len(asked.ids))
        return response

    def Tell(self, request: pb.TellRequest) -> pb.TellResponse:
        objectives, constraints = _columns(request.results, "objectives", "constraints")
        ids = [result.id for result in request.results]
        receipt = self._service.tell(_ref(request), ids, objectives, constraints)
        metrics.count_results(len(ids), receipt)
        return pb.TellResponse(repeated_ids=receipt.repeated, failed=receipt.failed)

    def Fail(self, request: pb.FailRequest) -> pb.FailResponse:
        holder = Holder(request.lease_id, request.request_id)
        self._service.fail(_ref(request), request.id, request.reason, request.retry, holder)
        return pb.FailResponse()

    def Renew(self, request: pb.RenewRequest) -> pb.RenewResponse:
        lease_seconds = optional(request, "lease_seconds")
        lost = self._service.renew(_ref(request), request.ids, lease_seconds, request.lease_id)
        return pb.RenewResponse(lost_ids=lost)

    def Release(self, request: pb.ReleaseRequest) -> pb.ReleaseResponse:
        self._service.release(_ref(request), request.ids, Holder(request.lease_id, request.request_id))
        return pb.ReleaseResponse()

    def Add(self, request: pb.AddRequest) -> pb.AddResponse:
        x, objectives, constraints = _columns(request.results, "x", "objectives", "constraints")
        ids = self._service.add(_ref(request), x, objectives, constraints, request.request_id)
        return pb.AddResponse(ids=ids)

    def SetBudget(self, request: pb.SetBudgetRequest) -> pb.SetBudgetResponse:
        if not (request.HasField("budget") or request.unlimited):
            raise InvalidArgumentError("budget: missing; give a number, or set unlimited")
        self._service.set_budget(_ref(request), optional(request, "budget"))
        return pb.SetBudgetResponse()

    def GetStatus(self, request: pb.GetStatusRequest) -> pb.GetStatusResponse:
        return pb.GetStatusResponse(status=convert.status_message(self._service.status(_ref(request))))

    def ListPending(self, request: pb.ListPendingRequest) -> pb.ListPendingResponse:
        pending, token = self._service.pending(_ref(request), request.page_size, request.page_token)
        entries = [
            pb.ListPendingResponse.Entry(
                candidate=pb.Candidate(id=c.id, x=c.x),
                worker=c.worker,
                asked_at=c.asked_at,
                expires_at=c.expires_at,
                released=c.released,
            )
            for c in pending
        ]
        return pb.ListPendingResponse(pending=entries, next_page_token=token)

    def ListHistory(self, request: pb.ListHistoryRequest) -> pb.ListHistoryResponse:
        page = self._service.history(_ref(request), request.after, request.page_size, request.page_token)
        return pb.ListHistoryResponse(**_page(page))

    def ListFront(self, request: pb.ListFrontRequest) -> pb.ListFrontResponse:
        limit = optional(request, "limit")
        page = self._service.front(_ref(request), limit, request.page_size, request.page_token)
        return pb.ListFrontResponse(**_page(page))

    def ListPopulation(self, request: pb.ListPopulationRequest) -> pb.ListPopulationResponse:
        page = self._service.population(_ref(request), request.page_size, request.page_token)
        return pb.ListPopulationResponse(**_page(page))

    def GetBest(self, request: pb.GetBestRequest) -> pb.GetBestResponse:
        rows = convert.row_messages(self._service.best(_ref(request), request.weights, request.aspiration))
        return pb.GetBestResponse(row=rows[0] if rows else None)

"""The calls of `Api`, made on a server."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from r2service._rpc import convert
from r2service._rpc.channels import Channels
from r2service._rpc.convert import optional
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
from r2service._spec.model import SessionSpec
from r2service.v1 import optimizer_pb2 as pb


def _lists(*matrices: Matrix) -> list[Any]:
    return [np.asarray(matrix).tolist() for matrix in matrices]


class Remote:
    def __init__(self, channels: Channels) -> None:
        self._channels = channels

    def close(self) -> None:
        self._channels.close()

    def _call(self, method: str, ref: Ref, **fields: Any) -> Any:
        request = getattr(pb, f"{method}Request")(session=ref.name, uid=ref.uid, **fields)
        return self._channels.call(method, request)

    def _page(self, method: str, ref: Ref, page_size: int, token: str, **fields: Any) -> Page:
        response = self._call(method, ref, page_size=page_size, page_token=token, **fields)
        return Page(convert.rows_from(response.rows), response.next_page_token)

    def create_session(self, spec: SessionSpec) -> Described:
        request = pb.CreateSessionRequest(spec=convert.spec_message(spec))
        return convert.session_from(self._channels.call("CreateSession", request).session)

    def get_session(self, ref: Ref) -> Described:
        return convert.session_from(self._call("GetSession", ref).session)

    def list_sessions(self, page_size: int = 0, token: str = "") -> tuple[list[Ref], str]:
        response = self._channels.call(
            "ListSessions", pb.ListSessionsRequest(page_size=page_size, page_token=token)
        )
        return [Ref(entry.name, entry.uid) for entry in response.sessions], response.next_page_token

    def delete_session(self, ref: Ref) -> None:
        self._call("DeleteSession", ref)

    def ask(self, ref: Ref, count: int, lease_seconds: float | None, worker: str, request_id: str) -> Asked:
        response = self._call(
            "Ask", ref, count=count, lease_seconds=lease_seconds, worker=worker, request_id=request_id
        )
        candidates = response.candidates[:]
        return Asked(
            ids=[candidate.id for candidate in candidates],
            x=convert.floats(candidate.x for candidate in candidates),
            lease_id=response.lease_id,
            lease_seconds=optional(response, "lease_seconds"),
            done=response.done,
            retry_after=optional(response, "retry_after_seconds"),
        )

    def tell(self, ref: Ref, ids: Sequence[int], objectives: Matrix, constraints: Matrix) -> Receipt:
        request = pb.TellRequest(session=ref.name, uid=ref.uid)
        for id_, f, c in zip(ids, *_lists(objectives, constraints), strict=True):
            request.results.add(id=id_, objectives=f, constraints=c)
        response = self._channels.call("Tell", request)
        return Receipt(response.repeated_ids[:], dict(sorted(response.failed.items())))

    def fail(self, ref: Ref, id_: int, reason: str, retry: bool, holder: Holder) -> None:
        self._call("Fail", ref, id=id_, reason=reason, retry=retry, **holder._asdict())

    def renew(self, ref: Ref, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
        return list(
            self._call("Renew", ref, ids=ids, lease_seconds=lease_seconds, lease_id=lease_id).lost_ids
        )

    def release(self, ref: Ref, ids: Sequence[int], holder: Holder) -> None:
        self._call("Release", ref, ids=ids, **holder._asdict())

    def add(self, ref: Ref, x: Matrix, objectives: Matrix, constraints: Matrix, request_id: str) -> list[int]:
        entries = [
            pb.AddRequest.Entry(x=point, objectives=f, constraints=c)
            for point, f, c in zip(*_lists(x, objectives, constraints), strict=True)
        ]
        return list(self._call("Add", ref, results=entries, request_id=request_id).ids)

    def set_budget(self, ref: Ref, budget: int | None) -> None:
        self._call("SetBudget", ref, budget=budget, unlimited=True if budget is None else None)

    def status(self, ref: Ref) -> Status:
        return convert.status_from(self._call("GetStatus", ref).status, ref.name)

    def pending(self, ref: Ref, page_size: int = 0, token: str = "") -> tuple[list[Outstanding], str]:
        response = self._call("ListPending", ref, page_size=page_size, page_token=token)
        return [
            Outstanding(
                e.candidate.id, e.candidate.x[:], e.worker, e.asked_at, optional(e, "expires_at"), e.released
            )
            for e in response.pending
        ], response.next_page_token

    def history(self, ref: Ref, after: int, page_size: int = 0, token: str = "") -> Page:
        return self._page("ListHistory", ref, page_size, token, after=after)

    def front(self, ref: Ref, limit: int | None, page_size: int = 0, token: str = "") -> Page:
        return self._page("ListFront", ref, page_size, token, limit=limit)

    def population(self, ref: Ref, page_size: int = 0, token: str = "") -> Page:
        return self._page("ListPopulation", ref, page_size, token)

    def best(self, ref: Ref, weights: Mapping[str, float], aspiration: Mapping[str, float]) -> Rows:
        response = self._call("GetBest", ref, weights=weights, aspiration=aspiration)
        return convert.rows_from([response.row] if response.HasField("row") else [])

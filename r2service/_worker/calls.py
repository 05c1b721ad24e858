"""What a worker needs of a session. `Session` has it all, and imports the worker in turn."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

from r2service._client.link import Link
from r2service._client.tables import Batch, PendingCandidate, Table
from r2service._sessions.api import Receipt, Ref, Status
from r2service._sessions.layout import Layout
from r2service._spec.model import SessionSpec


class SessionCalls(Protocol):
    _link: Link
    _ref: Ref

    @property
    def name(self) -> str: ...

    @property
    def spec(self) -> SessionSpec: ...

    @property
    def _layout(self) -> Layout: ...

    @property
    def _identity(self) -> Ref: ...

    @property
    def _keeps_notes(self) -> bool: ...

    def _exchange(
        self,
        results: Mapping[int, Mapping[str, Any]],
        n: int,
        *,
        notes: Mapping[int, str] | None,
        lease_seconds: float | None,
        request_id: str | None,
        worker: str | None,
    ) -> tuple[Receipt, Batch]: ...

    def tell(
        self,
        ids: Iterable[int],
        objectives: Iterable[Mapping[str, Any]],
        *,
        note: Sequence[str | None] | None,
    ) -> Receipt: ...

    def fail(self, id: int, reason: str, retry: bool, *, note: str | None) -> None: ...

    def renew(self, ids: Iterable[int], *, lease_seconds: float | None = None) -> list[int]: ...

    def release(self, ids: Iterable[int]) -> None: ...

    def status(self) -> Status: ...

    def pending(self) -> list[PendingCandidate]: ...

    def history(self) -> Table: ...

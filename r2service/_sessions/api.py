"""The calls that every transport offers, and what they take and return. Values are in the user's units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._spec.model import SessionSpec

Matrix = Floats | Sequence[Any]
"""Rows of numbers whose lengths and types are still to be checked."""


class Ref(NamedTuple):
    """Names a session. With a uid it names only that one, and not a later session of the same name."""

    name: str
    uid: str = ""


class Described(NamedTuple):
    spec: SessionSpec
    uid: str


class Holder(NamedTuple):
    """Who makes a call about pending candidates."""

    lease_id: int = 0  # if set, the call skips candidates that have since gone to another worker
    request_id: str = ""


class Asked(NamedTuple):
    ids: list[int]
    x: Floats
    lease_id: int
    lease_seconds: float | None
    done: bool
    retry_after: float | None


@dataclass(frozen=True)
class Receipt:
    """What `tell` did with the results that it did not simply record as completed."""

    repeated: list[int]
    """Ids that had a result already. The first one stands."""
    failed: dict[int, str]
    """Ids whose outputs held NaN or infinity, with the reasons."""


@dataclass(frozen=True)
class Status:
    """A session's progress. `completed + failed + pending` never exceeds `budget`."""

    name: str
    budget: int | None
    completed: int
    failed: int
    pending: int
    """Candidates with no result yet, including those that wait to be offered again."""
    added: int
    """Results from `add`. They use no budget, and are not in `completed` or `failed`."""
    feasible: int
    """Results, told or added, that meet every constraint."""
    generation: int
    done: bool
    z_min: tuple[float, ...] | None
    """With `z_max`, the range by which the algorithm normalises each objective, in the user's units."""
    z_max: tuple[float, ...] | None
    least_violating: int | None
    """While no result is feasible, the id of the one that comes closest."""


class Outstanding(NamedTuple):
    id: int
    x: Sequence[float]
    worker: str
    asked_at: float
    expires_at: float | None
    released: bool


@dataclass(frozen=True)
class Rows:
    """Results, column by column."""

    sequence: Ints  # order of arrival, from 1
    ids: Ints
    x: Floats
    objectives: Floats
    constraints: Floats
    reasons: np.typing.NDArray[np.object_]  # None unless it failed
    added: Bools
    times: Floats

    @classmethod
    def join(cls, parts: Sequence[Rows]) -> Rows:
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Ints | Bools) -> Rows:
        """Return a copy of some rows."""
        return Rows(*(getattr(self, f.name)[rows] for f in fields(self)))

    def between(self, after: int, through: int) -> Rows:
        """Return the rows in a range of sequence numbers."""
        return self[(self.sequence > after) & (self.sequence <= through)]


class Page(NamedTuple):
    rows: Rows
    next_token: str  # empty on the last page


class Api(Protocol):
    """`Service` does the work; `Remote` asks a server to. proto/r2service/v1 describes each call."""

    def create_session(self, spec: SessionSpec) -> Described: ...

    def get_session(self, ref: Ref) -> Described: ...

    def list_sessions(self, page_size: int = 0, token: str = "") -> tuple[list[Ref], str]: ...

    def delete_session(self, ref: Ref) -> None: ...

    def ask(
        self, ref: Ref, count: int, lease_seconds: float | None, worker: str, request_id: str
    ) -> Asked: ...

    def tell(self, ref: Ref, ids: Sequence[int], objectives: Matrix, constraints: Matrix) -> Receipt: ...

    def fail(self, ref: Ref, id_: int, reason: str, retry: bool, holder: Holder) -> None: ...

    def renew(
        self, ref: Ref, ids: Sequence[int], lease_seconds: float | None, lease_id: int
    ) -> list[int]: ...

    def release(self, ref: Ref, ids: Sequence[int], holder: Holder) -> None: ...

    def add(
        self, ref: Ref, x: Matrix, objectives: Matrix, constraints: Matrix, request_id: str
    ) -> list[int]: ...

    def set_budget(self, ref: Ref, budget: int | None) -> None: ...

    def status(self, ref: Ref) -> Status: ...

    def pending(self, ref: Ref, page_size: int = 0, token: str = "") -> tuple[list[Outstanding], str]: ...

    def history(self, ref: Ref, after: int, page_size: int = 0, token: str = "") -> Page: ...

    def front(self, ref: Ref, limit: int | None, page_size: int = 0, token: str = "") -> Page: ...

    def population(self, ref: Ref, page_size: int = 0, token: str = "") -> Page: ...

    def best(self, ref: Ref, weights: Mapping[str, float], aspiration: Mapping[str, float]) -> Rows: ...

    def close(self) -> None: ...

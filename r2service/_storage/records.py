"""What a store keeps. Vectors are little-endian float64 bytes, because SQL numbers lose NaN."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Head(NamedTuple):
    """A session's identity and its latest ledger."""

    key: int  # names the session inside this store
    uid: str  # tells it from an earlier session of the same name
    revision: int  # counts its commits
    ledger: bytes


class Pending(NamedTuple):
    id: int
    lease_id: int  # the revision that handed it out; 0 while it waits to be offered again
    worker: str
    asked_at: float
    lease_seconds: float | None
    expires_at: float | None
    losses: int
    x: bytes


class Origin(IntEnum):
    TOLD = 0
    ADDED = 1
    ABANDONED = 2  # its lease ran out too often. A late result replaces it, and optimizers never see it


class Result(NamedTuple):
    sequence: int  # order of arrival, from 1
    id: int
    origin: int
    time: float
    reason: str | None  # None unless it failed
    values: bytes  # x, objectives, constraints


@dataclass
class Changes:
    """What one call writes."""

    ledger: bytes = b""
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    pending: dict[int, Pending | None] = field(default_factory=dict)  # None removes it
    results: list[Result] = field(default_factory=list)
    replaced: list[int] = field(default_factory=list)  # sequence numbers of abandoned results
    points: list[int] = field(default_factory=list)  # keys of the points that are new
    replies: list[tuple[str, int, str]] = field(default_factory=list)  # request id, revision, reply

    def __bool__(self) -> bool:
        return bool(self.ledger or self.pending or self.results or self.replies)

"""What a store keeps, and how a session is read.

Candidates and results are kept in blocks, as they were asked for and told, so that the cost of a call hardly
depends on its size.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from itertools import takewhile
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats, Ints
from r2service._errors import StoreError

FLOAT = np.dtype("<f8")  # vectors are stored as bytes, because SQL numbers lose NaN
BLOCK_ROWS = 256  # at most

Details = Mapping[str, Mapping[int, Any]]
"""Columns that few rows have, such as a reason or a note: by name, then by sequence number or id."""


class Head(NamedTuple):
    """A session's identity and its latest ledger."""

    key: int  # names the session inside this store
    uid: str  # tells it from an earlier session of the same name
    commits: int  # how many there have been; a commit is known by this number
    ledger: bytes


class CandidateState(Enum):
    LEASED = auto()  # a worker has it, until its lease runs out
    WAITING = auto()  # the next ask hands it out
    PARTIAL = auto()  # some outputs have come. It has no lease, and is offered again only if it is released


class Group(NamedTuple):
    """Pending candidates that are alike in all but their points. It is known by its last id."""

    ids: list[int]  # ascending
    values: Floats  # the first columns of the session's stored rows: the designs, and any partial outputs
    state: CandidateState
    lease_id: int  # the number of the commit that handed them out; 0 while they are waiting
    worker: str
    asked_at: float
    lease_seconds: float | None
    expires_at: float | None
    losses: int
    unwanted: bool = False  # they are dropped, not offered again
    details: Details = {}  # noqa: RUF012

    def expired(self, now: float) -> bool:
        return self.expires_at is not None and self.expires_at <= now

    def idle(self, now: float) -> bool:
        """Say whether an ask may hand them out."""
        return self.state is CandidateState.WAITING or self.expired(now)


class Origin(IntEnum):
    TOLD = 0
    ADDED = 1
    ABANDONED = 2  # its lease ran out too often
    DROPPED = 3  # it was no longer wanted. It is no result, and is kept in case one comes after all


UNANSWERED = (Origin.ABANDONED, Origin.DROPPED)  # a late result supersedes these


class Block(NamedTuple):
    """Results that arrived together. Sequence numbers give the order of arrival, from 1."""

    last: int  # sequence number
    size: int
    origin: int
    time: float
    rows: bytes  # of FLOAT: the id, and as many stored columns as there were at the time
    details: Details


@dataclass(slots=True)
class Changes:
    """What one call writes."""

    ledger: bytes = b""
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    groups: dict[int, Group | None] = field(default_factory=dict)  # None removes it
    blocks: list[Block] = field(default_factory=list)
    superseded: dict[int, int] = field(default_factory=dict)  # sequence numbers: a row, and its correction
    amendments: dict[int, bytes] = field(default_factory=dict)  # to the spec and the stored choices, from 1
    points: dict[int, Ints] = field(default_factory=dict)  # keys of the results up to a sequence number
    replies: list[tuple[str, int, str]] = field(default_factory=list)  # request id, commit, reply
    reset: bool = False  # the earlier arrays and keys go first

    def __bool__(self) -> bool:
        return bool(self.ledger or self.groups or self.blocks)


class Reader(Protocol):
    """One session. Results only ever arrive at the end, so they can be read in pages with no snapshot."""

    head: Head

    def spec(self) -> bytes:
        """Return the spec as it was created."""

    def amendments(self) -> list[bytes]: ...

    def arrays(self, only: str | None = None) -> dict[str, NDArray[Any]]: ...

    def groups(self, after: int = 0) -> list[Group]:
        """Return those with an id above `after`, by last id."""

    def blocks(self, after: int, through: int) -> list[Block]:
        """Return those that overlap a range of sequence numbers, in order."""

    def blocks_with(self, sequences: Sequence[int]) -> list[Block]:
        """Return those that hold these results, in order."""

    def unanswered(self) -> list[Block]:
        """Return the abandoned and dropped blocks, whether superseded or not, in order."""

    def superseded(self, after: int, through: int) -> dict[int, int]:
        """Return the rows in a range of sequence numbers that have a correction, each with its number."""

    def points(self, after: int) -> dict[int, Ints]:
        """Return the batches of keys that reach beyond a sequence number."""

    def reply(self, request_id: str) -> str | None: ...


def damaged(how: str) -> StoreError:
    return StoreError(f"the store is damaged: {how}. Restore a backup")


def overlapping(blocks: list[Block], through: int) -> list[Block]:
    """Return blocks, which come in order, up to the one that holds a sequence number."""
    return list(takewhile(lambda block: block.last - block.size < through, blocks))

"""What a store keeps, and how a session is read.

Candidates and results are kept in blocks, as they were asked for and told, so that the cost of a call hardly
depends on its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import takewhile
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats, Ints
from r2service._errors import StoreError

FLOAT = np.dtype("<f8")  # vectors are stored as bytes, because SQL numbers lose NaN
BLOCK_ROWS = 256  # at most


class Head(NamedTuple):
    """A session's identity and its latest ledger."""

    key: int  # names the session inside this store
    uid: str  # tells it from an earlier session of the same name
    revision: int  # counts its commits
    ledger: bytes


class Group(NamedTuple):
    """Pending candidates that are alike in all but their points. It is known by its last id."""

    ids: list[int]  # ascending
    x: Floats
    lease_id: int  # the revision that handed them out; 0 while they wait to be offered again
    worker: str
    asked_at: float
    lease_seconds: float | None
    expires_at: float | None
    losses: int


class Origin(IntEnum):
    TOLD = 0
    ADDED = 1
    ABANDONED = 2  # its lease ran out too often. It is alone in its block, and a late result replaces it


class Block(NamedTuple):
    """Results that arrived together. Sequence numbers give the order of arrival, from 1."""

    last: int  # sequence number
    size: int
    origin: int
    time: float
    rows: bytes  # of FLOAT: id, x, objectives, constraints
    reasons: dict[int, str]  # of those that failed, by sequence number


@dataclass(slots=True)
class Changes:
    """What one call writes."""

    ledger: bytes = b""
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    groups: dict[int, Group | None] = field(default_factory=dict)  # None removes it
    blocks: list[Block] = field(default_factory=list)
    replaced: list[int] = field(default_factory=list)  # sequence numbers of abandoned results
    points: dict[int, Ints] = field(default_factory=dict)  # keys of the results up to a sequence number
    replies: list[tuple[str, int, str]] = field(default_factory=list)  # request id, revision, reply

    def __bool__(self) -> bool:
        return bool(self.ledger or self.groups or self.blocks)


class Reader(Protocol):
    """One session. Results only ever arrive at the end, so they can be read in pages with no snapshot."""

    head: Head

    def spec(self) -> bytes: ...

    def arrays(self, only: str | None = None) -> dict[str, NDArray[Any]]: ...

    def groups(self, after: int = 0) -> list[Group]:
        """Return those with an id above `after`, by last id."""

    def blocks(self, after: int, through: int) -> list[Block]:
        """Return those that overlap a range of sequence numbers, in order."""

    def blocks_with(self, sequences: Sequence[int]) -> list[Block]:
        """Return those that hold these results, in order."""

    def abandoned(self) -> list[Block]: ...

    def points(self, after: int) -> dict[int, Ints]:
        """Return the batches of keys that reach beyond a sequence number."""

    def reply(self, request_id: str) -> str | None: ...


def damaged(how: str) -> StoreError:
    return StoreError(f"the store is damaged: {how}. Restore a backup")


def overlapping(blocks: list[Block], through: int) -> list[Block]:
    """Return blocks, which come in order, up to the one that holds a sequence number."""
    return list(takewhile(lambda block: block.last - block.size < through, blocks))

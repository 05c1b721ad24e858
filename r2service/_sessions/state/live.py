"""A session in memory, during the calls that change it. The rules are in `rules/`.

A call changes this object, and `finish` returns the same changes for the store to write. If they are not
committed, the object must be dropped.
"""

import json
import secrets
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._sessions.rows import Rows
from r2service._sessions.state import log
from r2service._sessions.state.known import KnownDesigns, StoredKeys, keys_of, load_known
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.no_search import search_if_any
from r2service._sessions.state.pending import QUEUE, DesignQueue, PendingPool, flattened
from r2service._sessions.state.revisions import Revisions
from r2service._sessions.state.search import LARGEST_TELL
from r2service._storage.records import UNANSWERED, Block, Changes, Group, Head, Origin, Reader, damaged

_WITHDRAWN = "session.withdrawn"  # a stored array: the keys of designs whose every result is withdrawn


class LearningError(Exception):
    """An optimizer raised while it was told results."""


class LiveSession:
    def __init__(self, revisions: Revisions, reader: Reader, stored_keys: StoredKeys) -> None:
        self.head = reader.head
        self.ledger = ledger = Ledger.load(reader.head.ledger)
        self._adopt(revisions)
        arrays = reader.arrays()
        self.queue = DesignQueue(ledger, arrays.pop(QUEUE, None))
        self.withdrawn: Ints = arrays.pop(_WITHDRAWN, np.empty(0, dtype=np.int64))
        self.search = search_if_any(self.codec, ledger)
        self.search.load(reader, arrays)
        self.pool = PendingPool(reader.groups(), len(self.layout.variables))
        if len(self.pool.keys) != ledger.pending:
            raise damaged("some pending candidates are missing")
        self.known = load_known(self.codec, reader, stored_keys, ledger.last_sequence, self._wanted())

    def _adopt(self, revisions: Revisions) -> None:
        self.revisions, self.codec, self.layout = revisions, revisions.codec, revisions.present

    def begin(self, reader: Reader, now: float, learns: bool) -> None:
        self.reader, self.now, self._learns = reader, now, learns
        self.commit = self.head.commits + 1
        self.changes = Changes()
        self.pool.changes = self.changes.groups
        self.ledger_changed = False
        self._committed = self.ledger.last_sequence

    @property
    def changed(self) -> bool:
        return bool(self.ledger_changed or self.changes or self.changes.arrays or self.changes.replies)

    def finish(self) -> Changes:
        """Return what to commit. Nothing if the call changed nothing."""
        changes = self.changes
        if self.changed:
            if not changes.reset:
                self.known.note(changes.blocks, changes)
            self.ledger.pending, self.ledger.time = len(self.pool.keys), self.now
            self.search.save(changes)
            if self.ledger.discount and (changes.groups or changes.reset):
                costs = self._costs(self.pool.all())
                self.ledger.pending_discount = str(len(costs) - sum(costs))
            changes.ledger = self.ledger.dump()
            self.head = Head(self.head.key, self.head.uid, self.commit, changes.ledger)
        return changes

    def earlier(self, call: str, request_id: str) -> Any:
        """Return what was remembered of a call that has been made before; None if it has not."""
        reply = self.reader.reply(f"{call} {request_id}") if request_id else None
        return None if reply is None else json.loads(reply)

    def remember(self, call: str, request_id: str, reply: Any) -> None:
        if request_id:
            self.changes.replies.append((f"{call} {request_id}", self.commit, json.dumps(reply)))

    def new_ids(self, count: int) -> list[int]:
        self.ledger.last_id += count
        return list(range(self.ledger.last_id - count + 1, self.ledger.last_id + 1))

    def require_issued(self, ids: Sequence[int]) -> None:
        last = self.ledger.last_id
        for id_ in (min(ids), max(ids)) if ids else ():
            if not 1 <= id_ <= last:
                issued = f"ids so far run from 1 to {last}" if last else "none has been asked for yet"
                raise InvalidArgumentError(f"id: there is no candidate {id_}; {issued}")

    def _wanted(self) -> Floats:
        groups = [group for group in self.pool.groups.values() if not group.unwanted]
        return flattened(groups, self.codec.width)[1]

    def issued(self) -> Floats:
        """Return the designs of the pending candidates."""
        return self.codec.designs(self._wanted())

    def affordable(self, x: Floats) -> int:
        """Return how many of these runs, from the first, the budget allows."""
        return bisect_right(list(accumulate(self.layout.costs(x))), self.ledger.room)

    def claim(self, stored: Floats) -> bool:
        """Count designs that the search did not propose as used, and say whether all were new."""
        x = self.codec.designs(stored)
        return len(self.search.claim(x, len(x), self.known)) == len(x)

    def append(self, rows: Rows, stored: Floats, origin: Origin) -> None:
        """Append rows to the log and offer them to the optimizer. Counters are not updated."""
        first = self.ledger.last_sequence + 1
        self.ledger.last_sequence += len(rows)
        rows.details["sequence"] = np.arange(first, first + len(rows))
        for block in log.blocks_of(rows, stored, first, origin, self.now):
            self.changes.blocks.append(block)
            self.search.receive(block)

    def record(self, rows: Rows, stored: Floats, origin: Origin) -> dict[int, str]:
        """Add results to the log and count them. Return the reasons of those that failed, by id."""
        self.append(rows, stored, origin)
        rows = log.judged(rows)
        if origin == Origin.ADDED:
            rows = rows.having(added=np.ones(len(rows), dtype=np.bool_))
        self.ledger.count(rows)
        self.ledger.abandoned += len(rows) * (origin == Origin.ABANDONED)
        return rows.reasons_by_id()

    def rows_of(self, group: Group) -> tuple[Rows, Floats]:
        return log.candidates(self.codec, [group])

    def drop(self, group: Group) -> None:
        """Give up candidates that have been taken from the pool. They use no budget."""
        self.append(*self.rows_of(group), Origin.DROPPED)
        self.ledger.dropped += len(group.ids)
        self.ledger.charge(self._costs([group]), -1)

    def _costs(self, groups: Sequence[Group]) -> list[int | Fraction]:
        """Return what candidates were charged, by the spec under which they were made."""
        costs: list[int | Fraction] = []
        if self.ledger.discount:
            ids, stored = flattened(groups, self.codec.width)
            made_under = [self.revisions.since(id_)[0] for id_ in ids]
            for layout in dict.fromkeys(made_under):
                own = stored[[other is layout for other in made_under]]
                costs += layout.costs(self.codec.seen_by(layout).designs(own))
        return costs

    def learn(self, everything: bool = False) -> None:
        """Let the optimizer have the waiting results that it wants, or else `everything`."""
        if self._learns:
            try:
                self.search.learn(everything=everything)
            except Exception as error:
                raise LearningError from error

    def pages(self) -> Iterator[list[Block]]:
        """Yield the whole log, with what this call has added."""
        after = 0
        while after < self._committed:
            blocks = self.reader.blocks(after, min(after + LARGEST_TELL, self._committed))
            after = blocks[-1].last
            yield blocks
        if self.changes.blocks:
            yield self.changes.blocks.copy()

    def amend(self, revisions: Revisions) -> None:
        """Store the last amendment of these revisions, and go on with them."""
        self.changes.amendments |= revisions.latest_amendment
        self._adopt(revisions)
        self.search.codec = self.known.codec = self.codec
        self.ledger.amendments += 1
        self.ledger.uid, self.ledger.epoch = self.layout.uid, secrets.token_hex(8)
        self.ledger_changed = True

    def rebuild(self) -> Ints:
        """Work out the counters, the keys and the optimizer anew, from the log and the present spec.

        Return the keys of the designs that have a result.
        """
        self.changes.reset = self.ledger_changed = True
        self.queue.replace(self.queue.rows(self.codec.width), self.changes)
        self.ledger = self.queue.ledger = ledger = self.ledger.anew()
        ledger.epoch = secrets.token_hex(8)  # so every process computes the front anew too
        self.search = search_if_any(self.codec, ledger)
        superseded = list(self.reader.superseded(0, self._committed) | self.changes.superseded)
        self.search.superseded = superseded
        none = np.empty(0, dtype=np.int64)
        keys, standing = [none], [none]
        for blocks in self.pages():
            rows = log.results(self.codec, blocks, superseded)
            ledger.count(rows)
            keys.append(keys_of(self.codec, blocks))
            standing.append(rows[~(rows.detail("withdrawn") | rows.detail("outside"))].keys())
            for block in blocks:
                self.search.receive(block)
                if block.origin in UNANSWERED:
                    count = len(
                        set(range(block.last - block.size + 1, block.last + 1)).difference(superseded)
                    )
                    ledger.abandoned += count * (block.origin == Origin.ABANDONED)
                    ledger.dropped += count * (block.origin == Origin.DROPPED)
            if ledger.last_sequence - blocks[-1].last > LARGEST_TELL // 2:
                self.learn(everything=True)
        self.learn(everything=True)
        known, finished = np.unique(np.concatenate(keys)), np.unique(np.concatenate(standing))
        self.changes.points = {ledger.last_sequence: known} if ledger.last_sequence else {}
        pending = self.layout.keys(self.issued())
        self.changes.arrays[_WITHDRAWN] = self.withdrawn = np.setdiff1d(known, np.append(finished, pending))
        self.known = KnownDesigns(self.codec, StoredKeys().extended(self.changes.points), [], self._wanted())
        ledger.points = len(np.union1d(known, pending))
        ledger.exhausted = ledger.points == self.layout.capacity or not self.layout.objectives
        return finished

    def no_longer_withdrawn(self, keys: Ints) -> None:
        if np.isin(self.withdrawn, keys).any():
            self.changes.arrays[_WITHDRAWN] = self.withdrawn = np.setdiff1d(self.withdrawn, keys)

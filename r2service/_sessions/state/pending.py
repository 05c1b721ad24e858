"""The work that a session has outstanding: pending candidates, and the designs that are next in line."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from r2service._arrays import Floats
from r2service._sessions.codec import widened
from r2service._sessions.state.ledger import Ledger
from r2service._storage.records import BLOCK_ROWS, CandidateState, Changes, Group

QUEUE = "session.queue"  # the name of its stored array
_GROUP_VALUES = 8192  # a group is written again whenever one of its candidates leaves, so it stays small


def offer_time(group: Group) -> float:
    """Return when an ask may hand these candidates out again."""
    if group.state is CandidateState.WAITING:
        return -math.inf
    return math.inf if group.expires_at is None else group.expires_at


def _part(group: Group, rows: list[int]) -> Group:
    return Group([group.ids[row] for row in rows], group.values[rows], *group[2:])


class PendingPool:
    """Pending candidates, in groups that share a lease."""

    def __init__(self, groups: Iterable[Group], variables: int) -> None:
        self._largest = min(BLOCK_ROWS, max(_GROUP_VALUES // variables, 1))
        self.groups: dict[int, Group] = {}
        self.keys: dict[int, int] = {}  # each candidate's group
        self.changes: dict[int, Group | None] = {}
        self.next_offer = math.inf  # no group's offer time is earlier
        for group in groups:
            self.put(group)
        self.changes = {}

    def group_of(self, id_: int) -> Group | None:
        return self.groups.get(self.keys.get(id_, 0))

    def put(self, group: Group) -> None:
        for start in range(0, len(group.ids), self._largest):
            rows = slice(start, start + self._largest)
            ids = group.ids[rows]
            self.groups[ids[-1]] = self.changes[ids[-1]] = Group(ids, group.values[rows], *group[2:])
            self.keys.update(dict.fromkeys(ids, ids[-1]))
        self.next_offer = min(self.next_offer, offer_time(group))

    def take(self, ids: Sequence[int]) -> list[Group]:
        """Remove pending candidates, given once each, and return them in groups."""
        taken, wanted = [], set(ids)
        for key in dict.fromkeys(list(map(self.keys.pop, ids))):
            group = self.groups.pop(key)
            self.changes[key] = None
            if not wanted.issuperset(group.ids):
                self.put(_part(group, [row for row, id_ in enumerate(group.ids) if id_ not in wanted]))
                group = _part(group, [row for row, id_ in enumerate(group.ids) if id_ in wanted])
            taken.append(group)
        return taken

    def due(self, now: float) -> list[Group]:
        """Return the groups that may be handed out again, in an order that a restart does not change."""
        if now < self.next_offer:
            return []
        self.next_offer = min(map(offer_time, self.groups.values()), default=math.inf)
        return sorted((g for g in self.groups.values() if offer_time(g) <= now), key=lambda g: g.ids[0])

    def all(self) -> list[Group]:
        return sorted(self.groups.values(), key=lambda group: group.ids[0])


def flattened(groups: Sequence[Group], width: int) -> tuple[list[int], Floats]:
    """Return the groups' ids, ascending, and their stored rows. Those of several get so many columns."""
    if len(groups) == 1:
        return groups[0].ids, groups[0].values
    ids = np.array([id_ for group in groups for id_ in group.ids], dtype=np.int64)
    stored = np.concatenate([np.empty((0, width)), *(widened(group.values, width) for group in groups)])
    order = ids.argsort()
    return ids[order].tolist(), stored[order]


class DesignQueue:
    """The designs that are next in line: the baseline, and those that the user enqueued.

    They are the last `ledger.queued` rows of a stored array, so an ask does not write it again.
    """

    def __init__(self, ledger: Ledger, stored: Floats | None) -> None:
        self.ledger = ledger
        self._stored = np.empty((0, 0)) if stored is None else stored

    def rows(self, width: int, most: int | None = None) -> Floats:
        return widened(self._stored[len(self._stored) - self.ledger.queued :][:most], width)

    def replace(self, rows: Floats, changes: Changes) -> None:
        changes.arrays[QUEUE] = self._stored = rows
        self.ledger.queued = len(rows)

    def take(self, count: int) -> Floats:
        start = len(self._stored) - self.ledger.queued
        self.ledger.queued -= count
        return self._stored[start : start + count]

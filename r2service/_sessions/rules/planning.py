"""Finds new candidates outside the session's lock, so that no other call waits for a model.

A plan works on a copy of the search. It is then committed in a short transaction, which checks it against
whatever has happened meanwhile. Its candidates wait in the pool, and asks hand them out.
"""

from r2service._arrays import Floats
from r2service._sessions.state.live import LiveSession


class Plan:
    def __init__(self, live: LiveSession, count: int) -> None:
        self._uid, self._count = live.head.uid, count
        self._search, self._known, self._pending = live.search.fork(), live.known.fork(), live.issued()

    def compute(self) -> None:
        """Fit and search. This needs no lock, and touches nothing of the session's."""
        self._x = self._search.propose(self._count, self._known, lambda: self._pending)

    def commit(self, live: LiveSession, room: int) -> Floats:
        """Return up to `room` of the planned designs, those that are still new; none if the plan is stale."""
        if live.head.uid != self._uid or not live.search.is_behind(self._search):
            return self._x[:0]
        live.search.take_over(self._search, live.reader, whole=len(self._x) <= room)
        live.ledger_changed = True
        return live.search.accept(self._x, room, live.known)

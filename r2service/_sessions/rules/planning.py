"""Finds new candidates outside the session's lock, so that no other call waits for a model.

A plan works on a copy of the search. It is then committed in a short transaction, which checks it against
whatever has happened meanwhile. Its candidates wait in the pool, and asks hand them out.
"""

from collections.abc import Callable

from r2service._arrays import Floats
from r2service._sessions.rows import Rows
from r2service._sessions.state import log
from r2service._sessions.state.live import LiveSession
from r2service._sessions.state.run_search import RunSearch


class Plan:
    def __init__(self, live: LiveSession, count: int) -> None:
        self._uid, self._last, self._count = live.head.uid, live.ledger.last_sequence, count
        self.began, self._room = live.now, live.ledger.room
        self._search, self._known = live.search.fork(), live.known.fork()
        self._pending = [group for group in live.pool.groups.values() if not group.unwanted]

    def compute(self, results: Callable[[], Rows], unwanted: int = 0) -> None:
        """Fit and search. This needs no lock, and changes nothing of the session's.

        `unwanted` candidates are left out, because the asks that they were meant for have gone.
        """
        search, count = self._search, max(self._count - unwanted, 1)
        pending = log.candidates(search.codec, self._pending)[0]
        if not isinstance(search, RunSearch):
            issued = search.codec.layout.space.held(pending.x[~pending.detail("outside")])
            self._x = search.propose(count, self._known, lambda: issued)
        elif (ended := results()).layout.revision == pending.layout.revision:
            runs = Rows.join([log.between(ended, 0, self._last), pending])
            self._x = search.propose_runs(count, runs, self._known)
        else:  # an update has come between
            self._x = pending.x[:0]

    def commit(self, live: LiveSession) -> Floats:
        """Return the planned designs that are still new and within the budget; none if the plan is stale."""
        if live.head.uid != self._uid or not live.search.is_behind(self._search):
            return self._x[:0]
        count = live.affordable(self._x)
        live.search.take_over(self._search, live.reader, whole=count == len(self._x))
        live.ledger_changed = True
        if len(self._x) and not count and live.ledger.room == self._room:
            live.ledger.exhausted = True  # the search knew the budget, so another plan would be as dear
        return live.search.accept(self._x[:count], count, live.known)

"""What the workers were promised, kept outside the servers, and its comparison with the store."""

import threading
from collections import Counter, defaultdict

import numpy as np


class Journal:
    """Any number of workers write to it. Keys are a session's name and an id."""

    def __init__(self, outcome):
        self._outcome = outcome
        self._lock = threading.Lock()
        self._holders = {}
        self._points = {}
        self._promised = defaultdict(dict)

    def take(self, name, batch, worker):
        """Note candidates as handed out. With no `worker`, nobody will act on them."""
        with self._lock:
            for id_, x in zip(batch.ids.tolist(), batch.x, strict=True):
                same = self._points.setdefault((name, id_), x.tobytes()) == x.tobytes()
                self._outcome.require(same, f"{name}: id {id_} was given to two points")
                if worker is not None:
                    holder = self._holders.get((name, id_))
                    self._outcome.require(holder is None, f"{name}: id {id_} is live with two workers")
                    self._holders[name, id_] = worker

    def give_back(self, name, ids):
        """Call this before the server hears of it. A finished candidate is never given back."""
        with self._lock:
            for id_ in ids:
                self._holders.pop((name, id_), None)

    def acknowledged(self, name, ids, rows):
        """Note results that a server has confirmed: each a row of x and outputs, or a failure's reason."""
        with self._lock:
            for id_, row in zip(ids, rows, strict=True):
                self._outcome.require(id_ not in self._promised[name], f"{name}: id {id_} has two results")
                self._promised[name][id_] = row if isinstance(row, str) else row.tobytes()
                self._outcome.counts["acknowledged results"] += 1

    def names(self):
        return set(self._promised)

    def audit(self, session):
        """Compare a finished session with what was promised."""
        name, require = session.name, self._outcome.require
        history, status = session.history(), session.status()
        rows = np.hstack([history.x, history.objectives, history.constraints])
        kept = {
            id_: (row.tobytes(), reason)
            for id_, row, reason in zip(history.ids.tolist(), rows, history.reasons, strict=True)
        }
        promised = self._promised[name]
        for id_, result in promised.items():
            require(result in kept.get(id_, ()), f"{name}: the acknowledged result {id_} is lost")
        for id_, count in Counter(history.ids.tolist()).items():
            require(count == 1, f"{name}: id {id_} is counted {count} times")
            abandoned = (kept[id_][1] or "").startswith("abandoned")
            require(id_ in promised or abandoned, f"{name}: result {id_} is counted, but nobody gave it")
        require(len(np.unique(history.x, axis=0)) == len(history), f"{name}: a point was evaluated twice")
        spent = int(np.count_nonzero(~history.added))
        require(
            status.done and spent == status.completed + status.failed == status.budget,
            f"{name}: the budget is not met exactly: {spent} results, and {status}",
        )
        self._outcome.counts["sessions finished"] += 1

"""What the workers were promised, kept outside the servers, and its comparison with the store."""

import threading
from collections import Counter, defaultdict

import numpy as np

import r2service
from r2service._client import handle_of


def _comparable(row):
    return row if isinstance(row, str) else row.tobytes()


def _front(points):
    """Return the distinct rows that no other dominates, all being minimised."""
    return {tuple(p) for p in points if not ((points <= p).all(axis=1) & (points < p).any(axis=1)).any()}


class Journal:
    """Any number of workers write to it. Keys are a session's name and an id."""

    def __init__(self, outcome):
        self._outcome = outcome
        self._lock = threading.Lock()
        self._holders = {}
        self._points = {}
        self._promised = defaultdict(dict)
        self._corrections = Counter()
        self._wanted = defaultdict(Counter)  # evaluations of each design that was enqueued, once or again
        self._specs = defaultdict(list)  # after each update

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
                self._promised[name][id_] = _comparable(row)
                self._outcome.counts["acknowledged results"] += 1

    def corrected(self, name, ids, rows):
        """Note results that were replaced; or, given the reasons, withdrawn."""
        with self._lock:
            for id_, row in zip(ids, rows, strict=True):
                self._promised[name][id_] = _comparable(row)
                self._corrections[name, id_] += 1
                self._outcome.counts["withdrawn" if isinstance(row, str) else "replaced"] += 1

    def in_parts(self, name, ids, first, last):
        """Note the receipts of the two parts of some results."""
        with self._lock:
            right = (first.pending, last.pending, last.repeated) == (ids, [], [])
            self._outcome.require(right, f"{name}: the parts of {ids} gave {first} and {last}")
            self._outcome.counts["told in parts"] += len(ids)

    def enqueued(self, name, x, again=False):
        """Note designs that are about to be put in line. `again` says that they have a result already."""
        with self._lock:
            for design in map(np.ndarray.tobytes, x):
                self._wanted[name][design] = (self._wanted[name][design] or again) + 1
            self._outcome.counts["enqueued"] += len(x)

    def updated(self, name, spec, revision):
        with self._lock:
            self._specs[name].append(r2service.SessionSpec(**spec))
            expected = len(self._specs[name]) + 1
            self._outcome.require(revision == expected, f"{name}: revision {revision} in place of {expected}")
            self._outcome.counts["updates"] += 1

    def names(self):
        return set(self._promised)

    def audit(self, session):
        """Compare a finished session with what was promised."""
        name, require = session.name, self._outcome.require
        history, status = session.history(), session.status()
        order = [list(session.spec.objectives).index(objective) for objective in "fg"]
        rows = np.hstack([history.x, history.objectives[:, order], history.constraints])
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
        standing = history.x[history.status != "withdrawn"]
        require(len(np.unique(standing, axis=0)) == len(standing), f"{name}: a point was evaluated twice")
        self._audit_amendments(session, history, status)
        spent = int(np.count_nonzero(~history.added))
        require(
            status.done and spent == status.completed + status.failed == status.budget,
            f"{name}: the budget is not met exactly: {spent} results, and {status}",
        )
        self._outcome.counts["sessions finished"] += 1

    def _audit_amendments(self, session, history, status):
        """Each was applied once, and whole."""
        name, spec, require = session.name, session.spec, self._outcome.require
        for id_, rows in Counter(
            id_ for page in handle_of(session).log() for id_ in page.ids.tolist()
        ).items():
            expected = 1 + self._corrections[name, id_]
            require(rows == expected, f"{name}: result {id_} is in the log {rows} times, not {expected}")

        evaluated = Counter(x.tobytes() for x in history.x)
        waiting = [times - evaluated[x] for x, times in self._wanted[name].items()]
        require(
            min(waiting, default=0) >= 0 and sum(waiting) == status.queued,
            f"{name}: {status.queued} designs are in line, and {sum(waiting)} should be",
        )

        stored = [revision[2] for revision in handle_of(session).revisions()[1:]]
        require(stored == self._specs[name], f"{name}: its specs are not those of the acknowledged updates")

        feasible = history.constraints[:, 0] >= spec.constraints["c"].min
        feasible &= (history.status == "completed") & (history.x[:, 3] <= spec.variables["x3"].high)
        signs = [1 if objective == "f" else -1 for objective in spec.objectives]
        front = set(map(tuple, session.front().objectives * signs))
        require(
            front == _front(history.objectives[feasible] * signs) and status.feasible == feasible.sum(),
            f"{name}: the front or the counts are not those of its results under its last spec",
        )

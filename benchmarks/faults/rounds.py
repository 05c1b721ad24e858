"""One round of a worker's: it asks, and deals with the candidates in one of the ways that workers do."""

import threading
import time
import uuid
from contextlib import suppress
from operator import methodcaller

import numpy as np

import r2service
from benchmarks.faults.scripts import ALWAYS_INSIDE, inside, revised, simulate

_WAYS = {
    "tell": 61,
    "fail": 4,
    "release": 4,
    "add": 4,
    "vanish": 2,
    "partial": 5,
    "replace": 5,
    "withdraw": 5,
    "enqueue": 5,
    "update": 5,
}
_REOPENINGS = 20
_updating = threading.Lock()  # updates take turns, so that the journal knows which was the last


class Worker:
    def __init__(self, client, number, journal, rng):
        self._client, self._number, self._journal, self._rng = client, number, journal, rng

    def round(self, session):
        """Return the session, which is another object after some updates, and whether it is done."""
        [way] = self._rng.choices(list(_WAYS), _WAYS.values())
        lease_seconds, request = 0.2 if way == "vanish" else None, uuid.uuid4().hex
        ask = methodcaller("ask", self._rng.randint(1, 3), lease_seconds=lease_seconds, request_id=request)
        session, batch = self._following(session, ask)
        self._journal.take(session.name, batch, None if way == "vanish" else self._number)
        time.sleep(self._rng.uniform(0, 0.1))
        if len(batch) and way != "vanish":
            getattr(self, f"_{way}")(session, batch.ids.tolist(), batch.x)
        return session, batch.done

    def _following(self, session, call):
        """Open the session again whenever an update has moved its columns. Return it, and the reply."""
        for _ in range(_REOPENINGS):
            with suppress(r2service.StoreError):
                return session, call(session)
            session = self._client.session(session.name)
        return session, call(session)

    def _outputs(self, x):
        f, c = simulate(x)
        # Noise, so that one evaluation cannot pass for another of the same point.
        return np.hstack([f, c + 1e-3 * self._rng.random()])

    def _tell(self, session, ids, x):
        """By position, in the order that this worker knows, which an update may have changed since."""
        y = self._outputs(x)
        session.tell(ids, y[:, ["fg".index(name) for name in session.spec.objectives]], y[:, 2:])
        self._journal.acknowledged(session.name, ids, np.hstack([x, y]))
        return y

    def _release(self, session, ids, _):
        self._journal.give_back(session.name, ids)
        session.release(ids)

    def _fail(self, session, ids, _):
        for id_ in ids:
            session.fail(id_, reason := f"worker {self._number} crashed")
            self._journal.acknowledged(session.name, [id_], [reason])

    def _add(self, session, ids, x):
        self._tell(session, ids, x)
        y = self._outputs(own := inside(self._rng, 1))
        ids = session.add(own, [dict(zip("fgc", y[0], strict=True))]).tolist()
        self._journal.acknowledged(session.name, ids, np.hstack([own, y]))

    def _partial(self, session, ids, x):
        y = self._outputs(x)
        first = session.tell(ids, [{"g": g} for _, g, _ in y], partial=True)
        second = session.tell(ids, [{"f": f, "c": c} for f, _, c in y], partial=True)
        self._journal.in_parts(session.name, ids, first, second)
        self._journal.acknowledged(session.name, ids, np.hstack([x, y]))

    def _replace(self, session, ids, x):
        y = self._tell(session, ids, x)
        y[:, 0] += 0.01
        session.tell(ids, [{"f": f} for f in y[:, 0]], replace=True)
        self._journal.corrected(session.name, ids, np.hstack([x, y]))

    def _withdraw(self, session, ids, x):
        self._tell(session, ids, x)
        retry = self._rng.random() < 0.5 and bool((x <= ALWAYS_INSIDE).all())
        if retry:
            self._journal.enqueued(session.name, x, again=True)
        session.withdraw(ids, reason := f"worker {self._number} had a broken mesh", retry)
        self._journal.corrected(session.name, ids, [reason] * len(ids))

    def _enqueue(self, session, ids, x):
        own = inside(self._rng, 2)
        self._journal.enqueued(session.name, own)
        self._following(session, methodcaller("enqueue", own))
        self._tell(session, ids, x)

    def _update(self, session, ids, x):
        self._tell(session, ids, x)
        if _updating.acquire(blocking=False):
            try:
                spec = revised(session.spec.model_dump(exclude_defaults=True), self._rng, reorder=True)
                self._journal.updated(session.name, spec, session.update(spec).revision)
            finally:
                _updating.release()

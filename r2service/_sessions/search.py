"""A session's optimizer: feeds it results, gets points from it that are new, and saves its state."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats
from r2service._errors import StoreError
from r2service._sessions.blas import one_thread
from r2service._sessions.layout import Layout, from_bytes
from r2service._sessions.ledger import Ledger
from r2service._storage.records import Changes, Origin, Result
from r2service._storage.sql import Reader

POPULATION = "session.population"  # the array of its members' sequence numbers

_LARGEST_ASK = 10_000
_LARGEST_TELL = 10_000
_PATIENCE = 4  # asks in a row that may bring nothing new before the next source of points is tried
_TRIALS = 256  # points drawn at once, at least, when the optimizer has run dry


class Search:
    def __init__(self, layout: Layout, ledger: Ledger) -> None:
        self._layout, self._ledger = layout, ledger
        self._optimizer = layout.optimizer()
        one_thread.prepare(layout.spec.algorithm)
        self._rng = np.random.Generator(np.random.PCG64(layout.spec.seed))
        self._stored: dict[str, NDArray[Any]] = {}
        self._generation_stored = False
        self.waiting: list[Result] = []

    def load(self, reader: Reader) -> None:
        ledger = self._ledger
        if ledger.state_version > self._optimizer.state_version:
            raise StoreError(f"the session {self._layout.spec.name!r} is from a newer r2service; upgrade")
        self._stored = reader.arrays()
        del self._stored[POPULATION]
        self._optimizer.load({**ledger.optimizer, **self._stored})
        self._generation_stored = True
        self._rng.bit_generator.state = ledger.generator
        unseen = reader.results(ledger.learnt, ledger.last_sequence)
        self.waiting = [result for result in unseen if result.origin != Origin.ABANDONED]

    def save(self, changes: Changes) -> None:
        """Put what has changed into the ledger and into `changes`."""
        ledger, optimizer = self._ledger, self._optimizer
        ledger.generator = dict(self._rng.bit_generator.state)
        for name, value in optimizer.dump().items():
            if not isinstance(value, np.ndarray):
                ledger.optimizer[name] = value.item() if isinstance(value, np.generic) else value
            elif value is not self._stored.get(name):
                changes.arrays[name] = self._stored[name] = value
        if self._generation_stored:
            return
        self._generation_stored = True
        changes.arrays[POPULATION] = optimizer.population().ids
        ledger.generation, ledger.state_version = optimizer.generation, optimizer.state_version
        if (points := optimizer.reference_points()) is not None:
            ends = np.sort(np.array(points) * self._layout.goals.signs, axis=0)
            ledger.z_min, ledger.z_max = ends.tolist()

    def learn(self, asking: int = 0, everything: bool = False) -> None:
        """Give the optimizer the waiting results that it wants."""
        while self.waiting and (
            count := _LARGEST_TELL if everything else self._optimizer.takes(len(self.waiting), asking)
        ):
            results, self.waiting = self.waiting[:count], self.waiting[count:]
            with one_thread:
                self._optimizer.tell(self._layout.for_optimizer(results), self._rng)
            self._ledger.learnt = results[-1].sequence
            self._generation_stored = False

    def note_points(self, x: Floats, reader: Reader, changes: Changes, most: int) -> list[int]:
        """Record up to `most` of these points as used, those that are new, and return their rows."""
        keys = self._layout.space.keys(x)
        seen = reader.known_points(keys).union(changes.points)
        rows: list[int] = []
        for row, key in enumerate(keys):
            if key not in seen and len(rows) < most:
                seen.add(key)
                rows.append(row)
                changes.points.append(key)
        self._ledger.points += len(rows)
        self._ledger.exhausted |= self._ledger.points == self._layout.space.size
        return rows

    def propose(
        self, count: int, issued: Callable[[], list[bytes]], reader: Reader, changes: Changes
    ) -> Floats:
        """Return `count` points that were never issued or added; fewer only if the space is used up."""
        self.learn(asking=count)
        space, width = self._layout.space, len(self._layout.variables)
        found = [np.empty((0, width))]

        def missing() -> int:
            return count - sum(map(len, found))

        def pending() -> Floats:
            waiting = self._layout.columns(self.waiting)[0]
            return space.encode(np.concatenate([from_bytes(issued(), width), waiting, *found]))

        with one_thread:
            for x in self._sources(missing, pending):
                found.append(x[self.note_points(x, reader, changes, missing())])
                if not missing() or self._ledger.exhausted:
                    break
            else:
                self._ledger.exhausted = True
        return np.concatenate(found)

    def _sources(self, missing: Callable[[], int], pending: Callable[[], Floats]) -> Iterator[Floats]:
        """Yield the optimizer's points; then their ever wider neighbourhoods; then every point left."""
        space, rng, ledger = self._layout.space, self._rng, self._ledger
        fruitless = 0
        while fruitless < _PATIENCE:
            before = missing()
            u = self._optimizer.ask(min(before, _LARGEST_ASK), pending, rng)
            yield space.decode(u)
            fruitless += missing() > 0.9 * before and missing() > before - _LARGEST_ASK // 10
        cells = np.where(space.levels > 0, 1 / np.maximum(space.levels, 1), 0)
        for reach in (1e-6, 1e-3, 0.03, 0.3, 1.0, 1.0, 1.0):
            trials = max(_TRIALS, 2 * missing())
            near = u[rng.integers(len(u), size=trials)]
            moved = near + np.maximum(reach, cells) * rng.standard_normal(near.shape)
            moved = np.where(space.categorical | (reach == 1), rng.random(near.shape), moved)
            moves = rng.random(near.shape) < max(reach, 1 / near.shape[1])
            yield space.decode(np.where(moves, moved, near))
        while space.size and ledger.enumerated < space.size:
            stop = min(ledger.enumerated + max(_TRIALS, missing()), space.size)
            yield space.enumerate(ledger.enumerated, stop)
            ledger.enumerated = stop  # not reached if the caller had enough, and so perhaps left some

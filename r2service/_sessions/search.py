"""A session's optimizer: feeds it results, gets points from it that are new, and saves its state."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats
from r2service._errors import StoreError
from r2service._sessions.blas import one_thread
from r2service._sessions.layout import Layout
from r2service._sessions.ledger import Ledger
from r2service._sessions.points import Points
from r2service._storage.records import Block, Changes, Origin, Reader, damaged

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
        self._blocks: list[Block] = []  # their last rows are the results that wait for the optimizer
        self._waiting = 0

    def load(self, reader: Reader) -> None:
        ledger = self._ledger
        if ledger.state_version > self._optimizer.state_version:
            raise StoreError(f"the session {self._layout.spec.name!r} is from a newer r2service; upgrade")
        self._stored = reader.arrays()
        try:
            del self._stored[POPULATION]
            self._optimizer.load({**ledger.optimizer, **self._stored})
        except KeyError as error:
            raise damaged(f"the optimizer's {error} is missing") from None
        self._generation_stored = True
        self._rng.bit_generator.state = ledger.generator
        for block in reader.blocks(ledger.learnt, ledger.last_sequence):
            self.receive(block)

    def receive(self, block: Block) -> None:
        if block.origin != Origin.ABANDONED:  # a lost worker says nothing about the design
            self._blocks.append(block)
            self._waiting += min(block.size, block.last - self._ledger.learnt)

    def save(self, changes: Changes) -> None:
        """Put what has changed into the ledger and into `changes`."""
        ledger, optimizer = self._ledger, self._optimizer
        ledger.generator = self._rng.bit_generator.state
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
        while self._waiting and (
            count := _LARGEST_TELL if everything else self._optimizer.takes(self._waiting, asking)
        ):
            count = min(count, self._waiting)
            ends = list(accumulate(block.size for block in self._blocks))
            start = ends[-1] - self._waiting
            blocks = self._blocks[: bisect_left(ends, start + count) + 1]
            results = self._layout.for_optimizer(blocks, slice(start, start + count))
            with one_thread:
                self._optimizer.tell(results, self._rng)
            del self._blocks[: bisect_right(ends, start + count)]
            self._waiting -= count
            self._ledger.learnt = int(results.ids[-1])
            self._generation_stored = False

    def claim(self, x: Floats, most: int, points: Points) -> Floats:
        """Return up to `most` of these points, those that are new, and count them as used."""
        new = points.claim(x, most)
        self._ledger.points += len(new)
        self._ledger.exhausted |= self._ledger.points == self._layout.space.size
        return new

    def propose(self, count: int, points: Points, issued: Callable[[], Floats]) -> Floats:
        """Return `count` points that were never issued or added; fewer only if the space is used up."""
        self.learn(asking=count)
        layout = self._layout
        found: list[Floats] = []

        def missing() -> int:
            return count - sum(map(len, found))

        def pending() -> Floats:
            told = layout.matrix(self._blocks)[:, layout.x_columns]
            return layout.space.encode(np.concatenate([issued(), told[len(told) - self._waiting :], *found]))

        with one_thread:
            for x in self._sources(missing, pending):
                found.append(self.claim(x, missing(), points))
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

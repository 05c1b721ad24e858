"""A session's optimizer: feeds it results, gets points from it that are new, and saves its state."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext
from copy import copy
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats
from r2service._errors import StoreError
from r2service._optimizers.base import State
from r2service._optimizers.blas import one_thread
from r2service._sessions.codec import RowCodec
from r2service._sessions.rows import Rows
from r2service._sessions.state import log
from r2service._sessions.state.domain import for_optimizer, optimizer_for
from r2service._sessions.state.known import KnownDesigns
from r2service._sessions.state.ledger import Ledger
from r2service._storage.records import UNANSWERED, Block, Changes, Reader, damaged

POPULATION = "session.population"  # the array of its members' sequence numbers

_Search = TypeVar("_Search", bound="Search")

LARGEST_TELL = 10_000
_LARGEST_ASK = 10_000
_QUICK_REPAIRS = 8  # designs that are moved into the allowed region under the lock, since a fork costs more
_PATIENCE = 4  # asks in a row that may bring nothing new before the next source of points is tried
_TRIALS = 256  # points drawn at once, at least, when the optimizer proposes only known ones


class Search:
    def __init__(self, codec: RowCodec, ledger: Ledger) -> None:
        self.codec, self._layout, self._ledger = codec, codec.layout.designs, ledger
        self._start()
        plain = self._layout.columns.direct and not self._layout.space.constrained  # no formula needs BLAS
        self._one_thread = nullcontext() if plain and self._optimizer.holds_blas else one_thread
        self._rng = np.random.Generator(np.random.PCG64(self._layout.spec.seed))
        if ledger.generator:
            self._rng.bit_generator.state = ledger.generator
        self._stored: dict[str, NDArray[Any]] = {}
        self._saved = self._generation_stored = False
        self._blocks: list[Block] = []  # their last rows are the results that wait for the optimizer
        self._waiting = 0
        self.superseded: Collection[int] = ()  # among those

    def load(self, reader: Reader, arrays: dict[str, NDArray[Any]]) -> None:
        ledger = self._ledger
        if ledger.state_version > self._optimizer.state_version:
            raise StoreError(f"the session {self._layout.spec.name!r} is from a newer r2service; upgrade")
        self._stored = arrays
        try:
            del self._stored[POPULATION]
            self._restore({**ledger.optimizer, **self._stored})
        except KeyError as error:
            raise damaged(f"the optimizer's {error} is missing") from None
        self._saved = self._generation_stored = ledger.state_version == self._optimizer.state_version
        self._load_waiting(reader)

    def _load_waiting(self, reader: Reader) -> None:
        ledger = self._ledger
        if ledger.epoch:
            self.superseded = reader.superseded(ledger.learnt, ledger.last_sequence)
        for block in reader.blocks(ledger.learnt, ledger.last_sequence):
            self.receive(block)

    def _state(self) -> State:
        return self._optimizer.dump()

    def _start(self) -> None:
        self._optimizer = optimizer_for(self._layout)

    def _restore(self, state: State) -> None:
        self._optimizer.load(state)

    def is_slow(self, count: int) -> bool:
        """Say whether proposing so many designs takes long enough to be done outside the session's lock."""
        self._optimizer.budget = self._ledger.budget
        many_repairs = self._layout.space.constrained and count > _QUICK_REPAIRS
        return many_repairs or self._optimizer.is_slow(self._waiting, count)

    def fork(self: _Search) -> _Search:
        """Return a copy that can learn and propose by itself, while the session goes on."""
        fork = copy(self)
        fork.detach()
        return fork

    def detach(self) -> None:
        """Stop sharing what learning and proposing change, as a shallow copy does."""
        state, generator = self._state(), self._rng.bit_generator.state
        self._ledger, self._blocks = copy(self._ledger), self._blocks.copy()
        self._start()
        self._restore(state)
        self._rng = np.random.Generator(np.random.PCG64(0))
        self._rng.bit_generator.state = generator

    def is_behind(self, fork: Search) -> bool:
        """Say whether a fork can take over: the spec, the results' meaning and the proposals are the same."""
        ours, theirs = self._ledger, fork._ledger
        return (ours.epoch, ours.proposals + 1) == (theirs.epoch, theirs.proposals)

    def take_over(self, fork: Search, reader: Reader, whole: bool) -> None:
        """Go on from a fork's state. The results that came since wait for the optimizer.

        Unless its `whole` proposal is taken, the designs that it has passed are not all used.
        """
        ledger, forked = self._ledger, fork._ledger
        self._optimizer, self._rng = fork._optimizer, fork._rng
        self._blocks, self._waiting, self.superseded = fork._blocks.copy(), fork._waiting, fork.superseded
        ledger.learnt, ledger.proposals = forked.learnt, forked.proposals
        if whole:
            ledger.enumerated, ledger.exhausted = forked.enumerated, ledger.exhausted or forked.exhausted
        if ledger.last_sequence > forked.last_sequence:
            for block in reader.blocks(forked.last_sequence, ledger.last_sequence):
                self.receive(block)
        self._saved = self._generation_stored = False

    def receive(self, block: Block) -> None:
        if block.origin not in UNANSWERED:  # a lost worker says nothing about the design
            self._blocks.append(block)
            self._waiting += min(block.size, block.last - self._ledger.learnt)

    def save(self, changes: Changes) -> None:
        """Put what has changed into the ledger and into `changes`."""
        if self._saved:
            return
        ledger, optimizer, self._saved = self._ledger, self._optimizer, True
        ledger.generator = self._rng.bit_generator.state
        for name, value in self._state().items():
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
            ends = np.sort(np.array(points) * self._layout.columns.signs, axis=0)
            ledger.z_min, ledger.z_max = ends.tolist()

    def learn(self, asking: int = 0, everything: bool = False) -> None:
        """Give the optimizer the waiting results that it wants."""
        self._optimizer.budget = self._ledger.budget
        while self._waiting and (
            count := LARGEST_TELL if everything else self._optimizer.takes(self._waiting, asking)
        ):
            count = min(count, self._waiting)
            ends = list(accumulate(block.size for block in self._blocks))
            start = ends[-1] - self._waiting
            blocks = self._blocks[: bisect_left(ends, start + count) + 1]
            rows = log.as_told(self.codec, blocks)[0][start : start + count]
            with self._one_thread:
                self._teach(log.judged(rows))
            del self._blocks[: bisect_right(ends, start + count)]
            self._waiting -= count
            self._ledger.learnt = int(rows.details["sequence"][-1])
            self._saved = self._generation_stored = False

    def _teach(self, rows: Rows) -> None:
        if self.superseded or "withdrawn" in rows.details:
            corrected = np.isin(rows.details["sequence"], list(self.superseded))
            rows = rows[~(corrected | rows.detail("withdrawn"))]
        if "outside" in rows.details:
            off_front = rows.details["outside"] | rows.incomplete
            informing = rows[off_front & ~rows.failed]
            with np.errstate(invalid="ignore", divide="ignore"):  # a value may be outside a log scale
                results = for_optimizer(informing, clip=False)
            if len(results := results[np.asarray(np.isfinite(results.x).all(axis=1))]):
                self._optimizer.inform(results, self._rng)
            rows = rows[~off_front]
        if len(rows):
            self._optimizer.tell(for_optimizer(rows), self._rng)

    def claim(self, x: Floats, most: int, known: KnownDesigns) -> Floats:
        """Return up to `most` of these points, those that are new, and count them as used."""
        new = known.claim(x, most)
        self._ledger.points += len(new)
        self._ledger.exhausted |= self._ledger.points == self.codec.layout.capacity
        return new

    def accept(self, x: Floats, most: int, known: KnownDesigns) -> Floats:
        """Return up to `most` of these points to offer: the new ones, or any if the spec allows repeats."""
        if not self._layout.repeats:
            return self.claim(x, most, known)
        self.claim(x[:most], most, known)
        return x[:most]

    def propose(self, count: int, known: KnownDesigns, issued: Callable[[], Floats]) -> Floats:
        """Return `count` allowed designs; fewer only if the space is used up.

        Unless the spec allows repeats, none was issued or added before. `issued()` gives the pending ones.
        """
        self.learn(asking=count)
        self._saved = False
        self._ledger.proposals += 1
        space = self._layout.space
        found: list[Floats] = []

        def missing() -> int:
            return count - sum(map(len, found))

        def pending() -> Floats:
            return space.encode(np.concatenate([issued(), *self._waiting_designs(), *found]))

        with self._one_thread:
            for x in self._sources(missing, pending):
                allowed = x[self.codec.layout.allowed(x)] if self.codec.layout.space.constrained else x
                found.append(self.accept(allowed, missing(), known))
                if not missing() or self._ledger.exhausted:
                    break
            else:
                self._ledger.exhausted = True
        return np.concatenate(found)

    def _waiting_designs(self) -> Iterator[Floats]:
        if self._waiting:
            told = log.matrix_of(self._blocks, self.codec.width)
            yield self.codec.designs(told[len(told) - self._waiting :, 1:])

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
        for _ in range(_PATIENCE if space.constrained else 0):
            yield space.decode(space.sample(max(_TRIALS, 2 * missing()), rng))
        while space.size and ledger.enumerated < space.size:
            x, stop = space.designs(ledger.enumerated, max(_TRIALS, missing()))
            yield x
            ledger.enumerated = stop  # not reached if the caller had enough, and so perhaps left some

"""A session's results in memory, kept up to date by reading only what is new."""

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._client.tables import Table
from r2service._penalties import floors_of, penalties
from r2service._sessions.dominance import nondominated
from r2service._sessions.layout import Layout
from r2service._sessions.verdicts import designs_of


class History:
    """Every result up to some moment, in order of arrival. Sets of results are ascending row numbers.

    It holds for one revision of the spec. After an update, read the whole history again.
    """

    def __init__(self, table: Table, settled: Ints | None = None, settled_rows: int = 0) -> None:
        """`settled`, if known, is the front of the first `settled_rows` results."""
        self.table = table
        self.layout: Layout = table._layout
        self._settled = np.empty(0, dtype=np.int64) if settled is None else settled
        self._settled_rows = settled_rows

    def __len__(self) -> int:
        return len(self.table)

    @property
    def sequence(self) -> int:
        return int(self.table._sequence[-1]) if len(self) else 0

    def extended(self, new: Table) -> "History":
        """Take in later results. One with a known id corrects or withdraws the earlier one."""
        kept = ~np.isin(self.table.ids, new.ids)
        old = self.table._take(slice(None) if kept.all() else kept)
        table = Table._join([old, new]) if len(old) else new
        if self.layout.spec.noisy or not kept[self.front].all():
            return History(table)
        history = History(table, np.cumsum(kept)[self.front] - 1, len(old))
        return history if np.array_equal(history._floors, self._floors) else History(table)

    @cached_property
    def _estimates(self) -> tuple[Ints, Table]:
        """Each design's first result, and in the same order its estimates."""
        designs = designs_of(self.table._rows)
        return self.table._sequence.searchsorted(designs.detail("sequence")), Table(designs)

    def subset(self, rows: Ints) -> Table:
        """Return some of the `judged` results. Under noise they hold estimates, with their `errors`."""
        if not self.layout.spec.noisy:
            return self.table._take(rows)
        firsts, designs = self._estimates
        return designs._take(firsts.searchsorted(rows))

    @cached_property
    def withdrawn(self) -> Bools:
        return self.table._rows.detail("withdrawn")

    @cached_property
    def completed(self) -> Ints:
        """The results that did not fail, and are not withdrawn, outside or incomplete."""
        return np.flatnonzero(self.table._rows.sound)

    @cached_property
    def judged(self) -> Ints:
        """The completed results. Under noise, each design's first stands for it."""
        return self._estimates[0] if self.layout.spec.noisy else self.completed

    @cached_property
    def f(self) -> Floats:
        """The objectives, all to be minimised. Under noise, the `judged` results have their estimates."""
        objectives = self.table.objectives
        if self.layout.spec.noisy:
            objectives = objectives.copy()
            objectives[self.judged] = self._estimates[1].objectives
        return objectives * self.layout.columns.signs

    @cached_property
    def feasible(self) -> Ints:
        if self.layout.spec.noisy:
            return self.judged[self._estimates[1].feasible]
        return np.flatnonzero(self.table.feasible)

    @cached_property
    def penalised(self) -> Bools:
        """For each result, whether one of its objectives holds a stand-in such as 1e30."""
        return np.asarray(penalties(self.f).any(axis=1))

    @cached_property
    def sound(self) -> Ints:
        """The feasible results without a penalty."""
        return self.feasible[~self.penalised[self.feasible]]

    @cached_property
    def _floors(self) -> Floats:
        return floors_of(self.f[self.completed])

    @cached_property
    def front(self) -> Ints:
        """As in `Session.front`, a penalty that would dominate real designs is left out."""
        new = self.feasible[self.feasible >= self._settled_rows]
        pool = np.concatenate([self._settled, new[(self.f[new] > self._floors).all(axis=1)]])
        return self._undominated(pool, len(self._settled))

    @cached_property
    def sound_front(self) -> Ints:
        """The front as it would be without any penalty."""
        return self._undominated(self.sound, 0) if self.penalised[self.front].any() else self.front

    def _undominated(self, rows: Ints, old: int) -> Ints:
        """None of the first `old` rows dominates another of them."""
        return rows[nondominated(self.f[rows], old)]

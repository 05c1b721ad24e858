"""A session's results in memory, kept up to date by reading only what is new."""

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._client.tables import Table
from r2service._penalties import penalties
from r2service._sessions.dominance import nondominated
from r2service._sessions.layout import Layout


class History:
    """Every result up to some moment, in order of arrival. Sets of results are ascending row numbers."""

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
        # A candidate that was given up for lost may get its result after all, which replaces the failure.
        kept = ~np.isin(self.table.ids, new.ids)
        old = self.table._take(slice(None) if kept.all() else kept)
        table = Table._join([old, new]) if len(old.ids) else new
        return History(table, np.cumsum(kept)[self.front] - 1, len(old.ids))

    def subset(self, rows: Ints) -> Table:
        return self.table._take(rows)

    @cached_property
    def f(self) -> Floats:
        """The objectives, all to be minimised."""
        return self.table.objectives * self.layout.columns.signs

    @cached_property
    def completed(self) -> Ints:
        return np.flatnonzero([reason is None for reason in self.table.reasons])

    @cached_property
    def feasible(self) -> Ints:
        return np.flatnonzero(self.table.feasible)

    @cached_property
    def penalised(self) -> Bools:
        """For each result, whether one of its objectives holds a stand-in such as 1e30."""
        return np.asarray(penalties(self.table.objectives).any(axis=1))

    @cached_property
    def sound(self) -> Ints:
        """The feasible results without a penalty."""
        return self.feasible[~self.penalised[self.feasible]]

    @cached_property
    def front(self) -> Ints:
        pool = np.concatenate([self._settled, self.feasible[self.feasible >= self._settled_rows]])
        return self._undominated(pool, len(self._settled))

    @cached_property
    def sound_front(self) -> Ints:
        """The front as it would be without penalties. One of the wrong sign dominates real designs."""
        return self._undominated(self.sound, 0) if self.penalised[self.front].any() else self.front

    def _undominated(self, rows: Ints, old: int) -> Ints:
        """None of the first `old` rows dominates another of them."""
        return rows[nondominated(self.f[rows], old)]

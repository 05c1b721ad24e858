"""A session's results in memory, kept up to date by reading only what is new."""

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._client import Table, table_rows
from r2service._penalties import floors_of, penalties
from r2service._sessions.dominance import nondominated
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts import baseline_of, designs_of
from r2service._sessions.verdicts.worst_case import WorstCases


class History:
    """Every result up to some moment, in order of arrival. Sets of results are ascending row numbers.

    A design goes by the row of its first run.

    It holds for one revision of the spec. After an update, read the whole history again.
    """

    def __init__(self, table: Table, earlier_front: Ints | None = None, earlier_rows: int = 0) -> None:
        """`earlier_front`, if known, is the front of the first `earlier_rows` results."""
        self.table, self.runs = table, table_rows(table)
        self.layout = self.runs.layout
        self._earlier_front = np.empty(0, dtype=np.int64) if earlier_front is None else earlier_front
        self._earlier_rows = earlier_rows

    def __len__(self) -> int:
        return len(self.table)

    @property
    def sequence(self) -> int:
        return int(self.runs.detail("sequence")[-1]) if len(self) else 0

    def extended(self, new: Table) -> "History":
        """Take in later results. One with a known id corrects or withdraws the earlier one."""
        kept = ~np.isin(self.table.ids, new.ids)
        old = self.runs if kept.all() else self.runs[kept]
        table = Table(Rows.join([old, table_rows(new)]))
        # The front can be extended only if nothing has changed the verdicts on its designs.
        if not self.layout.one_run_a_design or not kept[self.front].all():
            return History(table)
        history = History(table, np.cumsum(kept)[self.front] - 1, len(old))
        return history if np.array_equal(history._floors, self._floors) else History(table)

    @cached_property
    def designs(self) -> Rows:
        """The verdicts, in the order of `first_runs`."""
        return designs_of(self.runs)

    @cached_property
    def cases(self) -> WorstCases | None:
        """The runs by design and case, if the spec has cases or fidelities."""
        return WorstCases(self.runs) if self.layout.conditions else None

    def _rows_of(self, designs: Rows) -> Ints:
        return self.runs.detail("sequence").searchsorted(designs.detail("sequence"))

    @cached_property
    def first_runs(self) -> Ints:
        return self._rows_of(self.designs)

    def subset(self, rows: Ints) -> Table:
        """Return the verdicts on the designs that go by these rows."""
        return Table(self.designs[self.first_runs.searchsorted(rows)])

    def runs_of(self, row: int) -> Rows:
        """Return the runs, in every case and at every level, of the design that goes by this row."""
        if self.cases is None:
            return self.runs[[row]]
        return self.runs[self.cases.design == self.cases.design[row]]

    def excess(self, rows: Ints) -> Floats:
        """Return (designs, the spec's constraints): how far each is known to be broken, in its worst case."""
        designs = self.designs[self.first_runs.searchsorted(rows)]
        if self.cases is None:
            return self.layout.columns.excess(designs.x, designs.y)
        return np.where(designs.feasible[:, None], 0, self.cases.excess()[self.cases.design[rows]])

    def known_at(self, rows: Ints) -> Ints:
        """Return the row of the run that completed each of these designs. Under noise alone, its first."""
        if self.cases is None:
            return rows
        return self.runs.detail("sequence").searchsorted(self.cases.settled_at[self.cases.design[rows]])

    @cached_property
    def spent(self) -> Floats:
        """For each result, the cost up to it. Imported ones count; withdrawn ones do not."""
        costs = np.ones(len(self))
        if conditions := self.layout.conditions:
            level = conditions.level(self.runs.x)
            costs = np.where(level < 0, 0, np.array(conditions.costs, dtype=np.float64)[level])
        return np.asarray(np.where(self.withdrawn, 0, costs).cumsum().round(9))

    @property
    def listed(self) -> Rows:
        """What is counted and listed: the designs if each needs several runs, and otherwise the results."""
        return self.runs if self.cases is None else self.designs

    @cached_property
    def set_aside(self) -> dict[str, Bools]:
        """Which of the `listed` cannot be on the front though they did not fail, by the reason."""
        listed = self.listed
        return {
            "outside": listed.detail("outside") & ~listed.failed,
            "incomplete": listed.incomplete,
            "withdrawn": listed.detail("withdrawn"),
        }

    @cached_property
    def withdrawn(self) -> Bools:
        return self.runs.detail("withdrawn")

    @cached_property
    def completed(self) -> Ints:
        """The results that did not fail, and are not withdrawn, outside or incomplete."""
        return np.flatnonzero(self.runs.sound)

    @cached_property
    def judged(self) -> Ints:
        """The designs that have a verdict."""
        return self.first_runs[self.designs.sound]

    @cached_property
    def feasible(self) -> Ints:
        return self.first_runs[self.designs.feasible]

    @cached_property
    def baseline(self) -> Ints:
        """The baseline's row, or none."""
        return self._rows_of(baseline_of(self.designs))

    @cached_property
    def f(self) -> Floats:
        """(results, objectives), minimised. The row of a `judged` design holds its verdict."""
        f = self.table.objectives * self.layout.columns.signs
        if self.cases is not None:
            f[:] = np.nan  # one case, or a cheap level, is no value of a design
        if self.designs is not self.runs:
            f[self.first_runs] = self.designs.minimised()
        return np.asarray(f)

    @cached_property
    def penalised(self) -> Bools:
        """For each result, whether one of its objectives holds a stand-in such as 1e30."""
        return np.asarray(penalties(self.f).any(axis=1))

    @cached_property
    def sound(self) -> Ints:
        """The feasible designs without a penalty."""
        return self.feasible[~self.penalised[self.feasible]]

    @cached_property
    def _floors(self) -> Floats:
        """With cases, a design that has such a penalty is not feasible, so none is needed."""
        return floors_of(self.f[self.completed if self.cases is None else self.completed[:0]])

    @cached_property
    def front(self) -> Ints:
        """As in `Session.front`, a penalty that would dominate real designs is left out."""
        if not self.layout.objectives:
            return self.feasible[:0]
        new = self.feasible[self.feasible >= self._earlier_rows]
        pool = np.concatenate([self._earlier_front, new[(self.f[new] > self._floors).all(axis=1)]])
        return self._undominated(pool, len(self._earlier_front))

    @cached_property
    def sound_front(self) -> Ints:
        """The front as it would be without any penalty."""
        return self._undominated(self.sound, 0) if self.penalised[self.front].any() else self.front

    def _undominated(self, rows: Ints, old: int) -> Ints:
        """None of the first `old` rows dominates another of them."""
        return rows[nondominated(self.f[rows], old)]

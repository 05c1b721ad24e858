"""The runs being chosen. It refuses any that is known, or that the budget could not follow through."""

from __future__ import annotations

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.auto.runs.run_history import RunHistory
from r2service._optimizers.conditions import Choice

_ROUNDING = 1e-9  # of sums of costs


class RunBatch:
    """Designs are numbered as in `Choice`: those of the history, and then new ones."""

    def __init__(self, history: RunHistory, room: float) -> None:
        self._history = history
        self.free = room + _ROUNDING  # the budget that is neither used nor reserved
        self.runs: list[tuple[int, int, int]] = []  # design, case, level
        self.reserved: dict[int, int] = {}  # for each design being verified, the runs that are set aside
        self._taken: set[tuple[int, int, int]] = set()
        self._new: list[Floats] = []
        self._started: dict[int, int] = {}  # how many runs at the truth each design has here
        inside = np.flatnonzero(history.runs.inside)
        self._rows: dict[int, int] = dict(zip(history.keys[inside].tolist(), inside.tolist(), strict=True))

    def __len__(self) -> int:
        return len(self.runs)

    def designs(self, x: Floats) -> list[int]:
        """Return the number of each point, which it gets now if it is new."""
        keys = point_keys(x).tolist()
        for point, key in zip(x, keys, strict=True):
            if key not in self._rows:
                self._rows[key] = len(self._history.runs.x) + len(self._new)
                self._new.append(point)
        return [self._rows[key] for key in keys]

    def is_new(self, design: int) -> bool:
        return design >= len(self._history.runs.x)

    def points(self, designs: list[int]) -> Floats:
        old = self._history.runs.x
        rows = [self._new[i - len(old)] if self.is_new(i) else old[i] for i in designs]
        return np.array(rows).reshape(len(rows), self._history.domain.variables)

    def lacks(self, design: int) -> int:
        """Return how many needed cases of a design have no run at the truth, not even here."""
        issued = 0 if self.is_new(design) else int(self._history.issued[design])
        return max(len(self._history.cases) - issued - self._started.get(design, 0), 0)

    def has(self, design: int, case: int, level: int) -> bool:
        return (design, case, level) in self._taken or bool(self._history.has(design, case, level))

    def reserve(self, design: int) -> bool:
        """Set aside what it takes to complete a design, if there is that much."""
        if design not in self.reserved and self.lacks(design) <= self.free:
            self.reserved[design] = self.lacks(design)
            self.free -= self.reserved[design]
        return design in self.reserved

    def add(self, design: int, case: int, level: int, repeat: bool = False) -> bool:
        """Add a run, unless that would leave too little to complete its design. A `repeat` may be known."""
        if not repeat and self.has(design, case, level):
            return False
        at_truth, cost = level == self._history.truth, float(self._history.conditions.costs[level])
        if at_truth and self.reserved.get(design):
            self.reserved[design] -= 1
        elif (
            max(cost, 0 if design in self.reserved else self.lacks(design) + cost * (not at_truth))
            <= self.free
        ):
            self.free -= cost
        else:
            return False
        self.runs.append((design, case, level))
        self._taken.add((design, case, level))
        self._started[design] = self._started.get(design, 0) + at_truth
        return True

    def spent(self) -> Floats:
        """Return (levels,): the cost of the history, of these runs and of those that are set aside."""
        history, costs = self._history, self._history.conditions.costs
        spent = history.spent + np.bincount(self._columns(slice(None))[2], minlength=len(costs)) * costs
        spent[-1] += sum(self.reserved.values())
        return np.asarray(spent)

    def _columns(self, rows: slice) -> Ints:
        return np.array(self.runs[rows], dtype=np.int64).reshape(-1, 3).T

    def choice(self, n: int) -> Choice:
        """Return the first `n` runs."""
        design, case, level = self._columns(slice(n))
        old = len(self._history.runs.x)
        new = list(dict.fromkeys(design[design >= old].tolist()))
        rows = {number: old + i for i, number in enumerate(new)}
        design = np.array([rows.get(number, number) for number in design.tolist()], dtype=np.int64)
        return Choice(self.points(new), design, case, level)

    def beyond(self, n: int) -> Floats:
        """Return the runs after the first `n`, each as its design's point, its case and its level."""
        design, case, level = self._columns(slice(n, None))
        return np.column_stack([self.points(design.tolist()), case, level])

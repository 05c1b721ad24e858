"""A spec as a view over results: which columns there are, and what its objectives and limits make of them.

`x` is (rows, variables), with a choice as its index. `y` is (rows, measured outputs).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._spec.clauses import Violations, analysed
from r2service._spec.model import SessionSpec
from r2service._spec.typed_out import typed_out

_LARGEST = 1e150  # squares of larger values would overflow inside the optimizers


class Columns:
    """`f` is (rows, objectives), minimised. `g` is (rows, clauses), at most 0 where a clause holds."""

    def __init__(self, spec: SessionSpec) -> None:
        spec = typed_out(spec)
        relations, clauses = analysed(spec)
        self._relations = relations
        self.variables = list(spec.variables)
        self.objectives = list(spec.objectives)
        self.constraints = [name for name in spec.constraints if name not in relations.comparisons]
        self.measured = relations.measured
        self.curves = relations.curves  # where each is in `y`
        self.derived = list(spec.derived)
        self.derived_params = [name for name in self.derived if name not in relations.simulated]
        roles = [*self.objectives, *self.constraints]
        self._roles = dict.fromkeys(roles)
        self.others = [name for name in (*self.measured, *self.derived) if name not in self._roles]
        sources = relations.sources(relations.judged(spec))
        # The measured outputs on which an objective or a constraint depends.
        self.needed: Bools = np.array([name in sources for name in self.measured], dtype=np.bool_)
        self._needed = None if self.needed.all() else np.flatnonzero(self.needed)
        self._needed_derived = [
            name
            for name in relations.evaluation_order
            if name in sources and not relations.derived[name].tree.length
        ]
        # Results can be told as two arrays, objectives and constraints.
        self.positional = self.measured[: len(roles)] == roles
        self.signs: Floats = np.array(
            [1.0 if way == "minimize" else -1.0 for way in spec.objectives.values()]
        )

        self._violations = Violations(clauses, relations)
        self.clauses = clauses
        self.limits = len(clauses)  # columns of g: a constraint with both min and max has two
        # The columns of f and g that are known without simulating.
        self.exact: Bools = np.array(
            [name not in relations.simulated for name in self.objectives] + [c.exact for c in clauses],
            dtype=np.bool_,
        )
        self._names = list(spec.constraints)
        numbers = {name: number for number, name in enumerate(self._names)}
        self.owners = np.array([numbers[clause.constraint] for clause in clauses], dtype=np.int64)

        places = {name: place for place, name in enumerate(self.measured)}
        # Objectives and limits are all measured outputs, so no formula is evaluated. This shortcut is worth
        # its second path: see benchmarks/direct_columns.py.
        self.direct = not relations.comparisons and all(name in places for name in roles)
        self._objective_places = _places(self.objectives, places)
        self._constraint_places = _places(self.constraints, places)
        if self.direct:
            self._limited = np.array([places[clause.constraint] for clause in clauses], dtype=np.int64)
            self._sides = np.array([1.0 if c.tree.operators == ("<=",) else -1.0 for c in clauses])
            self._bounds = np.array([clause.tree.parts[1].number for clause in clauses])

    def evaluate(self, x: Floats, y: Floats) -> dict[str, Floats]:
        """Return every column. A choice is its number, or its index if the variable has text among them."""
        return self._relations.evaluate(x, y)

    def objective_values(self, x: Floats, y: Floats) -> Floats:
        places = self._objective_places
        return stacked(self.objectives, self.evaluate(x, y), len(x)) if places is None else y[:, places]

    def constraint_values(self, x: Floats, y: Floats) -> Floats:
        places = self._constraint_places
        return stacked(self.constraints, self.evaluate(x, y), len(x)) if places is None else y[:, places]

    def outcomes(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Return what optimizers see: f to minimise, and g <= 0. Rows with a fault may hold anything."""
        if self.direct:
            return (y[:, self._objective_places] * self.signs).clip(-_LARGEST, _LARGEST), self._direct_g(y)
        return self._outcomes(self.evaluate(x, y), len(x))

    def _outcomes(self, columns: Mapping[str, Floats], rows: int) -> tuple[Floats, Floats]:
        return (stacked(self.objectives, columns, rows) * self.signs).clip(-_LARGEST, _LARGEST), self._g(
            columns
        )

    def required(self, x: Floats) -> Bools:
        """Say which outputs each row must have. The result broadcasts to (rows, measured outputs)."""
        return self.needed

    def _direct_g(self, y: Floats) -> Floats:
        if not self.limits:
            return np.empty((len(y), 0))
        with np.errstate(over="ignore"):
            excess = (y.take(self._limited, axis=1) - self._bounds) * self._sides
        return np.asarray(excess.clip(-_LARGEST, _LARGEST))

    def _g(self, columns: Mapping[str, Floats]) -> Floats:
        g = self._violations.of_given(columns)
        g[np.isnan(g) & self.exact[len(self.objectives) :]] = _LARGEST  # such a design is not allowed
        return g.clip(-_LARGEST, _LARGEST)

    def _measured_finite(self, y: Floats) -> Bools:
        return np.isfinite(y if self._needed is None else y[:, self._needed])

    def _checked(self, x: Floats, y: Floats) -> tuple[Bools, Floats]:
        """Return which rows have no fault, and g."""
        faultless = np.asarray(self._measured_finite(y).all(axis=1))
        if self.direct:
            return faultless, self._direct_g(y)
        columns = self._relations.evaluate(x, y, finite=True)
        g = self._g(columns)
        roles = stacked([name for name in self._roles if name in self._relations.derived], columns, len(x))
        return faultless & np.isfinite(roles).all(axis=1) & ~np.isnan(g).any(axis=1), g

    def faults(self, x: Floats, y: Floats) -> dict[int, str]:
        """Return the reason for each row in which a needed value is not finite."""
        if self.direct and self._measured_finite(y).all():
            return {}
        faultless, g = self._checked(x, y)
        rows = np.flatnonzero(~faultless)
        if not len(rows):
            return {}
        # The first in the order of computing is the cause. Failing that, it is a comparison.
        names = [name for name, needed in zip(self.measured, self.needed, strict=True) if needed]
        names += self._needed_derived
        values = stacked(names, self.evaluate(x[rows], y[rows]), len(rows))
        wrong = np.hstack([~np.isfinite(values), np.isnan(g[rows])]).argmax(axis=1)
        names += [self._names[owner] for owner in self.owners]
        causes = np.hstack([values, g[rows]])[np.arange(len(rows)), wrong]
        return {
            row: f"{names[column]} is {cause}"
            for row, column, cause in zip(rows.tolist(), wrong.tolist(), causes.tolist(), strict=True)
        }

    def feasible(self, x: Floats, y: Floats) -> Bools:
        """Say which results have no fault and meet every constraint."""
        faultless, g = self._checked(x, y)
        return np.asarray(faultless & (g <= 0).all(axis=1))

    def excess(self, x: Floats, y: Floats) -> Floats:
        """Return (rows, the spec's constraints): how far each is broken; 0 if it is met."""
        excess = np.zeros((len(y), len(self._names)))
        np.add.at(excess.T, self.owners, np.maximum(self.outcomes(x, y)[1], 0).T)
        return excess


def _places(names: Sequence[str], measured: Mapping[str, int]) -> slice | Ints | None:
    """Return where the names are in `y`, as a slice if that spares a copy; None unless all are there."""
    if not all(name in measured for name in names):
        return None
    places = [measured[name] for name in names]
    first = places[0] if places else 0
    run = places == list(range(first, first + len(places)))
    return slice(first, first + len(places)) if run else np.array(places, dtype=np.int64)


def stacked(names: Sequence[str], columns: Mapping[str, Floats], rows: int) -> Floats:
    return np.column_stack([columns[name] for name in names]) if names else np.empty((rows, 0))

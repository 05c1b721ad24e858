"""The constraints on variables, and what sampling, repair and enumeration need to know about them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._space.cube import Cube
from r2service._space.polytope import Polytope
from r2service._spec.box import Steps
from r2service._spec.clauses import Clause, Violations
from r2service._spec.formulas import NAMES, names_in, value, walk
from r2service._spec.linear import linear
from r2service._spec.relations import Relations

MANY_OPERATIONS = 5_000  # array operations in the formulas, above which each search is cut short

_BREAKPOINTS = 9  # at most, for one variable
_BESIDE = 1e-12  # relative distance from a jump at which its two sides are tried
_LITTLE = 0.05  # share of its range that an absent ingredient gets when a count needs one more
_FINE = 50  # steps, above which a single value is too seldom drawn by chance
_TYPICAL = 64  # random designs from which the size of a violation is judged


class DesignRules:
    """An array of booleans has one entry a variable, but for `switched`, which has one a nonlinear clause."""

    def __init__(self, cube: Cube, relations: Relations, clauses: Sequence[Clause]) -> None:
        self.cube, self.relations, self.clauses = cube, relations, clauses
        self.nonlinear = [clause for clause in clauses if clause.form is None]
        self.switched = np.array([clause.switched for clause in self.nonlinear], dtype=np.bool_)
        self._violations = Violations(clauses, relations)
        self._nonlinear_violations = Violations(self.nonlinear, relations)
        self.cost = len(relations.variables) + len(clauses)  # rough work of checking one design

    def only(self, clauses: Sequence[Clause]) -> DesignRules:
        return DesignRules(self.cube, self.relations, clauses)

    def violations(self, x: Floats) -> Floats:
        return self._violations(self.relations.evaluate(x))

    def nonlinear_violations(self, x: Floats) -> Floats:
        if not self.nonlinear:
            return np.empty((len(x), 0))
        return self._nonlinear_violations(self.relations.evaluate(x))

    def nonlinear_residuals(self, x: Floats) -> Floats:
        """Like `nonlinear_violations`, but an equality is its left side minus its right, with a sign."""
        residuals = self.nonlinear_violations(x)
        columns = self.relations.evaluate(x) if self.switched.any() else {}
        for i in np.flatnonzero(self.switched).tolist():
            left, right = (
                value(side, columns, self.relations.choices) for side in self.nonlinear[i].tree.parts
            )
            residuals[:, i] = left - right
        return residuals

    def allowed(self, x: Floats) -> Bools:
        return np.asarray((self.violations(x) <= 0).all(axis=1))

    def rounded(self, x: Floats) -> Floats:
        """Return the nearest designs: on the steps, and with inactive variables held."""
        return self.relations.held(self.cube.rounded(x))

    def random(self, n: int, rng: np.random.Generator) -> Floats:
        """Return designs from all over the box, allowed or not."""
        return self.relations.held(self.cube.decode(rng.random((n, len(self.cube.levels)))))

    def widths(self, x: Floats) -> Floats:
        """Return the change of each entry of `x` that corresponds to the side of the unit cube."""
        cube = self.cube
        widths = np.tile(cube.high - cube.low, (len(x), 1))
        logs = cube.logarithmic
        widths[:, logs] = x[:, logs] * (np.log(cube.high[logs]) - np.log(cube.low[logs]))
        return widths

    @cached_property
    def operations(self) -> int:
        """How many array operations the formulas take that are not linear constraints."""
        formulas = [*self.relations.derived.values(), *self.relations.conditions.values()]
        trees = [clause.tree for clause in self.nonlinear] + [formula.tree for formula in formulas]
        return sum(1 for tree in trees for _ in walk(tree))

    @cached_property
    def polytope(self) -> Polytope:
        return Polytope(self.cube, self.relations, [c for c in self.clauses if c.form is not None])

    @cached_property
    def ordered(self) -> Bools:
        """The variables that have an order and can change: neither fixed nor choices."""
        ranges = np.array([variable.choices is None for variable in self.relations.variables.values()])
        return np.asarray(ranges & (self.cube.low < self.cube.high))

    @cached_property
    def continuous(self) -> Bools:
        return np.asarray(self.ordered & ~np.isin(np.arange(len(self.ordered)), list(self.cube.discrete)))

    @cached_property
    def convex(self) -> bool:
        """The region is the polytope itself."""
        whole = (self.continuous | ~self.involved).all()
        return bool(whole and not self.nonlinear and not self.relations.conditions)

    def variables_of(self, clauses: Iterable[Clause]) -> Bools:
        """Say on which variables the clauses depend, through derived values and conditions too."""
        sources = self.relations.sources(name for clause in clauses for name in names_in(clause.tree))
        return np.array([name in sources for name in self.relations.variables])

    @cached_property
    def in_nonlinear(self) -> Bools:
        return self.variables_of(self.nonlinear)

    @cached_property
    def switches(self) -> Bools:
        """The choices and flags in switched equalities. A walk leaves them: it could only switch parts on."""
        flags = ~self.ordered
        flags[[column for column, grid in self.cube.discrete.items() if grid.levels == 2]] = True
        return np.asarray(flags & self.variables_of(clause for clause in self.nonlinear if clause.switched))

    @cached_property
    def involved(self) -> Bools:
        """The variables on which any clause depends."""
        linear = {name for c in self.clauses if c.form is not None for name in c.form.coefficients}
        sources = self.relations.sources(linear)
        return np.asarray(self.in_nonlinear | [name in sources for name in self.relations.variables])

    @cached_property
    def scales(self) -> Floats:
        """(clauses,): a typical size of each violation, by which they can be compared."""
        sizes = np.abs(self.violations(self.random(_TYPICAL, np.random.default_rng(0))))
        sizes = np.sort(np.where(np.isfinite(sizes) & (sizes > 1e-200), sizes, np.inf), axis=0)
        medians = sizes[np.isfinite(sizes).sum(axis=0) // 2 % _TYPICAL, np.arange(sizes.shape[1])]
        return np.where(np.isfinite(medians), medians, 1.0)

    @cached_property
    def breakpoints(self) -> Floats:
        """(breakpoints, variables), padded with NaN: the values at which a formula may jump.

        They are the numbers with which a variable is compared, 0, and its bounds.
        """
        relations, cube = self.relations, self.cube
        compared: dict[str, list[float]] = {name: [] for name in relations.variables}
        trees = [f.tree for f in (*relations.derived.values(), *relations.conditions.values())]
        for tree in (*(clause.tree for clause in self.nonlinear), *trees):
            for pair in (p for node in walk(tree) if node.kind == "compare" for p in pairwise(node.parts)):
                for one, other in (pair, pair[::-1]):
                    form = linear(other, relations.forms)
                    if one.kind in NAMES and one.word in compared and form and not form.coefficients:
                        compared[one.word].append(form.constant)
        switches = relations.sources(
            name for f in relations.conditions.values() for name in relations.uses(f)
        )
        breakpoints = np.full((_BREAKPOINTS, len(compared)), np.nan)
        for column, name in enumerate(compared):
            numbers = compared[name]
            if self.ordered[column] and (self.in_nonlinear[column] or name in switches):
                low, high = cube.low[column], cube.high[column]
                if self.continuous[column]:  # a little to either side, where rounding cannot cross the jump
                    sides = [(v, _BESIDE * (abs(v) or high - low)) for v in numbers if low < v < high]
                    numbers = [v + way * step for v, step in sides for way in (-1, 1, 0)]
                    if self.switched.any():  # an exact count can also be too low
                        numbers.append(low + _LITTLE * (high - low))
                inside = [v for v in dict.fromkeys((low, high, 0.0, *numbers)) if low <= v <= high]
                breakpoints[: len(inside), column] = inside[:_BREAKPOINTS]
        breakpoints = np.where(np.isnan(breakpoints), np.nan, cube.rounded(np.nan_to_num(breakpoints)))
        return np.asarray(breakpoints[~np.isnan(breakpoints).all(axis=1)])

    @cached_property
    def isolated(self) -> Floats:
        """The `breakpoints` that a clause allows apart from their neighbours, as 0 in `a == 0 or a >= 0.1`.

        The others are NaN. An even sample would never hit such a value.
        """
        cube, isolated = self.cube, np.full(self.breakpoints.shape, np.nan)
        step, fine = 1e-6 * (cube.high - cube.low), self.continuous.copy()
        for column, grid in cube.discrete.items():
            step[column], fine[column] = grid.step, isinstance(grid, Steps) and grid.levels > _FINE
        columns = np.flatnonzero(fine & self.in_nonlinear)
        if not len(columns) or not len(isolated) or self.operations > MANY_OPERATIONS:
            return isolated
        designs = self.random(
            max(min(_TYPICAL, 20_000 // self.cost // len(columns)), 1), np.random.default_rng(0)
        )

        def holds(values: Floats) -> Bools:
            """Return (designs, columns, clauses), with one column at a time set to its value."""
            values, x = values[columns], np.repeat(designs[:, None], len(columns), axis=1)
            x[:, np.arange(len(columns)), columns] = values
            met = self.nonlinear_violations(x.reshape(-1, x.shape[2])).reshape(*x.shape[:2], -1) <= 0
            return np.asarray(met & ((cube.low[columns] <= values) & (values <= cube.high[columns]))[:, None])

        met = np.array([holds(values) for values in self.breakpoints])
        for row, values in enumerate(self.breakpoints):
            alone = met[row] & ~holds(values - step) & ~holds(values + step)
            # If a clause allows nothing else, as a count that is used up does, repairs find the value anyway.
            far = (np.abs(self.breakpoints - values) > step)[:, None, columns, None]
            found = columns[(alone & (met & far).any(axis=0)).any(axis=(0, 2))]
            isolated[row, found] = values[found]
        return isolated

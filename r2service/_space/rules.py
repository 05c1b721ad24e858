"""The constraints on variables, in the forms that the parts of the search need."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._space.cube import Cube
from r2service._space.polytope import Polytope
from r2service._spec.clauses import Clause, Violations
from r2service._spec.formulas import NAMES, walk
from r2service._spec.linear import linear
from r2service._spec.relations import Relations

_LANDMARKS = 9  # at most, for one variable
_BESIDE = 1e-12
_TYPICAL = 64  # random designs from which the size of a violation is judged


class Rules:
    """Each array of flags is over the variables. All is computed at first use, and never changes."""

    def __init__(self, cube: Cube, relations: Relations, clauses: Sequence[Clause]) -> None:
        self.cube, self.relations, self.clauses = cube, relations, clauses
        self.nonlinear = [clause for clause in clauses if clause.form is None]
        self._violations = Violations(clauses, relations)
        self._nonlinear_violations = Violations(self.nonlinear, relations)
        self.cost = len(relations.variables) + len(clauses)  # of checking one design, roughly

    def only(self, clauses: Sequence[Clause]) -> Rules:
        return Rules(self.cube, self.relations, clauses)

    def violations(self, x: Floats) -> Floats:
        return self._violations(self.relations.evaluate(x))

    def nonlinear_violations(self, x: Floats) -> Floats:
        if not self.nonlinear:
            return np.empty((len(x), 0))
        return self._nonlinear_violations(self.relations.evaluate(x))

    def allowed(self, x: Floats) -> Bools:
        return np.asarray((self.violations(x) <= 0).all(axis=1))

    def settled(self, x: Floats) -> Floats:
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
        """How many array operations the formulas take that are no part of the polytope."""
        formulas = [*self.relations.derived.values(), *self.relations.conditions.values()]
        trees = [clause.tree for clause in self.nonlinear] + [formula.tree for formula in formulas]
        return sum(1 for tree in trees for _ in walk(tree))

    @cached_property
    def polytope(self) -> Polytope:
        return Polytope(self.cube, self.relations, [c for c in self.clauses if c.form is not None])

    @cached_property
    def ordered(self) -> Bools:
        """The variables that can change by degrees: neither fixed nor choices."""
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
        names = {node.word for clause in clauses for node in walk(clause.tree) if node.kind in NAMES}
        sources = self.relations.sources(names)
        return np.array([name in sources for name in self.relations.variables])

    @cached_property
    def in_nonlinear(self) -> Bools:
        return self.variables_of(self.nonlinear)

    @cached_property
    def involved(self) -> Bools:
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
    def landmarks(self) -> Floats:
        """(landmarks, variables), padded with NaN: the values at which a formula may jump.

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
        landmarks = np.full((_LANDMARKS, len(compared)), np.nan)
        for column, name in enumerate(compared):
            numbers = compared[name]
            if self.ordered[column] and (self.in_nonlinear[column] or name in switches):
                low, high = cube.low[column], cube.high[column]
                if self.continuous[column]:  # a little to either side, where rounding cannot cross the jump
                    sides = [(v, _BESIDE * (abs(v) or high - low)) for v in numbers if low < v < high]
                    numbers = [v + way * step for v, step in sides for way in (-1, 1, 0)]
                inside = [v for v in dict.fromkeys((low, high, 0.0, *numbers)) if low <= v <= high]
                landmarks[: len(inside), column] = inside[:_LANDMARKS]
        landmarks = np.where(np.isnan(landmarks), np.nan, cube.rounded(np.nan_to_num(landmarks)))
        return np.asarray(landmarks[~np.isnan(landmarks).all(axis=1)])

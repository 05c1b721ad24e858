"""The linear constraints as a matrix, and what linear programming says about them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._space.cube import Cube
from r2service._spec.clauses import Clause
from r2service._spec.formulas import looked_up
from r2service._spec.relations import Relations

_NODES = 2_000  # of branch and bound: a count, not a time, so that the answer is the same on any machine
_INFEASIBLE = 2  # scipy's status


def _decimal(number: float) -> Fraction:
    return Fraction(repr(float(number)))


class Polytope:
    """`matrix @ numbers(x) + constants` is 0 in the rows that are `equal`, and at most 0 in the others."""

    def __init__(self, cube: Cube, relations: Relations, clauses: Sequence[Clause]) -> None:
        self._cube = cube
        places = {name: place for place, name in enumerate(relations.variables)}
        self._choices = {places[name]: numbers for name, numbers in relations.numbers.items()}
        self._steps = np.array([v.step or float(v.type == "int") for v in relations.variables.values()])
        self.low, self.high = cube.low.copy(), cube.high.copy()
        for column, numbers in self._choices.items():
            self.low[column], self.high[column] = numbers.min(), numbers.max()

        rows = np.zeros((len(clauses), len(places) + 1))
        strict = np.array([clause.strict for clause in clauses], dtype=np.bool_)
        for number, (row, clause) in enumerate(zip(rows, clauses, strict=True)):
            assert clause.form is not None
            row[[places[name] for name in clause.form.coefficients]] = list(clause.form.coefficients.values())
            row[-1] = clause.form.constant
            if clause.strict and row[:-1].any() and self._steps[row[:-1] != 0].all():
                gap = self._least_gap(row)
                strict[number] = gap < 1e-9 * np.abs(row[:-1] * self._steps).max()  # a mere rounding error
                row[-1] += gap
            row /= np.abs(row[:-1]).max() or 1.0
        equal = np.array([clause.equality for clause in clauses], dtype=np.bool_)
        # Two inequalities that face each other, as in `1 <= a + b <= 1`, are one equality.
        seen: dict[bytes, int] = {}
        for number, row in enumerate(rows):
            if (opposite := seen.get((0.0 - row).tobytes())) is not None:
                equal[opposite] = True
            else:
                seen[(0.0 + row).tobytes()] = first = seen.get((0.0 + row).tobytes(), number)
                equal[first] |= equal[number]
        kept = list(seen.values())
        self.matrix, self.constants, self.equal = rows[kept, :-1], rows[kept, -1], equal[kept]
        sizes = np.abs(self.matrix) @ np.maximum(np.abs(self.low), np.abs(self.high))
        self.tolerances = 1e-13 * np.where(strict[kept], -sizes, sizes)  # for residuals that are summed up

    def _least_gap(self, row: Floats) -> float:
        """Return the least by which a row of stepped variables can be below 0: `a < b` is `a + 1 <= b`."""
        start, stride = _decimal(row[-1]), Fraction(0)
        for column in np.flatnonzero(row[:-1]):
            start += _decimal(row[column]) * _decimal(self.low[column])
            step = _decimal(row[column]) * _decimal(self._steps[column])
            common = math.gcd(stride.numerator * step.denominator, step.numerator * stride.denominator)
            stride = Fraction(common, stride.denominator * step.denominator)
        return float(-start % stride or stride)

    def numbers(self, x: Floats) -> Floats:
        """Return `x` with each numeric choice as its number."""
        x = x.copy() if self._choices else x
        for column, numbers in self._choices.items():
            x[:, column] = looked_up(numbers, x[:, column])
        return x

    def residuals(self, x: Floats) -> Floats:
        return np.asarray(self.numbers(x) @ self.matrix.T + self.constants)

    def reach(self, inside: Floats, outside: Floats) -> Floats:
        """Return the share of the way from each row of `inside` to `outside` that meets the inequalities."""
        before, after = (self.residuals(x) + np.abs(self.tolerances) for x in (inside, outside))
        with np.errstate(all="ignore"):
            shares = np.where((after > 0) & (after > before), before / (before - after), 1.0)
        return np.asarray(shares.min(axis=1).clip(0, 1))

    def balanced(self, x: Floats) -> Bools:
        """Say which rows meet the equalities up to rounding errors, without using up their tolerance."""
        return np.asarray((np.abs(self.residuals(x)) <= 100 * self.tolerances)[:, self.equal].all(axis=1))

    def centre(self, on_steps: bool = False, bounded: bool = True) -> Floats | None:
        """Return the centre of the largest ball inside (the Chebyshev centre), or None if there is none.

        With `on_steps`, ints and steps are kept; the result is empty if the solver gives up.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        stepped = (self._steps > 0) & on_steps
        span = self.high - self.low
        unit = np.where(stepped, self._steps, np.where(span > 0, span, 1.0))
        top = np.where(stepped, np.floor(span / unit + 1e-9), span / unit)
        bottom, top = (np.zeros(len(top)), top) if bounded else np.outer([-np.inf, np.inf], np.ones(len(top)))
        norms = np.linalg.norm(self.matrix * span, axis=1)
        norms[norms == 0] = 1.0
        upper = -(self.constants + self.matrix @ self.low) / norms
        rows = np.column_stack([self.matrix * unit / norms[:, None], ~self.equal])
        result = milp(
            np.append(np.zeros(len(unit)), -1.0),
            constraints=LinearConstraint(rows, np.where(self.equal, upper, -np.inf), upper),
            integrality=np.append(stepped, False),
            bounds=Bounds(np.append(bottom, 0.0), np.append(top, 1.0)),
            options={"node_limit": _NODES, "mip_rel_gap": 10.0},
        )
        if result.x is None:
            return None if result.status == _INFEASIBLE else np.empty((0, len(unit)))
        x = self.low + unit * result.x[:-1]
        for column, numbers in self._choices.items():
            x[column] = np.abs(numbers - x[column]).argmin()
        return np.asarray(x[None].clip(self._cube.low, self._cube.high))

"""The designs that a spec allows. In `x` they are in the user's values, with a choice as its index."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._space.cube import Cube
from r2service._spec.box import allowed_values, baseline_design, not_a_choice
from r2service._spec.clauses import Violations, analysed
from r2service._spec.model import SessionSpec, Value
from r2service._spec.typed_out import typed_out
from r2service._spec.validation import shown

if TYPE_CHECKING:
    from r2service._space.allowed import AllowedRegion


class Space:
    """Optimizers work on points `u` of a unit cube, with one axis for each variable that is not fixed."""

    def __init__(self, spec: SessionSpec) -> None:
        spec = typed_out(spec)
        self._variables = spec.variables
        self._cube = cube = Cube(spec.variables)
        relations, clauses = analysed(spec)
        self._relations = relations
        self.levels, self.categorical, self.size = cube.levels, cube.categorical, cube.size
        self._choices = np.array([variable.choices is not None for variable in spec.variables.values()])
        self._derived = [name for name in spec.derived if name not in relations.simulated]
        self._known = [clause for clause in clauses if clause.exact]
        self.constrained = bool(self._known)
        self.baseline = None if spec.baseline is None else baseline_design(spec.baseline, cube, relations)

    @cached_property
    def _region(self) -> AllowedRegion:
        from r2service._space.allowed import AllowedRegion  # unconstrained specs start sooner without it

        return AllowedRegion(self._cube, self._relations, self._known)

    @cached_property
    def _violations(self) -> Violations:
        return Violations(self._known, self._relations)

    def held(self, x: Floats) -> Floats:
        """Return `x` with each inactive variable at its `low` or first value."""
        return self._relations.held(x)

    def allowed(self, x: Floats) -> Bools:
        """Say which designs meet every constraint that is known before simulating."""
        if not self.constrained:
            return np.ones(len(x), dtype=np.bool_)
        return np.asarray((self._violations.of_given(self._relations.evaluate(x)) <= 0).all(axis=1))

    def outside(self, x: Floats) -> Bools:
        """Say which designs are out of bounds, off their steps, or have a choice that is gone."""
        return np.asarray(self._cube.cleaned_active(x, self._relations)[1].any(axis=1))

    def require_allowed(self) -> None:
        """Raise InvalidArgumentError, with the constraints that clash, if no allowed design is found."""
        if self.constrained and not len(self._region.anchors):
            raise InvalidArgumentError(self._region.clash())

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Return `n` points of the cube, spread evenly over the allowed designs."""
        if self.constrained:
            return self.encode(self._region.sample(n, rng))
        return self.snap(rng.random((n, len(self.levels))))

    def decode(self, u: Floats, repair: bool = True) -> Floats:
        """Return the designs at points of the cube: inside their bounds and on their steps, exactly.

        One that breaks a constraint is moved to an allowed one nearby. `allowed` says whether that worked.
        """
        x = self.held(self._cube.decode(u))
        return self._region.repaired(x) if self.constrained and repair else x

    def encode(self, x: Floats, clip: bool = True) -> Floats:
        """Return the designs' points. Without `clip`, those out of bounds lie outside the cube."""
        return self._cube.encode(x, clip)

    def snap(self, u: Floats) -> Floats:
        """Return `encode(decode(u))` up to rounding, but fast enough for thousands of trial points."""
        if self.constrained or self._relations.conditions:
            return self.encode(self.decode(u))
        return self._cube.snap(u)

    def keys(self, x: Floats) -> Ints:
        """Return a 64-bit hash of each design, by which repeats are found. They must not be `outside`."""
        return self._cube.keys(self.held(x))

    def designs(self, start: int, n: int) -> tuple[Floats, int]:
        """Return at most `n` allowed designs of a finite space, from number `start`, and where to go on."""
        assert self.size is not None
        if self.constrained or self._relations.conditions:
            return self._region.designs(start, n)
        stop = min(start + n, self.size)
        return self._cube.enumerate(start, stop), stop

    def checked(self, x: Floats, keep_outside: bool = False) -> Floats:
        """Return designs that came from elsewhere, with rounding errors removed, or refuse them."""
        clean, wrong = self._cube.cleaned_active(x, self._relations)
        if keep_outside:
            wrong &= np.where(self._choices, ~np.isnan(x), ~np.isfinite(x))
        for row, column in np.argwhere(wrong)[:1]:
            name, variable = list(self._variables.items())[column]
            raise InvalidArgumentError(
                f"x, row {row + 1}: {name}: expected {allowed_values(variable)}, got {shown(x[row, column])}"
            )
        return clean

    def params(self, point: Sequence[float]) -> dict[str, Value]:
        """Return one row of `x` by name, and the values that are derived from it alone."""
        if self._derived:
            return self.all_params(np.array([point], dtype=np.float64))[0]
        return self._named(point)

    def all_params(self, x: Floats) -> list[dict[str, Value]]:
        """Return the `params` of each row. With derived values, this is much faster than row by row."""
        rows = [self._named(point) for point in x.tolist()]
        columns = self._relations.evaluate(x) if self._derived else {}
        for name in self._derived:
            whole = name in self._relations.whole
            for row, value in zip(rows, columns[name].tolist(), strict=True):
                row[name] = int(value) if whole and value.is_integer() and abs(value) <= 2**53 else value
        return rows

    def _named(self, point: Sequence[float]) -> dict[str, Value]:
        params: dict[str, Value] = {}
        for (name, v), value in zip(self._variables.items(), point, strict=True):
            if v.choices:  # a choice that an update removed is None here; its table fills it in
                params[name] = None if math.isnan(value) else v.choices[int(value)]  # type: ignore[assignment]
            elif (v.type == "int" or v.values) and value % 1 == 0 and abs(value) <= 2**53:
                params[name] = int(value)
            else:
                params[name] = float(value)
        return params

    def point(self, params: Mapping[str, object], keep_outside: bool = False) -> list[object]:
        """Return `params` as one row of `x`, whose numbers are still to be checked.

        A variable with a `when` may be left out, and is NaN. With `keep_outside`, so is an unknown choice.
        """
        row, arrays = [], self._relations.arrays
        params = arrays.flat(params, "x", self._variables.__contains__)
        for name, variable in self._variables.items():
            value = params.get(name)
            if variable.when and (value is None or (isinstance(value, float) and math.isnan(value))):
                value = math.nan
            elif name not in params:
                raise InvalidArgumentError(f"x: {arrays.lacking(name, params)} is missing")
            elif variable.choices and value in variable.choices:
                value = variable.choices.index(value)
            elif variable.choices:
                if not keep_outside:
                    raise InvalidArgumentError(f"x: {name}: {not_a_choice(value, variable.choices)}")
                value = math.nan
            row.append(value)
        return row

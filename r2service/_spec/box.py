"""The values that each variable may take on its own: its bounds, and its steps or list.

In `x`, which is (designs, variables), a choice is its index. A level is a value's place on its grid, from 0.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._errors import suggest
from r2service._spec.field_types import OneOrEach
from r2service._spec.fields import Value, Variable
from r2service._spec.relations import Relations
from r2service._spec.validation import misplaced, shown

_ROUNDING = 1e-9  # share of a step, or of a range, that counts as a rounding error
_FEW = 2**22  # a range with fewer floating-point numbers than this can run out of them
# `cleaned` forgives a value that has been a float32, unless that is too coarse to tell the steps apart.
_FLOAT32 = 2.0**-22
_FLOAT32_SHARE = 0.01


class Steps:
    """Evenly spaced values, computed from the decimals that the user typed so that they print cleanly."""

    def __init__(self, low: float, high: float, step: float) -> None:
        first, stride = Fraction(repr(low)), Fraction(repr(step))
        self.levels = math.floor((Fraction(repr(high)) - first) / stride + Fraction(_ROUNDING)) + 1
        self._denominator = math.lcm(first.denominator, stride.denominator)
        self._first, self._stride = int(first * self._denominator), int(stride * self._denominator)
        self.low, self.high, self.step = low, high, step
        self._small = max(abs(self._first) + self.levels * self._stride, self._denominator) <= 2**53

    def nearest_levels(self, values: Floats) -> Floats:
        return np.clip(np.rint((values - self.low) / self.step), 0, self.levels - 1)

    def values(self, levels: Floats) -> Floats:
        if self._small:  # floats hold these whole numbers exactly
            return np.minimum((self._first + levels * self._stride) / self._denominator, self.high)
        exact = [(self._first + int(k) * self._stride) / self._denominator for k in levels.tolist()]
        return np.minimum(exact, self.high)


class ListedValues:
    """Numbers from a list. On their axis they are evenly spaced, by rank."""

    def __init__(self, values: Sequence[float]) -> None:
        self.sorted = np.sort(np.array(values, dtype=np.float64))
        self.levels = len(values)
        self.step = float(np.diff(self.sorted).min()) if self.levels > 1 else 1.0  # the smallest

    def nearest_levels(self, values: Floats) -> Floats:
        return np.searchsorted((self.sorted[1:] + self.sorted[:-1]) / 2, values).astype(np.float64)

    def values(self, levels: Floats) -> Floats:
        return np.asarray(self.sorted[levels.astype(np.int64)])

    def ranks(self, values: Floats) -> Floats:
        """Return each value's place in the list: interpolated, and continued evenly past its ends."""
        first, last = self.sorted[[0, -1]]
        spacing = (last - first) / (self.levels - 1) if self.levels > 1 else 1.0
        beyond = (values - values.clip(first, last)) / spacing
        return np.asarray(np.interp(values, self.sorted, np.arange(self.levels)) + beyond)


class Doubles:
    """Every floating-point number of a very narrow range, which does not hold 0."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high, self.step = low, high, math.ulp(low)
        self._first, last = (
            np.array([low, high]).view(np.int64).tolist()
        )  # neighbours differ by 1 in their bits
        self._stride = 1 if low > 0 else -1
        self.levels: int = abs(last - self._first) + 1

    def nearest_levels(self, values: Floats) -> Floats:
        return np.asarray(np.abs(values.clip(self._low, self._high).view(np.int64) - self._first), np.float64)

    def values(self, levels: Floats) -> Floats:
        return np.asarray(self._first + self._stride * levels.astype(np.int64)).view(np.float64)


Grid = Steps | ListedValues | Doubles


def range_of(variable: Variable) -> tuple[float, float, float | None]:
    """Return low, high and step. Choices and listed values are counted from 0."""
    if entries := variable.choices or variable.values:
        return 0.0, len(entries) - 1.0, 1.0
    assert variable.low is not None and variable.high is not None
    stepped = variable.type == "int" or variable.low == variable.high
    return variable.low, variable.high, variable.step or (1.0 if stepped else None)


def _is_narrow(low: float, high: float, log: bool) -> bool:
    if low <= 0 <= high:
        return False
    spacing = math.ulp(low) * (max(abs(math.log(low)), 1) if log else 1)  # a logarithm has fewer values
    return high - low < _FEW * spacing


class Box:
    """The variables' bounds and grids, by column of `x`."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self.low, self.high = np.empty(len(variables)), np.empty(len(variables))
        self.logarithmic = np.zeros(len(variables), dtype=np.bool_)
        self.discrete: dict[int, Grid] = {}
        for column, variable in enumerate(variables.values()):
            low, high, step = range_of(variable)
            if variable.values:
                self.discrete[column] = listed = ListedValues(variable.values)
                low, high = listed.sorted[[0, -1]]
            elif step:
                self.discrete[column] = steps = Steps(low, high, step)
                self.logarithmic[column] = variable.log and steps.levels > 1
            elif _is_narrow(low, high, variable.log):
                self.discrete[column] = Doubles(low, high)
            else:
                self.logarithmic[column] = variable.log
            self.low[column], self.high[column] = low, high

    def rounded(self, x: Floats) -> Floats:
        """Return the nearest values that are within the bounds and on the steps."""
        x = x.clip(self.low, self.high)
        for column, grid in self.discrete.items():
            x[:, column] = grid.values(grid.nearest_levels(x[:, column]))
        return x

    def cleaned(self, x: Floats) -> tuple[Floats, Bools]:
        """Return `x` without rounding errors, and which entries, left as they are, lie outside the space."""
        clean = self.rounded(np.nan_to_num(x))
        unit = self.high - self.low  # the range, or a step
        unit[list(self.discrete)] = [grid.step for grid in self.discrete.values()]
        size = np.abs(clean)
        relative = (self.logarithmic | (self.low == self.high)) & (size > 0)
        unit = np.where(relative, np.minimum(unit, size), unit)
        slack = np.maximum(
            _ROUNDING * unit + 1e-14 * size, np.minimum(_FLOAT32 * size, _FLOAT32_SHARE * unit)
        )
        with np.errstate(over="ignore"):
            outside = ~(np.abs(clean - x) <= slack)
        return np.where(outside, x, clean), outside

    def cleaned_active(self, x: Floats, relations: Relations) -> tuple[Floats, Bools]:
        """Like `cleaned`, but an inactive variable is held, and is not outside whatever it was given."""
        clean, outside = self.cleaned(x)
        held = relations.held(clean)
        if held is not clean:
            outside &= (held == clean) | np.isnan(held)
        return held, outside


def baseline_design(design: Mapping[str, OneOrEach], box: Box, relations: Relations) -> Floats:
    """Return a spec's `[baseline]` as one row of `x`, or raise ValueError."""
    for name in design:
        if name not in relations.variables:
            hint = (
                misplaced(name)
                or suggest(name, relations.variables)
                or "; a baseline gives only the variables' values"
            )
            raise ValueError(f"baseline.{name}: no variable has that name{hint}")
    row = np.where(box.low == box.high, box.low, np.nan)
    for column, (name, variable) in enumerate(relations.variables.items()):
        value = design.get(name, variable.was if np.isnan(row[column]) else None)
        if value is None:
            continue
        if isinstance(value, tuple):
            raise ValueError(
                f"baseline.{name}: expected one value, since it has no count, got {shown(value)}"
            )
        if variable.choices and value not in variable.choices:
            raise ValueError(f"baseline.{name}: {not_a_choice(value, variable.choices)}")
        if not variable.choices and isinstance(value, str | bool):
            raise ValueError(f"baseline.{name}: expected a number, got {shown(value)}")
        row[column] = variable.choices.index(value) if variable.choices else value
    clean, wrong = box.cleaned_active(row[None], relations)
    for (name, variable), is_wrong in zip(relations.variables.items(), wrong[0], strict=True):
        if is_wrong and name not in design:
            raise ValueError(f"baseline.{name}: missing")
        if is_wrong:
            raise ValueError(
                f"baseline.{name}: expected {allowed_values(variable)}, got {shown(design[name])}"
            )
    return np.asarray(clean[0])


def allowed_values(variable: Variable) -> str:
    """Describe a variable's values for a message."""
    if variable.values:
        return f"one of {shown(list(variable.values))}"
    low, high, step = range_of(variable)
    what = "a value" if variable.choices is None else "a choice's index"
    steps = f" in steps of {step:.15g}" if step and low < high else ""
    return f"{what} from {low:.15g} to {high:.15g}{steps}"


def not_a_choice(value: object, choices: Sequence[Value]) -> str:
    return f"expected one of {shown(choices)}, got {shown(value)}{suggest(str(value), map(str, choices))}"

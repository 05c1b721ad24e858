"""The mapping between the user's variables and the unit cube. In `x`, a choice is its index."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from r2service._spec.model import Variable

# Points this close in every variable, as a share of its range, are one point. Rounding errors must not make
# an unchanged copy of a parent look new. Keys are stored, so how they are computed can never change.
_RESOLUTION = 2.0**-40
_ROUNDING = 1e-9  # share of a step, or of a range, that `cleaned` forgives
# It also forgives a value that has been a float32, unless that is too coarse to tell the steps apart.
_FLOAT32 = 2.0**-22
_FLOAT32_SHARE = 0.01
_LEAST = math.ulp(0.0)  # stands in for a value from outside that has no logarithm


def _mixed(z: np.typing.NDArray[np.uint64]) -> np.typing.NDArray[np.uint64]:
    """The SplitMix64 finaliser."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


class _Grid:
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


def range_of(variable: Variable) -> tuple[float, float, float | None]:
    """Return low, high and step. Choices and listed values are counted from 0."""
    if entries := variable.choices or variable.values:
        return 0.0, len(entries) - 1.0, 1.0
    assert variable.low is not None and variable.high is not None
    stepped = variable.type == "int" or variable.low == variable.high
    return variable.low, variable.high, variable.step or (1.0 if stepped else None)


class _Listed:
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


class Cube:
    """The cube has one axis for each variable that is not fixed, and at least one."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        ranges = [range_of(variable) for variable in variables.values()]
        low, high = np.array([r[:2] for r in ranges]).T
        grids = {i: _Grid(first, last, step) for i, (first, last, step) in enumerate(ranges) if step}
        axes = [i for i in range(len(ranges)) if i not in grids or grids[i].levels > 1] or [0]
        self.axes = np.array(axes)
        self._grids = {axis: grids[i] for axis, i in enumerate(axes) if i in grids}
        self.levels: Ints = np.array([grids[i].levels if i in grids else 0 for i in axes], dtype=np.int64)
        kinds = list(variables.values())
        self.categorical = np.array([kinds[i].choices is not None for i in axes]) & (self.levels > 1)
        self.size = math.prod(self.levels.tolist()) or None  # of a finite space

        # An axis spans the variable's range; on a grid, half a step more, so that end values get whole cells.
        self._floor, self._ceiling = low[axes], high[axes]
        logs = np.array([kinds[i].log for i in axes]) & (self.levels != 1)
        self._logs = np.flatnonzero(logs)
        self._start, self._end = self._floor.copy(), self._ceiling.copy()
        for axis, grid in self._grids.items():
            half = grid.step / 2
            self._start[axis] -= min(half, grid.low / 2) if logs[axis] else half
            self._end[axis] = grid.low + grid.step * (grid.levels - 1) + half
        for edge in (self._start, self._end):
            edge[logs] = np.log(edge[logs])
        self._span = np.where(self._end > self._start, self._end - self._start, 1.0)
        self._salts = _mixed(np.arange(1, len(axes) + 1, dtype=np.uint64))

        self._listed = {i: _Listed(v.values) for i, v in enumerate(kinds) if v.values}
        self._fixed = low
        # These are by column of `x`, not by axis.
        self.discrete: dict[int, _Grid | _Listed] = {**grids, **self._listed}
        self.logarithmic = np.isin(np.arange(len(kinds)), self.axes[logs])
        self.low, self.high = low.copy(), high.copy()
        for column, listed in self._listed.items():
            self.low[column], self.high[column] = listed.sorted[[0, -1]]

    def _unrounded(self, u: Floats) -> Floats:
        u = u.clip(0, 1)
        values: Floats = self._start * (1 - u) + self._end * u
        if len(self._logs):
            logs = self._logs
            inside = np.where(u[:, logs] == 1, self._ceiling[logs], np.exp(values[:, logs]))
            values[:, logs] = np.where(u[:, logs] == 0, self._floor[logs], inside)
        return values.clip(self._floor, self._ceiling)

    def _on_cube(self, values: Floats) -> Floats:
        if len(self._logs):
            values[:, self._logs] = np.log(np.maximum(values[:, self._logs], _LEAST))
        u: Floats = (values - self._start) / self._span
        return u

    def _as_x(self, values: Floats) -> Floats:
        x = values
        if len(self.axes) < len(self.low):
            x = np.tile(self._fixed, (len(values), 1))
            x[:, self.axes] = values
        for column, listed in self._listed.items():
            x[:, column] = listed.values(x[:, column])
        return x

    def decode(self, u: Floats) -> Floats:
        """Return the user's values at points of the cube: inside their bounds and on their grids, exactly."""
        values = self._unrounded(u)
        for axis, grid in self._grids.items():
            values[:, axis] = grid.values(grid.nearest_levels(values[:, axis]))
        return self._as_x(values)

    def encode(self, x: Floats, clip: bool = True) -> Floats:
        if self._listed:
            x = x.copy()
            for column, listed in self._listed.items():
                x[:, column] = listed.ranks(x[:, column])
        u = self._on_cube(x.take(self.axes, axis=1))
        return u.clip(0, 1) if clip else u

    def snap(self, u: Floats) -> Floats:
        """Return `encode(decode(u))` up to rounding, but fast enough for thousands of trial points."""
        if not self._grids:
            return u.clip(0, 1)
        values = self._unrounded(u)
        for axis, grid in self._grids.items():
            values[:, axis] = grid.low + grid.step * grid.nearest_levels(values[:, axis])
        return self._on_cube(values).clip(0, 1)

    def keys(self, x: Floats) -> Ints:
        """Return a 64-bit hash of each point, by which repeats are found."""
        cells = np.rint(self.encode(x) / _RESOLUTION).astype(np.uint64)
        keys: Ints = _mixed(cells + self._salts).sum(axis=1).view(np.int64)
        return keys

    def enumerate(self, start: int, stop: int) -> Floats:
        """Return the points of a finite space that are numbered from `start` up to `stop`."""
        numbers = np.arange(start, stop)
        values = np.empty((len(numbers), len(self.axes)))
        for axis, grid in self._grids.items():
            numbers, levels = np.divmod(numbers, grid.levels)
            values[:, axis] = grid.values(levels.astype(float))
        return self._as_x(values)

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
        unit = np.where(self.logarithmic, np.minimum(unit, size), unit)
        unit = np.where(self.low == self.high, size, unit)
        slack = np.maximum(
            _ROUNDING * unit + 1e-14 * size, np.minimum(_FLOAT32 * size, _FLOAT32_SHARE * unit)
        )
        with np.errstate(over="ignore"):
            outside = ~(np.abs(clean - x) <= slack)
        return np.where(outside, x, clean), outside

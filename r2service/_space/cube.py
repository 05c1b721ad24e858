"""The mapping between the user's variables and the unit cube. In `x`, a choice is its index."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._keys import point_keys
from r2service._space.grids import ROUNDING, Doubles, Grid, Listed, Steps

if TYPE_CHECKING:
    from r2service._spec.model import Variable

_FEW = 2**22  # a range with fewer floating-point numbers than this can run out of them
# `cleaned` forgives a value that has been a float32, unless that is too coarse to tell the steps apart.
_FLOAT32 = 2.0**-22
_FLOAT32_SHARE = 0.01
_LEAST = math.ulp(0.0)  # stands in for a value from outside that has no logarithm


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


class Cube:
    """The cube has one axis for each variable that is not fixed, and at least one."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        ranges = [range_of(variable) for variable in variables.values()]
        low, high = np.array([r[:2] for r in ranges]).T
        grids = {i: Steps(first, last, step) for i, (first, last, step) in enumerate(ranges) if step}
        axes = [i for i in range(len(ranges)) if i not in grids or grids[i].levels > 1] or [0]
        self.axes = np.array(axes)
        self._grids = {axis: grids[i] for axis, i in enumerate(axes) if i in grids}
        self.levels: Ints = np.array([grids[i].levels if i in grids else 0 for i in axes], dtype=np.int64)
        kinds = list(variables.values())
        self.categorical = np.array([kinds[i].choices is not None for i in axes]) & (self.levels > 1)
        narrow = {
            i: Doubles(*ranges[i][:2])
            for i in axes
            if i not in grids and _is_narrow(*ranges[i][:2], kinds[i].log)
        }

        # An axis spans the variable's range; on a grid, half a step more, so that end values get whole cells.
        self._floor, self._ceiling = low[axes], high[axes]
        logs = np.array([kinds[i].log and i not in narrow for i in axes]) & (self.levels != 1)
        self._narrow_logs = [i for i in narrow if kinds[i].log]  # so narrow, that scale is a linear one
        self._logs = np.flatnonzero(logs)
        self._start, self._end = self._floor.copy(), self._ceiling.copy()
        for axis, grid in self._grids.items():
            half = grid.step / 2
            self._start[axis] -= min(half, grid.low / 2) if logs[axis] else half
            self._end[axis] = grid.low + grid.step * (grid.levels - 1) + half
        for edge in (self._start, self._end):
            edge[logs] = np.log(edge[logs])
        self._span = np.where(self._end > self._start, self._end - self._start, 1.0)

        self._listed = {i: Listed(v.values) for i, v in enumerate(kinds) if v.values}
        self._fixed = low
        # These are by column of `x`, not by axis.
        self.discrete: dict[int, Grid] = {**grids, **self._listed, **narrow}
        self.size = math.prod(self.discrete[i].levels if i in self.discrete else 0 for i in axes) or None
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

    def decode(self, u: Floats) -> Floats:
        """Return the user's values at points of the cube: inside their bounds and on their grids, exactly."""
        values = self._unrounded(u)
        for axis, grid in self._grids.items():
            values[:, axis] = grid.values(grid.nearest_levels(values[:, axis]))
        x = values
        if len(self.axes) < len(self.low):
            x = np.tile(self._fixed, (len(values), 1))
            x[:, self.axes] = values
        for column, listed in self._listed.items():
            x[:, column] = listed.values(x[:, column])
        return x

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
        u = self.encode(x)
        # Keys are stored, so the few values that a narrow range has on a log scale keep their keys.
        for column in self._narrow_logs:
            axis, low, high = self.axes.searchsorted(column), self.low[column], self.high[column]
            values, (start, end) = x[:, column].clip(low, high), np.log([low, high])
            logs = np.log(values)
            on_scale = (np.exp(logs) == values) & (start < logs) & (logs < end)
            u[on_scale, axis] = (logs[on_scale] - start) / (end - start)
        return point_keys(u)

    def enumerate(self, start: int, stop: int) -> Floats:
        """Return the points of a finite space that are numbered from `start` up to `stop`."""
        numbers = np.arange(start, stop)
        x = np.tile(self.low, (len(numbers), 1))
        for column in self.axes:
            numbers, levels = np.divmod(numbers, self.discrete[column].levels)
            x[:, column] = self.discrete[column].values(levels.astype(float))
        return x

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
        slack = np.maximum(ROUNDING * unit + 1e-14 * size, np.minimum(_FLOAT32 * size, _FLOAT32_SHARE * unit))
        with np.errstate(over="ignore"):
            outside = ~(np.abs(clean - x) <= slack)
        return np.where(outside, x, clean), outside

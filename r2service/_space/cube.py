"""The mapping between the user's variables and the unit cube. In `x`, a choice is its index."""

import math
from collections.abc import Mapping

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._keys import point_keys
from r2service._spec.box import Box, Doubles, ListedValues, Steps, range_of
from r2service._spec.fields import Variable

_LEAST = math.ulp(0.0)  # stands in for a value from outside that has no logarithm


class Cube(Box):
    """The cube has one axis for each variable that is not fixed, and at least one."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        super().__init__(variables)
        ranges = [range_of(variable) for variable in variables.values()]
        low, high = np.array([r[:2] for r in ranges]).T
        grids = {i: Steps(first, last, step) for i, (first, last, step) in enumerate(ranges) if step}
        axes = [i for i in range(len(ranges)) if i not in grids or grids[i].levels > 1] or [0]
        self.axes = np.array(axes)
        self._grids = {axis: grids[i] for axis, i in enumerate(axes) if i in grids}
        self.levels: Ints = np.array([grids[i].levels if i in grids else 0 for i in axes], dtype=np.int64)
        kinds = list(variables.values())
        self.categorical = np.array([kinds[i].choices is not None for i in axes]) & (self.levels > 1)

        # An axis spans the variable's range; on a grid, half a step more, so that end values get whole cells.
        self._floor, self._ceiling = low[axes], high[axes]
        logs = self.logarithmic[axes]
        # Over so narrow a range, a log scale is treated as a linear one.
        self._narrow_logs = [i for i, g in self.discrete.items() if isinstance(g, Doubles) and kinds[i].log]
        self._logs = np.flatnonzero(logs)
        self._start, self._end = self._floor.copy(), self._ceiling.copy()
        for axis, grid in self._grids.items():
            half = grid.step / 2
            self._start[axis] -= min(half, grid.low / 2) if logs[axis] else half
            self._end[axis] = grid.low + grid.step * (grid.levels - 1) + half
        for edge in (self._start, self._end):
            edge[logs] = np.log(edge[logs])
        self._span = np.where(self._end > self._start, self._end - self._start, 1.0)

        self._listed = {i: grid for i, grid in self.discrete.items() if isinstance(grid, ListedValues)}
        self._fixed = low
        self.size = math.prod(self.discrete[i].levels if i in self.discrete else 0 for i in axes) or None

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

"""The mapping between the user's variables and the unit cube. In `x`, a choice is its index."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._errors import InvalidArgumentError, suggest
from r2service._spec.model import Value, Variable
from r2service._spec.validation import shown

# Points this close in every variable, as a share of its range, are one point. Rounding errors must not make
# an unchanged copy of a parent look new. Keys are stored, so how they are computed can never change.
_RESOLUTION = 2.0**-40
_ROUNDING = 1e-9  # share of a step, or of a range, that `checked` forgives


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

    def nearest_levels(self, values: Floats) -> Floats:
        return np.clip(np.rint((values - self.low) / self.step), 0, self.levels - 1)

    def values(self, levels: Floats) -> Floats:
        exact = [(self._first + int(k) * self._stride) / self._denominator for k in levels.tolist()]
        return np.minimum(exact, self.high)


def _range_of(variable: Variable) -> tuple[float, float, float | None]:
    if variable.choices is not None:
        return 0.0, len(variable.choices) - 1.0, 1.0
    assert variable.low is not None and variable.high is not None
    stepped = variable.type == "int" or variable.low == variable.high
    return variable.low, variable.high, variable.step or (1.0 if stepped else None)


class Space:
    """The cube has one axis for each variable that is not fixed, and at least one."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        ranges = [_range_of(variable) for variable in variables.values()]
        self._low, self._high = np.array([r[:2] for r in ranges]).T
        grids = {i: _Grid(low, high, step) for i, (low, high, step) in enumerate(ranges) if step}
        axes = [i for i in range(len(ranges)) if i not in grids or grids[i].levels > 1] or [0]
        self._axes = np.array(axes)
        self._grids = {axis: grids[i] for axis, i in enumerate(axes) if i in grids}
        self.levels: Ints = np.array([grids[i].levels if i in grids else 0 for i in axes], dtype=np.int64)
        kinds = list(variables.values())
        self.categorical = np.array([kinds[i].choices is not None for i in axes]) & (self.levels > 1)
        self.size = math.prod(self.levels.tolist()) or None  # of a finite space

        # An axis spans the variable's range; on a grid, half a step more, so that end values get whole cells.
        self._floor, self._ceiling = self._low[axes], self._high[axes]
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
            values[:, self._logs] = np.log(values[:, self._logs])
        u: Floats = (values - self._start) / self._span
        return u.clip(0, 1)

    def _with_fixed(self, values: Floats) -> Floats:
        if len(self._axes) == len(self._low):
            return values
        x = np.tile(self._low, (len(values), 1))
        x[:, self._axes] = values
        return x

    def decode(self, u: Floats) -> Floats:
        """Return the user's values at points of the cube: inside their bounds and on their grids, exactly."""
        values = self._unrounded(u)
        for axis, grid in self._grids.items():
            values[:, axis] = grid.values(grid.nearest_levels(values[:, axis]))
        return self._with_fixed(values)

    def encode(self, x: Floats) -> Floats:
        return self._on_cube(x.take(self._axes, axis=1))

    def snap(self, u: Floats) -> Floats:
        """Return `encode(decode(u))` up to rounding, but fast enough for thousands of trial points."""
        if not self._grids:
            return u.clip(0, 1)
        values = self._unrounded(u)
        for axis, grid in self._grids.items():
            values[:, axis] = grid.low + grid.step * grid.nearest_levels(values[:, axis])
        return self._on_cube(values)

    def keys(self, x: Floats) -> Ints:
        """Return a 64-bit hash of each point, by which repeats are found."""
        cells = np.rint(self.encode(x) / _RESOLUTION).astype(np.uint64)
        keys: Ints = _mixed(cells + self._salts).sum(axis=1).view(np.int64)
        return keys

    def enumerate(self, start: int, stop: int) -> Floats:
        """Return the points of a finite space that are numbered from `start` up to `stop`."""
        numbers = np.arange(start, stop)
        values = np.empty((len(numbers), len(self._axes)))
        for axis, grid in self._grids.items():
            numbers, levels = np.divmod(numbers, grid.levels)
            values[:, axis] = grid.values(levels.astype(float))
        return self._with_fixed(values)

    def checked(self, x: Floats) -> Floats:
        """Return points that came from elsewhere, with rounding errors removed, or refuse them."""
        clean = np.nan_to_num(x).clip(self._low, self._high)
        slack = _ROUNDING * (self._high - self._low) + 1e-14 * np.abs(clean)
        for axis, grid in self._grids.items():
            column = self._axes[axis]
            clean[:, column] = grid.values(grid.nearest_levels(clean[:, column]))
            slack[:, column] = _ROUNDING * grid.step + 1e-14 * np.abs(clean[:, column])
        slack[:, self._axes[self._logs]] = _ROUNDING * clean[:, self._axes[self._logs]]
        wrong = np.argwhere(~(np.abs(clean - x) <= slack))
        if len(wrong):
            row, column = wrong[0]
            name, variable = list(self._variables.items())[column]
            low, high, step = _range_of(variable)
            what = "a value" if variable.choices is None else "a choice's index"
            steps = f" in steps of {step:.15g}" if step and low < high else ""
            raise InvalidArgumentError(
                f"x, row {row + 1}: {name}: expected {what} from {low:.15g} to {high:.15g}{steps}, "
                f"got {shown(x[row, column])}"
            )
        return clean

    def params(self, point: Sequence[float]) -> dict[str, Value]:
        """Return one row of `x` by name: a float, an int or the choice itself."""
        return {
            name: v.choices[int(value)] if v.choices else int(value) if v.type == "int" else float(value)
            for (name, v), value in zip(self._variables.items(), point, strict=True)
        }

    def point(self, params: Mapping[str, object]) -> list[object]:
        """Return `params` as one row of `x`, whose numbers are still to be checked."""
        row = []
        for name, variable in self._variables.items():
            if name not in params:
                raise InvalidArgumentError(f"x: {name} is missing")
            value = params[name]
            if variable.choices is not None:
                if value not in variable.choices:
                    hint = suggest(str(value), map(str, variable.choices))
                    raise InvalidArgumentError(
                        f"x: {name}: expected one of {shown(variable.choices)}, got {shown(value)}{hint}"
                    )
                value = variable.choices.index(value)
            row.append(value)
        return row

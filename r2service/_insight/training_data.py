"""Results as models see them: one point for each design, whose replicates are averaged."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._keys import point_keys
from r2service._penalties import penalties
from r2service._spec.model import SessionSpec, Variable

_REACH = 20  # a result more than this many ranges beyond a variable's bounds is left out
_POOLED_FREEDOM = 6  # the pooled noise weighs as much as this many of a design's own replicates
_CHUNK = 2**22  # values converted at once, which bounds the memory


def ends(variable: Variable) -> tuple[float, float]:
    """Return the lowest and the highest entry that `x` may have for a variable."""
    if variable.choices:
        return 0.0, len(variable.choices) - 1.0
    if variable.values:
        return float(min(variable.values)), float(max(variable.values))
    assert variable.low is not None and variable.high is not None
    return variable.low, variable.high


def without_penalties(y: Floats, needed: Bools) -> Floats:
    """Return `y` with NaN for what is no real value. A penalty in a `needed` output voids its whole row."""
    found = penalties(y)
    return np.where(found | found[:, needed].any(axis=1, keepdims=True) | np.isinf(y), np.nan, y)


class Axes:
    """A unit cube that holds the spec's space and the results outside it.

    Unlike the optimizers' cube, it has an axis for a variable that is fixed now but was not always, and
    spaces listed values by their size, so that a model can predict between them.
    """

    def __init__(self, spec: SessionSpec, x: Floats) -> None:
        variables = list(spec.variables.values())
        self._logs = np.array([variable.log for variable in variables])
        low, high = self._logged(np.array([ends(variable) for variable in variables]).T)
        self.near = np.ones(len(x), dtype=np.bool_)  # which of the results it holds
        reach = np.where(high > low, _REACH * (high - low), 1e300)
        first, last = low, high
        for rows in _chunks(x):
            t = self._logged(x[rows])
            self.near[rows] = near = ((t >= low - reach) & (t <= high + reach)).all(axis=1)
            first, last = np.vstack([first, t[near]]).min(axis=0), np.vstack([last, t[near]]).max(axis=0)
        self._columns = np.flatnonzero(last > first) if (last > first).any() else np.zeros(1, dtype=np.int64)
        choices = np.array([len(variables[column].choices or ()) for column in self._columns])
        self.levels: Ints = choices
        self.categorical: Bools = choices > 1
        self._start = first[self._columns] - 0.5 * self.categorical
        self._span = (last - first)[self._columns] + self.categorical
        self._span[self._span == 0] = 1

    def _logged(self, x: Floats) -> Floats:
        t = np.array(x, dtype=np.float64)
        with np.errstate(divide="ignore", invalid="ignore"):
            t[:, self._logs] = np.log(t[:, self._logs])
        return t

    def encode(self, x: Floats) -> Floats:
        """A design beyond the cube's reach, or whose choice is gone, has a NaN."""
        with np.errstate(over="ignore"):
            u = (self._logged(x)[:, self._columns] - self._start) / self._span
        return np.where(np.abs(u - 0.5) <= _REACH, u, np.nan)

    def keys(self, x: Floats) -> Ints:
        """Return a hash of each design in the cube."""
        return np.concatenate([point_keys(self.encode(x[rows])) for rows in _chunks(x)])

    def distances(self, a: Floats, b: Floats) -> Floats:
        """Return (a, b) for points of the cube. Another choice is as far away as the other end of a range."""
        p, q = a[:, ~self.categorical], b[:, ~self.categorical]
        squares = (p**2).sum(axis=1)[:, None] + (q**2).sum(axis=1) - 2 * p @ q.T
        for axis in np.flatnonzero(self.categorical):
            squares += a[:, axis, None] != b[:, axis]
        return np.asarray(np.sqrt(np.maximum(squares, 0)))

    def apart(self, u: Floats, count: int) -> Ints:
        """Return rows of `u`, each the farthest from those before it."""
        gaps, rows = np.full(len(u), np.inf), []
        for _ in range(min(count, len(u))):
            rows.append(int(gaps.argmax()))
            np.minimum(gaps, self.distances(u, u[rows[-1:]])[:, 0], out=gaps)
        return np.array(rows, dtype=np.int64)


def _chunks(x: Floats) -> list[slice]:
    step = max(_CHUNK // x.shape[1], 1)
    return [slice(start, start + step) for start in range(0, len(x) or 1, step)]


class Replicates(NamedTuple):
    """One output at each design, in multiples of `unit`, so that no square overflows."""

    mean: Floats  # NaN without a value
    counts: Floats
    squares: Floats  # of the deviations from the mean
    unit: float

    def variance_of_mean(self, rows: Ints, pooled: Floats | float) -> Floats:
        """Judge some designs' noise by their own replicates and by the `pooled` variance of one result."""
        count = self.counts[rows]
        return (self.squares[rows] + _POOLED_FREEDOM * pooled) / (count - 1 + _POOLED_FREEDOM) / count


class Designs:
    """The distinct designs among some results, in order of arrival. `y` is NaN where it has no real value.

    If the results are runs in several cases, each case of a design is a point of its own here. The first
    `design_width` variables then say which points belong together.
    """

    def __init__(self, spec: SessionSpec, x: Floats, y: Floats, design_width: int | None = None) -> None:
        self._design_width = design_width
        self.axes = Axes(spec, x)
        self.rows: Ints = np.flatnonzero(self.axes.near & (~np.isnan(y).all(axis=1) | (y.shape[1] == 0)))
        """The results that count."""
        everything = len(self.rows) == len(x)
        self._y = y if everything else y[self.rows]
        keys = self.axes.keys(x if everything else x[self.rows])
        _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)
        self.of_row: Ints = np.argsort(order)[groups]
        """The design of each of `rows`."""
        self.first: Ints = self.rows[first[order]]
        """Each design's first result."""
        self._keys = keys[first[order]]
        self.x: Floats = x[self.first]

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def u(self) -> Floats:
        return self.axes.encode(self.x)

    def groups(self, rows: Ints) -> Ints:
        """Number some points in order, giving one number to the cases of one design."""
        if self._design_width is None:
            return np.arange(len(rows))
        keys = point_keys(self.x[rows, : self._design_width])
        _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
        return np.asarray(first.argsort().argsort()[groups])

    def count(self, rows: Ints) -> int:
        """Return how many designs some points are of."""
        return int(self.groups(rows).max(initial=-1)) + 1

    def find(self, u: Floats) -> Ints:
        """Return the design at each point of the cube, or -1."""
        places = dict(zip(self._keys.tolist(), range(len(self)), strict=True))
        return np.array([places.get(key, -1) for key in point_keys(u).tolist()], dtype=np.int64)

    @cached_property
    def means(self) -> Floats:
        """(designs, outputs), NaN without a value."""
        means = np.empty((len(self), self._y.shape[1]))
        for output in range(means.shape[1]):
            values = self.replicates(output)
            means[:, output] = values.mean * values.unit
        return means

    def replicates(self, output: int) -> Replicates:
        y = self._y[:, output]
        known = ~np.isnan(y)
        unit = float(np.ldexp(1.0, np.frexp(np.abs(y[known]).max(initial=0))[1] - 1))
        y, groups = y[known] / unit, self.of_row[known]
        count = np.bincount(groups, minlength=len(self)).astype(np.float64)
        # Offsets from one replicate are summed, so that the mean of equal values is exactly that value.
        mean = np.full(len(self), np.nan)
        mean[groups] = y
        mean += np.bincount(groups, y - mean[groups], len(self)) / np.maximum(count, 1)
        squares = np.bincount(groups, (y - mean[groups]) ** 2, len(self)).astype(np.float64)
        return Replicates(mean, count, squares, unit)

"""What a spec's `[sample]` asks for: the values of each variable, and how many designs that makes."""

import math
from fractions import Fraction

import numpy as np

from r2service import _limits
from r2service._arrays import Floats
from r2service._errors import suggest
from r2service._spec.arrays import arrays_of
from r2service._spec.box import Box, ListedValues, Steps
from r2service._spec.fields import SpecFields


def level_counts(spec: SpecFields) -> list[int]:
    """Return how many values each variable of a typed-out spec takes, at most, or raise ValueError."""
    assert spec.sample is not None
    arrays, levels, box = arrays_of(spec), spec.sample.levels, Box(spec.variables)
    names = arrays.grouped(list(spec.variables))
    if isinstance(levels, tuple) and len(levels) != len(names):
        raise ValueError(f"sample.levels: expected {len(names)}, one for each variable, got {len(levels)}")
    given = dict(zip(names, levels, strict=True)) if isinstance(levels, tuple) else levels
    for name in sorted(given.keys() - {*names, *spec.variables}) if isinstance(given, dict) else ():
        raise ValueError(f"sample.levels.{name}: no variable has that name{suggest(name, names)}")
    counts = []
    for column, (name, variable) in enumerate(spec.variables.items()):
        array = arrays.owners.get(name, name)
        count = given.get(name, given.get(array)) if isinstance(given, dict) else given
        if (grid := box.discrete.get(column)) is not None:
            count = grid.levels if variable.choices or count is None else min(count, grid.levels)
        elif count is None:
            raise ValueError(f"sample.levels: {array} is continuous, so say how many values it takes")
        counts.append(count)
    return counts


def level_values(box: Box, column: int, count: int) -> Floats:
    """Return values that are evenly spaced from one bound to the other; one value is the centre."""
    shares = [Fraction(k, count - 1) for k in range(count)] if count > 1 else [Fraction(1, 2)]
    low, high, grid = float(box.low[column]), float(box.high[column]), box.discrete.get(column)
    on_ranks = isinstance(grid, ListedValues) or not box.logarithmic[column]
    if grid is not None and (on_ranks or count == grid.levels):
        return grid.values(np.array([round(share * (grid.levels - 1)) for share in shares], np.float64))
    if box.logarithmic[column]:  # rounded, so that a decade is exact
        logs = np.interp(np.array(shares, np.float64), [0, 1], np.log10([low, high]))
        values = np.array([float(f"{10**log:.14g}") for log in logs.tolist()]).clip(low, high)
        if count > 1:
            values[[0, -1]] = low, high
        return np.unique(grid.values(grid.nearest_levels(values)) if isinstance(grid, Steps) else values)
    first, last = Fraction(repr(low)), Fraction(repr(high))  # as typed, so that the values print cleanly
    return np.array([float(first + share * (last - first)) for share in shares])


def most_designs(spec: SpecFields) -> int:
    """Return the size of the sample before constraints and repeats have thinned it."""
    assert spec.sample is not None
    if spec.sample.count is not None:
        return spec.sample.count
    counts = level_counts(spec)
    return math.prod(counts) if spec.sample.method == "grid" else 1 + sum(counts)


def require_affordable(spec: SpecFields, designs: int, each: int, budget: int | None) -> None:
    """Refuse a sample whose designs, at `each` runs, are more than the budget or a session's queue holds."""
    assert spec.sample is not None
    runs, most = designs * each, min(_limits.SAMPLE, _limits.BATCH_VALUES // len(spec.variables))
    if runs <= min(most, most if budget is None else budget):
        return
    size = f"{_counted(designs)} designs" + (f", or {_counted(runs)} runs in all cases" if each > 1 else "")
    fewer = "fewer levels" if spec.sample.count is None else "a smaller count"
    other = ', or method = "lhs"' if spec.sample.method == "grid" else ""
    if budget is not None and runs > budget:
        raise ValueError(f"sample: it has {size}, but the budget is {budget:,}; give more, {fewer}{other}")
    raise ValueError(f"sample: it has {size}, but may have at most {most:,}; give {fewer}{other}")


def _counted(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"about 10^{math.log10(number):.0f}"

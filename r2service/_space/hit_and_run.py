"""Spreads designs evenly over a region that random points seldom hit: hit-and-run, many chains at once.

Each step draws a line through every design, and moves the design to a random allowed point on it. A line
changes one variable, and with it those that equalities tie to it; or it follows the region's own shape.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._space.design_rules import DesignRules

_SWEEPS = (3, 30)  # the fewest and the most passes over all variables in a long walk
_WORK = 50_000  # a long walk takes as many sweeps as fit into this much work
_SWEEP_WORK = 100_000  # a sweep of a very large problem ends here, and its sample is less even
_SECANT = 2.0**-10  # share of a range over which the slope of a switched equality is measured
_SHRINKS = 5  # tries on one line, each on a shorter part of it, as in slice sampling


def walked(
    rules: DesignRules,
    x: Floats,
    shape: Floats,
    rng: np.random.Generator,
    long: bool,
    pinned: Bools | None = None,
) -> Floats:
    """Walk from the allowed designs `x`: for one sweep, or `long` enough to forget where they were.

    `shape` are allowed designs that show how the region lies. The entries of `x` that are `pinned` stay.
    """
    pinned = np.zeros(x.shape, dtype=np.bool_) if pinned is None else pinned
    moving = np.flatnonzero(rules.involved & ~rules.switches & (rules.cube.low < rules.cube.high))
    work = rules.cost + _SHRINKS * rules.operations
    sweeps = int(np.clip(_WORK // (work * max(len(moving), 1)), *_SWEEPS)) if long else 1
    with np.errstate(all="ignore"):
        for _ in range(sweeps):
            before, x, residuals = x, x.copy(), rules.polytope.residuals(x)
            for driver, direction in islice(_lines(rules, shape, rng), 1 + _SWEEP_WORK // work):
                free = np.asarray(~pinned[:, direction != 0].any(axis=1))
                _step(rules, x, residuals, free, driver, direction, rng)
            for column in moving[~rules.ordered[moving]]:
                trials = x.copy()
                trials[:, column] = rng.integers(rules.cube.discrete[column].levels, size=len(x))
                trials = rules.relations.held(trials)
                allowed = rules.allowed(trials)
                x[allowed] = trials[allowed]
            x = np.where(rules.allowed(x)[:, None], x, before)  # in case rounding errors added up
    return x


def _lines(rules: DesignRules, shape: Floats, rng: np.random.Generator) -> Iterator[tuple[int, Floats]]:
    """Yield one sweep's lines: the variable that drives, and the change of `x` for a change of 1 in it."""
    span = rules.cube.high - rules.cube.low
    columns = rng.permutation(np.flatnonzero(rules.involved & rules.ordered & ~rules.switches))
    # Gauss-Jordan elimination, with other pivots each time. A continuous variable can follow any other.
    columns = columns[np.argsort(~rules.continuous[columns], kind="stable")]
    equations = rules.polytope.matrix[rules.polytope.equal][:, columns] * span[columns]
    if rules.switched.any():  # linear near one design, and so for all that have the same parts switched on
        trials = np.tile(shape[rng.integers(len(shape))], (len(columns) + 1, 1))
        trials[np.arange(len(columns)), columns] += _SECANT * span[columns]
        sides = rules.nonlinear_residuals(trials)[:, rules.switched]
        slopes = np.nan_to_num(sides[:-1] - sides[-1]).T / _SECANT
        equations = np.vstack([equations, slopes])
    pivots: dict[int, int] = {}
    for row, size in enumerate(np.abs(equations).max(axis=1, initial=0)):
        entries = np.abs(equations[row])
        if entries.max(initial=0) > 1e-9 * size:
            pivots[row] = pivot = int((entries > 1e-3 * entries.max()).argmax())
            unit = equations[row] / equations[row, pivot]
            equations -= np.outer(equations[:, pivot], unit)
            equations[row] = unit
    followers = columns[list(pivots.values())]
    for place, driver in enumerate(columns.tolist()):
        if place not in pivots.values():
            direction = np.zeros(len(span))
            direction[followers] = -equations[list(pivots), place] * span[followers] / span[driver]
            direction[np.abs(direction) * span[driver] < 1e-12 * span] = 0  # what elimination left over
            direction[driver] = 1
            yield driver, direction
    # The difference between two allowed designs runs along a thin region, where the axes run across it.
    for a, b in rng.integers(len(shape), size=(1 + len(columns) // 4, 2)):
        direction = (shape[a] - shape[b]) * (rules.involved & rules.ordered & ~rules.switches)
        if direction.any():
            driver = int((np.abs(direction) / np.where(span > 0, span, 1)).argmax())
            yield driver, direction / direction[driver]


def _step(
    rules: DesignRules,
    x: Floats,
    residuals: Floats,
    free: Bools,
    driver: int,
    direction: Floats,
    rng: np.random.Generator,
) -> None:
    """Move the `free` rows of `x` along a line, and update the linear constraints' residuals, in place."""
    cube, polytope = rules.cube, rules.polytope
    columns = np.flatnonzero(direction)
    direction, lowest, highest = direction[columns], cube.low[columns], cube.high[columns]
    touched = np.flatnonzero(polytope.matrix[:, columns].any(axis=1))
    rates = np.concatenate([polytope.matrix[touched[:, None], columns] @ direction, direction, -direction])
    rates[: len(touched)][polytope.equal[touched]] = 0
    room = np.hstack([-residuals[:, touched], highest - x[:, columns], x[:, columns] - lowest]).clip(0)
    back, forth = ((room[:, side] / np.abs(rates[side])).min(axis=1) for side in (rates < 0, rates > 0))
    here = x[:, driver].copy()
    low, high = here - back, here + forth

    grids = [(column, cube.discrete[column]) for column in columns.tolist() if column in cube.discrete]
    logs = columns[cube.logarithmic[columns] & (columns != driver)]
    threshold = rng.random(len(x))
    rows = np.flatnonzero(free & (low < high))
    for _ in range(_SHRINKS):
        if not len(rows):
            break
        values = _random_between(rules, driver, low[rows], high[rows], rng)
        old, new = x[rows], x[rows]
        new[:, columns] = (old[:, columns] + np.outer(values - here[rows], direction)).clip(lowest, highest)
        for column, grid in grids:
            new[:, column] = grid.values(grid.nearest_levels(new[:, column]))
        # Even on a log scale means a density of 1 / x, for followers as for the driver.
        good: Bools = (old[:, logs] / new[:, logs]).prod(axis=1) > threshold[rows]
        if rules.relations.conditions:
            new = rules.relations.held(new)
            after = polytope.residuals(new)
        else:
            after = residuals[rows] + (new[:, columns] - old[:, columns]) @ polytope.matrix[:, columns].T
        if grids or rules.relations.conditions:  # otherwise the whole chord meets the linear constraints
            good &= (np.where(polytope.equal, np.abs(after), after) <= polytope.tolerances).all(axis=1)
        if rules.in_nonlinear[columns].any():
            good &= (rules.nonlinear_violations(new) <= 0).all(axis=1)
        x[rows[good]], residuals[rows[good]] = new[good], after[good]
        rows, values = rows[~good], values[~good]
        below = values < here[rows]
        low[rows[below]], high[rows[~below]] = values[below], values[~below]


def _random_between(
    rules: DesignRules, column: int, low: Floats, high: Floats, rng: np.random.Generator
) -> Floats:
    """Return a random value of a variable between each `low` and `high`, evenly on its own scale."""
    share, grid = rng.random(len(low)), rules.cube.discrete.get(column)
    if rules.cube.logarithmic[column]:
        if grid is not None:  # the end values get whole cells
            low, high = np.maximum(low - grid.step / 2, low / 2), high + grid.step / 2
        values: Floats = low * (high / low) ** share
        return values if grid is None else grid.values(grid.nearest_levels(values))
    if grid is None:
        return low + share * (high - low)
    first, last = grid.nearest_levels(low), grid.nearest_levels(high)
    return grid.values(np.floor(first + share * (last - first + 1)).clip(first, last))

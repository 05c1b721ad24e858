"""Lists the allowed designs of a grid, depth first, without entering branches that can hold none.

A design's number has its levels as digits, and the last axis is the most significant.
"""

from collections.abc import Iterator

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._space.design_rules import DesignRules

_ENTRIES = 200_000  # most numbers in one array of partial designs
_PATIENCE = 1_000  # such arrays in a row without a design, after which the rest is taken to be empty


def designs(rules: DesignRules, start: int, n: int, patience: int = _PATIENCE) -> tuple[Floats, int]:
    """Return at most `n` allowed designs from number `start` on, and the number at which to go on."""
    cube = rules.cube
    assert cube.size is not None
    radices, digits = [cube.discrete[column].levels for column in cube.axes], []
    for radix in radices:
        start, digit = divmod(start, radix)
        digits.append(digit)
    root = cube.low[None].copy()
    root[:, cube.axes] = np.nan
    # The stack has one source of partial designs for each axis that is assigned so far.
    stack = [] if start else [_branches(rules, root, len(radices) - 1, digits)]
    found, count, fruitless = [root[:0]], 0, 0
    while stack and count < n and fruitless < patience + len(radices):
        x = next(stack[-1], None)
        if x is None:
            stack.pop()
            continue
        fruitless += 1
        if len(stack) < len(radices):
            stack += [_branches(rules, x, len(radices) - 1 - len(stack), digits)] if len(x) else []
        elif len(x := x[rules.allowed(x)]):
            found.append(x)
            count, fruitless = count + len(x), 0
    x = np.concatenate(found)[:n]
    if count < n:
        return x, cube.size
    number = 0
    for column, radix in zip(cube.axes[::-1], radices[::-1], strict=True):
        number = number * radix + int(cube.discrete[column].nearest_levels(x[-1:, column])[0])
    return x, number + 1


def _branches(rules: DesignRules, x: Floats, axis: int, digits: list[int]) -> Iterator[Floats]:
    """Yield the partial designs `x`, in order, with each value of one more axis that may be allowed."""
    cube = rules.cube
    column = cube.axes[axis]
    grid = cube.discrete[column]
    first, last = _reachable(rules, x, column)
    start = [cube.discrete[c].values(np.array([float(d)]))[0] for c, d in zip(cube.axes, digits, strict=True)]
    at_start = (x[:, cube.axes[axis + 1 :]] == start[axis + 1 :]).all(axis=1)
    first[at_start] = np.maximum(first[at_start], digits[axis])
    counts = np.maximum(last - first + 1, 0)
    size = max(_ENTRIES // rules.cost, 1)
    while counts.any():
        taken = np.diff(np.minimum(np.minimum(counts, size).cumsum(), size), prepend=0)
        rows = np.repeat(np.arange(len(x)), taken)
        children = x[rows]
        offsets = np.arange(len(rows)) - (taken.cumsum() - taken)[rows]
        children[:, column] = grid.values((first[rows] + offsets).astype(np.float64))
        first, counts = first + taken, counts - taken
        # What is not assigned yet is NaN, and so is every constraint or condition that depends on it.
        repeats = ((rules.relations.held(children) != children) & ~np.isnan(children)).any(axis=1)
        yield children[~repeats & ~(rules.violations(children) > 0).any(axis=1)]


def _reachable(rules: DesignRules, x: Floats, column: int) -> tuple[Ints, Ints]:
    """Return the first and last level of a variable with which the linear constraints can still be met."""
    polytope, grid = rules.polytope, rules.cube.discrete[column]
    if not rules.ordered[column]:
        return np.zeros(len(x), dtype=np.int64), np.full(len(x), grid.levels - 1)
    matrix = np.vstack([polytope.matrix, -polytope.matrix[polytope.equal]])
    constants = np.append(polytope.constants, -polytope.constants[polytope.equal])
    numbers = polytope.numbers(x)
    numbers[:, column] = 0
    least = np.minimum(matrix * polytope.low, matrix * polytope.high)  # that each variable can add
    room = -(np.nan_to_num(numbers) @ matrix.T + np.isnan(numbers) @ least.T + constants)
    room += 1e-9 * (np.abs(matrix) @ np.maximum(np.abs(polytope.low), np.abs(polytope.high)))
    rates = matrix[:, column]
    low = (room[:, rates < 0] / rates[rates < 0]).max(axis=1, initial=polytope.low[column])
    high = (room[:, rates > 0] / rates[rates > 0]).min(axis=1, initial=polytope.high[column])
    first, last = grid.nearest_levels(low), grid.nearest_levels(high)
    first, last = first + (grid.values(first) < low), last - (grid.values(last) > high)
    return first.astype(np.int64), last.astype(np.int64)

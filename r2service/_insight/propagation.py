"""Pushes the uncertainty of measured outputs through a spec's formulas."""

import numpy as np
from scipy.special import ndtri

from r2service._arrays import Floats
from r2service._spec.columns import Columns

_DRAWS = 64  # of each output, at evenly spaced quantiles
_VALUES = 2**21  # in memory at once


def stacked(columns: Columns, names: list[str], x: Floats, y: Floats) -> Floats:
    """Return (rows, names)."""
    values = columns.evaluate(x, y)
    return np.column_stack([values[name] for name in names])


def normal_draws(count: int, seed: int = 0) -> Floats:
    """Return (draws, count): independent standard normal values, the same each time."""
    normal = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    return np.random.default_rng(seed).permuted(np.tile(normal[:, None] / normal.std(), count), axis=0)


def root_mean_square(offsets: Floats) -> Floats:
    """Reduce (rows, draws, columns) over the draws, but for those that left a formula's domain."""
    defined = np.isfinite(offsets)
    return np.asarray(np.hypot.reduce(np.where(defined, offsets, 0), axis=1) / np.sqrt(defined.sum(axis=1)))


def deviations(
    columns: Columns, names: list[str], x: Floats, y: Floats, errors: Floats, draws: Floats
) -> Floats:
    """Return (rows, names): the standard deviations that follow from the `errors` of `y`.

    `draws` is (draws, outputs), in standard deviations.
    """
    own = dict(zip(columns.measured, errors.T, strict=True))
    found = np.column_stack([own.get(name, np.zeros(len(x))) for name in names])
    simulated = set(columns.derived) - set(columns.derived_params)
    places = [i for i, name in enumerate(names) if name in simulated]
    if not places:
        return found
    derived = [names[i] for i in places]
    step = max(_VALUES // _DRAWS // (x.shape[1] + y.shape[1] + len(columns.derived)), 1)
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        with np.errstate(all="ignore"):
            drawn = (y[rows, None] + errors[rows, None] * draws).reshape(-1, y.shape[1])
            values = stacked(columns, derived, x[rows].repeat(_DRAWS, axis=0), drawn)
            offsets = (
                values.reshape(-1, _DRAWS, len(derived))
                - stacked(columns, derived, x[rows], y[rows])[:, None]
            )
            found[rows, places] = root_mean_square(offsets)
    return found

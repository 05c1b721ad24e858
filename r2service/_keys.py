"""The hash by which a point of the unit cube is known."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats, Ints

# Points this close on every axis are one point: rounding errors must not make an unchanged copy of a parent
# look new. Keys are stored, so how they are computed can never change.
_RESOLUTION = 2.0**-40


def _mixed(z: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 finaliser."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@cache
def _salts(axes: int) -> NDArray[np.uint64]:
    return _mixed(np.arange(1, axes + 1, dtype=np.uint64))


def point_keys(u: Floats) -> Ints:
    """Return a 64-bit hash of each row. Rows may lie outside the cube, by less than a million sides."""
    cells = np.rint(u / _RESOLUTION).astype(np.int64).view(np.uint64)
    keys: Ints = _mixed(cells + _salts(u.shape[1])).sum(axis=1).view(np.int64)
    return keys


def value_keys(values: Floats) -> Ints:
    """Return a 64-bit hash of each row's exact values. A row of zeros has 0."""
    keys = np.zeros(len(values), dtype=np.uint64)
    for bits in (values + 0.0).T.copy().view(np.uint64):  # adding 0 turns -0 into 0
        keys = (keys ^ bits ^ (keys >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return keys.view(np.int64)

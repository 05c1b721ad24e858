"""Finds the huge numbers, such as 1e30, that some simulators report in place of failing."""

import numpy as np

from r2service._arrays import Bools, Floats

_LEAST = 1e9
_JUMP = 1e6
_ALONE = 1e20


def penalties(values: Floats) -> Bools:
    """Say which entries of (results, outputs) are penalties.

    Size alone does not tell: a doping is 1e24 per cubic metre. A penalty is at least 1e9 in magnitude, and
    stands a factor of a million clear of the column's smaller values; or it is the only value, from 1e20 up.
    """
    sizes = np.abs(values)
    found = np.zeros(values.shape, dtype=np.bool_)
    for column in np.flatnonzero((sizes >= _LEAST).any(axis=0)):
        size = sizes[:, column]
        distinct = np.unique(size[size > 0])
        clear = distinct[1:][(distinct[1:] >= _LEAST) & (distinct[1:] / _JUMP >= distinct[:-1])]
        if len(clear):
            found[:, column] = size >= clear[0]
        elif len(distinct) == 1:
            found[:, column] = size >= _ALONE
    return found

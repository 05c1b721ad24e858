"""Weight vectors: directions on the unit simplex."""

from itertools import combinations
from math import comb

import numpy as np

from r2service._arrays import Floats


def lattice_size(objectives: int, divisions: int) -> int:
    return comb(divisions + objectives - 1, objectives - 1)


def lattice(objectives: int, divisions: int) -> Floats:
    """Return the simplex lattice: all vectors of multiples of 1 / divisions that sum to 1."""
    slots = divisions + objectives - 1
    bars = np.array([(-1, *inner, slots) for inner in combinations(range(slots), objectives - 1)])
    return np.asarray((np.diff(bars, axis=1) - 1) / divisions)


def layered(objectives: int, layers: tuple[int, ...]) -> Floats:
    """Return one lattice a layer, each half as far from the centre as the one before (Deb and Jain, 2014)."""
    centre = 1 / objectives
    outer, *inner = (lattice(objectives, divisions) for divisions in layers)
    return np.vstack([outer, *(centre + (w - centre) / 2**depth for depth, w in enumerate(inner, 1))])


def fitted(objectives: int, count: int) -> Floats:
    """Return `count` directions: the largest lattice that fits, then points in the widest gaps."""
    if objectives <= 2:
        return lattice(objectives, count - 1)
    divisions = 0
    while lattice_size(objectives, divisions + 1) <= count:
        divisions += 1
    chosen = list(lattice(objectives, divisions) if divisions else np.full((1, objectives), 1 / objectives))
    if len(chosen) == count:
        return np.array(chosen)
    pool = np.random.default_rng(0).dirichlet(np.ones(objectives), size=1000 + 2 * count)
    squares = (pool**2).sum(axis=1)
    gap = np.full(len(pool), np.inf)
    for index in range(count):
        if index == len(chosen):
            chosen.append(pool[gap.argmax()])
        w = chosen[index]
        np.minimum(gap, squares - 2 * (pool @ w) + w @ w, out=gap)
    return np.array(chosen)

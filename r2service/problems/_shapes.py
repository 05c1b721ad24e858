"""The front shapes that DTLZ and WFG share. Positions are (points, objectives - 1), in [0, 1]."""

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.weights import fitted, lattice, lattice_size


def chain(along: Floats, across: Floats) -> Floats:
    """Return objective i as the product of the first m - i of `along`, times the next of `across`."""
    ones = np.ones((len(along), 1))
    products = np.cumprod(np.hstack([ones, along]), axis=1)
    return np.asarray(products * np.hstack([across, ones]))[:, ::-1]


def linear(position: Floats) -> Floats:
    return chain(position, 1 - position)


def sphere(position: Floats) -> Floats:
    angle = position * (np.pi / 2)
    return chain(np.cos(angle), np.sin(angle))


def simplex_sample(objectives: int, points: int) -> Floats:
    """Return the largest simplex lattice of at most `points` points, or an even spread where none fits."""
    if points < objectives:
        return fitted(objectives, points)
    divisions = 1
    while lattice_size(objectives, divisions + 1) <= points:
        divisions += 1
    return lattice(objectives, divisions)


def sphere_sample(objectives: int, points: int) -> Floats:
    directions = simplex_sample(objectives, points)
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def cube_sample(dimensions: int, points: int) -> Floats:
    """Return points spread over the unit cube. First come the corners where a `chain` has its extremes."""
    from scipy.stats import qmc

    corners = np.tri(dimensions + 1, dimensions, -1)[:points]
    halton = qmc.Halton(dimensions, scramble=False).fast_forward(1)  # its first point is a corner
    return np.vstack([corners, halton.random(points - len(corners))])


def falling_part(grid: Floats, values: Floats) -> Floats:
    """Return the grid points where `values` reach a new low: the pieces of a disconnected front."""
    lowest_before = np.minimum.accumulate(np.concatenate([[np.inf], values[:-1]]))
    return grid[values < lowest_before]


def pick(values: Floats, shares: Floats) -> Floats:
    """Return the entries that lie these shares of the way through `values`."""
    return np.asarray(values[np.rint(shares * (len(values) - 1)).astype(np.int64)])

"""How far a point is from feasible, and how likely it is to fail."""

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._optimizers.base import Domain


def violation(g: Floats) -> Floats:
    """Return each row's total violation, 0 if it is feasible. Free of units.

    Each constraint counts in multiples of its median violation among these rows.
    """
    excess = np.maximum(g, 0)
    violated = np.count_nonzero(excess, axis=0)
    middle = np.minimum(len(g) - violated + (violated - 1) // 2, len(g) - 1)
    scale = np.sort(excess, axis=0)[middle, np.arange(g.shape[1])]
    with np.errstate(over="ignore"):
        return np.asarray((excess / np.where(violated > 0, scale, 1)).sum(axis=1))


def squared_distances(a: Floats, b: Floats, domain: Domain) -> Floats:
    """Return (len(a), len(b)) for snapped points. Two different choices are half the cube's side apart."""
    p, q = a[:, ~domain.categorical], b[:, ~domain.categorical]
    squares = np.maximum((p**2).sum(axis=1)[:, None] - 2 * (p @ q.T) + (q**2).sum(axis=1), 0)
    for i in np.flatnonzero(domain.categorical):
        squares += 0.25 * (np.abs(a[:, i, None] - b[:, i]) * domain.levels[i] > 0.5)
    return np.asarray(squares)


def failure_risk(x: Floats, known: Floats, failed: Bools, domain: Domain) -> Floats:
    """Return the share of failures among each point's 3 nearest known points, the nearer counting more."""
    squares = squared_distances(x, known, domain)
    nearest = np.argpartition(squares, min(3, len(known)) - 1, axis=1)[:, :3]
    closeness = 1 / (np.take_along_axis(squares, nearest, axis=1) + 1e-12)
    return np.asarray((closeness * failed[nearest]).sum(axis=1) / closeness.sum(axis=1))

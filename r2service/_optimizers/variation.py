"""Operators that make new points of the unit cube from old ones. None gives choices an order.

Their output is inside the cube but not yet snapped to grids.
"""

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.base import Domain


def latin_hypercube(n: int, domain: Domain, rng: np.random.Generator) -> Floats:
    strata = rng.permuted(np.tile(np.arange(n), (domain.variables, 1)), axis=1).T
    return np.asarray((strata + rng.random(strata.shape)) / n)


def sbx(
    a: Floats, b: Floats, domain: Domain, rng: np.random.Generator, index: float = 30.0, rate: float = 1.0
) -> tuple[Floats, Floats]:
    """Bounded simulated binary crossover (Deb and Agrawal, 1995): two children for each pair of rows.

    A pair is crossed with probability `rate`, and then each variable with probability 0.5. A crossed
    variable goes to either child with equal probability; a crossed choice is exchanged whole.
    """
    crossed = (rng.random(a.shape) < 0.5) & (rng.random((len(a), 1)) < rate)
    exchanged = crossed & domain.categorical
    first, second = np.where(exchanged, b, a), np.where(exchanged, a, b)
    crossed &= ~domain.categorical & (np.abs(a - b) > 1e-14)
    low, high = np.minimum(a, b)[crossed], np.maximum(a, b)[crossed]
    u = rng.random(len(low))
    beta = 1 + 2 * np.stack([low, 1 - high]) / (high - low)
    with np.errstate(under="ignore"):
        u_alpha = u * (2 - beta ** -(index + 1))
    spread = np.where(u_alpha <= 1, u_alpha, 1 / (2 - u_alpha)) ** (1 / (index + 1)) * (high - low)
    lower = np.maximum((low + high - spread[0]) / 2, 0)
    upper = np.minimum((low + high + spread[1]) / 2, 1)
    swapped = rng.random(len(low)) < 0.5
    first[crossed] = np.where(swapped, upper, lower)
    second[crossed] = np.where(swapped, lower, upper)
    return first, second


def mutate(
    x: Floats, domain: Domain, rng: np.random.Generator, index: float = 20.0, rate: float | None = None
) -> Floats:
    """Bounded polynomial mutation of each variable with probability `rate`, by default 1 / variables.

    A mutated grid variable moves at least one level, and a mutated choice becomes any other.
    """
    rows, columns = np.nonzero(rng.random(x.shape) < (1 / x.shape[1] if rate is None else rate))
    old = x[rows, columns]
    u = rng.random(len(old))
    down = u < 0.5
    v = np.where(down, 2 * u, 2 - 2 * u)
    with np.errstate(under="ignore"):
        delta = 1 - (v + (1 - v) * np.where(down, 1 - old, old) ** (index + 1)) ** (1 / (index + 1))
    new = np.where(down, old - delta, old + delta)
    if domain.levels.any():
        levels = domain.levels[columns]
        cell = 1 / np.maximum(levels, 1)
        inward = np.where(old - cell < 0, False, down | (old + cell > 1))
        stepped = old + np.where(inward, -1, 1) * np.maximum(delta, cell)
        other = (old + cell * (1 + np.floor(u * (levels - 1)))) % 1
        new = np.where(domain.categorical[columns], other, np.where(levels > 0, stepped, new))
    mutated = x.copy()
    mutated[rows, columns] = np.clip(new, 0, 1)
    return mutated


def acor_deviations(archive: Floats, xi: float) -> Floats:
    """sigma[j, i] = xi * sum over e of |s[e, i] - s[j, i]| / (k - 1), by sorting: O(k log k) a variable."""
    k = len(archive)
    order = np.argsort(archive, axis=0, kind="stable")
    s = np.take_along_axis(archive, order, axis=0)
    s = s - s[k // 2]  # keeps the sums below precise when the archive has converged
    running = np.cumsum(s, axis=0)
    distances = s * (2 * np.arange(1, k + 1)[:, None] - k) + running[-1] - 2 * running
    sigma = np.empty_like(archive)
    np.put_along_axis(sigma, order, xi * np.maximum(distances, 0) / max(k - 1, 1), axis=0)
    return sigma


def acor(archive: Floats, guides: Ints, domain: Domain, rng: np.random.Generator, xi: float = 0.5) -> Floats:
    """Sample the ACOR kernel around `archive[guides]`. Samples outside the bounds are clipped.

    A grid variable keeps a deviation of a third of a level, so that it can still move. A choice is the
    guide's, or with probability xi / 2 another member's, or now and then any.
    """
    sigma = acor_deviations(archive, xi)[guides]
    sigma = np.maximum(sigma, np.where(domain.levels > 0, 1 / (3 * np.maximum(domain.levels, 1)), 0))
    x = np.clip(archive[guides] + sigma * rng.standard_normal(sigma.shape), 0, 1)
    if domain.categorical.any():
        members = np.take_along_axis(archive, rng.integers(len(archive), size=x.shape), axis=0)
        choices = np.where(rng.random(x.shape) < xi / 2, members, archive[guides])
        choices = np.where(rng.random(x.shape) < min(0.2, 1 / x.shape[1]), rng.random(x.shape), choices)
        x = np.where(domain.categorical, choices, x)
    return x

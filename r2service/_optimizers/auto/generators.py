"""The generators: ways to make new points that need no model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.auto.normalised_front import NormalisedFront
from r2service._optimizers.base import Domain
from r2service._optimizers.variation import acor, mutate, sbx

Generator = Callable[[Floats, Floats, Domain, np.random.Generator], Floats]
"""Makes one child of each parent (first argument), with the help of a pool of mates (second)."""


def drawn(pool: Floats, n: int, rng: np.random.Generator) -> Floats:
    return pool[rng.integers(len(pool), size=n)]


def log_uniform(
    between: tuple[float, float], shape: int | tuple[int, int], rng: np.random.Generator
) -> Floats:
    low, high = between
    return np.asarray(high * (low / high) ** rng.random(shape))


def parents_of(elite: Floats, front: NormalisedFront | None, rng: np.random.Generator) -> Floats:
    """Return points to breed from, each about as often as it is the best on a ray."""
    parents = elite[(len(elite) * rng.random(64) ** 2).astype(np.int64)]
    return rng.permutation(parents if front is None else np.vstack([parents, front.drawn(192, rng)]))


def crossover(parents: Floats, mates: Floats, domain: Domain, rng: np.random.Generator) -> Floats:
    """MOMBI-II's operators, with mutation at half its usual rate because `jump` has that job."""
    children, _ = sbx(parents, drawn(mates, len(parents), rng), domain, rng)
    return mutate(children, domain, rng, rate=0.5 / domain.variables)


def difference(parents: Floats, mates: Floats, domain: Domain, rng: np.random.Generator) -> Floats:
    """Differential evolution: a step along the line between two mates, which follows slanted valleys."""
    n = len(parents)
    a, b = drawn(mates, n, rng), drawn(mates, n, rng)
    b = np.where(rng.random((n, 1)) < 0.5, parents, b)
    moved = np.clip(parents + (a - b) * rng.choice([-1, 1], (n, 1)) * 0.03 ** rng.random((n, 1)), 0, 1)
    return np.where(domain.categorical, np.where(rng.random(a.shape) < 0.2, a, parents), moved)


def kernel(parents: Floats, mates: Floats, domain: Domain, rng: np.random.Generator) -> Floats:
    """iMOACOR's Gaussian kernel, at a random fraction of its width."""
    n = len(parents)
    sampled = acor(np.vstack([parents, mates[:64]]), np.arange(n), domain, rng)
    fraction = np.where(domain.levels > 0, 1, 2 * 0.02 ** rng.random((n, 1)))
    return np.clip(np.where(domain.categorical, sampled, parents + fraction * (sampled - parents)), 0, 1)


def _change_one(parents: Floats, steps: Floats, domain: Domain, rng: np.random.Generator) -> Floats:
    """Move one variable of each parent by its step: on a grid by at least a level, and a choice to any."""
    rows, columns = np.arange(len(parents)), rng.integers(domain.variables, size=len(parents))
    old, levels = parents[rows, columns], domain.levels[columns]
    cell = np.where(levels > 0, 1 / np.maximum(levels, 1), 0)
    steps = np.copysign(np.maximum(np.abs(steps), cell), steps)
    steps = np.where(np.where(steps < 0, old, 1 - old) <= 0.75 * cell, -steps, steps)
    children = parents.copy()
    children[rows, columns] = np.where(
        domain.categorical[columns], rng.random(len(rows)), np.clip(old + steps, 0, 1)
    )
    return children


def jump(parents: Floats, mates: Floats, domain: Domain, rng: np.random.Generator) -> Floats:
    """Move one variable far. With the rest untouched, even a slightly better basin shows as better."""
    n = len(parents)
    return _change_one(parents, rng.choice([-0.35, 0.35], n) * 0.1 ** rng.random(n), domain, rng)


def nudge(parents: Floats, mates: Floats, domain: Domain, rng: np.random.Generator) -> Floats:
    """Move one variable a little, on any scale from a ten-thousandth of its range to a tenth."""
    n = len(parents)
    return _change_one(parents, 0.1 * rng.standard_normal(n) * 1e-3 ** rng.random(n), domain, rng)


def scatter(parents: Floats, mates: Floats, domain: Domain, rng: np.random.Generator) -> Floats:
    """Draw some or all variables afresh, now and then on a bound, to find other pieces of the front."""
    fresh = np.where(domain.categorical, 1, 1.3) * (rng.random(parents.shape) - 0.5) + 0.5
    rate = float(domain.variables) ** -rng.random((len(parents), 1))
    return np.where(rng.random(parents.shape) < rate, np.clip(fresh, 0, 1), parents)


GENERATORS: tuple[Generator, ...] = (crossover, difference, kernel, jump, nudge, scatter)

"""Newton steps on the model's mean. Unlike evolution, they follow narrow valleys between constraints."""

from __future__ import annotations

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.acquisition import Acquisition
from r2service._optimizers.auto.generators import log_uniform, scatter
from r2service._optimizers.auto.surrogate import Surrogate, robust_moments
from r2service._optimizers.base import Domain

_DIFFERENCE = 1e-6  # the step by which formulas are differentiated
_OFFSET = 1e-4  # how far from the point that is done


def descend(x: Floats, domain: Domain, acquisition: Acquisition, rng: np.random.Generator) -> Floats:
    """Move each point toward a goal of its own, a little better than it is, and into the feasible region."""
    model, front = acquisition.model, acquisition.front
    n, m = len(x), domain.objectives
    goals = np.full((n, m), np.inf)
    if front is not None:
        f, _ = model.predict(x)
        goals = f - log_uniform(tuning.NEWTON_GOAL, (n, 1), rng) * front.width * rng.random((n, m))
    radius = log_uniform(tuning.NEWTON_RADIUS, (n, 1), rng)
    # A third start elsewhere: another choice or level only shows a gain once the other variables adapt.
    away = n // 3
    x = np.vstack([domain.snap(scatter(x[:away], x, domain, rng)), x[away:]]) if away else x
    radius[:away] = tuning.NEWTON_RADIUS[1]
    free = np.tile(~domain.categorical, (n, 1))
    for step in range(tuning.NEWTON_STEPS):
        if step == tuning.NEWTON_STEPS - 1:
            # The last step only restores feasibility, which rounding to the grids may have cost.
            x, free, goals = domain.snap(x), free & (domain.levels == 0), np.full((n, m), np.inf)
        excess, slopes = _linearised(model, x, goals, acquisition.normals)
        x = np.clip(x + newton_step(x, excess, slopes, free, radius, m), 0, 1)
    return x


def newton_step(
    x: Floats, excess: Floats, slopes: Floats, free: Bools, radius: Floats, objectives: int
) -> Floats:
    """Return short steps that bring `excess + slopes @ step` down to 0, constraints before objectives.

    `excess` is (points, rows) and `slopes` is (points, rows, variables). This is an active set method: each
    pass also enforces the rows and the bounds that the previous pass would have crossed.
    """
    norms = np.maximum(np.linalg.norm(slopes, axis=2), 1e-12)
    slopes, distance = slopes / norms[:, :, None], np.clip(excess / norms, -1e6, radius)
    if excess.shape[1] > objectives + tuning.NEWTON_ROWS:
        urgency = np.where(np.arange(excess.shape[1]) < objectives, np.inf, distance)
        nearest = np.argsort(-urgency, axis=1, kind="stable")[:, : objectives + tuning.NEWTON_ROWS]
        points = np.arange(len(x))[:, None]
        slopes, distance = slopes[points, nearest], distance[points, nearest]
    damping = np.diag(np.where(np.arange(distance.shape[1]) < objectives, *tuning.NEWTON_DAMPING))
    active, pinned = distance > 0, np.zeros_like(x)
    for _ in range(tuning.NEWTON_PASSES):
        rows = slopes * active[:, :, None] * free[:, None, :]
        needed = (distance + np.einsum("pov,pv->po", slopes, pinned)) * active
        pull = np.linalg.solve(rows @ rows.transpose(0, 2, 1) + damping, needed[:, :, None])
        wanted = pinned - (rows * pull).sum(axis=1)
        wanted *= np.minimum(1, 2 * radius / np.maximum(np.linalg.norm(wanted, axis=1, keepdims=True), 1e-12))
        step = np.clip(wanted, -x, 1 - x)
        free = free & (step == wanted)
        pinned = np.where(free, 0, step)
        active |= distance + np.einsum("pov,pv->po", slopes, step) > 0
    return np.asarray(step)


def _linearised(model: Surrogate, u: Floats, goals: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Return by how much the objectives exceed `goals` and the constraints their limits, and the gradients.

    They are (points, rows) and (points, rows, variables), the objectives first; each row is on a scale of its
    own. Limits are given a margin of one standard deviation.
    """
    targets, models, m = model.targets, model.models, model.domain.objectives
    spread = np.asarray(np.isfinite(models.limits).any(axis=0) | targets.composite[m:].any())
    mean, deviation, slopes = models.linearised(u, spread)
    # Of a band's two sides only the nearer one counts, and its margin stops at the middle.
    lowest, highest = models.limits
    margin = np.minimum(deviation, (highest - lowest) / 2)
    above, below = (mean + margin - highest)[:, model.limited], (lowest + margin - mean)[:, model.limited]
    excess = np.hstack([np.zeros((len(u), m)), np.maximum(above, below)])
    gradients = np.zeros((*excess.shape, u.shape[1]))
    gradients[:, m:] = np.where(above >= below, 1, -1)[:, :, None] * slopes[:, model.limited]

    plain, places, signs = model.plain, model.places, targets.signs[model.plain]
    aims = np.zeros_like(mean)
    aims[:, places] = signs * goals[:, plain] + targets.zeros[plain]
    excess[:, plain] = signs * (mean - models.warped(aims, places))[:, places]
    gradients[:, plain] = signs[:, None] * slopes[:, places]

    formulas = np.flatnonzero(targets.sources < 0)
    if not len(formulas):
        return excess, gradients
    value, by_u = _differenced(model, u, mean, slopes)
    value[:, :m] -= goals
    if targets.composite[m:].any():
        drawn = model.composed(u[:, None], mean[:, None] + deviation[:, None] * normals)
        value[:, m:] += robust_moments(drawn[:, :, m:])[1]
    steepest = np.abs(by_u).max(axis=2)
    with np.errstate(over="ignore"):
        value = np.divide(value, steepest, out=np.full_like(value, -1), where=steepest > 0).clip(-1e6, 1e6)
    by_u /= np.where(steepest > 0, steepest, 1)[:, :, None]
    objectives, constraints = formulas[formulas < m], formulas[formulas >= m]
    excess[:, objectives], gradients[:, objectives] = value[:, objectives], by_u[:, objectives]
    return np.hstack([excess, value[:, constraints]]), np.hstack([gradients, by_u[:, constraints]])


def _differenced(model: Surrogate, u: Floats, mean: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Return [f, g] at the mean, and their gradients by finite differences (of one level, on a grid).

    They are taken at a small offset, because an equality's violation has a kink at every allowed point.
    """
    levels, d = model.domain.levels, u.shape[1]
    inward = np.where(u < 0.5, 1, -1)
    steps = np.where(levels > 0, 1 / np.maximum(levels, 1), _DIFFERENCE) * inward
    offset = np.where(levels > 0, 0, _OFFSET / np.sqrt(1 + np.arange(d))) * inward
    moves = offset[:, None] + steps[:, None] * np.eye(d + 1, d, -1)
    outcomes = model.composed(u[:, None] + moves, mean[:, None] + moves @ slopes.transpose(0, 2, 1))
    by_u = ((outcomes[:, 1:] - outcomes[:, :1]) / steps[:, :, None]).transpose(0, 2, 1)
    by_u[:, :, model.domain.categorical] = 0
    return outcomes[:, 0] - np.einsum("pov,pv->po", by_u, offset), by_u

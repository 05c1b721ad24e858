"""Newton steps on the surrogate. Unlike breeding, they follow narrow valleys between constraints."""

from __future__ import annotations

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._optimizers.auto.breeding import scatter
from r2service._optimizers.auto.hypervolume import Frame
from r2service._optimizers.auto.surrogate import Surrogate
from r2service._optimizers.base import Domain

_STEPS = 4
_PASSES = 3


def descend(
    x: Floats, domain: Domain, surrogate: Surrogate, frame: Frame | None, rng: np.random.Generator
) -> Floats:
    """Move each point toward a goal of its own, a little better than it is, and into the feasible region."""
    n, m = len(x), domain.objectives
    goals = np.full((n, m), np.inf)
    if frame is not None:
        f = surrogate.predict(x, np.zeros((1, m)))[0][:, 0]
        ambition = 0.3 * 0.01 ** rng.random((n, 1))
        goals = f - ambition * frame.width * rng.random((n, m))
        # Some goals give up every objective but the one in which the point is best: they stretch the front.
        others = np.arange(m) != frame.normalised(f).argmin(axis=1)[:, None]
        goals[others & (rng.random((n, 1)) < 0.4)] = np.inf
    radius = 0.3 * 0.1 ** rng.random((n, 1))
    # Some set out from elsewhere: another choice or level pays only once the other variables have adapted.
    away = n // 3
    x = np.vstack([domain.snap(scatter(x[:away], x, domain, rng)), x[away:]])
    radius[:away] = 0.3
    free = np.tile(~domain.categorical, (n, 1))
    for step in range(_STEPS):
        last = step == _STEPS - 1
        if last:
            # The last step only restores feasibility, which rounding to the grids may have cost.
            x, free, goals = domain.snap(x), free & (domain.levels == 0), np.full((n, m), np.inf)
        excess, slopes = surrogate.linearised(x, goals)
        x = x + _step(x, excess, slopes, free, radius, m)
    return np.clip(x, 0, 1)


def _step(x: Floats, excess: Floats, slopes: Floats, free: Bools, radius: Floats, objectives: int) -> Floats:
    """Return short steps that bring `excess + slopes @ step` down to 0, constraints before objectives.

    `excess` is (points, outputs) and `slopes` is (points, outputs, variables). Each pass holds on to the
    outputs and the bounds that the one before would have crossed.
    """
    norms = np.maximum(np.linalg.norm(slopes, axis=2), 1e-12)
    slopes, distance = slopes / norms[:, :, None], np.clip(excess / norms, -1e6, radius)
    damping = np.diag(np.where(np.arange(excess.shape[1]) < objectives, 1e-2, 1e-6))
    active, pinned = distance > 0, np.zeros_like(x)
    for _ in range(_PASSES):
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

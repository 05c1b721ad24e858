"""Minimises one objective of curves, such as a misfit, on the model's mean.

A misfit's valley is far too narrow for steps along its gradient. So the curves are linearised, and the
objective's square is taken as quadratic in the step. For a root mean square that is exact, and these are the
steps of Levenberg and Marquardt. Any other formula gets Newton steps of the same kind.
"""

from __future__ import annotations

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.surrogate import Surrogate

_DIFFERENCE = 1e-3  # the step by which the formula is differentiated twice
_DAMPINGS = 10.0 ** np.arange(-7, 2)  # shares of the largest curvature; each is tried in every step
_LENGTHS = np.array([0.3, 1, 3])  # and so is each of these multiples of the step


def fitted(starts: Floats, model: Surrogate) -> Floats:
    """Return the points that each start passes on its way down. Limits on outputs are not heeded."""
    u, path = starts, []
    for _ in range(tuning.FIT_STEPS):
        steps = _steps(u, *_quadratic(u, model), model.domain.categorical)
        trials = np.hstack([u[:, None], (u[:, None] + steps).clip(0, 1)])
        flat = trials.reshape(-1, u.shape[1])
        f = model.composed(flat[:, None], model.models.posterior(model.kernel.inputs(flat))[0][:, None])
        best = f[:, 0, 0].reshape(len(u), -1).argmin(axis=1)
        path.append(u := trials[np.arange(len(u)), best])
        if not best.any():
            break
    return np.vstack(path)


def _quadratic(u: Floats, model: Surrogate) -> tuple[Floats, Floats]:
    """Return the gradient (points, variables) and the Hessian of the objective's square, on any scale."""
    n, d = u.shape
    mean, _, slopes = model.models.linearised(u, np.zeros(len(model.models), dtype=np.bool_))
    i, j = np.triu_indices(d)
    h = np.where(u < 0.5, _DIFFERENCE, -_DIFFERENCE)
    moves = np.vstack([np.zeros(d), np.eye(d), np.eye(d)[i] + np.eye(d)[j]]) * h[:, None]
    f = model.composed(u[:, None] + moves, mean[:, None] + moves @ slopes.transpose(0, 2, 1))[:, :, 0]
    f = f / np.maximum(np.abs(f).max(axis=1, keepdims=True), 1e-300)
    centre, single, double = np.hsplit(f * np.abs(f), [1, 1 + d])
    hessian = np.empty((n, d, d))
    hessian[:, i, j] = hessian[:, j, i] = (double - single[:, i] - single[:, j] + centre) / (
        h[:, i] * h[:, j]
    )
    return (single - centre) / h - h * np.einsum("pvv->pv", hessian) / 2, hessian


def _steps(u: Floats, gradient: Floats, hessian: Floats, held: Bools) -> Floats:
    """Return (points, trials, variables). A variable that presses against a bound stays there."""
    free = ~(held | ((u <= 0) & (gradient > 0)) | ((u >= 1) & (gradient < 0)))
    curvatures, axes = np.linalg.eigh(hessian * free[:, None] * free[:, :, None])
    curvatures = np.abs(curvatures)[:, None]
    damped = curvatures + _DAMPINGS[:, None] * curvatures.max(axis=2, keepdims=True) + 1e-12
    steps = -((gradient * free)[:, None] @ axes / damped) @ axes.transpose(0, 2, 1)
    return np.hstack([length * steps * free[:, None] for length in _LENGTHS])

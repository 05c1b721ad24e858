"""Fits Gaussian processes so that some results stay held out.

Leave-one-out errors flatter a process whose hyperparameters were fitted to the same results: it can seem to
predict pure noise. So each result is scored by a process whose hyperparameters never saw it. With few results
that takes several folds.
"""

from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._gp.fitting import MarginalLikelihood
from r2service._gp.gaussian_process import GaussianProcess
from r2service._gp.kernel import ADDITIVE, NOISE, Kernel, Priors
from r2service._gp.warps import Observations
from r2service._insight.training_data import Axes

_LENGTH, _LENGTH_UNDER_NOISE = 0.6, 1.0  # the prior's length scale in one variable
_ADDITIVE = ((1, 9), (-2, 9), (-6, 16))  # expects slopes, some parabolas and hardly any waves
# Two starts for the fit, in logarithms: (length scales relative to the prior's, additive terms, noise).
# A term that starts too weak stays unused. The rough start finds more interactions, but may fit noise.
_ROUGH, _SMOOTH = (-1, (1, 1, 0), -4), (0, (0, 0, -3), -2.5)
_WORTH_A_RETRY = 0.9  # the R² below which the other start is tried
_LIKELIER = 3.0  # the log likelihood by which the other start must win
_CROWD = 0.02  # results are crowded if half of them lie within this share of the range
_WORTH_NO_WARP = 0.99  # the R² below which crowded results are also fitted without a warp

_Start = tuple[float, tuple[float, ...], float]


class _Fit(NamedTuple):
    process: GaussianProcess
    cost: float  # the negative log posterior of its hyperparameters
    score: float  # R² on the results that it was tuned on, each left out in turn


class FitEffort(NamedTuple):
    points: int  # that a process is conditioned on
    tuning: int  # of them, those that decide its hyperparameters
    evaluations: int  # of their likelihood

    @classmethod
    def shared_by(cls, outputs: int) -> "FitEffort":
        """One or two outputs get the full effort, and more share about that much time."""
        share = min(2.5 / max(outputs, 1), 1) ** 0.5
        return cls(int(700 * share), int(np.clip(240 * share, 80, 200)), int(np.clip(70 * share, 25, 50)))


def r_squared(observed: Floats, predicted: Floats) -> float | None:
    """Return the share of variance that is predicted, or None if there is none."""
    size = np.abs(observed).max(initial=0) or 1.0
    with np.errstate(over="ignore"):
        observed, predicted = observed / size, (predicted / size).clip(-1e100, 1e100)
    if not len(observed) or np.ptp(observed) < 1e-14:
        return None
    return float(1 - np.mean((observed - predicted) ** 2) / observed.var())


def mostly_right(observed: Floats, predicted: Floats) -> bool:
    """Say whether a model typically does far better than a constant. A few wild errors ruin its R²."""
    observed, predicted = observed / 4, predicted / 4
    return bool(
        np.median(np.abs(observed - predicted)) < np.median(np.abs(observed - np.median(observed))) / 3
    )


def priors_for(variables: int, noisy: bool) -> Priors:
    """Expect a smoother function and milder warps than a search does.

    Short length scales would pass noise off as signal, and strong warps would understate the errors.
    """
    return Priors(
        length=(_LENGTH_UNDER_NOISE if noisy else _LENGTH) * variables**0.5,
        length_precision=0.44,
        mean_length_precision=1,
        curvature_precision=1,
        additive=_ADDITIVE,
        noisy=noisy,
        detailed=False,
    )


def kernel_for(axes: Axes, noisy: bool) -> Kernel:
    return Kernel(axes.levels, axes.categorical, priors_for(len(axes.levels), noisy))


def folds_of(groups: Ints, tuning: int) -> Bools:
    """Return (folds, rows): True where held out. Fewer rows get more folds, at a like total cost.

    `groups` number the rows that are held out together, in a random order.
    """
    if len(groups) >= 1.5 * tuning:
        return np.asarray(groups[None] >= max(np.sort(groups)[tuning], 1))
    folds = min(5 if len(groups) <= tuning / 2 else 3 if len(groups) <= tuning else 2, groups.max() + 1)
    return np.asarray(groups % folds == np.arange(folds)[:, None])


def cross_validated(
    kernel: Kernel,
    u: Floats,
    y: Floats,
    counts: Floats,
    groups: Ints,
    grain: float,
    effort: FitEffort,
    noisy: bool,
) -> tuple[list[GaussianProcess], Bools]:
    """Return processes on all the rows, and (processes, rows): which rows each was not tuned on."""
    inputs, folds = kernel.inputs(u), folds_of(groups, effort.tuning)
    first, second = (_SMOOTH, _ROUGH) if noisy else (_ROUGH, _SMOOTH)
    crowded = np.mean(np.abs(y - np.median(y)) <= _CROWD * np.ptp(y)) >= 0.5

    def outputs(rows: Ints | slice, warped: bool) -> Observations:
        found = Observations(y[rows], grain=grain, counts=counts[rows], censor=False)
        if not warped:
            found.prior_costs[:, np.abs(found.curvatures) > np.abs(found.curvatures).min()] = np.inf
        return found

    def fitted(seen: Ints, start: _Start, warped: bool = True) -> _Fit:
        hyperparameters = kernel.prior.copy()
        hyperparameters[: kernel.variables] += start[0]
        hyperparameters[ADDITIVE], hyperparameters[NOISE] = start[1:]
        likelihood = MarginalLikelihood(kernel, inputs.take(seen), outputs(seen, warped), len(seen))
        hyperparameters, cost = likelihood.fit([hyperparameters], effort.evaluations)
        process = GaussianProcess(kernel, inputs, outputs(slice(None), warped), hyperparameters)
        predicted = process.unwarped(process.leave_one_out()[0])
        return _Fit(process, cost, r_squared(y[seen, 0], predicted[seen, 0]) or 0.0)

    def best(seen: Ints) -> GaussianProcess:
        fit = fitted(seen, first)
        if crowded and fit.score < _WORTH_NO_WARP:  # equal values make any warp that magnifies them likely
            return max(fit, fitted(seen, first, warped=False), key=lambda one: one.score).process
        # Without noise, several processes make up for each other's local optima.
        if (noisy or len(folds) == 1) and fit.score < _WORTH_A_RETRY:
            other = fitted(seen, second)
            return (other if other.cost < fit.cost - _LIKELIER else fit).process
        return fit.process

    return [best(np.flatnonzero(~fold)) for fold in folds], folds

"""A model of one measured output: a Gaussian process whose errors are measured on held-out results."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.designs import Designs, Replicates
from r2service._optimizers.auto.gaussian_process import GaussianProcess, MarginalLikelihood
from r2service._optimizers.auto.kernel import ADDITIVE, NOISE, Inputs, Kernel
from r2service._optimizers.auto.warping import Outputs

UNPREDICTABLE = 0.2  # R² below which a model has found nothing

# The share of held-out results that two standard deviations are made to cover. One quantile would be jumpy.
_COVERAGE = np.linspace(0.87, 0.97, 11)
_WORTH_A_RETRY = 0.9  # R²
_FEWEST_REPEATS = 3  # degrees of freedom from which replicates measure the noise
_CACHED_VALUES = 2**16
_POOLED_WEIGHT = 6  # degrees of freedom that the pooled noise counts for, beside a design's own


class Effort(NamedTuple):
    points: int  # that a process is conditioned on
    tuning: int  # of them, those that decide its hyperparameters
    evaluations: int  # of their likelihood

    @classmethod
    def shared_by(cls, outputs: int) -> "Effort":
        """Up to five outputs get the full effort, and more share about that much time."""
        share = min(5 / max(outputs, 1), 1) ** 0.5
        return cls(int(700 * share), max(int(200 * share), 80), max(int(50 * share), 25))


def r_squared(observed: Floats, predicted: Floats) -> float | None:
    """Return the share of variance that is predicted, or None if there is none."""
    size = np.abs(observed).max(initial=0) or 1.0
    with np.errstate(over="ignore"):
        observed, predicted = observed / size, (predicted / size).clip(-1e100, 1e100)
    if not len(observed) or np.ptp(observed) < 1e-14:
        return None
    return float(1 - np.mean((observed - predicted) ** 2) / observed.var())


class _Forecast(NamedTuple):
    """Of some designs, in multiples of the output's unit."""

    median: Floats
    deviation: Floats  # of the smooth function
    nugget: Floats  # the standard deviation of one result about that function


def _forecast(process: GaussianProcess, mean: Floats, deviation: Floats) -> Floats:
    """Return the parts of a `_Forecast`, one to a row, from the moments of the warped output."""
    total = np.hypot(deviation, process.noise)
    median, spread = process.in_units(mean, total)
    slope = spread / total + 1e-30
    return np.hstack([median, slope * deviation, slope * process.noise]).T


class Regression:
    """`rows` are the designs to learn from: in a random order, and not all of one value.

    Leaving one result out does not hold it out, because many hyperparameters can fit a few results of pure
    noise. So a result is scored by a process whose hyperparameters never saw it. Few results take several
    such processes, as in cross-validation, and predictions are their mean.

    What a process leaves over, its nugget, is noise if the spec or the replicates say so. The rest of it is
    roughness: a real part of each design's value, which its neighbours do not tell.
    """

    def __init__(self, designs: Designs, values: Replicates, rows: Ints, effort: Effort, noisy: bool) -> None:
        self._designs, self._values, self._rows, self._noisy = designs, values, rows, noisy
        self._kernel = kernel = Kernel(designs.axes.levels, designs.axes.categorical, noisy)
        inputs = kernel.inputs(designs.axes.encode(designs.x[rows]))

        def outputs(among: Ints) -> Outputs:
            return Outputs(values.mean[among, None], counts=values.count[among], censor=False)

        def fitted(fold: Bools, start: Floats) -> GaussianProcess:
            seen = np.flatnonzero(~fold)
            likelihood = MarginalLikelihood(kernel, inputs.take(seen), outputs(rows[seen]), len(seen))
            return GaussianProcess(
                kernel, inputs, outputs(rows), likelihood.maximised(start, effort.evaluations)
            )

        def score(process: GaussianProcess) -> float:
            """On the results that it was tuned on, so that the others stay held out."""
            predicted = process.unwarped(process.leave_one_out()[0])[: effort.tuning, 0]
            return r_squared(values.mean[rows[: effort.tuning]], predicted) or 0.0

        folds, (start, second_start) = _folds(len(rows), effort.tuning), _starts(kernel)
        self._processes = [fitted(fold, start) for fold in folds]
        if len(folds) == 1 and score(self._processes[0]) < _WORTH_A_RETRY:  # perhaps a local optimum
            self._processes = [max(self._processes[0], fitted(folds[0], second_start), key=score)]
        left_out = np.array([_forecast(process, *process.leave_one_out()) for process in self._processes])
        self._left_out = _Forecast(*left_out.mean(axis=0))
        fold, row = np.nonzero(folds)
        self._held_rows, self._held_out = rows[row], _Forecast(*left_out[fold, :, row].T)
        self._noise, self._roughness = self._split_nugget()

    def held_out(self) -> Floats:
        """Return the held-out prediction for each design, or NaN."""
        predicted = np.full(len(self._designs), np.nan)
        predicted[self._held_rows] = self._held_out.median
        return self._in_units(predicted)

    @cached_property
    def _calibration(self) -> float:
        """The factor by which the processes' standard deviations are too small."""
        rows, forecast = self._held_rows, self._held_out
        expected = np.hypot(forecast.deviation, forecast.nugget / np.sqrt(self._values.count[rows]))
        errors = np.abs(self._values.mean[rows] - forecast.median) / expected
        return float(np.quantile(errors, _COVERAGE, method="weibull").mean()) / 2

    def _split_nugget(self) -> tuple[float, float]:
        """Return the variances of the noise and of the roughness, as multiples of the nugget's."""
        mean, count, squares = (part[self._rows] for part in self._values[:3])
        (median, deviation, nugget), freedom = self._left_out, float((count - 1).sum())
        if freedom >= _FEWEST_REPEATS:
            measured = float((squares / nugget**2).sum())
            if not measured:
                return 0.0, 1.0
            if chdtri(freedom, 0.99) <= measured <= chdtri(freedom, 0.01):
                return 1.0, 0.0
            excess = ((mean - median) ** 2 - deviation**2) / nugget**2 - measured / freedom / count
            return measured / freedom, max(float(excess.mean()), 0.0)
        if not self._noisy:
            return 0.0, 1.0
        if (r_squared(self._values.mean[self._held_rows], self._held_out.median) or 0) < UNPREDICTABLE:
            half = float(mean.var() / np.mean(nugget**2)) / 2  # nothing tells the two apart
            return half, half
        return 1.0, 0.0

    def _in_units(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(values * self._values.unit).clip(-1e308, 1e308)

    def _pieces(self, u: Floats) -> Iterator[Inputs]:
        step = max(_CACHED_VALUES // len(self._rows), 32)
        return (self._kernel.inputs(u[start : start + step]) for start in range(0, len(u), step))

    def _at(self, u: Floats) -> _Forecast:
        pieces = [
            np.mean([_forecast(process, *process.posterior(inputs)) for process in self._processes], axis=0)
            for inputs in self._pieces(u)
        ]
        return _Forecast(*np.hstack(pieces))

    def median(self, u: Floats) -> Floats:
        """Return `predict`'s first part, quickly."""
        pieces = [
            np.mean([process.unwarped(process.mean(inputs)) for process in self._processes], axis=0)
            for inputs in self._pieces(u)
        ]
        return self._in_units(np.vstack(pieces)[:, 0])

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the likeliest value at new designs, and its standard deviation without the noise."""
        median, deviation, nugget = self._at(u)
        deviation = np.hypot(deviation, nugget * self._roughness**0.5)
        return self._in_units(median), self._in_units(self._calibration * deviation)

    def estimate(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the value at designs that have results, and its standard error.

        It weighs each design's own mean against what the other designs predict for it.
        """
        place = np.full(len(self._designs), -1)
        place[self._rows] = np.arange(len(self._rows))
        forecast, others = np.array(self._left_out)[:, place[rows]], place[rows] < 0
        if others.any():
            forecast[:, others] = self._at(self._designs.axes.encode(self._designs.x[rows[others]]))
        median, deviation, nugget = forecast
        mean, count, squares = (part[rows] for part in self._values[:3])
        own = (squares + _POOLED_WEIGHT * self._noise * nugget**2) / (count - 1 + _POOLED_WEIGHT) / count
        prior = deviation**2 + self._roughness * nugget**2
        pull = own / (own + prior)
        return self._in_units(mean + pull * (median - mean)), self._in_units(np.sqrt(pull * prior))


def _starts(kernel: Kernel) -> tuple[Floats, Floats]:
    """Return two sets of hyperparameters with which every variable, term and the noise has a say.

    The likelihood has no slope in one that has none, so its optimizer would never find a use for it.
    """
    rough, smooth = kernel.prior.copy(), kernel.prior.copy()
    rough[: kernel.variables] -= 1
    rough[ADDITIVE], rough[NOISE], smooth[NOISE] = (1, 1, 0), -4, -6
    return rough, smooth


def _folds(count: int, tuning: int) -> Bools:
    """Return (processes, designs): which designs each holds out. Tuning them costs about the same in all."""
    designs = np.arange(count)
    if count >= 1.5 * tuning:
        return designs[None] >= tuning
    folds = 5 if count <= tuning / 2 else 3 if count <= tuning else 2
    return np.asarray(designs % folds == np.arange(folds)[:, None])

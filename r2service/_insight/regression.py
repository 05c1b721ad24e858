"""A model of one measured output: a Gaussian process whose errors are measured on held-out results."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from r2service._arrays import Floats, Ints
from r2service._insight.designs import Designs, Replicates
from r2service._optimizers.auto.gaussian_process import GaussianProcess, MarginalLikelihood
from r2service._optimizers.auto.kernel import NOISE, Inputs, Kernel
from r2service._optimizers.auto.warping import Outputs

UNPREDICTABLE = 0.2  # R² below which a model has found nothing

_COVERAGE = 0.93  # share of held-out results that two standard deviations are made to cover
_ENOUGH_HELD_OUT = 150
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
    """In multiples of the output's unit."""

    median: Floats
    variance: Floats  # of the smooth function
    nugget: Floats  # the variance of one result about that function


def _forecast(process: GaussianProcess, mean: Floats, deviation: Floats) -> _Forecast:
    total = np.hypot(deviation, process.noise)
    median, spread = process.in_units(mean, total)
    slope = (spread / total)[:, 0]
    return _Forecast(median[:, 0], (slope * deviation[:, 0]) ** 2, (slope * process.noise) ** 2 + 1e-32)


class Regression:
    """`rows` are the designs to learn from: in a random order, and not all of one value.

    What the process leaves over, its nugget, is noise if the spec or the replicates say so. The rest of it
    is roughness: a real part of each design's value, which its neighbours do not tell.
    """

    def __init__(self, designs: Designs, values: Replicates, rows: Ints, effort: Effort, noisy: bool) -> None:
        self._designs, self._values, self._rows, self._effort, self._noisy = (
            designs,
            values,
            rows,
            effort,
            noisy,
        )
        self._kernel = Kernel(designs.axes.levels, designs.axes.categorical, noisy)
        self._inputs = self._kernel.inputs(designs.axes.encode(designs.x[rows]))
        self._process = self._fitted(np.arange(len(rows)))

    def _outputs(self, among: Ints | slice) -> Outputs:
        rows = self._rows[among]
        return Outputs(self._values.mean[rows, None], counts=self._values.count[rows], censor=False)

    def _fitted(self, tuning: Ints) -> GaussianProcess:
        """Return a process on all rows, whose hyperparameters have seen only the first of these."""
        tuning = tuning[: self._effort.tuning]
        likelihood = MarginalLikelihood(
            self._kernel, self._inputs.take(tuning), self._outputs(tuning), len(tuning)
        )
        start = self._kernel.prior.copy()
        start[NOISE] = -3  # a second start, because from next to no noise the likelihood has no slope
        hyperparameters = likelihood.maximised(start, self._effort.evaluations)
        return GaussianProcess(self._kernel, self._inputs, self._outputs(slice(None)), hyperparameters)

    @cached_property
    def _left_out(self) -> _Forecast:
        return _forecast(self._process, *self._process.leave_one_out())

    @cached_property
    def _held_out(self) -> tuple[Ints, _Forecast]:
        """Return designs, and forecasts for which neither the process nor its hyperparameters saw them.

        Leaving one out is not enough: many hyperparameters can fit a few results of pure noise.
        """
        count, tuning = len(self._rows), self._effort.tuning
        if count - tuning >= _ENOUGH_HELD_OUT * tuning / 200:
            return self._rows[tuning:], _Forecast(*(part[tuning:] for part in self._left_out))
        folds = 5 if count <= tuning / 2 else 3 if count <= tuning * 3 / 4 else 2
        fold, parts = np.arange(count) % folds, np.empty((3, count))
        for held in range(folds):
            process = self._fitted(np.flatnonzero(fold != held))
            parts[:, fold == held] = np.array(_forecast(process, *process.leave_one_out()))[:, fold == held]
        return self._rows, _Forecast(*parts)

    def held_out(self) -> Floats:
        """Return the held-out prediction for each design, or NaN."""
        rows, forecast = self._held_out
        predicted = np.full(len(self._designs), np.nan)
        predicted[rows] = forecast.median
        return self._in_units(predicted)

    @cached_property
    def _calibration(self) -> float:
        """The factor by which the process's standard deviations are too small."""
        rows, forecast = self._held_out
        deviation = np.sqrt(forecast.variance + forecast.nugget / self._values.count[rows])
        errors = np.abs(self._values.mean[rows] - forecast.median) / deviation
        return float(np.quantile(errors, _COVERAGE, method="weibull")) / 2

    @cached_property
    def _noise_and_roughness(self) -> tuple[float, float]:
        """Their variances, as multiples of the nugget."""
        mean, count, squares = (part[self._rows] for part in self._values[:3])
        forecast, freedom = self._left_out, float((count - 1).sum())
        if freedom >= _FEWEST_REPEATS:
            measured = float((squares / forecast.nugget).sum())
            if not self._noisy or not chdtri(freedom, 0.99) <= measured <= chdtri(freedom, 0.01):
                noise = measured / freedom
                excess = ((mean - forecast.median) ** 2 - forecast.variance) / forecast.nugget - noise / count
                return noise, max(float(excess.mean()), 0.0) if self._noisy or noise else 1.0
        elif not self._noisy:
            return 0.0, 1.0
        elif (r_squared(mean, forecast.median) or 0) < UNPREDICTABLE:
            half = float(np.mean(mean.var() / forecast.nugget)) / 2  # nothing tells the two apart
            return half, half
        return 1.0, 0.0

    def _in_units(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(values * self._values.unit).clip(-1e308, 1e308)

    def _pieces(self, u: Floats) -> Iterator[Inputs]:
        step = max(_CACHED_VALUES // len(self._rows), 32)
        return (self._kernel.inputs(u[start : start + step]) for start in range(0, len(u), step))

    def _at(self, u: Floats) -> _Forecast:
        moments = zip(*map(self._process.posterior, self._pieces(u)), strict=True)
        return _forecast(self._process, *map(np.concatenate, moments))

    def median(self, u: Floats) -> Floats:
        """Return `predict`'s first part, quickly."""
        means = np.concatenate([self._process.mean(inputs) for inputs in self._pieces(u)])
        return self._in_units(self._process.unwarped(means)[:, 0])

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the likeliest value at new designs, and its standard deviation without the noise."""
        forecast = self._at(u)
        variance = forecast.variance + self._noise_and_roughness[1] * forecast.nugget
        return self._in_units(forecast.median), self._in_units(self._calibration * np.sqrt(variance))

    def estimate(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return the value at designs that have results, and its standard error.

        It weighs each design's own mean against what the other designs predict for it.
        """
        place = np.full(len(self._designs), -1)
        place[self._rows] = np.arange(len(self._rows))
        parts, others = np.array(self._left_out)[:, place[rows]], place[rows] < 0
        if others.any():
            parts[:, others] = self._at(self._designs.axes.encode(self._designs.x[rows[others]]))
        forecast, (noise, roughness) = _Forecast(*parts), self._noise_and_roughness
        mean, count, squares = (part[rows] for part in self._values[:3])
        own = (squares + _POOLED_WEIGHT * noise * forecast.nugget) / (count - 1 + _POOLED_WEIGHT) / count
        prior = forecast.variance + roughness * forecast.nugget + 1e-300
        trust = own / (own + prior)
        return self._in_units(mean + trust * (forecast.median - mean)), self._in_units(np.sqrt(trust * prior))

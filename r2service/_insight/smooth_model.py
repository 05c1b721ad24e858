"""A model of one measured output: the mean of Gaussian processes, calibrated on held-out results."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from r2service._arrays import Floats, Ints
from r2service._gp.gaussian_process import GaussianProcess
from r2service._gp.kernel import Features
from r2service._gp.warps import FARTHEST
from r2service._insight.cross_validation import (
    FitEffort,
    cross_validated,
    kernel_for,
    mostly_right,
    r_squared,
)
from r2service._insight.training_data import Designs, Replicates

# Two standard deviations are scaled to cover this share of held-out errors. Averaging a range is steadier.
_COVERAGE = np.linspace(0.86, 0.96, 11)
_LUCK = 6  # an R² of less than this over the number of results may be luck
_REMOTE = 4  # so many of the most uncertain held-out results calibrate designs far from the data
_SCATTERED = 20  # so many designs, far apart, show the output's typical size over the space
_GRAIN = 0.25  # a share of that size: the output's warp magnifies no finer differences
_CAUTION = 1.25  # widens an estimate's error, to allow for the uncertainty of the hyperparameters
_FEWEST_REPEATS = 3  # degrees of freedom from which replicates measure the noise
_CACHED_VALUES = 2**16  # kernel values computed at once, which fit the processor's cache


class _Forecast(NamedTuple):
    """Of some designs, in multiples of the output's unit."""

    median: Floats
    deviation: Floats  # of the smooth function
    nugget: Floats  # the standard deviation of one result about that function


def _forecast(process: GaussianProcess, mean: Floats, deviation: Floats) -> Floats:
    """Return the parts of a `_Forecast`, one to a row, from the moments of the warped output."""
    total = np.hypot(deviation, process.noise)
    median, spread = process.in_units(mean.clip(-FARTHEST, FARTHEST), total)
    slope = spread / total + 1e-30
    return np.hstack([median, slope * deviation, slope * process.noise]).T


class SmoothModel:
    """`rows` are the designs to learn from: in a random order, and not all of one value.

    The scatter that a process cannot explain, its nugget, is noise if the spec or the replicates say so.
    The rest of it is roughness: a real part of each design's value, which its neighbours cannot predict.
    """

    def __init__(
        self, designs: Designs, values: Replicates, rows: Ints, effort: FitEffort, noisy: bool
    ) -> None:
        self._designs, self._values, self._rows, self._noisy = designs, values, rows, noisy
        self._kernel = kernel_for(designs.axes, noisy)
        u, y = designs.axes.encode(designs.x[rows]), values.mean[rows, None]
        # A search crowds its results near the best value. The output's warp must suit the whole space.
        grain = _GRAIN * float(np.median(y[designs.axes.apart(u, _SCATTERED)]) - y.min())
        groups = designs.groups(rows)
        self._processes, folds = cross_validated(
            self._kernel, u, y, values.counts[rows], groups, grain, effort, noisy
        )
        left_out = np.array([_forecast(process, *process.leave_one_out()) for process in self._processes])
        self._left_out = _Forecast(*left_out.mean(axis=0))
        left_out = np.array([_forecast(one, *one.leave_groups_out(groups)) for one in self._processes])
        fold, row = np.nonzero(folds)
        self._held_rows, self._held_out = rows[row], _Forecast(*left_out[fold, :, row].T)
        self._noise, self._roughness = self._split_nugget()

    @property
    def informative(self) -> bool:
        """Whether it predicts held-out results better than their mean does."""
        pairs = self._values.mean[self._held_rows], self._held_out.median
        return (r_squared(*pairs) or 0) > min(_LUCK / len(self._held_rows), 0.8) or mostly_right(*pairs)

    def held_out(self) -> Floats:
        """Return the held-out prediction for each design, or NaN."""
        predicted = np.full(len(self._designs), np.nan)
        predicted[self._held_rows] = self._held_out.median
        return self._in_units(predicted)

    def _calibration(self, deviation: Floats) -> Floats:
        """Return the factors by which the processes' standard deviations are too small.

        Held-out results measure that for designs like themselves. A design that is far more uncertain, such
        as one away from a search's path, goes by the most uncertain of them, and never gets less than 1.
        """
        rows, (median, own, nugget) = self._held_rows, self._held_out
        errors = np.abs(self._values.mean[rows] - median) / np.hypot(
            own, nugget / self._values.counts[rows] ** 0.5
        )
        usual = np.quantile(errors, _COVERAGE, method="weibull").mean() / 2
        remote = max(usual, errors[own.argsort()[-_REMOTE:]].max() / 2, 1.0)
        reach = np.quantile(own, 0.9)
        return np.asarray(np.interp(deviation, [reach, 3 * reach], [usual, remote]))

    def _scaled(self, std: Floats, factor: Floats) -> Floats:
        """Multiply, but not past the range of the results: at a step, one error gives a huge factor."""
        return np.minimum(std * factor, np.maximum(std, np.ptp(self._values.mean[self._rows])))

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
        # Uncertainty that remains even where results are densest may be noise that the process has fitted.
        return max(float(np.quantile((deviation / nugget) ** 2, 0.1)) / 2, 1.0), 0.0

    def _in_units(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(values * self._values.unit).clip(-1e308, 1e308)

    def _pieces(self, u: Floats) -> Iterator[Features]:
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
        std = self._scaled(np.hypot(deviation, nugget * self._roughness**0.5), self._calibration(deviation))
        return self._in_units(median), self._in_units(std)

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
        mean, own = self._values.mean[rows], self._values.variance_of_mean(rows, self._noise * nugget**2)
        prior = deviation**2 + self._roughness * nugget**2
        pull = own / (own + prior)
        # Few results make a process underrate the noise, unless replicates have corrected that.
        error = np.sqrt(pull * prior)
        if not self._roughness:
            error = self._scaled(error, np.maximum(_CAUTION * self._calibration(deviation), 1.0))
        return self._in_units(mean + pull * (median - mean)), self._in_units(error)

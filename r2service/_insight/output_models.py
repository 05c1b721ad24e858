"""Gives each measured output a smooth model or, if its results are too few or all equal, a constant one."""

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.cross_validation import FitEffort
from r2service._insight.smooth_model import SmoothModel
from r2service._insight.training_data import Designs, Replicates

FEWEST = 6  # designs from which a Gaussian process is fitted
MODELLED = 40  # outputs that get one at most, which bounds the time
_LEAST_REAL = 0.1  # the least variance assumed between designs, as a share of the noise's
_WILD = 20  # a design's variance is capped at this many times the median one
_SPREAD_POOL = 2**17  # values among which well-spread designs are sought


class ConstantModel:
    """Stands in for a `SmoothModel` where designs are few, or the variables tell nothing."""

    def __init__(self, values: Replicates) -> None:
        self._values = values
        means = values.mean[values.counts > 0]
        self._mean = means[0] + np.mean(means - means[0]) if len(means) else np.nan
        self._deviation = float(np.std(means - means[0], ddof=1)) if len(means) > 1 else np.nan

    def held_out(self) -> Floats:
        return np.where(self._deviation == 0, self._values.mean * self._values.unit, np.nan)

    def median(self, u: Floats) -> Floats:
        return np.full(len(u), self._mean * self._values.unit)

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        return self.median(u), np.full(len(u), self._deviation * self._values.unit)

    def _noise(self) -> float:
        """Return the variance of one result. A few wild values must not blur all the others."""
        mean, count, squares, _ = self._values
        if (repeated := count > 1).any():
            variances, weights = squares[repeated] / (count[repeated] - 1), count[repeated] - 1
        elif np.isnan(self._deviation):
            return np.nan
        else:  # nothing tells noise from real differences, so each gets half
            means = mean[count > 0]
            variances, weights = (means - np.median(means)) ** 2 / 2, np.ones(len(means))
        return float(
            np.average(np.minimum(variances, _WILD * np.median(variances) or np.inf), weights=weights)
        )

    def estimate(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return each design's mean and its standard error.

        Among enough designs, a mean is drawn toward the overall one as far as its noise calls for, so that
        one lucky result does not beat many good ones (empirical Bayes).
        """
        mean, count, _, unit = self._values
        counts, noise = count[count > 0], self._noise()
        error = np.sqrt(self._values.variance_of_mean(rows, noise))
        if len(counts) < FEWEST or not noise:
            return mean[rows] * unit, error * unit
        real = max(self._deviation**2 - np.mean(noise / counts), _LEAST_REAL * noise)
        kept = real / (real + noise / count[rows])
        return (self._mean + kept * (mean[rows] - self._mean)) * unit, error * np.sqrt(kept) * unit


class OutputModels:
    """Fits each model when it is first asked for. Of too many designs, the first `favoured` are kept."""

    def __init__(self, designs: Designs, needed: Bools, favoured: Ints, noisy: bool) -> None:
        self._designs, self._favoured, self.noisy = designs, favoured, noisy
        self.modelled: list[int] = np.argsort(~needed, kind="stable")[:MODELLED].tolist()
        self.effort = FitEffort.shared_by(len(self.modelled))
        self._shuffle = np.random.default_rng(0).permutation(len(designs))
        self._models: dict[int, SmoothModel | ConstantModel] = {}

    def __getitem__(self, output: int) -> SmoothModel | ConstantModel:
        if output not in self._models:
            values = self._designs.replicates(output)
            rows = self._ranked[values.counts[self._ranked] > 0][: self.effort.points]
            if (
                output in self.modelled
                and self._designs.count(rows) >= FEWEST
                and np.ptp(values.mean[rows]) > 0
            ):
                rows = rows[np.argsort(self._shuffle[rows])]
                self._models[output] = SmoothModel(self._designs, values, rows, self.effort, self.noisy)
            else:
                self._models[output] = ConstantModel(values)
        return self._models[output]

    def estimate(self, output: int, rows: Ints) -> tuple[Floats, Floats]:
        """Return an output at designs that have results, and its standard error."""
        if not self.noisy:
            mean, count, squares, unit = self._designs.replicates(output)
            return mean[rows] * unit, np.sqrt(squares / np.maximum(count * (count - 1), 1))[rows] * unit
        model = self[output]
        if isinstance(model, SmoothModel) and not model.informative:
            model = ConstantModel(self._designs.replicates(output))
        return model.estimate(rows)

    @cached_property
    def _ranked(self) -> Ints:
        """All designs: some favoured ones, some that are far apart, and then the rest at random."""
        shuffled, points = np.argsort(self._shuffle), self.effort.points
        if len(shuffled) <= points:
            return shuffled
        axes = self._designs.axes
        pool = shuffled[: max(_SPREAD_POOL // len(axes.levels), points)]
        apart = axes.apart(axes.encode(self._designs.x[pool]), points // 3)
        first = np.array(list(dict.fromkeys([*self._favoured[: points // 3], *pool[apart]])))
        return np.concatenate([first, shuffled[~np.isin(shuffled, first)]])

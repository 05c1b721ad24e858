"""Gives each measured output a smooth model or, if its results are too few or all equal, a constant one."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._insight.cross_validation import FitEffort, kernel_for
from r2service._insight.curve_model import CurveModel
from r2service._insight.propagation import normal_draws
from r2service._insight.smooth_model import SmoothModel
from r2service._insight.training_data import Designs, Replicates
from r2service._spec.columns import Columns

FEWEST = 6  # designs from which a Gaussian process is fitted
MODELLED = 40  # outputs and curves that get one at most, which bounds the time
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

    def __init__(self, designs: Designs, columns: Columns, favoured: Ints, noisy: bool) -> None:
        self._designs, self._favoured, self.noisy = designs, favoured, noisy
        every, curves = np.arange(len(columns.measured)), {s.start: s for s in columns.curves.values()}
        single = np.setdiff1d(every, [i for curve in curves.values() for i in every[curve]]).tolist()
        firsts = sorted([*single, *curves], key=lambda i: (not columns.needed[curves.get(i, i)].any(), i))
        self.modelled: list[int] = [i for i in firsts[:MODELLED] if i not in curves]  # each by itself
        self._curves = [every[curves[i]] for i in firsts[:MODELLED] if i in curves]
        self.covered: list[int] = np.concatenate([self.modelled, *self._curves]).astype(np.int64).tolist()
        self.effort = FitEffort.shared_by(len(firsts[:MODELLED]))
        self._shuffle = np.random.default_rng(0).permutation(len(designs))
        self._models: dict[int, SmoothModel | ConstantModel] = {}

    @cached_property
    def curves(self) -> list[tuple[Ints, Ints, CurveModel]]:
        """Each curve that enough designs have: its outputs, those designs, and its model."""
        designs, found = self._designs, []
        for outputs in self._curves:
            outputs = outputs[~np.isnan(designs.means[:, outputs]).all(axis=0)]
            whole = np.asarray(~np.isnan(designs.means[:, outputs]).any(axis=1))
            rows = self._ranked[whole[self._ranked]][: self.effort.points]
            if len(outputs) and designs.count(rows) >= FEWEST:
                rows = rows[np.argsort(~np.isin(rows, self._favoured[:FEWEST]), kind="stable")]
                u, y = designs.axes.encode(designs.x[rows]), designs.means[rows][:, outputs]
                kernel = kernel_for(designs.axes, self.noisy)
                found.append((outputs, rows, CurveModel(kernel, u, y, designs.groups(rows), self.effort)))
        return found

    def _singly(self, outputs: Iterable[int]) -> list[int]:
        """Return the outputs that no curve's model has."""
        in_curves = {output for own, _, _ in self.curves for output in own.tolist()}
        return [output for output in outputs if output not in in_curves]

    def _blank(self, rows: int) -> Floats:
        return np.full((rows, self._designs.means.shape[1]), np.nan)

    def held_out(self) -> Floats:
        """Return (designs, outputs): what was predicted for each without it, or NaN."""
        y = self._blank(len(self._designs))
        for output in self._singly(self.covered):
            y[:, output] = self[output].held_out()
        for outputs, rows, model in self.curves:
            y[np.ix_(rows, outputs)] = model.held_out()
        return y

    def medians(self, wanted: list[int], u: Floats) -> Floats:
        """Return (points, outputs) quickly. Those that are not `wanted` may be NaN."""
        y = self._blank(len(u))
        for output in self._singly(wanted):
            y[:, output] = self[output].median(u)
        for outputs, _, model in self.curves:
            if np.isin(outputs, wanted).any():
                y[:, outputs] = model.median(u)
        return y

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return (points, outputs), and their standard deviations. An evaluated design gets its estimate."""
        y, std, known = self._blank(len(u)), self._blank(len(u)), self._designs.find(u)
        for output in self._singly(self.covered):
            y[:, output], std[:, output] = self[output].predict(u)
        for outputs, _, model in self.curves:
            y[:, outputs], std[:, outputs] = model.predict(u, self.noisy)
        if len(rows := np.flatnonzero(known >= 0)):
            own, errors = self.estimates(self.covered, known[rows])
            y[rows], std[rows] = np.where(np.isnan(own), [y[rows], std[rows]], [own, errors])
        return y, std

    def draws(self, seed: int = 0) -> Floats:
        """Return (draws, outputs): standard normal errors. Only those within a curve go together."""
        draws = normal_draws(self._designs.means.shape[1], seed)
        for outputs, _, model in self.curves:
            draws[:, outputs] = model.draws(seed + 1000 * (1 + int(outputs[0])))
        return draws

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

    def estimates(self, outputs: Iterable[int], rows: Ints) -> tuple[Floats, Floats]:
        """Return (rows, outputs) at designs that have results, and their standard errors; else NaN.

        Under noise a curve is the mean of its repeats: a misfit averages its noise out by itself.
        """
        y, errors, means = self._blank(len(rows)), self._blank(len(rows)), self._designs.means[rows]
        for output in self._singly(outputs) if self.noisy else outputs:
            if len(told := np.flatnonzero(~np.isnan(means[:, output]))):
                y[told, output], errors[told, output] = self._estimate(output, rows[told])
        for own, _, model in self.curves if self.noisy else ():
            counts = np.maximum(self._designs.replicates(own[0]).counts[rows, None], 1)
            y[:, own], errors[:, own] = means[:, own], model.noise / np.sqrt(counts)
        return y, errors

    def _estimate(self, output: int, rows: Ints) -> tuple[Floats, Floats]:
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

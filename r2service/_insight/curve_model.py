"""A model of a whole curve: one Gaussian process of its principal components, checked on held-out results."""

from functools import cached_property

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._gp.components import Components
from r2service._gp.fitting import MarginalLikelihood
from r2service._gp.gaussian_process import GaussianProcess
from r2service._gp.kernel import Kernel
from r2service._insight.cross_validation import FitEffort, folds_of
from r2service._insight.propagation import normal_draws

_COVERAGE = 0.92  # two standard deviations are scaled to cover this share of held-out errors
_POINTS_AT_ONCE = 256


class CurveModel:
    """`y` is (points, entries), those that matter most first. A group of points is held out together."""

    def __init__(self, kernel: Kernel, u: Floats, y: Floats, groups: Ints, effort: FitEffort) -> None:
        self.kernel, self._y, self._groups, self._effort = kernel, y, groups, effort
        self._inputs, self.components = kernel.inputs(u), Components(y)
        self.process = self._fitted(np.arange(len(u)))

    def _fitted(self, seen: Ints) -> GaussianProcess:
        """Return a process on all the points, whose hyperparameters know only those `seen`."""
        scores = Components(self._y[seen]).observations
        likelihood = MarginalLikelihood(self.kernel, self._inputs.take(seen), scores, self._effort.tuning)
        hyperparameters, _ = likelihood.fit([self.kernel.prior], self._effort.evaluations)
        return GaussianProcess(self.kernel, self._inputs, self.components.observations, hyperparameters)

    def spread(self, deviations: Floats) -> Floats:
        """Turn the scores' standard deviations into the entries'."""
        sizes = np.abs(self.components.loadings).max(axis=0, initial=1e-300)
        return np.asarray(np.sqrt(deviations**2 @ (self.components.loadings / sizes) ** 2) * sizes)

    @cached_property
    def _held_out(self) -> tuple[Floats, Floats]:
        mean, std = np.full((2, *self._y.shape), np.nan)
        shuffled = np.random.default_rng(0).permutation(self._groups.max() + 1)[self._groups]
        for fold in folds_of(shuffled, self._effort.tuning):
            process = self._fitted(np.flatnonzero(~fold))
            scores, deviations = process.leave_groups_out(self._groups)
            mean[fold] = self.components.curves(scores[fold])
            std[fold] = self.spread(np.hypot(deviations[fold], process.noise))
        return mean, std

    def held_out(self) -> Floats:
        """Return each point's curve as predicted without it, or NaN."""
        return self._held_out[0]

    @cached_property
    def _calibration(self) -> float:
        """The factor by which the process's standard deviations are too small."""
        mean, std = self._held_out
        judged = (std > 0) & (np.ptp(self._y, axis=0) > 0)
        errors = np.abs(self._y - mean)[judged] / std[judged]
        return float(np.quantile(errors, _COVERAGE)) / 2 if len(errors) else 1.0

    @property
    def noise(self) -> Floats:
        """(entries,): the standard deviation of one result about the model."""
        return self.spread(self.process.noise)

    def median(self, u: Floats) -> Floats:
        pieces = np.array_split(u, len(u) // _POINTS_AT_ONCE + 1)
        return self.components.curves(np.vstack([self.process.mean(self.kernel.inputs(p)) for p in pieces]))

    def predict(self, u: Floats, noisy: bool) -> tuple[Floats, Floats]:
        """Return the likeliest curves, and their standard deviations. Scatter counts unless it is noise."""
        pieces = np.array_split(u, len(u) // _POINTS_AT_ONCE + 1)
        scores, deviations = np.hstack([self.process.posterior(self.kernel.inputs(p)) for p in pieces])
        deviations = deviations if noisy else np.hypot(deviations, self.process.noise)
        return self.components.curves(scores), self._calibration * self.spread(deviations)

    def draws(self, seed: int) -> Floats:
        """Return (draws, entries): standard normal values that go together as the entries' errors do."""
        noise = self.process.noise  # in proportion to each score's standard deviation
        drawn = normal_draws(len(noise), seed) * noise @ self.components.loadings
        return np.asarray(drawn / np.where(self.noise > 0, self.noise, 1))

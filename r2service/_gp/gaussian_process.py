"""The posterior of a Gaussian process with warped inputs and outputs, at given hyperparameters.

Several outputs may share one process: they have the same hyperparameters, and so cost little more than one.
Each has its own warp, constant mean and variance, which take their likeliest values in closed form.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import nnls

from r2service._arrays import Floats, Ints
from r2service._gp.kernel import ADDITIVE, NOISE, Features, Kernel
from r2service._gp.warps import Observations, warp


def inverse_factor(covariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the inverse Cholesky factor with each row's noise, or with more if rounding calls for it."""
    while True:
        noisy = covariance.copy()
        noisy.ravel()[:: len(noisy) + 1] += noise
        factor, failed = lapack.dpotrf(noisy.T, lower=True, overwrite_a=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0], noise
        noise = noise * 100


def profile(half: Floats, warped: Floats, costs: Floats) -> tuple[Ints, Floats, Floats, Floats, float]:
    """Choose each output's likeliest warp, mean and variance, given the inverse Cholesky factor.

    Return those, the whitened residuals (points, outputs), and their negative log likelihood.
    """
    n, outputs, _ = warped.shape
    ones = half.sum(axis=1)
    white = half @ warped.reshape(n, -1)
    means = ones @ white / (ones @ ones)
    white -= ones[:, None] * means
    variances = np.maximum(np.einsum("ij,ij->j", white, white) / n, 1e-18)
    costs = costs + n / 2 * np.log(variances).reshape(outputs, -1)
    warps = costs.argmin(axis=1)
    chosen = warps + costs.shape[1] * np.arange(outputs)
    return warps, means[chosen], variances[chosen], white[:, chosen], float(costs.min(axis=1).sum())


class GaussianProcess:
    """The posterior. Every result is (points, outputs), and no standard deviation includes the noise."""

    def __init__(
        self, kernel: Kernel, inputs: Features, outputs: Observations, hyperparameters: Floats
    ) -> None:
        self._kernel, self._outputs, self.hyperparameters = kernel, outputs, hyperparameters
        self._order = np.argsort(outputs.censored, kind="stable")
        encoded, terms = inputs.take(self._order)
        self._z = kernel.coordinates(encoded, hyperparameters)
        self._additive = np.exp(hyperparameters[ADDITIVE])[kernel.family]
        self._terms = terms * self._additive
        covariance = kernel.matern(self._z, self._z, hyperparameters).covariance + terms @ self._terms.T
        noise = np.exp(hyperparameters[NOISE]) * outputs.noise_shares[self._order]
        self._half, self._noise = inverse_factor(covariance, noise)
        half, seen = self._half, len(outputs.warped)
        warps, self._mean, self._variance, white, _ = profile(
            half[:seen, :seen], outputs.warped, outputs.prior_costs - outputs.log_slopes.sum(axis=0)
        )
        self._curvature = outputs.curvatures[warps]
        self._targets = warp(outputs.t[self._order], self._curvature)
        if seen < len(half):
            white = half @ (self._targets - self._mean)
            try:  # the likeliest values at or below the floor
                depths, _ = nnls(half[seen:, seen:], white[seen:, 0], maxiter=10 * len(half))
                white[:, 0] -= half[:, seen:] @ depths
                self._targets[seen:, 0] -= depths
            except (RuntimeError, np.linalg.LinAlgError):
                pass  # no convergence: they stay at the floor
            self._variance = np.maximum((white**2).sum(axis=0) / seen, 1e-18)
        self._weights = half.T @ white

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the median and the standard deviation, in the outputs' own units."""
        return self.in_units(*self.posterior(self._kernel.inputs(u)))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return `posterior` at each observed point as it would be without that point (Rasmussen, 5.4.2)."""
        precision = np.einsum("ij,ij->j", self._half, self._half)[:, None]
        deviation = np.sqrt(self._variance * np.maximum(1 / precision - self._noise[:, None], 1e-14))
        rows = np.argsort(self._order)
        return (self._targets - self._weights / precision)[rows], deviation[rows]

    def leave_groups_out(self, groups: Ints) -> tuple[Floats, Floats]:
        """Return `posterior` at each observed point as it would be without all the points of its group."""
        mean, deviation = self.leave_one_out()
        places = np.argsort(self._order)
        for group in np.flatnonzero(np.bincount(groups) > 1):
            own = places[rows := groups == group]
            covariance = np.linalg.pinv(self._half[:, own].T @ self._half[:, own], hermitian=True)
            mean[rows] = self._targets[own] - covariance @ self._weights[own]
            unexplained = np.maximum(np.diag(covariance) - self._noise[own], 1e-14)
            deviation[rows] = np.sqrt(self._variance * unexplained[:, None])
        return mean, deviation

    def errors(self) -> Floats:
        """Return by how much each warped observation exceeds what the others predict."""
        return np.asarray(self._targets[np.argsort(self._order)] - self.leave_one_out()[0])

    @property
    def noise(self) -> Floats:
        """(outputs,): the standard deviation of one warped observation."""
        return np.asarray(np.sqrt(self._variance * np.exp(self.hyperparameters[NOISE])))

    def in_units(self, mean: Floats, deviation: Floats) -> tuple[Floats, Floats]:
        """Turn the moments of warped outputs into a median and a standard deviation in their own units."""
        return self.unwarped(mean), (self.unwarped(mean + deviation) - self.unwarped(mean - deviation)) / 2

    def warped(self, y: Floats) -> Floats:
        return self._outputs.to_warped(y, self._curvature)

    def unwarped(self, warped: Floats) -> Floats:
        return self._outputs.from_warped(warped, self._curvature)

    def mean(self, inputs: Features) -> Floats:
        """Return the mean of the warped outputs, which is quicker than `posterior`."""
        return self._mean_from(self._covariance(inputs), inputs.terms)

    def _mean_from(self, covariance: Floats, terms: Floats) -> Floats:
        return np.asarray(self._mean + covariance @ self._weights + terms @ self._term_weights)

    def posterior(self, inputs: Features) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of the warped outputs."""
        return self._moments(self._covariance(inputs), inputs.terms)

    def _covariance(self, inputs: Features) -> Floats:
        """Return the Matérn terms between these points and the observed ones."""
        z = self._kernel.coordinates(inputs.encoded, self.hyperparameters)
        return self._kernel.matern(z, self._z, self.hyperparameters).covariance

    def _moments(self, covariance: Floats, terms: Floats) -> tuple[Floats, Floats]:
        covariance += terms @ self._terms.T
        mean = self._mean + covariance @ self._weights
        white = blas.dtrmm(1.0, self._half, covariance.T, lower=True, overwrite_b=True)
        prior = self._kernel.matern_variance(self.hyperparameters) + terms**2 @ self._additive
        unexplained = np.maximum(prior - np.einsum("ij,ij->j", white, white), 1e-14)
        return mean, np.sqrt(self._variance * unexplained[:, None])

    def linearised(
        self, inputs: Features, term_slopes: Floats, spread: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return `posterior`, and the mean's gradient (points, outputs, ordered variables).

        Without `spread`, the standard deviation is left at 0, which saves half of the time.
        """
        kernel, ordered = self._kernel, len(self._kernel.ordered)
        z = kernel.coordinates(inputs.encoded, self.hyperparameters)
        matern = kernel.matern(z, self._z, self.hyperparameters)
        pulls = (matern.slope()[:, None, :] * (self._weights.T / 3)).reshape(-1, len(self._z))
        by_z = (pulls @ self._z[:, :ordered]).reshape(len(z), len(self._mean), ordered)
        by_z -= pulls.sum(axis=1).reshape(len(z), -1, 1) * z[:, None, :ordered]
        by_z *= kernel.coordinate_slopes(inputs.encoded, self.hyperparameters)[:, None]
        by_z += (term_slopes @ self._weights_by_variable).transpose(1, 2, 0)
        if spread:
            return *self._moments(matern.covariance, inputs.terms), by_z
        mean = self._mean_from(matern.covariance, inputs.terms)
        return mean, np.zeros_like(mean), by_z

    @cached_property
    def _term_weights(self) -> Floats:
        return self._terms.T @ self._weights

    @cached_property
    def _weights_by_variable(self) -> Floats:
        return self._kernel.by_variable(self._term_weights)

"""Fits a Gaussian process's hyperparameters: maximises their marginal likelihood times their prior."""

import numpy as np
from scipy.optimize import minimize

from r2service._arrays import Floats
from r2service._gp.gaussian_process import inverse_factor, profile
from r2service._gp.kernel import ADDITIVE, DETAIL, NOISE, Features, Kernel
from r2service._gp.warps import Observations

_LIKELIHOOD_OUTPUTS = 8  # of the outputs that share a process, only so many are used, to bound the time
_TOLERANCE = 1e-4  # a relative gain in the log posterior that is too small to go on for


class MarginalLikelihood:
    """The posterior probability of hyperparameters, given the first `points` uncensored observations."""

    def __init__(self, kernel: Kernel, inputs: Features, outputs: Observations, points: int) -> None:
        self._kernel = kernel
        rows = np.flatnonzero(~outputs.censored)[:points]
        self._encoded, terms = inputs.take(rows)
        self._noise_shares = outputs.noise_shares[rows]
        families = (terms[:, kernel.family == i] for i in range(3))
        self._grams = np.stack([(family @ family.T).ravel() for family in families])
        varied = np.flatnonzero(np.ptp(outputs.warped[:points, :, 0], axis=0) > 0)[:_LIKELIHOOD_OUTPUTS]
        self._warped = outputs.warped[:points, varied]
        self._costs = (outputs.prior_costs - outputs.log_slopes[:points].sum(axis=0))[varied]

    def cost(self, hyperparameters: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior, and its gradient."""
        kernel, outputs = self._kernel, self._warped.shape[1]
        z = kernel.coordinates(self._encoded, hyperparameters)
        matern = kernel.matern(z, z, hyperparameters)
        additive = np.exp(hyperparameters[ADDITIVE])
        covariance = matern.covariance + (additive @ self._grams).reshape(len(z), len(z))
        half, noise = inverse_factor(covariance, np.exp(hyperparameters[NOISE]) * self._noise_shares)
        _, _, variances, white, cost = profile(half, self._warped, self._costs)
        weights = half.T @ (white / np.sqrt(variances * outputs))
        by_covariance = half.T @ half  # up to a factor of outputs / 2
        by_covariance -= np.dot(weights, weights.T.copy())
        by_noise = noise @ np.diag(by_covariance) / 2
        by_additive = additive * (self._grams @ by_covariance.ravel()) / 2
        by_detail = matern.by_detail(by_covariance) / 2
        by_covariance *= matern.slope()
        by_z = (by_covariance @ z - by_covariance.sum(axis=1)[:, None] * z) / 3
        gradient = kernel.chained(by_z, z, self._encoded, hyperparameters)
        gradient[DETAIL], gradient[ADDITIVE], gradient[NOISE] = by_detail, by_additive, by_noise
        prior, prior_gradient = kernel.prior_cost(hyperparameters)
        cost -= outputs * float(np.log(np.diag(half)).sum())
        return cost + prior, outputs * gradient + prior_gradient

    def fit(self, starts: list[Floats], evaluations: int) -> tuple[Floats, float]:
        """Return the hyperparameters found from the likeliest of `starts`, and their `cost`.

        If no output varies there is nothing to learn, and the first start is returned.
        """
        if not self._warped.size:
            return starts[0], 0.0
        found = minimize(
            self.cost,
            starts[0] if len(starts) == 1 else min(starts, key=lambda start: self.cost(start)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=self._kernel.bounds.tolist(),
            options={"maxfun": evaluations, "ftol": _TOLERANCE},
        )
        return np.asarray(found.x), float(found.fun)

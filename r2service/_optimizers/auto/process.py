"""A Gaussian process for one output, which learns a warp of that output and of each variable.

Engineering outputs are mostly products of powers of the variables. They are steep in the raw values and
nearly linear in their logarithms, and the warps range from the one to the other.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize, nnls

from r2service._arrays import Floats
from r2service._optimizers.auto.inputs import NOISE, SIZES, Inputs, warp

_STRAIGHT = 1e-9
_OUTPUT_BENDS = np.array(
    [-6, -4, -3, -2, -1, -0.5, _STRAIGHT, *np.arange(0.5, 4, 0.5), *range(4, 9), 10, 12, 14]
)
_EFFORT = 25  # evaluations of the likelihood for each tuning


def _matern(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the Matérn 5/2 kernel between the rows, and -6 times its derivative by the squared distance."""
    squares = blas.dgemm(-2.0, b.T, a.T, trans_a=True).T
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    r = np.sqrt(np.abs(squares, out=squares))
    decay = np.negative(r)
    np.exp(decay, out=decay)
    r += 1
    r *= decay
    squares *= decay
    squares *= 1 / 3
    squares += r
    return squares, r


class Process:
    """Models `y` at the encoded points. A constraint's range is widened to take in its limit, 0.

    The warp may not magnify differences much smaller than `grain`, which matter to nobody.
    """

    def __init__(
        self, inputs: Inputs, encoded: Floats, y: Floats, constraint: bool, grain: float = 0.0
    ) -> None:
        self._inputs, self._encoded = inputs, encoded
        self._low = min(y.min(), 0.0) if constraint else y.min()
        upper = np.quantile(y, 0.75, method="higher") - self._low
        self._range = min(y.max() - self._low, 1e5 * upper if upper > 0 else np.inf)
        self._range = max(self._range, -self._low) if constraint else self._range
        self._t = np.minimum(y - self._low, self._range) / (self._range or 1.0)
        self._t[self._t < 1e-12] = 0
        # Outputs such as a sum of violations stop at a floor. Below it they are taken to go on unseen.
        floor = self._t == 0
        self._censored = floor & (floor.sum() >= 3 and len(np.unique(self._t)) > 6)
        seen = self._t[~self._censored]
        values = np.unique(seen)
        self._bends = _OUTPUT_BENDS if len(values) > 5 else np.array([_STRAIGHT])
        self._bends = self._bends[np.expm1(self._bends) * grain <= max(self._range, grain)]
        self._warped = warp(seen[:, None], self._bends)
        # The extremes are left out of the Jacobian: they would reward a warp without limit.
        inner = np.clip(seen, values[1], values[-2]) if len(values) > 5 else seen
        growth = np.expm1(self._bends)
        self._log_slopes = np.log(growth / self._bends / (1 + inner[:, None] * growth))

    def _likeliest_bend(self, solved: Floats, ones: Floats, rows: slice) -> tuple[int, float, float, float]:
        """Given K⁻¹ times each warp of the output and times 1, return (bend, its cost, mean, variance)."""
        warped = self._warped[rows]
        sums = ones @ warped
        means = sums / ones.sum()
        variances = np.maximum((np.einsum("ij,ij->j", warped, solved) - sums * means) / len(ones), 1e-18)
        costs = len(ones) / 2 * np.log(variances) - self._log_slopes[rows].sum(axis=0) + self._bends**2 / 32
        i = int(costs.argmin())
        return i, float(costs[i]), float(means[i]), float(variances[i])

    @cached_property
    def _grams(self) -> Floats:
        """The flattened kernel of each family of additive terms, at the points used for tuning."""
        terms = self._inputs.terms(self._encoded[~self._censored][: self._inputs.tuning_points])
        families = (terms[:, self._inputs.family == i] for i in range(3))
        return np.stack([(family @ family.T).ravel() for family in families])

    def _cost(self, settings: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior of the settings, and its gradient."""
        inputs, rows = self._inputs, slice(self._inputs.tuning_points)
        d, ordered = inputs.variables, len(inputs.ordered)
        encoded = self._encoded[~self._censored][rows]
        z = inputs.coordinates(encoded, settings)
        kernel, slope = _matern(z, z)
        sizes = np.exp(settings[SIZES])
        kernel += (sizes @ self._grams).reshape(kernel.shape)
        factor, noise = _cholesky(kernel, np.exp(settings[NOISE]))
        log_determinant = np.log(np.diag(factor)).sum()
        half, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
        inverse = half.T @ half
        solved, ones = inverse @ self._warped[rows], inverse.sum(axis=1)
        i, cost, mean, variance = self._likeliest_bend(solved, ones, rows)
        weights = solved[:, i] - mean * ones
        inverse -= np.outer(weights, weights / variance)  # now twice the cost's derivative by the kernel
        by_noise = noise * np.trace(inverse) / 2
        by_sizes = sizes * (self._grams @ inverse.ravel()) / 2
        inverse *= slope
        by_z = (inverse @ z - inverse.sum(axis=1)[:, None] * z) / 3
        gradient = np.zeros_like(settings)
        gradient[:d] = -np.bincount(inputs.owner, (by_z * z).sum(axis=0), d)
        t, bends = encoded[:, :ordered], inputs.bends(settings)
        by_bend = (t * np.exp(bends) / (1 + t * np.expm1(bends)) - warp(t, bends)) / bends
        scales = np.exp(-settings[inputs.ordered])
        gradient[d + inputs.ordered] = (by_z[:, :ordered] * by_bend).sum(axis=0) * scales
        gradient[SIZES], gradient[NOISE] = by_sizes, by_noise
        offset = settings - inputs.prior
        pull = inputs.pull(offset)
        return cost + float(log_determinant + pull @ offset / 2), gradient + pull

    def _bounds(self) -> list[tuple[float, float]]:
        d = self._inputs.variables
        return [(-4.0, 7.0)] * d + [(-6.0, 6.0)] * d + [(-25.0, 6.0)] * 3 + [(-21.0, 1.0)]

    def tuned(self, settings: Floats) -> Floats:
        """Return better settings, starting from these or from the prior, whichever is likelier."""
        if self._t.min() == self._t.max():
            return settings
        start = min(settings, self._inputs.prior, key=lambda s: self._cost(s)[0])
        found = minimize(
            self._cost,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=self._bounds(),
            options={"maxfun": _EFFORT, "ftol": 1e-4},
        )
        return np.asarray(found.x)

    def fit(self, settings: Floats) -> None:
        """Choose the output's warp and condition on the data. All that follows needs this first."""
        self._settings = settings
        censored, seen = self._censored, int((~self._censored).sum())
        encoded = np.vstack([self._encoded[~censored], self._encoded[censored]])
        z, terms = self._inputs.coordinates(encoded, settings), self._inputs.terms(encoded)
        self._sizes = np.exp(settings[SIZES])[self._inputs.family]
        self._terms = terms * self._sizes
        factor, _ = _cholesky(_matern(z, z)[0] + terms @ self._terms.T, np.exp(settings[NOISE]))
        half, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
        top = half[:seen, :seen]
        i, _, self._mean, self._variance = self._likeliest_bend(
            top.T @ (top @ self._warped), top.T @ top.sum(axis=1), slice(None)
        )
        self._bend = float(self._bends[i])
        white = half @ (np.concatenate([self._warped[:, i], np.zeros(len(z) - seen)]) - self._mean)
        if seen < len(z):
            # The likeliest values at or below the floor.
            try:
                depths, _ = nnls(half[seen:, seen:], white[seen:], maxiter=10 * len(z))
                white -= half[:, seen:] @ depths
            except (RuntimeError, np.linalg.LinAlgError):
                pass  # no convergence: they stay at the floor
            self._variance = max(float(white @ white) / seen, 1e-18)
        self._z, self._half, self._weights = z, half, half.T @ white

    def predict(self, encoded: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the deviation of the warped output."""
        kernel, _ = _matern(self._inputs.coordinates(encoded, self._settings), self._z)
        kernel += terms @ self._terms.T
        mean = self._mean + kernel @ self._weights
        white = blas.dtrmm(1.0, self._half, kernel.T, lower=True, overwrite_b=True)
        unexplained = np.maximum(1 + terms**2 @ self._sizes - np.einsum("ij,ij->j", white, white), 1e-14)
        return mean, np.sqrt(self._variance * unexplained)

    def left_out(self) -> Floats:
        """Return the warped output at each uncensored point as the other points predict it."""
        errors = self._weights / np.einsum("ij,ij->j", self._half, self._half)
        return np.asarray(warp(self._t[~self._censored], self._bend) - errors[: len(self._warped)])

    def linearised(self, encoded: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Return the warped output's mean, and its gradient by the ordered variables."""
        inputs, ordered = self._inputs, len(self._inputs.ordered)
        z = inputs.coordinates(encoded, self._settings)
        kernel, slope = _matern(z, self._z)
        slope *= self._weights / 3
        by_z = (slope @ self._z - slope.sum(axis=1)[:, None] * z)[:, :ordered]
        bends = inputs.bends(self._settings)
        growth = np.expm1(bends)
        stretch = (
            growth / bends / (1 + encoded[:, :ordered] * growth) * np.exp(-self._settings[inputs.ordered])
        )
        weights = self._weights @ self._terms
        mean = self._mean + kernel @ self._weights + terms @ weights
        return mean, by_z * stretch + inputs.term_slopes(encoded, weights)

    def warped(self, y: Floats) -> Floats:
        """Values outside the known range are continued in a straight line."""
        with np.errstate(over="ignore"):
            t = np.clip((y - self._low) / (self._range or 1.0), -1e6, 1e6)
        inside, growth = np.clip(t, 0, 1), np.expm1(self._bend)
        beyond = (t - inside) * growth / self._bend / (1 + inside * growth)
        return np.asarray(warp(inside, self._bend) + beyond)

    def unwarped(self, warped: Floats) -> Floats:
        w = np.clip(warped, 0 if self._censored.any() else -2, 2)
        return np.asarray(self._low + self._range * (np.expm1(w * self._bend) / np.expm1(self._bend)))

    @cached_property
    def limit(self) -> float:
        """Where a constraint's warped value stops being feasible."""
        if self._low == 0 and self._t.min() == 0 and not self._censored.any():
            return float(warp(self._t[self._t > 0].min(), self._bend)) / 2  # a flag: 0 passes, 1 does not
        return float(self.warped(np.zeros(1))[0])


def _cholesky(kernel: Floats, noise: float) -> tuple[Floats, float]:
    """Factor the kernel plus noise, with more noise if rounding errors call for it."""
    while True:
        noisy = kernel.copy()
        noisy.ravel()[:: len(kernel) + 1] += noise
        factor, failed = lapack.dpotrf(noisy.T, lower=True, overwrite_a=True)
        if not failed:
            return factor, noise
        noise *= 100

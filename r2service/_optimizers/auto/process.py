"""A Gaussian process for one output, which learns a warp of that output and of each variable.

Engineering outputs are mostly products of powers of the variables. They are steep in the raw values and
nearly linear in their logarithms, and the warps range from the one to the other.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize, nnls

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto.archive import fingerprints
from r2service._optimizers.base import Domain

_OUTPUT_BENDS = np.array(
    [-6, -4, -3, -2, -1, -0.5, 1e-9, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 14]
)
_STRAIGHT = 6
_TAIL_PRIOR = [-2.0, -2.0, -6.0, -12.0]
_TAIL_PULL = np.array([1 / 9, 1 / 9, 1 / 16, 1 / 36])
_BEND_PULL = 1.0
_SCALE_PULL = 0.44


def _warp(t: Floats, bend: Floats | float) -> Floats:
    """Map [0, 1] onto itself as a logarithm maps a range whose ends are in the ratio exp(bend)."""
    return np.asarray(np.log1p(t * np.expm1(bend)) / bend)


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


class Inputs:
    """Turns points into a kernel's coordinates. Settings are log length scales, bends and the log noise."""

    def __init__(self, domain: Domain) -> None:
        self.variables = domain.variables
        self.tuning_points = min(max(10 * domain.variables, 128), 200)
        self.ordered = np.flatnonzero(~domain.categorical)
        self._choices = [(int(i), int(domain.levels[i])) for i in np.flatnonzero(domain.categorical)]
        self._code_length = min(max(4096 // (len(self._choices) or 1), 8), 64)
        self.owner: Ints = np.concatenate(
            [self.ordered, *(np.full(min(levels, self._code_length), i) for i, levels in self._choices)]
        )
        self.prior = np.concatenate(
            [
                np.full(self.variables, 0.5 * np.log(self.variables) - 0.5),
                np.zeros(self.variables),
                _TAIL_PRIOR,
            ]
        )
        self._orders = np.arange(3, 3 + min(6, 300 // self.variables))
        widths = np.array([len(self.owner), len(self.ordered), len(self.ordered) * len(self._orders)])
        self.family = np.repeat(np.arange(3), widths)

    def terms(self, encoded: Floats) -> Floats:
        """Return functions of one variable each, in three families: slopes, parabolas and waves."""
        t = encoded[:, : len(self.ordered)]
        waves = np.cos((np.pi * t[:, :, None] * self._orders).astype(np.float32)) * (3 / self._orders)
        columns = [2 * encoded - 1, 6 * t * (t - 1) + 1, waves.reshape(len(t), -1)]
        return np.asarray(np.hstack(columns) / np.sqrt(self.variables))

    def term_slopes(self, encoded: Floats, weights: Floats) -> Floats:
        """Return the gradient of `terms(encoded) @ weights` by the ordered variables."""
        t = encoded[:, : len(self.ordered)]
        slopes, parabolas, waves = (weights[self.family == i] for i in range(3))
        sines = np.sin((np.pi * t[:, :, None] * self._orders).astype(np.float32))
        wavy = (sines * waves.reshape(sines.shape[1:])).sum(axis=2)
        total = 2 * slopes[: t.shape[1]] + (12 * t - 6) * parabolas - 3 * np.pi * wavy
        return np.asarray(total / np.sqrt(self.variables))

    def encode(self, x: Floats) -> Floats:
        """Give each choice a corner of a simplex or, if there are very many, an arbitrary one of a cube."""
        columns = [x[:, self.ordered]]
        for i, levels in self._choices:
            choice = np.minimum(x[:, i, None] * levels, levels - 1).astype(np.int64)
            bits = np.arange(min(levels, self._code_length))
            if levels <= self._code_length:
                columns.append(0.5 * (choice == bits))
            else:
                columns.append((fingerprints(choice / levels)[:, None] >> bits & 1) / np.sqrt(len(bits)))
        return np.hstack(columns)

    def bends(self, settings: Floats) -> Floats:
        bends = settings[self.variables + self.ordered]
        return np.where(np.abs(bends) < 1e-4, 1e-4, bends)

    def coordinates(self, encoded: Floats, settings: Floats) -> Floats:
        z = encoded.copy()
        z[:, : len(self.ordered)] = _warp(z[:, : len(self.ordered)], self.bends(settings))
        return np.asarray((z - 0.5) * np.exp(-settings[self.owner]))


class Process:
    """Models `y` at the encoded points. A constraint's range is widened to take in its limit, 0."""

    def __init__(
        self, inputs: Inputs, encoded: Floats, y: Floats, constraint: bool, grain: float = 0.0
    ) -> None:
        self._inputs, self._encoded = inputs, encoded
        self._low = min(y.min(), 0.0) if constraint else y.min()
        upper = np.quantile(y, 0.75, method="higher") - self._low
        self._range = min(y.max() - self._low, 1e5 * upper if upper > 0 else np.inf)
        self._range = max(self._range, -self._low) if constraint else self._range
        self._t = np.minimum(y - self._low, self._range) / (self._range or 1.0)
        # Outputs such as a sum of violations stop at a floor. Below it they are taken to go on unseen.
        self._t[self._t < 1e-12] = 0
        floor = self._t == 0
        self._censored = floor & (floor.sum() >= 3 and len(np.unique(self._t)) > 6)
        seen = self._t[~self._censored]
        values = np.unique(seen)
        self._bends = _OUTPUT_BENDS if len(values) > 5 else _OUTPUT_BENDS[_STRAIGHT : _STRAIGHT + 1]
        self._bends = self._bends[np.expm1(self._bends) * grain <= max(self._range, grain)]
        self._warped = _warp(seen[:, None], self._bends)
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

    def _cost(self, settings: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior of the settings, and its gradient."""
        inputs, rows = self._inputs, slice(self._inputs.tuning_points)
        d, ordered = inputs.variables, len(inputs.ordered)
        encoded = self._encoded[~self._censored][rows]
        z = inputs.coordinates(encoded, settings)
        kernel, slope = _matern(z, z)
        sizes = np.exp(settings[-4:-1])
        kernel += (sizes @ self._grams).reshape(kernel.shape)
        factor, noise = _cholesky(kernel, np.exp(settings[-1]))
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
        by_bend = (t * np.exp(bends) / (1 + t * np.expm1(bends)) - _warp(t, bends)) / bends
        gradient[d + inputs.ordered] = (by_z[:, :ordered] * by_bend).sum(axis=0) * np.exp(
            -settings[inputs.ordered]
        )
        gradient[-4:] = *by_sizes, by_noise
        # Length scales are drawn toward each other more than toward any one value.
        offset = settings - inputs.prior
        shared = offset[:d].mean()
        pull = np.concatenate(
            [
                (offset[:d] - shared) * _SCALE_PULL + shared / d,
                offset[d:-4] * _BEND_PULL,
                offset[-4:] * _TAIL_PULL,
            ]
        )
        return cost + float(log_determinant + pull @ offset / 2), gradient + pull

    def tuned(self, settings: Floats, effort: int) -> Floats:
        """Return better settings, starting from these or from the prior, whichever is likelier."""
        if self._t.min() == self._t.max():
            return settings
        d = self._inputs.variables
        terms = self._inputs.terms(self._encoded[~self._censored][: self._inputs.tuning_points])
        families = (terms[:, self._inputs.family == i] for i in range(3))
        self._grams = np.stack([(family @ family.T).ravel() for family in families])
        start = min(settings, self._inputs.prior, key=lambda s: self._cost(s)[0])
        bounds = [(-4.0, 7.0)] * d + [(-6.0, 6.0)] * d + [(-25.0, 6.0)] * 3 + [(-21.0, 1.0)]
        found = minimize(
            self._cost,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxfun": effort, "ftol": 1e-4},
        )
        return np.asarray(found.x)

    def fit(self, settings: Floats) -> None:
        self._settings = settings
        censored, seen = self._censored, int((~self._censored).sum())
        encoded = np.vstack([self._encoded[~censored], self._encoded[censored]])
        z, terms = self._inputs.coordinates(encoded, settings), self._inputs.terms(encoded)
        self._sizes = np.exp(settings[-4:-1])[self._inputs.family]
        self._terms = terms * self._sizes
        factor, _ = _cholesky(_matern(z, z)[0] + terms @ self._terms.T, np.exp(settings[-1]))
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
        return _warp(inside, self._bend) + (t - inside) * growth / self._bend / (1 + inside * growth)

    def unwarped(self, warped: Floats) -> Floats:
        w = np.clip(warped, 0 if self._censored.any() else -2, 2)
        return np.asarray(self._low + self._range * (np.expm1(w * self._bend) / np.expm1(self._bend)))

    @cached_property
    def limit(self) -> float:
        """Where a constraint's warped value stops being feasible."""
        if self._low == 0 and self._t.min() == 0 and not self._censored.any():
            return float(_warp(self._t[self._t > 0].min(), self._bend)) / 2  # a flag: 0 passes, 1 does not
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

"""A Gaussian process over designs and cases.

The covariance of two runs is `_gp`'s kernel between their designs times a kernel between their cases, plus
an offset for each case (the intrinsic coregionalization model). So the mean in every case costs little more
than the mean in one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from r2service._arrays import Floats, Ints
from r2service._gp.gaussian_process import inverse_factor
from r2service._gp.kernel import ADDITIVE, DETAIL, NOISE, Features, Kernel
from r2service._optimizers.auto.runs import run_tuning as tuning

_LIKELIHOOD_OUTPUTS = 8  # of the outputs that share a process, only so many are used, to bound the time
_TOLERANCE = 1e-4  # a relative gain in the log posterior that is too small to go on for


class Sample(NamedTuple):
    """Runs to learn from. Each output comes under several warps, of which the likeliest is chosen."""

    u: Floats  # (runs, variables)
    case: Ints
    warped: Floats  # (runs, outputs, warps)
    log_slopes: Floats  # likewise: the Jacobian of the warps
    prior_costs: Floats  # (outputs, warps)
    trend: Floats | None = None  # (runs, outputs): each output is a multiple of this, plus the process

    def head(self, runs: int, outputs: int) -> Sample:
        trend = None if self.trend is None else self.trend[:runs, :outputs]
        warped, slopes = self.warped[:runs, :outputs], self.log_slopes[:runs, :outputs]
        return Sample(self.u[:runs], self.case[:runs], warped, slopes, self.prior_costs[:outputs], trend)


class _Profile(NamedTuple):
    """Each output's likeliest warp, mean, multiple of the trend and variance, and what is left of it."""

    warps: Ints
    means: Floats
    multiples: Floats
    variances: Floats
    white: Floats
    cost: float


def _profile(half: Floats, sample: Sample) -> _Profile:
    n, outputs, _ = sample.warped.shape
    ones = half.sum(axis=1)
    white = (half @ sample.warped.reshape(n, -1)).reshape(sample.warped.shape)
    means = np.tensordot(ones, white, 1) / (ones @ ones)
    white -= ones[:, None, None] * means
    multiples = np.zeros_like(means)
    if sample.trend is not None:
        trend = half @ sample.trend
        level = ones @ trend / (ones @ ones)
        trend -= ones[:, None] * level
        multiples = np.einsum("no,now->ow", trend, white) / ((trend**2).sum(axis=0)[:, None] + 1e-18)
        white -= trend[:, :, None] * multiples
        means -= level[:, None] * multiples
    variances = np.maximum((white**2).sum(axis=0) / n, 1e-18)
    costs = sample.prior_costs - sample.log_slopes.sum(axis=0) + n / 2 * np.log(variances)
    chosen = np.arange(outputs), costs.argmin(axis=1)
    left = white[:, chosen[0], chosen[1]]
    return _Profile(chosen[1], means[chosen], multiples[chosen], variances[chosen], left, costs[chosen].sum())


class RunKernel:
    """Its hyperparameters are those of `designs`, then `tuning.CASE_VARIANCES`, then the keys' lengths."""

    def __init__(self, designs: Kernel, cases: Floats) -> None:
        self.designs, self.cases, self.split = designs, cases, len(designs.prior)
        self._keys = cases.shape[1] if cases.shape[1] <= tuning.OWN_LENGTHS else 1
        priors = [*tuning.CASE_VARIANCES, *[tuning.CASE_LENGTH] * self._keys] if len(cases) > 1 else []
        means, self._variances = np.array(priors, dtype=float).reshape(-1, 2).T
        self.prior = np.concatenate([designs.prior, means])
        bounds = [(-12.0, 8.0)] * len(tuning.CASE_VARIANCES) + [(-3.0, 4.0)] * self._keys
        self.bounds = np.vstack([designs.bounds, *bounds[: len(means)]])

    def gaps(self, a: Ints, b: Ints) -> Floats:
        """Return (lengths, a, b): the squared distances between cases, by the length scale that applies."""
        p, q = self.cases[a], self.cases[b]
        if self._keys == p.shape[1]:
            return np.asarray((p.T[:, :, None] - q.T[:, None, :]) ** 2)
        return np.asarray(cdist(p, q, "sqeuclidean")[None])

    def between_cases(self, a: Ints, b: Ints, gaps: Floats, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the factor on the designs' covariance, the offsets' covariance, and the cases' likeness."""
        if len(self.cases) == 1:
            return np.ones((len(a), len(b))), np.zeros((len(a), len(b))), np.ones((len(a), len(b)))
        near, own, near_offset, own_offset, *lengths = np.exp(theta[self.split :])
        alike, same = np.exp(np.tensordot(-0.5 / np.square(lengths), gaps, 1)), a[:, None] == b
        return 1 + near * alike + own * same, near_offset * alike + own_offset * same, alike

    def prior_cost(self, theta: Floats) -> tuple[float, Floats]:
        cost, gradient = self.designs.prior_cost(theta[: self.split])
        offset = (theta - self.prior)[self.split :]
        return cost + float(offset**2 @ (0.5 / self._variances)), np.append(
            gradient, offset / self._variances
        )


class RunLikelihood:
    """The posterior probability of hyperparameters, given the first `points` runs of a sample."""

    def __init__(self, kernel: RunKernel, sample: Sample, points: int) -> None:
        self._kernel, self._sample = kernel, sample.head(points, _LIKELIHOOD_OUTPUTS)
        self._encoded, terms = kernel.designs.inputs(self._sample.u)
        families = (terms[:, kernel.designs.family == i] for i in range(3))
        self._grams = np.stack([(family @ family.T).ravel() for family in families])
        self._cases, place = np.unique(self._sample.case, return_inverse=True)
        self._member = np.eye(len(self._cases))[place]
        self._pairs = place[:, None] * len(self._cases) + place
        self._gaps = kernel.gaps(self._cases, self._cases)

    def cost(self, theta: Floats) -> tuple[float, Floats]:
        """Return the negative log posterior, and its gradient."""
        kernel, own = self._kernel.designs, theta[: self._kernel.split]
        n, outputs, _ = self._sample.warped.shape
        z = kernel.coordinates(self._encoded, own)
        matern, additive, noise = kernel.matern(z, z, own), np.exp(own[ADDITIVE]), np.exp(own[NOISE])
        designs = matern.covariance + (additive @ self._grams).reshape(n, n)
        factor, offsets, alike = self._kernel.between_cases(self._cases, self._cases, self._gaps, theta)
        factor = factor.take(self._pairs)
        half, noises = inverse_factor(designs * factor + offsets.take(self._pairs), np.full(n, noise))
        found = _profile(half, self._sample)
        weights = half.T @ (found.white / np.sqrt(found.variances * outputs))
        by_covariance = half.T @ half  # up to a factor of outputs / 2
        by_covariance -= np.dot(weights, weights.T.copy())

        by_designs = by_covariance * factor
        by_additive, by_detail = additive * (self._grams @ by_designs.ravel()), matern.by_detail(by_designs)
        by_designs *= matern.slope()
        by_z = (by_designs @ z - by_designs.sum(axis=1)[:, None] * z) / 3
        gradient = kernel.chained(by_z, z, self._encoded, own)
        gradient[DETAIL], gradient[ADDITIVE] = by_detail / 2, by_additive / 2
        gradient[NOISE] = noises @ np.diag(by_covariance) / 2
        if len(scales := np.exp(theta[len(own) :])):
            member = self._member
            by_factor, by_offsets = (
                member.T @ by @ member for by in (by_covariance * designs, by_covariance)
            )
            by_variances = [
                np.vdot(by, to) for by in (by_factor, by_offsets) for to in (alike, np.eye(len(alike)))
            ]
            by_alike = (scales[0] * by_factor + scales[2] * by_offsets) * alike
            by_lengths = np.tensordot(self._gaps, by_alike, 2) / scales[4:] ** 2
            gradient = np.concatenate([gradient, scales[:4] * by_variances / 2, by_lengths / 2])
        prior, by_prior = self._kernel.prior_cost(theta)
        cost = found.cost - outputs * np.log(np.diag(half)).sum() + prior
        return float(cost), outputs * gradient + by_prior

    def fit(self, starts: list[Floats], evaluations: int) -> Floats:
        """Return the hyperparameters found from the likeliest of `starts`."""
        if not np.ptp(self._sample.warped[:, :, 0], axis=0).any():
            return starts[0]
        found = minimize(
            self.cost,
            min(starts, key=lambda start: self.cost(start)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=self._kernel.bounds.tolist(),
            options={"maxfun": evaluations, "ftol": _TOLERANCE},
        )
        return np.asarray(found.x)


class RunProcess:
    """The posterior of the warped outputs, without their trend. No variance includes the noise."""

    def __init__(self, kernel: RunKernel, sample: Sample, theta: Floats) -> None:
        self._kernel = designs = kernel.designs
        self._theta = own = theta[: kernel.split]
        encoded, terms = designs.inputs(sample.u)
        self._z, self._additive = designs.coordinates(encoded, own), np.exp(own[ADDITIVE])[designs.family]
        self._terms = terms * self._additive
        every, (seen, place) = np.arange(len(kernel.cases)), np.unique(sample.case, return_inverse=True)
        factor, offsets, _ = kernel.between_cases(every, seen, kernel.gaps(every, seen), theta)
        self._factor, self._offsets = factor[:, place], offsets[:, place]  # (cases, runs)
        self._own_factor, self._own_offset = factor[seen[0], 0], offsets[seen[0], 0]
        covariance = designs.matern(self._z, self._z, own).covariance + terms @ self._terms.T
        covariance = covariance * self._factor[sample.case] + self._offsets[sample.case]
        self._half, _ = inverse_factor(covariance, np.full(len(terms), np.exp(own[NOISE])))
        self.warps, means, self.multiples, self._variances, white, _ = _profile(self._half, sample)
        self._weights = self._half.T @ white
        self._constants = means + self._offsets @ self._weights  # (cases, outputs)

    def covariance(self, inputs: Features) -> Floats:
        """Return (points, runs): the kernel between the designs, which `mean` and `variance` take."""
        z = self._kernel.coordinates(inputs.encoded, self._theta)
        return self._kernel.matern(z, self._z, self._theta).covariance + inputs.terms @ self._terms.T

    def _combined(self, covariance: Floats) -> Floats:
        return np.stack([covariance @ (self._factor * weights).T for weights in self._weights.T], axis=-1)

    def mean(self, covariance: Floats) -> Floats:
        """Return (points, cases, outputs)."""
        return np.asarray(self._constants + self._combined(covariance))

    def variance(self, inputs: Features, covariance: Floats, cases: Ints) -> Floats:
        """Return (points, chosen cases, outputs), for `cases` (points, chosen cases)."""
        prior = self._kernel.matern_variance(self._theta) + inputs.terms**2 @ self._additive
        left = np.repeat(prior[:, None] * self._own_factor + self._own_offset, cases.shape[1], axis=1)
        step = max(tuning.CELLS // (cases.shape[1] * len(self._z)), 1)
        for part in (slice(start, start + step) for start in range(0, len(cases), step)):
            cross = covariance[part, None] * self._factor[cases[part]] + self._offsets[cases[part]]
            white = blas.dtrmm(
                1.0, self._half, cross.reshape(-1, len(self._z)).T, lower=True, overwrite_b=True
            )
            left[part] -= np.einsum("ij,ij->j", white, white).reshape(-1, cases.shape[1])
        return np.asarray(np.maximum(left, 1e-14)[:, :, None] * self._variances)

    def slopes(self, inputs: Features) -> Floats:
        """Return the mean's gradient (points, ordered variables, cases, outputs)."""
        kernel, ordered = self._kernel, len(self._kernel.ordered)
        z = kernel.coordinates(inputs.encoded, self._theta)
        by_u = self._z.T[:ordered] - z[:, :ordered, None]
        by_u *= kernel.matern(z, self._z, self._theta).slope()[:, None] / 3
        by_u *= kernel.coordinate_slopes(inputs.encoded, self._theta)[:, :, None]
        by_u += (kernel.term_slopes(inputs.encoded) @ kernel.by_variable(self._terms.T)).transpose(1, 0, 2)
        return self._combined(by_u.reshape(-1, len(self._z))).reshape(len(z), ordered, *self._constants.shape)

    def errors(self) -> Floats:
        """Return (runs, outputs): by how much each observation exceeds what the others predict."""
        return np.asarray(self._weights / np.einsum("ij,ij->j", self._half, self._half)[:, None])

"""A Gaussian process over designs and cases.

The covariance of two runs has three terms (a linear model of coregionalization). The first is `_gp`'s kernel
between their designs. The second is another such kernel, with length scales of its own, times a kernel
between their cases. The third is an offset for each case. So the mean in every case costs little more than
the mean in one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from r2service._arrays import Floats, Ints
from r2service._gp.gaussian_process import inverse_factor
from r2service._gp.kernel import ADDITIVE, DETAIL, NOISE, Features, Kernel, Matern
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
    """Its hyperparameters are those of `designs` and, with several cases, then `tuning.CASE_VARIANCES`, the
    keys' length scales, and by how much the second term's length scales and additive terms differ.
    """

    def __init__(self, designs: Kernel, cases: Floats) -> None:
        self.designs, self.cases, self.split = designs, cases, len(designs.prior)
        self._keys = cases.shape[1] if cases.shape[1] <= tuning.OWN_LENGTHS else 1
        places = np.arange(self.split)
        self.shifted = np.append(places[: designs.variables], places[ADDITIVE])
        priors = [*tuning.CASE_VARIANCES, *[tuning.CASE_LENGTH] * self._keys]
        bounds = [(-12.0, 8.0)] * len(tuning.CASE_VARIANCES) + [(-3.0, 4.0)] * self._keys
        self.of_cases = slice(self.split, self.split + len(priors))
        priors += [tuning.CASE_SHIFTS[0]] * designs.variables + [tuning.CASE_SHIFTS[1]] * 3
        bounds += [(-6.0, 6.0)] * len(self.shifted)
        used = len(priors) if len(cases) > 1 else 0
        means, self._variances = np.array(priors, dtype=float)[:used].T
        self.prior = np.concatenate([designs.prior, means])
        self.bounds = np.vstack([designs.bounds, *bounds[:used]])

    def of_designs(self, theta: Floats) -> list[Floats]:
        """Return the hyperparameters of each term's kernel between designs."""
        if len(self.cases) == 1:
            return [theta]
        second = theta[: self.split].copy()
        second[self.shifted] += theta[self.of_cases.stop :]
        return [theta[: self.split], second]

    def gaps(self, a: Ints, b: Ints) -> Floats:
        """Return (lengths, a, b): the squared distances between cases, by the length scale that applies."""
        p, q = self.cases[a], self.cases[b]
        if self._keys == p.shape[1]:
            return np.asarray((p.T[:, :, None] - q.T[:, None, :]) ** 2)
        return np.asarray(cdist(p, q, "sqeuclidean")[None])

    def between_cases(
        self, a: Ints, b: Ints, gaps: Floats, theta: Floats
    ) -> tuple[list[Floats], Floats, Floats]:
        """Return the factor on each kernel between designs, the offsets' covariance, and the likeness."""
        ones = np.ones((len(a), len(b)))
        if len(self.cases) == 1:
            return [ones], 0 * ones, ones
        near, own, near_offset, own_offset, *lengths = np.exp(theta[self.of_cases])
        alike, same = np.exp(np.tensordot(-0.5 / np.square(lengths), gaps, 1)), a[:, None] == b
        return [ones, near * alike + own * same], near_offset * alike + own_offset * same, alike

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
        kernel, thetas = self._kernel.designs, self._kernel.of_designs(theta)
        n, outputs, _ = self._sample.warped.shape
        factors, offsets, alike = self._kernel.between_cases(self._cases, self._cases, self._gaps, theta)
        covariance, terms = offsets.take(self._pairs), []
        for own, factor in zip(thetas, factors, strict=True):
            z = kernel.coordinates(self._encoded, own)
            matern, by_runs = kernel.matern(z, z, own), factor.take(self._pairs)
            designs = matern.covariance + (np.exp(own[ADDITIVE]) @ self._grams).reshape(n, n)
            covariance += designs * by_runs
            terms.append((own, z, matern, by_runs))
        half, noises = inverse_factor(covariance, np.full(n, np.exp(thetas[0][NOISE])))
        found = _profile(half, self._sample)
        weights = half.T @ (found.white / np.sqrt(found.variances * outputs))
        by_covariance = half.T @ half  # up to a factor of outputs / 2
        by_covariance -= np.dot(weights, weights.T.copy())

        by_terms = [
            self._by_term(own, z, matern, by_covariance * by_runs) for own, z, matern, by_runs in terms
        ]
        gradient = np.sum(by_terms, axis=0)
        gradient[NOISE] = noises @ np.diag(by_covariance) / 2
        if len(terms) > 1:
            scales, member, same = np.exp(theta[self._kernel.of_cases]), self._member, np.eye(len(alike))
            by_factor, by_offsets = (
                member.T @ by @ member for by in (by_covariance * designs, by_covariance)
            )
            by_variances = [np.vdot(by, to) for by in (by_factor, by_offsets) for to in (alike, same)]
            by_alike = (scales[0] * by_factor + scales[2] * by_offsets) * alike
            by_lengths = np.tensordot(self._gaps, by_alike, 2) / scales[4:] ** 2
            by_shifts = by_terms[1][self._kernel.shifted]
            gradient = np.concatenate([gradient, scales[:4] * by_variances / 2, by_lengths / 2, by_shifts])
        prior, by_prior = self._kernel.prior_cost(theta)
        cost = found.cost - outputs * np.log(np.diag(half)).sum() + prior
        return float(cost), outputs * gradient + by_prior

    def _by_term(self, own: Floats, z: Floats, matern: Matern, by_designs: Floats) -> Floats:
        """Turn twice the gradient by a kernel between designs into that by its hyperparameters."""
        by_additive = np.exp(own[ADDITIVE]) * (self._grams @ by_designs.ravel())
        by_detail = matern.by_detail(by_designs)
        by_designs *= matern.slope()
        by_z = (by_designs @ z - by_designs.sum(axis=1)[:, None] * z) / 3
        gradient = self._kernel.designs.chained(by_z, z, self._encoded, own)
        gradient[DETAIL], gradient[ADDITIVE] = by_detail / 2, by_additive / 2
        return gradient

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


class _Term:
    """A kernel between any designs and the `observed` ones, and its `factor` (cases, runs)."""

    def __init__(self, kernel: Kernel, theta: Floats, observed: Features, factor: Floats) -> None:
        self._kernel, self._theta, self.factor = kernel, theta, factor
        self._z = kernel.coordinates(observed.encoded, theta)
        self._additive = np.exp(theta[ADDITIVE])[kernel.family]
        self._terms = observed.terms * self._additive

    def covariance(self, inputs: Features) -> Floats:
        z = self._kernel.coordinates(inputs.encoded, self._theta)
        return self._kernel.matern(z, self._z, self._theta).covariance + inputs.terms @ self._terms.T

    def prior_variance(self, inputs: Features) -> Floats:
        designs = self._kernel.matern_variance(self._theta) + inputs.terms**2 @ self._additive
        return np.asarray(designs * self.factor.max())

    def slopes(self, inputs: Features) -> Floats:
        """Return the gradient of `covariance`: (points times ordered variables, runs)."""
        kernel, ordered = self._kernel, len(self._kernel.ordered)
        z = kernel.coordinates(inputs.encoded, self._theta)
        by_u = self._z.T[:ordered] - z[:, :ordered, None]
        by_u *= kernel.matern(z, self._z, self._theta).slope()[:, None] / 3
        by_u *= kernel.coordinate_slopes(inputs.encoded, self._theta)[:, :, None]
        by_u += (kernel.term_slopes(inputs.encoded) @ kernel.by_variable(self._terms.T)).transpose(1, 0, 2)
        return np.asarray(by_u.reshape(-1, len(self._z)))


class RunProcess:
    """The posterior of the warped outputs, without their trend. No variance includes the noise."""

    def __init__(self, kernel: RunKernel, sample: Sample, theta: Floats) -> None:
        observed, thetas = kernel.designs.inputs(sample.u), kernel.of_designs(theta)
        every, (seen, place) = np.arange(len(kernel.cases)), np.unique(sample.case, return_inverse=True)
        factors, offsets, _ = kernel.between_cases(every, seen, kernel.gaps(every, seen), theta)
        self._terms = [
            _Term(kernel.designs, own, observed, factor[:, place])
            for own, factor in zip(thetas, factors, strict=True)
        ]
        self._offsets = offsets[:, place]  # (cases, runs)
        covariance = self._between(self.covariance(observed), sample.case[:, None])
        self._half, _ = inverse_factor(covariance, np.full(len(place), np.exp(thetas[0][NOISE])))
        self.warps, means, self.multiples, self._variances, white, _ = _profile(self._half, sample)
        self._weights = self._half.T @ white
        self._constants = means + self._offsets @ self._weights  # (cases, outputs)

    def covariance(self, inputs: Features) -> Floats:
        """Return (terms, points, runs): the kernels between the designs, which `mean` and `variance` take."""
        return np.stack([term.covariance(inputs) for term in self._terms])

    def _between(self, covariance: Floats, cases: Ints) -> Floats:
        """Return (points times chosen cases, runs): the whole covariance."""
        whole = self._offsets[cases]
        for term, designs in zip(self._terms, covariance, strict=True):
            whole += designs[:, None] * term.factor[cases]
        return whole.reshape(-1, whole.shape[2])

    def _combined(self, by_term: list[Floats]) -> Floats:
        designs, factors = np.hstack(by_term), np.hstack([term.factor for term in self._terms])
        weights = np.tile(self._weights.T, len(by_term))
        return np.stack([designs @ (factors * own).T for own in weights], axis=-1)

    def mean(self, covariance: Floats) -> Floats:
        """Return (points, cases, outputs)."""
        return np.asarray(self._constants + self._combined(list(covariance)))

    def variance(self, inputs: Features, covariance: Floats, cases: Ints) -> Floats:
        """Return (points, chosen cases, outputs), for `cases` (points, chosen cases)."""
        prior = np.sum([term.prior_variance(inputs) for term in self._terms], axis=0) + self._offsets.max()
        left = np.repeat(prior[:, None], cases.shape[1], axis=1)
        step = max(tuning.CELLS // (cases.shape[1] * len(self._half)), 1)
        for part in (slice(start, start + step) for start in range(0, len(cases), step)):
            cross = self._between(covariance[:, part], cases[part])
            white = blas.dtrmm(1.0, self._half, cross.T, lower=True, overwrite_b=True)
            left[part] -= np.einsum("ij,ij->j", white, white).reshape(-1, cases.shape[1])
        return np.asarray(np.maximum(left, 1e-14)[:, :, None] * self._variances)

    def slopes(self, inputs: Features) -> Floats:
        """Return the mean's gradient (points, ordered variables, cases, outputs)."""
        slopes = self._combined([term.slopes(inputs) for term in self._terms])
        return slopes.reshape(len(inputs.encoded), -1, *self._constants.shape)

    def errors(self) -> Floats:
        """Return (runs, outputs): by how much each observation exceeds what the others predict."""
        return np.asarray(self._weights / np.einsum("ij,ij->j", self._half, self._half)[:, None])

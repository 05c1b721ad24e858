"""The covariance function: Matérn terms on warped inputs, plus additive terms of one variable each.

The main Matérn term, 5/2, follows the trend. A fine one, 3/2, follows detail that would otherwise be
taken for noise. A search whose model explains a result as noise proposes the same point again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from r2service._arrays import Bools, Floats, Ints
from r2service._gp.warps import warp, warp_slope
from r2service._keys import point_keys

# Places in the vector of hyperparameters
DETAIL = slice(-6, -4)
ADDITIVE = slice(-4, -1)
NOISE = -1

# Priors, each the (mean, variance) of a logarithm
_DETAIL_PRIOR = ((-6, 16), (2.5, 1))  # the fine term's variance and fineness: absent unless the data show it
_NOISY_PRIOR, _EXACT_PRIOR = (-4, 9), (-12, 36)  # the noise's variance, if noise is expected and if not

_CODE_COLUMNS, _CODE_LENGTHS = 4096, (8, 64)  # columns that encode all choices, and each: bounds the time
_WAVES, _WAVES_EACH = 300, 6  # additive cosines in all, and of one variable, for the same reason


class Priors(NamedTuple):
    """What is expected of the hyperparameters. Variances are relative to that of the main Matérn term."""

    length: float  # the typical length scale
    length_precision: float  # how firmly log length scales are drawn toward their mean
    mean_length_precision: float  # and that mean toward `length`
    curvature_precision: float  # and each variable's warp toward a straight line
    additive: tuple[tuple[float, float], ...]  # (mean, variance) of each family's log variance
    noisy: bool  # whether a repeat is expected to give another value
    detailed: bool  # whether there is a fine Matérn term


class Features(NamedTuple):
    """Points as the kernel sees them, before any hyperparameter is applied."""

    encoded: Floats  # (points, ordered variables and then the codes of choices)
    terms: Floats  # (points, additive terms)

    def take(self, rows: slice | Ints | Bools) -> Features:
        return Features(self.encoded[rows], self.terms[rows])


class Matern:
    """The Matérn terms between the rows of `a` and `b`.

    A `detail` is the fine term's variance and fineness: how many times shorter its length scales are.
    """

    def __init__(self, a: Floats, b: Floats, detail: Floats | None) -> None:
        squares = blas.dgemm(-2.0, b.T, a.T, trans_a=True).T
        squares += np.einsum("ij,ij->i", a, a)[:, None]
        squares += np.einsum("ij,ij->i", b, b)
        r = np.sqrt(np.abs(squares, out=squares))
        self._detail = detail
        if detail is not None:
            self._fine_r = np.minimum(r * detail[1], 200)  # beyond that, exp is slow and as good as 0
            self._fine_decay = np.exp(np.log(detail[0]) - self._fine_r)
        decay = np.negative(r)
        np.exp(decay, out=decay)
        r += 1
        r *= decay
        squares *= decay
        squares *= 1 / 3
        squares += r
        if detail is not None:
            squares += (1 + self._fine_r) * self._fine_decay
        self.covariance: Floats = squares
        self._slope: Floats = r

    def slope(self) -> Floats:
        """Return -6 times the derivative by the squared distance."""
        if self._detail is None:
            return self._slope
        return np.asarray(self._slope + 3 * self._detail[1] ** 2 * self._fine_decay)

    def by_detail(self, by_covariance: Floats) -> Floats:
        """Turn a gradient by the covariance into one by the logarithms of `detail`."""
        if self._detail is None:
            return np.zeros(2)
        weighted = by_covariance * self._fine_decay
        return np.array([np.vdot(weighted, 1 + self._fine_r), -np.vdot(weighted, self._fine_r**2)])


class Kernel:
    """A kernel over the unit cube. Choice k of a `categorical` variable is at (k + 0.5) / levels.

    Its hyperparameters are one vector: each variable's log length scale, each variable's curvature, the fine
    term's log variance and fineness (`DETAIL`), the log variance of each family of additive terms
    (`ADDITIVE`), and that of the noise (`NOISE`).
    """

    def __init__(self, levels: Ints, categorical: Bools, priors: Priors) -> None:
        self._priors = priors
        self.variables = d = len(levels)
        self.ordered = np.flatnonzero(~categorical)
        self._choices = [(int(i), int(levels[i])) for i in np.flatnonzero(categorical)]
        self._code_length = int(np.clip(_CODE_COLUMNS // (len(self._choices) or 1), *_CODE_LENGTHS))
        # The variable behind each encoded column.
        self._owner: Ints = np.concatenate(
            [self.ordered, *(np.full(min(count, self._code_length), i) for i, count in self._choices)]
        )
        noise = _NOISY_PRIOR if priors.noisy else _EXACT_PRIOR
        means, self._variances = np.array([*_DETAIL_PRIOR, *priors.additive, noise]).T
        self.prior = np.concatenate([np.full(d, np.log(priors.length)), np.zeros(d), means])
        others = [(-25.0, 1.0), (1.0, 8.0), *[(-25.0, 6.0)] * 3, (-21.0, 3.0)]
        self.bounds = np.array([(-4.0, 7.0)] * d + [(-6.0, 6.0)] * d + others)
        self._orders = np.arange(3, 3 + min(_WAVES_EACH, _WAVES // d))
        widths = np.array([len(self._owner), len(self.ordered), len(self.ordered) * len(self._orders)])
        self.family = np.repeat(np.arange(3), widths)  # of each additive term

    def prior_cost(self, hyperparameters: Floats) -> tuple[float, Floats]:
        """Return the negative log prior and its gradient."""
        d, priors, offset = self.variables, self._priors, hyperparameters - self.prior
        shared = offset[:d].mean()
        lengths = (offset[:d] - shared) * priors.length_precision + shared / d * priors.mean_length_precision
        curvatures = offset[d : 2 * d] * priors.curvature_precision
        gradient = np.concatenate([lengths, curvatures, offset[2 * d :] / self._variances])
        return float(gradient @ offset / 2), gradient

    def _detail(self, hyperparameters: Floats) -> Floats | None:
        return np.exp(hyperparameters[DETAIL]) if self._priors.detailed else None

    def matern(self, a: Floats, b: Floats, hyperparameters: Floats) -> Matern:
        """`a` and `b` are `coordinates`."""
        return Matern(a, b, self._detail(hyperparameters))

    def matern_variance(self, hyperparameters: Floats) -> float:
        detail = self._detail(hyperparameters)
        return 1.0 if detail is None else 1 + float(detail[0])

    def inputs(self, u: Floats) -> Features:
        """The additive terms come in three families: slopes, parabolas and waves."""
        encoded = self._encoded(u)
        t = encoded[:, : len(self.ordered)]
        waves = np.cos((np.pi * t[:, :, None] * self._orders).astype(np.float32)) * (3 / self._orders) ** 2
        columns = [
            2 * encoded - 1,
            6 * t * (t - 1) + 1,
            waves.reshape(len(t), t.shape[1] * len(self._orders)),
        ]
        return Features(encoded, np.hstack(columns) / np.sqrt(self.variables))

    def _encoded(self, u: Floats) -> Floats:
        """Give each choice a corner of a simplex or, if there are very many, an arbitrary one of a cube."""
        columns = [u[:, self.ordered]]
        for i, count in self._choices:
            choice = np.minimum(u[:, i, None] * count, count - 1).astype(np.int64)
            bits = np.arange(min(count, self._code_length))
            if count <= self._code_length:
                columns.append(0.5 * (choice == bits))
            else:
                columns.append((point_keys(choice / count)[:, None] >> bits & 1) / np.sqrt(len(bits)))
        return np.hstack(columns)

    def term_slopes(self, encoded: Floats) -> Floats:
        """Return (ordered variables, points, terms of each): the derivatives of each variable's terms."""
        t = encoded[:, : len(self.ordered)].T[:, :, None]
        sines = np.sin((np.pi * t * self._orders).astype(np.float32)) * (-9 * np.pi / self._orders)
        return np.asarray(np.dstack([np.full_like(t, 2), 12 * t - 6, sines]) / np.sqrt(self.variables))

    def by_variable(self, weights: Floats) -> Floats:
        """Arrange the weights (terms, outputs) so that `term_slopes @` them is their sum's gradient."""
        slopes, parabolas, waves = (weights[self.family == i] for i in range(3))
        waves = waves.reshape(len(parabolas), len(self._orders), weights.shape[1])
        return np.hstack([slopes[: len(parabolas), None], parabolas[:, None], waves])

    def _curvatures(self, hyperparameters: Floats) -> Floats:
        curvatures = hyperparameters[self.variables + self.ordered]
        return np.where(np.abs(curvatures) < 1e-4, 1e-4, curvatures)

    def coordinates(self, encoded: Floats, hyperparameters: Floats) -> Floats:
        """Return what the Matérn kernel measures distances in. Outside the cube, the warps go straight on."""
        z = encoded - 0.5
        inside = encoded[:, : len(self.ordered)].clip(0, 1)
        z[:, : len(self.ordered)] += warp(inside, self._curvatures(hyperparameters)) - inside
        z *= np.exp(-hyperparameters[self._owner])
        return z

    def coordinate_slopes(self, encoded: Floats, hyperparameters: Floats) -> Floats:
        """Return the derivative of each ordered variable's coordinate by that variable."""
        slopes = warp_slope(encoded[:, : len(self.ordered)], self._curvatures(hyperparameters))
        return np.asarray(slopes * np.exp(-hyperparameters[self.ordered]))

    def chained(self, by_z: Floats, z: Floats, encoded: Floats, hyperparameters: Floats) -> Floats:
        """Turn a gradient by the coordinates `z` into one by the hyperparameters."""
        d, ordered = self.variables, self.ordered
        gradient = np.zeros_like(hyperparameters)
        gradient[:d] = -np.bincount(self._owner, (by_z * z).sum(axis=0), d)
        t, c = encoded[:, : len(ordered)].clip(0, 1), self._curvatures(hyperparameters)
        by_curvature = (t * np.exp(c) / (1 + t * np.expm1(c)) - warp(t, c)) / c
        gradient[d + ordered] = (by_z[:, : len(ordered)] * by_curvature).sum(axis=0)
        gradient[d + ordered] *= np.exp(-hyperparameters[ordered])
        return gradient

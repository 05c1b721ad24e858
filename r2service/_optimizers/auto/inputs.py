"""How a model sees the variables, and the layout of its settings."""

from __future__ import annotations

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._keys import point_keys
from r2service._optimizers.base import Domain

SIZES = slice(-4, -1)
NOISE = -1


def warp(t: Floats, bend: Floats | float) -> Floats:
    """Map [0, 1] onto itself as a logarithm maps a range whose ends are in the ratio exp(bend)."""
    return np.asarray(np.log1p(t * np.expm1(bend)) / bend)


class Inputs:
    """Turns points into a kernel's coordinates and additive terms.

    A model's settings are one vector: the log length scale of each variable, the bend of each variable,
    the log size of each family of additive terms (`SIZES`), and the log noise (`NOISE`).
    """

    def __init__(self, domain: Domain) -> None:
        self.variables = domain.variables
        self.tuning_points = min(max(10 * domain.variables, 128), 200)
        self.ordered = np.flatnonzero(~domain.categorical)
        self._choices = [(int(i), int(domain.levels[i])) for i in np.flatnonzero(domain.categorical)]
        self._code_length = min(max(4096 // (len(self._choices) or 1), 8), 64)
        # The variable behind each encoded column.
        self.owner: Ints = np.concatenate(
            [self.ordered, *(np.full(min(levels, self._code_length), i) for i, levels in self._choices)]
        )
        d = self.variables
        self.prior = np.concatenate([np.full(d, 0.5 * np.log(d) - 0.5), np.zeros(d), [-2, -2, -6, -12]])
        self._orders = np.arange(3, 3 + min(6, 300 // self.variables))
        widths = np.array([len(self.owner), len(self.ordered), len(self.ordered) * len(self._orders)])
        self.family = np.repeat(np.arange(3), widths)

    def pull(self, offset: Floats) -> Floats:
        """Return the gradient of the negative log prior, a Gaussian, at `self.prior + offset`.

        Length scales are drawn toward each other more than toward any one value.
        """
        d = self.variables
        shared = offset[:d].mean()
        scales = (offset[:d] - shared) * 0.44 + shared / d
        return np.concatenate([scales, offset[d : 2 * d], offset[2 * d :] * (1 / np.array([9, 9, 16, 36]))])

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
                columns.append((point_keys(choice / levels)[:, None] >> bits & 1) / np.sqrt(len(bits)))
        return np.hstack(columns)

    def bends(self, settings: Floats) -> Floats:
        bends = settings[self.variables + self.ordered]
        return np.where(np.abs(bends) < 1e-4, 1e-4, bends)

    def coordinates(self, encoded: Floats, settings: Floats) -> Floats:
        z = encoded.copy()
        z[:, : len(self.ordered)] = warp(z[:, : len(self.ordered)], self.bends(settings))
        return np.asarray((z - 0.5) * np.exp(-settings[self.owner]))

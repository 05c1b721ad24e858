"""Warps of inputs and outputs, from straight to logarithmic (Snelson, Rasmussen and Ghahramani, 2003).

Engineering outputs are mostly products of powers of the variables. They are steep in the raw values and
nearly linear in their logarithms, and the warps range from the one to the other.
"""

from __future__ import annotations

import numpy as np

from r2service._arrays import Bools, Floats, Ints

FARTHEST = 2  # warped values are clipped to plus or minus this, or unwarping them could overflow
_STRAIGHT = 1e-9  # the curvature of no warp; 0 itself would divide by zero
# The warps that an output may have. A grid lets the likelihood try them all at once.
_CURVATURES = np.array(
    [-6, -4, -3, -2, -1, -0.5, _STRAIGHT, *np.arange(0.5, 4, 0.5), *range(4, 9), 10, 12, 14]
)
_CURVATURE_VARIANCE = 16  # of the prior on an output's curvature
_FEWEST_VALUES = 6  # distinct ones, before an output is warped
_OUTLIER = 1e5  # values are cut off at this many times the upper quartile


def warp(t: Floats, curvature: Floats | float) -> Floats:
    """Map [0, 1] onto itself as a logarithm maps a range whose ends are in the ratio exp(curvature)."""
    return np.asarray(np.log1p(t * np.expm1(curvature)) / curvature)


def warp_slope(t: Floats, curvature: Floats | float) -> Floats:
    growth = np.expm1(curvature)
    return np.asarray(growth / curvature / (1 + t * growth))


def _between_levels(y: Floats, limits: Floats, distinct: Ints) -> Floats:
    """Move a limit that a flag just meets, as when 0 passes and 1 does not, halfway to its next level."""
    lowest, highest = limits
    above = np.where(y > highest, y, np.inf).min(axis=0)
    below = np.where(y < lowest, y, -np.inf).max(axis=0)
    moved = np.array([lowest / 2 + below / 2, highest / 2 + above / 2])
    met = np.array([y.max(axis=0) == lowest, y.min(axis=0) == highest])
    return np.where(met & np.isfinite(moved) & (distinct <= _FEWEST_VALUES), moved, limits)


class Observations:
    """Observed outputs (points, outputs), scaled to [0, 1], under every warp that a model may choose.

    `limits` is (2, outputs): the lowest and highest feasible values. The range is widened to reach them.
    `grain` is the size of a negligible difference: no warp may magnify much smaller ones.
    A row may be the mean of `counts` observations, which has less noise. `straight` allows no warp.
    """

    def __init__(
        self,
        y: Floats,
        limits: Floats | None = None,
        grain: float = 0.0,
        counts: Floats | None = None,
        censor: bool = True,
        straight: bool = False,
    ) -> None:
        self.curvatures = curvatures = np.array([_STRAIGHT]) if straight else _CURVATURES
        self.noise_shares = np.ones(len(y)) if counts is None else 1 / counts
        lowest, highest = (-np.inf, np.inf) if limits is None else limits
        self.low = np.minimum(y.min(axis=0), highest)
        excess = np.sort(y - self.low, axis=0)
        quartile = excess[-(len(y) + 3) // 4]
        span = np.minimum(excess[-1], np.where(quartile > 0, _OUTLIER * quartile, np.inf))
        self._span = np.maximum(span, lowest - self.low)
        self._divisor = np.where(self._span > 0, self._span, 1.0)
        self.t: Floats = np.minimum(y - self.low, self._span) / self._divisor
        self.t[self.t < 1e-12] = 0
        ordered = np.sort(self.t, axis=0)
        distinct = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
        self.limits = _between_levels(y, np.array([lowest, highest]).reshape(2, -1), distinct)
        # An output such as a sum of violations stops at a floor. Values there are censored.
        floor = self.t[:, 0] == 0
        censor = censor and y.shape[1] == 1 and bool(floor.sum() >= 3 and distinct[0] > _FEWEST_VALUES)
        self.censored: Bools = floor & censor
        seen, ordered = self.t[~self.censored], ordered[self.censored.sum() :]
        self.warped = warp(seen[:, :, None], curvatures)  # (uncensored points, outputs, curvatures)
        # The extremes are left out of the Jacobian: they would favour ever stronger warps.
        second = np.where(ordered > ordered[0], ordered, 1).min(axis=0)
        last_but_one = np.where(ordered < ordered[-1], ordered, 0).max(axis=0)
        self.log_slopes = np.log(warp_slope(seen.clip(second, last_but_one)[:, :, None], curvatures))
        fine = np.expm1(curvatures) * grain <= np.maximum(self._span, grain)[:, None]
        usable = (fine & (distinct >= _FEWEST_VALUES)[:, None]) | (curvatures == _STRAIGHT)
        self.prior_costs = np.where(usable, curvatures**2 / (2 * _CURVATURE_VARIANCE), np.inf)

    def to_warped(self, y: Floats, curvature: Floats) -> Floats:
        """Values outside the known range are continued in a straight line."""
        with np.errstate(over="ignore"):
            t = np.clip((y - self.low) / self._divisor, -1e6, 1e6)
        inside = np.clip(t, 0, 1)
        return np.asarray(warp(inside, curvature) + (t - inside) * warp_slope(inside, curvature))

    def from_warped(self, warped: Floats, curvature: Floats) -> Floats:
        w = np.clip(warped, 0 if self.censored.any() else -FARTHEST, FARTHEST)
        return np.asarray(self.low + self._span * (np.expm1(w * curvature) / np.expm1(curvature)))

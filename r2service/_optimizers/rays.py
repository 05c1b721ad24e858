"""Hypervolume in R2 form (Shang, Ishibuchi, Zhang and Liu, 2018), at a cost linear in the objectives.

Rays leave a reference point in all directions, and a point's heights are its distances to that point in
each objective. Its utility on a ray is the volume that it dominates of the thin cone around that ray. A set's
hypervolume is proportional to the mean of its best utilities.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats

Utilities = NDArray[np.float32]

_HIGHEST_POWER = 10  # keeps utilities inside float32
_CACHED_VALUES = 2**16  # utilities computed at once, which fit the processor's cache
_PRIMES = [p for p in range(2, 200) if all(p % q for q in range(2, p))]


class Rays:
    """Evenly spread directions, which `rng` shifts. Every run of consecutive ones is evenly spread too."""

    def __init__(self, count: int, objectives: int, rng: np.random.Generator) -> None:
        self.count = count
        self._objectives, self._power = objectives, min(objectives, _HIGHEST_POWER)
        directions = np.ones((objectives, count))
        angles = np.linspace(0, np.pi / 2, 129)
        strides = np.sqrt(_PRIMES)
        strides[[0, 2]] = (1 + strides[2]) / 2, strides[0]
        for i in range(1, objectives):
            # Spherical coordinates: on the sphere in i + 1 dimensions, an angle's density is sin^(i - 1).
            density = np.sin((angles[1:] + angles[:-1]) / 2) ** (i - 1)
            shares = np.concatenate([[0], np.cumsum(density)]) / density.sum()
            angle = np.interp((rng.random() + strides[i - 1] * np.arange(count)) % 1, shares, angles)
            directions[:i] *= np.sin(angle)
            directions[i] = np.cos(angle)
        self._reach = (np.maximum(directions, 1e-3) ** -self._power).astype(np.float32)

    def utilities(self, heights: Floats) -> Utilities:
        """Return (points, rays) for heights (points, objectives): distances to the reference point, near 1.

        Heights may also be (points, draws, objectives): each draw is then measured on its share of the rays.
        """
        h = (heights**self._power).astype(np.float32)
        h = h[:, None, :] if h.ndim == 2 else h
        reach = self._reach.reshape(len(self._reach), h.shape[1], -1)
        u = np.empty((len(h), *reach.shape[1:]), dtype=np.float32)
        step = max(_CACHED_VALUES // self.count, 1)
        for start in range(0, len(h), step):
            rows, least = h[start : start + step, :, :, None], u[start : start + step]
            np.multiply(rows[:, :, 0], reach[0], out=least)
            for i in range(1, len(reach)):
                np.minimum(least, rows[:, :, i] * reach[i], out=least)
        return u.reshape(len(h), self.count)

    def best(self, heights: Floats) -> Utilities:
        """Return the best utility of any point on each ray, 0 without points. Needs little memory."""
        best = np.zeros(self.count, dtype=np.float32)
        step = max(_CACHED_VALUES // self.count, 1)
        for start in range(0, len(heights), step):
            np.maximum(best, self.utilities(heights[start : start + step]).max(axis=0), out=best)
        return best

    def volume(self, best: Utilities) -> float:
        """Return the hypervolume of a set with these best utilities, up to a constant factor."""
        return float(np.mean(best.astype(np.float64) ** (self._objectives / self._power)))

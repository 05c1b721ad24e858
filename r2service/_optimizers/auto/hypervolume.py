"""The R2 form of hypervolume (Shang, Ishibuchi, Zhang and Liu, 2018), free of units.

Rays leave a reference point in all directions. A point's utility on a ray is the volume of the thin cone
around that ray which it dominates, and a set's hypervolume is the mean over rays of its best utility.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import moocore
import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats, Ints

Utilities = NDArray[np.float32]

_MARGIN = 0.2  # from the nadir to the reference point, in front widths
_TRADE_OFF = 0.01  # a point that buys less than this for each width it gives up does not set the nadir
_HIGHEST_POWER = 10  # keeps utilities inside float32
_CACHED_ROWS = 64
_PRIMES = [p for p in range(2, 200) if all(p % q for q in range(2, p))]


@dataclass(frozen=True)
class Frame:
    """Where the front lies, in the objectives' own units."""

    ideal: Floats
    width: Floats

    @classmethod
    def around(cls, front: Floats, others: Floats) -> Frame:
        """Fit a frame to non-dominated points. `others` lend it a width while those are few."""
        ideal = front.min(axis=0)
        spare = np.where(ideal == 0, 1, np.abs(ideal))
        for i, excess in enumerate((others - ideal).T):
            if (excess > 0).any():
                spare[i] = np.quantile(excess[excess > 0], 0.25, method="lower")
        if len(front) == 1:
            return cls(ideal, spare)
        excess, spare = front - ideal, spare * (4 / len(front) ** 2)
        frame = cls(ideal, np.maximum(excess.max(axis=0), spare))
        least = np.clip(2 * np.median(excess, axis=0), spare, frame.width)
        # A point that is barely best in one objective and awful in another stretches the frame, and so
        # distorts the trade-offs of all others. Each pass judges them all again, in the narrower frame.
        for _ in range(4):
            z = frame.normalised(front)
            worthwhile = moocore.is_nondominated(z + _TRADE_OFF * z.sum(axis=1, keepdims=True))
            width = np.maximum(excess[worthwhile].max(axis=0), least)
            if np.array_equal(width, frame.width):
                break
            frame = cls(ideal, width)
        return frame

    def normalised(self, f: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.clip((f - self.ideal) / self.width, -1e30, 1e30))

    def heights(self, f: Floats) -> Floats:
        """Return the distance to the reference point in each objective: always positive, larger is better.

        Past the nadir a height fades and never reaches 0, so a point that extends the front always gains.
        """
        z = self.normalised(f)
        beyond = np.log1p(np.maximum(z - 1, 0) / _MARGIN)
        ahead = np.log1p(np.clip(-z, 0, 5))
        return np.asarray(1 - np.clip(z, 0, 1) + ahead + _MARGIN / (1 + beyond))


class Rays:
    """Evenly spread directions, others each time. Every run of consecutive ones is evenly spread too."""

    def __init__(self, count: int, objectives: int, rng: np.random.Generator) -> None:
        self.count = count
        self._power = min(objectives, _HIGHEST_POWER)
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
        """Return (points, rays) for heights (points, objectives).

        Heights may also be (points, draws, objectives): each draw is then measured on its share of the rays.
        """
        h = (heights**self._power).astype(np.float32)
        h = h[:, None, :] if h.ndim == 2 else h
        reach = self._reach.reshape(len(self._reach), h.shape[1], -1)
        u = np.empty((len(h), *reach.shape[1:]), dtype=np.float32)
        for start in range(0, len(h), _CACHED_ROWS):
            rows, least = h[start : start + _CACHED_ROWS, :, :, None], u[start : start + _CACHED_ROWS]
            np.multiply(rows[:, :, 0], reach[0], out=least)
            for i in range(1, len(reach)):
                np.minimum(least, rows[:, :, i] * reach[i], out=least)
        return u.reshape(len(h), self.count)


def gains(u: Utilities, best: Utilities) -> Floats:
    """Return what each point alone would add to a set whose best utilities are `best`."""
    excess = np.maximum(u, best)
    excess -= best
    return np.asarray(excess.mean(axis=1), dtype=np.float64)


def closeness(u: Utilities, best: Utilities) -> Floats:
    """Return each point's utility as a share of the best, on the ray where it does best."""
    return np.asarray((u / np.maximum(best, 1e-30)).max(axis=1), dtype=np.float64)


def covered(best: Utilities, u: Utilities, chance: float) -> Utilities:
    """Return the expected best utilities after one more point, which counts with probability `chance`."""
    return np.asarray(best + np.float32(chance) * np.maximum(u - best, 0))


def greedy(u: Utilities, best: Utilities, chance: Floats, n: int) -> Ints:
    """Choose up to `n` points, each for the largest expected gain after those before it, while any gains.

    Gains only shrink as the set grows, so only the leader's needs to be computed again.
    """
    heap = [(-gain, i) for i, gain in enumerate((gains(u, best) * chance).tolist()) if gain > 0]
    heapq.heapify(heap)
    chosen: list[int] = []
    while heap and len(chosen) < n:
        _, i = heapq.heappop(heap)
        gain = float(np.maximum(u[i] - best, 0).sum()) / len(best) * chance[i]
        if heap and 0 < gain < -0.9 * heap[0][0]:
            heapq.heappush(heap, (-gain, i))
        elif gain > 0:
            chosen.append(i)
            best = covered(best, u[i], chance[i])
    return np.array(chosen, dtype=np.int64)

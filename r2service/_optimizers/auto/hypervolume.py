"""The R2 form of hypervolume (Shang, Ishibuchi, Zhang and Liu, 2018), free of units.

Rays leave a reference point in all directions. A point's utility on a ray is the volume of the thin cone
around that ray which it dominates, and a set's hypervolume is the mean over rays of its best utility.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import moocore
import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.rays import Utilities

_MARGIN = 0.2  # from the nadir to the reference point, in front widths
_TRADE_OFF = 0.01  # a point that buys less than this for each width it gives up does not set the nadir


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

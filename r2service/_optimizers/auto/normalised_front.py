"""The Pareto front as `auto` sees it: normalised, so that it is free of units, and measured on rays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._optimizers.auto import tuning
from r2service._optimizers.rays import Rays, Utilities


def nondominated(f: Floats) -> Bools:
    import moocore

    if f.shape[1] == 1:
        return np.asarray(np.arange(len(f)) == f.argmin())
    return np.asarray(moocore.is_nondominated(f))


@dataclass(frozen=True)
class NormalisedFront:
    x: Floats
    f: Floats
    ideal: Floats
    width: Floats  # from the ideal to the nadir

    @classmethod
    def of(cls, x: Floats, f: Floats, others: Floats) -> NormalisedFront:
        """Normalise non-dominated points. While they are few, the spread of `others` sets the width."""
        ideal = f.min(axis=0)
        spare = np.where(ideal == 0, 1, np.abs(ideal))
        for i, excess in enumerate((others - ideal).T):
            if len(worse := excess[excess > 0]):
                quartile = (len(worse) - 1) // 4
                spare[i] = np.partition(worse, quartile)[quartile]
        if len(f) == 1:
            return cls(x, f, ideal, spare)
        excess, spare = f - ideal, spare * (4 / len(f) ** 2)
        front = cls(x, f, ideal, np.maximum(excess.max(axis=0), spare))
        least = np.clip(2 * np.median(excess, axis=0), spare, front.width)
        # A point that is barely best in one objective and awful in another stretches the width, and so
        # distorts the trade-offs of all others. Each pass judges them all again, by the narrower width.
        for _ in range(4):
            z = front.normalised(f)
            worthwhile = nondominated(z + tuning.TRADE_OFF * z.sum(axis=1, keepdims=True))
            width = np.maximum(excess[worthwhile].max(axis=0), least)
            if np.array_equal(width, front.width):
                break
            front = cls(x, f, ideal, width)
        return front

    def __len__(self) -> int:
        return len(self.x)

    def normalised(self, f: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.clip((f - self.ideal) / self.width, -1e30, 1e30))

    def heights(self, f: Floats) -> Floats:
        """Return the distance to the reference point in each objective: always positive, larger is better.

        Past the nadir a height falls but never reaches 0, so a point that extends the front always gains.
        """
        z, margin = self.normalised(f), np.interp(len(self), *tuning.REFERENCE_MARGIN)
        beyond = np.log1p(np.maximum(z - 1, 0) / margin)
        ahead = np.log1p(np.clip(-z, 0, 5))
        return np.asarray(1 - np.clip(z, 0, 1) + ahead + margin / (1 + beyond))

    def best(self, rays: Rays) -> Utilities:
        return rays.best(self.heights(self.f))

    def drawn(self, n: int, rng: np.random.Generator) -> Floats:
        """Return points of the front, each about as often as it is the best on a ray, and the extremes."""
        winners = Rays(n, len(self.ideal), rng).utilities(self.heights(self.f)).argmax(axis=0)
        return np.asarray(self.x[np.concatenate([winners, np.tile(self.f.argmin(axis=0), 4)])])


def improvements(u: Utilities, best: Utilities) -> Floats:
    """Return the hypervolume that each point alone would add to a set whose best utilities are `best`."""
    excess = np.maximum(u, best)
    excess -= best
    return np.asarray(excess.mean(axis=1), dtype=np.float64)


def closeness(u: Utilities, best: Utilities) -> Floats:
    """Return each point's utility as a share of the best, on the ray where it does best."""
    return np.asarray((u / np.maximum(best, 1e-30)).max(axis=1), dtype=np.float64)

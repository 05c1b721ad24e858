"""Finds a sharp knee of a front: a place that is best for a wide range of weights on the objectives.

See Branke, Deb, Dierolf and Osswald, "Finding knees in multi-objective optimization" (2004).
"""

import numpy as np

from r2service._arrays import Floats

_FEWEST = 8  # designs; on a sparser front every design is a corner
_WEIGHTINGS = 2000
_NEAR = 0.05  # designs this close, in shares of the front's range, are at one place
_END = 0.9  # a design past this share of an objective's range is at an end of the front
# A search often leaves a tail of poor designs that are barely better in one objective, and its foot looks
# like a knee. So a knee must be worse than each objective's best by this share of its range.
_TAIL = 0.04
_SHARP = 0.25  # of the weightings. A place on a quarter circle wins 0.06 of them
_ALONE = 2  # times the weightings that any other place wins


def sharp_knee(f: Floats, apart_from: Floats) -> int | None:
    """Return the row of the front's one sharp knee, unless there is none or it is at `apart_from`.

    `f` is (designs, objectives), minimised, and `apart_from` is one such row.
    """
    if len(f) < _FEWEST:
        return None
    low, high = f.min(axis=0) / 2, f.max(axis=0) / 2  # halves cannot overflow
    points = (np.vstack([f, apart_from.clip(2 * low, 2 * high)]) / 2 - low) / np.where(
        high > low, high - low, 1
    )
    points, known = points[:-1], points[-1]
    weights = np.abs(np.random.default_rng(0).normal(size=(_WEIGHTINGS, f.shape[1])))
    wins = np.bincount((weights @ points.T).argmin(axis=1), minlength=len(f)) / _WEIGHTINGS
    rows = np.flatnonzero((wins > 0) & (points.max(axis=1) < _END))
    if not len(rows):
        return None
    distances = np.array([np.linalg.norm(points[rows] - point, axis=1) for point in points[rows]])
    shares = (distances <= _NEAR) @ wins[rows]
    from_best = distances[shares.argmax()]
    if shares.max() < max(_SHARP, _ALONE * shares[from_best > 2 * _NEAR].max(initial=0)):
        return None
    knee = int(rows[np.where(from_best <= _NEAR, wins[rows], 0).argmax()])
    return knee if points[knee].min() >= _TAIL and np.linalg.norm(points[knee] - known) > _NEAR else None

"""Our own rough paths: a short way across hilly ground that also keeps low. Each variable has many minima."""

import numpy as np

from benchmarks.quality.problem import Problem, reals

WAVES, LEVELS = 12, 161
STEEPEST = 1.4  # the most that the path may move sideways between two stations, which are 1 apart


def _ground(stations):
    """Return the height at each station as a function of the offset there: a sum of fixed plane waves."""
    order = np.arange(1, WAVES + 1)
    angle, phase = (2 * np.pi * ((order + stations) * step % 1) for step in (0.618034, 0.414214))
    frequency = np.geomspace(1.5, 14, WAVES)
    along = np.arange(stations)[:, None] * frequency * np.cos(angle) + phase

    def height(offsets):
        return np.sin(along + offsets[..., None] * frequency * np.sin(angle)) @ frequency**-0.5

    return height


def _cheapest_path(heights, offsets, weight):
    """Minimise length plus `weight` times height over a grid of offsets, by dynamic programming."""
    moves = np.abs(offsets[:, None] - offsets)
    lengths = np.where(moves < STEEPEST - 1e-9, np.hypot(1, moves), np.inf)
    ends = np.hypot(1, offsets)
    cost, choices = ends + weight * heights[:, 0], []
    for height in heights.T[1:]:
        choices.append((lengths + cost).argmin(axis=1))
        cost = (lengths + cost).min(axis=1) + weight * height
    way = [(cost + ends).argmin()]
    for choice in reversed(choices):
        way.append(choice[way[-1]])
    return offsets[way[::-1]]


def path(stations):
    """Length and mean height, from the sideways offset at each station. Both ends are at 0."""
    height = _ground(stations)

    def evaluate(x):
        moves = np.abs(np.diff(x, prepend=0, append=0))
        objectives = np.column_stack([np.hypot(1, moves).sum(axis=1), height(x).mean(axis=1)])
        return objectives, moves.max(axis=1, keepdims=True)

    def true_front():
        offsets = np.linspace(-0.8, 1.2, LEVELS)
        heights = height(offsets[:, None])
        paths = [_cheapest_path(heights, offsets, weight) for weight in np.geomspace(1e-3, 1e2, 150)]
        return problem.front_of(np.array(paths))[1]

    # The straight line is not at the centre of the box.
    variables, tags = reals("offset", stations, -0.8, 1.2), frozenset({"constrained", "path"})
    problem = Problem(
        f"path_{stations}", variables, 2, evaluate, {"move": {"max": STEEPEST}}, tags, true_front
    )
    return problem

"""Our own paths across rough ground. Each variable has many minima."""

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


def _rockiness(points):
    """Return the cost of crossing each point of a plane strewn with rocks, from 0 to 1."""
    angle, phase = (2 * np.pi * (np.arange(1, 7) * step % 1) for step in (0.618034, 0.414214))
    waves = np.geomspace(25, 60, 6) * [np.cos(angle), np.sin(angle)]
    return 0.5 + 0.5 * np.tanh(2 * np.sin(points @ waves + phase).sum(axis=-1))


def rover(variables):
    """The effort of a drive from (0, 0), and how far from (1, 1) it ends, from each leg's two components.

    A change to one leg moves all later ones onto other ground, so no variable can be chosen by itself.
    """
    legs = variables // 2

    def evaluate(x):
        moves = x.reshape(len(x), legs, 2)
        ends, lengths = moves.cumsum(axis=1), np.linalg.norm(moves, axis=2)
        rocks = np.mean([_rockiness(ends - back * moves) for back in (0.25, 0.75)], axis=0)
        objectives = (lengths * (0.05 + rocks)).sum(axis=1), np.linalg.norm(ends[:, -1] - 1, axis=1)
        detour = np.abs(ends[..., 0] - ends[..., 1]).max(axis=1)
        return np.column_stack(objectives), np.column_stack([detour, ends[:, -1].mean(axis=1)])

    tags = frozenset({"constrained", "rover"})
    box = reals("move", variables, -0.4 / legs, 1.8 / legs)
    limits = {"detour": {"max": 0.2}, "progress": {"min": 0.5}}
    return Problem(f"rover_{variables}", box, 2, evaluate, limits, tags)

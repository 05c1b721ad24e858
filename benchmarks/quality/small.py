"""Problems of a few variables: for the first evaluations, and with one objective and many minima."""

import numpy as np

from benchmarks.quality.problem import from_columns, real, reals
from benchmarks.quality.synthetic import disguised, from_pymoo

zdt2 = disguised("zdt2", 2, 4)
bnh, srn, tnk = map(from_pymoo, ("bnh", "srn", "tnk"))


@from_columns(reals("x", 2, 0, 1), 2)
def branin_currin(a, b):
    p, q = 15 * a - 5, 15 * b
    valley = q - 5.1 * (p / (2 * np.pi)) ** 2 + 5 * p / np.pi - 6
    ridge = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return valley**2 + (10 - 1.25 / np.pi) * np.cos(p) + 10, -np.expm1(-0.5 / np.abs(b)) * ridge


def _squared_distance(x, centre, radius):
    return sum(((column - middle) / radius) ** 2 for column, middle in zip(x, centre, strict=True))


def _wells(name, shape, wide, narrow):
    """A wide well of depth 1 and a narrow one of depth 2, each as (centre, radius).

    The narrow one is below the other's floor in 1% to 2.5% of the space, so that 60 random designs find it
    in 45% to 78% of runs.
    """

    def depth(*x):
        return [-np.maximum(shape(_squared_distance(x, *wide)), 2 * shape(_squared_distance(x, *narrow)))]

    depth.__name__ = name
    return from_columns(reals("x", len(wide[0]), 0, 1), 1, tags=["wells"], second_best=-1.0)(depth)


def _bell(squared):
    return np.exp(-squared)


def _funnel(squared):
    return (1 + squared / 2) ** -2


wells_1d = _wells("wells_1d", _bell, ([0.31], 0.2), ([0.823], 0.012))
wells_2d = _wells("wells_2d", _bell, ([0.33, 0.62], 0.3), ([0.81, 0.21], 0.07))
crater_1d = _wells("crater_1d", _funnel, ([0.66], 0.25), ([0.137], 0.008))
crater_2d = _wells("crater_2d", _funnel, ([0.71, 0.64], 0.35), ([0.17, 0.38], 0.075))


@from_columns({"x": real(0, 1)}, 1, second_best=-0.987)
def forrester(x):
    return [(6 * x - 2) ** 2 * np.sin(12 * x - 4)]


@from_columns(reals("x", 3, 0, 1), 1, second_best=-3.09)
def hartmann3(*x):
    steepness = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]) / 1e4
    squared = (steepness * (np.transpose(x)[:, None] - centres) ** 2).sum(axis=2)
    return [-np.exp(-squared) @ [1, 1.2, 3, 3.2]]


@from_columns({"a": real(-2.2, 3), "b": real(-2, 1.3)}, 1, second_best=-0.216)
def camel(a, b):
    """The six-hump camel, off the centre."""
    return [(4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2]


@from_columns({"a": real(-1.3, 2.9), "b": real(-3.1, 1.2)}, 1, second_best=0.994)
def ripples(*x):
    """Rastrigin's function over 16 of its basins."""
    return [sum(column**2 + 10 - 10 * np.cos(2 * np.pi * column) for column in x)]

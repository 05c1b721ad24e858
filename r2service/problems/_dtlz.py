"""DTLZ1-7 (Deb, Thiele, Laumanns and Zitzler, 2005)."""

import numpy as np

from r2service._arrays import Floats
from r2service.problems import _shapes as shapes

DISTANCE_VARIABLES = {1: 5, 2: 10, 3: 10, 4: 10, 5: 10, 6: 10, 7: 20}


def _distance(number: int, rest: Floats) -> Floats:
    offset = rest - 0.5
    if number in (1, 3):
        terms = 100 * (1 + offset**2 - np.cos(20 * np.pi * offset))
    else:
        terms = rest**0.1 if number == 6 else offset**2
    return np.asarray(terms.sum(axis=1, keepdims=True))


def _ripple(position: Floats) -> Floats:
    return np.asarray(position * (1 + np.sin(3 * np.pi * position)))


def _patches(position: Floats, g: Floats | float) -> Floats:
    objectives = position.shape[1] + 1
    return np.column_stack([position, (1 + g) * objectives - _ripple(position).sum(axis=1)])


def evaluate(number: int, objectives: int, x: Floats) -> Floats:
    position, rest = x[:, : objectives - 1], x[:, objectives - 1 :]
    if number == 7:
        return _patches(position, 1 + 9 * rest.mean(axis=1))
    g = _distance(number, rest)
    if number == 1:
        return 0.5 * (1 + g) * shapes.linear(position)
    if number == 4:
        position = position**100
    elif number in (5, 6):
        position = np.hstack([position[:, :1], (1 + 2 * g * position[:, 1:]) / (2 + 2 * g)])
    return (1 + g) * shapes.sphere(position)


def front(number: int, objectives: int, points: int) -> Floats:
    if number == 1:
        return 0.5 * shapes.simplex_sample(objectives, points)
    if number in (5, 6):
        position = np.full((points, objectives - 1), 0.5)
        position[:, 0] = np.linspace(0, 1, points)
        return shapes.sphere(position)
    if number == 7:
        fine = np.linspace(0, 1, 1_000_001)
        optimal = shapes.falling_part(fine, -_ripple(fine))
        return _patches(shapes.pick(optimal, shapes.cube_sample(objectives - 1, points)), 1)
    return shapes.sphere_sample(objectives, points)

"""ZDT1-4 and ZDT6 (Zitzler, Deb and Thiele, 2000): f2 = g · h(f1, g), and g = 1 on the front."""

import numpy as np

from r2service._arrays import Floats
from r2service.problems._shapes import falling_part, pick

VARIABLES = {1: 30, 2: 30, 3: 30, 4: 10, 6: 10}


def _first(number: int, x1: Floats) -> Floats:
    return 1 - np.exp(-4 * x1) * np.sin(6 * np.pi * x1) ** 6 if number == 6 else x1


def _distance(number: int, rest: Floats) -> Floats:
    if number == 4:
        return np.asarray(1 + (10 + rest**2 - 10 * np.cos(4 * np.pi * rest)).sum(axis=1))
    return np.asarray(1 + 9 * rest.mean(axis=1) ** (0.25 if number == 6 else 1))


def _second(number: int, f1: Floats, g: Floats | float) -> Floats:
    ratio = f1 / g
    if number in (2, 6):
        return g * (1 - ratio**2)
    ripple = ratio * np.sin(10 * np.pi * f1) if number == 3 else 0
    return np.asarray(g * (1 - np.sqrt(ratio) - ripple))


def evaluate(number: int, x: Floats) -> Floats:
    f1 = _first(number, x[:, 0])
    return np.column_stack([f1, _second(number, f1, _distance(number, x[:, 1:]))])


def front(number: int, points: int) -> Floats:
    fine = np.linspace(0, 1, 1_000_001)
    f1 = np.linspace(_first(number, fine).min(), 1, points)
    if number == 3:
        f1 = pick(falling_part(fine, _second(number, fine, 1)), f1)
    return np.column_stack([f1, _second(number, f1, 1)])

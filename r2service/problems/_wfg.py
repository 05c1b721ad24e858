"""WFG1-9 (Huband, Hingston, Barone and While, 2006). The first k variables set the position on the front."""

import numpy as np

from r2service._arrays import Floats
from r2service.problems import _shapes as shapes

DISTANCE_VARIABLES = 20
OPTIMUM = 0.35  # of every shift in the suite


def _unit(y: Floats) -> Floats:
    """Undo rounding past 0 or 1, which a later fractional power would turn into NaN."""
    return np.clip(y, 0, 1)


def _shift_linear(y: Floats) -> Floats:
    return np.asarray(np.abs(y - OPTIMUM) / np.where(y > OPTIMUM, 1 - OPTIMUM, OPTIMUM))


def _shift_deceptive(y: Floats) -> Floats:
    # A well of half-width 0.001 at the optimum, and false minima of 0.05 at both bounds.
    return np.interp(y, [0, OPTIMUM - 0.001, OPTIMUM, OPTIMUM + 0.001, 1], [0.05, 1, 0, 1, 0.05])


def _shift_multimodal(y: Floats, hill_size: float) -> Floats:
    away = _shift_linear(y)
    wave = np.cos((4 * 30 + 2) * np.pi * (1 - away) / 2)
    return _unit((1 + wave + hill_size * away**2) / (hill_size + 2))


def _bias_flat(y: Floats) -> Floats:
    return np.interp(y, [0, 0.75, 0.85, 1], [0, 0.8, 0.8, 1])


def _bias_by(y: Floats, others: Floats) -> Floats:
    # The suite's constants make the exponent run from 0.02 through 1 to 50.
    return np.asarray(y ** np.interp(others, [0, 0.5, 1], [0.02, 1, 50]))


def _means_before(y: Floats) -> Floats:
    """Return, for every column but the first, the mean of the columns before it."""
    return np.asarray(np.cumsum(y[:, :-1], axis=1) / np.arange(1, y.shape[1]))


def _means_after(y: Floats) -> Floats:
    return _means_before(y[:, ::-1])[:, ::-1]


def _nonseparable(y: Floats) -> Floats:
    """Reduce the last axis, at the full degree of non-separability."""
    size = y.shape[-1]
    half = (size + 1) // 2
    # The sum of |y_i - y_j| over all ordered pairs, from the sorted values in place of a double loop.
    differences = 2 * (np.sort(y, axis=-1) * (2 * np.arange(size) - size + 1)).sum(axis=-1)
    return _unit((y.sum(axis=-1) + differences) / (half * (1 + 2 * size - 2 * half)))


def _transform(number: int, k: int, y: Floats) -> tuple[Floats, Floats]:
    """Return the position and distance variables after every step but the last reduction."""
    if number == 4:
        y = _shift_multimodal(y, 10)
    elif number == 5:
        y = _shift_deceptive(y)
    elif number == 7:
        y = np.hstack([_bias_by(y[:, :k], _means_after(y)[:, :k]), y[:, k:]])
    elif number == 8:
        y = np.hstack([y[:, :k], _bias_by(y[:, k:], _means_before(y)[:, k - 1 :])])
    elif number == 9:
        y = np.hstack([_bias_by(y[:, :-1], _means_after(y)), y[:, -1:]])
    position, distance = y[:, :k], y[:, k:]
    if number in (4, 5):
        return position, distance
    if number == 9:
        return _shift_deceptive(position), _shift_multimodal(distance, 95)
    distance = _shift_linear(distance)
    if number == 1:
        return position**0.02, _bias_flat(distance) ** 0.02
    if number in (2, 3):
        distance = _nonseparable(distance.reshape(len(y), distance.shape[1] // 2, 2))
    return position, distance


def _last_objective(number: int, first: Floats) -> Floats:
    if number == 1:
        return np.asarray(1 - first - np.cos(10 * np.pi * first + np.pi / 2) / (10 * np.pi))
    return np.asarray(1 - first * np.cos(5 * np.pi * first) ** 2)


def _shape(number: int, position: Floats) -> Floats:
    angle = position * (np.pi / 2)
    if number == 3:
        return shapes.linear(position)
    if number > 3:
        return shapes.chain(np.sin(angle), np.cos(angle))
    convex = shapes.chain(1 - np.cos(angle), 1 - np.sin(angle))
    return np.column_stack([convex[:, :-1], _last_objective(number, position[:, 0])])


def scales(count: int) -> Floats:
    """Return 2, 4, 6 ...: the variables' upper bounds, and the objectives' sizes."""
    return np.arange(2, 2 * count + 1, 2, dtype=np.float64)


def evaluate(number: int, objectives: int, k: int, x: Floats) -> Floats:
    high = scales(x.shape[1])
    position, distance = _transform(number, k, x / high)
    groups = position.reshape(len(x), objectives - 1, k // (objectives - 1))
    if number in (6, 9):
        position, distance = _nonseparable(groups), _nonseparable(distance)
    elif number == 1:
        weights = high[:k].reshape(groups.shape[1:])
        position = (groups * weights).sum(axis=2) / weights.sum(axis=1)
        distance = (distance * high[k:]).sum(axis=1) / high[k:].sum()
    else:
        position, distance = groups.mean(axis=2), distance.mean(axis=1)
    if number == 3:
        position[:, 1:] = 0.5 + distance[:, None] * (position[:, 1:] - 0.5)
    return distance[:, None] + scales(objectives) * _shape(number, position)


def front(number: int, objectives: int, points: int) -> Floats:
    if number > 3:
        return scales(objectives) * shapes.sphere_sample(objectives, points)
    position = shapes.cube_sample(objectives - 1, points)
    if number == 2:
        fine = np.linspace(0, 1, 1_000_001)
        position[:, 0] = shapes.pick(shapes.falling_part(fine, _last_objective(2, fine)), position[:, 0])
    elif number == 3:
        position[:, 1:] = 0.5
    return scales(objectives) * _shape(number, position)

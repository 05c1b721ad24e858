"""Moves designs toward the reliable front of the models, all at once, by sequential linear programming."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import nnls

from r2service._arrays import Bools, Floats
from r2service._insight.training_data import ends
from r2service._reliability.assessment import Assessor
from r2service._reliability.outlook import Outlook, defined
from r2service._space.space import Space

_PAIRS = 6  # of the quadrature's draws, at which slopes are measured
_DIFFERENCE = 1e-3  # of each range, over which they are
_SHRINK = 0.6  # of the trust region, in each step
_RESTORING = 2  # last steps, which only go back inside the limits
_LONGEST_RESTORING = 0.3  # as a share of the ranges
_HEEDED = 48  # the nearest limits, in one step
_SOFTNESS = (1e-3, 0.1)  # of limits and of goals: limits come first


class Descent:
    """Works on `t`: the numeric variables that are not fixed, each from 0 to 1 and without its steps."""

    def __init__(self, assessor: Assessor, space: Space, look: Callable[[Floats], Outlook]) -> None:
        self._assessor, self._space, self._look = assessor, space, look
        variables = list(assessor.columns.spec.variables.values())[: assessor.columns.design_width]
        low, high = np.array([ends(variable) for variable in variables]).T
        self._columns = np.flatnonzero((high > low) & [variable.choices is None for variable in variables])
        own = [variables[column] for column in self._columns]
        self._stepped: Bools = np.array([bool(v.step or v.values or v.type == "int") for v in own], np.bool_)
        self._low, self._high = low[self._columns], high[self._columns]
        self._logs = (self._low > 0) & (self._high > 2 * self._low)  # powers are straighter on a log scale
        self._start = self._logged(self._low)
        self._span = self._logged(self._high) - self._start
        half = len(assessor.quadrature.few) // 2
        self._draws = assessor.quadrature.few[np.r_[:_PAIRS, half : half + _PAIRS]]

    def _logged(self, values: Floats) -> Floats:
        return np.where(self._logs, np.log(np.where(self._logs, values, 1)), values)

    def _t(self, x: Floats) -> Floats:
        return np.asarray((self._logged(x[:, self._columns]) - self._start) / self._span)

    def _x(self, x: Floats, t: Floats) -> Floats:
        values, x = self._start + t * self._span, x.copy()
        values = np.where(self._logs, np.exp(np.where(self._logs, values, 0)), values)
        x[:, self._columns] = values.clip(self._low, self._high)
        return x

    def snapped(self, x: Floats) -> Floats:
        return self._space.decode(self._space.encode(x))

    def run(self, x: Floats, anchors: Floats, widths: Floats, radii: Floats, steps: int) -> Floats:
        """Return designs near `x` that lower the largest `(f - anchor) / widths`, each for its own anchor."""
        if not len(self._columns):
            return x
        free = np.ones(len(self._columns), dtype=np.bool_)
        for step in range(steps + _RESTORING):
            if step == steps and self._stepped.any():
                x, free = self.snapped(x), ~self._stepped
            t, seen = self._t(x), self._look(x)
            g = np.hstack([seen.margin, self._assessor.nominal_limits(x)])
            if step <= steps:
                by_f, by_g = self._slopes(x, t, seen)
            levels, radius = (seen.f - anchors) / widths, radii * _SHRINK**step * (step < steps)
            for i in range(len(x)):
                t[i] += _move(t[i], levels[i], (by_f[i] / widths).T * free, g[i], by_g[i].T * free, radius[i])
            x = self._x(x, t.clip(0, 1))
        return self.snapped(x)

    def _slopes(self, x: Floats, t: Floats, seen: Outlook) -> tuple[Floats, Floats]:
        """Return (designs, variables, ...): the slopes of the means, and of margins and nominal limits."""
        n, d = t.shape
        differences = np.where(t < 0.5, _DIFFERENCE, -_DIFFERENCE)[:, :, None]
        moved = t[:, None] + np.concatenate([np.zeros((n, 1, d)), differences * np.eye(d)], axis=1)
        around = self._x(x.repeat(d + 1, axis=0), moved.reshape(-1, d))
        f, g = defined(self._assessor.builds(around, self._draws))

        def slopes(values: Floats) -> Floats:
            values = values.reshape(n, d + 1, values.shape[1])
            return np.asarray((values[:, 1:] - values[:, :1]) / differences)

        scale = np.hypot(g.std(axis=1), seen.error.repeat(d + 1, axis=0)) + 1e-300
        by_margin = slopes(g.mean(axis=1)) + (seen.margin - seen.mean)[:, None] * slopes(np.log(scale))
        return slopes(f.mean(axis=1)), np.dstack([by_margin, slopes(self._assessor.nominal_limits(around))])


def _move(t: Floats, levels: Floats, by_levels: Floats, g: Floats, by_g: Floats, radius: float) -> Floats:
    """Return a move that meets the linearised limits, and goes `radius` farther to lower the levels."""
    rows, distances = _unit_rows(by_g, g)
    nearest = distances.argsort()[-_HEEDED:]
    bounds = np.eye(len(t))
    rows, distances = np.vstack([rows[nearest], bounds, -bounds]), np.r_[distances[nearest], t - 1, -t]
    softness = np.full(len(rows), _SOFTNESS[0])
    back = _shortest(rows, distances, softness)
    if not radius:
        return _within(back, _LONGEST_RESTORING)
    worst = levels.argmax()
    goals, gaps = _unit_rows(by_levels, levels - levels[worst] + radius * np.linalg.norm(by_levels[worst]))
    softness = np.append(softness, np.full(len(goals), _SOFTNESS[1]))
    on = _shortest(np.vstack([rows, goals]), np.append(distances, gaps), softness)
    return _within(back, _LONGEST_RESTORING) + _within(on - back, radius)


def _unit_rows(slopes: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Scale `slopes @ move + values <= 0` so that each value is a distance. Flat rows are left out."""
    lengths = np.linalg.norm(slopes, axis=1)
    kept = np.isfinite(lengths) & (lengths > 1e-3 * np.abs(values))
    return slopes[kept] / lengths[kept, None], (values[kept] / lengths[kept]).clip(max=1)


def _shortest(rows: Floats, values: Floats, softness: Floats) -> Floats:
    """Minimise |move|² + |(rows @ move + values)₊ / softness|², through its dual."""
    matrix, target = (
        np.vstack([rows.T, np.diag(softness)]),
        np.append(np.zeros(rows.shape[1]), values / softness),
    )
    try:
        return np.asarray(-rows.T @ nnls(matrix, target, maxiter=20 * len(rows))[0])
    except (RuntimeError, np.linalg.LinAlgError):  # no convergence
        return np.zeros(rows.shape[1])


def _within(move: Floats, length: float) -> Floats:
    return move * min(1.0, length / (float(np.linalg.norm(move)) + 1e-300))

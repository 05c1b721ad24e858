"""How far each variable can move from the best fit, with the others free, and still fit about as well.

That is a profile likelihood (Raue et al., 2009), traced on a model of the residuals. Each curve's noise is
taken to be what the fit leaves of it.
"""

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._gp.kernel import Kernel
from r2service._insight.cross_validation import FitEffort, priors_for
from r2service._insight.curve_model import CurveModel
from r2service._insight.evidence import Evidence, Verdicts
from r2service._insight.misfits import residuals
from r2service._insight.wording import UPDATE, Hint, listed
from r2service._space.cube import Cube
from r2service._spec.formulas import value
from r2service._spec.run_columns import RunColumns
from r2service._spec.syntax import Node

_DEVIATIONS = 2.0  # of the noise: χ² may exceed the best design's by the square of this
_DOUBT = 1.0  # so many of the model's own standard deviations are granted besides
_CAUTION = 1.0  # the weight of its variance when the other variables follow, which keeps them near results
_RUNS_EACH = 2  # designs for each variable, and 2 more, before anything is said
_MOST_VARIABLES, _MOST_DESIGNS, _POOL = 50, 200, 2000  # bound the time
# The distances from the best design at which a profile is traced, as shares of a variable's range.
_OFFSETS = np.concatenate([0.08 / 1.6 ** np.arange(22, 0, -1), np.arange(0.08, 1.05, 0.04)])
_DAMPINGS = 10.0 ** np.arange(-9, 1)  # of Levenberg and Marquardt's steps, as shares of the largest curvature
_STEPS = 3  # at each of those distances
# A variable is not fixed if it changes so little that its range is wide, or if the others undo its effect.
_WIDE = 0.5  # as a share of its bounds, with the others held
_TRADED, _WIDE_IF_TRADED = 8, 0.15  # its effect over what the others leave of it; the least range then
_MOST_CORRELATION = 0.98


def fit_hints(evidence: Evidence) -> list[Hint]:
    """Return the ranges for the first objective that is a misfit, if there is one."""
    runs = evidence.truth if isinstance(evidence, Verdicts) else evidence
    minimised = [name for name, way in runs.spec.objectives.items() if way == "minimize"]
    found = ((name, residuals(runs.relations, name)) for name in minimised if runs.relations.arrays.fits)
    name, nodes = next((pair for pair in found if pair[1]), ("", []))
    if not nodes:
        return []
    cube, outcomes = Cube(evidence.spec.variables), evidence.outcomes
    if (count := len(cube.axes)) > _MOST_VARIABLES:
        return [
            Hint("model_skipped", f"The ranges of a fit are found for up to {_MOST_VARIABLES} variables.")
        ]
    order = np.lexsort((outcomes.f[:, runs.columns.objectives.index(name)], (outcomes.g > 0).any(axis=1)))
    x = evidence.x[outcomes.rows[order[outcomes.whole[order]]][:_POOL]]
    x = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
    x = (
        x[np.unique(np.geomspace(1, len(x), _MOST_DESIGNS).astype(np.int64)) - 1]
        if len(x) > _MOST_DESIGNS
        else x
    )
    blocks = _residuals(runs, nodes, x) if len(x) else []
    usable = np.isfinite(np.hstack([x, *blocks])).all(axis=1)
    if not blocks or usable.sum() < _RUNS_EACH * count + 2:
        return [
            Hint(
                "model_few_results",
                f"The ranges that fit about as well take {_RUNS_EACH * count + 2} designs.",
            )
        ]
    x, blocks = x[usable], [block[usable] for block in blocks]
    active = evidence.relations.active(x[:1])[0, cube.axes]
    free = active & ~cube.categorical & (cube.levels != 1)
    profiler = _Profiler(cube, cube.encode(x), blocks, free)
    ends = profiler.ranges()
    loose = profiler.loose(np.ptp(ends, axis=0))
    return _sentences(evidence, cube, free, loose, ends, name, len(x))


def _residuals(runs: Evidence, nodes: list[Node], x: Floats) -> list[Floats]:
    """Return (designs, entries) for each difference in each case that has it."""
    designs, columns, relations = runs.designs, runs.columns, runs.relations
    every = columns.all_runs(x, np.arange(len(columns.needed_in))) if isinstance(columns, RunColumns) else x
    y = np.vstack([designs.means, np.full(len(columns.measured), np.nan)])
    values = relations.evaluate(every, y[designs.find(designs.axes.encode(every))], grouped=True)
    blocks: list[Floats] = []
    for node in nodes:
        with np.errstate(all="ignore"):
            entries = value(node, values, relations.choices)
        for block in entries.reshape(len(entries), len(x), -1).T:
            # A formula that picks one case has the same value in all.
            if np.isfinite(block[0]).all() and not any(np.array_equal(block, b, True) for b in blocks):
                blocks.append(block)
    return blocks


class _Profiler:
    """`u` has the best design first. Residuals are scaled so that their squares sum to χ²."""

    def __init__(self, cube: Cube, u: Floats, blocks: list[Floats], free: Bools) -> None:
        self._u, self._free = u, free
        kernel = Kernel(cube.levels, cube.categorical, priors_for(len(cube.axes), noisy=False))
        self._model = model = CurveModel(
            kernel, u, np.hstack(blocks), np.arange(len(u)), FitEffort.shared_by(1)
        )
        splits = np.cumsum([block.shape[1] for block in blocks])[:-1]
        share = max(
            1 - free.sum() / sum(block.shape[1] for block in blocks), 0.1
        )  # of the noise that a fit leaves
        floor = 1e-9 * np.abs(np.hstack(blocks)).max() + 1e-300
        noise = [
            np.full(b.shape[1], np.hypot.reduce(b[0]) / (b.shape[1] * share) ** 0.5 + floor) for b in blocks
        ]
        self._scale(np.concatenate(noise))
        fitted = self._descended(u[:1], free[None], 4 * _STEPS)
        left = np.split(model.median(fitted)[0], splits)
        scale = np.concatenate([size * _inflation(part) for size, part in zip(noise, left, strict=True)])
        self._scale(scale)
        self._measured = ((np.hstack(blocks) / scale) ** 2).sum(axis=1)
        self._least = min(float(self._squares(fitted)[0][0]), self._measured.min())

    def _scale(self, noise: Floats) -> None:
        """Write the residuals in a basis of the components, so that the curves' length costs nothing."""
        components = self._model.components
        basis = np.vstack([components.loadings, components.origin]) / noise
        self._factor: Floats = basis @ np.linalg.qr(basis.T)[0]

    def _of_scores(self, scores: Floats) -> Floats:
        return np.asarray(scores @ self._factor[:-1] + self._factor[-1])

    def _squares(self, u: Floats) -> tuple[Floats, Floats]:
        """Return χ² on the model's mean, and what the model's errors are expected to add to it."""
        scores, deviations = self._model.process.posterior(self._model.kernel.inputs(u))
        return (self._of_scores(scores) ** 2).sum(axis=1), deviations**2 @ (self._factor[:-1] ** 2).sum(
            axis=1
        )

    def _linearised(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the residuals, and their slopes (points, variables, residuals)."""
        kernel, inputs = self._model.kernel, self._model.kernel.inputs(u)
        scores, _, by_ordered = self._model.process.linearised(
            inputs, kernel.term_slopes(inputs.encoded), False
        )
        slopes = np.zeros((*u.shape, self._factor.shape[1]))
        slopes[:, kernel.ordered] = by_ordered.transpose(0, 2, 1) @ self._factor[:-1]
        return self._of_scores(scores), slopes

    def loose(self, widths: Floats) -> Bools:
        """Say which variables the data do not fix, given the widths of their ranges."""
        slopes = self._linearised(self._u[:1])[1][0] * self._free[:, None]
        sizes = np.linalg.norm(slopes, axis=1)
        slopes /= np.maximum(sizes, 1e-300)[:, None]
        inflation = np.diag(np.linalg.inv(slopes @ slopes.T + 1e-9 * np.eye(len(slopes))))  # of each variance
        traded = (inflation > _TRADED**2) & (widths > _WIDE_IF_TRADED)
        return np.asarray(self._free & (traded | ((sizes * _WIDE < 2 * _DEVIATIONS) & (widths > _WIDE))))

    def _descended(self, u: Floats, free: Bools, steps: int) -> Floats:
        n, d = u.shape
        for _ in range(steps):
            left, slopes = self._linearised(u)
            gradient = np.einsum("pvr,pr->pv", slopes, left)
            moving = free & ~(((u <= 0) & (gradient > 0)) | ((u >= 1) & (gradient < 0)))
            slopes *= moving[:, :, None]
            curvatures, axes = np.linalg.eigh(slopes @ slopes.transpose(0, 2, 1))
            damped = np.abs(curvatures[:, None]) + _DAMPINGS[:, None] * curvatures[:, -1:, None] + 1e-300
            moves = (
                -((gradient * moving)[:, None] @ axes / damped) @ axes.transpose(0, 2, 1) * moving[:, None]
            )
            trials = np.hstack([u[:, None], (u[:, None] + moves).clip(0, 1)])
            squares, doubt = self._squares(trials.reshape(-1, d))
            u = trials[np.arange(n), (squares + _CAUTION * doubt).reshape(n, -1).argmin(axis=1)]
        return u

    def _excess(self, u: Floats) -> Floats:
        """Return by how many standard deviations of the noise each point fits too badly."""
        squares, doubt = self._squares(u)
        allowed = np.sqrt(self._measured[0] - self._least + _DEVIATIONS**2) + _DOUBT * np.sqrt(doubt)
        return np.asarray(np.sqrt(np.maximum(squares - self._least, 0)) - allowed)

    def ranges(self) -> Floats:
        """Return (2, variables). Each walks down and up until the fit is too bad, or it is at its bound."""
        best, d = self._u[0], len(self._free)
        own, signs = np.tile(np.arange(d), 2), np.repeat([-1.0, 1.0], d)
        u, going = np.tile(best, (2 * d, 1)), np.flatnonzero(self._free[own])
        ends, excess = best[own], np.minimum(self._excess(u), -1e-9)
        for offset in _OFFSETS:
            if not len(going):
                break
            trial, moved = u[going], own[going, None] == np.arange(d)
            trial[moved] = at = (best[own[going]] + signs[going] * offset).clip(0, 1)
            u[going] = trial = self._descended(trial, self._free & ~moved, _STEPS)
            before, excess[going] = excess[going], (now := self._excess(trial))
            ends[going] += (at - ends[going]) * before / (before - np.maximum(now, 0))
            going = going[(now < 0) & (at != (signs[going] > 0))]
        seen = self._u[self._measured <= self._measured[0] + _DEVIATIONS**2]
        return np.array([np.minimum(ends[:d], seen.min(axis=0)), np.maximum(ends[d:], seen.max(axis=0))])


def _inflation(left: Floats) -> float:
    """Residuals that follow their neighbours, as a wrong model's do, say less than independent ones."""
    left = left / (np.abs(left).max() or 1)
    correlation = np.clip(left[1:] @ left[:-1] / (left @ left or 1), 0, _MOST_CORRELATION)
    return float(np.sqrt((1 + correlation) / (1 - correlation)))


def _sentences(
    evidence: Evidence, cube: Cube, free: Bools, loose: Bools, ends: Floats, misfit: str, designs: int
) -> list[Hint]:
    lows, highs = cube.decode(ends)
    names, parts = np.array(evidence.columns.variables)[cube.axes], []
    for name, column in zip(names[free].tolist(), cube.axes[free], strict=True):
        low, high = lows[column], highs[column]
        with np.errstate(all="ignore"):  # three digits of the range's own width
            digits = int(np.clip(np.nan_to_num(3 + np.log10(max(abs(low), abs(high)) / (high - low))), 3, 12))
        parts.append(
            f"{name} from {low:.{digits}g} to {high:.{digits}g} {evidence.spec.units.get(name, '')}".rstrip()
        )
    hints = [
        Hint(
            "fit_range", f"These ranges give about as low a {misfit} as the best design: {', '.join(parts)}."
        )
    ]
    if loose.any():
        text = (
            f"The data do not fix {listed(names[loose].tolist())}, as far as {designs:,} designs show: "
            "very different values fit about as well. If more runs do not narrow that, fit more kinds of "
            f"data, or fix one such variable at a known value and {UPDATE}."
        )
        hints.append(Hint("fit_unfixed", text))
    return hints if parts else []

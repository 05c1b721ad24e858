"""The model of a run's outputs at the truth, by design and case. It knows nothing of objectives or budgets.

Where a cheap level helps, the truth is a multiple of that level's model plus a process of its own (recursive
co-kriging). The many cheap runs then give the shape, and the few dear ones correct it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._gp.kernel import Features, Kernel
from r2service._gp.warps import Observations, warp, warp_slope
from r2service._optimizers.auto.column_models import LARGEST, search_priors
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.levels import Agreement
from r2service._optimizers.auto.runs.process import RunKernel, RunLikelihood, RunProcess, Sample
from r2service._optimizers.auto.runs.run_history import RunHistory
from r2service._optimizers.auto.tuning import FEWEST_MODELLED, LONGEST_REFIT

_PLAIN, _CHEAP, _CORRECTION, FAILURES = range(4)  # the kinds of process


class RunFitter:
    """Conditions processes, first fitting their hyperparameters if that is due.

    `kept` is (kinds, processes, 1 + hyperparameters), with the number of runs at the last fit in front.
    """

    def __init__(self, history: RunHistory, kept: Floats, effort: tuning.RunEffort) -> None:
        self.history, self.effort = history, effort
        self.kernel = self.new_kernel(history.domain.noisy)
        fresh = np.tile(np.append(0, self.kernel.prior), (FAILURES + 1, tuning.PROCESSES, 1))
        self.kept = kept if kept.shape == fresh.shape else fresh

    def new_kernel(self, noisy: bool) -> RunKernel:
        domain, extra = self.history.domain, self.history.runs.context.shape[1]
        levels, categorical = np.pad(domain.levels, (0, extra)), np.pad(domain.categorical, (0, extra))
        designs = Kernel(levels, categorical, search_priors(len(levels), noisy))
        return RunKernel(designs, self.history.conditions.cases)

    def points(self, rows: Ints) -> Floats:
        """Return the kernel's inputs for runs: the design, then the context, with today's at 0.5."""
        runs = self.history.runs
        return np.hstack([runs.x[runs.design[rows]], (1 + runs.context[runs.design[rows]]) / 2])

    def inputs(self, x: Floats) -> Features:
        context = np.full((len(x), self.history.runs.context.shape[1]), 0.5)
        return self.kernel.designs.inputs(np.hstack([x, context]))

    def process(self, kind: int, slot: int, kernel: RunKernel, sample: Sample, runs: int) -> RunProcess:
        """`runs` is how many there are, of which the sample may be a part."""
        if slot < tuning.PROCESSES:  # any further ones borrow hyperparameters
            fitted_at, start = self.kept[kind, slot, 0], self.kept[kind, slot, 1:]
            if abs(runs - fitted_at) >= min(fitted_at * self.effort.refit_growth, LONGEST_REFIT):
                likelihood = RunLikelihood(kernel, sample, self.effort.likelihood_points)
                theta = likelihood.fit([start, kernel.prior], self.effort.likelihood_evaluations)
                self.kept = self.kept.copy()
                self.kept[kind, slot] = np.append(runs, theta)
        return RunProcess(kernel, sample, self.kept[kind, slot % tuning.PROCESSES, 1:])


class _Part(NamedTuple):
    """The model of the outputs that share a process."""

    columns: Ints
    truth: RunProcess
    cheap: RunProcess | None
    unwarped: Callable[[Floats], Floats]


class Posterior:
    """The warped outputs at some designs. `mean` is (designs, cases, outputs)."""

    def __init__(self, parts: list[_Part], inputs: Features, shape: tuple[int, ...]) -> None:
        self._inputs = inputs
        self.mean: Floats = np.zeros((len(inputs.encoded), *shape))
        self._terms: list[tuple[Ints, RunProcess, Floats, Floats, bool]] = []
        for columns, truth, cheap, _ in parts:
            for process, weight in ((truth, np.ones(len(columns))), (cheap, truth.multiples)):
                if process is not None:
                    covariance = process.covariance(inputs)
                    self.mean[:, :, columns] += weight * process.mean(covariance)
                    self._terms.append((columns, process, weight, covariance, cheap in (None, process)))

    def deviation(self, cases: Ints | None = None, cheap: bool = False) -> Floats:
        """Return the standard deviation in every case or, which is quicker, in `cases` (designs, outputs).

        With `cheap`, leave out the difference between the levels, which no cheap run can reveal.
        """
        n, count, outputs = self.mean.shape
        variance = np.zeros((n, count if cases is None else 1, outputs))
        for columns, process, weight, covariance, revealed in self._terms:
            if revealed or not cheap:
                chosen = np.tile(np.arange(count), (n, 1)) if cases is None else cases[:, columns[:1]]
                variance[:, :, columns] += weight**2 * process.variance(self._inputs, covariance, chosen)
        return np.sqrt(variance)

    def slopes(self, ordered: int) -> Floats:
        """Return the mean's gradient (designs, the first `ordered` variables that are so, cases, outputs)."""
        slopes = np.zeros((len(self.mean), ordered, *self.mean.shape[1:]))
        for columns, process, weight, _, _ in self._terms:
            slopes[..., columns] += weight * process.slopes(self._inputs)[:, :ordered]
        return slopes


class OutputModel:
    def __init__(self, fitter: RunFitter, helper: Agreement | None) -> None:
        self._fitter, self._history = fitter, fitter.history
        history = fitter.history
        true = history.ranked_runs(history.truth)
        cheap = true[:0] if helper is None else history.ranked_runs(helper.level)
        helps = np.zeros(history.y.shape[1], dtype=np.bool_) if helper is None else helper.helps
        groups = self._groups(true, cheap, helps)
        share = min(1.0, tuning.FULL_EFFORT_PROCESSES / len(groups))
        self._points = int(fitter.effort.points * share**0.5)
        self._parts = []
        for slot, columns in enumerate(groups):
            rows, others = (r[~np.isnan(history.y[r][:, columns]).any(axis=1)] for r in (true, cheap))
            if helps[columns[0]] and len(others) >= FEWEST_MODELLED:
                self._parts.append(self._corrected(slot, columns, rows, others))
            else:
                process, seen = self._direct(_PLAIN, slot, columns, rows)
                self._parts.append(_Part(columns, process, None, _inverse(seen, process)))

    def _groups(self, true: Ints, cheap: Ints, helps: Bools) -> list[Ints]:
        """Outputs can share a process if the same runs report them. They do so only if they are many."""
        history = self._history
        columns = np.flatnonzero(history.conditions.needed.any(axis=0))
        gaps = np.vstack([np.isnan(history.y[true]), np.isnan(history.y[cheap]) & helps, helps])
        alike: dict[bytes, list[int]] = {}
        for k in columns.tolist():
            alike.setdefault(gaps[:, k].tobytes(), []).append(k)
        return [
            part
            for group in alike.values()
            for part in np.array_split(
                group, int(np.clip(tuning.PROCESSES * len(group) // len(columns), 1, len(group)))
            )
        ]

    def _values(self, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(self._history.y[rows][:, columns].clip(-LARGEST, LARGEST))

    def _direct(self, kind: int, slot: int, columns: Ints, rows: Ints) -> tuple[RunProcess, Observations]:
        fitter, used = self._fitter, rows[: self._points]
        seen = Observations(self._values(used, columns), censor=False)
        case = self._history.runs.case[used]
        sample = Sample(fitter.points(used), case, seen.warped, seen.log_slopes, seen.prior_costs)
        return fitter.process(kind, slot, fitter.kernel, sample, len(rows)), seen

    def _corrected(self, slot: int, columns: Ints, rows: Ints, others: Ints) -> _Part:
        fitter, used = self._fitter, rows[: self._points]
        cheap, seen = self._direct(_CHEAP, slot, columns, others)
        u, case = fitter.points(used), self._history.runs.case[used]
        trend = cheap.mean(cheap.covariance(fitter.kernel.designs.inputs(u)))[np.arange(len(u)), case]
        y = self._values(used, columns)
        scale = _BorrowedWarp(seen.curvatures[cheap.warps], y, trend)
        warped = scale.warped(y)[:, :, None]
        sample = Sample(u, case, warped, np.zeros_like(warped), np.zeros((len(columns), 1)), trend)
        truth = fitter.process(_CORRECTION, slot, fitter.kernel, sample, len(rows))
        return _Part(columns, truth, cheap, scale.unwarped)

    def at(self, x: Floats) -> Posterior:
        return Posterior(self._parts, self._fitter.inputs(x), self._history.conditions.needed.shape)

    def unwarped(self, warped: Floats) -> Floats:
        """Return outputs in their own units. They are the last axis."""
        y = np.zeros_like(warped)
        for part in self._parts:
            y[..., part.columns] = part.unwarped(warped[..., part.columns])
        return y


def _inverse(seen: Observations, process: RunProcess) -> Callable[[Floats], Floats]:
    curvature = seen.curvatures[process.warps]
    return lambda warped: seen.from_warped(warped, curvature)


class _BorrowedWarp:
    """The cheap level's warp, for the truth's values `y`, once a straight line has mapped them onto its own.

    The line is fitted to the cheap model's warped `trend`, with the weights that the warp gives to errors.
    """

    def __init__(self, curvature: Floats, y: Floats, trend: Floats) -> None:
        self._curvature = curvature
        t = self._position(trend.clip(0, 1))
        weights = warp_slope(t, curvature) ** 2
        self._y, self._t = (np.average(v, axis=0, weights=weights) for v in (y, t))
        spreads = [np.sqrt(np.average(v**2, axis=0, weights=weights)) for v in (y - self._y, t - self._t)]
        self._ratio = np.where(spreads[0] > 0, spreads[0], 1) / np.where(spreads[1] > 0, spreads[1], 1)

    def _position(self, warped: Floats) -> Floats:
        """Undo the warp, from [0, 1] to [0, 1]."""
        return np.asarray(np.expm1(warped * self._curvature) / np.expm1(self._curvature))

    def warped(self, y: Floats) -> Floats:
        t = self._t + (y - self._y) / self._ratio
        inside = t.clip(0, 1)
        return np.asarray(warp(inside, self._curvature) + (t - inside) * warp_slope(inside, self._curvature))

    def unwarped(self, warped: Floats) -> Floats:
        inside = warped.clip(0, 1)
        t = self._position(inside)
        t += (warped - inside) / warp_slope(t, self._curvature)
        return np.asarray(self._y + (t - self._t) * self._ratio)

"""Draws the scatter through the models: each design's yield, and its means."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.training_data import ends, without_penalties
from r2service._reliability.build_models import CaseModel, CaseRuns
from r2service._reliability.quadrature import Singles, quadrature_for
from r2service._spec.clauses import Violations, analysed
from r2service._spec.columns import stacked
from r2service._spec.run_columns import RunColumns
from r2service._spec.scatter import Scatter

FEWEST_VALUES = 3  # of a variable that scatters, before its effect counts as known
_FEWEST_RUNS = 5  # in each case, and at least two more than there are tolerances
_CHEAP = 0.25  # the highest cost, as a share of the truth's, at which a level is worth learning from
_ERROR_DRAWS = 3  # pairs of builds at which the models' error is measured
_INDEPENDENT = 12  # of more outputs, neighbours are taken to err together, as those of a curve do
_TAILS = 1.4  # they lie so much farther out than typical builds, since that is where builds fail
_REACH = 4  # standard deviations of the scatter that the models' cube holds
_SAFE = 6  # a limit that is so many standard deviations away is never broken
# So that a yield errs low, each limit is moved in by a share of the models' error, and by one of its own
# scale. That share is by the number of tolerances: among many, interpolation misses some interactions.
_SHIFT, _DRAWS_ERROR = 0.25, ([8, 20], [0.03, 0.15])
_VALUES = 2**21  # numbers computed at once, which bounds the memory
_LARGEST = 1e100


class Builds(NamedTuple):
    """Designs at some draws. Each array is (designs, draws, ...)."""

    f: Floats  # the objectives, minimised, each in the build's worst case
    g: Floats  # the limits that scatter, case by case
    shown: Floats  # (..., cases, `Assessor.shown`)


class Doubt(NamedTuple):
    """The standard errors that the models leave."""

    f: Floats  # (designs, objectives)
    g: Floats  # (designs, limits)


def helping_level(columns: RunColumns) -> int | None:
    """Return the one cheap level that the models learn from: the dearest of those that are cheap enough."""
    cheap = [cost for cost in columns.costs if cost <= _CHEAP]
    return columns.costs.index(max(cheap)) if cheap else None


class Assessor:
    """`x` and `y` are the ended runs, as built, in order of id. None is withdrawn."""

    def __init__(
        self, columns: RunColumns, scatter: Scatter, reliability: float, x: Floats, y: Floats, failed: Bools
    ) -> None:
        self.columns, self.scatter, self.reliability = columns, scatter, reliability
        self.quadrature = quadrature_for(tuple(scatter.normal.tolist()), reliability)
        self._relations, clauses = analysed(columns.spec)
        self._violations = Violations(clauses, self._relations)
        self.exact = columns.exact[len(columns.objectives) :]  # the clauses that are for nominal values
        limited = [name for name in columns.constraints if name in self._relations.simulated]
        self.shown = list(dict.fromkeys([*columns.objectives, *limited]))
        self._draws_error = float(np.interp(len(scatter.names), *_DRAWS_ERROR))
        self._every = np.arange(len(columns.needed_in))

        x, true = self._relations.held(x), columns.level(x) == columns.truth
        cheap = columns.level(x) == (-2 if (level := helping_level(columns)) is None else level)
        count = len(columns.cases) * (1 + bool(cheap.any()))
        self.models: dict[int, CaseModel] = {}
        for case in columns.cases.tolist():
            helping, own = (rows & (columns.case(x) == case) for rows in (cheap, true))
            helper = None
            if helping.sum() >= _FEWEST_RUNS:
                runs = self._case_runs(case, x[helping], y[helping], failed[helping])
                reported = (~np.isnan(runs.y)).sum(axis=0) > (~runs.crashed).sum() / 2  # it may lack some
                helper = CaseModel(columns.spec, runs._replace(needed=runs.needed & reported), count)
            runs = self._case_runs(case, x[own], y[own], failed[own])
            self.models[case] = CaseModel(columns.spec, runs, count, helper)
        self._slack = self._flag_slack(x[true & ~failed], y[true & ~failed])
        self._crashing = any(model.crash_region for model in self.models.values())
        self.limit_cases: Ints = self._every.repeat((~self.exact).sum() + self._crashing)

    def _case_runs(self, case: int, x: Floats, y: Floats, failed: Bools) -> CaseRuns:
        columns = self.columns
        real = without_penalties(np.where(failed[:, None], np.nan, y), columns.needed)
        crashed = failed | (np.isnan(real) & ~np.isnan(y))[:, columns.needed].any(axis=1)
        variables = list(columns.spec.variables.values())[: columns.design_width]
        level = np.full(2, columns.level(x)[0] if len(x) else columns.truth)
        corners = columns.runs(np.array([ends(v) for v in variables]).T, np.full(2, case), level)
        far = np.where(self.scatter.normal, _REACH, 1)
        reach = np.vstack([corners, *(self.scatter.built(corners, side * far) for side in (-1, 1))])
        return CaseRuns(x, real, crashed, columns.needed_in[case], reach)

    def _flag_slack(self, x: Floats, y: Floats) -> Floats:
        """Return how far to move each limit that results meet exactly, as a flag or a count of 0 does.

        A smooth model would put half of the builds past it. It goes halfway to the least violation.
        """
        g = self._violations.of_given(self._relations.evaluate(x, y, finite=True))
        least = np.where(g > 0, g, np.inf).min(axis=0, initial=np.inf)
        exactly = (g == 0).sum(axis=0) >= np.maximum(2, (g <= 0).sum(axis=0) / 4)
        return np.where(exactly & np.isfinite(least), least / 2, 0)

    @property
    def lacking_runs(self) -> int:
        """How many more results some case needs before its models say anything."""
        fewest = max(_FEWEST_RUNS, len(self.scatter.names) + 2)
        return max(fewest - min(len(model.x) for model in self.models.values()), 0)

    def unvaried(self, designs: Floats) -> Bools:
        """Return (designs, cases to run, tolerances): which scatter, yet the results hardly vary."""
        found = []
        for case, model in self.models.items():
            values = model.x[:, self.scatter.columns].T
            few = np.array([len(np.unique(column)) < FEWEST_VALUES for column in values])
            found.append(few & self.scatter.scatters(self.columns.all_runs(designs, np.array([case]))))
        return np.stack(found, axis=1)

    def _runs(self, designs: Floats, draws: Floats) -> Floats:
        """Return (designs, draws, cases, a run's variables)."""
        shape = (len(designs), len(draws), len(self._every), -1)
        nominal = self.columns.all_runs(designs.repeat(len(draws), axis=0), self._every)
        each = np.tile(draws.repeat(len(self._every), axis=0), (len(designs), 1))
        return self.scatter.built(nominal, each).reshape(shape)

    def _outputs(self, x: Floats, errors: bool = False) -> Floats:
        y = np.full((*x.shape[:3], len(self.columns.measured)), np.nan)
        for case, model in self.models.items():
            own = x[:, :, case].reshape(-1, x.shape[3])
            y[:, :, case] = (model.deviations(own) if errors else model.medians(own)).reshape(
                y[:, :, case].shape
            )
        return y

    def _evaluated(self, x: Floats, y: Floats) -> Builds:
        shape, rows = x.shape[:3], x.reshape(-1, x.shape[3])
        named = self._relations.evaluate(rows, y.reshape(len(rows), y.shape[3]), finite=True, grouped=True)
        shown = (
            stacked(self.shown, named, len(rows)).reshape(*shape, len(self.shown)).clip(-_LARGEST, _LARGEST)
        )
        g = (self._violations.of_given(named) - self._slack)[:, ~self.exact].clip(-_LARGEST, _LARGEST)
        g = g.reshape(*shape, g.shape[1])
        if self._crashing:
            g = np.concatenate([g, np.full((*shape, 1), -1.0)], axis=3)
            for case, model in self.models.items():
                g[:, :, case, -1] = model.crash_margin(x[:, :, case].reshape(-1, x.shape[3])).reshape(
                    shape[:2]
                )
        f = (shown[..., : len(self.columns.signs)] * self.columns.signs).max(axis=2)
        return Builds(f, g.reshape(*shape[:2], len(self.limit_cases)), shown)

    def pieces(self, count: int) -> Iterator[slice]:
        """Split so many designs into parts that fit in memory."""
        width = len(self._relations.columns) + len(self.exact)
        step = max(_VALUES // (len(self.quadrature.few) * len(self._every) * width), 1)
        return (slice(start, start + step) for start in range(0, count, step))

    def builds(self, designs: Floats, draws: Floats | None = None) -> Builds:
        """Return predictions at some draws, by default the quadrature's few. They are NaN if undefined."""
        draws = self.quadrature.few if draws is None else draws
        runs = (self._runs(designs[part], draws) for part in self.pieces(len(designs)))
        parts = [self._evaluated(x, self._outputs(x)) for x in runs]
        return Builds(*map(np.concatenate, zip(*parts, strict=True)))

    def nominal_limits(self, designs: Floats) -> Floats:
        """Return each design's g in the constraints on variables, case by case."""
        if not self.exact.any():
            return designs[:, :0]
        y = np.full((len(designs), len(self._every), len(self.columns.measured)), np.nan)
        return self.columns.in_every_case(designs, y).g[:, :, self.exact].reshape(len(designs), -1)

    def doubt(self, designs: Floats, measured: Floats | None = None) -> Doubt:
        """`measured` has the outputs (designs, cases, outputs) of exact nominal runs, or NaN.

        A model that misses those is at least so far wrong around them.
        """
        draws = _TAILS * self.quadrature.few[:_ERROR_DRAWS]
        errors = np.sqrt(
            (self._outputs(self._runs(designs, np.vstack([draws, -draws])), True) ** 2).mean(axis=1)
        )
        x = self._runs(designs, np.zeros_like(draws[:1]))
        y = self._outputs(x)
        if measured is not None:
            errors = np.fmax(errors, np.abs(measured - y[:, 0]).clip(0, _LARGEST))
        centre = self._evaluated(x, y)
        f, g = np.zeros_like(centre.f), np.zeros_like(centre.g)
        needed = np.flatnonzero(self.columns.needed)
        for outputs in np.array_split(needed, np.clip(len(needed), 1, _INDEPENDENT)):
            step = errors[:, None] * np.isin(np.arange(y.shape[3]), outputs)
            up, down = (self._evaluated(x, y + side * np.nan_to_num(step)) for side in (1, -1))
            f += np.nan_to_num(np.fmax((up.f - centre.f) ** 2, (down.f - centre.f) ** 2))
            g += np.nan_to_num(np.fmax((up.g - centre.g) ** 2, (down.g - centre.g) ** 2))
        return Doubt(np.sqrt(f[:, 0]), np.sqrt(g[:, 0]))

    def scores(
        self, g: Floats, errors: Floats, weights: Singles | None = None
    ) -> tuple[Ints, Floats, Singles]:
        """Return the limits that one design may break, the scale of each, and (those, many draws): g on it.

        `g` is (few draws, limits), without NaN. Each draw gets an error of the models too.
        """
        mean, std = g.mean(axis=0), g.std(axis=0)
        scale = np.hypot(std, errors)
        near = np.flatnonzero(np.maximum(mean + _SAFE * scale, g.max(axis=0)) > 0)
        scale = np.maximum(scale[near], 1e-6 * np.abs(mean[near]))
        quadrature = self.quadrature
        scores = ((g - mean)[:, near] / scale).T.astype(np.float32) @ (
            quadrature.weights if weights is None else weights
        )
        scores += ((mean + _SHIFT * errors)[near] / scale + self._draws_error).astype(np.float32)[:, None]
        scores += (errors[near] / scale).astype(np.float32)[:, None] * quadrature.errors[
            near % len(quadrature.errors)
        ]
        return near, scale, scores

    def yields(self, builds: Builds, errors: Floats, weights: Singles | None = None) -> Floats:
        """Return each design's yield. Draws cannot show that it is 1, so half a draw always fails."""
        count, found = len(self.quadrature.many), np.zeros(len(errors))
        defined = ~np.asarray(np.isnan(builds.g).any(axis=2) | np.isnan(builds.f).any(axis=2))
        for design in np.flatnonzero(defined.any(axis=1)).tolist():
            g, own = builds.g[design], defined[design]
            g = np.where(own[:, None], g, g[own].mean(axis=0))
            failing = (self.scores(g, errors[design], weights)[2] > 0).any(axis=0).sum()
            found[design] = (1 - max(failing, 0.5) / count) * own.mean()
        return found

    def gains(self, designs: Floats) -> Floats:
        """Return (designs, tolerances): the yield that each design would gain without each tolerance."""
        builds, errors, many = self.builds(designs), self.doubt(designs).g, self.quadrature.many
        without = (self.quadrature.weights_at(many * kept) for kept in 1 - np.eye(many.shape[1]))
        yields = np.column_stack([self.yields(builds, errors, weights) for weights in without])
        return np.asarray((yields - self.yields(builds, errors)[:, None]).clip(0))

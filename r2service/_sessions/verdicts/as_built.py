"""The verdict under tolerances: a design's yield, and its means over the scatter."""

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.blas import one_thread
from r2service._penalties import floors_of, penalties
from r2service._reliability.assessment import Assessor
from r2service._reliability.binomial import with_evidence
from r2service._sessions.rows import Rows, objects
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._spec.clauses import Violations, analysed

_ALL_ASSESSED = 1000  # of more designs, those that break a limit as drawn get no estimate


class AsBuilt:
    """A design needs its nominal run in each case. The models then judge it, and `verify` corrects them.

    Pending candidates may be among the runs, and decide nothing.
    """

    def __init__(self, nominal: WorstCases) -> None:
        self.nominal, self._runs, self._conditions = nominal, nominal.runs, nominal.conditions
        layout = nominal.runs.layout
        assert layout.scatter is not None
        self._scatter, self._noisy = layout.scatter, layout.repeats
        self.reliability: float = layout.stated.reliability
        self._counted = nominal.ended & ~self._runs.detail("withdrawn")
        self.x = nominal.layout.space.held(nominal.x)

    @cached_property
    def assessor(self) -> Assessor:
        runs = self._runs[self._counted]
        runs = runs[runs.ids.argsort()]
        with one_thread:
            return Assessor(self._conditions, self._scatter, self.reliability, runs.x, runs.y, runs.failed)

    @cached_property
    def judged(self) -> Bools:
        """Which designs have all their nominal runs, and lie in the space."""
        return np.asarray(self.nominal.complete & ~(self.nominal.failed | self.nominal.outside))

    @cached_property
    def ruled_out(self) -> Bools:
        """Which designs break a limit as drawn. Under noise, only a constraint on variables can tell."""
        values = self.nominal.measured
        if self._noisy:
            values = values._replace(g=values.g[:, :, self._conditions.exact[values.f.shape[2] :]])
        return self.nominal.broken(values)

    @cached_property
    def scatters(self) -> Bools:
        """Which designs have builds that differ from them."""
        every = np.arange(len(self._conditions.needed_in))
        scatters = self._scatter.scatters(self._conditions.all_runs(self.x, every)).any(axis=1)
        return np.asarray(scatters.reshape(-1, len(every)).any(axis=1))

    @cached_property
    def measured(self) -> Floats:
        """(designs, cases, outputs) of the nominal runs. NaN under noise."""
        y = np.vstack([self._runs.y, np.full(self._runs.y.shape[1], np.nan)])[self.nominal.sound]
        return y * np.nan if self._noisy else y

    @cached_property
    def _broken_runs(self) -> Bools:
        """Which runs have failed, or have a penalty in place of failing."""
        runs = self._runs
        penalised = penalties(runs.standing())[:, self._conditions.needed].any(axis=1)
        return np.asarray(self._counted & (runs.failed | penalised))

    @cached_property
    def verified(self) -> Ints:
        """(designs, 2): how many of `verify`'s builds have passed, and how many are decided."""
        nominal, runs, conditions = self.nominal, self._runs, self._conditions
        counts = np.zeros((len(self.x), 2), dtype=np.int64)
        usable = self._counted & (nominal.level == conditions.truth) & (nominal.case >= 0)
        rows = np.flatnonzero(usable & (runs.detail("build") > 0))
        if not len(rows):
            return counts
        _, first, build = np.unique(runs.detail("build")[rows], return_index=True, return_inverse=True)
        every, design = np.arange(len(conditions.needed_in)), nominal.design[rows[first]]
        x = conditions.all_runs(self.x[design], every)
        x[:, : self.x.shape[1]] = runs.x[rows[first], : self.x.shape[1]].repeat(len(every), axis=0)
        y, cells = np.full((len(x), runs.y.shape[1]), np.nan), build * len(every) + nominal.case[rows]
        x[cells], y[cells] = runs.x[rows], runs.y[rows]
        relations, clauses = analysed(conditions.spec)
        columns = relations.evaluate(x, y, finite=True, grouped=True)
        g = Violations(clauses, relations).of_given(columns)[
            :, ~conditions.exact[len(conditions.objectives) :]
        ]
        g = g.reshape(len(first), len(every) * g.shape[1])
        sound = np.zeros(len(x), dtype=np.bool_)
        sound[cells] = ~runs.incomplete[rows]
        complete = sound.reshape(len(first), -1)[:, conditions.cases].all(axis=1)
        failed = (np.bincount(build, self._broken_runs[rows]) > 0) | (g > 0).any(axis=1)
        failed |= complete & np.isnan(g).any(axis=1)
        np.add.at(counts, design, np.column_stack([complete & ~failed, complete | failed]))
        return counts

    def with_evidence(self, designs: Ints, estimates: Floats) -> Floats:
        """Correct the models' yields of these designs by their own builds.

        The search's builds are not random, so they count only if they have failed to run.
        """
        nominal, yields = self.nominal, estimates.copy()
        lost = self._broken_runs & ~nominal.nominal & (self._runs.detail("build") == 0)
        lost = np.bincount(
            nominal.design[lost & (nominal.level == self._conditions.truth)], minlength=len(self.x)
        )
        yields *= 1 - lost[designs] / (lost[designs] + 0.5 / (1 - self.reliability))
        for place in np.flatnonzero(self.verified[designs, 1]).tolist():
            passed, builds = self.verified[designs[place]].tolist()
            yields[place] = with_evidence(yields[place], passed, builds, self.reliability)
        return yields

    def untold(self, designs: Ints) -> Bools:
        """Say of which designs the results are too few, or too alike, for the models to tell the yield."""
        assessor = self.assessor
        unknown = assessor.unvaried(self.x[designs]).any(axis=(1, 2)) | bool(assessor.lacking_runs)
        return np.asarray(unknown & bool(len(assessor.limit_cases)))

    def rows(self) -> Rows:
        nominal, layout = self.nominal, self.nominal.layout
        rows = nominal.rows()
        rows = rows[rows.ids.argsort()]  # in the order of the designs
        yields = np.where(self.judged, np.where(self.ruled_out, 0.0, 1.0), np.nan)  # if nothing scatters
        errors = np.where(self.judged[:, None], np.zeros(len(layout.objectives)), np.nan)
        spread: list[dict[str, float] | None] = [None] * len(rows)
        modelled = self.judged & (self.scatters | self._noisy)
        yields[modelled] = errors[modelled] = np.nan
        if len(rows) > _ALL_ASSESSED:
            modelled &= ~self.ruled_out | (self.verified[:, 1] > 0)
        designs = np.flatnonzero(modelled)
        estimates = np.full(len(designs), np.nan)
        with one_thread:
            if len(designs) and not self.assessor.lacking_runs:
                for part in self.assessor.pieces(len(designs)):
                    estimates[part] = self._assess(designs[part], rows, errors, spread)
            elif self._conditions.exact[len(layout.objectives) :].all():  # no build can break a limit
                estimates = yields[designs] = np.where(self.ruled_out[designs], 0.0, 1.0)
        yields[designs] = self.with_evidence(designs, estimates)
        f = rows.minimised()
        broken = self.ruled_out | (self.judged & ~(yields >= self.reliability))
        broken |= self.judged & ~(f > floors_of(f)).all(axis=1)
        rows = rows.having(
            reliability=objects([None if value != value else value for value in yields.tolist()]),
            verified=objects([counts if counts[1] else None for counts in self.verified.tolist()]),
            spread=objects(spread),
            errors=objects(errors.tolist()),
            broken=broken,
        )
        return rows[rows.details["sequence"].argsort()]

    def _assess(
        self, designs: Ints, rows: Rows, errors: Floats, spread: list[dict[str, float] | None]
    ) -> Floats:
        """Write these designs' means into `rows`, with their `errors` and `spread`. Return their yields."""
        assessor, conditions = self.assessor, self._conditions
        builds, doubt = (
            assessor.builds(self.x[designs]),
            assessor.doubt(self.x[designs], self.measured[designs]),
        )
        yields = assessor.yields(builds, doubt.g)
        # If the design breaks a limit as drawn, so do about half of its builds.
        scattering = self.nominal.measured.g[designs][:, :, ~assessor.exact]
        yields = np.where((scattering > 0).any(axis=(1, 2)) & (not self._noisy), yields.clip(0, 0.5), yields)
        yields[self.untold(designs)] = np.nan
        errors[designs] = doubt.f

        values, every = np.ma.masked_invalid(builds.shown), np.arange(len(designs))
        names, measured = conditions.case_names, rows.layout.columns.measured
        deciding, deviations = rows.details["deciding"][designs], {}
        for place, name in enumerate(assessor.shown):
            if place < len(conditions.objectives):
                own = np.ma.masked_invalid(builds.f[:, :, place]) * conditions.signs[place]
            else:  # in the case that decides as drawn
                cases = [names.index(named[name]) if named and name in named else 0 for named in deciding]
                own = values[every, :, cases, place]
            deviations[name] = own.std(axis=1).filled(np.nan).tolist()
            if name in measured:
                column = measured.index(name)
                rows.y[designs, column] = np.where(
                    own.count(axis=1), own.mean(axis=1).data, rows.y[designs, column]
                )
        for place, design in enumerate(designs.tolist()):
            spread[design] = {name: column[place] for name, column in deviations.items()}
        return yields

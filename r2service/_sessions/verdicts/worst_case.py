"""The verdict over cases and fidelities: a design's worst case, from its runs at the truth."""

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._penalties import floors_of
from r2service._sessions import checks
from r2service._sessions.rows import MISSING, Rows, objects
from r2service._sessions.verdicts.grouping import by_design
from r2service._spec.run_columns import CaseValues


class WorstCases:
    """Runs, sorted into designs and cases. Of several runs of one case, the first that is sound stands.

    Pending candidates may be among the runs: they lack their outputs, and so decide nothing.
    """

    def __init__(self, runs: Rows) -> None:
        assert runs.layout.conditions is not None
        self.runs, self.layout = runs, runs.layout.designs
        self.conditions = conditions = runs.layout.conditions
        self.design, self.first = by_design(runs)
        self.case, self.level = conditions.case(runs.x), conditions.level(runs.x)
        self.nominal = ~runs.detail("nominal").astype(np.bool_)  # the runs that are not as built
        self.x = runs.nominal()[self.first, : conditions.design_width]
        self.outside = self.layout.space.outside(self.x)
        self.ended: Bools = runs.detail("sequence") > 0

        self.sound = self.run_of(self.ended & ~(runs.failed | runs.incomplete))
        self.failure = np.where(self.sound < 0, self.run_of(runs.failed & ~runs.detail("withdrawn")), -1)
        self.complete: Bools = np.asarray((self.sound[:, conditions.cases] >= 0).all(axis=1))

    def run_of(self, chosen: Bools) -> Ints:
        """Return (designs, cases): the first of the chosen nominal runs at the truth, or -1."""
        rows = np.flatnonzero(
            chosen & self.nominal & (self.level == self.conditions.truth) & (self.case >= 0)
        )
        rows = rows[self.runs.ids[rows].argsort()]
        table = np.full((len(self.x), len(self.conditions.needed_in)), -1)
        cells, firsts = np.unique(self.design[rows] * table.shape[1] + self.case[rows], return_index=True)
        table.ravel()[cells] = rows[firsts]
        return table

    def values(self, y: Floats) -> CaseValues:
        """Evaluate each design in each case, given a row of outputs for each run."""
        return self.conditions.in_every_case(self.x, np.vstack([y, np.full(y.shape[1], np.nan)])[self.sound])

    @cached_property
    def measured(self) -> CaseValues:
        return self.values(self.runs.y)

    @cached_property
    def reasons(self) -> dict[int, str]:
        """Why each failed design has failed."""
        conditions, found = self.conditions, {}
        failures = self.failure[:, conditions.cases]
        for design in np.flatnonzero((failures >= 0).any(axis=1)).tolist():
            run = failures[design][failures[design] >= 0][0]
            where = f"case {conditions.case_names[self.case[run]]}: " if conditions.case_names else ""
            found[design] = checks.reason(where + self.runs.details["reason"][run])
        names = [*conditions.objectives, *(clause.constraint for clause in conditions.clauses)]
        undefined = np.asarray(np.isnan(np.dstack([self.measured.f, self.measured.g])).any(axis=1))
        for design in np.flatnonzero(self.complete & undefined.any(axis=1)).tolist():
            found[design] = f"{names[undefined[design].argmax()]} is nan"
        return found

    @cached_property
    def failed(self) -> Bools:
        return np.isin(np.arange(len(self.x)), list(self.reasons))

    @cached_property
    def settled_at(self) -> Ints:
        """The sequence number of the run that completed or failed each design; 0 if none has."""
        sequence, cases = np.append(self.runs.detail("sequence"), 0), self.conditions.cases
        failures = sequence[self.failure[:, cases]]
        first_failure = np.where(failures > 0, failures, failures.max(axis=1, keepdims=True)).min(axis=1)
        return np.asarray(np.where(self.complete, sequence[self.sound[:, cases]].max(axis=1), first_failure))

    @staticmethod
    def broken(values: CaseValues) -> Bools:
        """Say which designs break a constraint in some case, or have a penalty that would flatter them."""
        floors = floors_of(values.f.reshape(values.f.shape[0] * values.f.shape[1], values.f.shape[2]))
        return np.asarray((values.g > 0).any(axis=(1, 2)) | (values.f <= floors).any(axis=(1, 2)))

    def excess(self) -> Floats:
        """Return (designs, the spec's constraints): how far each is known to be broken, in its worst case."""
        worst = np.nan_to_num(self.measured.g).max(axis=1).clip(0)
        return np.asarray(worst @ (self.conditions.owners[:, None] == np.unique(self.conditions.owners)))

    def rows(self, estimates: tuple[Floats, Floats] | None = None) -> Rows:
        """Return the verdicts. Under noise, give each run's estimated outputs and its objectives' errors."""
        runs, first = self.runs, self.first
        values = self.measured if estimates is None else self.values(estimates[0])
        cases, every = self._deciding(values), np.arange(len(first))
        y = np.full((len(first), len(self.layout.columns.measured)), MISSING)
        for place, name in enumerate(self.layout.columns.measured):
            known = np.flatnonzero((case := cases.get(name, every * 0)) >= 0)
            column = values.columns[name][known, case[known]]
            y[known, place] = np.where(np.isnan(column), MISSING, column)

        withdrawn = np.bincount(self.design, ~runs.detail("withdrawn"), len(first)) == 0
        reasons = [self.reasons.get(design) for design in every.tolist()]
        details = {name: runs.detail(name)[first] for name in ("sequence", "time", "added")} | {
            "reason": np.where(withdrawn, runs.detail("reason")[first], objects(reasons)),
            "withdrawn": withdrawn,
            "outside": self.outside,
            "incomplete": ~self.complete,
            "broken": self.broken(values),
            "deciding": objects(self._named(cases)),
        }
        if np.isnan(self.x).any():
            details["unplaced"] = runs.detail("unplaced")[first]
        if estimates is not None:
            errors = np.vstack([estimates[1], np.full(len(self.layout.objectives), np.nan)])
            own = [errors[self.sound[every, cases[name]], i] for i, name in enumerate(self.layout.objectives)]
            details["errors"] = objects(np.column_stack(own).tolist())
        verdicts = Rows(self.layout, runs.ids[first], self.x, y, details)
        return verdicts[verdicts.details["sequence"].argsort()]

    def _deciding(self, values: CaseValues) -> dict[str, Ints]:
        """Return each design's worst case in each constraint and objective; -1 while that is not known.

        A constraint is decided once one case breaks it. For a column with both roles, the objective counts.
        """
        conditions, cases = self.conditions, {}
        for number, name in enumerate(self.runs.layout.spec.constraints):
            own = values.g[:, :, conditions.owners == number].max(axis=2)
            worst = np.nan_to_num(own, nan=-np.inf).argmax(axis=1)
            cases[name] = np.where((own > 0).any(axis=1) | ~np.isnan(own).any(axis=1), worst, -1)
        for place, name in enumerate(conditions.objectives):
            own = values.columns[name] * conditions.signs[place]
            cases[name] = np.where(np.isnan(own).any(axis=1), -1, own.argmax(axis=1))
        return cases

    def _named(self, cases: dict[str, Ints]) -> list[dict[str, str] | None]:
        names, roles = self.conditions.case_names, self.conditions.by_case
        lists = {role: cases[role].tolist() for role in roles if names}
        return [
            {role: names[own[design]] for role, own in lists.items() if own[design] >= 0} or None
            for design in range(len(self.x))
        ]

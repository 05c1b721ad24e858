"""The columns of runs under conditions: which case and level a run has, and what it must report.

`x` is (runs, variables) of the run spec: the design, then the keys and the name of the case and the level.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._errors import InvalidArgumentError, suggest
from r2service._spec.columns import Columns, stacked
from r2service._spec.condition_tables import (
    FIDELITY,
    ConditionTable,
    cases_to_run,
    condition_tables,
    identity,
    needed_outputs,
    run_spec,
)
from r2service._spec.fields import Value, Variable
from r2service._spec.formulas import CASE, names_in
from r2service._spec.model import SessionSpec
from r2service._spec.typed_out import typed_out
from r2service._spec.validation import shown


def as_entry(variable: Variable, value: object) -> float:
    """Return a value as `x` holds it: a number, or a choice's index. NaN if the variable cannot take it."""
    if not isinstance(value, Value):
        return np.nan
    if variable.choices is None:
        return np.nan if isinstance(value, str | bool) else float(value)
    return next(
        (i for i, choice in enumerate(variable.choices) if identity(choice) == identity(value)), np.nan
    )


class TableColumns:
    """Where one table's keys and name are in `x`, and what each of its entries puts there."""

    def __init__(self, table: ConditionTable, variables: Mapping[str, Variable]) -> None:
        self.table = table
        self.name = list(variables).index(table.column)
        self.keys = slice(self.name - len(table.keys), self.name)
        self.columns = slice(self.keys.start, self.name + 1)
        self.entries = np.array(
            [
                [*(as_entry(variables[key], value) for key, value in settings.items()), index]
                for index, settings in enumerate(table.settings)
            ],
            dtype=np.float64,
        )

    def index(self, x: Floats) -> Ints:
        """Return each run's entry; -1 if the spec no longer has it."""
        return np.nan_to_num(x[:, self.name], nan=-1).astype(np.int64)

    def matching(self, given: Floats) -> Ints:
        """Return the entries that agree with some values of the keys and the name. NaN agrees with all."""
        close = np.abs(self.entries - given) <= 1e-12 * np.abs(self.entries)
        return np.flatnonzero((close | np.isnan(given)).all(axis=1))


class CaseValues(NamedTuple):
    """Designs in each of their cases. A value is NaN if an output that it needs is."""

    columns: dict[str, Floats]  # each is (designs, cases); a whole array is (entries, designs, cases)
    f: Floats  # (designs, cases, objectives), minimised
    g: Floats  # (designs, cases, clauses), met where <= 0


class RunColumns(Columns):
    """`needed` has the outputs that any case needs, and `required` those that one run must report."""

    def __init__(self, stated: SessionSpec) -> None:
        stated = typed_out(stated)
        self.spec = spec = run_spec(stated)
        super().__init__(spec)
        self.design_width = len(stated.variables)
        self.tables = {t.column: TableColumns(t, spec.variables) for t in condition_tables(stated)}
        self.needed_in = needed_outputs(stated, self._relations)  # (cases, outputs)
        self.cases = np.flatnonzero(cases_to_run(self.needed_in))  # those that a verdict needs
        self.case_names = self.tables[CASE].table.names if stated.cases else []
        self.costs = self.tables[FIDELITY].table.costs if stated.fidelities else [Fraction(1)]
        self.truth = self.costs.index(Fraction(1))  # each cost is a share of the truth's
        varying = self._relations.varying(stated.variables)
        self.by_case = list(
            dict.fromkeys(
                [name for name in self.objectives if name in varying]
                + [clause.constraint for clause in self.clauses if varying & names_in(clause.tree)]
            )
        )
        """The objectives and constraints that one case decides."""
        self._across = self._relations.dependents(self._relations.terms)
        self.across: Bools = np.array(
            [name in self._across for name in self.objectives]
            + [not self._across.isdisjoint(names_in(clause.tree)) for clause in self.clauses],
            dtype=np.bool_,
        )
        """For each objective and clause, whether it has a formula over cases."""

    def case(self, x: Floats) -> Ints:
        return self.tables[CASE].index(x) if CASE in self.tables else np.zeros(len(x), dtype=np.int64)

    def level(self, x: Floats) -> Ints:
        return self.tables[FIDELITY].index(x) if FIDELITY in self.tables else np.zeros(len(x), dtype=np.int64)

    def runs(self, designs: Floats, case: Ints, level: Ints) -> Floats:
        """Return the `x` of runs, given a design, a case and a level for each."""
        chosen = {CASE: case, FIDELITY: level}
        return np.hstack([designs, *(table.entries[chosen[name]] for name, table in self.tables.items())])

    def all_runs(self, designs: Floats, cases: Ints | None = None) -> Floats:
        """Return each design's runs at the truth, by default those that its verdict needs."""
        cases = self.cases if cases is None else cases
        every = np.tile(cases, len(designs))
        return self.runs(designs.repeat(len(cases), axis=0), every, np.full(len(every), self.truth))

    def in_every_case(self, designs: Floats, y: Floats) -> CaseValues:
        """Evaluate designs whose outputs at the truth are `y`: (designs, cases, measured outputs)."""
        n, cases, width = y.shape
        x = self.all_runs(designs, np.arange(cases))
        columns = self._relations.evaluate(x, y.reshape(n * cases, width), finite=True, grouped=True)
        f, g = self._outcomes(columns, len(x))
        by_case = {name: column.reshape(*column.shape[:-1], n, cases) for name, column in columns.items()}
        return CaseValues(by_case, f.reshape(n, cases, f.shape[1]), g.reshape(n, cases, g.shape[1]))

    def required(self, x: Floats) -> Bools:
        case = self.case(x)
        return np.asarray(self.needed_in[case] & ((case >= 0) & (self.level(x) == self.truth))[:, None])

    def _wrong(self, x: Floats, y: Floats) -> tuple[Bools, Floats, Floats]:
        """Return which of the `_suspects` each run is at fault in, their values, and its g."""
        columns = self._relations.evaluate(x, y, finite=True)
        g, truth = self._g(columns), (self.level(x) == self.truth) & (self.case(x) >= 0)
        nothing = ~truth & ~np.isfinite(y[:, self.needed]).any(axis=1)  # a cheap level must report something
        own = ~self.across[len(self.objectives) :]
        outputs = ~np.isfinite(y) & (self.required(x) | (nothing[:, None] & self.needed))
        computed = np.hstack([stacked(self._own_formulas, columns, len(x)), g[:, own]])
        return np.hstack([outputs, np.isnan(computed) & truth[:, None]]), np.hstack([y, computed]), g

    @cached_property
    def _own_formulas(self) -> list[str]:
        return [name for name in self._roles if name in self.derived and name not in self._across]

    @cached_property
    def _suspects(self) -> list[str]:
        own = ~self.across[len(self.objectives) :]
        return [*self.measured, *self._own_formulas, *(self._names[owner] for owner in self.owners[own])]

    def faults(self, x: Floats, y: Floats) -> dict[int, str]:
        wrong, values, _ = self._wrong(x, y)
        first = {row: int(wrong[row].argmax()) for row in np.flatnonzero(wrong.any(axis=1)).tolist()}
        return {row: f"{self._suspects[place]} is {values[row, place]}" for row, place in first.items()}

    def feasible(self, x: Floats, y: Floats) -> Bools:
        """Say which runs have no fault, and break no constraint that can be judged from one run."""
        wrong, _, g = self._wrong(x, y)
        return np.asarray(~wrong.any(axis=1) & ~(g > 0).any(axis=1))

    def given(self, params: Mapping[str, object], keep_outside: bool) -> list[float]:
        """Return the conditions in `params` as the last entries of a row of `x`; NaN for those left out."""
        row = []
        for name, variable in list(self.spec.variables.items())[self.design_width :]:
            value = params.get(name)
            value = value.item() if isinstance(value, np.generic) else value
            row.append(entry := as_entry(variable, value))
            if (
                entry != entry
                and value is not None
                and value == value
                and not (keep_outside and variable.choices)
            ):
                options = variable.choices or variable.values or ()
                hint = suggest(str(value), map(str, options))
                raise InvalidArgumentError(
                    f"x: {name}: expected one of {shown(options)}, got {shown(value)}{hint}"
                )
        return row

    def completed(self, x: Floats, outside: Bools, keep_outside: bool = False) -> Floats:
        """Return runs with the conditions that the given ones imply. A table with none given stays NaN.

        `outside` marks the entries of `x` that are NaN because they were given a value that the spec lacks.
        """
        x = x.copy()
        for columns in self.tables.values():
            table, given = columns.table, x[:, columns.columns]
            unknown = outside[:, columns.columns]
            coded = np.where(unknown, -np.inf, given)
            _, firsts, groups = np.unique(np.nan_to_num(coded, nan=np.inf), True, True, axis=0)
            for group, row in enumerate(firsts.tolist()):
                if np.isnan(coded[row]).all():
                    continue
                found = columns.matching(coded[row])
                if len(found) == 1:
                    given[groups.ravel() == group] = columns.entries[found[0]]
                    continue
                # A run of another case or level can be kept if all its values are known, and are no entry's.
                values = np.append(coded[row, :-1], np.nan)
                if keep_outside and not (np.isnan(values[:-1]).any() or len(columns.matching(values))):
                    continue
                if len(found):
                    names = shown([table.names[index] for index in found])
                    problem = f"these values fit several {table.title}, {names}; give `{table.column}`"
                else:
                    problem = f"the spec has no {table.column} with this name and these values"
                raise InvalidArgumentError(f"x, row {row + 1}: {problem}")
        return x

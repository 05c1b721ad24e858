"""The columns of the page's plots and tables, and results as rows of them."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from r2service._analysis.baseline import Baseline
from r2service._arrays import Bools, Floats
from r2service._client import Table, table_rows
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._spec.model import Constraint, SessionSpec, Variable
from r2service._tables.writing import write_csv

View = dict[str, Any]


def json_numbers(values: Floats) -> list[Any]:
    """Return an array as nested lists for JSON, which has only null for a value that is not finite."""
    objects = values.astype(object)
    objects[~np.isfinite(values)] = None
    return list(objects.tolist())


def _choice_text(choice: object) -> str:
    return str(choice).lower() if isinstance(choice, bool) else str(choice)


def _variable(variable: Variable) -> View:
    values = variable.values and sorted(variable.values)
    return {
        "min": values[0] if values else variable.low,
        "max": values[-1] if values else variable.high,
        "log": variable.log,
        "whole": variable.type == "int" or all(value % 1 == 0 for value in values or [0.5]),
        "step": variable.step,
        "values": values,
        "choices": variable.choices and [_choice_text(choice) for choice in variable.choices],
        "when": variable.when,
    }


def _column(spec: SessionSpec, name: str, role: str) -> View:
    rule = spec.constraints.get(name)
    if isinstance(rule, str) and role == "constraint":
        return {"name": name, "role": role, "comparison": rule, "choices": ["met", "broken"]}
    limits = rule if isinstance(rule, Constraint) else None
    return {
        "name": name,
        "role": role,
        "unit": spec.units.get(name),
        "formula": spec.derived.get(name),
        "min": limits and limits.min,
        "max": limits and limits.max,
    }


def spec_columns(layout: Layout) -> list[View]:
    """Return the objectives, constraints, variables, then other outputs and derived values.

    An objective carries its own limits. A variable that is also an objective, or is limited, has two columns.
    """
    spec = layout.stated
    limited = [n for n, rule in spec.constraints.items() if isinstance(rule, str) or n not in spec.objectives]
    return [
        *(_column(spec, name, "objective") | {"goal": goal} for name, goal in spec.objectives.items()),
        *(_column(spec, name, "constraint") for name in limited),
        *(_column(spec, name, "variable") | _variable(v) for name, v in layout.spec.variables.items()),
        *(_column(spec, name, "output") for name in layout.columns.others),
    ]


def column_values(columns: list[View], rows: Rows, numbers: Mapping[str, Floats], excess: Floats) -> Floats:
    """Return (rows, columns), given the rows' evaluated columns and how far each constraint is broken."""
    variables = dict(zip(rows.layout.variables, rows.x.T, strict=True))
    broken = dict(zip(rows.layout.stated.constraints, np.sign(excess).T, strict=True))

    def values(column: View) -> Floats:
        source = broken if "comparison" in column else variables if column["role"] == "variable" else numbers
        return np.asarray(source[column["name"]])

    return np.array([values(column) for column in columns]).reshape(len(columns), len(rows)).T


class PageColumns:
    """The columns of designs: the spec's, then for each objective and constraint the case that decides it."""

    def __init__(self, layout: Layout) -> None:
        self._layout, conditions = layout.designs, layout.conditions
        self._own = spec_columns(self._layout)
        self._cases = conditions.case_names if conditions else []
        self._decided = conditions.by_case if conditions and self._cases else []
        self.columns = self._own + [
            {"name": f"case for {name}", "role": "case", "decides": name, "choices": self._cases}
            for name in self._decided
        ]
        self._places = {c["name"]: i for i, c in enumerate(self.columns) if c["role"] == "variable"}

    def _values(self, rows: Rows, excess: Floats) -> Floats:
        """Return (results, columns). A withdrawn result has the values that were told."""
        own = column_values(self._own, rows, self._layout.columns.evaluate(rows.x, rows.y), excess)
        places = {name: place for place, name in enumerate(self._cases)}
        cases = np.full((len(rows), len(self._decided)), np.nan)
        for row, deciding in rows.given("deciding").items():
            cases[row] = [places.get(deciding.get(name), np.nan) for name in self._decided]
        return np.hstack([own, cases])

    def rows(self, table: Table, excess: Floats, penalties: Bools, baseline: Baseline | None) -> View:
        """Return results as the page reads them. `excess` is by constraint, and `penalties` by objective."""
        csv = io.StringIO()
        write_csv(table, csv)
        first = self._places[self._layout.variables[0]]
        return {
            "ids": table.ids.tolist(),
            "values": json_numbers(self._values(table_rows(table), excess)),
            "errors": None if table.errors is None else json_numbers(table.errors),
            "gains": baseline and json_numbers(baseline.gains(table.objectives).round(6)),
            "notes": table.notes,
            "penalties": np.argwhere(penalties).tolist(),
            "inactive": (
                np.argwhere(~self._layout.relations.active(table.x)) + np.array([0, first])
            ).tolist(),
            "removedChoices": [
                [row, self._places[name], _choice_text(choice)]
                for row, strays in table_rows(table).given("strays").items()
                for name, choice in strays.items()
                if name in self._places
            ],
            # Written by `export`'s own code. A row is one line, as names and choices hold no line breaks.
            "csv": csv.getvalue().split("\n")[:-1],
        }

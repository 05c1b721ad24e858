"""The columns of the page's plots and tables, and results as rows of them."""

import io
from typing import Any

import numpy as np

from r2service._analysis.baseline import Baseline
from r2service._arrays import Bools, Floats
from r2service._client import Table, table_rows
from r2service._sessions.layout import Layout
from r2service._spec.model import Constraint, Variable
from r2service._spec.relations import Relations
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


class PageColumns:
    """Objectives, constraints, variables, then other outputs and derived values.

    An objective carries its own limits. A variable that is also an objective, or is limited, has two columns.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._relations = layout, Relations(layout.spec)
        spec = layout.spec

        def column(name: str, role: str) -> View:
            rule = spec.constraints.get(name)
            limits = rule if isinstance(rule, Constraint) else None
            return {
                "name": name,
                "role": role,
                "unit": spec.units.get(name),
                "formula": spec.derived.get(name),
                "min": limits and limits.min,
                "max": limits and limits.max,
            }

        def comparison(name: str, text: str) -> View:
            return {"name": name, "role": "constraint", "comparison": text, "choices": ["met", "broken"]}

        self.columns: list[View] = [
            *(column(name, "objective") | {"goal": goal} for name, goal in spec.objectives.items()),
            *(
                comparison(name, rule) if isinstance(rule, str) else column(name, "constraint")
                for name, rule in spec.constraints.items()
                if isinstance(rule, str) or name not in spec.objectives
            ),
            *(column(name, "variable") | _variable(variable) for name, variable in spec.variables.items()),
            *(column(name, "output") for name in layout.columns.others),
        ]
        self._places = {c["name"]: i for i, c in enumerate(self.columns) if c["role"] == "variable"}

    def _values(self, table: Table) -> Floats:
        """Return (results, columns). A withdrawn result has the values that were told."""
        layout, x, y = self._layout, table.x, table_rows(table).y
        numbers = layout.columns.evaluate(x, y)
        variables = dict(zip(layout.variables, x.T, strict=True))
        excess = dict(zip(layout.spec.constraints, layout.columns.excess(x, y).T, strict=True))

        def values(column: View) -> Floats:
            if "comparison" in column:
                return np.asarray(np.sign(excess[column["name"]]))
            return (variables if column["role"] == "variable" else numbers)[column["name"]]

        return np.column_stack([values(column) for column in self.columns])

    def rows(self, table: Table, penalties: Bools, baseline: Baseline | None) -> View:
        """Return results as the page reads them. `penalties` is (results, objectives)."""
        csv = io.StringIO()
        write_csv(table, csv)
        first = self._places[self._layout.variables[0]]
        return {
            "ids": table.ids.tolist(),
            "values": json_numbers(self._values(table)),
            "errors": None if table.errors is None else json_numbers(table.errors),
            "gains": baseline and json_numbers(baseline.gains(table.objectives).round(6)),
            "notes": table.notes,
            "penalties": np.argwhere(penalties).tolist(),
            "inactive": (np.argwhere(~self._relations.active(table.x)) + np.array([0, first])).tolist(),
            "removedChoices": [
                [row, self._places[name], _choice_text(choice)]
                for row, strays in table_rows(table).given("strays").items()
                for name, choice in strays.items()
                if name in self._places
            ],
            # Written by `export`'s own code. A row is one line, as names and choices hold no line breaks.
            "csv": csv.getvalue().split("\n")[:-1],
        }

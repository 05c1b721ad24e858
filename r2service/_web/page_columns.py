"""The columns of the page's plots and tables, and results as rows of them."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from r2service._analysis.baseline import Baseline
from r2service._arrays import Bools, Floats, Ints
from r2service._client import Table, table_rows
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._spec.model import Constraint, Variable
from r2service._tables.writing import write_csv

View = dict[str, Any]


def json_numbers(values: Floats) -> list[Any]:
    """Return an array as nested lists for JSON, which has only null for a value that is not finite."""
    objects = values.astype(object)
    objects[~np.isfinite(values)] = None
    return list(objects.tolist())


def csv_lines(table: Table) -> list[str]:
    """Return the header and the rows as `export` writes them. Names and choices hold no line breaks."""
    csv = io.StringIO()
    write_csv(table, csv)
    return csv.getvalue().split("\n")[:-1]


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


def _column(layout: Layout, name: str, role: str) -> View:
    spec = layout.typed_out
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


def _columns(layout: Layout, names: Sequence[str], role: str) -> list[View]:
    """An array has a column for the entry that is nearest to its limits, or else for each of its extremes."""
    arrays, columns = layout.runs.arrays, []
    for name in arrays.grouped(names):
        column = _column(layout, arrays.entries(name)[0], role)
        if name not in arrays.lengths:
            columns.append(column)
            continue
        limits = [end for end in ("min", "max") if column[end] is not None]
        ends = ["tightest"] if len(limits) == 2 else limits or ["min", "max"]
        columns += [column | {"name": f"{end}({name})", "array": name, "end": end} for end in ends]
    return columns


def spec_columns(layout: Layout) -> list[View]:
    """Return the objectives, constraints, variables, then other outputs and derived values.

    An objective carries its own limits. A variable that is also an objective, or is limited, has two columns.
    """
    spec = layout.typed_out
    limited = [n for n, rule in spec.constraints.items() if isinstance(rule, str) or n not in spec.objectives]
    return [
        *(_column(layout, name, "objective") | {"goal": goal} for name, goal in spec.objectives.items()),
        *_columns(layout, limited, "constraint"),
        *(_column(layout, name, "variable") | _variable(v) for name, v in layout.spec.variables.items()),
        *_columns(layout, layout.columns.others, "output"),
    ]


def entries_of(layout: Layout, array: str, numbers: Mapping[str, Floats]) -> Floats:
    """Return (rows, entries) of an array, given the rows' evaluated columns."""
    return np.column_stack([numbers[entry] for entry in layout.runs.arrays.entries(array)])


def end_entries(column: View, entries: Floats) -> Ints:
    """Return, for each row of (rows, entries), the place of the entry that an array's column shows."""
    if column["end"] == "tightest":
        room = np.minimum(entries - column["min"], column["max"] - entries)
    else:
        room = entries if column["end"] == "min" else -entries
    return np.asarray(
        np.where(np.isnan(room), -np.inf, room).argmin(axis=1)
    )  # one that is unknown comes first


def sources(layout: Layout, column: View, numbers: Mapping[str, Floats], count: int) -> list[str]:
    """Name what a column shows in each of `count` rows: itself, or one entry of its array."""
    if "array" not in column:
        return [column["name"]] * count
    names = layout.runs.arrays.entries(column["array"])
    return [names[place] for place in end_entries(column, entries_of(layout, column["array"], numbers))]


def column_values(columns: list[View], rows: Rows, numbers: Mapping[str, Floats], excess: Floats) -> Floats:
    """Return (rows, columns), given the rows' evaluated columns and how far each constraint is broken."""
    variables = dict(zip(rows.layout.variables, rows.x.T, strict=True))
    broken = dict(zip(rows.layout.typed_out.constraints, np.sign(excess).T, strict=True))

    def values(column: View) -> Floats:
        if "array" in column:
            entries = entries_of(rows.layout, column["array"], numbers)
            return np.asarray(entries[np.arange(len(rows)), end_entries(column, entries)])
        source = broken if "comparison" in column else variables if column["role"] == "variable" else numbers
        return np.asarray(source[column["name"]])

    return np.array([values(column) for column in columns]).reshape(len(columns), len(rows)).T


class PageColumns:
    """The columns of designs: the spec's, then the yield, and the case that decides each of them."""

    def __init__(self, layout: Layout) -> None:
        self._layout, conditions = layout.designs, layout.conditions
        self._own = spec_columns(self._layout)
        self._cases = conditions.case_names if conditions else []
        by_case = layout.arrays.grouped(conditions.by_case) if conditions and self._cases else []
        self._decided = [
            column
            for column in self._own
            if column["role"] in ("objective", "constraint")
            and column.get("array", column["name"]) in by_case
        ]
        percent = {"role": "yield", "unit": "%"}
        self._yields: list[View] = [
            percent | {"name": "estimated yield", "min": round(100 * layout.stated.reliability, 10)},
            percent | {"name": "builds passed", "unit": None, "measured": True},
        ] * bool(layout.scatter)
        self.columns: list[View] = self._own + self._yields
        self.columns += [
            {"name": f"case for {c['name']}", "role": "case", "decides": c["name"], "choices": self._cases}
            for c in self._decided
        ]
        self._places = {c["name"]: i for i, c in enumerate(self.columns) if c["role"] == "variable"}
        # With curves, the lines of the CSV are most of a table's size, so they are sent only when wanted.
        self.has_csv = not any("array" in column for column in self._own)

    def _values(self, rows: Rows, excess: Floats) -> Floats:
        """Return (results, columns). A withdrawn result has the values that were told."""
        numbers = self._layout.columns.evaluate(rows.x, rows.y)
        yields = np.full((len(rows), 2), np.nan)
        yields[:, 0] = rows.detail("reliability").astype(np.float64)
        for row, (passed, builds) in rows.given("verified").items():
            yields[row, 1] = passed / builds
        places: dict[str | None, int] = {name: place for place, name in enumerate(self._cases)}
        deciding: list[Any] = [cases or {} for cases in rows.detail("deciding").tolist()]
        cases = [
            [places.get(own.get(name), np.nan) for own, name in zip(deciding, names, strict=True)]
            for names in (sources(self._layout, column, numbers, len(rows)) for column in self._decided)
        ]
        own = column_values(self._own, rows, numbers, excess)
        return np.column_stack([own, (100 * yields[:, : len(self._yields)]).round(10), *cases])

    def _texts(self, rows: Rows) -> list[tuple[int, int, str]]:
        """Return the row, the column and the text of each cell that its number does not describe."""
        texts = [
            (row, self._places[name], _choice_text(choice))  # a choice that the spec no longer has
            for row, unplaced in rows.given("unplaced").items()
            for name, choice in unplaced.items()
            if name in self._places
        ]
        if self._yields:
            from r2service._sessions.verdicts.yield_summary import percent  # slow to import

            place = len(self._own)
            for row, share in enumerate(rows.detail("reliability").tolist()):
                texts.append((row, place, "not known" if share is None else percent(share).rstrip("%")))
            texts += [(row, place + 1, f"{a:,} of {b:,}") for row, (a, b) in rows.given("verified").items()]
        return texts

    def rows(self, table: Table, excess: Floats, penalties: Bools, baseline: Baseline | None) -> View:
        """Return results as the page reads them. `excess` is by constraint, and `penalties` by objective."""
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
            "texts": self._texts(table_rows(table)),
            "csv": csv_lines(table) if self.has_csv else None,
        }

"""What the models say, as the page reads it. Nothing here runs until that part of the page is opened."""

from dataclasses import asdict
from functools import cache, cached_property, partial

import numpy as np

from r2service import _limits
from r2service._arrays import Floats
from r2service._client import Session, handle_of
from r2service._insight.answers import Explanation, Prediction
from r2service._sessions.front import spread
from r2service._sessions.layout import Layout
from r2service._space.cube import Cube
from r2service._web.page_columns import View, end_entries, json_numbers, spec_columns
from r2service._web.runs_view import case_columns

_OUTPUTS = 24
_VARIABLES = 24
_POINTS = 13  # along one variable
_DIGITS = 4  # of a curve's own range
# What a report may spend on curves: designs to predict, and numbers in the file.
_REPORT_PREDICTIONS = _limits.PREDICTIONS
_REPORT_VALUES = 150_000


def _whole(column: View) -> str:
    """Name the output that a column shows all or a part of."""
    return str(column.get("array") or column.get("of") or column["name"])


def _outputs(layout: Layout) -> list[View]:
    """Return the columns worth a plot: objectives and limited ones first, and no plain variable."""
    arrays, exact = layout.runs.arrays, layout.columns.derived_params
    plain = {"objective": layout.variables, "constraint": layout.variables, "output": exact}
    return [
        column
        for column in spec_columns(layout) + case_columns(layout.runs)
        if column["role"] in plain
        and "comparison" not in column
        and arrays.entries(_whole(column))[0] not in plain[column["role"]]
    ]


def insight_view(session: Session) -> View:
    """Return the hints, each output's importances and accuracy, and the variables to draw curves along."""
    explanation, layout = session.explain(), handle_of(session).layout.designs
    columns = _outputs(layout)
    importance = [explanation.importance.get(_whole(column)) for column in columns[:_OUTPUTS]]
    cube = Cube(layout.spec.variables)
    free = np.flatnonzero(cube.low < cube.high).tolist()
    weight = {i: max((of[layout.variables[i]] for of in importance if of), default=0.0) for i in free}
    shown = sorted(sorted(free, key=lambda i: -weight[i])[:_VARIABLES])
    return {
        "revision": layout.revision,
        "hints": explanation.hints,
        "variables": shown,
        "moreVariables": len(free) - len(shown),
        "moreOutputs": len(columns[_OUTPUTS:]),
        "outputs": [
            _quality(explanation, column)
            | {"importance": shares and [shares[layout.variables[i]] for i in shown]}
            for column, shares in zip(columns, importance, strict=False)
        ],
    }


def _quality(explanation: Explanation, column: View) -> View:
    """A column that is a part of an output, such as one entry or one case, has the figures of the whole."""
    output = _whole(column)
    accuracy, held_out = explanation.accuracy.get(output, np.nan), explanation.held_out.get(column["name"])
    return {
        "name": column["name"],
        "part": output != column["name"],
        "accuracy": accuracy if np.isfinite(accuracy) else None,
        "heldOut": held_out and asdict(held_out),
    }


class WhatIf:
    """Predicts how the outputs change as one variable at a time runs through its range."""

    def __init__(self, session: Session, variables: list[int]) -> None:
        self._session, self._layout = session, handle_of(session).layout.designs
        self._variables = variables[:_VARIABLES]
        self._columns = _outputs(self._layout)[:_OUTPUTS]

    @cached_property
    def _grids(self) -> list[Floats]:
        variables, u = list(self._layout.spec.variables.items()), np.linspace([0.0], [1.0], _POINTS)
        return [np.unique(Cube(dict([variables[i]])).decode(u)) for i in self._variables]

    def _swept(self, x: Floats) -> Floats:
        """Return a design, then its copies along each grid in turn."""
        parts = [x[None]]
        for variable, grid in zip(self._variables, self._grids, strict=True):
            parts.append(np.tile(x, (len(grid), 1)))
            parts[-1][:, variable] = grid
        return np.vstack(parts)

    def _predict(self, x: Floats, case: int | None) -> Prediction:
        conditions = self._layout.runs.conditions
        return self._session.predict(
            x if case is None or not conditions else conditions.all_runs(x, np.array([case]))
        )

    def _warnings(self, x: Floats) -> list[str]:
        return self._predict(x[None], self._columns[0].get("place") if self._columns else None).warnings

    def _profiles(self, designs: Floats) -> View:
        space, x = self._layout.space, np.vstack([self._swept(design) for design in designs])
        allowed, predict = self._layout.runs.allowed(space.held(x)), cache(partial(self._predict, x))
        predicted = [_predicted(predict(column.get("place")), column) for column in self._columns]
        profiles = [
            {
                "mean": [_rounded(mean[rows]) for mean, _ in predicted],
                "std": [_rounded(std[rows]) for _, std in predicted],
                "forbidden": np.flatnonzero(~allowed[rows]).tolist(),
            }
            for rows in np.split(np.arange(len(x)), len(designs))
        ]
        return {"grids": [grid.tolist() for grid in self._grids], "profiles": profiles}

    def around(self, x: Floats) -> View:
        """Return the profile of any design, with its warnings and the variables that it does not use."""
        warnings = self._warnings(x)
        inactive = np.flatnonzero(~self._layout.relations.active(x[None])[0])
        return self._profiles(x[None]) | {"warnings": warnings, "inactive": inactive.tolist()}

    def for_report(self, results: View) -> View:
        """Return the profiles of the starred design, the baseline, and as many others as a file can hold."""
        designs, baseline = results["designs"], results["baseline"] or {"ids": [], "values": []}
        roles = np.array([column["role"] for column in results["columns"]])
        ids, values = (
            designs["ids"] + baseline["ids"],
            np.array(designs["values"] + baseline["values"], float),
        )
        length = 1 + sum(map(len, self._grids))
        cases = max((results["conditions"] or {}).get("cases", 0), 1)
        most = min(
            _REPORT_PREDICTIONS // (length * cases),
            _REPORT_VALUES // (2 * length * max(len(self._columns), 1)),
            _limits.BATCH_VALUES // (length * max(len(roles), self._layout.runs.width)),
        )
        f = np.nan_to_num(values[: len(designs["ids"]), roles == "objective"])
        f = f if f.size else values[: len(f), roles == "variable"]
        rows = [ids.index(designs["marked"]), *range(len(f), len(ids))]
        rows = list(dict.fromkeys(rows + spread(f, min(max(most - 2, 1), len(f))).tolist()))
        x = values[rows][:, roles == "variable"]
        # The page shows these beside every design, so they must not be about one design.
        hints = self._session.explain().hints
        warnings = [warning for warning in self._warnings(x[0]) if warning in hints]
        return self._profiles(x) | {"ids": [ids[row] for row in rows], "warnings": warnings}


def _predicted(prediction: Prediction, column: View) -> tuple[Floats, Floats]:
    """Return a column's mean and deviation. For an array, they are those of the entry that it shows."""
    name = _whole(column)
    mean, std = prediction.mean[name], prediction.std[name]
    if "array" not in column:
        return mean, std
    entries = np.arange(len(mean)), end_entries(column, mean)
    return mean[entries], std[entries]


def _rounded(values: Floats) -> list[float | None]:
    """Keep the digits that a curve or its label can show, which makes a report a third of the size."""
    finite = values[np.isfinite(values)] / 2
    size, extent = np.abs(finite).max(initial=0), np.ptp(finite) if len(finite) else 0
    digits = _DIGITS + 1 + (int(np.log10(size) - np.log10(extent)) if extent else 0)
    return json_numbers(np.array([float(f"{value:.{digits}g}") for value in values.tolist()]))

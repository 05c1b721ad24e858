"""One design's runs, case by case and level by level."""

import numpy as np

from r2service._analysis.failures import conditions_of
from r2service._arrays import Floats, Ints
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._web.page_columns import View, column_values, json_numbers, spec_columns

_MOST_COLUMNS = 60
_MOST_CASE_COLUMNS = 240


def run_columns(layout: Layout) -> list[View]:
    """Return the columns that may differ among a design's runs, but for the names of its case and level."""
    if layout.conditions is None:
        return []
    varying = layout.relations.varying(layout.typed_out.variables) - layout.conditions.tables.keys()
    varying = set(layout.arrays.grouped(list(varying)))
    decided = set(layout.conditions.by_case)
    columns = [
        c
        for c in spec_columns(layout)
        if c.get("array", c["name"]) in (decided if "comparison" in c else varying)
    ]
    return columns[:_MOST_COLUMNS]


def case_columns(layout: Layout) -> list[View]:
    """Return a column of designs for each output in each case, if no objective makes one case count."""
    if layout.conditions is None or layout.objectives:
        return []
    names = layout.conditions.case_names
    roles = ("constraint", "output") if names else ("output",)
    outputs = [c for c in run_columns(layout) if c["role"] in roles and "comparison" not in c]
    cases = layout.conditions.cases[: _MOST_CASE_COLUMNS // max(len(outputs), 1)].tolist()
    return [
        column
        | {"role": "output", "of": column["name"], "place": case}
        | ({"name": f"{column['name']} ({names[case]})", "case": names[case]} if names else {})
        for column in outputs
        for case in cases
    ]


def case_values(columns: list[View], cases: WorstCases, ids: Ints) -> Floats:
    """Return (designs, `case_columns`). A case that has no result has NaN."""
    runs, values = cases.runs, np.full((len(ids), len(columns)), np.nan)
    standing = cases.sound[runs.ids[cases.first].searchsorted(ids)]
    for case in {column["place"] for column in columns}:
        known, places = standing[:, case] >= 0, [i for i, c in enumerate(columns) if c["place"] == case]
        own, outputs = runs[standing[known, case]], [columns[i] | {"name": columns[i]["of"]} for i in places]
        excess = np.zeros((len(own), len(runs.layout.typed_out.constraints)))
        numbers = cases.conditions.evaluate(own.x, own.y)
        values[np.flatnonzero(known)[:, None], places] = column_values(outputs, own, numbers, excess)
    return values


def runs_view(runs: Rows) -> list[View]:
    """Return the runs of one design, by case and then from the truth down, with those that it still lacks."""
    cases = WorstCases(runs)
    conditions, standing = cases.conditions, cases.sound[0]
    run = cases.run_of(cases.ended & ~runs.detail("withdrawn"))[0]
    x = conditions.all_runs(cases.x, conditions.cases[run[conditions.cases] < 0])
    y = np.full((len(x), runs.y.shape[1]), np.nan)
    rows = Rows.join([runs, Rows(runs.layout, np.zeros(len(x), dtype=np.int64), x, y, {})])

    case, level = conditions.case(rows.x), conditions.level(rows.x)
    truth = level == conditions.truth
    costs = np.array([*conditions.costs, 0], dtype=np.float64)  # the last is for a level that was dropped
    order = np.lexsort((rows.ids, -costs[level], case, case < 0))
    order = order[~rows.detail("nominal").astype(np.bool_)[order]]  # builds are shown with the yield
    states = np.select(
        [rows.ids == 0, rows.detail("withdrawn"), rows.failed, (case < 0) | (level < 0), rows.incomplete],
        ["not run", "withdrawn", "failed", "outside", "incomplete"],
        "",
    )
    columns = {
        "id": rows.ids.tolist(),
        "name": conditions_of(rows),
        "state": states.tolist(),
        "reason": rows.detail("reason").tolist(),
        "note": rows.detail("note").tolist(),
        "cheap": (~truth).tolist(),
        "standsFor": np.where(np.isin(np.arange(len(rows)), standing), case, -1).tolist(),  # a case, or none
        "values": json_numbers(_values(rows, cases)),
    }
    return [{key: own[row] for key, own in columns.items()} for row in order.tolist()]


def _values(rows: Rows, cases: WorstCases) -> Floats:
    """Return (rows, run columns). Only the runs that stand for their case have formulas over cases."""
    conditions, known = cases.conditions, cases.sound[0] >= 0
    standing = cases.sound[0, known]
    numbers = {name: own.copy() for name, own in conditions.evaluate(rows.x, rows.y).items()}
    for name, own in numbers.items():
        own[..., standing] = cases.measured.columns[name][..., 0, known]
    g = conditions.outcomes(rows.x, rows.y)[1]
    g[standing] = cases.measured.g[0, known]
    excess = np.zeros((len(rows), len(rows.layout.typed_out.constraints)))
    np.add.at(excess.T, conditions.owners, g.clip(0).T)
    return column_values(run_columns(rows.layout), rows, numbers, excess)

"""One design's runs, case by case and level by level."""

import numpy as np

from r2service._analysis.failures import conditions_of
from r2service._arrays import Floats
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._web.page_columns import View, column_values, json_numbers, spec_columns

_MOST_COLUMNS = 60


def run_columns(layout: Layout) -> list[View]:
    """Return the columns that may differ among a design's runs, but for the names of its case and level."""
    if layout.conditions is None:
        return []
    varying = layout.relations.varying(layout.stated.variables) - layout.conditions.tables.keys()
    decided = set(layout.conditions.by_case)
    columns = [c for c in spec_columns(layout) if c["name"] in (decided if "comparison" in c else varying)]
    return columns[:_MOST_COLUMNS]


def runs_view(runs: Rows) -> View:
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
    return {"runs": [{key: own[row] for key, own in columns.items()} for row in order.tolist()]}


def _values(rows: Rows, cases: WorstCases) -> Floats:
    """Return (rows, run columns). Only the runs that stand for their case have formulas over cases."""
    conditions, known = cases.conditions, cases.sound[0] >= 0
    standing = cases.sound[0, known]
    numbers = {name: own.copy() for name, own in conditions.evaluate(rows.x, rows.y).items()}
    for name, own in numbers.items():
        own[standing] = cases.measured.columns[name][0, known]
    g = conditions.outcomes(rows.x, rows.y)[1]
    g[standing] = cases.measured.g[0, known]
    excess = np.zeros((len(rows), len(rows.layout.stated.constraints)))
    np.add.at(excess.T, conditions.owners, g.clip(0).T)
    return column_values(run_columns(rows.layout), rows, numbers, excess)

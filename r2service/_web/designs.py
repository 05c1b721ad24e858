"""The designs that a page offers: the front or, where that says too little, the next most useful results."""

import io
from typing import Any

import numpy as np

from r2service._analysis.history import History
from r2service._arrays import Ints
from r2service._penalties import penalties
from r2service._sessions.front import compromise, spread
from r2service._spec.model import SessionSpec
from r2service._tables.writing import write_csv

_MOST = 1000  # designs that stay quick to draw and to brush without WebGL
_MOST_VALUES = 120_000
_RUNNERS_UP = 200
_OTHERS = 1000


def columns(spec: SessionSpec) -> list[dict[str, Any]]:
    """Describe the values of a design: objectives, then constraints, then variables."""
    return [
        *({"name": name, "role": "objective", "goal": goal} for name, goal in spec.objectives.items()),
        *(
            {"name": name, "role": "constraint", "min": limits.min, "max": limits.max}
            for name, limits in spec.constraints.items()
        ),
        *(
            {
                "name": name,
                "role": "variable",
                "min": variable.low,
                "max": variable.high,
                "log": variable.log,
                "whole": variable.type == "int",
                "choices": variable.choices and [_choice_text(choice) for choice in variable.choices],
            }
            for name, variable in spec.variables.items()
        ),
    ]


def _choice_text(choice: object) -> str:
    return str(choice).lower() if isinstance(choice, bool) else str(choice)


def designs(history: History, least_violating: int | None) -> dict[str, Any]:
    """Choose the designs to show, and return them as the page reads them."""
    most = min(_MOST, _MOST_VALUES // history.layout.width)
    front, f = history.front, history.f
    if not len(front):
        kind, among = "closest", len(history.completed)
        rows = _closest(history, least_violating)[: min(most, _RUNNERS_UP)]
        marked = rows[:1]
    else:
        # The order and the rule are those of `Session.best`.
        marked = front[[compromise(f[front], history.layout, {}, {})]]
        if f.shape[1] == 1:
            kind, among = "best", len(history.feasible)
            rows = history.feasible[np.argsort(f[history.feasible, 0], kind="stable")][
                : min(most, _RUNNERS_UP)
            ]
        else:
            kind, among = "front", len(front)
            rows = _thinned(history, front, most, marked)
    table, csv = history.subset(rows), io.StringIO()
    write_csv(table, csv)
    stand_ins = penalties(history.table.objectives)[rows]
    return {
        "kind": kind,
        "among": among,
        "marked": int(history.table.ids[marked[0]]) if len(marked) else None,
        "ids": table.ids.tolist(),
        "values": np.hstack([table.objectives, table.constraints, table.x]).tolist(),
        "penalties": np.argwhere(stand_ins).tolist(),
        # Names and choices hold no line breaks. Made here, these lines cannot differ from `export`'s.
        "csv": csv.getvalue().split("\n")[:-1],
        "others": _others(history, front if kind == "front" else rows),
        "unmet": _unmet(history) if kind == "closest" else [],
    }


def _thinned(history: History, front: Ints, most: int, marked: Ints) -> Ints:
    """Return at most so many of the front, with its extremes and `marked`, by the first objective."""
    if len(front) > most:
        # A penalty would flatten its objective, and the subset would ignore it.
        usable = front[~history.penalised[front]]
        usable = np.setdiff1d(usable if len(usable) else front, marked)
        usable = usable[np.argsort(history.f[usable, 0])]
        if len(usable) >= most:
            usable = usable[spread(history.f[usable], most - 1)]
        front = np.union1d(usable, marked)
    return front[np.lexsort(history.f[front].T[::-1])]


def _closest(history: History, least_violating: int | None) -> Ints:
    """Order the completed results by violation. As in the status, each limit has its own scale."""
    rows = history.completed
    excess = np.maximum(history.layout.columns.outcomes(history.table.x[rows], history.table._y[rows])[1], 0)
    logs = np.log(np.where(excess > 0, excess, 1)).sum(axis=0)
    with np.errstate(over="ignore", under="ignore"):
        violation = (excess / np.exp(logs / np.maximum(np.count_nonzero(excess, axis=0), 1))).sum(axis=1)
    return rows[np.lexsort((violation, history.table.ids[rows] != least_violating))]


def _unmet(history: History) -> list[str]:
    """Name the constraints that no result has met."""
    values = history.table.constraints[history.completed]
    return [
        name
        for (name, limits), column in zip(history.layout.spec.constraints.items(), values.T, strict=True)
        if not (
            (column >= (-np.inf if limits.min is None else limits.min))
            & (column <= (np.inf if limits.max is None else limits.max))
        ).any()
    ]


def _others(history: History, shown: Ints) -> list[list[float]]:
    """Return the objectives of an even sample of the other completed results, as a backdrop."""
    wanted = np.zeros(len(history), dtype=np.bool_)
    wanted[history.completed] = True
    wanted[shown] = False
    rows = np.flatnonzero(wanted & ~history.penalised)
    sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), _OTHERS)).astype(np.int64)]
    return list(history.table.objectives[sample].tolist())

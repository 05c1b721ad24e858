"""The designs that a page offers: the front or, where that says too little, the next most useful results."""

import numpy as np

from r2service._analysis.baseline import Baseline
from r2service._analysis.history import History
from r2service._arrays import Floats, Ints
from r2service._penalties import penalties
from r2service._sessions.api import Status
from r2service._sessions.front import compromise, spread
from r2service._web.aside import set_aside
from r2service._web.columns import Grid, View

_MOST = 1000  # designs that stay quick to draw and to brush without WebGL
_MOST_VALUES = 120_000
_RUNNERS_UP = 200
_OTHERS = 1000
_ASIDE = 300


def designs_view(history: History, status: Status) -> View:
    """Return the columns, the designs to choose from, the baseline, and the results that are set aside."""
    grid, table = Grid(history.layout), history.table
    most = min(_MOST, _MOST_VALUES // len(grid.columns))
    stand_ins = penalties(table.objectives)
    own = _baseline_rows(history, status.baseline)
    baseline = Baseline(history.subset(own)) if len(own) else None
    rows, about = _chosen(history, most, status.least_violating)
    aside, marks = set_aside(table, min(most, _ASIDE))
    return {
        "columns": grid.columns,
        "designs": about | grid.rows(history.subset(rows), stand_ins[rows], baseline),
        "baseline": baseline
        and grid.rows(baseline.table, stand_ins[own], None)
        | {"arrival": int((~history.withdrawn[: own[0] + 1]).sum())},
        "aside": marks | grid.rows(table._take(aside), stand_ins[aside], None),
    }


def _baseline_rows(history: History, id_: int | None) -> Ints:
    """Return the judged result that stands for the baseline, if there is one."""
    table, judged, space = history.table, history.judged, history.layout.space
    if id_ is None or space.baseline is None:
        return judged[:0]
    if history.layout.spec.noisy:
        return np.asarray(judged[space.keys(table.x[judged]) == space.keys(space.baseline[None])])
    return np.asarray(judged[table.ids[judged] == id_])


def _chosen(history: History, most: int, least_violating: int | None) -> tuple[Ints, View]:
    front, f = history.front, history.f
    if not len(front):
        kind, among = "closest", len(history.judged)
        rows = _closest(history, least_violating)[: min(most, _RUNNERS_UP)]
        marked = rows[:1]
    else:
        # The order and the rule are those of `Session.best`.
        marked = front[[compromise(f[front], history.layout, {}, {})]]
        if f.shape[1] == 1:
            kind, among = "best", len(history.feasible)
            # What beats the front is a penalty.
            rows = history.feasible[f[history.feasible, 0] >= f[marked, 0]]
            rows = rows[np.argsort(f[rows, 0], kind="stable")][: min(most, _RUNNERS_UP)]
        else:
            kind, among = "front", len(front)
            rows = _thinned(history, front, most, marked)
    return rows, {
        "kind": kind,
        "among": among,
        "marked": int(history.table.ids[marked[0]]) if len(marked) else None,
        "others": _others(history, front if kind == "front" else rows),
        "unmet": _unmet(history) if kind == "closest" else [],
    }


def _thinned(history: History, front: Ints, most: int, marked: Ints) -> Ints:
    """Return at most so many of the front, with its extremes and `marked`, by the first objective."""
    if len(front) > most:
        # A penalty would flatten its objective, and the subset would ignore it.
        usable = front[~history.penalised[front]]
        usable = usable if len(usable) else front
        usable = usable[usable != marked]
        usable = usable[np.argsort(history.f[usable, 0])]
        if len(usable) >= most:
            usable = usable[spread(history.f[usable], most - 1)]
        front = np.sort(np.append(usable, marked))
    return front[np.lexsort(history.f[front].T[::-1])]


def _judged(history: History) -> tuple[Floats, Floats]:
    table = history.subset(history.judged)
    return table.x, table._y


def _closest(history: History, least_violating: int | None) -> Ints:
    """Order the judged results by violation. As in the status, each limit has its own scale."""
    rows = history.judged
    excess = np.maximum(history.layout.columns.outcomes(*_judged(history))[1], 0)
    logs = np.log(np.where(excess > 0, excess, 1)).sum(axis=0)
    with np.errstate(over="ignore", under="ignore"):
        violation = (excess / np.exp(logs / np.maximum(np.count_nonzero(excess, axis=0), 1))).sum(axis=1)
    return rows[np.lexsort((violation, history.table.ids[rows] != least_violating))]


def _unmet(history: History) -> list[str]:
    """Name the constraints that no result has met."""
    broken = (history.layout.columns.excess(*_judged(history)) > 0).all(axis=0)
    names = list(history.layout.spec.constraints)
    return [names[i] for i in np.flatnonzero(broken)]


def _others(history: History, shown: Ints) -> list[list[float]]:
    """Return the objectives of an even sample of the other judged results, as a backdrop."""
    wanted = np.zeros(len(history), dtype=np.bool_)
    wanted[history.judged] = True
    wanted[shown] = False
    rows = np.flatnonzero(wanted & ~history.penalised)
    sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), _OTHERS)).astype(np.int64)]
    return list((history.f[sample] * history.layout.columns.signs).tolist())

"""The designs that a page offers: the front or the next best, the baseline, and what is set aside."""

import numpy as np

from r2service._analysis.baseline import Baseline
from r2service._analysis.history import History
from r2service._analysis.knee import sharp_knee
from r2service._arrays import Floats, Ints
from r2service._client import Table, table_rows
from r2service._penalties import penalties
from r2service._sessions.front import compromise, spread
from r2service._web.detail_view import DetailView
from r2service._web.page_columns import PageColumns, View, csv_lines, json_numbers
from r2service._web.runs_view import case_columns, case_values
from r2service._web.set_aside import marks

_MOST = 1000  # designs that stay quick to draw and to brush without WebGL
_MOST_VALUES = 120_000
_RUNNERS_UP = 200
_OTHERS = 1000
_SET_ASIDE = 300


class DesignsView:
    """The tables of results on the page, at one moment of a session's history."""

    def __init__(self, history: History) -> None:
        self.history = history
        self._columns = PageColumns(history.layout)
        self._by_case = case_columns(history.layout)
        self.details = DetailView(history)
        self._penalties = penalties(history.f)
        self._baseline = Baseline(history.subset(history.baseline)) if len(history.baseline) else None

    def tables(self, least_violating: int | None) -> View:
        history = self.history
        columns = self._columns.columns + self._by_case
        most = min(_MOST, _MOST_VALUES // len(columns))
        rows, about = _offered(history, most, least_violating)
        baseline = None
        for row in history.known_at(history.baseline):
            arrival = float(history.spent[row])
            baseline = self._designs(history.baseline, None) | {"arrival": arrival}
        return {
            "columns": columns,
            "designs": about | self._designs(rows, self._baseline),
            "baseline": baseline,
            "setAside": self._set_aside(min(most, _SET_ASIDE)),
        }

    def by_id(self, id_: int) -> View | None:
        """Return any one result as a table, for a page whose chosen design is in none of the others."""
        places = np.flatnonzero(self.history.listed.ids == id_)
        rows = np.flatnonzero(self.history.table.ids == id_)
        if not len(places):
            return None
        return self._designs(rows, self._baseline) if rows[0] in self.history.judged else self._listed(places)

    def csv(self, ids: list[int]) -> View:
        """Return the lines of the CSV, for a page whose tables have none. An unknown id is left out."""
        history = self.history
        rows = np.flatnonzero(np.isin(history.table.ids, ids))
        judged, others = (
            rows[np.isin(rows, history.judged)],
            history.table.ids[np.setdiff1d(rows, history.judged)],
        )
        tables = history.subset(judged), Table(history.listed[np.isin(history.listed.ids, others)])
        return {"tables": [{"ids": table.ids.tolist(), "csv": csv_lines(table)} for table in tables]}

    def _designs(self, rows: Ints, baseline: Baseline | None) -> View:
        history, designs = self.history, self.history.subset(rows)
        infeasible, yields = ~np.isin(rows, history.feasible), table_rows(designs).detail("reliability")
        reasons = {
            "": np.isin(rows, history.front),
            "it breaks a constraint": infeasible
            & (history.excess(rows).any(axis=1) | (not history.layout.scatter)),
            "the results cannot tell its yield": infeasible & np.isnan(yields.astype(np.float64)),
            "its yield is too low": infeasible,
            "it has a huge value that looks like a penalty": history.penalised[rows],
        }
        off_front = np.select(list(reasons.values()), list(reasons), "another design is better")
        if not history.layout.objectives:  # there is no front to be off
            off_front[:] = ""
        table = self._table(designs, self._excess(rows), rows, baseline)
        return table | {"offFront": off_front.tolist()}

    def _table(self, table: Table, excess: Floats, rows: Ints, baseline: Baseline | None) -> View:
        view = self._columns.rows(table, excess, self._penalties[rows], baseline)
        if self._by_case and self.history.cases:
            by_case = json_numbers(case_values(self._by_case, self.history.cases, table.ids))
            view["values"] = [own + more for own, more in zip(view["values"], by_case, strict=True)]
        return view

    def _excess(self, rows: Ints) -> Floats:
        """Until a design has all its runs, a constraint that none of them breaks is not known to be met."""
        excess = self.history.excess(rows)
        return np.where(np.isin(rows, self.history.judged)[:, None] | (excess > 0), excess, np.nan)

    def _listed(self, places: Ints) -> View:
        """Return some of the history's `listed` that have no verdict."""
        history, listed = self.history, self.history.listed[places]
        if history.cases is None:
            rows, excess = places, history.layout.columns.excess(listed.x, listed.y)
        else:
            rows, excess = history.first_runs[places], self._excess(history.first_runs[places])
        return self._table(Table(listed), excess, rows, None) | {
            "marks": marks(history, places),
            "offFront": ["it is not the first run of a design"] * len(listed),
        }

    def _set_aside(self, most: int) -> View:
        """Return the latest of each kind that are set aside, and how many there are."""
        kinds = self.history.set_aside
        latest = [np.flatnonzero(which)[-max(most // len(kinds), 1) :] for which in kinds.values()]
        return self._listed(np.unique(np.concatenate(latest))[::-1]) | {
            "counts": {kind: int(which.sum()) for kind, which in kinds.items()},
            "total": int(np.any(list(kinds.values()), axis=0).sum()),
        }


def _offered(history: History, most: int, least_violating: int | None) -> tuple[Ints, View]:
    """Return the rows of the designs to choose from, and what the page says about them."""
    front, f, ids = history.front, history.f, history.table.ids
    knee = None
    if not history.layout.objectives:
        kind, among = "study", len(history.judged)
        rows = history.judged[np.linspace(0, among - 1, min(among, most)).astype(np.int64)]
        marked = np.append(history.baseline, rows)[:1]
    elif not len(front):
        rows = _closest(history, least_violating)
        kind, among, rows = "closest", len(rows), rows[: min(most, _RUNNERS_UP)]
        marked = rows[:1]
    else:
        # The order and the rule are those of `Session.best`.
        marked = front[[compromise(f[front], history.layout, {}, {})]]
        if f.shape[1] == 1:
            kind, among = "best", len(history.feasible)
            # A value better than the front's is a penalty, and is left out.
            rows = history.feasible[f[history.feasible, 0] >= f[marked, 0]]
            rows = rows[np.argsort(f[rows, 0], kind="stable")][: min(most, _RUNNERS_UP)]
        else:
            kind, among = "front", len(front)
            rows = _thinned(history, front, most, marked)
            ordinary = rows[~history.penalised[rows]]
            if (place := sharp_knee(f[ordinary], apart_from=f[marked[0]])) is not None:
                knee = int(ids[ordinary[place]])
    return rows, {
        "kind": kind,
        "among": among,
        "marked": int(ids[marked[0]]) if len(marked) else None,
        "knee": knee,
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


def _comparable(history: History) -> Ints:
    """Return the judged designs or, while there is none, those that a case has ruled out."""
    if len(history.judged) or history.cases is None:
        return history.judged
    rows = history.first_runs[history.designs.incomplete & ~history.designs.detail("outside")]
    return np.asarray(rows[history.excess(rows).any(axis=1)])


def _closest(history: History, least_violating: int | None) -> Ints:
    """Order the designs by yield, if they have one, and then by violation, in each limit's own scale."""
    rows = _comparable(history)
    excess = history.excess(rows)
    logs = np.log(np.where(excess > 0, excess, 1)).sum(axis=0)
    with np.errstate(over="ignore", under="ignore"):
        violation = (excess / np.exp(logs / np.maximum(np.count_nonzero(excess, axis=0), 1))).sum(axis=1)
    yields = table_rows(history.subset(rows)).detail("reliability").astype(np.float64)
    return rows[np.lexsort((violation, -np.nan_to_num(yields), history.table.ids[rows] != least_violating))]


def _unmet(history: History) -> list[str]:
    """Name the constraints that no result has met."""
    broken = (history.excess(_comparable(history)) > 0).all(axis=0)
    names = list(history.layout.spec.constraints)
    return history.layout.arrays.grouped([names[i] for i in np.flatnonzero(broken)])


def _others(history: History, shown: Ints) -> list[list[float]]:
    """Return the objectives of an even sample of the other judged results, as a backdrop."""
    wanted = np.zeros(len(history), dtype=np.bool_)
    wanted[history.judged] = True
    wanted[shown if history.layout.objectives else history.judged] = False
    rows = np.flatnonzero(wanted & ~history.penalised)
    sample = rows[np.linspace(0, len(rows) - 1, min(len(rows), _OTHERS)).astype(np.int64)]
    return list((history.f[sample] * history.layout.columns.signs).tolist())

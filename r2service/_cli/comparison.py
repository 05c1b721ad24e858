"""Labelled lines that set the suggested design beside the baseline, and a result beside its limits."""

from collections.abc import Iterator, Mapping

import numpy as np

from r2service import Session, SessionSpec, Table
from r2service._analysis.baseline import Baseline
from r2service._cli.display import gain, short, stated, texts
from r2service._sessions.front import compromise

Lines = Iterator[tuple[str, str]]


def _objectives(table: Table, row: int) -> list[str]:
    spec, shown = table._layout.spec, texts(table, row)
    return [stated(spec, name, shown[name]) for name in spec.objectives]


def suggestion(front: Table, baseline: Baseline | None) -> Lines:
    """The design that `best` suggests by default."""
    if not len(front):
        return
    layout = front._layout
    arrival = front._sequence.argsort()  # which settles ties
    row = int(arrival[compromise(front.objectives[arrival] * layout.columns.signs, layout, {}, {})])
    parts = _objectives(front, row)
    if baseline is not None:
        gains = baseline.gains(front.objectives)
        words = map(gain, gains[row].tolist())
        parts = [f"{part} ({word})" if word else part for part, word in zip(parts, words, strict=True)]
    yield "best", f"result {front.ids[row]}: {', '.join(parts)}"
    if baseline is not None and len(front) > 1:
        margins = (baseline.table.objectives - front.objectives) * layout.columns.signs
        beating = np.count_nonzero((margins >= 0).all(axis=1) & (margins > 0).any(axis=1))
        yield (
            "",
            f"{beating:,} of the front's {len(front):,} designs beat the baseline with no objective worse",
        )


def described(baseline: Baseline | None) -> str:
    if baseline is None:
        return "it has no result to compare with"
    flaw = "" if baseline.table.feasible[0] else " (not feasible)"
    return f"result {baseline.table.ids[0]}{flaw}: {', '.join(_objectives(baseline.table, 0))}"


def against_baseline(session: Session, front: Table) -> Lines:
    """Nothing, unless the spec has a baseline."""
    if session.spec.baseline is not None:
        baseline = Baseline.of(session)
        yield "baseline", described(baseline)
        yield from suggestion(front, baseline)


def past_limits(spec: SessionSpec, values: Mapping[str, float]) -> Iterator[str]:
    for name, limits in spec.constraints.items():
        if not isinstance(limits, str):
            value = stated(spec, name, short(values[name]))
            if limits.min is not None and values[name] < limits.min:
                yield f"{value} is under its min of {short(limits.min)}"
            if limits.max is not None and values[name] > limits.max:
                yield f"{value} is over its max of {short(limits.max)}"

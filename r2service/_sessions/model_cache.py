"""Chooses the results from which a session's predictions and explanations are drawn, and keeps the models."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.blas import one_thread
from r2service._sessions.front import ComputedFront
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._space.space import Space
from r2service._spec.columns import Columns
from r2service._spec.model import SessionSpec
from r2service._spec.run_columns import CaseValues

if TYPE_CHECKING:
    from r2service._insight.evidence import Evidence, Verdicts
    from r2service._insight.explainer import Explainer

_EACH = 6000  # results at most from each of the front, the latest, and the whole history


def _evenly(values: Ints) -> Ints:
    return values[np.linspace(0, len(values) - 1, _EACH).astype(np.int64)] if len(values) > _EACH else values


class ModelCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: tuple[int, Explainer] | None = None

    @contextmanager
    def models(self, through: int, gather: Callable[[], Evidence]) -> Iterator[Explainer]:
        """Give the models of the results up to a sequence number, which `gather` returns."""
        from r2service._insight.explainer import Explainer

        with self._lock, one_thread:
            if self._latest is None or self._latest[0] != through:
                self._latest = through, Explainer(gather())
            yield self._latest[1]


def evidence(front: ComputedFront, total: int, read: Callable[[Ints], Rows]) -> Evidence:
    """Return the results that the front is over, or a sample. `read` takes sequence numbers."""
    from r2service._insight.evidence import Evidence

    every, members = np.arange(1, front.through + 1), front.rows.detail("sequence")
    whole = len(every) <= 3 * _EACH
    rows = read(every if whole else np.unique(np.r_[_evenly(every), every[-_EACH:], _evenly(members)]))
    rows = rows[~rows.detail("withdrawn")]
    return Evidence(*_fields(rows, np.isin(rows.detail("sequence"), members)), len(rows) if whole else total)


def verdicts(front: ComputedFront, runs: Rows) -> Verdicts:
    """Return the designs of a session with cases or fidelities, and their runs."""
    from r2service._insight.evidence import Evidence, Verdicts

    cases = WorstCases(runs)
    conditions, designs = cases.conditions, cases.rows()
    designs = designs[~designs.detail("withdrawn")]
    ids = runs.ids[cases.first]  # ascending
    order, on_front = ids.searchsorted(designs.ids), np.isin(ids, front.rows.ids)
    levels = []
    for level in range(len(conditions.costs)):
        own = (cases.level == level) & (cases.case >= 0) & ~runs.detail("withdrawn")
        levels.append(Evidence(*_fields(runs[own], on_front[cases.design[own]]), int(own.sum())))
    values = CaseValues({}, cases.measured.f[order], cases.measured.g[order])
    return Verdicts(
        *_fields(designs, on_front[order]), len(designs), conditions, levels, values, cases.complete[order]
    )


def _fields(
    rows: Rows, front: Bools
) -> tuple[SessionSpec, Space, Columns, Ints, Floats, Floats, Bools, Bools]:
    layout = rows.layout
    return (
        layout.spec,
        layout.space,
        layout.columns,
        rows.ids,
        layout.space.held(rows.x),
        rows.y,
        rows.failed,
        front,
    )

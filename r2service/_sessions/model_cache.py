"""Chooses the results from which a session's predictions and explanations are drawn, and keeps the models."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from r2service._arrays import Ints
from r2service._optimizers.blas import one_thread
from r2service._sessions.front import ComputedFront
from r2service._sessions.rows import Rows

if TYPE_CHECKING:
    from r2service._insight.evidence import Evidence
    from r2service._insight.explainer import Explainer

_EACH = 6000  # results at most from each of the front, the latest, and the whole history


def _evenly(values: Ints) -> Ints:
    return values[np.linspace(0, len(values) - 1, _EACH).astype(np.int64)] if len(values) > _EACH else values


class ModelCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: tuple[int, Explainer] | None = None

    @contextmanager
    def models(self, front: ComputedFront, total: int, read: Callable[[Ints], Rows]) -> Iterator[Explainer]:
        """Give the models of the results that the front is over. `read` takes sequence numbers."""
        from r2service._insight.explainer import Explainer

        with self._lock, one_thread:
            if self._latest is None or self._latest[0] != front.through:
                self._latest = front.through, Explainer(_evidence(front, total, read))
            yield self._latest[1]


def _evidence(front: ComputedFront, total: int, read: Callable[[Ints], Rows]) -> Evidence:
    from r2service._insight.evidence import Evidence

    every, members = np.arange(1, front.through + 1), front.rows.detail("sequence")
    whole = len(every) <= 3 * _EACH
    rows = read(every if whole else np.unique(np.r_[_evenly(every), every[-_EACH:], _evenly(members)]))
    rows, layout = rows[~rows.detail("withdrawn")], rows.layout
    results = (
        rows.ids,
        layout.space.held(rows.x),
        rows.y,
        rows.failed,
        np.isin(rows.detail("sequence"), members),
    )
    return Evidence(layout.spec, layout.space, layout.columns, *results, len(rows) if whole else total)

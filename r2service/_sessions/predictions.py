"""`predict` and `explain`: the calls that read a session through models of its results."""

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np

from r2service import _limits
from r2service._arrays import Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._sessions import model_cache
from r2service._sessions.api import Ref
from r2service._sessions.layout import Layout
from r2service._sessions.queries import Queries, _Snapshot
from r2service._sessions.rows import Rows
from r2service._sessions.state import log
from r2service._spec.condition_tables import FIDELITY

if TYPE_CHECKING:
    from r2service._insight.answers import Explanation, Prediction
    from r2service._insight.explainer import Explainer

_PREDICTED_RUNS = 20 * _limits.PREDICTIONS  # designs times cases, which bounds the time


class Predictions(Queries):
    def predict(self, ref: Ref, x: Floats) -> "Prediction":
        snapshot = self._snapshot(ref)
        x = _checked(snapshot.cached.revisions.present, x)
        with self._models(snapshot) as models:
            return models.predict(x)

    def explain(self, ref: Ref) -> "Explanation":
        snapshot = self._snapshot(ref)
        with self._models(snapshot) as models:
            explanation = models.explain()
        if snapshot.cached.revisions.present.scatter is None:
            return explanation
        from r2service._sessions.verdicts.yield_summary import with_yield_hints

        designs = self._front(snapshot).designs
        assert designs is not None
        return with_yield_hints(explanation, self._all_results(snapshot), designs)

    def _models(self, snapshot: _Snapshot) -> AbstractContextManager["Explainer"]:
        ledger, front = snapshot.ledger, self._front(snapshot)

        def read(sequences: Ints) -> Rows:
            blocks, corrections = self._stored(
                snapshot.ref,
                lambda r: (r.blocks_with(sequences.tolist()), r.superseded(0, ledger.last_sequence)),
            )
            corrected = [row for row, by in corrections.items() if by <= ledger.last_sequence]
            rows = log.results(snapshot.cached.revisions.codec, blocks, corrected)
            return rows[np.isin(rows.details["sequence"], sequences)]

        models, total = snapshot.caches.models, ledger.completed + ledger.failed + ledger.added
        if snapshot.cached.revisions.present.conditions:
            return models.models(
                ledger.last_sequence, lambda: model_cache.verdicts(front, self._all_results(snapshot))
            )
        return models.models(front.through, lambda: model_cache.evidence(front, total, read))


def _checked(layout: Layout, x: Floats) -> Floats:
    """Return the designs or runs to predict, or refuse them. They may be outside the bounds."""
    conditions, width = layout.conditions, len(layout.designs.variables)
    cases = len(conditions.needed_in) if conditions else 1
    if len(x) > (most := min(_limits.PREDICTIONS, _PREDICTED_RUNS // cases)):
        raise InvalidArgumentError(f"x: expected at most {most:,} designs, got {len(x):,}")
    designs = layout.designs.space.checked(x[:, :width], keep_outside=True)
    if np.isnan(designs).any():
        raise InvalidArgumentError("x: expected a number for every variable, got nan")
    if conditions is None:
        return designs
    x = conditions.completed(np.hstack([designs, x[:, width:]]), np.zeros(x.shape, dtype=np.bool_))
    for row in np.flatnonzero(~np.isin(conditions.level(x), (-1, conditions.truth)))[:1]:
        truth = conditions.tables[FIDELITY].table.names[conditions.truth]
        raise InvalidArgumentError(
            f"x, row {row + 1}: predictions are of the truth, {truth!r}; give that fidelity, or none"
        )
    return x

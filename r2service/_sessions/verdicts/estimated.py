"""The verdict under noise: estimates from all results, so that luck puts no design on the front."""

import numpy as np

from r2service._arrays import Floats
from r2service._insight.noise import estimates
from r2service._optimizers.blas import one_thread
from r2service._penalties import floors_of, penalties
from r2service._sessions.rows import Rows, objects


def designs(runs: Rows) -> Rows:
    """Return each design inside the space once, with estimated outputs and their errors."""
    layout = runs.layout
    runs = runs[~(runs.failed | runs.incomplete | np.isnan(runs.x).any(axis=1))]
    f = runs.minimised()
    runs = runs[np.asarray((f > floors_of(f)).all(axis=1))]
    y, errors = _estimates(runs)
    # A penalty stands for its design only if that has no other result.
    penalised = np.asarray(penalties(runs.y)[:, layout.columns.needed].any(axis=1))
    runs = Rows(layout, runs.ids, runs.x, y, runs.details)
    order = np.flatnonzero(runs.sound)
    order = order[np.lexsort((runs.ids[order], penalised[order]))]
    firsts = np.sort(order[np.unique(layout.space.keys(runs.x[order]), return_index=True)[1]])
    return runs[firsts].having(errors=objects(errors[firsts].tolist()))


def of_true_runs(runs: Rows) -> tuple[Floats, Floats]:
    """Return each run's estimated outputs, and its objectives' errors. Only runs at the truth get any."""
    conditions = runs.layout.conditions
    assert conditions is not None
    usable = ~(runs.failed | runs.incomplete | np.isnan(runs.x).any(axis=1))
    usable &= conditions.level(runs.x) == conditions.truth
    y, errors = np.full(runs.y.shape, np.nan), np.full((len(runs), len(conditions.objectives)), np.nan)
    y[usable], errors[usable] = _estimates(runs[usable])
    return y, errors


def _estimates(runs: Rows) -> tuple[Floats, Floats]:
    layout = runs.layout
    with one_thread:
        return estimates(layout.spec, layout.space, layout.columns, layout.space.held(runs.x), runs.y)

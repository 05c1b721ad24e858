"""Which runs belong to one design."""

import numpy as np

from r2service._arrays import Ints
from r2service._sessions.rows import Rows


def by_design(runs: Rows) -> tuple[Ints, Ints]:
    """Return each run's design, and each design's first run. Designs are numbered by that run's id."""
    layout, runs = runs.layout.designs, Rows(runs.layout, runs.ids, runs.nominal(), runs.y, runs.details)
    x = layout.space.held(runs.x[:, : len(layout.variables)])
    outside = layout.space.outside(x)
    keys = np.zeros(len(runs), dtype=np.int64)
    keys[~outside] = layout.space.keys(x[~outside])
    numbers: dict[object, int] = {}  # a design outside the space has no key, and is known by its values
    for row, params in zip(np.flatnonzero(outside).tolist(), runs[outside].params(), strict=True):
        keys[row] = numbers.setdefault(repr([params[name] for name in layout.variables]), len(numbers))
    order = runs.ids.argsort()
    _, firsts, groups = np.unique(keys[order], return_index=True, return_inverse=True)
    design = np.empty(len(runs), dtype=np.int64)
    design[order] = firsts.argsort().argsort()[groups]
    return design, order[np.sort(firsts)]

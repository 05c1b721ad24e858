"""What to do once a basin is solved: look where nothing is known, and where results beat the model.

Expected improvement trusts a stationary model, which sees no room for a narrow well in a smooth landscape.
The flank of such a well shows as a leave-one-out error, as in CV-Voronoi sampling.
"""

from __future__ import annotations

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.model import Model
from r2service._optimizers.auto.region import Novelty, space_filling
from r2service._optimizers.feasibility import squared_distances


def explore(n: int, model: Model, novelty: Novelty, rng: np.random.Generator) -> Floats:
    """Return up to `n` points that are likely to be feasible, far from earlier ones and from each other."""
    domain = model.domain
    x = space_filling(max(tuning.EXPLORATION_TRIALS, 2 * n), domain, rng)
    x = x[novelty.rows(x)]
    if not len(x):
        return x
    feasible = np.exp(np.maximum(model.predict(x)[1], tuning.HOPELESS))
    edge = np.minimum(x, 1 - x)[:, domain.levels == 0].min(axis=1, initial=1)
    gaps = squared_distances(x, novelty.earlier, domain).min(axis=1)
    gaps = np.minimum(gaps, (tuning.EDGE_GAP * domain.variables * edge) ** 2)
    surprise = model.surprises()[squared_distances(x, model.evaluated.x, domain).argmin(axis=1)]
    surprise = surprise / (surprise.max() or 1) + tuning.LEAST_SURPRISE
    rows = []
    for follow in rng.random(min(n, len(x))) < tuning.SURPRISE_SHARE:
        rows.append(int((gaps * feasible * (surprise if follow else 1)).argmax()))
        gaps = np.minimum(gaps, squared_distances(x, x[rows[-1:]], domain)[:, 0])
    return x[rows]

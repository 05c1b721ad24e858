"""What to do once a basin is solved: look where nothing is known, and where results beat the model.

Expected improvement trusts a stationary model, which sees no room for a narrow well in a smooth landscape.
"""

from __future__ import annotations

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.model import Model
from r2service._optimizers.auto.region import Novelty, space_filling
from r2service._optimizers.feasibility import squared_distances


def explore(n: int, model: Model, archive: Archive, novelty: Novelty, rng: np.random.Generator) -> Floats:
    """Return up to `n` points, each far from the results and from the others."""
    domain = archive.domain
    x = space_filling(max(tuning.EXPLORATION_TRIALS, 2 * n), domain, rng)
    x = x[novelty.rows(x)]
    if not len(x):
        return x
    weight = np.exp(np.maximum(model.predict(x)[1], -50))
    gaps = squared_distances(x, novelty.earlier, domain).min(axis=1)
    # A point on a bound reveals half as much: it counts as near to its own mirror image.
    edge = np.minimum(x, 1 - x)[:, domain.levels == 0].min(axis=1, initial=1)
    gaps = np.minimum(gaps, (tuning.MIRROR * domain.variables * edge) ** 2)
    surprise = np.maximum(model.surprises(), 0)
    near = squared_distances(x, archive.sound.x[: len(surprise)], domain)
    interest = (surprise[near.argmin(axis=1)] / (surprise.max() or 1)) ** tuning.POWER + 1e-3
    rows = []
    for _ in range(min(n, len(x))):
        rows.append(int((gaps * weight * (interest if rng.random() < tuning.FOLLOW else 1)).argmax()))
        gaps = np.minimum(gaps, squared_distances(x, x[rows[-1:]], domain)[:, 0])
    return x[rows]

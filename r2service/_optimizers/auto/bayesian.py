"""One step of Bayesian optimization: from a fitted surrogate to candidates.

This imports scipy, so `optimizer` imports it only when a model is needed.
"""

from __future__ import annotations

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.acquisition import Acquisition
from r2service._optimizers.auto.acquisition_optimizer import AcquisitionOptimizer
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.generators import parents_of
from r2service._optimizers.auto.placement import Novelty, space_filling
from r2service._optimizers.auto.surrogate import Surrogate
from r2service._optimizers.feasibility import squared_distances


def propose(
    n: int, model: Surrogate, archive: Archive, novelty: Novelty, pending: Floats, rng: np.random.Generator
) -> Floats:
    """Return up to `n` candidates, which `novelty` has accepted."""
    domain = archive.domain
    front = model.estimated_front() if domain.noisy else archive.front
    acquisition = Acquisition(model, front, pending, rng)
    optimizer = AcquisitionOptimizer(acquisition, archive, novelty, pending, rng)
    x = optimizer.run(n, np.vstack([parents_of(archive.elite.x, front, rng), archive.earlier_best]))
    if front is None or domain.objectives > 1 or domain.noisy:
        return x[novelty.accept(x, n)]
    # The longer the best result has not improved, the more candidates near known results explore instead.
    kept = max(1 / (1 + (archive.stalled / (domain.variables + 1)) ** 2), tuning.LEAST_REFINING)
    idle = novelty.within(x, tuning.REFINING) & (rng.random(len(x)) > kept)
    x = x[~idle][novelty.accept(x[~idle], n)]
    if idle.any():
        far = _explore(int(idle.sum()), model, novelty, rng)
        x = np.vstack([x, far[novelty.accept(far, n)]])
    return x


def _explore(n: int, model: Surrogate, novelty: Novelty, rng: np.random.Generator) -> Floats:
    """Return up to `n` points that are likely to be feasible, far from earlier ones and from each other.

    Some go where results beat the model. A stationary model cannot expect a narrow well in a smooth
    landscape, but the flank of one shows as a leave-one-out error, as in CV-Voronoi sampling.
    """
    domain = model.domain
    x = space_filling(max(tuning.EXPLORATION_TRIALS, 2 * n), domain, rng)
    x = x[novelty.rows(x)]
    if not len(x):
        return x
    feasible = np.exp(np.maximum(model.predict(x)[1], tuning.LEAST_LOG_FEASIBLE))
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

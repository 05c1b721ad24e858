"""How well each cheap level agrees with the truth, and which one is worth its price.

A level of cost c and correlation r cuts the price of a given accuracy to (sqrt(1 - r²) + r sqrt(c))², if the
budget is split between the truth and it in the ratio of those two terms. That is exact for the estimate of
a mean (multifidelity Monte Carlo), and serves here as a rule of thumb.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.run_history import RunHistory


class Agreement(NamedTuple):
    level: int
    freedom: int  # pairs of a run and its twin, less one for each case among them
    helps: Bools  # (outputs,)
    price: float  # of a given accuracy, as a share of the truth's alone
    share: float  # of the budget that it deserves


def twins(history: RunHistory, level: int) -> tuple[Ints, Ints]:
    """Return the runs at the truth that have a twin at this level, and those twins. All have results."""
    true, cheap = (
        np.flatnonzero(history.ended & (history.runs.level == at)) for at in (history.truth, level)
    )
    _, i, j = np.intersect1d(history.cell[true], history.cell[cheap], return_indices=True)
    return true[i], cheap[j]


def agreement(history: RunHistory, level: int) -> Agreement:
    true, cheap = twins(history, level)
    cases = history.runs.case[true]
    outputs = history.y.shape[1]
    r, varied = np.zeros(outputs), np.zeros(outputs, dtype=np.bool_)
    for k in range(outputs):
        a, b = history.y[true, k], history.y[cheap, k]
        varied[k] = np.fmax.reduce(a, initial=-np.inf) > np.fmin.reduce(a, initial=np.inf)
        both = ~np.isnan(a) & ~np.isnan(b)
        r[k] = _correlation(a[both], b[both], cases[both])
    own, borrowed = np.sqrt(1 - r**2), r * np.sqrt(history.conditions.costs[level])
    prices = (own + borrowed) ** 2
    helps = prices < tuning.USEFUL
    shares = np.minimum(borrowed / (own + borrowed), tuning.CHEAP_SHARE) * helps
    count = max(int(varied.sum()), 1)
    price = 1 - float((1 - prices)[helps].sum()) / count
    return Agreement(level, len(cases) - len(np.unique(cases)), helps, price, float(shares.sum()) / count)


def _correlation(a: Floats, b: Floats, cases: Ints) -> float:
    """Return how alike two levels see the differences among designs in a case: 0 if opposed or unknown."""
    _, first, place, counts = np.unique(cases, return_index=True, return_inverse=True, return_counts=True)
    freedom = len(a) - len(counts)
    if freedom < tuning.FIRST_PAIRS:
        return 0.0
    centred = []
    for values in (a, b):
        scaled = values / (np.abs(values).max() or 1)
        scaled -= scaled[first][place]  # so that a constant leaves no rounding errors
        centred.append(scaled - (np.bincount(place, scaled) / counts)[place])
    a, b = centred
    if a @ b <= 0:
        return 0.0
    unexplained = (1 - (a @ b) ** 2 / (a @ a) / (b @ b)) * freedom / (freedom - 1)  # adjusted for few pairs
    return float(np.sqrt(np.clip(1 - unexplained, 0, 1)))


def helper_among(agreements: list[Agreement]) -> Agreement | None:
    return min((found for found in agreements if found.helps.any()), key=lambda a: a.price, default=None)

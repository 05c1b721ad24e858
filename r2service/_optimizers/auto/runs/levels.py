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
from r2service._optimizers.base import Domain
from r2service._optimizers.feasibility import squared_distances

_OFFSETS = 1e4  # the variance of a case's offset: so large that any is taken out


class Agreement(NamedTuple):
    level: int
    freedom: int  # pairs of a run and its twin, less one for each case among them
    helps: Bools  # (outputs,)
    price: float  # of a given accuracy, as a share of the truth's alone
    share: float  # of the budget that it deserves

    @property
    def proven(self) -> bool:
        """Whether the agreement is too steady, or too close, to be chance."""
        return self.freedom >= tuning.ENOUGH_PAIRS or self.price <= tuning.USEFUL[0]


def twins(history: RunHistory, level: int) -> tuple[Ints, Ints]:
    """Return the runs at the truth that have a twin at this level, and those twins. All have results."""
    true, cheap = (
        np.flatnonzero(history.ended & (history.runs.level == at)) for at in (history.truth, level)
    )
    _, i, j = np.intersect1d(history.cell[true], history.cell[cheap], return_indices=True)
    return true[i], cheap[j]


def agreement(history: RunHistory, level: int) -> Agreement:
    true, cheap = twins(history, level)
    kept = np.argsort(-true)[: tuning.MOST_PAIRS]
    true, cheap = true[kept], cheap[kept]
    a, b, cases = history.y[true], history.y[cheap], history.runs.case[true]
    x = history.runs.x[history.runs.design[true]].clip(-1, 2)
    both, r = ~np.isnan(a) & ~np.isnan(b), np.zeros(a.shape[1])
    for rows in np.unique(both, axis=1).T if len(both) else []:
        columns = (both == rows[:, None]).all(axis=0)
        r[columns] = _correlations(
            a[rows][:, columns], b[rows][:, columns], x[rows], cases[rows], history.domain
        )
    own, borrowed = np.sqrt(1 - r**2), r * np.sqrt(history.conditions.costs[level])
    prices = (own + borrowed) ** 2
    shares = np.minimum(borrowed / (own + borrowed), tuning.CHEAP_SHARE) * np.interp(
        prices, tuning.USEFUL, (1, 0)
    )
    varied, told = (np.fmax.reduce(y, initial=-np.inf) > np.fmin.reduce(y, initial=np.inf) for y in (a, b))
    # A level that is wrong about half of what it tells would lead the search astray with the other half too.
    shares *= 2 * np.count_nonzero(shares) > np.count_nonzero(varied & told)
    helps = shares > 0
    count = max(int(varied.sum()), 1)
    price = 1 - float((1 - prices)[helps].sum()) / count
    return Agreement(level, len(cases) - len(np.unique(cases)), helps, price, float(shares.sum()) / count)


def _correlations(a: Floats, b: Floats, x: Floats, cases: Ints, domain: Domain) -> Floats:
    """Return, for each column, how alike two levels are: 0 if they are opposed, or the pairs are too few.

    It counts only what the truth's own results could not foretell, not an offset of a case or a broad trend.
    So both levels are whitened by a smooth process before they are compared.
    """
    _, first, place = np.unique(cases, return_index=True, return_inverse=True)
    freedom = len(a) - len(first)
    if freedom < tuning.FIRST_PAIRS:
        return np.zeros(a.shape[1])
    likeness = np.exp(-squared_distances(x, x, domain) / (tuning.PAIR_LENGTH**2 * domain.variables))
    covariance = (likeness + _OFFSETS) * (cases[:, None] == cases) + tuning.PAIR_NOISE * np.eye(len(a))
    factor, white = np.linalg.cholesky(covariance), []
    for values in (a, b):
        scaled = values / np.where(values.any(axis=0), np.abs(values).max(axis=0), 1)
        white.append(np.linalg.solve(factor, scaled - scaled[first][place]))  # a constant leaves exactly 0
    a, b = np.array(white, dtype=np.float64)
    r = (a * b).sum(axis=0).clip(0) / np.maximum(
        np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0), 1e-300
    )
    return np.asarray(
        np.sqrt(np.clip(1 - (1 - r**2) * freedom / (freedom - 1), 0, 1))
    )  # adjusted for few pairs


def helper_among(agreements: list[Agreement]) -> Agreement | None:
    return min((found for found in agreements if found.helps.any()), key=lambda a: a.price, default=None)

"""Which columns to model, and how the objectives and constraints follow from them.

Most outcomes are plain: a measured column times 1 or -1, plus a constant. All limits on one column, and an
objective on it, then share its model. The other outcomes are exact or composite, and need the formulas.
"""

from __future__ import annotations

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto import tuning
from r2service._optimizers.base import Domain, Results

_COMPARED_ROWS = 64  # results by which an outcome is matched to a column
_PROBES = 2000  # evaluations of the formulas, to find which outputs they use
_ROUNDING = 1e-15  # the relative error of adding a constant


class Targets:
    """`values` is (results, columns). Outcomes are numbered as the columns of [f, g]."""

    def __init__(self, domain: Domain, results: Results) -> None:
        m, outcomes = domain.objectives, np.hstack([results.f, results.g])
        self.values = outcomes if domain.outcomes is None else results.y
        complete = np.flatnonzero(~np.isnan(outcomes).any(axis=1) & ~np.isnan(results.y).any(axis=1))
        rows = complete[:_COMPARED_ROWS]
        # Outcome i is signs[i] * (values[:, sources[i]] - zeros[i]), unless its source is -1.
        self.sources, self.signs, self.zeros = _matched(outcomes[rows], self.values[rows])
        self.exact = np.zeros(outcomes.shape[1], dtype=np.bool_) if domain.exact is None else domain.exact
        if domain.outcomes is None:
            own = np.flatnonzero((self.sources < 0) | (np.arange(outcomes.shape[1]) < m))
            self.sources[own], self.signs[own], self.zeros[own] = own, 1, 0
        in_curve = np.zeros(self.values.shape[1], dtype=np.bool_)
        for columns in domain.curves:
            in_curve[columns] = True
        self.sources[self.exact | np.isin(self.sources, np.flatnonzero(in_curve))] = -1
        self.composite: Bools = (self.sources < 0) & ~self.exact

        self.limits = np.repeat([[-np.inf], [np.inf]], self.values.shape[1], axis=1)  # lowest and highest
        limited = m + np.flatnonzero(self.sources[m:] >= 0)
        for side, tightest, sign in ((0, np.maximum, -1), (1, np.minimum, 1)):
            these = limited[self.signs[limited] == sign]
            tightest.at(self.limits[side], self.sources[these], self.zeros[these])

        self.modelled = np.zeros(self.values.shape[1], dtype=np.bool_)
        self.modelled[self.sources[:m][self.sources[:m] >= 0]] = True
        for constraints in domain.entries:  # an entry that has never been its array's worst needs no model
            worst = outcomes[complete][:, m + constraints].argmax(axis=1)
            limited = np.setdiff1d(limited, m + np.delete(constraints, worst))
        self.modelled[self.sources[limited[_nearly_violated(outcomes[complete][:, limited], domain)]]] = True
        if self.composite.any():
            self.modelled |= _formula_inputs(domain, results[rows], self.composite, ~in_curve)
        self.typical = self.values[rows[0]]  # stands in for the columns without a model

        self.curves = domain.curves  # each is modelled whole, and none of its columns by itself
        arrays = [np.setdiff1d(self.sources[m + constraints], [-1]) for constraints in domain.entries]
        single = ~in_curve
        for columns in arrays:
            single[columns] = False
        slots = np.cumsum(single) - 1
        if np.count_nonzero(single) > m + tuning.OWN_MODELS:
            slots = np.where(slots < m, slots, m + slots % tuning.SHARED_MODELS)
        self.slots = m + tuning.OWN_MODELS  # how many rows of hyperparameters the columns may use
        # The limits on one array are a family. It has the number of its first column, or constraint.
        self.column_family, self.constraint_family = np.arange(len(slots)), np.arange(domain.constraints)
        for columns, constraints in zip(arrays, domain.entries, strict=True):  # neighbours are most alike
            slots[columns] = self.slots + np.arange(len(columns)) * tuning.ENTRY_MODELS // (len(columns) or 1)
            self.slots += tuning.ENTRY_MODELS
            self.constraint_family[constraints] = constraints[0]
            self.column_family[columns] = columns[:1]
        # The modelled columns, by the row of hyperparameters that they use, which never changes.
        self.groups: dict[int, Ints] = {
            slot: np.flatnonzero(self.modelled & (slots == slot))
            for slot in np.unique(slots[self.modelled]).tolist()
        }


def _matched(outcomes: Floats, values: Floats) -> tuple[Ints, Floats, Floats]:
    """Find for each outcome the first column of `values` from which it differs by a sign and a constant."""
    count = outcomes.shape[1]
    sources, signs, zeros = np.full(count, -1), np.ones(count), np.zeros(count)
    values = values.clip(-1e300, 1e300)
    spans = np.ptp(outcomes, axis=0)[:, None]
    slack = _ROUNDING * (np.abs(outcomes).max(axis=0)[:, None] + np.abs(values).max(axis=0))
    alike = (np.abs(spans - np.ptp(values, axis=0)) <= 2 * slack) & (1e3 * slack < spans)
    for outcome, column in np.argwhere(alike).tolist():
        for sign in (1, -1) if sources[outcome] < 0 else ():
            offsets = values[:, column] - sign * outcomes[:, outcome]
            if np.ptp(offsets) <= 2 * slack[outcome, column]:
                zero = offsets[np.abs(outcomes[:, outcome]).argmin()]
                sources[outcome], signs[outcome], zeros[outcome] = column, sign, zero
    return sources, signs, zeros


def _nearly_violated(g: Floats, domain: Domain) -> Ints:
    """Return the constraints that have been violated, or nearly; of very many, those violated most often."""
    near = np.flatnonzero(g.max(axis=0) > -tuning.LIMIT_REACH / len(g) * np.ptp(g, axis=0))
    most = tuning.MOST_LIMITED * 200 // max(domain.variables, 200)
    return near[np.argsort(-np.count_nonzero(g[:, near] > 0, axis=0), kind="stable")[:most]]


def _formula_inputs(domain: Domain, results: Results, composite: Bools, asked: Bools) -> Bools:
    """Say which `asked` outputs the composite outcomes depend on: without one of those, they are NaN."""
    assert domain.outcomes is not None
    columns, found = np.flatnonzero(asked), np.zeros_like(asked)
    if count := len(columns):
        results = results[: max(_PROBES // domain.outputs, 1)]
        y = np.where((columns[:, None] == np.arange(len(asked)))[:, None], np.nan, results.y)
        outcomes = np.hstack(domain.outcomes(np.tile(results.x, (count, 1)), y.reshape(-1, len(asked))))
        found[columns] = np.isnan(outcomes[:, composite]).reshape(count, -1).any(axis=1)
    return found

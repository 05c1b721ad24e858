"""A problem and its results as an optimizer sees them: on the unit cube, minimised, and free of units."""

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._optimizers.base import Domain, Optimizer, Results
from r2service._optimizers.conditions import Conditions
from r2service._optimizers.registry import optimizer_type
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._spec.box import range_of
from r2service._spec.formulas import CASE
from r2service._spec.validation import validated


def optimizer_for(layout: Layout) -> Optimizer:
    kind = optimizer_type(layout.spec.algorithm)
    return kind(domain_for(layout.runs), validated(kind.options_type, layout.spec.options, "options"))


def domain_for(layout: Layout, of_runs: bool = False) -> Domain:
    """With cases or fidelities, it is told either each design's worst case, or else the outputs `of_runs`."""
    space, columns = layout.designs.space, layout.columns
    constrained = layout.space.constrained
    composite = of_runs if layout.conditions else not columns.direct

    def outcomes(u: Floats, y: Floats) -> tuple[Floats, Floats]:
        return columns.outcomes(space.decode(u, repair=False), _all_outputs(y, columns.needed))

    def allowed(u: Floats) -> Bools:
        return layout.allowed(space.decode(u, repair=False))

    return Domain(
        space.levels,
        space.categorical,
        len(layout.objectives),
        columns.limits,
        space.snap,
        sample=space.sample if constrained else None,
        allowed=allowed if constrained else None,
        outputs=len(layout.needed) if composite else 0,
        outcomes=outcomes if composite and not of_runs else None,
        exact=columns.exact if composite and columns.exact.any() else None,
        noisy=layout.spec.noisy,
    )


def _all_outputs(y: Floats, needed: Bools) -> Floats:
    """An optimizer knows only the outputs on which an objective or a constraint depends. The rest are NaN."""
    if needed.all():
        return y
    every = np.full((*y.shape[:-1], len(needed)), np.nan)
    every[..., needed] = y
    return every


def conditions_for(layout: Layout) -> Conditions:
    columns, space = layout.conditions, layout.designs.space
    assert columns is not None

    def outcomes(u: Floats, y: Floats) -> tuple[Floats, Floats]:
        return columns.in_every_case(space.decode(u, repair=False), _all_outputs(y, columns.needed))[1:]

    features = [np.empty((len(columns.needed_in), 0))]
    if cases := columns.tables.get(CASE):
        for key, values in zip(cases.table.keys, cases.entries.T, strict=False):
            if len(distinct := np.unique(values)) > 1:
                text = layout.spec.variables[key].choices is not None
                scaled = (values[:, None] - distinct[0]) / (distinct[-1] - distinct[0])
                features.append(values[:, None] == distinct if text else scaled)
    costs = np.sort(np.array(columns.costs, dtype=np.float64))
    return Conditions(
        np.hstack(features), costs, columns.needed_in[:, columns.needed], outcomes, columns.across
    )


def context_of(layout: Layout, x: Floats) -> Floats:
    """Return, for each fixed variable that differs among these designs, their offsets from its value."""
    offsets = [np.empty((len(x), 0))]
    for variable, values in zip(layout.spec.variables.values(), x.T, strict=True):
        low, high, _ = range_of(variable)
        if low == high:
            present = variable.values[0] if variable.values else low
            offset = np.nan_to_num(values - present, nan=1.0)  # another choice is NaN
            if offset.any():
                offsets.append(offset[:, None] / np.ptp(np.append(offset, 0)))
    return np.hstack(offsets)


def for_optimizer(rows: Rows, clip: bool = True) -> Results:
    space, columns = rows.layout.space, rows.layout.columns
    f, g = columns.outcomes(rows.x, rows.y)
    y = np.empty((len(rows), 0)) if columns.direct else rows.y[:, columns.needed]
    if "reason" in rows.details:
        failed = rows.failed
        f[failed] = g[failed] = y[failed] = np.nan
    return Results(space.encode(space.held(rows.x), clip), f, g, rows.details["sequence"], y)

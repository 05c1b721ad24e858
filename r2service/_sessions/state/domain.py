"""A problem and its results as an optimizer sees them: on the unit cube, minimised, and free of units."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.misfits import reduced_curves, residuals
from r2service._optimizers.base import Domain, Optimizer, Results, context
from r2service._optimizers.conditions import Conditions
from r2service._optimizers.registry import optimizer_type
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._spec.box import range_of
from r2service._spec.formulas import CASE
from r2service._spec.validation import validated

_LONG = 32  # entries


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

    domain = Domain(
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
        entries=_limited_entries(layout),
        fixed=len(_fixed(layout.designs)),
        curves=() if layout.conditions else _curves(layout, columns.needed[None]),
    )
    if of_runs or not fits_over_cases(layout):
        return domain
    assert layout.conditions is not None
    needed, in_every_case = layout.conditions.needed_in, layout.conditions.in_every_case

    def worst(u: Floats, y: Floats) -> tuple[Floats, Floats]:
        by_case = _all_outputs(y, needed.ravel()).reshape(len(y), *needed.shape)
        _, f, g = in_every_case(space.decode(u, repair=False), by_case)
        return f.max(axis=1), g.max(axis=1)

    exact = columns.exact if columns.exact.any() else None
    return replace(
        domain, outputs=int(needed.sum()), outcomes=worst, exact=exact, curves=_curves(layout, needed)
    )


def fits_over_cases(layout: Layout) -> bool:
    """Say whether an objective is a misfit over several cases, with no cheap level to learn from.

    No single run then rules a design out, so all are made. The optimizer is told the outputs of all.
    """
    if not (layout.conditions and layout.arrays.fits) or layout.scatter or layout.stated.fidelities:
        return False
    objectives = zip(layout.objectives, layout.conditions.across, strict=False)
    return any(across and residuals(layout.relations, name) for name, across in objectives)


def _limited_entries(layout: Layout) -> tuple[Ints, ...]:
    """Return the clauses of each long array that is limited. A short one is searched as if typed out."""
    owners, found = layout.arrays.owners, defaultdict(list)
    for column, clause in enumerate(layout.columns.clauses):
        if not clause.exact:
            found[owners.get(clause.constraint, clause.constraint)].append(column)
    return tuple(
        np.array(columns) for columns in found.values() if len(columns) > _LONG and layout.columns.curves
    )


def _curves(layout: Layout, needed: Bools) -> tuple[Ints, ...]:
    """Return where each reduced curve is among the `needed` (cases, outputs), with all its cases as one."""
    if not layout.columns.curves:
        return ()
    relations, places = layout.relations, np.cumsum(needed).reshape(needed.shape) - 1
    spans = [relations.curves[name] for name in reduced_curves(relations, relations.judged(layout.spec))]
    return tuple(places[:, span][needed[:, span]] for span in spans if needed[:, span].any())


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


def _fixed(layout: Layout) -> list[int]:
    ranges = map(range_of, layout.spec.variables.values())
    return [column for column, (low, high, _) in enumerate(ranges) if low == high]


def _offsets(layout: Layout, x: Floats) -> Floats:
    """Return (designs, fixed variables): how far each is from its present value."""
    variables, columns = list(layout.spec.variables.values()), _fixed(layout)
    present = np.array([(variables[i].values or range_of(variables[i]))[0] for i in columns])
    # Quarters leave room for their differences. Another choice is NaN.
    return np.asarray(np.nan_to_num(x[:, columns] / 4 - present / 4, nan=1.0))


def context_of(layout: Layout, x: Floats) -> Floats:
    """Return the `context` of these designs."""
    return context(_offsets(layout, x))


def for_optimizer(rows: Rows, clip: bool = True) -> Results:
    """Return results to `tell` or, without `clip`, to `inform` with."""
    space, columns = rows.layout.space, rows.layout.columns
    f, g = columns.outcomes(rows.x, rows.y)
    y = np.empty((len(rows), 0)) if columns.direct else rows.y[:, columns.needed]
    if "reason" in rows.details:
        failed = rows.failed
        f[failed] = g[failed] = y[failed] = np.nan
    x = space.held(rows.x)
    u = space.encode(x) if clip else np.hstack([space.encode(x, clip=False), _offsets(rows.layout, x)])
    return Results(u, f, g, rows.details["sequence"], y)

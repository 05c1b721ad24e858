"""A problem and its results as an optimizer sees them: on the unit cube, minimised, and free of units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.base import Domain, Optimizer, Results
from r2service._optimizers.registry import optimizer_type
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._spec.validation import validated


def optimizer_for(layout: Layout) -> Optimizer:
    kind, space, columns = optimizer_type(layout.spec.algorithm), layout.space, layout.columns

    def outcomes(u: Floats, y: Floats) -> tuple[Floats, Floats]:
        return columns.outcomes(space.decode(u, repair=False), y)

    def allowed(u: Floats) -> Any:
        return space.allowed(space.decode(u, repair=False))

    domain = Domain(
        space.levels,
        space.categorical,
        len(layout.objectives),
        columns.limits,
        space.snap,
        sample=space.sample if space.constrained else None,
        allowed=allowed if space.constrained else None,
        outputs=0 if columns.direct else len(layout.needed),
        outcomes=None if columns.direct else _of_needed(outcomes, layout),
        exact=columns.exact if columns.exact.any() else None,
        noisy=layout.spec.noisy,
    )
    return kind(domain, validated(kind.options_type, layout.spec.options, "options"))


_Outcomes = Callable[[Floats, Floats], tuple[Floats, Floats]]


def _of_needed(outcomes: _Outcomes, layout: Layout) -> _Outcomes:
    """An optimizer is given only the outputs on which an objective or a constraint depends."""
    needed = layout.columns.needed

    def narrowed(u: Floats, y: Floats) -> tuple[Floats, Floats]:
        every = np.full((len(y), len(needed)), np.nan)
        every[:, needed] = y
        return outcomes(u, every)

    return outcomes if needed.all() else narrowed


def for_optimizer(rows: Rows, clip: bool = True) -> Results:
    space, columns = rows.layout.space, rows.layout.columns
    f, g = columns.outcomes(rows.x, rows.y)
    y = np.empty((len(rows), 0)) if columns.direct else rows.y[:, columns.needed]
    if "reason" in rows.details:
        failed = rows.failed
        f[failed] = g[failed] = y[failed] = np.nan
    return Results(space.encode(space.held(rows.x), clip), f, g, rows.details["sequence"], y)

"""Why a prediction may mislead: its design is outside the bounds, not allowed, or far from all results."""

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._insight.designs import Designs, ends
from r2service._insight.evidence import Evidence
from r2service._insight.wording import amount, apart, listed

_GAPS = 2.0  # far is this many times the wide gaps between results,
_NEAR = 0.2  # and at least this share of a variable's range
_PROBES = 200
_VALUES = 2**20


def doubts(evidence: Evidence, x: Floats) -> list[str]:
    spec, columns, found = evidence.spec, evidence.columns, []

    def subject(rows: Ints) -> str:
        if len(x) == 1:
            return "The design is"
        return (
            f"Row {rows[0] + 1} is"
            if len(rows) == 1
            else f"Rows {listed([str(row + 1) for row in rows])} are"
        )

    low, high = np.array([ends(variable) for variable in spec.variables.values()]).T
    beyond = (x < low) | (x > high) | np.isnan(x)
    if len(rows := np.flatnonzero(beyond.any(axis=1))):
        values = [
            _beyond(evidence, i, x[rows[0], i], low[i], high[i])
            for i in np.flatnonzero(beyond[rows[0]]).tolist()
        ]
        first = "" if len(rows) == 1 else "in the first, "
        found.append(
            f"{subject(rows)} outside the bounds, where models only extrapolate: {first}{listed(values)}."
        )

    if len(rows := np.flatnonzero(~evidence.space.allowed(x) & ~np.isnan(x).any(axis=1))):
        excess = columns.excess(x[rows], np.full((len(rows), len(columns.measured)), np.nan))
        broken = [name for name, by in zip(spec.constraints, excess.T, strict=True) if (by > 0).any()]
        found.append(f"{subject(rows)} not allowed by {listed(broken)}.")

    if len(evidence.designs) > 1 and len(rows := _far(evidence.designs, x)):
        found.append(f"{subject(rows)} far from all results, so the errors may be larger than stated.")
    return found


def _beyond(evidence: Evidence, column: int, value: float, low: float, high: float) -> str:
    spec, name = evidence.spec, evidence.columns.variables[column]
    if spec.variables[name].choices:
        return f"{name} is none of its choices"
    side, bound = ("below", low) if value < low else ("above", high)
    digits = apart(value, bound)
    return f"{name} = {value:.{digits}g} is {side} {amount(spec, name, bound, digits)}"


def _far(designs: Designs, x: Floats) -> Ints:
    axes, known = designs.axes, designs.u
    probes = np.linspace(0, len(known) - 1, min(len(known), _PROBES)).astype(np.int64)
    gaps = np.partition(axes.distances(known[probes], known), 1, axis=1)[:, 1]  # the nearest is itself
    radius = max(_GAPS * float(np.quantile(gaps, 0.9)), _NEAR)
    u, far = axes.encode(x), np.arange(len(x))
    step = max(_VALUES // max(len(x), 1), 1)
    for start in range(0, len(known), step):
        far = far[~(axes.distances(u[far], known[start : start + step]) <= radius).any(axis=1)]
    return far

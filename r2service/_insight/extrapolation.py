"""Finds where predictions are not backed by results: beyond the bounds, the constraints or the data."""

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.evidence import Evidence
from r2service._insight.training_data import Designs, ends
from r2service._insight.wording import amount, apart, listed

_GAPS = 2.0  # a design is far if no result is within this many times the gaps between results
_NEAR = 0.2  # and none within this share of a variable's range
_PROBES = 200  # results whose gaps are measured
_VALUES = 2**20  # distances in memory at once
_REACH = 20  # results say nothing of a value that is this many times their own range away from them
_SAME = 1e-3  # values within this share of the variable's range count as the same


def unvaried(evidence: Evidence, known: Floats, x: Floats) -> Bools:
    """Return (designs, variables): where `x` changes a variable that hardly varies in the `known` designs.

    A model then has nothing to go by, and its standard deviation would only repeat its prior.
    """
    found = np.zeros(x.shape, dtype=np.bool_)
    was_active = evidence.relations.active(known)
    for i, variable in enumerate(evidence.spec.variables.values()):
        parts = known[was_active[:, i], i], x[:, i], np.array(ends(variable))
        with np.errstate(all="ignore"):
            tried, wanted, bounds = (np.log(part) if variable.log else part for part in parts)
            if not len(tried):
                found[:, i] = np.ptp(bounds) > 0
            elif not (variable.choices and np.ptp(tried)):
                distance = np.maximum(tried.min() - wanted, wanted - tried.max())
                found[:, i] = distance > max(_REACH * np.ptp(tried), _SAME * np.ptp(bounds))
    return np.asarray(found & evidence.relations.active(x))


def unvaried_by_output(evidence: Evidence, x: Floats, outputs: list[int]) -> dict[int, Bools]:
    """Return `unvaried` for each output that it affects, judged by the designs that have it."""
    designs, found = evidence.designs, {}
    alike: dict[bytes, Bools] = {}  # the entries of a curve are told together
    for output in outputs:
        if (told := ~np.isnan(designs.means[:, output])).sum() > 1:
            if (key := told.tobytes()) not in alike:
                alike[key] = unvaried(evidence, designs.x[told], x)
            found[output] = alike[key]
    return {output: beyond for output, beyond in found.items() if beyond.any()}


def two_valued(evidence: Evidence, sample: Floats) -> list[bool]:
    """Say which ordered variables have two values in the results, and more in the allowed `sample`."""
    return [
        not variable.choices and len(np.unique(tried)) == 2 < len(np.unique(allowed))
        for variable, tried, allowed in zip(
            evidence.spec.variables.values(), evidence.designs.x.T, sample.T, strict=True
        )
    ]


def cover_little(designs: Designs, sample: Floats) -> bool:
    """Say whether most of `sample` is much farther from the results than those are from each other."""
    nearest = designs.axes.distances(designs.axes.encode(sample), designs.u).min(axis=1)
    return bool(np.median(nearest) > _GAPS * np.median(_gaps(designs)))


def warnings(evidence: Evidence, x: Floats, runs: Evidence, unknown: dict[int, Bools]) -> list[str]:
    """Return sentences on the designs `x`. `unknown` is their `unvaried_by_output` among the `runs`."""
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

    if unknown and (changed := np.any(list(unknown.values()), axis=0)).any():
        variables = [runs.columns.variables[i] for i in np.flatnonzero(changed.any(axis=0))]
        outputs = runs.relations.arrays.grouped([runs.columns.measured[output] for output in unknown])
        found.append(
            f"{subject(np.flatnonzero(changed.any(axis=1)))} different in {listed(variables)}, which the "
            f"results do not vary enough to show an effect, so the error in {listed(outputs)} is unknown."
        )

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


def _gaps(designs: Designs) -> Floats:
    """Return the distance from each of some designs to the nearest other one."""
    probes = np.linspace(0, len(designs) - 1, min(len(designs), _PROBES)).astype(np.int64)
    return np.partition(designs.axes.distances(designs.u[probes], designs.u), 1, axis=1)[:, 1]


def _far(designs: Designs, x: Floats) -> Ints:
    axes, known = designs.axes, designs.u
    radius = max(_GAPS * float(np.quantile(_gaps(designs), 0.9)), _NEAR)
    u, far = axes.encode(x), np.arange(len(x))
    step = max(_VALUES // max(len(x), 1), 1)
    for start in range(0, len(known), step):
        far = far[~(axes.distances(u[far], known[start : start + step]) <= radius).any(axis=1)]
    return far

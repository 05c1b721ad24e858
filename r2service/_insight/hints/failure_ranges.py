"""Failures that gather in a range of one variable, or in one choice."""

import math
from collections.abc import Iterator

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._insight.evidence import Evidence
from r2service._insight.hints.significance import log_p_value
from r2service._insight.wording import UPDATE, amount, command, key

_PLACES = 3  # ranges reported at most
# A range is reported if it has all of these:
_FEWEST = 3  # failures
_RATE = 0.4  # failures per result
_CONTRAST = 3  # times the rate elsewhere
_SHARE = 0.25  # of all failures
_FALSE_ALARMS = 0.02  # the p-value at most, corrected for all the variables and ranges tried


def gathering(evidence: Evidence) -> list[tuple[str, str]]:
    """Return (variable, sentence). Only designs that the search may still offer count."""
    rows = evidence.inside.copy()
    rows[rows] = evidence.space.allowed(evidence.x[rows])
    x, failed = evidence.x[rows], evidence.crashed[rows]
    active = evidence.relations.active(x)
    left, found = np.ones(len(x), dtype=np.bool_), list[tuple[str, str]]()
    while len(found) < _PLACES and _FEWEST <= failed[left].sum() < left.sum():
        places = []
        for column, variable in enumerate(evidence.spec.variables.values()):
            rows = left & active[:, column]
            for low, high, tried in _places(x[rows, column], failed[rows], bool(variable.choices)):
                within = active[:, column] & (x[:, column] >= low) & (x[:, column] <= high)
                places.append(
                    (log_p_value(failed[left], within[left]) + math.log(tried), column, low, high, within)
                )
        if not places:
            break
        log_p, column, low, high, within = min(places, key=lambda place: place[0])
        here, elsewhere = failed[left & within], failed[left & ~within]
        if (
            log_p > math.log(_FALSE_ALARMS / x.shape[1])
            or here.sum() < max(_FEWEST, _SHARE * failed[left].sum())
            or here.mean() < max(_RATE, _CONTRAST * elsewhere.mean())
        ):
            break
        found.append(
            (evidence.columns.variables[column], _sentence(evidence, column, low, high, x, failed, within))
        )
        left &= ~within
    return found


def _places(values: Floats, failed: Bools, unordered: bool) -> Iterator[tuple[float, float, float]]:
    """Yield the likeliest ranges as (low, high, about how many such ranges could have been chosen)."""
    levels, index, sizes = np.unique(values, return_inverse=True, return_counts=True)
    if len(levels) < 2:
        return
    # Failures count for a range and successes against it, at a rate between the overall one and certainty.
    for rate in (failed.mean(), (1 + failed.mean()) / 2):
        surplus = np.bincount(index, failed) - rate * sizes
        if unordered:
            yield levels[surplus.argmax()], levels[surplus.argmax()], len(levels)
            continue
        sums = np.append(0, surplus.cumsum())
        stop = int((sums - np.minimum.accumulate(sums))[1:].argmax())
        yield levels[sums[: stop + 1].argmin()], levels[stop], len(levels)
        ends = 2 * math.log2(len(levels))
        yield -np.inf, levels[sums[1:].argmax()], ends
        yield levels[sums[:-1].argmin()], np.inf, ends


def _sentence(
    evidence: Evidence, column: int, low: float, high: float, x: Floats, failed: Bools, within: Bools
) -> str:
    spec, name = evidence.spec, evidence.columns.variables[column]
    variable, entry = spec.variables[name], key("variables", name)
    if variable.choices:
        where, remedy = f"is {variable.choices[int(low)]!r}", f"take that choice out of `{entry}`"
    elif low == high or np.ptp(x[within, column]) == 0:
        where, remedy = f"is {amount(spec, name, x[within, column][0])}", f"leave that value out of `{entry}`"
    elif low <= x[:, column].min():
        where, remedy = f"is at most {amount(spec, name, high)}", f"start `{entry}` above that"
    elif high >= x[:, column].max():
        where, remedy = f"is at least {amount(spec, name, low)}", f"end `{entry}` below that"
    else:
        where, remedy = (
            f"is from {low:.6g} to {amount(spec, name, high)}",
            "rule that range out in `[constraints]`",
        )
    return (
        f"Failures gather where {name} {where}: {failed[within].sum():,} of {within.sum():,} "
        f"{evidence.noun}s failed there, and {failed[~within].sum():,} of {(~within).sum():,} elsewhere. "
        f"{command('status', spec.name)} gives the reasons. "
        f"If they cannot be fixed, {remedy} and {UPDATE}."
    )

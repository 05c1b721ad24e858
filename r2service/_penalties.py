"""Finds the numbers, such as 1e30 or -9999, that some simulators report in place of failing."""

import numpy as np

from r2service._arrays import Bools, Floats

_LEAST_GAP = 100.0
_LEAST_ROUND = 9999.0
_HUGE, _ENORMOUS, _ALONE = 1e9, 1e20, 1e30
_CLEAR = 1e6


def penalties(values: Floats, *, minimised: bool = False, any_gap: bool = False) -> Bools:
    """Say which entries of (results, outputs) are penalties. NaN is none.

    Size alone does not tell: a doping is 1e24 per cubic metre. Nor does a gap alone: copper conducts 1e17
    times as well as glass. A penalty lies past a gap in its column's magnitudes, and is one of these:

    - round (a power of ten, or all nines), at least 1e9, and a million times the next smaller value;
    - round, at least 9999, recurring, and a thousand times each of three or more smaller values;
    - at least 1e20, and 1e18 times the next smaller value, which is more than rounding errors explain;
    - at least 1e30, with nothing but 0 beside it.

    A search loses little if it mistakes the worst values for penalties. So if the columns are `minimised`,
    their highest values also count on weaker evidence, which is free of units. With `any_gap`, the first
    rule needs no round value, the last holds from 1e20, and the others do not apply: `mombi2` is defined so.
    """
    found = np.zeros(values.shape, dtype=np.bool_)
    sizes = np.abs(values)
    for column in np.flatnonzero((sizes >= _LEAST_ROUND).any(axis=0)):
        size = sizes[:, column]
        found[:, column] = size >= (_lowest_clear if any_gap else _lowest_evident)(np.sort(size[size > 0]))
    if minimised and len(values):
        ordered = np.sort(values, axis=0)  # NaN comes last
        scales = np.maximum(np.abs(ordered[:-1]), np.abs(ordered[0]))
        for column in np.flatnonzero((ordered[1:] / _LEAST_GAP > scales).any(axis=0)):
            high = ordered[:, column]
            found[:, column] |= values[:, column] >= _lowest_suspect(high[~np.isnan(high)])
    return found


def _distinct(ordered: Floats) -> Floats:
    return np.asarray(ordered[np.append(True, ordered[1:] > ordered[:-1])])


def _is_round(size: float) -> bool:
    digits = f"{size:.6e}".partition("e")[0].replace(".", "").rstrip("0")  # as far as single precision goes
    return digits == "1" or (len(digits) > 1 and set(digits) == {"9"})


def _lowest_clear(ordered: Floats) -> float:
    """Return the lowest of sorted, positive magnitudes that is huge and clear of the rest, or infinity."""
    if ordered[0] == ordered[-1]:
        return _ENORMOUS
    clear = (ordered[1:] >= _HUGE) & (ordered[1:] / _CLEAR >= ordered[:-1])
    return float(ordered[1:].min(where=clear, initial=np.inf))


def _lowest_evident(ordered: Floats) -> float:
    """Return the lowest penalty among sorted, positive magnitudes, or infinity."""
    sizes = _distinct(ordered)
    if len(sizes) == 1:
        return _ALONE
    for below in np.flatnonzero(sizes[1:] / _LEAST_GAP > sizes[:-1]) + 1:
        lowest, scale = float(sizes[below]), sizes[below - 1]
        if lowest >= _ENORMOUS and lowest / 1e18 >= scale:
            return lowest
        recurs = below >= 3 and np.count_nonzero(ordered == lowest) > 1
        least, gap = (_LEAST_ROUND, 1e3) if recurs else (_HUGE, _CLEAR)
        if lowest >= least and lowest / gap >= scale and _is_round(lowest):
            above = sizes[below:]
            if all(_is_round(size) or size / 1e18 >= scale for size in above):
                return lowest
    return np.inf


def _lowest_suspect(ordered: Floats) -> float:
    """Return the lowest of sorted values that lies past a gap which dwarfs all below it, or infinity.

    So do ordinary values above some that are 0 but for rounding errors. So the smaller the gap, the more is
    asked of the values above it.
    """
    values = _distinct(ordered)
    scales = np.maximum(np.abs(values[:-1]), np.abs(values[0]))
    for below in np.flatnonzero(values[1:] / _LEAST_GAP > scales) + 1:
        lowest, above, scale = values[below], len(values) - below, scales[below - 1]
        if below < 3 or np.median(np.abs(values[:below])) < 1e-4 * scale:
            continue
        recurs = above == 1 and ordered[-2] == lowest and lowest / 1e3 > values[below - 1] - values[0]
        if recurs or (above <= 2 and lowest / 1e12 > scale) or (below >= 8 and lowest / 1e20 > scale):
            return float(lowest)
    return np.inf


def floors_of(f: Floats) -> Floats:
    """Return, for each minimised objective, its largest negative penalty, or -inf.

    A result at or below that value would dominate real designs.
    """
    found = penalties(f)
    beside_others = (~found & ~np.isnan(f)).any(axis=0)
    return np.asarray(np.where(found & (f < 0) & beside_others, f, -np.inf).max(axis=0, initial=-np.inf))

"""Which points no other dominates."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Bools, Floats, Ints

_FEW = 200  # up to this many new points are compared with the rest one by one
_BLOCK = 1024
_SAMPLE = 512
_Ranks = NDArray[np.int32]


def nondominated(f: Floats, settled: int = 0) -> Bools:
    """Say which rows no other dominates, given that none of the first `settled` dominates another of them.

    Equal rows are all kept.
    """
    if len(f) - settled <= _FEW:
        return _one_by_one(f, settled)
    if f.shape[1] > 4 and len(f) > 5000:  # see benchmarks/speed/shortcuts.py
        return _block_by_block(f)
    import moocore

    # moocore compares at least two objectives; a copy of the only one changes nothing.
    return np.asarray(moocore.is_nondominated(f if f.shape[1] > 1 else f[:, [0, 0]], keep_weakly=True))


def _one_by_one(f: Floats, settled: int) -> Bools:
    keep = np.ones(len(f), dtype=np.bool_)
    columns = np.ascontiguousarray(f.T)
    for row in range(settled, len(f)):
        point = f[row, :, None]
        no_worse, no_better = (columns <= point).all(axis=0), (columns >= point).all(axis=0)
        keep &= no_worse | ~no_better
        keep[row] &= not (no_worse & ~no_better).any()
    return keep


def _dense_ranks(values: Floats | Ints) -> _Ranks:
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def _best_cut(sample: _Ranks, probes: _Ranks) -> int:
    """Return the objective whose two halves of the sample leave the fewest probes beyond their corners."""
    upper = sample > np.median(sample, axis=1, keepdims=True)
    halves = np.stack([upper, ~upper])  # (half, objective cut, point)
    corners = np.where(halves[:, :, None], sample, np.iinfo(np.int32).max).min(axis=3, keepdims=True)
    return int((probes >= corners).all(axis=2).sum(axis=(0, 2)).argmin())


def _blocks(ranks: _Ranks, rows: Ints) -> Iterator[Ints]:
    """Halve the rows again and again, and yield the parts, the better halves first."""
    if len(rows) <= _BLOCK:
        yield rows
        return
    sample, probes = ranks[:, rows[:: len(rows) // _SAMPLE]], ranks[:, :: ranks.shape[1] // _SAMPLE]
    middle = len(rows) // 2
    rows = rows[np.argpartition(ranks[_best_cut(sample, np.ascontiguousarray(probes)), rows], middle)]
    yield from _blocks(ranks, rows[:middle])
    yield from _blocks(ranks, rows[middle:])


def _no_worse(members: _Ranks, others: _Ranks, size: int) -> NDArray[np.uint64]:
    """For each of `others`, return a set of bits: the `members` whose rank is at most its own."""
    count, order = len(members), np.argsort(members)
    sets = np.zeros((count + 1, (count + 63) // 64), dtype=np.uint64)
    sets[np.arange(1, count + 1), order // 64] = np.uint64(1) << (order % 64).astype(np.uint64)
    np.bitwise_or.accumulate(sets, axis=0, out=sets)
    # How many members lie at or below each rank. Looking this up is far quicker than searching.
    steps = np.diff(np.concatenate([[0], members[order], [size]]))
    below = np.repeat(np.arange(count + 1, dtype=np.int16), steps)
    return sets.take(below.take(others), axis=0)


def _block_by_block(f: Floats) -> Bools:
    """Compare each block of neighbouring points only with the points beyond its best corner, 64 at a time."""
    ranks = np.array([_dense_ranks(column) for column in f.T])
    # A point that is no worse in any objective is better in one exactly if its ranks have a smaller sum.
    sums = _dense_ranks(ranks.sum(axis=0, dtype=np.int64))
    as_member, as_other = np.vstack([ranks, sums + 1]), np.vstack([ranks, sums])
    alive = np.ones(len(f), dtype=np.bool_)
    for block in _blocks(ranks, np.arange(len(f))):
        members = as_member[:, block[alive[block]]]
        if not members.size:
            continue
        exposed = np.flatnonzero(alive & (as_other >= members.min(axis=1, keepdims=True)).all(axis=0))
        dominators = _no_worse(members[0], as_other[0].take(exposed), len(f))
        for own, other in zip(members[1:], as_other[1:], strict=True):
            dominators &= _no_worse(own, other.take(exposed), len(f))
        alive[exposed[dominators.any(axis=1)]] = False
    return alive

"""Matches a file's rows with a session's results, so that importing a file again adds only what is new."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._client import Handle, Table, table_rows
from r2service._sessions.rows import MISSING, Rows, missing
from r2service._sheets.decimals import SIX_DIGITS
from r2service._tables.recording import chunks


class FileRows(NamedTuple):
    designs: Callable[[Ints], Floats]
    """Gives some rows' variables: inactive ones held, and each unknown choice as a number of its own."""
    y: Floats
    failed: Bools
    ids: Floats
    """Each row's cell `id`, or NaN."""


class Matches(NamedTuple):
    """Each array has an entry for each row of the file."""

    ids: Ints
    """The result that the row is, or 0 if the session has none."""
    retracted: Bools
    """It equals a result that was withdrawn, or values that were replaced."""
    differing: Bools
    """Its result has another value for an output that is not needed."""
    additions: dict[int, Floats]
    """By row, the outputs that its result lacks. The others are `MISSING`."""
    copies: Ints
    """How many equal results the session will have by the time that the row is added."""
    corrections: int
    """How often a result of the session was replaced or withdrawn."""


def match(session: Handle, file: FileRows, designs_of: Callable[[Table], Floats]) -> Matches:
    """Pair each row with a result of the same design, if no needed output that both have differs.

    A result pairs with one row at most, so of three equal rows one is new if the session has two. Rows that
    are equal to a result are paired first. `designs_of` gives results' variables as `file.designs` does.
    """
    needed, everything = session.layout.columns.needed, np.arange(len(file.y))

    def in_file(rows: Ints) -> Floats:
        return np.hstack([file.designs(rows), _comparable(file.y[rows][:, needed], file.failed[rows])])

    def in_log(table: Table) -> Floats:
        return np.hstack([designs_of(table), _outputs(table)[:, needed]])

    keys = np.concatenate([_keys(in_file(rows)) for rows in chunks(everything)])
    by_id = np.argsort(file.ids)
    sorted_ids, width, pages = file.ids[by_id], len(session.layout.variables), []
    for page in session.log():
        values = in_log(page)
        page_keys = _keys(values)
        pages.append((page.ids, page_keys, _keys(values[:, :width]), page.status == "withdrawn"))
        # A row under the session's own id is that result, even if its digits were cut.
        rows = by_id[np.searchsorted(sorted_ids, page.ids).clip(max=len(by_id) - 1)]
        own = (file.ids[rows] == page.ids) & _close(in_file(rows), values).all(axis=1)
        keys[rows[own]] = page_keys[own]
    log_ids, log_keys, log_designs, withdrawn = (np.concatenate(part) for part in zip(*pages, strict=True))

    # The log has each version of a result. The last one is the present one.
    _, from_end, inverse = np.unique(log_ids[::-1], return_index=True, return_inverse=True)
    latest = len(log_ids) - 1 - from_end
    present, its_latest = latest[~withdrawn[latest]], latest[inverse[::-1]]
    partners, copies = _equal_partners(keys, log_keys, present)

    retracted = np.zeros(len(keys), dtype=np.bool_)
    changed = np.flatnonzero(withdrawn[its_latest] | (log_keys != log_keys[its_latest]))
    if len(changed) and (partners < 0).any():
        then, now = (in_log(_logged(session, places)) for places in (changed, its_latest[changed]))
        only_filled_in = ((then == now) | np.isnan(then)).all(axis=1) & ~withdrawn[its_latest[changed]]
        for rows in chunks(np.flatnonzero(partners < 0)):
            retracted[rows] = _like_any(in_file(rows), then[~only_filled_in], width)

    rows, free = np.flatnonzero((partners < 0) & ~retracted), np.setdiff1d(present, partners)
    if len(rows) and len(free):
        designs = np.concatenate([_keys(file.designs(part)) for part in chunks(rows)])
        free = free[np.isin(log_designs[free], designs)]
        ours, theirs = _comparable(file.y[rows], file.failed[rows]), _outputs(_logged(session, free))
        for row, result in _compatible_pairs(designs, ours, log_designs[free], theirs, needed):
            partners[rows[row]] = free[result]

    copies[partners < 0] += _ranks(keys[partners < 0])

    # Only a row that is not equal to its result, or has outputs that are not needed, can add to it.
    rows = np.flatnonzero(partners >= 0)
    ids, differing = np.zeros(len(keys), dtype=np.int64), np.zeros(len(keys), dtype=np.bool_)
    ids[rows] = log_ids[partners[rows]]
    rows = rows[(keys[rows] != log_keys[partners[rows]]) | np.isfinite(file.y[rows][:, ~needed]).any(axis=1)]
    results, y = _logged(session, partners[rows]), file.y[rows]
    had = _outputs(results)
    differing[rows] = (np.isfinite(y) & np.isfinite(had) & ~_close(y, had)).any(axis=1)
    required = session.layout.columns.required(results.x)
    gaps = np.isnan(had) & (np.isfinite(y) | (required & ~missing(y)))
    gaps[differing[rows] | (results.status == "failed")] = False
    more = gaps.any(axis=1)
    additions = dict(zip(rows[more].tolist(), np.where(gaps, y, MISSING)[more], strict=True))
    return Matches(ids, retracted, differing, additions, copies, len(log_ids) - len(latest))


def _comparable(y: Floats, failed: Bools) -> Floats:
    """Return outputs with NaN for a gap, and infinity where a failed run has no number."""
    return np.where(np.isfinite(y), y, np.where(failed[:, None], np.inf, np.nan))


def _outputs(table: Table) -> Floats:
    return _comparable(table_rows(table).y, table.status == "failed")


def _keys(values: Floats) -> Ints:
    """Return equal keys for equal rows. Files do not keep the sign of a zero."""
    rows = np.where(np.isnan(values), np.nan, values + 0.0)
    return np.fromiter((hash(row.tobytes()) for row in rows), np.int64, len(values))


def _close(first: Floats, second: Floats) -> Bools:
    return np.asarray(np.isclose(first, second, rtol=SIX_DIGITS, atol=0, equal_nan=True))


def _ranks(keys: Ints) -> Ints:
    """Return how many equal keys come before each."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), dtype=np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def _equal_partners(keys: Ints, log_keys: Ints, present: Ints) -> tuple[Ints, Ints]:
    """Pair the n-th row that has a key with the n-th result that has it.

    Return each row's partner, as a place in the log or -1, and how many results have the row's key.
    """
    ordered, ranks = present[np.argsort(log_keys[present], kind="stable")], _ranks(keys)
    first = np.searchsorted(log_keys[ordered], keys)
    counts = np.searchsorted(log_keys[ordered], keys, "right") - first
    partners = np.full(len(keys), -1)
    partners[ranks < counts] = ordered[(first + ranks)[ranks < counts]]
    return partners, counts


def _compatible_pairs(
    designs: Ints, y: Floats, result_designs: Ints, result_y: Floats, needed: Bools
) -> list[tuple[int, int]]:
    """Pair rows with results of the same design that differ from them only by gaps on either side."""
    failed, result_failed = (np.asarray(np.isinf(own).any(axis=1)) for own in (y, result_y))
    whole, result_whole = (np.asarray(np.isfinite(own[:, needed]).all(axis=1)) for own in (y, result_y))
    waiting: dict[tuple[int, bool], dict[int, None]] = defaultdict(dict)  # each is an ordered set
    for result, key in enumerate(zip(result_designs.tolist(), result_whole.tolist(), strict=True)):
        waiting[key][result] = None

    def compatible(row: int, result: int) -> bool:
        ours, theirs = y[row], result_y[result]
        either_lacks = np.isnan(ours) | np.isnan(theirs) | (~needed & (np.isinf(ours) | np.isinf(theirs)))
        if result_failed[result]:  # a run that works the second time is a new result
            return bool(failed[row] and ((ours == theirs) | np.isinf(ours) | np.isinf(theirs)).all())
        return bool(((ours == theirs) | either_lacks).all())

    pairs = []
    rows = np.flatnonzero(np.isin(designs, result_designs))
    # The rows with the most outputs have the fewest results to choose from, so they choose first.
    for row in rows[np.argsort(np.isnan(y[rows]).sum(axis=1), kind="stable")].tolist():
        # Two that both have every needed output were paired before, if they are equal.
        groups = [waiting[designs[row], kind] for kind in ([False] if whole[row] else [False, True])]
        fitting = ((group, result) for group in groups for result in group if compatible(row, result))
        if first := next(fitting, None):
            group, result = first
            del group[result]
            pairs.append((row, result))
    return pairs


def _logged(session: Handle, places: Ints) -> Table:
    """Return some rows of the log. It only grows, so they are where an earlier pass found them."""
    distinct, order = np.unique(places, return_inverse=True)
    parts, start = [], 0
    for page in session.log():
        parts.append(table_rows(page)[distinct[(distinct >= start) & (distinct < start + len(page))] - start])
        start += len(page)
        if start > distinct.max(initial=-1):
            break
    return Table(Rows.join(parts)[order])


def _like_any(rows: Floats, others: Floats, width: int) -> Bools:
    """Say which rows agree with one of the others: in `width` variables, and the outputs that both have."""
    # Rows that agree are also close in a weighted sum of their variables, by which they can be looked up.
    sizes = np.nan_to_num(np.abs(rows[:, :width]))
    weights = np.sqrt(np.arange(2, width + 2)) / np.maximum(sizes.max(axis=0), 1e-300)
    sums = sizes @ weights
    with np.errstate(over="ignore"):
        wanted = np.nan_to_num(np.abs(others[:, :width])) @ weights
    order = np.argsort(sums)
    starts = np.searchsorted(sums[order], wanted * (1 - 2 * SIX_DIGITS))
    stops = np.searchsorted(sums[order], wanted * (1 + 2 * SIX_DIGITS), "right")
    like = np.zeros(len(rows), dtype=np.bool_)
    for other in np.flatnonzero(stops > starts):
        near = order[starts[other] : stops[other]]
        close = _close(rows[near], others[other])
        gaps = np.isnan(rows[near]) | np.isnan(others[other])
        agree = (close | gaps)[:, width:].all(axis=1) & close[:, :width].all(axis=1)
        like[near] |= agree & ((close & ~gaps)[:, width:].any(axis=1) | close.all(axis=1))
    return like

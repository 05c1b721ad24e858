"""Says which of a file's results a session has already, and which it had and took back."""

from typing import NamedTuple

import numpy as np

from r2service import Session, Table
from r2service._arrays import Bools, Floats, Ints
from r2service._tables.recording import chunks

_SIX_DIGITS = 5e-6  # a file that a spreadsheet has saved again may keep no more


class Verdicts(NamedTuple):
    known: Bools
    retracted: Bools
    """Equal to a result that was withdrawn, or to values that were replaced."""
    ranks: Ints
    """How many replicates of each row stand above it."""


def _keys(values: Floats) -> Ints:
    """Return equal keys for equal rows. Files do not keep the sign of a zero, or what kind a failure was."""
    rows = np.where(np.isfinite(values), values + 0.0, np.nan)
    return np.fromiter((hash(row.tobytes()) for row in rows), np.int64, len(values))


def _close(first: Floats, second: Floats) -> Bools:
    return np.asarray(
        np.isclose(first, second, rtol=_SIX_DIGITS, atol=0) | (~np.isfinite(first) & ~np.isfinite(second))
    )


def _ranks(keys: Ints) -> Ints:
    """Return how many equal keys come before each."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), dtype=np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def compare(session: Session, x: Floats, y: Floats, failed: Bools, ids: Floats) -> Verdicts:
    """Compare rows by their variables and needed outputs. `ids` has each one's cell `id`, or NaN.

    Equal rows are replicates: of three, one is new if the session has two.
    """
    space, needed = session._layout.space, session._layout.columns.needed

    def in_file(rows: Ints) -> Floats:
        return np.hstack([x[rows], y[rows][:, needed]])

    def in_log(page: Table) -> Floats:
        return np.hstack([space.held(page.x), page._recorded[:, needed]])

    keys = np.concatenate([_keys(in_file(rows)) for rows in chunks(np.arange(len(x)))])
    by_id = np.argsort(ids)
    sorted_ids, pages = ids[by_id], []
    for page in session._log():
        values = in_log(page)
        pages.append((page.ids, page_keys := _keys(values), page.status == "withdrawn"))
        # A row under the session's own id is that result, even if its digits were cut.
        rows = by_id[np.searchsorted(sorted_ids, page.ids).clip(max=len(ids) - 1)]
        own = (ids[rows] == page.ids) & _close(in_file(rows), values).all(axis=1)
        keys[rows[own]] = page_keys[own]
    log_ids, log_keys, withdrawn = (np.concatenate(column) for column in zip(*pages, strict=True))

    # An id's last row is its present result.
    _, from_end, inverse = np.unique(log_ids[::-1], return_index=True, return_inverse=True)
    latest = len(log_ids) - 1 - from_end
    standing, ranks = np.sort(log_keys[latest[~withdrawn[latest]]]), _ranks(keys)
    known = ranks < np.searchsorted(standing, keys, "right") - np.searchsorted(standing, keys)

    its_latest = latest[inverse[::-1]]
    gone = np.flatnonzero(withdrawn[its_latest] | (log_keys != log_keys[its_latest]))
    retracted = np.zeros(len(keys), dtype=np.bool_)
    if len(gone) and not known.all():
        former = _logged(session, gone)
        values, had_failed = in_log(former), former.status == "failed"
        for rows in chunks(np.flatnonzero(~known)):
            retracted[rows] = _like_any(in_file(rows), failed[rows], values, had_failed, x.shape[1])
    return Verdicts(known, retracted, ranks)


def _logged(session: Session, positions: Ints) -> Table:
    """Return some rows of the log. It only grows, so they are where an earlier pass found them."""
    parts, start = [], 0
    for page in session._log():
        parts.append(page._take(positions[(positions >= start) & (positions < start + len(page))] - start))
        start += len(page)
    return Table._join(parts)


def _like_any(rows: Floats, failed: Bools, others: Floats, others_failed: Bools, width: int) -> Bools:
    """Say which rows agree with one of the others: in `width` variables, and the outputs that both have."""
    # Rows that agree are also close in a weighted sum of their variables, by which they can be looked up.
    sizes = np.nan_to_num(np.abs(rows[:, :width]))
    weights = np.sqrt(np.arange(2, width + 2)) / np.maximum(sizes.max(axis=0), 1e-300)
    sums = sizes @ weights
    with np.errstate(over="ignore"):
        wanted = np.nan_to_num(np.abs(others[:, :width])) @ weights
    order = np.argsort(sums)
    starts = np.searchsorted(sums[order], wanted * (1 - 2 * _SIX_DIGITS))
    stops = np.searchsorted(sums[order], wanted * (1 + 2 * _SIX_DIGITS), "right")
    like = np.zeros(len(rows), dtype=np.bool_)
    for other in np.flatnonzero(stops > starts):
        near = order[starts[other] : stops[other]]
        close = _close(rows[near], others[other])
        lacking = (np.isnan(rows[near]) & ~failed[near, None]) | (
            np.isnan(others[other]) & ~others_failed[other]
        )
        agree = (close | lacking)[:, width:].all(axis=1) & close[:, :width].all(axis=1)
        like[near] |= agree & ((close & ~lacking)[:, width:].any(axis=1) | close.all(axis=1))
    return like

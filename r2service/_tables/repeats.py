"""Says which of a file's results a session has already, and which it had and took back."""

from typing import NamedTuple

import numpy as np

from r2service import Session
from r2service._arrays import Bools, Floats, Ints

_SIX_DIGITS = 5e-6  # a file that a spreadsheet has saved again may keep no more
_CHUNK = 50_000


class Verdicts(NamedTuple):
    known: Bools
    retracted: Bools
    """Equal to a result that was withdrawn, or to values that were replaced."""
    ranks: Ints
    """How many replicates of each row stand above it."""


def _keys(values: Floats) -> Ints:
    """Return equal keys for equal rows. Files do not keep the sign of a zero, or what kind a failure was."""
    chunks = (values[start : start + _CHUNK] for start in range(0, len(values), _CHUNK))
    rows = (row for chunk in chunks for row in np.where(np.isfinite(chunk), chunk + 0.0, np.nan))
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
    layout = session._layout
    needed, width = layout.columns.needed, x.shape[1]
    pages = [
        (
            page.ids,
            np.hstack([layout.space.held(page.x), page._recorded[:, needed]]),
            page.status == "failed",
            page.status == "withdrawn",
        )
        for page in session._log()
    ]
    log_ids, log, log_failed, withdrawn = (np.concatenate(column) for column in zip(*pages, strict=True))
    del pages
    values, log_keys = np.hstack([x, y[:, needed]]), _keys(log)
    keys = _keys(values)

    # An id's last row is its present result.
    distinct, from_end, inverse = np.unique(log_ids[::-1], return_index=True, return_inverse=True)
    latest = len(log) - 1 - from_end
    its_latest = latest[inverse[::-1]]
    gone = np.flatnonzero(withdrawn[its_latest] | (log_keys != log_keys[its_latest]))

    # A row under the session's own id is that result, even if its digits were cut.
    own = np.flatnonzero(np.isin(ids, distinct))
    for rows in np.array_split(own, len(own) // _CHUNK + 1):
        theirs = latest[np.searchsorted(distinct, ids[rows])]
        same = _close(values[rows], log[theirs]).all(axis=1)
        keys[rows[same]] = log_keys[theirs[same]]

    standing, ranks = np.sort(log_keys[latest[~withdrawn[latest]]]), _ranks(keys)
    known = ranks < np.searchsorted(standing, keys, "right") - np.searchsorted(standing, keys)
    retracted = np.zeros(len(keys), dtype=np.bool_)
    if len(gone) and len(new := np.flatnonzero(~known)):
        retracted[new] = _like_any(values[new], failed[new], log[gone], log_failed[gone], width)
    return Verdicts(known, retracted, ranks)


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

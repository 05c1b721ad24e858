"""Whether a pattern among results could be luck."""

import numpy as np
from scipy.special import betaln

from r2service._arrays import Bools, Floats


def _log_choose(n: float, k: Floats | float) -> Floats:
    return np.asarray(-np.log1p(n) - betaln(n - k + 1, k + 1))


def log_p_value(marked: Bools, group: Bools) -> float:
    """Return the log probability that a random group has so many marked members (Fisher's exact test)."""
    total, marks, size = len(marked), int(marked.sum()), int(group.sum())
    k = np.arange(np.count_nonzero(marked & group), min(marks, size) + 1, dtype=np.float64)
    ways = _log_choose(marks, k) + _log_choose(total - marks, size - k)
    return float(np.logaddexp.reduce(ways) - _log_choose(total, size))

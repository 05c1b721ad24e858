"""How fast results come in."""

import numpy as np

from r2service._client.tables import Table

_SECONDS = 120.0
_CALLS = 50


def throughput(table: Table) -> tuple[float | None, float | None, float]:
    """Return results a second, the time of the last result, and the longest recent pause between two.

    The rate is over the two minutes before the last result, or the last 50 tells if those took longer.
    Results that were added from elsewhere or withdrawn do not count.
    """
    times = table.times[~(table.added | table._rows.detail("withdrawn"))]
    if not len(times):
        return None, None, 0.0
    moments = np.unique(times)
    moments = moments[
        min(int(np.searchsorted(moments, moments[-1] - _SECONDS)), max(len(moments) - _CALLS, 0)) :
    ]
    if len(moments) < 2:
        return None, float(moments[-1]), 0.0
    rate = (times > moments[0]).sum() / (moments[-1] - moments[0])
    return float(rate), float(moments[-1]), float(np.diff(moments).max())

"""Where evaluations fail.

A failure never corrects the objectives' models, so the gain that they promise there stays for good. Only a
steep discount outweighs it, and that would be harmful where a simulator merely fails at random.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from r2service._arrays import Floats
from r2service._keys import point_keys
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.inputs import Inputs
from r2service._optimizers.auto.process import Process

_POINTS = 256
_SKILL = 0.25  # the share of the variance that the model must explain, leaving one out, to be believed


class Hazard(Process):
    """Models failure as 1 and success as 0."""

    def __init__(self, inputs: Inputs, archive: Archive) -> None:
        crashed = archive.crashed
        # Failures and successes take turns, so that the first points, on which it is tuned, hold both.
        turns = np.where(crashed, np.cumsum(crashed), np.cumsum(~crashed))
        rows = np.argsort(turns, kind="stable")[:_POINTS]
        self._crashed = crashed[rows]
        super().__init__(inputs, inputs.encode(archive.known.x[rows]), self._crashed.astype(float), False)
        sound = point_keys(archive.known.x[~archive.crashed])
        self._lately = 1 - float(np.isin(point_keys(archive.latest.x[-40:]), sound).mean())

    def _bounds(self) -> list[tuple[float, float]]:
        """A smooth curve that went exactly through both sides of an edge would swing wildly elsewhere."""
        return [*super()._bounds()[:-4], *[(-25.0, 0.0)] * 3, (-4.0, 1.0)]

    def fit(self, settings: Floats) -> None:
        super().fit(settings)
        risk = self.left_out()
        self._regional = np.mean((risk - self._crashed) ** 2) < (1 - _SKILL) * self._crashed.var()
        self._usual = max(float(np.quantile(risk[~self._crashed], 0.1)), 0)
        # The more of the latest candidates failed, the further the next ones keep from the edge.
        self._allowed = float(np.interp(self._lately - self._usual, [0.05, 0.2], [0.25, 0.1]))

    def log_discount(self, encoded: Floats, terms: Floats) -> Floats:
        """Return about 0 where the risk is no higher than in the safest places, and plunge as it rises."""
        if not self._regional:
            return np.zeros(len(encoded))
        added = self.predict(encoded, terms)[0] - self._usual
        return np.asarray(15 * log_ndtr(2.5 * (1 - added / self._allowed)))

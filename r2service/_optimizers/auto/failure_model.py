"""A model of where evaluations fail.

A failure gives the objectives' models no data, so they keep promising a gain there. A steep discount
outweighs that. It is applied only if failures are predictable, because it does harm if they are random.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from r2service._arrays import Floats
from r2service._gp.kernel import ADDITIVE, NOISE, Features
from r2service._gp.warps import Observations
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.column_models import Fitter, SearchKernel, search_priors


class FailureModel:
    """Models failure as 1 and success as 0."""

    def __init__(self, archive: Archive, fitter: Fitter, width: int) -> None:
        # Failures and successes take turns, so that the first rows, which decide hyperparameters, hold both.
        turns = np.where(archive.crashed, np.cumsum(archive.crashed), np.cumsum(~archive.crashed))
        rows = np.argsort(turns, kind="stable")[: tuning.FAILURE_POINTS]
        crashed = archive.crashed[rows]
        # Force a smooth, inexact fit: an exact one across the edge of a region would oscillate elsewhere.
        domain = archive.domain
        priors = search_priors(domain.variables, noisy=False)._replace(detailed=False)
        kernel = SearchKernel(domain, width, priors)
        kernel.bounds[ADDITIVE, 1], kernel.bounds[NOISE] = 0, tuning.FAILURE_NOISE
        outputs = Observations(crashed[:, None].astype(float))
        self._process = process = fitter.process(-1, kernel, kernel.inputs(archive.known.x[rows]), outputs)
        risk = process.leave_one_out()[0][:, 0]
        self._predictable = np.mean((risk - crashed) ** 2) < (1 - tuning.FAILURE_SKILL) * crashed.var()
        self._usual = max(float(np.quantile(risk[~crashed], 0.1)), 0)
        # The more of the latest candidates failed, the further the next ones keep from the edge.
        lately = 1 - np.isin(archive.latest.ids[-tuning.FAILURE_MEMORY :], archive.sound.ids).mean()
        self._tolerance = float(np.interp(lately - self._usual, *tuning.FAILURE_TOLERANCE))

    def log_discount(self, inputs: Features) -> Floats:
        """Return about 0 where the risk is no higher than in the safest places, and plunge as it rises."""
        if not self._predictable:
            return np.zeros(len(inputs.encoded))
        added = self._process.mean(inputs)[:, 0] - self._usual
        power, deviations = tuning.FAILURE_STEEPNESS
        return np.asarray(power * log_ndtr(deviations * (1 - added / self._tolerance)))

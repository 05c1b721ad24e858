"""Where the runs of one level fail, by design and case. It follows `auto.failure_model`."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from r2service._arrays import Floats
from r2service._gp.kernel import ADDITIVE, NOISE
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.runs.output_model import FAILURES, RunFitter
from r2service._optimizers.auto.runs.process import RunProcess, Sample


class RunFailures:
    """Models failure as 1 and success as 0. Failures that seem random are ignored."""

    def __init__(self, fitter: RunFitter, level: int) -> None:
        history = fitter.history
        self._fitter, self._usual = fitter, 0.0
        self._process: RunProcess | None = None
        every = history.ranked_runs(level)
        crashed = history.crashed[every]
        if crashed.all() or not crashed.any():
            return
        # Failures and successes take turns, so that the first rows, which decide hyperparameters, hold both.
        turns = np.where(crashed, np.cumsum(crashed), np.cumsum(~crashed))
        rows = every[np.argsort(turns, kind="stable")[: min(tuning.FAILURE_POINTS, fitter.effort.points)]]
        crashed = history.crashed[rows]
        kernel = fitter.new_kernel(noisy=True)
        bounds = kernel.bounds[: kernel.split]
        bounds[ADDITIVE, 1], bounds[NOISE] = 0, tuning.FAILURE_NOISE
        y = crashed[:, None, None].astype(float)
        sample = Sample(fitter.points(rows), history.runs.case[rows], y, np.zeros_like(y), np.zeros((1, 1)))
        process = fitter.process(
            FAILURES, int(level != history.truth), kernel, sample, int(history.crashed[every].sum())
        )
        errors = process.errors()[:, 0]
        if np.mean(errors**2) < (1 - tuning.FAILURE_SKILL) * crashed.var():
            self._process, self._usual = process, max(float(np.quantile(-errors[~crashed], 0.1)), 0)

    def risk(self, x: Floats) -> Floats:
        """Return (designs, cases): by how much a failure is likelier than in the safest places."""
        history = self._fitter.history
        if self._process is None:
            return np.zeros((len(x), history.case_count))
        mean = self._process.mean(self._process.covariance(self._fitter.inputs(x)))[:, :, 0]
        return np.asarray((mean - self._usual).clip(0, 1) * history.conditions.needed.any(axis=1))


def log_discount(risk: Floats) -> Floats:
    """Return 0 where no case has a risk, and plunge as the largest rises."""
    power, deviations = tuning.FAILURE_STEEPNESS
    scores = deviations * (1 - risk.max(axis=1) / tuning.FAILURE_TOLERANCE[1][0])
    return np.asarray(power * (log_ndtr(scores) - log_ndtr(deviations)))

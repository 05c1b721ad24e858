"""From the model of the outputs to what is expected of a design's objectives and constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto.column_models import LARGEST
from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.levels import Agreement
from r2service._optimizers.auto.runs.output_model import OutputModel, RunFitter
from r2service._optimizers.auto.runs.run_failures import RunFailures, log_discount

_DIFFERENCE = 1e-6  # the step by which formulas are differentiated
_SKEW = 20  # the greatest ratio of the standard deviations to either side of a median


class CaseForecast(NamedTuple):
    """Outcomes (designs, cases, outcomes): their medians, and a standard deviation to either side."""

    middle: Floats
    low: Floats
    high: Floats
    failing: Floats  # (designs, cases): the risk of a failure
    doubt: Floats  # (designs, cases): how unsure each case's outputs are; the most unsure case has 1

    def worst(self) -> tuple[Floats, Floats, Floats]:
        """Return `middle`, `low` and `high` of the designs, as if all of a design's cases erred alike."""
        return self.middle.max(axis=1), self.low.max(axis=1), self.high.max(axis=1)

    def log_feasible(self, objectives: int) -> Floats:
        middle, low, high = (part[:, objectives:] for part in self.worst())
        return np.asarray(_log_below(0.0, middle, low, high).sum(axis=1) + log_discount(self.failing))


def _log_below(limit: Floats | float, middle: Floats, low: Floats, high: Floats) -> Floats:
    """Return the log probability of not exceeding a limit, for the shifted log-normal with these quantiles.

    That is what a warp makes of a normal. Its short tail is continued, so that no limit is out of reach.
    """
    below, above = middle - low, high - middle
    spread = np.maximum(np.maximum(below, above), 1e-100)
    below, above = np.maximum(below, spread / _SKEW), np.maximum(above, spread / _SKEW)
    skew = np.log(above / below)
    skew[np.abs(skew) < 1e-6] = 1e-6
    growth = 1 + (limit - middle) / above * np.expm1(skew)
    least = np.maximum(growth, 1 / _SKEW)
    scores = (np.log(least) + (growth - least) * _SKEW) / skew
    certain = (high == low) & (middle <= limit)
    return np.asarray(log_ndtr(np.where(certain, 30, scores.clip(-1e3, 30))))


class Forecaster:
    """Where `measured` outputs (designs, cases, outputs) are given, they replace the model's, unless NaN."""

    def __init__(self, fitter: RunFitter, helper: Agreement | None) -> None:
        self.history = history = fitter.history
        self._model = OutputModel(fitter, helper)
        self._failures = RunFailures(fitter, history.truth)
        self._cheap_failures = None if helper is None else RunFailures(fitter, helper.level)
        uses = self._uses()
        self._first_use = uses.argmax(axis=1)
        self._moves = _moves(uses, history.conditions.across, history.case_count)

    def _outcomes(self, x: Floats, warped: Floats, measured: Floats | None = None) -> Floats:
        y = self._model.unwarped(warped)
        if measured is not None and not self.history.domain.noisy:
            y = np.where(np.isnan(measured), y, measured)
        outcomes = np.concatenate(self.history.conditions.outcomes(x, y), axis=2)
        return np.asarray(np.fmin(outcomes, LARGEST).clip(-LARGEST))  # NaN is the worst

    def _uses(self) -> Bools:
        """Return (outputs, outcomes): which outcomes are NaN without each output."""
        history, outputs = self.history, self.history.y.shape[1]
        x = history.runs.x[history.runs.design[history.ended][-1:]].clip(0, 1)
        y, uses = self._model.unwarped(self._model.at(x).mean), []
        for part in history.chunks(outputs):
            lacking = np.where(np.arange(outputs)[part, None, None] == np.arange(outputs), np.nan, y)
            outcomes = history.conditions.outcomes(np.repeat(x, len(lacking), axis=0), lacking)
            uses.append(np.isnan(np.concatenate(outcomes, axis=2)).any(axis=1))
        return np.vstack(uses)

    def medians(self, x: Floats, measured: Floats | None = None) -> Floats:
        """Return the designs' outcomes (designs, outcomes) if the model is right."""
        return np.asarray(self._outcomes(x, self._model.at(x).mean, measured).max(axis=1))

    def forecast(self, x: Floats, measured: Floats | None = None, cheap: bool = False) -> CaseForecast:
        """Without `measured`, each output is taken to be as unsure in every case as in the deciding one.

        With `cheap`, it is the forecast of what a run at the helper level would lead us to believe.
        """
        posterior, needed = self._model.at(x), self.history.conditions.needed
        middle = self._outcomes(x, posterior.mean, measured)
        if measured is None:
            deviation = posterior.deviation(
                np.where(needed, middle[:, :, self._first_use], -np.inf).argmax(axis=1), cheap
            )
        else:
            deviation = posterior.deviation(None, cheap)
        below, above = np.zeros((2, *middle.shape))
        for move in self._moves:
            one, other = (self._outcomes(x, posterior.mean + s * move * deviation, measured) for s in (1, -1))
            below += np.minimum(np.minimum(one, other) - middle, 0) ** 2
            above += np.maximum(np.maximum(one, other) - middle, 0) ** 2
        failing = self._failures.risk(x)
        if cheap and self._cheap_failures is not None:
            failing = np.maximum(failing, self._cheap_failures.risk(x))
        if measured is not None:
            failing[~np.isnan(measured).all(axis=2)] = 0
        doubt = (deviation * needed).sum(axis=2)
        doubt /= np.maximum(doubt.max(axis=1, keepdims=True), 1e-300)
        return CaseForecast(middle, middle - np.sqrt(below), middle + np.sqrt(above), failing, doubt)

    def linearised(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the median outcomes (designs, cases, outcomes), and their gradients, variables last."""
        domain, posterior = self.history.domain, self._model.at(x)
        ordered = np.flatnonzero(~domain.categorical)
        levels = domain.levels[ordered]
        steps = np.where(levels > 0, 1 / np.maximum(levels, 1), _DIFFERENCE) * np.where(
            x[:, ordered] < 0.5, 1, -1
        )
        moved = x[:, None] + steps[:, :, None] * np.eye(domain.variables)[ordered]
        warped = posterior.mean[:, None] + steps[:, :, None, None] * posterior.slopes(len(ordered))
        middle = self._outcomes(x, posterior.mean)
        beside = self._outcomes(moved.reshape(-1, domain.variables), warped.reshape(-1, *warped.shape[2:]))
        differences = beside.reshape(len(x), len(ordered), *middle.shape[1:]) - middle[:, None]
        slopes = np.zeros((*middle.shape, domain.variables))
        slopes[..., ordered] = np.moveaxis(differences / steps[:, :, None, None], 1, 3)
        return middle, slopes

    def risks(self, forecast: CaseForecast, width: Floats) -> Floats:
        """Return (designs, cases): about how likely each case is to break a limit, fail, or disappoint.

        It is minus the log probability that none of these happens, which also ranks near certainties.
        """
        m, across = len(width), self.history.conditions.across
        limits = np.zeros((len(forecast.middle), 1, len(across)))
        limits[:, 0, :m] = forecast.middle[:, :, :m].max(axis=1) + tuning.NOTABLE * width
        chances = -_log_below(limits, forecast.middle, forecast.low, forecast.high)
        shared = chances[:, :, across].sum(axis=2) * forecast.doubt  # any case may be to blame for these
        return np.asarray(chances[:, :, ~across].sum(axis=2) + shared + forecast.failing)


def _moves(uses: Bools, across: Bools, cases: int) -> list[Floats]:
    """Return patterns (cases or 1, outputs) of errors, whose effects on an outcome add up to its variance.

    Outputs that share no outcome are moved together. Under a formula over several cases, errors that are
    alike in all may cancel, so there is also a pattern in which they alternate.
    """
    group: Ints = np.zeros(len(uses), dtype=np.int64)
    taken = np.zeros((tuning.PERTURBATIONS, uses.shape[1]), dtype=np.int64)
    for k, outcomes in enumerate(uses):
        group[k] = taken[:, outcomes].sum(axis=1).argmin()
        taken[group[k]] += outcomes
    moves = [(group == i)[None].astype(float) for i in np.unique(group)]
    if across.any():
        moves.append(0.5 * (-1.0) ** np.arange(cases)[:, None] * uses[:, across].any(axis=1))
    return moves

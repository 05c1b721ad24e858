"""The surrogate model: from Gaussian processes of the measured outputs to objectives and feasibility.

Draws of the outputs are pushed through the spec's formulas (Astudillo and Frazier, 2019).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.column_models import (
    LARGEST,
    ColumnModels,
    Fitter,
    SearchKernel,
    search_priors,
)
from r2service._optimizers.auto.failure_model import FailureModel
from r2service._optimizers.auto.normalised_front import NormalisedFront, nondominated
from r2service._optimizers.auto.targets import Targets


class Surrogate:
    """Predicts objectives and feasibility.

    Fitting starts from `hyperparameters`, which are the previous surrogate's or empty. `candidates` is how
    many will be chosen with it: the more, the less effort each gets.
    """

    def __init__(
        self,
        archive: Archive,
        hyperparameters: Floats,
        effort: tuning.SearchEffort,
        refit: bool,
        candidates: int,
    ) -> None:
        self.domain = domain = archive.domain
        m, results = domain.objectives, archive.training(effort.points)
        inputs, results = results.x, replace(results, x=results.x[:, : domain.variables])
        priors = search_priors(domain.variables, domain.noisy)
        self.kernel = kernel = SearchKernel(domain, inputs.shape[1], priors)
        self.targets = targets = Targets(domain, results)
        self.effort = effort = effort.shared(
            len(targets.groups) + len(targets.curves) or 1, domain.variables, candidates
        )
        if targets.curves:
            self.effort = effort = effort.for_curves(domain.outputs, m)
        self.evaluated = results[np.isin(results.ids, archive.sound.ids)][: effort.points]
        # `plain` numbers the plain objectives, and `places` the modelled column behind each.
        self.plain = np.flatnonzero(targets.sources[:m] >= 0)
        sources, grains = targets.sources[self.plain], np.zeros(targets.values.shape[1])
        if archive.front is not None and len(archive.front) > 1:
            grains[sources] = tuning.GRAIN * archive.front.width[self.plain]
        slots = targets.slots + len(targets.curves) + 1  # the last is the failures'
        fitter = Fitter(kernel.prior, slots, hyperparameters, effort, refit)
        self.models = ColumnModels(kernel, inputs, targets, grains, fitter, effort.points)
        columns = self.models.columns
        self.places = np.nonzero(sources[:, None] == columns)[1]
        self.limited = np.flatnonzero(np.isfinite(targets.limits[:, columns]).any(axis=0))
        crashes = archive.crashed[: effort.points].any()
        self._failures = FailureModel(archive, fitter, kernel.variables) if crashes else None
        self.hyperparameters = fitter.hyperparameters

    def composed(self, u: Floats, warped: Floats) -> Floats:
        """Return [f, g] (points, draws, outcomes) at `u` (points, draws or 1, variables), by the formulas."""
        assert self.domain.outcomes is not None
        points, draws, width = warped.shape
        u = np.broadcast_to(u, (points, draws, u.shape[2])).reshape(points * draws, -1)
        warped = warped.reshape(len(u), width)
        step = max(tuning.CURVE_VALUES // self.domain.outputs, 64) if self.targets.curves else len(u)
        parts = [
            np.hstack(self.domain.outcomes(u[i : i + step], self.models.outputs(warped[i : i + step])))
            for i in range(0, len(u), step)
        ]
        outcomes = np.vstack(parts).reshape(points, draws, -1)
        return np.asarray(np.fmin(outcomes, LARGEST))  # NaN is the worst

    def sample(self, u: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Return draws of the objectives (points, draws, objectives), and log probabilities of feasibility.

        `normals` is (draws, modelled columns), in standard deviations from the mean.
        """
        inputs, targets, m = self.kernel.inputs(u), self.targets, self.domain.objectives
        mean, deviation = self.models.posterior(inputs)
        scores = (self.models.limits[:, None] - mean) / deviation
        families = targets.column_family[self.models.columns[self.limited]]
        log_feasible = _log_all(_log_between(*scores[:, :, self.limited]), families)
        if self._failures is not None:
            log_feasible += self._failures.log_discount(inputs)
        drawn = mean[:, None] + deviation[:, None] * normals
        y = self.models.unwarped(drawn, self.places)[:, :, self.places]
        lowest, highest = targets.limits[:, targets.sources[self.plain]]
        broken: Bools = np.asarray(((y < lowest) | (y > highest)).any(axis=2))
        f = np.empty((len(u), len(normals), m))
        f[:, :, self.plain] = targets.signs[self.plain] * (y - targets.zeros[self.plain])
        if targets.composite.any():
            outcomes = self.composed(u[:, None], drawn)
            f, g = outcomes[:, :, :m], outcomes[:, :, m:][:, :, targets.composite[m:]]
            broken |= (g > 0).any(axis=2)
            log_feasible += _log_all(_log_below_zero(g), targets.constraint_family[targets.composite[m:]])
        elif len(exact := np.flatnonzero(targets.exact[:m])):
            f[:, :, exact] = self.composed(u[:, None], mean[:, None])[:, :, exact]
        # If a limit shares outputs with an objective, the best draws may be those that break it.
        f[broken & ~np.all(broken, axis=1, keepdims=True)] = LARGEST
        return f, log_feasible

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the objectives at the outputs' medians, and log probabilities of feasibility."""
        f, log_feasible = self.sample(u, np.zeros((1, len(self.models))))
        return f[:, 0], log_feasible

    def estimated_front(self) -> NormalisedFront | None:
        """Return the front of the evaluated points by their posterior, which depends less on luck."""
        f, log_feasible = self.predict(self.evaluated.x)
        rows = np.flatnonzero(log_feasible >= np.log(0.5))
        if not len(rows):
            return None
        rows = rows[nondominated(f[rows])]
        front = NormalisedFront.of(self.evaluated.x[rows], f[rows], f)
        # A front that has shrunk into the noise would be refined for ever, and never extended.
        noise = np.median(np.abs(self.evaluated.f - f), axis=0)
        return replace(front, width=np.maximum(front.width, tuning.NOISY_WIDTH * noise))

    def surprises(self) -> Floats:
        """Return by how much each evaluated point beats what the others predict, over the objectives."""
        errors = self.models.errors(len(self.evaluated))
        if not len(self.plain):  # a formula decides which direction is better, so take both
            return np.asarray(np.abs(errors).sum(axis=1))
        return np.maximum(-errors[:, self.places] @ self.targets.signs[self.plain], 0)


def _log_all(log_each: Floats, families: Ints) -> Floats:
    """Return the log probability that all limits hold. A family fails together: its weakest counts."""
    order = np.argsort(families, kind="stable")
    starts = np.flatnonzero(np.diff(families[order], prepend=-1))
    if len(starts) < len(families):
        log_each = np.minimum.reduceat(log_each[:, order], starts, axis=1)
    return np.asarray(log_each.sum(axis=1))


def _log_between(lowest: Floats, highest: Floats) -> Floats:
    """Return the log probability that a standard normal lies between these, also far out in a tail."""
    near, far = log_ndtr(np.minimum(highest, -lowest)), log_ndtr(np.minimum(lowest, -highest))
    return np.asarray(near + np.log1p(-np.exp(np.minimum(far - near, -1e-9))))


def robust_moments(draws: Floats) -> tuple[Floats, Floats]:
    """Return the median and the standard deviation over the second axis, judged by the middle two thirds."""
    ordered, count = np.sort(draws, axis=1), draws.shape[1]
    middle, tails = tuning.DRAW_SHAPE  # a draw at one standard deviation is scaled by their sum
    return ordered[:, count // 2], (ordered[:, -1 - count // 6] - ordered[:, count // 6]) / (
        middle + tails
    ) / 2


def _log_below_zero(draws: Floats) -> Floats:
    """Return the log probability of being at most 0, from a normal like the draws. It never rounds to 0."""
    middle, spread = robust_moments(draws)
    with np.errstate(over="ignore"):
        scores = np.divide(-middle, spread, out=np.where(middle > 0, -np.inf, np.inf), where=spread > 0)
    return np.asarray(log_ndtr(scores.clip(-1e3, 1e3)))

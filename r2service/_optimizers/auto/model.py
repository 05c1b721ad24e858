"""The surrogate model: Gaussian processes of the measured outputs, and what follows for the outcomes.

Draws of the outputs are pushed through the spec's formulas (Astudillo and Frazier, 2019).
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from r2service._arrays import Floats, Ints
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.failures import FailureModel, failure_kernel, failure_rows
from r2service._optimizers.auto.front import Front, nondominated
from r2service._optimizers.auto.gaussian_process import GaussianProcess, MarginalLikelihood
from r2service._optimizers.auto.kernel import Inputs, Kernel
from r2service._optimizers.auto.targets import Targets
from r2service._optimizers.auto.warping import Outputs

_WORST = 1e150
_DIFFERENCE = 1e-5  # the step by which formulas are differentiated


def _log_between(lowest: Floats, highest: Floats) -> Floats:
    """Return the log probability that a standard normal lies between these, also far out in a tail."""
    near, far = log_ndtr(np.minimum(highest, -lowest)), log_ndtr(np.minimum(lowest, -highest))
    return np.asarray(near + np.log1p(-np.exp(np.minimum(far - near, -1e-9))))


class Model:
    """Arrays of moments are (points, modelled columns), warped.

    `hyperparameters` has a row for each process and a last one for failures, or is empty. Afterwards the
    attribute holds them: a new array if any were fitted.
    """

    def __init__(
        self, archive: Archive, hyperparameters: Floats, effort: tuning.Effort, refit: bool, candidates: int
    ) -> None:
        self._archive, self._domain = archive, archive.domain
        domain, m = archive.domain, archive.domain.objectives
        self._kernel = kernel = Kernel(domain.levels, domain.categorical, domain.noisy)
        results = archive.training(effort.points)
        self._targets = targets = Targets(domain, results)
        groups = targets.groups(m)
        self.effort = effort.shared(len(groups) or 1, domain.variables, candidates)
        self._refit, self.hyperparameters = refit, hyperparameters
        if not hyperparameters.size:
            self.hyperparameters = np.tile(kernel.prior, (m + tuning.OWN_MODELS + 1, 1))

        grains = np.zeros(targets.values.shape[1] + 1)
        if archive.front is not None and len(archive.front) > 1:
            grains[targets.sources[:m]] = tuning.GRAIN * archive.front.width
        inputs = kernel.inputs(results.x)
        self._processes: list[tuple[GaussianProcess, slice]] = []
        self._columns: Ints = np.concatenate([np.empty(0, dtype=np.int64), *groups.values()])
        self._limits = np.empty((2, len(self._columns)))
        start = 0
        for slot, columns in groups.items():
            y = targets.values[:, columns].clip(-_WORST, _WORST)
            rows = np.flatnonzero(~np.isnan(y).any(axis=1))[: self.effort.points]
            y = y[rows] if len(rows) else targets.typical[None, columns]
            outputs = Outputs(y, targets.limits[:, columns], grains[columns].max())
            process = self._fitted(slot, kernel, inputs.take(rows if len(rows) else slice(1)), outputs)
            place, start = slice(start, start + len(columns)), start + len(columns)
            self._processes.append((process, place))
            self._limits[:, place] = process.warped(outputs.limits)
        self._sides = np.isfinite(targets.limits[:, self._columns])
        self._limited = np.flatnonzero(self._sides.any(axis=0))
        places = np.full(len(grains), -1)
        places[self._columns] = np.arange(len(self._columns))
        self._places = places[targets.sources[:m]]  # of each objective among the modelled columns, or -1

        self._failures = None
        if archive.crashed[: effort.points].any():
            rows = failure_rows(archive)
            outputs = Outputs(archive.crashed[rows, None].astype(float))
            process = self._fitted(-1, failure_kernel(archive), kernel.inputs(archive.known.x[rows]), outputs)
            self._failures = FailureModel(process, archive)

    def _fitted(self, slot: int, kernel: Kernel, inputs: Inputs, outputs: Outputs) -> GaussianProcess:
        if self._refit or np.array_equal(self.hyperparameters[slot], self._kernel.prior):
            likelihood = MarginalLikelihood(kernel, inputs, outputs, self.effort.likelihood_points)
            fitted = likelihood.maximised(self.hyperparameters[slot], self.effort.likelihood_evaluations)
            self.hyperparameters = self.hyperparameters.copy()
            self.hyperparameters[slot] = fitted
        return GaussianProcess(kernel, inputs, outputs, self.hyperparameters[slot])

    @property
    def width(self) -> int:
        """How many columns are modelled."""
        return len(self._columns)

    def _posterior(self, inputs: Inputs) -> tuple[Floats, Floats]:
        mean, deviation = np.empty((2, len(inputs.encoded), self.width))
        for process, place in self._processes:
            mean[:, place], deviation[:, place] = process.posterior(inputs)
        return mean, deviation

    def _unwarped(self, warped: Floats) -> Floats:
        y = np.empty_like(warped)
        for process, place in self._processes:
            y[..., place] = process.unwarped(warped[..., place])
        return y

    def _composed(self, u: Floats, warped: Floats) -> Floats:
        """Return the outcomes (points, draws, outcomes) for draws of the modelled columns.

        `u` is (points, draws or 1, variables).
        """
        assert self._domain.outcomes is not None
        points, draws, _ = warped.shape
        y = np.tile(self._targets.typical, (points * draws, 1))
        y[:, self._columns] = self._unwarped(warped).reshape(len(y), self.width)
        u = np.broadcast_to(u, (points, draws, u.shape[2])).reshape(len(y), -1)
        outcomes = np.hstack(self._domain.outcomes(u, y)).reshape(points, draws, -1)
        return np.asarray(np.nan_to_num(outcomes, nan=_WORST).clip(-_WORST, _WORST))

    def sample(self, u: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Return draws of the objectives (points, draws, objectives), and log probabilities of feasibility.

        `normals` is (draws, modelled columns), in standard deviations from the mean.
        """
        inputs, m = self._kernel.inputs(u), self._domain.objectives
        mean, deviation = self._posterior(inputs)
        scores = (self._limits[:, None, self._limited] - mean[:, self._limited]) / deviation[:, self._limited]
        log_feasible = _log_between(*scores).sum(axis=1)
        if self._failures is not None:
            log_feasible += self._failures.log_discount(inputs)
        if self._domain.outcomes is None:
            warped = mean[:, None, :m] + deviation[:, None, :m] * normals[:, :m]
            f = np.concatenate(
                [process.unwarped(warped[..., place]) for process, place in self._processes[:m]], 2
            )
            broken = ((f < self._targets.limits[0, :m]) | (f > self._targets.limits[1, :m])).any(axis=2)
        else:
            outcomes = self._composed(u[:, None], mean[:, None] + deviation[:, None] * normals)
            f, g = outcomes[:, :, :m], outcomes[:, :, m:]
            targets = self._targets
            shared = targets.composite[m:] | np.isin(
                targets.sources[m:], targets.sources[:m][self._places >= 0]
            )
            broken = (g[:, :, shared] > 0).any(axis=2)
            middle, spread = _robust_moments(g[:, :, targets.composite[m:]])
            with np.errstate(over="ignore"):
                scores = np.where(
                    spread > 0, -middle / np.where(spread > 0, spread, 1), 1e3 * (0.5 - (middle > 0))
                )
            log_feasible += log_ndtr(scores.clip(-1e6, 1e6)).sum(axis=1)
        # If a limit shares outputs with an objective, the best draws may be those that break it.
        f[broken & ~np.all(broken, axis=1, keepdims=True)] = _WORST
        return f, log_feasible

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        """Return the objectives at the outputs' medians, and log probabilities of feasibility."""
        f, log_feasible = self.sample(u, np.zeros((1, self.width)))
        return f[:, 0], log_feasible

    def estimated_front(self) -> Front | None:
        """Return the front of the evaluated points by their posterior, which luck flatters far less."""
        x = self._archive.sound.x[: self.effort.points]
        f, log_feasible = self.predict(x)
        rows = np.flatnonzero(log_feasible >= np.log(0.5))
        if not len(rows):
            return None
        rows = rows[nondominated(f[rows])]
        return Front.of(x[rows], f[rows], f)

    def surprises(self) -> Floats:
        """Return by how much each sound result's objectives beat what the others predict, warped."""
        total = np.zeros(min(len(self._archive.sound), self.effort.points))
        for objective, column in enumerate(self._places):
            for process, place in self._processes:
                if place.start <= column < place.stop:
                    errors = process.errors()[: len(total), column - place.start]
                    total[: len(errors)] -= self._targets.signs[objective] * errors
        return total

    def linearised(self, u: Floats, goals: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """Return by how much the objectives exceed `goals` and the constraints their limits, and gradients.

        They are (points, rows) and (points, rows, variables), the objectives first; each row is on a scale of
        its own. Limits are given a margin of one standard deviation.
        """
        inputs, targets, m = self._kernel.inputs(u), self._targets, self._domain.objectives
        mean, deviation, aims = np.zeros((3, len(u), self.width))
        slopes = np.zeros((len(u), self.width, u.shape[1]))
        plain = np.flatnonzero(self._places >= 0)
        places, signs = self._places[plain], targets.signs[plain]
        aims[:, places] = signs * goals[:, plain] + targets.zeros[plain]
        for process, place in self._processes:
            mean[:, place], deviation[:, place], slopes[:, place, self._kernel.ordered] = process.linearised(
                inputs
            )
            aims[:, place] = process.warped(aims[:, place])
        # Of a band's two sides only the nearer one counts, and its margin stops at the middle.
        lowest, highest = self._limits
        margin = np.minimum(deviation, (highest - lowest) / 2)
        above, below = mean + margin - highest, lowest + margin - mean
        excess = np.hstack([np.zeros((len(u), m)), np.maximum(above, below)[:, self._limited]])
        gradients = np.zeros((*excess.shape, u.shape[1]))
        gradients[:, m:] = (np.where(above >= below, 1, -1)[:, :, None] * slopes)[:, self._limited]
        excess[:, plain], gradients[:, plain] = (
            signs * (mean - aims)[:, places],
            signs[:, None] * slopes[:, places],
        )
        formulas = np.flatnonzero(targets.sources < 0)
        if not len(formulas):
            return excess, gradients
        value, by_u = self._differenced(u, mean, slopes)
        value[:, :m] -= goals
        if targets.composite[m:].any():
            drawn = self._composed(u[:, None], mean[:, None] + deviation[:, None] * normals)
            value[:, m:] += _robust_moments(drawn[:, :, m:])[1]
        steepest = np.abs(by_u).max(axis=2)
        with np.errstate(over="ignore"):
            value = np.where(steepest > 0, value / np.where(steepest > 0, steepest, 1), -1).clip(-1e6, 1e6)
        by_u /= np.where(steepest > 0, steepest, 1)[:, :, None]
        objectives, constraints = formulas[formulas < m], formulas[formulas >= m]
        excess[:, objectives], gradients[:, objectives] = value[:, objectives], by_u[:, objectives]
        return np.hstack([excess, value[:, constraints]]), np.hstack([gradients, by_u[:, constraints]])

    def _differenced(self, u: Floats, mean: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Return the outcomes at the mean, and their gradients by finite differences."""
        levels = self._domain.levels
        steps = np.where(levels > 0, 1 / np.maximum(levels, 1), _DIFFERENCE) * np.where(u < 0.5, 1, -1)
        moves = steps[:, None] * np.eye(u.shape[1] + 1, u.shape[1], -1)
        outcomes = self._composed(u[:, None] + moves, mean[:, None] + moves @ slopes.transpose(0, 2, 1))
        by_u = (outcomes[:, 1:] - outcomes[:, :1]) / steps[:, :, None]
        by_u[:, self._domain.categorical] = 0
        return outcomes[:, 0], by_u.transpose(0, 2, 1)


def _robust_moments(draws: Floats) -> tuple[Floats, Floats]:
    """Return the median and the standard deviation over the second axis, judged by the middle two thirds."""
    ordered, count = np.sort(draws, axis=1), draws.shape[1]
    return ordered[:, count // 2], (ordered[:, -1 - count // 6] - ordered[:, count // 6]) / 1.4

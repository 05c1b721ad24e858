"""The Gaussian processes of all modelled columns, side by side, and the hyperparameters that they keep."""

from __future__ import annotations

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._gp.components import Components
from r2service._gp.fitting import MarginalLikelihood
from r2service._gp.gaussian_process import GaussianProcess
from r2service._gp.kernel import Features, Kernel, Priors
from r2service._gp.warps import Observations
from r2service._optimizers.auto import tuning
from r2service._optimizers.auto.targets import Targets
from r2service._optimizers.base import Domain

LARGEST = 1e150  # values are clipped to this, so that their squares stay finite


def search_priors(variables: int, noisy: bool) -> Priors:
    """Under noise there is neither a cap on length scales nor a fine term: both would fit the noise."""
    return Priors(
        length=min(tuning.LENGTH * variables**0.5, np.inf if noisy else tuning.LENGTH_CAP * variables),
        length_precision=tuning.LENGTH_PRECISION,
        mean_length_precision=tuning.MEAN_LENGTH_PRECISION,
        curvature_precision=tuning.CURVATURE_PRECISION,
        additive=tuning.ADDITIVE_MANY if variables > tuning.FEW_VARIABLES else tuning.ADDITIVE_FEW,
        noisy=noisy,
        detailed=not noisy,
    )


class SearchKernel(Kernel):
    """A kernel on `width` inputs: the variables, then the context. Points without one are of the present."""

    def __init__(self, domain: Domain, width: int, priors: Priors) -> None:
        more = (0, width - domain.variables)
        super().__init__(np.pad(domain.levels, more), np.pad(domain.categorical, more), priors)

    def inputs(self, u: Floats) -> Features:
        if more := self.variables - u.shape[1]:
            u = np.hstack([u, np.full((len(u), more), tuning.PRESENT)])
        return super().inputs(u)


class Fitter:
    """Conditions processes, first fitting their hyperparameters if that is due or was never done.

    `hyperparameters` has a row for each of `slots` processes. It is replaced when one changes.
    """

    def __init__(
        self, prior: Floats, slots: int, kept: Floats, effort: tuning.SearchEffort, due: bool
    ) -> None:
        self._prior, self._effort, self._due = prior, effort, due
        self.hyperparameters = kept if kept.shape == (slots, len(prior)) else np.tile(prior, (slots, 1))

    def process(self, slot: int, kernel: Kernel, inputs: Features, outputs: Observations) -> GaussianProcess:
        if self._due or np.array_equal(self.hyperparameters[slot], self._prior):
            likelihood = MarginalLikelihood(kernel, inputs, outputs, self._effort.likelihood_points)
            starts = [self.hyperparameters[slot], kernel.prior]
            fitted, _ = likelihood.fit(starts, self._effort.likelihood_evaluations)
            self.hyperparameters = self.hyperparameters.copy()
            self.hyperparameters[slot] = fitted
        return GaussianProcess(kernel, inputs, outputs, self.hyperparameters[slot])


class ColumnModels:
    """The last axis of every array runs over `columns`, then over the curves' scores.

    Moments and `limits` are warped.
    `grains` gives, for each of the targets' columns, the size of a negligible difference.
    """

    def __init__(
        self, kernel: Kernel, x: Floats, targets: Targets, grains: Floats, fitter: Fitter, points: int
    ) -> None:
        self._kernel = kernel
        self.columns: Ints = np.concatenate([np.empty(0, dtype=np.int64), *targets.groups.values()])
        self.limits = np.empty((2, len(self.columns)))
        self._parts: list[tuple[GaussianProcess, slice]] = []
        inputs, start = kernel.inputs(x), 0
        for slot, columns in targets.groups.items():
            y = targets.values[:, columns].clip(-LARGEST, LARGEST)
            rows = np.flatnonzero(~np.isnan(y).any(axis=1))[:points]
            outputs = Observations(y[rows], targets.limits[:, columns], grains[columns].max())
            process = fitter.process(slot, kernel, inputs.take(rows), outputs)
            place, start = slice(start, start + len(columns)), start + len(columns)
            self._parts.append((process, place))
            self.limits[:, place] = process.warped(outputs.limits)
        self._typical, self._curves = targets.typical, list[tuple[Ints, Components, slice]]()
        for number, columns in enumerate(targets.curves):
            y = targets.values[:, columns].clip(-LARGEST, LARGEST)
            rows = np.flatnonzero(~np.isnan(y).any(axis=1))[:points]
            components = Components(y[rows])
            process = fitter.process(-2 - number, kernel, inputs.take(rows), components.observations)
            place, start = slice(start, start + len(components)), start + len(components)
            self._parts.append((process, place))
            self._curves.append((columns, components, place))
            self.limits = np.hstack([self.limits, np.tile([[-np.inf], [np.inf]], len(components))])

    def __len__(self) -> int:
        return self.limits.shape[1]

    def outputs(self, warped: Floats) -> Floats:
        """Return (points, all the targets' columns). One that has no model is given a typical value."""
        y, own = np.tile(self._typical, (len(warped), 1)), len(self.columns)
        y[:, self.columns] = self.unwarped(warped, np.arange(own))[:, :own]
        for columns, components, place in self._curves:
            run = columns[-1] - columns[0] + 1 == len(columns)  # a slice is several times quicker
            y[:, slice(columns[0], columns[-1] + 1) if run else columns] = components.curves(warped[:, place])
        return y

    def posterior(self, inputs: Features) -> tuple[Floats, Floats]:
        mean, deviation = np.empty((2, len(inputs.encoded), len(self)))
        for process, place in self._parts:
            mean[:, place], deviation[:, place] = process.posterior(inputs)
        return mean, deviation

    def linearised(self, u: Floats, spread: Bools) -> tuple[Floats, Floats, Floats]:
        """Return `posterior`, and the mean's gradient (points, columns, variables).

        Standard deviations may be left at 0 in the columns whose `spread` is not wanted.
        """
        inputs = self._kernel.inputs(u)
        term_slopes = self._kernel.term_slopes(inputs.encoded)
        mean, deviation = np.empty((2, len(u), len(self)))
        slopes = np.zeros((*mean.shape, self._kernel.variables))
        for process, place in self._parts:
            found = process.linearised(inputs, term_slopes, bool(spread[place].any()))
            mean[:, place], deviation[:, place], slopes[:, place, self._kernel.ordered] = found
        return mean, deviation, slopes[:, :, : u.shape[1]]

    def errors(self, points: int) -> Floats:
        """Return by how much the first observations exceed what the others predict."""
        errors = np.empty((points, len(self)))
        for process, place in self._parts:
            errors[:, place] = process.errors()[:points]
        return errors

    def _up_to(self, wanted: Ints) -> list[tuple[GaussianProcess, slice]]:
        last = wanted.max(initial=-1)
        return [(process, place) for process, place in self._parts if place.start <= last]

    def warped(self, y: Floats, wanted: Ints) -> Floats:
        """The columns that are not `wanted` may hold anything."""
        warped = np.zeros_like(y)
        for process, place in self._up_to(wanted):
            warped[..., place] = process.warped(y[..., place])
        return warped

    def unwarped(self, warped: Floats, wanted: Ints) -> Floats:
        """The columns that are not `wanted` may hold anything."""
        y = np.zeros_like(warped)
        for process, place in self._up_to(wanted):
            y[..., place] = process.unwarped(warped[..., place])
        return y

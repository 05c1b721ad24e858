"""Models of the objectives, of the constraints and of where evaluations fail."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from r2service._arrays import Floats
from r2service._optimizers.auto.archive import Archive
from r2service._optimizers.auto.hazard import Hazard
from r2service._optimizers.auto.inputs import Inputs
from r2service._optimizers.auto.process import Process
from r2service._optimizers.base import Domain

_GRAIN = 0.1  # in front widths: see `Process`
_CONSTRAINT_MODELS = 16


def untuned(domain: Domain) -> Floats:
    """Return first settings: a row for each objective, each model of constraints, and failure."""
    models = domain.objectives + min(domain.constraints, _CONSTRAINT_MODELS) + 1
    return np.tile(Inputs(domain).prior, (models, 1))


def _grouped(g: Floats) -> Floats:
    """Merge constraints, if there are too many to model each, into the worst of each group."""
    if g.shape[1] <= _CONSTRAINT_MODELS:
        return g
    size = np.abs(g).max(axis=0)
    g = g / np.where(size > 0, size, 1)
    return np.column_stack([g[:, i::_CONSTRAINT_MODELS].max(axis=1) for i in range(_CONSTRAINT_MODELS)])


class Surrogate:
    def __init__(self, domain: Domain, archive: Archive, settings: Floats, tune: bool) -> None:
        """Fit the models. `self.settings` holds their settings afterwards: a new array if any was tuned."""
        self._inputs = inputs = Inputs(domain)
        points = min(max(16 * domain.variables, 200), 320)
        sound = archive.known[~archive.crashed][:points]
        encoded = inputs.encode(sound.x)
        grain = np.zeros(domain.objectives)
        if archive.frame is not None and archive.front_size > 1:
            grain = _GRAIN * archive.frame.width
        models = {i: Process(inputs, encoded, y, False, grain[i]) for i, y in enumerate(sound.f.T)}
        for i, y in enumerate(_grouped(sound.g).T, domain.objectives):
            if y.max() > 0:
                models[i] = Process(inputs, encoded, y, constraint=True)
        self._constraints = list(models.values())[domain.objectives :]
        self._hazard = None
        if archive.crashed[:points].any():
            self._hazard = models[len(settings) - 1] = Hazard(inputs, archive)
        self.settings = settings
        for i, model in models.items():
            if tune or np.array_equal(settings[i], inputs.prior):
                self.settings = self.settings.copy()
                self.settings[i] = model.tuned(settings[i])
            model.fit(self.settings[i])
        self._objectives = list(models.values())[: domain.objectives]

    def linearised(self, x: Floats, goals: Floats) -> tuple[Floats, Floats]:
        """Return by how much the objectives exceed `goals` and the constraints their limits, and gradients.

        Both are in warped units. Constraints are given a margin of one deviation.
        """
        encoded = self._inputs.encode(x)
        terms = self._inputs.terms(encoded)
        limits = [model.warped(goal) for model, goal in zip(self._objectives, goals.T, strict=True)]
        limits += [model.limit - model.predict(encoded, terms)[1] for model in self._constraints]
        excess, slopes = np.empty((len(x), len(limits))), np.zeros((len(x), len(limits), x.shape[1]))
        for i, model in enumerate(self._objectives + self._constraints):
            mean, slopes[:, i, self._inputs.ordered] = model.linearised(encoded, terms)
            excess[:, i] = mean - limits[i]
        return excess, slopes

    def predict(self, x: Floats, draws: Floats) -> tuple[Floats, Floats]:
        """Return objectives (points, draws, objectives), and the log chance that each point is feasible.

        `draws` is (draws, objectives), in deviations from the mean.
        """
        encoded = self._inputs.encode(x)
        terms = self._inputs.terms(encoded)
        f = np.empty((len(x), *draws.shape))
        for i, model in enumerate(self._objectives):
            mean, deviation = model.predict(encoded, terms)
            f[:, :, i] = model.unwarped(mean[:, None] + deviation[:, None] * draws[:, i])
        log_chance = np.zeros(len(x))
        for model in self._constraints:
            mean, deviation = model.predict(encoded, terms)
            log_chance += log_ndtr((model.limit - mean) / deviation)
        if self._hazard is not None:
            log_chance += self._hazard.log_discount(encoded, terms)
        return f, log_chance

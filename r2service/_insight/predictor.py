"""Predicts every column of a run: measured outputs by their models, and the rest by the spec's formulas."""

from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._insight.answers import Prediction
from r2service._insight.evidence import Evidence
from r2service._insight.extrapolation import unvaried_by_output, warnings
from r2service._insight.output_models import OutputModels
from r2service._insight.propagation import deviations, stacked
from r2service._insight.quality import ModelQuality


class Predictor:
    """Fits models when they are first needed, and keeps them."""

    def __init__(self, runs: Evidence) -> None:
        self.runs = runs
        favoured = np.random.default_rng(0).permutation(runs.front_designs)
        self.outputs = OutputModels(runs.designs, runs.columns.needed, favoured, runs.spec.noisy)

    @cached_property
    def quality(self) -> ModelQuality:
        return ModelQuality(self.runs, self.outputs)

    def measured(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the measured outputs of these runs, and their standard deviations."""
        designs = self.runs.designs
        y, std = np.full((2, len(x), len(self.runs.columns.measured)), np.nan)
        u = designs.axes.encode(x)
        rows = np.flatnonzero(~np.isnan(u).any(axis=1))
        known = designs.find(u[rows])
        for output in self.outputs.modelled if len(rows) else ():
            y[rows, output], std[rows, output] = self.outputs[output].predict(u[rows])
            own = np.flatnonzero(known >= 0)
            if len(own := own[~np.isnan(designs.means[known[own], output])]):  # evaluated designs
                y[rows[own], output], std[rows[own], output] = self.outputs.estimate(output, known[own])
        return y, std

    def _checked(self, x: Floats) -> tuple[Floats, Floats, dict[int, Bools]]:
        """Return `measured`, with NaN for the errors that the results cannot tell, and the cause of those."""
        y, errors = self.measured(x)
        unknown = unvaried_by_output(self.runs, x, self.outputs.modelled)
        for output, beyond in unknown.items():
            errors[beyond.any(axis=1), output] = np.nan
        return y, errors, unknown

    def _sources(self, names: list[str]) -> list[int]:
        return sorted({output for name in names for output in self.runs.sources(name)})

    def _measured_medians(self, names: list[str], x: Floats) -> Floats:
        y, u = np.full((len(x), len(self.runs.columns.measured)), np.nan), self.runs.designs.axes.encode(x)
        for output in self._sources(names):
            y[:, output] = self.outputs[output].median(u)
        return y

    def medians(self, names: list[str], x: Floats) -> Floats:
        """Return (designs, names), quickly."""
        return stacked(self.runs.columns, names, x, self._measured_medians(names, x))

    def work(self, names: list[str]) -> int:
        """Return about how many kernel values `medians` takes for one design."""
        points = min(5 * len(self.runs.designs), self.outputs.effort.points)  # in up to five processes
        each = points + 4 * len(self.runs.space.levels)
        return len(self._sources(names)) * each + 100 * len(self.runs.columns.derived)

    def moments(self, names: list[str], x: Floats) -> tuple[Floats, Floats]:
        """Return the likeliest values (designs, names), and their standard deviations."""
        return self._propagated(names, x, *self.measured(x))

    def _propagated(self, names: list[str], x: Floats, y: Floats, errors: Floats) -> tuple[Floats, Floats]:
        return stacked(self.runs.columns, names, x, y), deviations(self.runs.columns, names, x, y, errors)

    def predict(self, x: Floats) -> Prediction:
        y, errors, unknown = self._checked(x)
        moments = self._propagated(self.runs.names, x, y, errors)
        return self._prediction(self.runs.names, *moments, warnings(self.runs, x, self.runs, unknown))

    def _prediction(self, names: list[str], mean: Floats, std: Floats, doubts: list[str]) -> Prediction:
        return Prediction(
            dict(zip(names, mean.T, strict=True)),
            dict(zip(names, std.T, strict=True)),
            doubts + [caveat.text for caveat in self.quality.caveats],
        )

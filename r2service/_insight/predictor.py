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
        self.runs, self.explained = runs, runs.names
        favoured = np.random.default_rng(0).permutation(runs.front_designs)
        self.outputs = OutputModels(runs.designs, runs.columns, favoured, runs.spec.noisy)

    @cached_property
    def quality(self) -> ModelQuality:
        return ModelQuality(self.runs, self.outputs)

    def measured(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the measured outputs of these runs, and their standard deviations."""
        designs = self.runs.designs
        y, std = np.full((2, len(x), len(self.runs.columns.measured)), np.nan)
        u = designs.axes.encode(x)
        rows = np.flatnonzero(~np.isnan(u).any(axis=1))
        if len(rows):
            y[rows], std[rows] = self.outputs.predict(u[rows])
        return y, std

    def _checked(self, x: Floats) -> tuple[Floats, Floats, dict[int, Bools]]:
        """Return `measured`, with NaN for the errors that the results cannot tell, and the cause of those."""
        y, errors = self.measured(x)
        unknown = unvaried_by_output(self.runs, x, self.outputs.covered)
        for output, beyond in unknown.items():
            errors[beyond.any(axis=1), output] = np.nan
        return y, errors, unknown

    def _sources(self, names: list[str]) -> list[int]:
        return sorted({output for name in names for output in self.runs.sources(name)})

    def _measured_medians(self, names: list[str], x: Floats) -> Floats:
        return self.outputs.medians(self._sources(names), self.runs.designs.axes.encode(x))

    def medians(self, names: list[str], x: Floats) -> Floats:
        """Return (designs, the entries of `names`), quickly."""
        return stacked(self.runs.columns, self.runs.entries(names), x, self._measured_medians(names, x))

    def work(self, names: list[str]) -> int:
        """Return about how many kernel values `medians` takes for one design."""
        points = min(5 * len(self.runs.designs), self.outputs.effort.points)  # in up to five processes
        each = points + 4 * len(self.runs.space.levels)
        sources, arrays = self._sources(names), self.runs.relations.arrays
        models = len(arrays.grouped([self.runs.columns.measured[output] for output in sources]))
        entries = sum(arrays.lengths.get(name, 0) for name in names)
        return models * each + 100 * len(arrays.grouped(self.runs.columns.derived)) + entries

    def moments(self, names: list[str], x: Floats) -> tuple[Floats, Floats]:
        """Return the likeliest values, shaped as `medians`, and their standard deviations."""
        return self._propagated(names, x, *self.measured(x))

    def _propagated(self, names: list[str], x: Floats, y: Floats, errors: Floats) -> tuple[Floats, Floats]:
        columns, entries = self.runs.columns, self.runs.entries(names)
        return stacked(columns, entries, x, y), deviations(
            columns, entries, x, y, errors, self.outputs.draws()
        )

    def predict(self, x: Floats) -> Prediction:
        y, errors, unknown = self._checked(x)
        moments = self._propagated(self.runs.names, x, y, errors)
        return self._prediction(self.runs.names, *moments, warnings(self.runs, x, self.runs, unknown))

    def _prediction(self, names: list[str], mean: Floats, std: Floats, doubts: list[str]) -> Prediction:
        return Prediction(
            self.runs.split(names, mean),
            self.runs.split(names, std),
            doubts + [caveat.text for caveat in self.quality.caveats],
        )

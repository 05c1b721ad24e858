"""Answers `predict` and `explain` from one set of results. The same results always give the same answers."""

from copy import deepcopy
from functools import cached_property

import numpy as np

from r2service._arrays import Floats
from r2service._insight.answers import Explanation, HeldOut, Prediction
from r2service._insight.evidence import Evidence
from r2service._insight.extrapolation import cover_little, two_valued, unvaried, unvaried_by_output, warnings
from r2service._insight.hints import hints
from r2service._insight.output_models import OutputModels
from r2service._insight.propagation import deviations, stacked
from r2service._insight.quality import ModelQuality
from r2service._insight.sensitivity import Sensitivity
from r2service._insight.wording import Hint, listed

_PLOTTED = 200  # held-out results of one output
_SAMPLES = (256, 2048)  # the fewest and the most designs at which importances are measured
_KERNEL_VALUES = 2.2e7  # kernel evaluations that measuring them may take: about a second
_VARIABLES = 200  # with more, even the fewest samples take too long
_UNCERTAINTY = 0.32  # a larger error of predictions, as a share of their spread, may misrank the variables
_HALF_AT = 20  # designs at which only half of that is allowed, because few measure the error poorly


class Explainer:
    """Fits models when they are first needed, and keeps them."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        favoured = np.random.default_rng(0).permutation(evidence.front_designs)
        self._outputs = OutputModels(evidence.designs, evidence.columns.needed, favoured, evidence.spec.noisy)

    def _measured(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the measured outputs at these designs, and their standard deviations."""
        evidence, designs = self._evidence, self._evidence.designs
        y, std = np.full((2, len(x), len(evidence.columns.measured)), np.nan)
        u = designs.axes.encode(x)
        rows = np.flatnonzero(~np.isnan(u).any(axis=1))
        known = designs.find(u[rows])
        for output in self._outputs.modelled if len(rows) else ():
            y[rows, output], std[rows, output] = self._outputs[output].predict(u[rows])
            own = np.flatnonzero(known >= 0)
            if len(own := own[~np.isnan(designs.means[known[own], output])]):  # evaluated designs
                y[rows[own], output], std[rows[own], output] = self._outputs.estimate(output, known[own])
        return y, std

    def predict(self, x: Floats) -> Prediction:
        columns, names = self._evidence.columns, self._evidence.names
        y, errors = self._measured(x)
        unknown = unvaried_by_output(self._evidence, x, self._outputs.modelled)
        for output, beyond in unknown.items():
            errors[beyond.any(axis=1), output] = np.nan
        mean, std = stacked(columns, names, x, y), deviations(columns, names, x, y, errors)
        return Prediction(
            dict(zip(names, mean.T, strict=True)),
            dict(zip(names, std.T, strict=True)),
            warnings(self._evidence, x, unknown) + [caveat.text for caveat in self._quality.caveats],
        )

    @cached_property
    def _quality(self) -> ModelQuality:
        return ModelQuality(self._evidence, self._outputs)

    def explain(self) -> Explanation:
        return deepcopy(self._explanation)

    @cached_property
    def _explanation(self) -> Explanation:
        evidence, quality = self._evidence, self._quality
        effects, withheld, caveats = self._importance()
        importance = {name: shares for name, shares in effects.items() if name not in withheld}
        held_out = {}
        for name, (rows, observed, predicted) in quality.held_out.items():
            shown = np.linspace(0, len(rows) - 1, min(len(rows), _PLOTTED)).astype(np.int64)
            ids = evidence.ids[evidence.designs.first[rows[shown]]]
            held_out[name] = HeldOut(ids.tolist(), observed[shown].tolist(), predicted[shown].tolist())
        found = hints(evidence, effects, quality, reliable=not withheld) + quality.caveats + caveats
        texts, codes = [hint.text for hint in found], [hint.code for hint in found]
        return Explanation(importance, quality.accuracy, texts, held_out, codes)

    def _importance(self) -> tuple[dict[str, dict[str, float]], list[str], list[Hint]]:
        """Return the importances by each good model, the columns whose importances are withheld, and why."""
        evidence, columns, names = self._evidence, self._evidence.columns, self._quality.good
        free = len(evidence.space.levels)
        if not names:
            return {}, [], []
        if free > _VARIABLES:
            text = f"Importances are measured for up to {_VARIABLES} variables, and there are {free:,}."
            return {}, [], [Hint("model_skipped", text)]
        outputs = sorted({output for name in names for output in evidence.sources(name)})
        points = min(5 * len(evidence.designs), self._outputs.effort.points)  # in up to five processes
        values = free * (len(outputs) * (points + 4 * free) + 100 * len(columns.derived)) + 1
        sensitivity = Sensitivity(evidence, int(np.clip(_KERNEL_VALUES / values, *_SAMPLES)))
        if len(sensitivity.x) < _SAMPLES[0] / 2:
            return (
                {},
                [],
                [Hint("model_skipped", "Too few allowed designs were found to measure importances.")],
            )

        def medians(x: Floats) -> Floats:
            y, u = np.full((len(x), len(columns.measured)), np.nan), evidence.designs.axes.encode(x)
            for output in outputs:
                y[:, output] = self._outputs[output].median(u)
            return stacked(columns, names, x, y)

        effects = {
            name: dict(zip(columns.variables, shares.tolist(), strict=True))
            for name, shares in zip(names, sensitivity.total_effects(medians), strict=True)
            if not np.isnan(shares).any()
        }
        return effects, *self._withheld(names, sensitivity.x)

    def _withheld(self, names: list[str], sample: Floats) -> tuple[list[str], list[Hint]]:
        """Return the columns whose good models are too uncertain over the allowed `sample`, and the cause."""
        evidence, count = self._evidence, len(self._evidence.designs)
        modelled = [name for name in names if evidence.sources(name)]
        if not modelled:
            return [], []
        variables = np.array(evidence.columns.variables)
        if fixed := variables[unvaried(evidence, evidence.designs.x, sample).any(axis=0)].tolist():
            text = f"No result varies {listed(fixed)}, so there are no importances for {listed(modelled)}."
            return modelled, [Hint("model_unvaried", text)]
        x = sample[: _SAMPLES[0]]
        y, errors = self._measured(x)
        mean = stacked(evidence.columns, modelled, x, y)
        std = deviations(evidence.columns, modelled, x, y, errors)
        most = _UNCERTAINTY * count / (count + _HALF_AT)
        vague = [name for i, name in enumerate(modelled) if _vague(mean[:, i], std[:, i], most)]
        if not vague:
            return [], []
        goal = f"to give importances for {listed(vague)}"
        if sparse := variables[two_valued(evidence, sample)].tolist():
            text = f"The results have only two values of {listed(sparse)}. It takes a third {goal}."
            return vague, [Hint("model_two_values", text)]
        if cover_little(evidence.designs, x):
            return vague, [Hint("model_coverage", f"The results cover too little of the space {goal}.")]
        text = f"Predictions between the {count:,} designs are too uncertain {goal}: it takes more designs."
        return vague, [Hint("model_uncertain", text)]


def _vague(mean: Floats, std: Floats, most: float) -> bool:
    """Say whether predictions are so uncertain that the variables could rank otherwise."""
    defined = np.isfinite(mean) & np.isfinite(std)
    if not defined.any():
        return True
    size = max(np.abs(mean[defined]).max(), std[defined].max()) or 1.0
    return bool(np.mean((std[defined] / size) ** 2) > most**2 * np.var(mean[defined] / size))

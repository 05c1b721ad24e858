"""Answers `predict` and `explain` from one set of results. The same results always give the same answers."""

from copy import deepcopy
from functools import cached_property, partial

import numpy as np

from r2service._arrays import Floats
from r2service._insight.answers import Explanation, HeldOut, Prediction
from r2service._insight.case_predictor import CasePredictor
from r2service._insight.evidence import Evidence, Verdicts
from r2service._insight.extrapolation import cover_little, two_valued, unvaried
from r2service._insight.fit_ranges import fit_hints
from r2service._insight.hints import hints
from r2service._insight.level_agreement import agreement
from r2service._insight.predictor import Predictor
from r2service._insight.sensitivity import Sensitivity
from r2service._insight.wording import Hint, listed

_PLOTTED = 200  # held-out results of one output
_SAMPLES = (256, 2048)  # the fewest and the most designs at which importances are measured
_KERNEL_VALUES = 2.2e7  # kernel evaluations that measuring them may take: about a second
_MOST_KERNEL_VALUES = 5e8  # past this, for the fewest samples in every case, they are not measured
_VARIABLES = 200  # with more, even the fewest samples take too long
_UNCERTAINTY = 0.32  # a larger error of predictions, as a share of their spread, may misrank the variables
_HALF_AT = 20  # designs at which only half of that is allowed, because few measure the error poorly


class Explainer:
    """Fits models when they are first needed, and keeps them."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._predictor = CasePredictor(evidence) if isinstance(evidence, Verdicts) else Predictor(evidence)

    def predict(self, x: Floats) -> Prediction:
        """With cases or fidelities, `x` has runs. One whose case is NaN stands for its design."""
        return self._predictor.predict(x)

    def explain(self) -> Explanation:
        return deepcopy(self._explanation)

    @cached_property
    def _explanation(self) -> Explanation:
        evidence, quality = self._evidence, self._predictor.quality
        effects, withheld, caveats = self._importance()
        importance = {name: shares for name, shares in effects.items() if name not in withheld}
        held_out, runs = {}, self._predictor.runs
        for name, (rows, observed, predicted) in quality.held_out.items():
            shown = np.linspace(0, len(rows) - 1, min(len(rows), _PLOTTED)).astype(np.int64)
            ids = runs.ids[runs.designs.first[rows[shown]]]
            held_out[name] = HeldOut(ids.tolist(), observed[shown].tolist(), predicted[shown].tolist())
        found = fit_hints(evidence) + hints(evidence, effects, quality, reliable=not withheld)
        found += quality.caveats + caveats + (agreement(evidence) if isinstance(evidence, Verdicts) else [])
        found.sort(key=lambda hint: hint.code.startswith("model_"))  # advice first
        texts, codes = [hint.text for hint in found], [hint.code for hint in found]
        return Explanation(importance, quality.accuracy, texts, held_out, codes)

    def _importance(self) -> tuple[dict[str, dict[str, float]], list[str], list[Hint]]:
        """Return the importances by each good model, the columns whose importances are withheld, and why."""
        evidence, columns = self._evidence, self._evidence.columns
        names = [name for name in self._predictor.quality.good if name in self._predictor.explained]
        free = len(evidence.space.levels)
        if not names:
            return {}, [], []
        if free > _VARIABLES:
            text = f"Importances are measured for up to {_VARIABLES} variables, and there are {free:,}."
            return {}, [], [Hint("model_skipped", text)]
        values = free * self._predictor.work(names) + 1
        if values * _SAMPLES[0] > _MOST_KERNEL_VALUES and isinstance(evidence, Verdicts):
            return {}, [], [Hint("model_skipped", "There are too many cases to measure importances.")]
        sensitivity = Sensitivity(evidence, int(np.clip(_KERNEL_VALUES / values, *_SAMPLES)))
        if len(sensitivity.x) < _SAMPLES[0] / 2:
            return (
                {},
                [],
                [Hint("model_skipped", "Too few allowed designs were found to measure importances.")],
            )

        medians = partial(self._predictor.medians, names)
        lengths = [len(self._predictor.runs.entries([name])) for name in names]
        effects = {
            name: dict(zip(columns.variables, shares.tolist(), strict=True))
            for name, shares in zip(names, sensitivity.total_effects(medians, lengths), strict=True)
            if not np.isnan(shares).any()
        }
        return effects, *self._withheld(names, sensitivity.x)

    def _withheld(self, names: list[str], sample: Floats) -> tuple[list[str], list[Hint]]:
        """Return the columns whose good models are too uncertain over the allowed `sample`, and the cause."""
        evidence, runs, count = self._evidence, self._predictor.runs, len(self._evidence.designs)
        modelled = [name for name in names if runs.sources(name)]
        if not modelled:
            return [], []
        variables = np.array(evidence.columns.variables)
        if fixed := variables[unvaried(evidence, evidence.designs.x, sample).any(axis=0)].tolist():
            text = f"No result varies {listed(fixed)}, so there are no importances for {listed(modelled)}."
            return modelled, [Hint("model_unvaried", text)]
        x = sample[: _SAMPLES[0]]
        mean, std = (runs.split(modelled, part) for part in self._predictor.moments(modelled, x))
        most = _UNCERTAINTY * count / (count + _HALF_AT)
        vague = [name for name in modelled if _vague(mean[name], std[name], most)]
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
    mean = np.where(defined, mean, 0) / size
    offsets = mean - mean.sum(axis=0) / np.maximum(defined.sum(axis=0), 1)  # from each entry's own mean
    return bool(np.mean((std[defined] / size) ** 2) > most**2 * np.mean(offsets[defined] ** 2))

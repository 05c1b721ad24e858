"""How well each column is predicted on held-out results, and what to say where that is not well."""

from collections import defaultdict

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._insight.cross_validation import mostly_right, r_squared
from r2service._insight.evidence import Evidence
from r2service._insight.output_models import FEWEST, MODELLED, OutputModels
from r2service._insight.propagation import stacked
from r2service._insight.wording import Hint, listed

_GOOD, _GOOD_UNDER_NOISE = 0.8, 0.5  # the least R² of a good model; noise lowers even a perfect one's
_UNPREDICTABLE = 0.2  # an R² below this is hardly better than the mean's
_FEW = 12  # designs below which an R² may be luck; at least 2 a variable
_SCORED = 1000  # designs at most, which bounds the time that formulas take


def _score(observed: Floats, predicted: Floats, cases: Ints) -> float | None:
    both = np.isfinite(observed) & np.isfinite(predicted)
    if both.sum() < FEWEST:
        return None
    observed, predicted, cases = observed[both], predicted[both], cases[both]
    if cases.any():
        means = _case_means(observed, cases)
        if r_squared(observed, means) not in (None, 1.0):  # else the design has no part in it
            observed, predicted = observed - means, predicted - means
    return r_squared(observed, predicted)


def _case_means(values: Floats, cases: Ints) -> Floats:
    """Return, for each run, the mean of the values of its case."""
    return np.asarray(np.bincount(cases, values / np.bincount(cases)[cases])[cases])


class ModelQuality:
    """Judges each column. `caveats` are sentences on those that are not `good`.

    With cases, knowing how the cases differ is no merit: each run is compared with the mean of its case. A
    formula over cases has no value in one run, and is taken to be as good as the worst of its outputs.
    """

    def __init__(self, evidence: Evidence, models: OutputModels) -> None:
        self.accuracy: dict[str, float] = {}
        self.held_out: dict[str, tuple[Ints, Floats, Floats]] = {}  # designs, observed, predicted
        self.good: list[str] = []  # the columns that are exact or well predicted
        self.constant: list[str] = []

        designs, columns, names = evidence.designs, evidence.columns, evidence.names
        predicted = np.full(designs.means.shape, np.nan)
        for output in models.modelled:
            predicted[:, output] = models[output].held_out()
        rows = np.sort(np.argsort(np.isnan(predicted).sum(axis=1), kind="stable")[:_SCORED])
        pairs = [stacked(columns, names, designs.x[rows], y[rows]).T for y in (designs.means, predicted)]
        counts = np.array([designs.count(np.flatnonzero(~np.isnan(told))) for told in designs.means.T])
        cases, across = (
            evidence.case(designs.x[rows]),
            evidence.relations.dependents(evidence.relations.terms),
        )
        scores = {
            name: _score(observed, guessed, cases)
            for name, observed, guessed in zip(names, *pairs, strict=True)
        }
        enough = max(_FEW, min(2 * len(evidence.space.levels), models.effort.points))
        good = _GOOD_UNDER_NOISE if models.noisy else _GOOD
        faults: defaultdict[str, list[str]] = defaultdict(list)
        for name, observed, guessed in zip(names, *pairs, strict=True):
            sources = evidence.sources(name)
            both = np.isfinite(observed) & np.isfinite(guessed)
            score = scores[name]
            if not sources:
                score = 1.0
            elif name in across:
                of_sources = (scores[columns.measured[source]] for source in sources)
                score = min((one for one in of_sources if one is not None), default=None)
            elif score is not None:
                self.held_out[name] = rows[both], observed[both], guessed[both]
            if score is not None:
                self.accuracy[name] = score

            if not set(sources) <= set(models.modelled):
                faults["model_skipped"].append(name)
            elif sources and (counts[sources].min() < enough or (both.sum() < FEWEST and name not in across)):
                faults["model_few_results"].append(name)
            elif score is None:
                self.constant.append(name)
            elif score < good:
                useless = score < _UNPREDICTABLE and not (
                    both.any() and mostly_right(observed[both], guessed[both])
                )
                faults["model_unpredictable" if useless else "model_poor"].append(
                    f"{name} (R² {round(score, 2) + 0:.2g})"
                )
            else:
                self.good.append(name)

        sentences = {
            "model_few_results": f"There are too few results to model {{}}: "
            f"that takes {enough} different designs.",
            "model_unpredictable": "The variables leave {} unpredictable: "
            "no model does much better than the mean.",
            "model_poor": "The model of {} is poor on held-out results.",
            "model_constant": "Every result has the same {}.",
            "model_skipped": f"Only {MODELLED} measured outputs are modelled, which leaves out {{}}.",
        }
        faults["model_constant"] = self.constant
        self.caveats = [
            Hint(code, text.format(listed(faults[code]))) for code, text in sentences.items() if faults[code]
        ]

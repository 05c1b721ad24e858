"""How well each column is predicted on held-out results, and what to say where that is not well."""

from collections import defaultdict

import numpy as np

from r2service._arrays import Bools, Floats, Ints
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
    """Return R² of (designs, entries). Each entry in each case is compared with its own mean."""
    if len(observed) < FEWEST:
        return None
    if cases.any() or observed.shape[1] > 1:
        shares = (cases == np.unique(cases)[:, None]) / np.bincount(cases)[cases]
        means = (shares @ observed)[np.unique(cases).searchsorted(cases)]
        if r_squared(observed, means) not in (None, 1.0):
            observed, predicted = observed - means, predicted - means
        elif not cases.any():  # one curve for all designs
            return None
    return r_squared(observed, predicted)


def _paired(observed: Floats, predicted: Floats) -> tuple[Bools, Floats, Floats]:
    """Return which designs have both, and theirs as (designs, entries). Entries that none has are dropped."""
    observed, predicted = (part if part.ndim > 1 else part[:, None] for part in (observed, predicted))
    finite = np.isfinite(observed) & np.isfinite(predicted)
    entries = finite.any(axis=0)
    both = np.asarray(finite[:, entries].all(axis=1) & entries.any())
    return both, observed[both][:, entries], predicted[both][:, entries]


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
        predicted = models.held_out()
        rows = np.sort(np.argsort(np.isnan(predicted).sum(axis=1), kind="stable")[:_SCORED])
        measured, guessed = (
            evidence.split(names, stacked(columns, evidence.entries(names), designs.x[rows], y[rows]))
            for y in (designs.means, predicted)
        )
        relations, cases = evidence.relations, evidence.case(designs.x[rows])
        across, covered = relations.dependents(relations.terms), set(models.covered)
        pairs = {name: _paired(measured[name], guessed[name]) for name in names}
        scores = {name: _score(a, b, cases[both]) for name, (both, a, b) in pairs.items()}
        enough = max(_FEW, min(2 * len(evidence.space.levels), models.effort.points))
        good = _GOOD_UNDER_NOISE if models.noisy else _GOOD
        faults: defaultdict[str, list[str]] = defaultdict(list)
        for name, (both, observed, expected) in pairs.items():
            sources, over_cases = evidence.sources(name), evidence.entries([name])[0] in across
            told = ~np.isnan(designs.means[:, sources])
            count = designs.count(np.flatnonzero(told[:, told.sum(axis=0).argmin()])) if sources else 0
            score = scores[name]
            if not sources:
                score = 1.0
            elif over_cases:
                of_sources = map(scores.get, relations.arrays.grouped([columns.measured[i] for i in sources]))
                score = min((one for one in of_sources if one is not None), default=None)
            elif score is not None and name not in relations.arrays.lengths:
                self.held_out[name] = rows[both], observed[:, 0], expected[:, 0]
            if score is not None:
                self.accuracy[name] = score

            if not set(sources) <= covered:
                faults["model_skipped"].append(name)
            elif sources and (count < enough or (both.sum() < FEWEST and not over_cases)):
                faults["model_few_results"].append(name)
            elif score is None:
                self.constant.append(name)
            elif score < good:
                useless = score < _UNPREDICTABLE and not (both.any() and mostly_right(observed, expected))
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

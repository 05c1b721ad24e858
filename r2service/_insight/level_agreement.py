"""How well each cheap fidelity ranks designs as the truth does: Spearman's correlation, within each case."""

from collections import defaultdict

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._insight.evidence import Evidence, Verdicts
from r2service._insight.predictor import Predictor
from r2service._insight.wording import UPDATE, Hint, listed
from r2service._spec.condition_tables import FIDELITY

_FEWEST = 5  # designs with a value at both levels
_CONSTANT = 3  # designs whose equal values show that a level is constant
_WELL, _LOOSELY = 0.8, 0.5  # the least correlation that is called so; below minus the second, it is reversed

_PHRASES = {
    "well": "agrees well with the truth in {}",
    "loosely": "agrees loosely with the truth in {}",
    "not": "does not agree with the truth in {}",
    "reversed": "ranks designs in reverse of the truth in {}",
    "constant": "is constant in {}, whatever the design",
    "lacking": "does not report {}",
    "few": "shares too few designs with the truth to compare {}",
}


def agreement(verdicts: Verdicts) -> list[Hint]:
    """Return a sentence for each cheap level. It is advice if the level helps with no output.

    A curve is judged by the entry that varies most.
    """
    conditions, hints = verdicts.conditions, []
    for level, runs in enumerate(verdicts.levels):
        if level == conditions.truth:
            continue
        subject = f"The fidelity {conditions.tables[FIDELITY].table.names[level]!r}"
        if not len(runs.designs):
            hints.append(Hint("model_fidelity", f"{subject} has no result yet."))
            continue
        found, cheap = defaultdict(list), Predictor(runs)
        needed = [conditions.measured[output] for output in np.flatnonzero(conditions.needed)]
        for name in runs.relations.arrays.grouped(needed):
            outputs = [output for output in runs.sources(name) if conditions.needed[output]]
            sizes = np.nan_to_num(
                np.fmax.reduce(runs.real[:, outputs]) - np.fmin.reduce(runs.real[:, outputs])
            )
            kind, correlation = _compared(verdicts, level, cheap, outputs[sizes.argmax()], name)
            figure = "" if correlation is None else f" (rank correlation {round(correlation, 2) + 0:.2f})"
            found[kind].append(name + figure)
        text = "; it ".join(
            phrase.format(listed(found[kind])) for kind, phrase in _PHRASES.items() if kind in found
        )
        if found.keys() & {"well", "loosely", "few"}:
            hints.append(Hint("model_fidelity", f"{subject} {text}."))
        elif found:
            remedy = f"Check its settings, or take it out of `[fidelities]` and {UPDATE}"
            hints.append(Hint("fidelity_misleads", f"{subject} {text}. {remedy}."))
    return hints


def _compared(
    verdicts: Verdicts, level: int, cheap: Predictor, output: int, name: str
) -> tuple[str, float | None]:
    """Return a key of `_PHRASES`, and the correlation. A model fills in if few runs are at both levels."""
    conditions, truth, runs = verdicts.conditions, verdicts.truth.designs, cheap.runs.designs
    if np.isnan(runs.means[:, output]).all():
        return "lacking", None
    if _constant(cheap.runs, output):
        return ("well" if _constant(verdicts.truth, output) else "constant"), None
    cases, true = conditions.case(truth.x), truth.means[:, output]
    x = conditions.runs(truth.x[:, : conditions.design_width], cases, np.full(len(cases), level))
    values = np.append(runs.means[:, output], np.nan)[runs.find(runs.axes.encode(x))]
    rows = np.flatnonzero(~np.isnan(values + true))
    if truth.count(rows) < _FEWEST and name in cheap.quality.good:
        values = cheap.measured(x)[0][:, output]
        rows = np.flatnonzero(~np.isnan(values + true))
    if truth.count(rows) < _FEWEST:
        return "few", None
    a, b = (_ranks(part[rows], cases[rows]) for part in (values, true))
    if np.count_nonzero(np.bincount(cases[rows])[cases[rows]] > 1) < _FEWEST:
        return "few", None
    correlation = float(a @ b / (np.sqrt((a @ a) * (b @ b)) or 1))
    if correlation >= _LOOSELY:
        return ("well" if correlation >= _WELL else "loosely"), correlation
    return ("reversed" if correlation <= -_LOOSELY else "not"), correlation


def _constant(runs: Evidence, output: int) -> bool:
    """Say whether several designs have one value in each case."""
    told = ~np.isnan(runs.designs.means[:, output])
    cases, values = runs.case(runs.designs.x[told]), runs.designs.means[told, output]
    return np.bincount(cases, minlength=1).max() >= _CONSTANT and not _ranks(values, cases).any()


def _ranks(values: Floats, cases: Ints) -> Floats:
    """Return each value's rank within its case, less their mean. Equal values have equal ranks."""
    ranks = np.empty(len(values))
    for case in np.unique(cases):
        own = values[cases == case]
        ordered = np.sort(own)
        ranks[cases == case] = ordered.searchsorted(own) + ordered.searchsorted(own, "right") - len(own)
    return ranks

"""What `predict` and `explain` return. Clients import this, so it loads no model."""

from dataclasses import dataclass, field
from itertools import zip_longest

from r2service._arrays import Floats


@dataclass(frozen=True)
class Prediction:
    """What the outputs and derived values would be at some designs. NaN where nothing is known.

    >>> prediction = session.predict([{"height": 5}])
    >>> prediction.mean["mass"].tolist(), prediction.std["mass"].tolist()
    ([10.0], [0.0])
    """

    mean: dict[str, Floats]
    """By column name, a value for each design."""
    std: dict[str, Floats]
    """The standard deviation of each mean. It leaves noise out, and is 0 for a formula of variables."""
    warnings: list[str]
    """Why the prediction may mislead, such as a design outside the bounds or far from all results."""


@dataclass(frozen=True)
class HeldOut:
    """Results beside what a model that had not seen them predicted."""

    ids: list[int]
    observed: list[float]
    predicted: list[float]


@dataclass(frozen=True)
class Explanation:
    """Which variables matter, how far to trust that, and what to do next.

    >>> explanation = session.explain()
    >>> explanation.importance["mass"], explanation.accuracy["mass"]
    ({'height': 1.0}, 1.0)
    """

    importance: dict[str, dict[str, float]]
    """By output, then variable: total Sobol indices, scaled to sum to 1. Only where the model is good."""
    accuracy: dict[str, float]
    """By output: R² on held-out results. 1 is perfect, and 0 is no better than their mean."""
    hints: list[str]
    """Sentences: what to do next, then why any output has no importances."""
    held_out: dict[str, HeldOut] = field(repr=False)
    """By output: some of the results behind `accuracy`."""
    hint_codes: list[str] = field(default_factory=list, repr=False)
    """The kind of each hint, such as "at_bound", for programs to branch on. An older server gives none."""


def advice(explanation: Explanation) -> list[str]:
    """Return the hints on what to do next, without the notes on the models. Without codes, return all."""
    coded = zip_longest(explanation.hints, explanation.hint_codes, fillvalue="")
    return [hint for hint, code in coded if not code.startswith("model_")]

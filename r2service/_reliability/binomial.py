"""What the builds that were really run say of a yield."""

import math

from scipy.special import bdtr, bdtrc, betaincinv

CONFIDENCE = 0.95


def lower_bound(passed: int, builds: int) -> float:
    """Return the yield that so many passes prove with 95% confidence (Clopper and Pearson, one-sided)."""
    return float(betaincinv(passed, builds - passed + 1, 1 - CONFIDENCE)) if passed else 0.0


def with_evidence(estimate: float, passed: int, builds: int, reliability: float) -> float:
    """Return the yield, given the models' estimate, which may be NaN, and some random builds.

    An estimate weighs as much as the builds among which one may fail. One that the builds refute is dropped.
    """
    if not builds:
        return estimate
    if not math.isnan(estimate):
        likelihood = min(bdtr(passed, builds, estimate), bdtrc(passed - 1, builds, estimate))
        if likelihood >= 1 - CONFIDENCE:
            weight = 1 / (1 - reliability)
            return (weight * estimate + passed) / (weight + builds)
    return min(passed, builds - 0.5) / builds if builds > 1 else passed / 2

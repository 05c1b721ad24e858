"""Seeded runs of `mombi2` and `imoacor`. They follow their papers, so their records never change."""

import numpy as np

from tests.support.specs import bracket, convex, drive, mixed_spec, small_spec


def _with_failures(x):
    objectives, constraints = bracket(x)
    objectives[x[:, 0] > 3.5] = np.nan
    return objectives, constraints


CASES = {"convex": (small_spec, convex), "mixed": (mixed_spec, _with_failures)}


def points(client, algorithm, evaluations):
    """Go on with each case's session, and return the points that it asks for."""
    return {
        case: drive(client.create_session(spec(case, algorithm)), simulate, evaluations, batch=5).tolist()
        for case, (spec, simulate) in CASES.items()
    }

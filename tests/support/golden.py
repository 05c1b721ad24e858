"""python -m tests.support.golden ALGORITHM: record an algorithm's seeded runs, after changing it on purpose.

`mombi2` and `imoacor` follow their papers, so their records never change.
"""

import json
import sys
from pathlib import Path

import numpy as np

import r2service
from tests.support.specs import bracket, convex, drive, mixed_spec, small_spec

FOLDER = Path(__file__).parents[1] / "optimizers" / "golden"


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


def recorded_points(algorithm):
    """Short runs, in which another processor's rounding does not grow into another choice."""
    with r2service.local() as client:
        return points(client, algorithm, 20 if algorithm == "auto" else 60)


if __name__ == "__main__":
    [algorithm] = sys.argv[1:]
    (FOLDER / f"{algorithm}.json").write_text(json.dumps(recorded_points(algorithm)) + "\n")

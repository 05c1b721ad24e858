"""The score of a run: the hypervolume of all that it evaluated, as a share of the best known front's."""

import functools
import json
from pathlib import Path

import moocore
import numpy as np
from scipy.spatial.distance import cdist

FRONTS_FILE = Path(__file__).with_name("fronts.json")
REFERENCE = 1.1  # in every objective, with the ideal at 0 and the nadir at 1
# With five objectives and 10,000 points the exact figure takes longer than the run that found them.
MOST_EXACT_OBJECTIVES = 4
DIRECTIONS = 2**13


@functools.cache
def known_fronts():
    """Return each problem's `ideal`, `nadir` and best known `hypervolume`."""
    return json.loads(FRONTS_FILE.read_text())


def known_front(problem):
    return known_fronts()[problem.scored_as or problem.name]


def width(problem):
    return np.subtract(known_front(problem)["nadir"], known_front(problem)["ideal"])


def reference_point(problem):
    return known_front(problem)["ideal"] + REFERENCE * width(problem)


def hypervolume_between(objectives, ideal, nadir):
    points = (objectives - ideal) / np.subtract(nadir, ideal)
    points = points[(points < REFERENCE).all(axis=1)]
    if not len(points):
        return 0.0
    if points.shape[1] == 1:
        return float(REFERENCE - points.min())
    reference = np.full(points.shape[1], REFERENCE)
    if points.shape[1] <= MOST_EXACT_OBJECTIVES:
        return float(moocore.hypervolume(points, ref=reference))
    # A fixed low-discrepancy set of directions: the same for every solver and every call.
    return float(moocore.hv_approx(points, ref=reference, nsamples=DIRECTIONS, method="Rphi-FWE+"))


def hypervolume(problem, objectives, constraints):
    """Return the hypervolume of the feasible results, with the objectives normalised."""
    known = known_front(problem)
    feasible = objectives[problem.feasible(objectives, constraints)]
    return hypervolume_between(feasible, known["ideal"], known["nadir"])


def score(problem, objectives, constraints):
    return hypervolume(problem, objectives, constraints) / known_front(problem)["hypervolume"]


def gaps(unit):
    """Return how near each point is to an earlier one, in the variable in which the two differ most."""
    distances = cdist(unit, unit, "chebyshev")
    distances[np.triu_indices(len(unit))] = np.inf
    return distances.min(axis=1)


def optimism(problem, x, claimed):
    """Return how much better designs are said to be than they are, on average, in widths of the front."""
    return float(((problem.evaluate(x)[0] - claimed) / width(problem)).mean())

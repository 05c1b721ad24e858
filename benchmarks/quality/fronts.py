"""Finds each problem's ideal, nadir and best known hypervolume, for fronts.json."""

import json

import moocore
import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.quality import scoring
from benchmarks.quality.peers import run_pymoo

ROUNDS, CHILDREN, PARENTS = 250, 2000, 3000
SAMPLE = 100_000  # with one objective
SEED = 1000  # not one that a scored run uses


def _thin(objectives, rng):
    """Return the rows of an evenly spread subset of a front, each objective's best among them."""
    unit = (objectives - objectives.min(axis=0)) / np.maximum(np.ptp(objectives, axis=0), 1e-300)
    order, cells = rng.permutation(len(unit)), 4096.0
    while len(order) > PARENTS:
        keys = np.floor(unit[order] * cells) @ rng.random(unit.shape[1])
        order = order[np.unique(keys, return_index=True)[1]]
        cells /= 1.5
    return np.union1d(order, objectives.argmin(axis=0))


def _breed(problem, x, objectives, rng):
    """Take differential steps of every size from the front, a quarter of them from its ends."""
    unit = problem.to_unit(x)
    base, a, b = unit[rng.integers(len(unit), size=(3, CHILDREN))]
    base[: CHILDREN // 4] = unit[rng.choice(objectives.argmin(axis=0), CHILDREN // 4)]
    step = np.where(rng.random((CHILDREN, 1)) < 0.5, a - b, rng.normal(size=base.shape))
    step *= 10 ** rng.uniform(-4, 0, (CHILDREN, 1)) * (rng.random(base.shape) < rng.random((CHILDREN, 1)))
    children = np.where(rng.random(base.shape) < 0.03, rng.random(base.shape), base + step)
    return problem.from_unit(np.clip(children, 0, 1))


def search_front(problem):
    """Return the front of good designs or of a long NSGA-II run, refined by half a million evaluations."""
    rng = np.random.default_rng(SEED)
    x = problem.good_designs() if problem.good_designs else run_pymoo("nsga2", 100, problem, SEED, 10_000)
    fronts = []
    for _ in range(ROUNDS):
        x, objectives = problem.front_of(x)
        fronts.append(objectives)
        keep = _thin(objectives, rng)
        x = np.vstack([x[keep], _breed(problem, x[keep], objectives[keep], rng)])
    # Thinning forgets points, and with them what they dominated: the last rounds together remember.
    return moocore.filter_dominated(np.vstack(fronts[-(100 if problem.objectives <= 3 else 10) :]))


def _front_and_nadir(problem):
    """With one objective the front is a point, and the median of random designs stands for its nadir."""
    if problem.objectives > 1:
        front = problem.true_front() if problem.true_front else search_front(problem)
        return front, front.max(axis=0)

    def value(unit):
        return problem.evaluate(problem.from_unit(np.atleast_2d(unit)))[0][:, 0]

    sample = np.random.default_rng(SEED).random((SAMPLE, len(problem.variables)))
    values = value(sample)
    best = minimize(lambda unit: value(unit)[0], sample[values.argmin()], bounds=Bounds(0, 1))
    return np.array([[best.fun]]), [np.median(values)]


def update(problems):
    known = dict(scoring.known_fronts()) if scoring.FRONTS_FILE.exists() else {}
    for problem in problems:
        if problem.scored_as:
            continue
        front, nadir = _front_and_nadir(problem)
        ideal, nadir = ([float(f"{v:.8g}") for v in end] for end in (front.min(axis=0), nadir))
        volume = round(scoring.hypervolume_between(front, ideal, nadir), 7)
        known[problem.name] = {"ideal": ideal, "nadir": nadir, "hypervolume": volume}
    lines = (f" {json.dumps(name)}: {json.dumps(entry)}" for name, entry in sorted(known.items()))
    scoring.FRONTS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    scoring.known_fronts.cache_clear()

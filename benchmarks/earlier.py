"""What 100 results are worth after a fixed variable has changed: `python -m benchmarks.earlier [PROBLEM...]`.

A session runs 100 designs, is updated, and runs 25 more. A fresh session runs the changed problem alone.
The problems and their halves are those of `benchmarks.conditions`, each in one case before and one after.
"""

import argparse
import dataclasses
import json
from pathlib import Path

import numpy as np

import r2service
from benchmarks.conditions.fronts import best_known, score
from benchmarks.conditions.problems import PROBLEMS

CHANGES = {  # the conditions before, and what changes
    "beam": ({"angle": 15, "reach": 1}, {"angle": 45}),
    "amplifier": ({"supply": 1.6, "kelvin": 300, "process": 0}, {"kelvin": 400}),
    "ring": ({"turn": 0}, {"turn": 0.25}),
    "truss": ({"node": 1, "angle": 60}, {"angle": 90}),
    "wing": ({"lift": 0.8, "speed": 2}, {"lift": 1.05}),
    "board": ({"spot": 3}, {"spot": 8}),
}
BEFORE, AFTER = 100, 25


def spec(problem, conditions, seed):
    limits = len(problem.function(np.full(problem.variables, 0.5), **conditions)) - 2
    return {
        "name": "study",
        "seed": seed,
        "variables": {f"u{i}": {"low": 0, "high": 1} for i in range(problem.variables)}
        | {name: {"low": value, "high": value} for name, value in conditions.items()},
        "objectives": {"y0": "minimize", "y1": "minimize"},
        "constraints": {f"y{2 + i}": {"max": 1} for i in range(limits)},
    }


def run(session, problem, conditions, count):
    """Return the designs and their outputs."""
    x, y = [], []
    for _ in range(count):
        batch = session.ask()
        x.append(batch.x[0].tolist())
        y.append([float(v) for v in problem.function(batch.x[0, : problem.variables], **conditions)])
        session.tell(batch.ids, [{f"y{i}": value for i, value in enumerate(y[-1])}])
    return x, y


def study(problem, conditions, seed, folder):
    """Run a fresh session, or read what it gave before."""
    file = folder and folder / f"{problem.name} {list(conditions.values())} {seed}.json"
    if file and file.exists():
        return json.loads(file.read_text())
    with r2service.local() as client:
        found = run(client.create_session(spec(problem, conditions, seed)), problem, conditions, BEFORE)
    if file:
        file.write_text(json.dumps(found))
    return found


def measure(name, seed, best, folder):
    """Return one row of the table."""
    problem, (before, change) = PROBLEMS[name], CHANGES[name]
    x, y = study(problem, before, seed, folder)
    with r2service.local() as client:
        session = client.create_session(spec(problem, before, seed))
        session.add(x, [{f"y{i}": value for i, value in enumerate(row)} for row in y])
        session.update(spec(problem, before | change, seed))
        updated = np.array(run(session, problem, before | change, AFTER)[1])
    fresh = np.array(study(problem, before | change, seed, folder)[1])
    feasible = [part[(part[:, 2:] <= 1).all(axis=1), :2] for part in (updated, fresh[:AFTER], fresh)]
    scores = [score(f, best) for f in feasible]
    by_run = (
        score(part[(part[:, 2:] <= 1).all(axis=1), :2], best)
        for part in (fresh[:n] for n in range(BEFORE + 1))
    )
    worth = next((n for n, one in enumerate(by_run) if one >= scores[0]), np.inf)
    return [*scores, worth, *map(len, feasible[:2])]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(CHANGES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the fresh sessions' results")
    arguments = parser.parse_args()
    print(
        "problem    half      updated 25  fresh 25  fresh 100  runs to match  feasible of 25: updated, fresh"
    )
    for name in arguments.problems:
        before, change = CHANGES[name]
        cases = {key: [value] for key, value in (before | change).items()}
        best = best_known(dataclasses.replace(PROBLEMS[name], cases=cases))
        rows = [measure(name, seed, best, arguments.keep) for seed in range(1, arguments.seeds + 1)]
        figures = "{:10.3f} {:9.3f} {:10.3f} {:14.0f} {:24.0f} {:6.0f}".format(*np.median(rows, axis=0))
        print(f"{name:10} {PROBLEMS[name].half:9} {figures}", flush=True)


if __name__ == "__main__":
    main()

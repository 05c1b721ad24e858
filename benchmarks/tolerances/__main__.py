"""Runs sessions on the problems, one candidate at a time, and prints how good and how sound their fronts are.

python -m benchmarks.tolerances --held-out --seeds 5
python -m benchmarks.tolerances --speed
"""

import argparse
import json
import time

import numpy as np

import r2service
from benchmarks.tolerances import references
from benchmarks.tolerances.problems import PROBLEMS
from r2service._reliability import build_models

RUNS = 25  # for each variable


def tell(session, problem, batch):
    session.tell(
        batch.ids, [{f"y{i}": value for i, value in enumerate(y)} for y in problem.outputs(batch.x).tolist()]
    )


def measured(problem, seed, effort, true_front):
    spec = problem.spec(seed, RUNS * problem.variables) | {"options": {"effort": effort} if effort else {}}
    session, started = r2service.local().create_session(spec), time.process_time()
    while len(batch := session.ask()):
        tell(session, problem, batch)
    front, seconds = session.front(), time.process_time() - started
    means, yields = problem.judged(front.x, problem.draws(references.JUDGING, seed=0))
    stated = np.array([design.reliability for design in front])
    return {
        "share": references.share(means, yields, true_front),
        "shown": len(front),
        "sound": int((yields >= 0.98).sum()),
        "reliable": int((yields >= 0.99).sum()),
        "errors": (stated - yields).tolist(),
        "broad": bool(problem.broad and len(front) and problem.broad(front.x[0])),
        "builds": 1 - len(session.designs()) / spec["budget"],
        "seconds": seconds,
    }


def compare(problem, seeds, effort):
    known = json.loads(references.FILE.read_text())[problem.name]
    found = [measured(problem, seed, effort, known["front"]) for seed in range(seeds)]
    column = {key: [one[key] for one in found] for key in found[0]}
    errors, shown = np.concatenate(column["errors"]), max(sum(column["shown"]), 1)
    margin = max(known["margins"], key=lambda own: own["share"])
    print(
        f"{problem.name} ({problem.variables} variables): share {np.median(column['share']):.3f}, least "
        f"{min(column['share']):.3f}; {shown / seeds:.0f} shown, "
        f"{sum(column['sound']) / shown:.1%} with 0.98, "
        f"{sum(column['reliable']) / shown:.1%} with 0.99; median error {np.median(np.abs(errors)):.4f} "
        f"(signed {np.median(errors):+.4f}); "
        + (f"broad in {sum(column['broad'])} of {seeds}; " if problem.broad else "")
        + f"NSGA-II {known['nsga2']:.3f}; best margin ({margin['margin']:.0%}) {margin['share']:.3f}; "
        f"{np.mean(column['builds']):.0%} as built; {np.mean(column['seconds']):.0f} s of CPU",
        flush=True,
    )


def speed(problem, results=500):
    """Print the CPU time of an ask that plans, and of a first `front()`, with no hyperparameters at hand."""
    session = r2service.local().create_session(problem.spec(0, 2 * results))
    for count in (50, 150, results - 200):
        tell(session, problem, session.ask(count))
    times = []
    for call in (session.ask, session.front):
        build_models.tuned.cache_clear()
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    print(
        f"{problem.name} ({problem.variables} variables): ask {times[0]:.2f} s, front {times[1]:.2f} s",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default, all of one half")
    parser.add_argument("--held-out", action="store_true", help="the half that is never tuned on")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--effort")
    parser.add_argument("--speed", action="store_true", help="time an ask and front() at 500 results")
    given = parser.parse_args()
    for name in given.names or [name for name, own in PROBLEMS.items() if own.held_out == given.held_out]:
        speed(PROBLEMS[name]) if given.speed else compare(PROBLEMS[name], given.seeds, given.effort)


if __name__ == "__main__":
    main()

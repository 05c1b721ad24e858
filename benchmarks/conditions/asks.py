"""The time and memory of an ask after a long history. Run it in a process of its own."""

import resource
import time

import numpy as np

import r2service
from benchmarks.conditions.problems import PROBLEMS
from benchmarks.conditions.sessions import plain_spec

RUNS, ASKS = 3000, 40


def measure():
    """Return CPU seconds, of the first ask, which fits every model, and of the next ones; and peak MiB."""
    problem, rng = PROBLEMS["truss"], np.random.default_rng(0)
    session = r2service.local().create_session(plain_spec(problem, 0, 2 * RUNS) | {"cases": problem.cases})
    names, cases = [f"x{i}" for i in range(problem.variables)], problem.conditions()

    def outputs(p):
        y = problem.function(np.array([p[name] for name in names]), p["node"], p["angle"])
        return {f"y{i}": float(value) for i, value in enumerate(y)}

    runs = []
    while len(runs) < RUNS:  # about half of the runs belong to complete designs, and half are scouts
        design = dict(zip(names, rng.random(len(names)).tolist(), strict=True))
        runs += [design | case for case in (cases if rng.random() < 1 / len(cases) else [rng.choice(cases)])]
    session.add(runs[:RUNS], [outputs(run) for run in runs[:RUNS]])
    seconds = []
    for _ in range(ASKS):
        started = time.process_time()
        [candidate] = session.ask()
        seconds.append(time.process_time() - started)
        session.tell(candidate.id, outputs(candidate.params))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"first": seconds[0], "mean": float(np.mean(seconds[1:])), "most": max(seconds[1:]), "MiB": peak}


if __name__ == "__main__":
    print(
        "An ask after 3,000 runs in 16 cases:", {name: round(value, 2) for name, value in measure().items()}
    )

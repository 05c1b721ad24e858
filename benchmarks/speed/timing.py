"""Timing things side by side."""

import statistics
import time
from pathlib import Path

from r2service import problems


def side_by_side(steps, rounds=7, seconds=0.4):
    """Return each step's median seconds a call. Steps take turns, so that all meet the same noise."""
    times = {name: [] for name in steps}
    for _ in range(rounds):
        for name, step in steps.items():
            start, calls = time.perf_counter(), 0
            while (elapsed := time.perf_counter() - start) < seconds:
                step()
                calls += 1
            times[name].append(elapsed / calls)
    return {name: statistics.median(values) for name, values in times.items()}


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def stepper(client, algorithm, objectives, batch, name=None, **fields):
    """Return a function that asks for a batch of DTLZ2 candidates, evaluates them and tells the results."""
    problem = problems.get("dtlz2", objectives=objectives)
    session = client.create_session(
        problem.spec(name=name or algorithm, algorithm=algorithm, seed=1, **fields)
    )

    def step(n=batch):
        asked = session.ask(n)
        session.tell(asked.ids, problem.evaluate(asked.x))

    return step


def carrying_stepper(client, batch, name):
    """Return a like function for `mombi2`, whose results travel with the next ask."""
    problem = problems.get("dtlz2", objectives=3)
    session = client.create_session(problem.spec(name=name, algorithm="mombi2", seed=1))
    held = [session.ask(batch)]

    def step(n=batch):
        held[0] = session.ask(n, results=(held[0].ids, problem.evaluate(held[0].x)))

    return step


def optimizer(client, evaluations):
    """Return a function that has `optimize` make so many more evaluations of DTLZ2, one at a time."""
    problem = problems.get("dtlz2", objectives=3)
    session = client.create_session(problem.spec(name="optimize", algorithm="mombi2", seed=1))
    names = list(session.spec.objectives)

    def simulate(params):
        return dict(zip(names, problem.evaluate([list(params.values())])[0].tolist(), strict=True))

    def step():
        session.set_budget(session.status().completed + evaluations)
        session.optimize(simulate, progress=False)

    return step


def mebibytes(server, field="VmRSS"):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024


def verdict(text, met):
    return f"{text}: {'met' if met else 'MISSED'}"

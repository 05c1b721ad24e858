"""Sessions on the problems, through the public interface, one candidate at a time."""

import time

import numpy as np

import r2service
from benchmarks.conditions.problems import COARSE_COST

FIDELITIES = {"rough": {"coarse": 1, "cost": COARSE_COST}, "fine": {"coarse": 0, "cost": 1}}


def plain_spec(problem, seed, budget):
    limits = problem.outputs(np.full(problem.variables, 0.5)).shape[1] - 2
    return {
        "name": problem.name,
        "seed": seed,
        "budget": budget,
        "variables": {f"x{i}": {"low": 0, "high": 1} for i in range(problem.variables)},
        "objectives": {"y0": "minimize", "y1": "minimize"},
        "constraints": {f"y{2 + i}": {"max": 1} for i in range(limits)},
    }


def _run(spec, simulate):
    """Return the session and the CPU seconds of each ask."""
    session, seconds = r2service.local().create_session(spec), []
    while True:
        started = time.process_time()
        if not len(batch := session.ask()):
            return session, seconds
        seconds.append(time.process_time() - started)
        outputs = simulate(batch.x[0, : len(spec["variables"])], batch[0].params)
        session.tell(batch[0].id, {f"y{i}": float(value) for i, value in enumerate(outputs)})


def every_case(problem, seed, designs):
    """Return the worst outputs of each design of a plain session, which runs all cases at the truth."""
    y = []

    def simulate(u, params):
        y.append(problem.outputs(u).max(axis=0))
        return y[-1]

    _run(plain_spec(problem, seed, designs), simulate)
    return np.array(y)


def chosen(problem, seed, designs, misleading=False):
    """Let `auto` choose the runs, for the price of so many whole designs. Return the front, and counts."""

    def simulate(u, params):
        if misleading and params["coarse"]:
            return problem.misleading(u)
        return problem.function(u, **{key: params[key] for key in problem.conditions()[0]})

    table = {"fidelities": FIDELITIES} if problem.kind == "levels" else {"cases": problem.cases}
    session, seconds = _run(plain_spec(problem, seed, designs * len(problem.conditions())) | table, simulate)
    cheap = sum(result.params.get("coarse", 0) for result in session.history())
    return session.front().objectives, {
        "runs": len(seconds),
        "cheap": int(cheap),
        "ask": float(np.mean(seconds)),
    }

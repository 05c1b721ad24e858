"""Every solver, and how far the benchmark runs it."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import r2service
from benchmarks.quality.peers import run_optuna, run_pymoo

WORKERS = 16
# TPE's time per candidate grows with the history, and GPSampler takes seconds for each.
LONG_TPE_PROBLEMS = ("zdt3_m2", "welded_beam", "pressure_vessel", "osy", "vehicle_crash")
GP_PROBLEMS = ("four_bar_truss", "welded_beam", "vehicle_crash", "osy")


def _tell(session, problem, ids, x):
    objectives, constraints = problem.evaluate(x)
    session.tell(ids, objectives, constraints=constraints if problem.constraints else None)


def run_in_batches(fields, batch_size, problem, seed, evaluations):
    """No budget is set, so that the start of a long run is the same as a short run."""
    evaluated, count = [], 0
    with r2service.local() as client:
        session = client.create_session({**problem.spec, **fields, "seed": seed})
        while count < evaluations and len(batch := session.ask(batch_size(session, count))):
            _tell(session, problem, batch.ids, batch.x)
            evaluated.append(batch.x)
            count += len(batch)
    return np.vstack(evaluated)[:evaluations]


def run_asynchronously(problem, seed, evaluations):
    """Each worker asks for one candidate when it is free. Run times are 1 to 10, on a virtual clock."""
    rng = np.random.default_rng(seed)
    evaluated, running, now = [], [], 0.0
    with r2service.local() as client:
        session = client.create_session({**problem.spec, "seed": seed})
        while len(evaluated) < evaluations:
            while len(running) < WORKERS and len(batch := session.ask(1)):
                heapq.heappush(running, (now + 10 ** rng.random(), int(batch.ids[0]), batch.x))
            if not running:
                break
            now, candidate, x = heapq.heappop(running)
            _tell(session, problem, [candidate], x)
            evaluated.append(x)
    return np.vstack(evaluated)


def _whole_generations(session, count):
    """Ask one at a time until the first selection shows how large the population is."""
    return len(session.population()) if session.status().generation else 1


def _generational(algorithm, **options):
    return partial(run_in_batches, {"algorithm": algorithm, "options": options}, _whole_generations)


def _auto(batch_size):
    return partial(run_in_batches, {}, lambda session, count: batch_size(count))


@dataclass(frozen=True)
class Solver:
    run: Callable  # (problem, seed, evaluations) -> every x evaluated, in order
    family: str
    most_evaluations: Callable  # problem -> how far it is run, 0 if it is left out
    one_seed: bool = False
    limit: str = ""  # what is left out, for the report


def _pymoo(kind, population=None):
    run = partial(run_pymoo, kind, population)
    if kind != "sms":
        return Solver(run, "pymoo", lambda problem: 10_000)
    most = 6 if population <= 20 else 5
    return Solver(
        run,
        "pymoo",
        lambda problem: 10_000 if problem.objectives <= 4 else 1000 if problem.objectives <= most else 0,
        limit=f"to 1,000 evaluations from 5 objectives on, and not past {most}: its hypervolumes are exact",
    )


SOLVERS = {
    "auto": Solver(_auto(lambda n: 1 if n < 200 else 10), "ours", lambda _: 20_000),
    "auto-10": Solver(_auto(lambda n: 10), "ours", lambda _: 1000),
    "auto-async": Solver(run_asynchronously, "ours", lambda _: 1000),
    "mombi2": Solver(_generational("mombi2"), "ours", lambda _: 20_000),
    "mombi2-adaptive": Solver(_generational("mombi2", normalization="adaptive"), "ours", lambda _: 10_000),
    "imoacor": Solver(_generational("imoacor"), "ours", lambda _: 10_000),
    "nsga2-20": _pymoo("nsga2", 20),
    "nsga2-100": _pymoo("nsga2", 100),
    "sms-20": _pymoo("sms", 20),
    "sms-100": _pymoo("sms", 100),
    "nsga3": _pymoo("nsga3"),
    "tpe": Solver(
        partial(run_optuna, "tpe"),
        "optuna",
        lambda problem: 1000 if problem.name in LONG_TPE_PROBLEMS else 200,
        limit=f"to 200 evaluations, and to 1,000 on {', '.join(LONG_TPE_PROBLEMS)}",
    ),
    "gp": Solver(
        partial(run_optuna, "gp"),
        "optuna",
        lambda problem: 100 if problem.name in GP_PROBLEMS else 0,
        one_seed=True,
        limit=f"one seed to 100 evaluations on {', '.join(GP_PROBLEMS)}; it needs torch",
    ),
}

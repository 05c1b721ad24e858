"""Runs of our own algorithms, through the public interface. Plain runs also work on the last release."""

import heapq
import time
from dataclasses import dataclass, field

import numpy as np

import r2service
from benchmarks.quality import scoring

WORKERS = 16
BEFORE_WIDENING = 100


@dataclass
class Trace:
    """What a solver did. Peers give only `x`."""

    x: np.ndarray  # every design evaluated, in order
    clock: dict = field(default_factory=dict)  # evaluations -> CPU seconds, after each ask and its tell
    shown: tuple | None = None  # (x, objectives) of the front that the user is shown at the end


class Simulator:
    """Evaluates a session's candidates, and keeps the trace."""

    def __init__(self, problem, seed, fields, stated=False):
        self.problem = problem
        self.statement = problem.statement if stated else None
        self.spec = problem.spec | (self.statement.spec if self.statement else {}) | fields | {"seed": seed}
        self.rng = np.random.default_rng(seed)
        self.evaluated, self.clock, self.count = [], {}, 0
        self.started = time.process_time()

    def tell(self, session, ids, x):
        problem = self.problem
        x = x[:, : len(problem.variables)]
        objectives, constraints = problem.evaluate(x)
        if problem.noise:
            objectives += problem.noise * scoring.width(problem) * self.rng.normal(size=objectives.shape)
        if self.statement:
            outputs = problem.stated_outputs(x, objectives, constraints)
            session.tell(ids, [{name: column[i] for name, column in outputs.items()} for i in range(len(x))])
        else:
            session.tell(ids, objectives, constraints=constraints if problem.constraints else None)
        self.evaluated.append(x)
        self.count += len(x)
        self.clock[self.count] = time.process_time() - self.started

    def run(self, session, batch_size, evaluations):
        while self.count < evaluations and len(batch := session.ask(batch_size(session, self.count))):
            self.tell(session, batch.ids, batch.x)

    def trace(self, session, evaluations):
        front = session.front() if self.problem.noise else None
        shown = None if front is None else (front.x, front.objectives)
        return Trace(np.vstack(self.evaluated)[:evaluations], self.clock, shown)


def one_then_ten(session, count):
    return 1 if count < 200 else 10


def whole_generations(session, count):
    """Ask one at a time until the first selection shows how large the population is."""
    return len(session.population()) if session.status().generation else 1


def run_in_batches(problem, seed, evaluations, batch_size=one_then_ten, stated=False, **fields):
    """No budget is set, so that the start of a long run is the same as a short run."""
    simulator = Simulator(problem, seed, fields, stated)
    with r2service.local() as client:
        session = client.create_session(simulator.spec)
        simulator.run(session, batch_size, evaluations)
        return simulator.trace(session, evaluations)


def run_with_budget(problem, seed, evaluations):
    return run_in_batches(problem, seed, evaluations, stated=True, budget=evaluations)


def run_widened(problem, seed, evaluations):
    """Start within the problem's narrow bounds, then update the session to its true ones."""
    simulator = Simulator(problem, seed, {})
    narrow = {name: variable | problem.narrow.get(name, {}) for name, variable in problem.variables.items()}
    with r2service.local() as client:
        session = client.create_session(simulator.spec | {"variables": narrow})
        simulator.run(session, one_then_ten, min(BEFORE_WIDENING, evaluations))
        session.update(simulator.spec)
        simulator.run(session, one_then_ten, evaluations)
        return simulator.trace(session, evaluations)


def run_asynchronously(problem, seed, evaluations):
    """Each worker asks for one candidate when it is free. Run times are 1 to 10, on a virtual clock."""
    simulator, running, now = Simulator(problem, seed, {}, stated=True), [], 0.0
    with r2service.local() as client:
        session = client.create_session(simulator.spec)
        while simulator.count < evaluations:
            while len(running) < WORKERS and len(batch := session.ask(1)):
                heapq.heappush(running, (now + 10 ** simulator.rng.random(), int(batch.ids[0]), batch.x))
            if not running:
                break
            now, candidate, x = heapq.heappop(running)
            simulator.tell(session, [candidate], x)
        return simulator.trace(session, evaluations)

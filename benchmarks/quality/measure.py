"""One solver on one problem from one seed, and the list of such runs that makes the benchmark."""

import time
from dataclasses import dataclass
from pathlib import Path

from benchmarks import runs
from benchmarks.quality import scoring
from benchmarks.quality.solvers import SOLVERS
from benchmarks.quality.suite import PROBLEMS

CHECKPOINTS = (20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000)
SHORT_RUN, LONG_RUN_SEEDS = 1000, 3


def frame(problem):
    known = scoring.known_fronts()[problem]
    return [known["ideal"], known["nadir"]]


def current_record(path):
    """Return a run's record, unless it was scored against an ideal or nadir that has since changed."""
    record = runs.read(path)
    if record and record["problem"] in PROBLEMS and record["frame"] == frame(record["problem"]):
        return record
    return None


@dataclass(frozen=True)
class Run:
    folder: Path
    solver: str
    problem: str
    seed: int
    evaluations: int

    def __str__(self):
        return f"{self.solver} on {self.problem}, seed {self.seed}, {self.evaluations} evaluations"

    @property
    def path(self):
        return self.folder / self.solver / f"{self.problem}-{self.seed}.json"

    def is_done(self):
        record = current_record(self.path)
        return record is not None and record["evaluations"] >= self.evaluations

    def measure(self):
        problem = PROBLEMS[self.problem]
        started = time.process_time()
        x = SOLVERS[self.solver].run(problem, self.seed, self.evaluations)
        cpu_seconds = time.process_time() - started
        objectives, constraints = problem.evaluate(x)
        counts = sorted({*(count for count in CHECKPOINTS if count < self.evaluations), self.evaluations})
        return {
            "solver": self.solver,
            "problem": self.problem,
            "seed": self.seed,
            "evaluations": self.evaluations,
            "cpu_seconds": cpu_seconds,
            "frame": frame(self.problem),
            "hypervolume": {n: scoring.hypervolume(problem, objectives[:n], constraints[:n]) for n in counts},
        }


def plan(folder, solvers, problems, seeds, evaluations):
    """Return the runs seed by seed, so that an interrupted benchmark has something of everything."""
    planned = []
    for seed in range(1, seeds + 1):
        longest = evaluations if seed <= LONG_RUN_SEEDS else min(evaluations, SHORT_RUN)
        for problem in problems:
            for name in solvers:
                count = min(longest, SOLVERS[name].most_evaluations(problem))
                if count and (seed == 1 or not SOLVERS[name].one_seed):
                    planned.append(Run(folder, name, problem.name, seed, count))
    return planned

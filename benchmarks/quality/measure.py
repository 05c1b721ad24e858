"""One solver on one problem from one seed: what is measured of it, and which such runs a study needs."""

import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks import runs
from benchmarks.quality import records, scoring
from benchmarks.quality.solvers import SOLVERS
from benchmarks.quality.suite import PROBLEMS

CHECKPOINTS = (12, 20, 40, 50, 60, 100, 150, 200, 400, 500, 1000, 2000, 5000, 10_000, 20_000)
MOST_COMPARED = 200  # evaluations up to which repeats are counted


def _measures(problem, trace, count):
    """Return what is measured of a run's first evaluations."""
    x = trace.x[:count]
    objectives, constraints = problem.evaluate(x)
    found = {"hypervolume": scoring.hypervolume(problem, objectives, constraints)}
    if count in trace.clock:
        times = [seconds for done, seconds in trace.clock.items() if done <= count]
        found |= {"milliseconds": 1000 * times[-1] / count, "longest ask": np.diff(times, prepend=0).max()}
    if problem.statement:
        found["feasible"] = problem.feasible(objectives, constraints).mean()
    if problem.second_best is not None:
        found["found"] = objectives.min() < problem.second_best
        if count <= MOST_COMPARED:
            gaps = scoring.gaps(problem.to_unit(x))
            found |= {"within 1e-4": (gaps < 1e-4).mean(), "within 1e-6": (gaps < 1e-6).mean()}
    if trace.shown and count == len(trace.x):
        found["shown"] = scoring.hypervolume(problem, *problem.evaluate(trace.shown[0]))
        found["optimism"] = scoring.optimism(problem, *trace.shown)
    return found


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
        found = runs.read(self.path), records.stored(self.solver).get((self.problem, self.seed))
        return any(records.is_current(run) and run["evaluations"] >= self.evaluations for run in found)

    def measure(self):
        started = time.process_time()
        trace = SOLVERS[self.solver].run(PROBLEMS[self.problem], self.seed, self.evaluations)
        return self.record(trace, time.process_time() - started)

    def record(self, trace, cpu_seconds):
        problem, measures = PROBLEMS[self.problem], {}
        for count in sorted(
            {*(count for count in CHECKPOINTS if count < self.evaluations), self.evaluations}
        ):
            for name, value in _measures(problem, trace, count).items():
                measures.setdefault(name, {})[count] = float(f"{value:.5g}")
        measures.setdefault("milliseconds", {})[self.evaluations] = round(
            1000 * cpu_seconds / self.evaluations, 3
        )
        packages = (*SOLVERS[self.solver].packages, "numpy", "scipy")
        return {
            "problem": self.problem,
            "seed": self.seed,
            "evaluations": self.evaluations,
            "frame": records.frame(problem),
            "versions": ", ".join(f"{package} {version(package)}" for package in packages),
            "measures": measures,
        }


def plan(folder, lengths, problems, seeds, evaluations):
    """Return the runs seed by seed, so that an interrupted benchmark has something of everything.

    `lengths` gives each solver's evaluations for each seed. Only our own solvers get further seeds.
    """
    planned = []
    for seed in range(1, (seeds or max(map(len, lengths.values()), default=0)) + 1):
        for problem in problems:
            for name, counts in lengths.items():
                solver = SOLVERS[name]
                count = min(counts[min(seed, len(counts)) - 1], evaluations, solver.most_evaluations(problem))
                if count and (seed <= len(counts) or (seeds and solver.family == "ours")):
                    planned.append(Run(folder, name, problem.name, seed, count))
    return planned

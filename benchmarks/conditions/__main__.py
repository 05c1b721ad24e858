"""python -m benchmarks.conditions [--half tuning] [--seeds 2] [--studies cases levels] [--results FOLDER]

A command that is stopped resumes from its results folder, so give a new one after each change to `auto`.
Runs of the two references, a plain session and BoTorch, are made once and kept in stored.json.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.conditions import asks, fronts, peer, sessions
from benchmarks.conditions.problems import PROBLEMS

HERE = Path(__file__).parent
PLAIN = {"cases": (17, 34, 51, 102), "every": (17, 34, 51, 102), "levels": (12, 50, 100, 200)}  # designs
PEER_PRICE, PEER_SEEDS = 12, 3


class Records:
    """Results by name, in a file."""

    def __init__(self, path):
        self.path = path
        self.records = json.loads(path.read_text()) if path.exists() else {}

    def get(self, name, make):
        if name not in self.records:
            self.records[name] = make()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in sorted(self.records.items()))
            self.path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        return self.records[name]


class Comparison:
    def __init__(self, problem, seeds, stored, results):
        self.problem, self.seeds, self.stored, self.results = problem, range(seeds), stored, results
        self.best = stored.get(f"{problem.name} best", lambda: fronts.best_known(problem))

    def score(self, f):
        return round(fronts.score(f, self.best), 4)

    def show(self, what, price, scores, note=""):
        spread = f"{min(scores):.3f} to {max(scores):.3f}"
        print(
            f"{self.problem.name:10}{what:26}{price:6}{np.mean(scores):8.3f}   {spread}  {note}", flush=True
        )

    def plain(self):
        sizes = PLAIN[self.problem.kind]

        def make(seed):
            y = sessions.every_case(self.problem, seed, sizes[-1])
            return [self.score(y[:size][(y[:size, 2:] <= 1).all(axis=1), :2]) for size in sizes]

        runs = [self.stored.get(f"{self.problem.name} plain {s}", lambda s=s: make(s)) for s in self.seeds]
        for size, scores in zip(sizes, zip(*runs, strict=True), strict=True):
            self.show("a plain session", size, scores)

    def chosen(self, price, misleading=False):
        def make(seed):
            f, counts = sessions.chosen(self.problem, seed, price, misleading)
            return {"score": self.score(f), "front": len(f)} | counts

        name = f"{self.problem.name} {price} {'misleading' * misleading}"
        runs = [self.results.get(f"{name} {s}", lambda s=s: make(s)) for s in self.seeds]
        note = ", ".join(f"{key} {np.mean([run[key] for run in runs]):.3g}" for key in list(runs[0])[1:])
        self.show("chosen" + ", misleading" * misleading, price, [run["score"] for run in runs], note)

    def botorch(self):
        def make(seed):
            measured, recommended, cheap = peer.momf(self.problem, seed, PEER_PRICE, self.best)
            return [self.score(measured), self.score(recommended), cheap]

        seeds = self.seeds[:PEER_SEEDS]
        runs = np.array(
            [self.stored.get(f"{self.problem.name} momf {s}", lambda s=s: make(s)) for s in seeds]
        )
        self.show("BoTorch, measured", PEER_PRICE, runs[:, 0], f"cheap {runs[:, 2].mean():.3g}")
        self.show("BoTorch, recommended", PEER_PRICE, runs[:, 1])


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    studies = ["cases", "levels", "botorch", "asks"]
    parser.add_argument("--studies", nargs="+", choices=studies, default=studies)
    parser.add_argument("--half", choices=["tuning", "held-out"], default="held-out")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--results", type=Path, default=Path("build/conditions"))
    arguments = parser.parse_args()
    stored, results = Records(HERE / "stored.json"), Records(arguments.results / "results.json")
    print(f"{'':36} price   score   least to most. The price is in whole designs at the truth")
    for problem in (problem for problem in PROBLEMS.values() if problem.half == arguments.half):
        comparison = Comparison(problem, arguments.seeds, stored, results)
        if problem.kind != "levels" and "cases" in arguments.studies:
            comparison.plain()
            comparison.chosen(17)
            comparison.chosen(34)
        if problem.kind == "levels" and "levels" in arguments.studies:
            comparison.plain()
            comparison.chosen(50)
            comparison.chosen(50, misleading=True)
        unconstrained = problem.outputs(np.zeros(problem.variables)).shape[1] == 2
        if problem.kind == "levels" and unconstrained and "botorch" in arguments.studies:
            comparison.chosen(PEER_PRICE)
            comparison.botorch()
    if "asks" in arguments.studies:
        subprocess.run([sys.executable, "-m", asks.__name__], check=True)


if __name__ == "__main__":
    main()

"""The cells of the published tables, and how one run of a cell is measured."""

import csv
import functools
import statistics
from dataclasses import dataclass, replace
from math import comb
from pathlib import Path

import numpy as np

import r2service
from r2service import indicators, problems

PUBLISHED = Path(__file__).with_name("published")


@dataclass(frozen=True)
class Cell:
    problem: problems.Problem
    divisions: int
    published: float
    deviation: float
    counted: bool  # false where the paper's set-up is unknown, so that no target applies

    @property
    def name(self):
        return f"{self.algorithm}-{self.problem.name}-m{self.problem.objectives}-n{self.problem.variables}"

    @property
    def weights(self):
        return comb(self.divisions + self.problem.objectives - 1, self.divisions)

    def final_population(self, seed, size, generations):
        """Ask and tell whole generations; the first, random one counts."""
        spec = self.problem.spec(algorithm=self.algorithm, seed=seed, options={"divisions": self.divisions})
        with r2service.local() as client:
            session = client.create_session(spec)
            for _ in range(generations):
                batch = session.ask(size)
                session.tell(batch.ids, self.problem.evaluate(batch.x))
            return session.population().objectives


@functools.lru_cache(maxsize=32)
def _true_front(problem, divisions):
    return problem.front(comb(divisions + problem.objectives - 1, divisions))


@dataclass(frozen=True)
class Mombi2Cell(Cell):
    """The median Δ2 of the final population. Smaller is better."""

    generations: int
    reference_divisions: int

    algorithm = "mombi2"
    summarise = staticmethod(statistics.median)

    def measure(self, seed):
        population = self.final_population(seed, self.weights + self.weights % 2, self.generations)
        return indicators.delta_p(population, _true_front(self.problem, self.reference_divisions))

    def meets_target(self, ours):
        return ours <= 1.02 * self.published


def sampled_hypervolume(points, reference):
    """Count what is dominated of 4 million points between 0 and the reference.

    The standard error is 0.001% when, as in these cells, all but 0.05% of the box is dominated.
    """
    rng = np.random.default_rng(0)
    chunks, size, left = 40, 100_000, 0
    for _ in range(chunks):
        samples = reference * rng.random((size, points.shape[1]))
        for point in points:
            samples = samples[(samples < point).any(axis=1)]
        left += len(samples)
    return reference ** points.shape[1] * (1 - left / (chunks * size))


@dataclass(frozen=True)
class ImoacorCell(Cell):
    """The mean hypervolume of the final archive. Larger is better."""

    evaluations: int
    reference: float | tuple

    algorithm = "imoacor"
    summarise = staticmethod(statistics.mean)

    def measure(self, seed):
        archive = self.final_population(seed, self.weights, self.evaluations // self.weights)
        if self.problem.objectives > 8:  # the exact figure takes minutes
            return sampled_hypervolume(archive, self.reference)
        return indicators.hypervolume(archive, self.reference, exact=True)

    def meets_target(self, ours):
        return ours >= self.published - max(0.0002 * self.published, 3 * self.deviation)


def _rows(name):
    with (PUBLISHED / name).open(newline="") as file:
        for row in csv.DictReader(file):
            sizes = {"objectives": int(row["objectives"]), "variables": int(row["variables"])}
            k = int(row["wfg_k"]) if row.get("wfg_k") else None
            yield problems.get(row["problem"], position_variables=k, **sizes), row


def _cells():
    for problem, row in _rows("mombi2_delta2.csv"):
        yield Mombi2Cell(
            problem,
            int(row["divisions"]),
            float(row["mombi2_median"]),
            float(row["mombi2_sd"]),
            counted=True,
            generations=int(row["generations"]),
            reference_divisions=int(row["reference_divisions"]),
        )
    for problem, row in _rows("imoacor_hypervolume.csv"):
        known = bool(row["inferred_reference"])
        cell = ImoacorCell(
            problem,
            int(row["divisions"]),
            float(row["imoacor_mean"]),
            float(row["imoacor_sd"]),
            counted=known,
            evaluations=int(row["evaluations"]),
            # DTLZ7's is a guess, which puts the true front a little above the paper's best figure.
            reference=float(row["inferred_reference"]) if known else (1, 1, 6.6),
        )
        yield cell
        if problem.name == "dtlz6":  # the paper's figure is reached with fewer variables: see docs/papers.md
            yield replace(cell, problem=problems.get("dtlz6", variables=7), counted=False)


CELLS = {cell.name: cell for cell in _cells()}

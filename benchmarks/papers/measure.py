"""One cell from one seed."""

from dataclasses import dataclass
from pathlib import Path

from benchmarks.papers.cells import Cell


@dataclass(frozen=True)
class Run:
    folder: Path
    cell: Cell
    seed: int

    def __str__(self):
        return f"{self.cell.name}, seed {self.seed}"

    @property
    def path(self):
        return self.folder / self.cell.name / f"{self.seed}.json"

    def is_done(self):
        return self.path.exists()

    def measure(self):
        return {"value": self.cell.measure(self.seed)}

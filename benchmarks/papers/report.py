"""Our figures beside the published ones."""

import statistics

from benchmarks import runs
from benchmarks.papers.measure import Run

TITLES = {
    "mombi2": "MOMBI-II: median Δ2, smaller is better",
    "imoacor": "iMOACOR: mean hypervolume, larger is better",
}
HEADER = [
    "problem",
    "objectives",
    "variables",
    "seeds",
    "published (sd)",
    "ours (sd)",
    "difference",
    "agrees",
]


def _row(cell, values):
    problem = cell.problem
    start = [problem.name.upper(), problem.objectives, problem.variables, len(values)]
    start.append(f"{cell.published:.4f} ({cell.deviation:.2g})")
    if not values:
        return [*start, "", "", "not run"]
    ours = cell.summarise(values)
    deviation = f" ({statistics.stdev(values):.2g})" if len(values) > 1 else ""
    verdict = "not judged" if not cell.counted else "yes" if cell.meets_target(ours) else "**no**"
    digits = 1 if cell.algorithm == "mombi2" else 3
    return [*start, f"{ours:.4f}{deviation}", f"{ours / cell.published - 1:+.{digits}%}", verdict]


def markdown(folder, cells, seeds):
    parts = []
    for algorithm, title in TITLES.items():
        rows = []
        for cell in (cell for cell in cells if cell.algorithm == algorithm):
            records = (runs.read(Run(folder, cell, seed).path) for seed in range(1, seeds + 1))
            rows.append(_row(cell, [record["value"] for record in records if record]))
        if rows:
            parts += [f"## {title}", runs.table(HEADER, rows)]
    return "\n\n".join(parts)

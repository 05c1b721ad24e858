"""A study's report: what should hold with its figures, then a table for each measure."""

import numpy as np

from benchmarks import runs
from benchmarks.quality.problem import tagged
from benchmarks.quality.solvers import SOLVERS

INTRODUCTION = (
    "A score is the hypervolume of all feasible results so far, as a share of the best known front's: "
    "the median over seeds. A solver that skipped a problem has no mean, and is compared on the rest."
)


def _cell(value):
    return "–" if np.isnan(value) else f"{value:.3f}"


def _seeds(scores, problems, column):
    counts = {len(scores.seeds(problem, *column)) for problem in problems} - {0}
    return " to ".join(map(str, sorted({min(counts), max(counts)})))


def _table(scores, problems, title, columns):
    columns = [column for column in columns if not np.isnan(scores.figures(problems, *column)).all()]
    if not columns:
        return []
    groups = {problem.name: [problem] for problem in problems} | {"**mean**": problems}
    if 1 < len(engineering := tagged(problems, "engineering")) < len(problems):
        groups["**engineering**"] = engineering
    rows = [
        [label, *(_cell(scores.figures(group, *column).mean()) for column in columns)]
        for label, group in groups.items()
    ]
    rows.append(["seeds", *(_seeds(scores, problems, column) for column in columns)])
    header = ["problem", *(f"{solver} {count:,}" for solver, count, *_ in columns)]
    return [f"### {title}", runs.table(header, rows)]


def _verdict(result):
    return [result[1], "met" if result[0] else "**missed**"] if result else ["", "not run"]


def markdown(study, scores, halves):
    notes = (f"- {name}: {SOLVERS[name].note}." for name in study.lengths if SOLVERS[name].note)
    parts = [f"# {study.title}", "\n".join(notes)]
    for half, problems in halves.items():
        rows = [[text, *_verdict(judge(scores, problems))] for text, judge in study.targets.items()]
        parts += [f"## The {half} half", runs.table(["target", "figure", "verdict"], rows)]
        parts += [part for table in study.tables.items() for part in _table(scores, problems, *table)]
    return "\n\n".join(filter(None, parts))

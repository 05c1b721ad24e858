"""Tables of median scores, and the targets with their figures."""

from collections import defaultdict

import numpy as np

from benchmarks import runs
from benchmarks.quality import scoring
from benchmarks.quality.measure import LONG_RUN_SEEDS, SHORT_RUN, current_record
from benchmarks.quality.solvers import SOLVERS
from benchmarks.quality.suite import HALVES

REPORTED = (100, 200, 1000, 10_000, 20_000)
PYMOO = [name for name, solver in SOLVERS.items() if solver.family == "pymoo"]
RIVALS = [name for name in SOLVERS if not name.startswith("auto")]


class Scores:
    """The runs in some folders. A later folder replaces an earlier one's runs of a solver on a problem."""

    def __init__(self, folders, solvers):
        self.records = {}
        for folder in folders:
            found = defaultdict(list)
            for path in sorted(path for name in solvers for path in (folder / name).glob("*.json")):
                if record := current_record(path):
                    found[record["solver"], record["problem"]].append(record)
            self.records |= found

    def seeds(self, solver, problem, evaluations):
        volumes = (run["hypervolume"] for run in self.records.get((solver, problem.name), ()))
        best = scoring.known_fronts()[problem.name]["hypervolume"]
        return [volume[str(evaluations)] / best for volume in volumes if str(evaluations) in volume]

    def median(self, solver, problem, evaluations):
        """Return the median over seeds, or NaN if there is no such run."""
        found = self.seeds(solver, problem, evaluations)
        return float(np.median(found)) if found else np.nan

    def medians(self, solver, problems, evaluations):
        return np.array([self.median(solver, problem, evaluations) for problem in problems])

    def paired(self, first, second, problems):
        """Return the means of two (solver, evaluations) over the problems that both ran, and their count."""
        both = np.array([self.medians(solver, problems, count) for solver, count in (first, second)])
        both = both[:, ~np.isnan(both).any(axis=0)]
        return (*both.mean(axis=1), both.shape[1]) if both.size else None


def tagged(problems, tag):
    return [problem for problem in problems if tag in problem.tags]


def _against(scores, ours, rivals, problems, share=1.0):
    """Compare with the rival that comes closest, each on the problems that it ran."""
    pairs = [(pair, rival[0]) for rival in rivals if (pair := scores.paired(ours, rival, problems))]
    if not pairs:
        return None
    (own, theirs, count), rival = min(pairs, key=lambda entry: entry[0][0] - entry[0][1])
    return own >= share * theirs, f"{own:.3f} against {theirs:.3f} ({rival}, {count} problems)"


def _no_trap(scores, problems):
    own, theirs = (scores.medians(solver, problems, 20_000) for solver in ("auto", "mombi2"))
    ratios = {
        problem.name: a / b if b else np.inf
        for problem, a, b in zip(problems, own, theirs, strict=True)
        if not np.isnan(a + b)
    }
    if not ratios:
        return None
    short = [name for name, ratio in ratios.items() if ratio < 0.99]
    named = ", ".join(f"{name} {ratios[name]:.1%}" for name in short or [min(ratios, key=ratios.get)])
    return not short, f"least of {len(ratios)} problems: {named}"


def _own_time(scores, problems):
    def milliseconds(solver, problem):
        found = scores.records.get((solver, problem.name), ())
        return [1000 * run["cpu_seconds"] / SHORT_RUN for run in found if run["evaluations"] == SHORT_RUN]

    both = [[milliseconds(solver, problem) for solver in ("auto", "tpe")] for problem in problems]
    both = [[np.median(times) for times in pair] for pair in both if all(pair)]
    if not both:
        return None
    own, theirs = np.mean(both, axis=0)
    return own < theirs, f"{own:.1f} ms against {theirs:.1f} ms ({len(both)} problems)"


def targets(scores, problems):
    """Return each target's text, with (met, figure), or None where its runs are missing."""
    return {
        "`auto` within 1% of GPSampler at 100": _against(
            scores, ("auto", 100), [("gp", 100)], problems, 0.99
        ),
        **{
            f"`auto` has the best mean at {count:,}": _against(
                scores, ("auto", count), [(rival, count) for rival in RIVALS], problems
            )
            for count in (200, 1000, 10_000)
        },
        "Engineering: `auto` at 200 as good as pymoo's best at 1,000": _against(
            scores, ("auto", 200), [(rival, 1000) for rival in PYMOO], tagged(problems, "engineering")
        ),
        "`auto` has 99% of `mombi2` on every problem at 20,000": _no_trap(scores, problems),
        "16 asynchronous workers lose at most 2% at 1,000": _against(
            scores, ("auto-async", 1000), [("auto-10", 1000)], problems, 0.98
        ),
        "`auto` takes less CPU time a candidate than TPE, over the first 1,000": _own_time(scores, problems),
        **{
            f"Rescaled: adaptive `mombi2` within 1% of NSGA-III at {count:,}": _against(
                scores, ("mombi2-adaptive", count), [("nsga3", count)], tagged(problems, "rescaled"), 0.99
            )
            for count in (1000, 10_000)
        },
    }


def _cell(value):
    return "–" if np.isnan(value) else f"{value:.3f}"


def _scores_table(scores, problems, evaluations):
    solvers = [name for name in SOLVERS if not np.isnan(scores.medians(name, problems, evaluations)).all()]
    if not solvers:
        return []
    rows = [[p.name, *(_cell(scores.median(name, p, evaluations)) for name in solvers)] for p in problems]
    for label, group in (("**mean**", problems), ("**engineering**", tagged(problems, "engineering"))):
        if group:
            rows.append(
                [label, *(_cell(scores.medians(name, group, evaluations).mean()) for name in solvers)]
            )
    wanted = 5 if evaluations <= SHORT_RUN else LONG_RUN_SEEDS
    counts = {name: [len(scores.seeds(name, p, evaluations)) for p in problems] for name in solvers}
    fewest = {name: min(filter(None, found)) for name, found in counts.items()}
    few = ", ".join(f"{name} ({count})" for name, count in fewest.items() if count < wanted)
    note = [f"Fewer than {wanted} seeds in some cells: {few}."] if few else []
    return [f"### {evaluations:,} evaluations", runs.table(["problem", *solvers], rows), *note]


def markdown(scores, problems):
    parts = [
        "# Quality",
        "A score is the hypervolume of all feasible results so far, as a share of the best known front's: "
        "the median over seeds. A solver that skipped a problem has no mean, and is compared on the rest.",
        "\n".join(f"- {name}: {solver.limit}." for name, solver in SOLVERS.items() if solver.limit),
    ]
    for half, members in HALVES.items():
        if chosen := [problem for problem in problems if problem in members]:
            rows = [
                [text, result[1], "met" if result[0] else "**missed**"] if result else [text, "", "not run"]
                for text, result in targets(scores, chosen).items()
            ]
            parts += [f"## The {half} half", runs.table(["target", "figure", "verdict"], rows)]
            parts += [part for count in REPORTED for part in _scores_table(scores, chosen, count)]
    return "\n\n".join(parts)

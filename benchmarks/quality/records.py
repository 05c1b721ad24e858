"""The records of runs: those in a results folder, and the peers' that are stored so as to be made once."""

import functools
import json
import zlib
from pathlib import Path

import numpy as np

from benchmarks import runs
from benchmarks.quality import scoring
from benchmarks.quality.suite import PROBLEMS

STORED = Path(__file__).with_name("stored")
HYPERVOLUMES = ("hypervolume", "shown")  # given as shares of the best known
MEANS = ("found", "within 1e-4", "within 1e-6", "optimism")  # over seeds; other measures are medians


def frame(problem):
    """Return a checksum of the ideal and the nadir that the problem's hypervolumes are measured between."""
    known = scoring.known_front(problem)
    return zlib.crc32(json.dumps([known["ideal"], known["nadir"]]).encode())


def is_current(record):
    return (
        bool(record)
        and record["problem"] in PROBLEMS
        and record["frame"] == frame(PROBLEMS[record["problem"]])
    )


def _by_run(found):
    return {(record["problem"], record["seed"]): record for record in found if is_current(record)}


@functools.cache
def stored(solver):
    path = STORED / f"{solver}.jsonl"
    return _by_run(map(json.loads, path.read_text().splitlines())) if path.exists() else {}


def _gathered(solver, folders):
    """Return a solver's records: the stored ones, unless a folder has a run that is as long.

    A later folder replaces all of an earlier one's runs on a problem, as they may be of other code.
    """
    made = {}
    for folder in folders:
        later = _by_run(map(runs.read, (folder / solver).glob("*.json")))
        problems = {problem for problem, _ in later}
        made = {key: record for key, record in made.items() if key[0] not in problems} | later
    found = dict(stored(solver))
    for key, record in made.items():
        if record["evaluations"] >= found.get(key, record)["evaluations"]:
            found[key] = record
    return dict(sorted(found.items()))


def store(solver, folder):
    """Add a results folder's runs of a peer to the stored ones."""
    if found := _gathered(solver, [folder]):
        lines = (json.dumps(record, separators=(",", ":")) + "\n" for record in found.values())
        STORED.mkdir(exist_ok=True)
        (STORED / f"{solver}.jsonl").write_text("".join(lines))
        stored.cache_clear()


class Scores:
    """What the stored runs, and those in some folders, measured."""

    def __init__(self, folders):
        self._records = functools.cache(lambda solver: _gathered(solver, folders))

    def runs(self, solver, problem):
        return [record for (name, _), record in self._records(solver).items() if name == problem.name]

    def seeds(self, problem, solver, evaluations, measure="hypervolume"):
        whole = scoring.known_front(problem)["hypervolume"] if measure in HYPERVOLUMES else 1
        series = (record["measures"].get(measure, {}) for record in self.runs(solver, problem))
        return [values[str(evaluations)] / whole for values in series if str(evaluations) in values]

    def figures(self, problems, solver, evaluations, measure="hypervolume"):
        """Return each problem's figure over its seeds, or NaN where there is no such run."""
        average = np.mean if measure in MEANS else np.median
        found = (self.seeds(problem, solver, evaluations, measure) for problem in problems)
        return np.array([average(values) if values else np.nan for values in found])

    def paired(self, problems, first, second):
        """Return two columns' figures on the problems that have both."""
        both = np.array([self.figures(problems, *column) for column in (first, second)])
        return both[:, ~np.isnan(both).any(axis=0)]

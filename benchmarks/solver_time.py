"""The solver's processor time that `auto` saves by choosing each run's case and level, on a real example.

python -m benchmarks.solver_time corners|gmsh [--times 4] [--seed 1]

The example is run as it is. Then it is run in all its cases on the finest model, with so many times the
budget, to see when that front has as large a hypervolume.
"""

import argparse
import json
import resource
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import r2service
from benchmarks.examples import CLIENTS, compare
from r2service._arrays import Floats
from r2service._cli.main import cli
from r2service._client import handle_of
from r2service._spec.files import read_spec_file
from r2service.indicators import hypervolume


class Study(NamedTuple):
    seconds: float  # of the solver
    runs: int
    objectives: Floats  # of each feasible design, minimised
    last_run: Floats  # of each of those
    front: Floats


def study(example: str, spec: dict[str, Any]) -> Study:
    with tempfile.TemporaryDirectory() as name:
        folder = shutil.copytree(CLIENTS / example, Path(name, example))
        (folder / "spec.json").write_text(json.dumps(spec))
        words = [folder / "spec.json", "--store", folder / "store", "--workdir", folder / "runs"]
        own, before = time.process_time(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        cli.main(["run", *map(str, words), "--keep", "failed"], standalone_mode=False)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        print(
            f"processor time: {seconds:.0f} s in the solver, {time.process_time() - own:.0f} s in r2service"
        )
        with r2service.local(folder / "store") as client:
            compare(session := client.session(spec["name"]))
            designs, signs = session.designs(), handle_of(session).layout.columns.signs
            last = [session.history(design=id_).ids.max() for id_ in designs.ids[designs.feasible].tolist()]
            feasible, front = designs.objectives[designs.feasible], session.front().objectives
            return Study(seconds, len(session.history()), feasible * signs, np.array(last), front * signs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("example", choices=["corners", "gmsh"])
    parser.add_argument("--times", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    [path] = (CLIENTS / arguments.example).glob("*.toml")
    spec = read_spec_file(path) | {"seed": arguments.seed}
    chosen = study(arguments.example, spec)
    plain = spec | {"budget": arguments.times * spec["budget"], "options": {"cases": "all"}}
    if "fidelities" in spec:
        plain["fidelities"] = dict([max(spec["fidelities"].items(), key=lambda level: level[1]["cost"])])
    every = study(arguments.example, plain)

    both = np.vstack([chosen.front, every.front])
    reference = both.max(axis=0) + 0.1 * np.ptp(both, axis=0)
    goal = hypervolume(chosen.front, reference)
    print(f"choosing: {chosen.runs} runs, {chosen.seconds:.0f} s; all cases on the finest model:")
    marks = range(spec["budget"], every.runs + 1, spec["budget"])
    for runs in sorted({*every.last_run.tolist(), *marks, every.runs}):
        share = hypervolume(every.objectives[every.last_run <= runs], reference) / goal
        if share >= 1 or runs in (*marks, every.runs):
            print(
                f"  {runs} runs, {every.seconds * runs / every.runs:.0f} s: {share:.3f} of that hypervolume"
            )
        if share >= 1:
            break


if __name__ == "__main__":
    main()

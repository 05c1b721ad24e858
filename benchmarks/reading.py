"""How long `run` takes to read an output from a million lines, and in how much memory.

python -m benchmarks.reading
"""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from r2service import SessionSpec
from r2service._simulator.attempt.settings import load_settings
from r2service._simulator.attempt.simulator import Simulator

ROWS, CHUNK = 1_000_000, 10_000
RULES = [
    {"column": "Cd", "last": 50, "take": "mean"},
    {"after": "Time", "column": "hypot(c2, c3, c4)", "take": "max"},
    {"pattern": r"^\d+\s+(\S+)"},
    {"file": "iterations.log"},  # by name, which every line has
]


def main() -> None:
    spec = SessionSpec(name="table", variables={"x": {"low": 0, "high": 1}}, objectives={"drag": "minimize"})
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "stdout.log").open("w") as file:
            file.write("# Time Cd Cl Cm Cs Cr\n")
            for first in range(0, ROWS, CHUNK):
                rows = np.column_stack([np.arange(first, first + CHUNK), rng.random((CHUNK, 5))])
                np.savetxt(file, rows, ["%d", *["%.8e"] * 5])
        with (folder / "iterations.log").open("w") as file:
            file.writelines(f"iter {n}: drag = {rng.random():.6e}, lift = 1.2\n" for n in range(ROWS))
        print(f"{ROWS:,} rows, {(folder / 'stdout.log').stat().st_size / 1e6:.0f} MB")
        for rule in RULES:
            settings = load_settings({"simulator": {"command": "true", "outputs": {"drag": rule}}}, spec)
            started = time.process_time()
            Simulator(spec, settings, folder, folder).read(folder)
            seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(f"{seconds:5.1f} s of processor time, {peak / 1024:.0f} MB in all: {rule}")


if __name__ == "__main__":
    main()

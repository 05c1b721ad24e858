"""python -m benchmarks.large_import: the time and peak memory of `r2service import` on a long CSV file."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import r2service

VARIABLES = [f"x{number}" for number in range(1, 9)]
SPEC = {
    "name": "large",
    "variables": {name: {"low": 0, "high": 1} for name in VARIABLES},
    "objectives": {"f": "minimize", "g": "minimize"},
    "constraints": {"s": {"max": 0.9}},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--again", action="store_true", help="then import the same file once more")
    arguments, rng = parser.parse_args(), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as scratch:
        store, path = Path(scratch, "store"), Path(scratch, "results.csv")
        with path.open("w") as file:
            print("run", *VARIABLES, "f", "g", "s", sep=",", file=file)
            for run in range(arguments.rows):
                file.write(f"{run},{','.join(map(repr, rng.random(len(VARIABLES) + 3).tolist()))}\n")
        with r2service.local(store) as client:
            client.create_session(SPEC)
        print(f"{arguments.rows:,} rows, {path.stat().st_size >> 20} MiB\n")
        print("| import | seconds | CPU seconds | peak MiB |\n|---|---|---|---|")
        for label in ["first", "again"][: 1 + arguments.again]:
            start = time.perf_counter()
            command = [sys.executable, "-m", "r2service", "import", "large", path, "--store", store]
            _, status, usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
            seconds, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
            with r2service.local(store, read_only=True) as client:
                assert status == 0 and client.session("large").status().added == arguments.rows
            print(f"| {label} | {seconds:.0f} | {cpu:.0f} | {usage.ru_maxrss >> 10} |", flush=True)


if __name__ == "__main__":
    main()

"""How busy `r2service run` keeps its slots, with a program that sleeps a random 0.5 to 5 s.

    python -m benchmarks.slots [--server] [--algorithm mombi2] [--released]

The program reads the clock around its sleep, so starting it counts as idle time. It needs bash 5.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.support.released import released
from tests.support.servers import Server

TARGET = 0.95
VARIABLES = [f"x{i}" for i in range(10)]
# Its arguments are the file of times to sleep, the candidate's id and the variables. It evaluates ZDT1.
PROGRAM = r"""
mapfile -t sleeps < "$1"
began=$EPOCHREALTIME
sleep "${sleeps[$2 - 1]}"
echo "$began $EPOCHREALTIME" > busy
shift 2
echo "$@" | awk '{ for (i = 2; i <= NF; i++) s += $i; g = 1 + 9 * s / (NF - 1)
                   print "f1 =", $1; print "f2 =", g * (1 - sqrt($1 / g)) }'
"""


def measure(folder, options):
    """Return when each program began and ended."""
    np.savetxt(folder / "sleeps", np.random.default_rng(1).uniform(0.5, 5, options.evaluations), "%.3f")
    (folder / "program").write_text(PROGRAM)
    arguments = ["{spec_dir}/sleeps", "{candidate_id}", *(f"{{{name}}}" for name in VARIABLES)]
    spec = {
        "name": "slots",
        "algorithm": options.algorithm,
        "seed": 1,
        "budget": options.evaluations,
        "variables": {name: {"low": 0, "high": 1} for name in VARIABLES},
        "objectives": {"f1": "minimize", "f2": "minimize"},
        "simulator": {"command": ["bash", "{spec_dir}/program", *arguments]},
    }
    (folder / "spec.json").write_text(json.dumps(spec))
    with ExitStack() as stack:
        store = folder / "store"
        target = (
            ["--server", stack.enter_context(Server(store)).address] if options.server else ["--store", store]
        )
        flags = ["--jobs", str(options.jobs), "--workdir", folder / "runs", *target]
        command = [sys.executable, "-m", "r2service", "run", folder / "spec.json", *flags]
        place = released() if options.released else {"env": dict(os.environ)}
        place["env"]["LC_ALL"] = "C"
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **place)
    return np.array([np.loadtxt(path) for path in folder.glob("runs/*/*/busy")]).T


def busy_share(began, ended, jobs, until):
    return (np.minimum(ended, until) - began).sum() / (jobs * (until - began.min()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=16)
    parser.add_argument("--evaluations", type=int, default=1000)
    parser.add_argument("--algorithm", default="auto")
    parser.add_argument(
        "--server", action="store_true", help="use a server on loopback, not an embedded store"
    )
    parser.add_argument("--released", action="store_true", help="measure the last release, to compare")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        began, ended = measure(Path(folder), options)
    whole, steady = (busy_share(began, ended, options.jobs, until) for until in (ended.max(), began.max()))
    print(f"{len(began):,} programs on {options.jobs} slots in {ended.max() - began.min():.0f} s")
    print(f"busy from the first start to the last end:   {whole:.1%} (target {TARGET:.0%})")
    print(f"busy until the budget had no more to start:  {steady:.1%}")
    return 0 if whole >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())

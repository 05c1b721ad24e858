"""python -m benchmarks.ask: time `r2service ask` from start to end. Needs a quiet machine."""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import r2service

SPEC = {
    "variables": {name: {"low": 0, "high": 1} for name in "abcd"},
    "objectives": {"f": "minimize", "g": "minimize"},
    "seed": 1,
}
CASES = {"mombi2": ("mombi2", 30), "auto, first candidates": ("auto", 0), "auto, 30 results": ("auto", 30)}


def _fill(client):
    for name, (algorithm, results) in CASES.items():
        session = client.create_session(SPEC | {"name": name, "algorithm": algorithm})
        for _ in range(results // 10):
            batch = session.ask(10)
            session.tell(batch.ids, [[x[0], 1 - x[0] + (x[1:] ** 2).sum()] for x in batch.x])


def _cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _seconds(command, env, rounds):
    """Return the median wall and CPU times, after a run that compiles the byte code, as installing does."""
    times = []
    for _ in range(rounds + 1):
        wall, cpu = time.perf_counter(), _cpu_seconds()
        done = subprocess.run(command, env=env, capture_output=True, check=True)
        times.append((time.perf_counter() - wall, _cpu_seconds() - cpu))
        assert len(json.loads(done.stdout)["candidates"]) == 1
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds, program = parser.parse_args().rounds, [sys.executable, "-m", "r2service"]
    with tempfile.TemporaryDirectory() as scratch:
        store, env = str(Path(scratch, "store")), os.environ | {"PYTHONPYCACHEPREFIX": scratch}
        env.pop("PYTHONDONTWRITEBYTECODE", None)
        with r2service.local(store) as client:
            _fill(client)
        print("| session | through | seconds | CPU seconds |\n|---|---|---|---|")

        def measure(way, *target):
            for name in CASES:
                wall, cpu = _seconds([*program, "ask", name, "--json", *target], env, rounds)
                print(f"| {name} | {way} | {wall:.2f} | {cpu:.2f} |", flush=True)

        measure("a folder", "--store", store)
        serve = [*program, "serve", "--listen", "127.0.0.1:0", "--store", store]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
            try:
                measure("a server", "--server", server.stdout.readline().split()[-1])
            finally:
                server.terminate()


if __name__ == "__main__":
    main()

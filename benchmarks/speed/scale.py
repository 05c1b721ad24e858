"""How cost grows with history, population, sessions and workers. Memory is read from Linux's /proc."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import numpy as np

import r2service
from benchmarks.speed import peers
from benchmarks.speed.timing import mebibytes, side_by_side, stepper, timed, verdict
from r2service import problems
from tests.support.servers import Postgres, Server, postgres_programs

_COMMAND = [sys.executable, "-m", "r2service"]


def _growth(what, small, large, unit, most):
    measured = f"{small:,.2f} to {large:,.2f} {unit}, {large / small:.2f} times"
    return what, measured, verdict(f"at most {most} times", large / small <= most)


def _repeat(step, results, batch):
    for _ in range(results // batch):
        step(batch)


def auto_time(_folder):
    with r2service.local() as client:
        ours = stepper(client, "auto", 3, 1)
        _repeat(ours, 900, 10)
        tpe = peers.optuna_trials(lambda samplers: samplers.TPESampler(seed=1), earlier=900)
        auto_ms, tpe_ms = (
            5 * timed(lambda step=step: [step() for _ in range(200)])[0] for step in (ours, tpe)
        )
        measured = f"auto {auto_ms:.1f} ms, TPE {tpe_ms:.1f} ms"
        yield "a candidate, from 900 to 1,100 results", measured, verdict("below TPE", auto_ms < tpe_ms)
        for objectives in (3, 9):
            steps = {
                n: stepper(client, "auto", objectives, 500, f"{objectives} {n}") for n in (10_000, 100_000)
            }
            for results, step in steps.items():
                _repeat(step, results, 100)
            # A mean, because only some steps use the models and a median would leave those out.
            turns = [[timed(lambda step=step: step(100))[0] for step in steps.values()] for _ in range(200)]
            small, large = 10 * np.mean(turns, axis=0)
            what = f"a candidate of auto, {objectives} objectives, 10,000 to 100,000 results"
            yield _growth(what, small, large, "ms", 1.1)


def long_history(folder):
    with ExitStack() as stack:
        servers, steps, memory = [], [], []
        for results in (10_000, 1_000_000):
            servers.append(stack.enter_context(Server(folder / str(results))))
            client = stack.enter_context(r2service.connect(servers[-1].address))
            steps.append(stepper(client, "mombi2", 3, 1))
            _repeat(steps[-1], results, 500)
            memory.append(mebibytes(servers[-1]))
        yield _growth("the server's memory, 10,000 to 1,000,000 results", *memory, "MiB", 1.5)
        for batch, seconds in ((1, 0.2), (92, 0.1)):
            sized = {i: lambda step=step, n=batch: step(n) for i, step in enumerate(steps)}
            times = side_by_side(sized, rounds=9, seconds=seconds).values()
            yield _growth(f"ask and tell, {batch} a call", *(1e3 * t for t in times), "ms", 1.5)
        servers[-1].kill()
        seconds = timed(lambda: (servers[-1].start(), steps[-1]()))[0]
        what = "from starting a killed server of 1,000,000 results to its first ask and tell"
        yield what, f"{seconds:.2f} s", verdict("under 2 s", seconds < 2)
        size = sum(file.stat().st_size for file in (folder / "1000000").iterdir())
        yield "on disk, with 12 variables and 3 objectives", f"{size / 1e6:.0f} bytes a result", ""


def large_front(folder):
    for results in (25_000, 50_000, 100_000):
        store = folder / str(results)
        with r2service.local(store) as client:
            _repeat(stepper(client, "mombi2", 10, 220), results, 1000)
        with Server(store) as server, r2service.connect(server.address) as client:
            first, front = timed(client.session("mombi2").front)
            again = timed(client.session("mombi2").front)[0]
        start = time.perf_counter()
        subprocess.run(
            [*_COMMAND, "export", "mombi2", "--store", store], stdout=subprocess.DEVNULL, check=True
        )
        export = time.perf_counter() - start
        measured = (
            f"a front of {len(front):,} in {first:.2f} s, again in {again:.2f} s; export in {export:.2f} s"
        )
        yield f"{results:,} results, 10 objectives", measured, "near-linear"


def large_population(folder):
    for algorithm in ("mombi2", "imoacor"):
        with Server(folder / algorithm) as server, r2service.connect(server.address) as client:
            step = stepper(client, algorithm, 10, 5000, options={"population_size": 5000})
            seconds = [timed(step)[0] for _ in range(5)][-1]
            peak = mebibytes(server, "VmHWM")
        measured = f"{peak:.0f} MiB at most, {seconds:.1f} s a generation"
        yield f"{algorithm}, population 5,000, 10 objectives", measured, verdict("under 1 GiB", peak < 1024)


def _work(sessions, workers, seconds):
    """Return the results a second, and each call's time. Any error ends the benchmark: nothing retries."""
    problem = problems.get("dtlz2", objectives=3)
    together = threading.Barrier(workers + 1)

    def worker(number):
        rng, times = np.random.default_rng(number), []
        together.wait()
        end = time.perf_counter() + seconds
        while time.perf_counter() < end:
            session = sessions[rng.integers(len(sessions))]
            asking, batch = timed(session.ask)
            f = problem.evaluate(batch.x)
            times += [asking, timed(lambda: session.tell(batch.ids, f))[0]]  # noqa: B023
        return times

    with ThreadPoolExecutor(workers) as pool:
        results = pool.map(worker, range(workers))
        together.wait()
        elapsed, times = timed(lambda: np.concatenate(list(results)))
    return len(times) / 2 / elapsed, times


def _crowd(store, label):
    problem = problems.get("dtlz2", objectives=3)
    with Server(store) as server, r2service.connect(server.address, retry_seconds=0) as client:
        sessions = [client.create_session(problem.spec(name=str(i), algorithm="mombi2")) for i in range(1000)]
        for session in sessions:
            session.ask()
        for where, chosen in (("1,000 sessions", sessions), ("one session", sessions[:1])):
            turns = [(_work(chosen, 1, 2)[0], *_work(chosen, 256, 5)) for _ in range(3)]
            alone, rate = np.median([turn[:2] for turn in turns], axis=0)
            times = np.concatenate([turn[2] for turn in turns])
            measured = (
                f"{rate:,.0f}/s against one worker's {alone:,.0f}/s; no errors; "
                f"p99 {1e3 * np.percentile(times, 99):.0f} ms a call; {mebibytes(server):.0f} MiB"
            )
            yield f"{label}, 256 workers, {where}", measured, verdict("at least one worker's", rate >= alone)


def many_workers(folder):
    yield from _crowd(folder / "store", "SQLite")
    if postgres_programs():
        with Postgres() as postgres:
            yield from _crowd(postgres.new_database(), "PostgreSQL")


def updates(folder):
    problem = problems.get("dtlz2", objectives=3)
    with r2service.local(folder) as client:
        for algorithm in ("mombi2", "imoacor", "auto"):
            _repeat(stepper(client, "mombi2", 3, 1, algorithm), 100_000, 500)
            spec = problem.spec(name=algorithm, algorithm=algorithm, seed=1)
            first = next(iter(spec["variables"]))
            spec["variables"][first]["high"] = 0.9
            session = client.session(algorithm)
            calls = {
                "update": partial(session.update, spec),
                "withdraw": partial(session.withdraw, 7, "wrong"),
            }
            for name, call in calls.items():
                seconds = timed(call)[0]
                yield (
                    f"{name} of 100,000 results, {algorithm}",
                    f"{seconds:.2f} s",
                    verdict("under 5 s", seconds < 5),
                )


def start_up(_folder):
    commands = {
        "python alone": [sys.executable, "-c", ""],
        "import r2service": [sys.executable, "-c", "import r2service"],
        "r2service --help": [*_COMMAND, "--help"],
    }
    steps = {
        name: lambda command=command: subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        for name, command in commands.items()
    }
    for name, seconds in side_by_side(steps, rounds=5, seconds=0.1).items():
        yield name, f"{1e3 * seconds:.0f} ms", ""

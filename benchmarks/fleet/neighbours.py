"""How long one session's calls take while the same server computes for another."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import r2service
from benchmarks.fleet import study
from tests.support.servers import Server

_SECONDS = 3.0


def _after_a_result(call):
    """The models of a session are kept until it has another result."""

    def load(session, rng):
        x = rng.uniform(*study.PROBLEM.bounds, (1, study.PROBLEM.variables))
        session.add(x, study.PROBLEM.evaluate(x))
        call(session, x)

    return load


_LOADS = {
    "nothing": lambda *_: time.sleep(0.05),
    "asks of 100": lambda session, _: session.ask(100),
    "`predict` and `explain`": _after_a_result(lambda session, x: (session.predict(x), session.explain())),
}


def _latencies(session, load, busy):
    stop, found, rng = threading.Event(), [], np.random.default_rng(1)

    def keep_busy():
        while not stop.is_set():
            load(busy, rng)

    load(busy, rng)  # which loads its code
    with ThreadPoolExecutor(1) as threads:
        loading, end = threads.submit(keep_busy), time.monotonic() + _SECONDS
        try:
            while time.monotonic() < end:
                batch = session.ask()
                f, began = study.PROBLEM.evaluate(batch.x), time.perf_counter()
                session.tell(batch.ids, f)
                found.append(time.perf_counter() - began)
                time.sleep(0.005)
        finally:
            stop.set()
        loading.result()
    return found


def measure(store, **keywords):
    """Yield each load's name, and the times of the tells beside it."""
    with Server(store, **keywords) as server, r2service.connect(server.address) as client:
        session = study.start(client, "quick", algorithm="mombi2")
        for number, (name, load) in enumerate(_LOADS.items()):
            yield name, _latencies(session, load, study.start(client, f"busy {number}"))

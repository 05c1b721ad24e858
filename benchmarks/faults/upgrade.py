"""The upgrade of a large store that the last release wrote."""

import time

import r2service
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.scripts import stored
from tests.support.released import run_released

_WRITE = """
import sys, numpy, r2service
spec = {
    "name": "large",
    "algorithm": "mombi2",
    "variables": {f"x{i}": {"low": 0, "high": 1} for i in range(12)},
    "objectives": {f"f{i}": "minimize" for i in range(3)},
}
with r2service.local(sys.argv[1]) as client:
    session, rng = client.create_session(spec), numpy.random.default_rng(0)
    while (left := int(sys.argv[2]) - session.status().completed) > 0:
        batch = session.ask(min(left, 1000))
        session.tell(batch.ids, rng.random((len(batch), 3)))
"""
_LONGEST_SECONDS = 60


def check(store, results):
    outcome = Outcome()
    run_released(_WRITE, store, results)
    before, start = stored(store, "large"), time.perf_counter()
    with r2service.local(store) as client:
        seconds = time.perf_counter() - start
        outcome.require(seconds < _LONGEST_SECONDS, f"the upgrade took {seconds:.0f} s")
        outcome.require(stored(store, "large") == before, "the upgrade has changed the session's records")
        session = client.session("large")
        outcome.counts["results"] = session.status().completed
        outcome.require(session.ask(1).ids.tolist() == [results + 1], "the session does not go on")
    outcome.counts["ms to open and upgrade"] = round(1000 * seconds)
    return outcome

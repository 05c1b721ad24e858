"""The session that every part of the benchmark works on."""

import time

import numpy as np

from r2service import indicators, problems

PROBLEM = problems.get("wfg4", objectives=3, variables=12)
EARLIER = 200


def evaluate(x):
    return PROBLEM.evaluate([x])[0].tolist()


def start(client, name, seed=0, **keys):
    """Return a new session with its earlier results, which are of random designs."""
    keys = keys or {"options": {"effort": "high"}}
    session = client.create_session(PROBLEM.spec(name=name, seed=seed, **keys))
    x = np.random.default_rng(seed).uniform(*PROBLEM.bounds, (EARLIER, PROBLEM.variables))
    session.add(x, PROBLEM.evaluate(x))
    return session


def ask_and_tell(session):
    """Return how long the ask took."""
    began = time.perf_counter()
    batch = session.ask()
    seconds = time.perf_counter() - began
    session.tell(batch.ids, PROBLEM.evaluate(batch.x))
    return seconds


def lone_ask(client):
    """Return the mean time of an ask on a server that does nothing else, once it has loaded its code."""
    ask_and_tell(start(client, "first"))
    session = start(client, "lone")
    return float(np.mean([ask_and_tell(session) for _ in range(6)]))


def hypervolume(points):
    """As a share of the true front's, up to 1.1 times its nadir."""
    reference = 1.1 * (front := PROBLEM.front()).max(axis=0)
    return indicators.hypervolume(points, reference) / indicators.hypervolume(front, reference)

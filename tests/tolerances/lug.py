"""A lug whose yield is known in closed form: its stress is `load / wall`."""

import numpy as np
from scipy.stats import norm

import r2service

SPEC = {
    "name": "lug",
    "seed": 1,
    "options": {"effort": "low"},
    "variables": {"wall": {"low": 1, "high": 3}, "load": {"low": 10, "high": 10}},
    "objectives": {"mass": "minimize"},
    "derived": {"mass": "wall ** 2"},
    "constraints": {"stress": {"max": 6}},
    "tolerances": {"wall": {"std": 0.05}, "load": {"std": "9%"}},
}
WALLS = np.round(np.arange(1.2, 2.9, 0.1), 1).tolist()


def pull(p):
    return {"stress": p["load"] / p["wall"]}


def true_yield(wall, load=10):
    return norm.cdf((6 * wall - load) / np.hypot(6 * 0.05, 0.09 * load))


def studied(client=None, simulate=pull, loads=(8, 9, 11, 12), **changes):
    """Return a session that has each of `WALLS` under its load, and then some under other `loads`."""
    session = (client or r2service.local()).create_session(SPEC | changes)
    runs = [{"wall": wall, "load": 10} for wall in WALLS]
    runs += [{"wall": wall, "load": load} for wall in (1.5, 2, 2.5) for load in loads]
    session.add(runs, [simulate(run) for run in runs], keep_outside=True)
    return session


def by_wall(session):
    designs = session.designs()
    return {d.params["wall"]: d for d, outside in zip(designs, designs.outside, strict=True) if not outside}


def feasible_walls(session):
    designs = session.designs()
    return designs.x[designs.feasible, 0].tolist()


def run_all(session, count, simulate=pull):
    batch = session.ask(count)
    session.tell(batch.ids, [simulate(candidate.params) for candidate in batch])
    return batch

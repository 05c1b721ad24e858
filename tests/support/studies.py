"""Sessions whose results are given functions of random designs, for the tests of predict and explain."""

import numpy as np

import r2service

UNIT = {"low": 0, "high": 1}


def session_with(x, values, *, client=None, **spec):
    """Return a session that holds these results. By default the variables are x0, x1, ... from 0 to 1."""
    x = np.asarray(x, dtype=float)
    defaults = {"name": "study", "algorithm": "mombi2", "seed": 1}
    defaults["variables"] = {f"x{i}": UNIT for i in range(x.shape[1])}
    others = [*spec.get("constraints", ()), *spec.get("outputs", ())]
    defaults["objectives"] = {name: "minimize" for name in values if name not in others}
    session = (client or r2service.local()).create_session(defaults | spec)
    if len(x):
        columns = [np.broadcast_to(column, len(x)).tolist() for column in values.values()]
        session.add(x, [dict(zip(values, row, strict=True)) for row in zip(*columns, strict=True)])
    return session


def uniform(count, variables, seed=0):
    return np.random.default_rng(seed).random((count, variables))


def noise(count, seed=1):
    return np.random.default_rng(seed).normal(size=count)


def ishigami(u):
    a, b, c = (2 * u[:, :3].T - 1) * np.pi
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def friedman(u):
    return 10 * np.sin(np.pi * u[:, 0] * u[:, 1]) + 20 * (u[:, 2] - 0.5) ** 2 + 10 * u[:, 3] + 5 * u[:, 4]


def deflection(u):
    """Of a beam: a product of powers, which spans three orders of magnitude."""
    return (1 + u[:, 0]) ** 3 / ((1 + 4 * u[:, 1]) * (1 + 3 * u[:, 2]) ** 3)

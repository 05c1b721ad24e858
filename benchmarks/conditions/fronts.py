"""The best known front of each problem, by SLSQP, and the score of another against it."""

import numpy as np
from scipy.optimize import minimize

from r2service.indicators import hypervolume

POINTS = 40


def _closest(problem, start, goal, direction):
    """Return the design that gets furthest from `goal` against `direction`, in every case."""

    def slack(v):
        y = problem.outputs(v[:-1].clip(0, 1))
        return np.concatenate([(v[-1] - (y[:, :2] - goal) / direction).ravel(), (0.9999 - y[:, 2:]).ravel()])

    v = np.append(start, ((problem.outputs(start)[:, :2] - goal) / direction).max())
    found = minimize(
        lambda v: v[-1],
        v,
        jac=lambda v: np.eye(len(v))[-1],
        method="SLSQP",
        bounds=[(0, 1)] * len(start) + [(None, None)],
        constraints={"type": "ineq", "fun": slack},
        options={"maxiter": 40, "ftol": 1e-5},
    )
    return found.x[:-1].clip(0, 1)


def best_known(problem):
    """Return the ideal and the nadir, the hypervolume, and how many cases decide somewhere on the front."""
    centre = np.full(problem.variables, 0.5)
    goal = problem.outputs(centre)[:, :2].max(axis=0)
    ends = [_closest(problem, centre, goal + 1e3 * np.eye(2)[1 - i], np.abs(goal)) for i in range(2)]
    first, last = (problem.outputs(u)[:, :2].max(axis=0) for u in ends)
    designs = [ends[0]]
    for share in np.linspace(0, 1, POINTS)[1:]:
        designs.append(_closest(problem, designs[-1], first + share * (last - first), np.abs(last - first)))
    y = np.array([problem.outputs(u) for u in designs + ends[1:]])
    y = y[(y[:, :, 2:] <= 1.001).all(axis=(1, 2))]
    f = y[:, :, :2].max(axis=1)
    f = f[[not ((f <= point).all(axis=1) & (f < point).any(axis=1)).any() for point in f]]
    ideal, nadir = f.min(axis=0), f.max(axis=0)
    gaps = y.max(axis=1, keepdims=True) - y
    deciding = ((gaps < 1e-4) & (gaps.max(axis=1, keepdims=True) > 1e-3)).any(axis=(0, 2))
    volume = hypervolume((f - ideal) / (nadir - ideal), [1.1, 1.1])
    return {
        "ideal": ideal.tolist(),
        "nadir": nadir.tolist(),
        "volume": volume,
        "deciding": int(deciding.sum()),
    }


def score(f, best):
    """Return the hypervolume as a share of the best known, with the ideal at 0 and the reference at 1.1."""
    z = (np.reshape(f, (-1, 2)) - best["ideal"]) / np.subtract(best["nadir"], best["ideal"])
    return hypervolume(z, [1.1, 1.1]) / best["volume"] if len(z) else 0.0

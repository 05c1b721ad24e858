"""What the sessions are compared with: the true reliable front, safety margins, and NSGA-II.

python -m benchmarks.tolerances.references     # writes references.json
"""

import json
from functools import cache
from pathlib import Path

import moocore
import numpy as np
from scipy.optimize import minimize

from benchmarks.tolerances.problems import PROBLEMS, RELIABILITY

FILE = Path(__file__).with_name("references.json")
JUDGING = 2**15  # draws by which a design is judged
POINTS = 30  # of an exact front
MARGINS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)


def share(means, yields, true_front):
    """Return the hypervolume of the truly reliable designs, as a share of the true front's.

    The reference point lies a tenth of the front's extent past its nadir. With one objective, whose optimum
    is below 0, return the share of that.
    """
    means, true_front = means[yields >= RELIABILITY], np.array(true_front)
    if not len(means) or true_front.shape[1] == 1:
        return float(means.min(initial=0) / true_front.min()) if len(means) else 0.0
    reference = true_front.max(axis=0) + 0.1 * np.ptp(true_front, axis=0)
    return moocore.hypervolume(means, ref=reference) / moocore.hypervolume(true_front, ref=reference)


def exact_front(problem, measure, starts):
    """Return the best designs by SLSQP. `measure` gives a design's objectives, then limits of at most 0."""
    (low, high), m = problem.ends, problem.objectives
    free = high > low

    def design(u):
        x = low.copy()
        x[free] += np.array(u) * (high - low)[free]
        return x

    measured = cache(lambda u: measure(design(u)))

    def solve(start, objective, limits):
        found = minimize(
            lambda u: objective(measured(tuple(u))),
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints={"type": "ineq", "fun": lambda u: -limits(measured(tuple(u)))},
            options={"maxiter": 40, "ftol": 1e-5, "eps": 1e-5},
        )
        return (found.fun if (limits(measured(tuple(found.x))) < 1e-3).all() else np.inf), tuple(found.x)

    first = np.random.default_rng(0).random((starts, problem.variables))
    scale = np.std(
        [measured(tuple(u))[:m] for u in np.random.default_rng(1).random((20, first.shape[1]))], axis=0
    )
    ends = [
        min(solve(u, lambda y, w=w: y[:m] @ (w / scale), lambda y: y[m:]) for u in first)[1]
        for w in np.eye(m) + 1e-3
    ]
    if m == 1:
        return np.array([design(ends[0])])
    a, b = (measured(u)[:m] for u in ends)
    found, extent = [ends[0]], np.abs(a - b) + 1e-12
    for t in np.linspace(-1, 1, POINTS)[1:-1]:  # the best point on each of some parallel diagonals

        def limits(y, t=t):
            first, second = (y[:m] - np.minimum(a, b)) / extent
            return np.append(y[m:], first - second - t)

        cost, u = solve(found[-1], lambda y: y[1] / extent[1], limits)
        found += [u] if np.isfinite(cost) else []
    return np.array([design(u) for u in [*found, ends[1]]])


def true_front(problem):
    draws, m = problem.draws(4096, seed=1), problem.objectives
    edge = int(RELIABILITY * len(draws))

    def measure(design):
        y = problem.built(design, draws)
        return np.append(y[:, :m].mean(axis=0), np.sort(y[:, m:].max(axis=1))[edge - 8 : edge + 8].mean() - 1)

    designs = exact_front(problem, measure, starts=2 if m > 1 else 20)
    return problem.judged(designs, problem.draws(JUDGING, seed=0))[0]


def with_margin(problem, margin, front):
    """Return the share that the exact nominal front reaches if every limit is tightened by one margin."""
    m = problem.objectives
    allowed = np.append(np.zeros(m), np.ones(problem.outputs(problem.ends[0]).size - m) / (1 + margin))
    designs = exact_front(problem, lambda x: problem.outputs(x) - allowed, starts=3 if m > 1 else 40)
    means, yields = problem.judged(designs, problem.draws(JUDGING // 4, seed=0))
    return {"margin": margin, "share": share(means, yields, front), "sound": float((yields >= 0.98).mean())}


def nsga2(problem, seed, designs, front):
    """Return the share that NSGA-II reaches with so many designs, each judged by 100 builds."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize as evolve

    (low, high), m, draws = problem.ends, problem.objectives, problem.draws(100, seed, even=False)

    class Sampled(ElementwiseProblem):
        def _evaluate(self, u, out):
            y = problem.built(low + u * (high - low), draws)
            out["F"], out["G"] = y[:, :m].mean(axis=0), y[:, m:].max() - 1  # all 100 must pass

    sampled = Sampled(n_var=len(low), n_obj=m, n_ieq_constr=1, xl=0, xu=1)
    found = evolve(sampled, NSGA2(pop_size=25), ("n_eval", designs), seed=seed).X
    if found is None:
        return 0.0
    x = low + np.atleast_2d(found) * (high - low)
    return share(*problem.judged(x, problem.draws(JUDGING // 4, seed=0)), front)


def main():
    found = {}
    for name, problem in PROBLEMS.items():
        front = true_front(problem)
        found[name] = {
            "front": [[float(f"{value:.6g}") for value in point] for point in front],
            "margins": [with_margin(problem, margin, front) for margin in MARGINS],
            "nsga2": float(
                np.median([nsga2(problem, seed, 25 * problem.variables, front) for seed in range(5)])
            ),
        }
        print(
            name,
            len(front),
            front[[0, -1]].tolist(),
            found[name]["margins"],
            found[name]["nsga2"],
            flush=True,
        )
    FILE.write_text(
        "{\n" + ",\n".join(f'"{name}": {json.dumps(own)}' for name, own in found.items()) + "\n}\n"
    )


if __name__ == "__main__":
    main()

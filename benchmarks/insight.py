"""How honest and how quick `predict`, `explain` and the noisy front are.

python -m benchmarks.insight speed [--results 1000]    # 20 variables and 5 outputs
python -m benchmarks.insight honesty                   # error bars and importances
python -m benchmarks.insight noise                     # `auto` at a noise of 10% of the front's width
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.support.studies import deflection, friedman, ishigami, session_with, uniform


def borehole(u):
    """The flow of water through a borehole (Harper and Gupta, 1983)."""
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    radius, reach, upper, top, lower, bottom, length, conductivity = (low + u[:, :8] * (high - low)).T
    log = np.log(reach / radius)
    resistance = 1 + 2 * length * upper / (log * radius**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (top - bottom) / (log * resistance)


def branin(u):
    a, b = 15 * u[:, 0] - 5, 15 * u[:, 1]
    return (
        (b - 5.1 / 4 / np.pi**2 * a**2 + 5 / np.pi * a - 6) ** 2 + 10 * (1 - 1 / 8 / np.pi) * np.cos(a) + 10
    )


def rosenbrock(u):
    x = 4 * u[:, :4] - 2
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


FUNCTIONS = {ishigami: 3, borehole: 8, friedman: 10, deflection: 4, rosenbrock: 4, branin: 2}


def speed(options):
    """Each call is the first on new results, so it fits its models. mombi2 asks and tells meanwhile."""
    functions = list(FUNCTIONS)[:5]

    def evaluate(x):
        return np.column_stack([function(x) for function in functions])

    for noisy in (False, True):
        session = session_with(np.empty((0, 20)), {f.__name__: [] for f in functions}, noisy=noisy)
        for start in range(0, options.results, 50_000):
            x = uniform(min(options.results - start, 50_000), 20, seed=start)
            y = evaluate(x)
            session.add(
                x, y + noisy * 0.1 * y.std(axis=0) * np.random.default_rng(start).normal(size=y.shape)
            )
        calls = {"front": session.front, "predict": lambda s=session: s.predict(uniform(100, 20, seed=1))}
        for name, call in (calls | {"explain": session.explain}).items():
            with ThreadPoolExecutor(1) as pool:
                began, cpu, longest = time.perf_counter(), time.process_time(), 0.0
                running = pool.submit(call)
                while not running.done():
                    time.sleep(0.05)
                    asked = time.perf_counter()
                    batch = session.ask(1)
                    session.tell(batch.ids, evaluate(batch.x))
                    longest = max(longest, time.perf_counter() - asked)
                running.result()
            print(
                f"{'noisy ' * noisy + name:14} {time.perf_counter() - began:5.2f} s, "
                f"CPU {time.process_time() - cpu:5.2f} s; slowest ask and tell {longest * 1000:.0f} ms"
            )


def total_indices(function, variables):
    a, b = uniform(200_000, variables, seed=1), uniform(200_000, variables, seed=2)
    effects = [np.var(function(np.where(one, b, a)) - function(a)) for one in np.eye(variables, dtype=bool)]
    return np.array(effects) / sum(effects)


def honesty(options):
    truths = {function: total_indices(function, variables) for function, variables in FUNCTIONS.items()}
    print("results  mean coverage  runs in 85-99%  runs with importances  their largest error")
    for count in (30, 60, 120, 400):
        covered, errors = [], []
        for function, variables in FUNCTIONS.items():
            for seed in range(options.seeds):
                x, unseen = np.split(uniform(count + 1000, variables, seed=1000 + seed), [count])
                session = session_with(x, {"f": function(x)})
                found = session.predict(unseen)
                covered.append(np.mean(np.abs(found.mean["f"] - function(unseen)) <= 2 * found.std["f"]))
                for shares in session.explain().importance.values():
                    errors.append(np.abs(list(shares.values()) - truths[function]).max())
        inside = sum(0.85 <= share <= 0.99 for share in covered)
        print(
            f"{count:7}  {np.mean(covered):13.3f}  {inside:8} of {len(covered)}  "
            f"{len(errors):21}  {max(errors):19.3f}"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, honesty)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--results", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)

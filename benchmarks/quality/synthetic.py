"""ZDT, DTLZ and WFG in disguise, and the problems that are taken from pymoo as they are."""

import functools

import numpy as np

from benchmarks.quality.problem import Problem, real
from r2service import problems

FACTORS = np.array([1e6, 1e-6, 1.0, 1e3, 1e-3, 1e5, 1e-2, 1e2, 1e-5, 1e4])
FRONT_POINTS = 20_000


def _moved(base):
    """Return a map from the unit cube to the problem's own that puts each optimum somewhere else.

    A solver that likes the centre, the bounds or equal coordinates gains nothing by it.
    """
    k = base.position_variables
    index = np.arange(base.variables - k)
    offset = 0.1 + 0.2 * ((index + 1) * (np.sqrt(5) - 1) / 2 % 1)
    optimum = 0.5 + np.where(index % 2, offset, -offset)
    reach = np.maximum(optimum, 1 - optimum)

    def move(unit):
        moved = unit.copy()
        if base.name.startswith("wfg"):  # its optima are at 0.35 already
            moved[:, 1::2] = 1 - unit[:, 1::2]
        elif base.name in ("zdt1", "zdt2", "zdt3", "zdt6", "dtlz6", "dtlz7"):  # theirs are at 0
            moved[:, k:] = np.abs(unit[:, k:] - optimum) / reach
        else:
            moved[:, k:] = 0.5 + 0.5 * (unit[:, k:] - optimum) / reach
        return np.clip(moved, 0, 1)

    return move


def disguised(name, objectives, variables, *tags):
    """The tag "rescaled" multiplies the objectives by 1e-6 to 1e6, and "inverted" turns DTLZ2 over."""
    base = problems.get(name, objectives=objectives, variables=variables)
    move = _moved(base)
    low, high = base.bounds
    factors = FACTORS[:objectives] if "rescaled" in tags else 1.0

    def finish(values):
        if "inverted" in tags:  # f becomes (1 + g) - f, and 1 + g is the length of f
            values = np.linalg.norm(values, axis=1, keepdims=True) - values
        return values * factors

    return Problem(
        name=f"{'inverted_' if 'inverted' in tags else ''}{name}_m{objectives}",
        variables={f"x{i + 1}": real(0, 1) for i in range(variables)},
        objectives=objectives,
        function=lambda x: (finish(base.evaluate(low + move(x) * (high - low))), np.empty((len(x), 0))),
        tags=frozenset(tags),
        true_front=lambda: finish(base.front(FRONT_POINTS)),
    )


def from_pymoo(name, *tags, **sizes):
    from pymoo.problems import get_problem

    source = get_problem(name, **sizes)
    return Problem(
        name=name,
        variables={f"x{i + 1}": real(*bounds) for i, bounds in enumerate(zip(*source.bounds(), strict=True))},
        objectives=source.n_obj,
        function=functools.partial(source.evaluate, return_values_of=["F", "G"]),
        constraints={f"g{i + 1}": {"max": 0.0} for i in range(source.n_ieq_constr)},
        tags=frozenset({"constrained", *tags}),
    )

"""COCO's bbob-biobj suite (Brockhoff, Auger, Hansen and Tušar, 2022). It needs `coco-experiment`."""

import functools
import itertools

import numpy as np

from benchmarks.quality.problem import Problem, reals

VARIABLES = 10
# The suite's functions are the pairs of these ten of bbob, in order; its first instance joins these two.
PAIRS = list(itertools.combinations_with_replacement((1, 2, 6, 8, 13, 14, 15, 17, 20, 21), 2))
INSTANCES = (2, 4)


@functools.cache
def _objectives(number):
    import cocoex

    pair = zip(PAIRS[number - 1], INSTANCES, strict=True)
    return [cocoex.BareProblem("bbob", function, VARIABLES, instance) for function, instance in pair]


def biobj(number):
    def evaluate(x):
        x = np.ascontiguousarray(x)
        return np.column_stack([objective(x) for objective in _objectives(number)]), np.empty((len(x), 0))

    def between_optima():
        return np.linspace(*(objective.best_parameter() for objective in _objectives(number)), 2000)

    variables = reals("x", VARIABLES, -5, 5)
    return Problem(
        f"biobj_f{number}", variables, 2, evaluate, tags=frozenset({"coco"}), good_designs=between_optima
    )

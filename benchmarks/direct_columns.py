"""CPU time that the shortcut `Columns.direct` saves, in memory: python -m benchmarks.direct_columns"""

import statistics
import time
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np

import r2service
from r2service._spec.columns import Columns

_SPEC = {
    "name": "direct",
    "seed": 1,
    "algorithm": "mombi2",
    "variables": {f"x{i}": {"low": 0, "high": 1} for i in range(10)},
    "objectives": {"f": "min", "g": "min"},
    "constraints": {"c": {"max": 0.9}, "d": {"max": 0.9}},
}
_REPEATS = 9


def _by_formulas(method):
    def call(columns, *arguments):
        direct, columns.direct = columns.direct, False
        result = method(columns, *arguments)
        columns.direct = direct
        return result

    return call


def _seconds(work, shortcut):
    with ExitStack() as stack:
        for name in () if shortcut else ("outcomes", "faults", "feasible"):
            stack.enter_context(mock.patch.object(Columns, name, _by_formulas(getattr(Columns, name))))
        start = time.process_time()
        work()
        return time.process_time() - start


def _ask_and_tell(size):
    session = r2service.local().create_session(_SPEC)
    for _ in range(200):
        batch = session.ask(size)
        x = batch.x
        session.tell(batch.ids, np.column_stack([x[:, 0], x[:, 1:].sum(axis=1) - x[:, 0]]), x[:, 2:4])


def main():
    full, rng = r2service.local().create_session(_SPEC), np.random.default_rng(0)
    for _ in range(100):
        full.add(rng.random((10_000, 10)), rng.random((10_000, 2)), rng.random((10_000, 2)))
    cases = {f"ask and tell in batches of {size}": partial(_ask_and_tell, size) for size in (10, 100)}
    for name, work in (cases | {"read a million results": lambda: full.history().feasible}).items():
        pairs = [(_seconds(work, True), _seconds(work, False)) for _ in range(_REPEATS)]
        short, long = map(statistics.median, zip(*pairs, strict=True))
        print(f"{name}: {short:.3f} s, and {long / short - 1:+.0%} without the shortcut")


if __name__ == "__main__":
    main()

"""Times `create` and asks with 50 variables and 100 dense linear constraints: python -m benchmarks.regions"""

import random
import statistics
import time

import numpy as np

import r2service
from tests.support.regions import polytope

_SIZES = [1, 1, 130, 1, 10, 130, 1, 10, 130, 1, 1, 1]  # through the first sample, and two generations past it


def main():
    for seed, algorithm in enumerate(("auto", "mombi2", "imoacor")):
        spec = polytope(random.Random(seed), 50, 100) | {"algorithm": algorithm}
        start = time.perf_counter()
        session = r2service.local().create_session(spec)
        created, asks = time.perf_counter() - start, []
        for size in _SIZES:
            start = time.perf_counter()
            batch = session.ask(size)
            asks.append(time.perf_counter() - start)
            session.tell(
                batch.ids, np.column_stack([batch.x.sum(axis=1), ((batch.x - 0.9) ** 2).sum(axis=1)])
            )
        history = session.history()
        print(
            f"{algorithm}: create {created:.2f} s, median ask {statistics.median(asks):.2f} s, "
            f"slowest ask {max(asks):.2f} s (of {_SIZES[np.argmax(asks)]}), "
            f"{history.feasible.sum()} of {len(history)} allowed"
        )


if __name__ == "__main__":
    main()

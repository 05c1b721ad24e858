"""python -m benchmarks.speed.shortcuts: what two special paths save over the general ones, in CPU seconds."""

import time
from unittest import mock

import moocore
import numpy as np

import r2service
from r2service._sessions.codec import RowCodec
from r2service._sessions.dominance import nondominated


def cpu_seconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def ask_and_tell():
    variables = {f"x{i}": {"low": 0, "high": 1} for i in range(12)}
    objectives = dict.fromkeys("abc", "minimize")
    spec = {"name": "s", "seed": 1, "algorithm": "mombi2", "variables": variables, "objectives": objectives}
    session = r2service.local().create_session(spec)
    for _ in range(300):
        batch = session.ask(92)
        session.tell(batch.ids, batch.x[:, :3])


def main():
    f = np.abs(np.random.default_rng(0).normal(size=(100_000, 10)))
    f /= np.linalg.norm(f, axis=1, keepdims=True)
    ours, theirs = cpu_seconds(lambda: nondominated(f)), cpu_seconds(lambda: moocore.is_nondominated(f))
    print(f"the front of 100,000 results in 10 objectives: bitsets {ours:.2f}, moocore {theirs:.2f}")

    plain = cpu_seconds(ask_and_tell)
    with mock.patch.object(RowCodec, "amended", property(lambda _: True, lambda *_: None), create=True):
        converted = cpu_seconds(ask_and_tell)
    print(f"300 batches of 92 in memory: rows as stored {plain:.2f}, rows converted {converted:.2f}")


if __name__ == "__main__":
    main()

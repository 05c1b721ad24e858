import threading
import time

import numpy as np
import pytest

import r2service
from tests.support.servers import Server
from tests.support.specs import ALGORITHMS, bracket, mixed_spec


def steps(session):
    """Ask, fail and tell in uneven, overlapping batches, for ever. Yield what each ask gave."""
    rng, held = np.random.default_rng(0), {}
    while True:
        batch = session.ask(rng.integers(1, 8))
        held |= dict(zip(batch.ids.tolist(), batch.x, strict=True))
        ids = rng.permutation(list(held))[: rng.integers(1, 9)].tolist()
        if rng.random() < 0.1:
            session.fail(ids[0], "diverged", retry=rng.random() < 0.5)
            del held[ids[0]]
        else:
            session.tell(ids, *bracket(np.array([held.pop(id_) for id_ in ids])))
        yield batch.ids.tolist(), batch.x.tobytes()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_server_killed_at_random_moments_gives_the_very_same_candidates(algorithm, tmp_path):
    spec = mixed_spec("a", algorithm)
    with Server(tmp_path) as server, r2service.connect(server.address, retry_seconds=120) as client:
        session, seen = client.create_session(spec), []

        def kill_again_and_again():
            for pause in np.random.default_rng(1).uniform(0, 0.05, 6):
                goal = len(seen) + 3
                while len(seen) < goal and not over.is_set():
                    time.sleep(0.001)
                time.sleep(pause)
                server.kill()
                server.start()

        over, killer = threading.Event(), threading.Thread(target=kill_again_and_again)
        killer.start()
        try:
            for step in steps(session):
                seen.append(step)
                if not killer.is_alive() and len(seen) >= 60:
                    break
        finally:
            over.set()
            killer.join()
        assert server.log.read_text().count("listening on") == 7

        undisturbed = r2service.local().create_session(spec)
        assert seen == [step for _, step in zip(seen, steps(undisturbed), strict=False)]
        assert session.status() == undisturbed.status()
        assert list(session.front()) == list(undisturbed.front())


def test_no_point_is_repeated_across_reopenings_of_a_long_session(store):
    spec = mixed_spec() | {
        "variables": {k: {"low": 1, "high": 40, "type": "int"} for k in "ab"},
        "constraints": {},
    }
    for _ in range(9):
        with r2service.local(store) as client:
            session = client.create_session(spec)
            batch = session.ask(190)
            session.tell(batch.ids, batch.x)
            history, status = session.history(), session.status()
    assert len(history) == len(np.unique(history.x, axis=0)) == 1600
    assert status.done

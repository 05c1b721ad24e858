import time

import moocore
import numpy as np
import pytest

from r2service._analysis.failures import FailureCounter
from r2service._analysis.history import History
from r2service._client import handle_of
from r2service._sessions.dominance import _block_by_block
from tests.support.studies import noise, session_with, uniform


@pytest.mark.parametrize("objectives", [2, 5, 12])
@pytest.mark.parametrize("levels", [3, 40, 10**9])  # few levels make ties and equal rows
def test_large_fronts_agree_with_moocore(objectives, levels):
    rng = np.random.default_rng(objectives)
    f = np.round(rng.dirichlet(np.ones(objectives), 3001) * rng.uniform(1, 1.5, (3001, 1)) * levels)
    f[:, 0] *= objectives != 12  # a constant objective
    assert _block_by_block(f).tolist() == moocore.is_nondominated(f, keep_weakly=True).tolist()


@pytest.mark.parametrize(("objectives", "step"), [(1, 50), (3, 50), (6, 4000)])
def test_following_gives_the_front_of_the_session(session_of, objectives, step):
    rng = np.random.default_rng(1)
    session = session_of(np.empty((0, objectives)), [])
    history = History(session.history())
    for _ in range(3):
        f = np.round(rng.dirichlet(np.ones(objectives), step) * rng.uniform(1, 1.3, (step, 1)), 2)
        f[::9] = np.nan
        session.add(rng.random((step, 1)), f, rng.uniform(-9, 1, (step, 1)))
        history = history.extended(handle_of(session).history(history.sequence))
        assert history.table.ids[history.front].tolist() == sorted(session.front().ids)


def test_a_late_result_replaces_the_failure_of_an_abandoned_candidate(session_of):
    session = session_of([[3, 3]])
    for _ in range(4):
        asked = session.ask(1, lease_seconds=0.001)
        time.sleep(0.005)
    session.tell(asked.ids, [[1, 2]])
    history, counter = History(session.history()), FailureCounter()
    counter.add(history.table)
    [abandoned] = counter.groups()

    session.tell(abandoned.ids, [[2, 1]])
    new = handle_of(session).history(history.sequence)
    history = history.extended(new)
    counter.add(new)
    assert history.table.ids.tolist() == session.history().ids.tolist()
    assert history.table.objectives[history.front].tolist() == [[1, 2], [2, 1]]
    assert counter.groups() == []


@pytest.mark.parametrize("noisy", [False, True])
def test_following_corrections_gives_the_front_of_the_session(noisy):
    x = uniform(12, 1).repeat(1 + noisy, axis=0)
    session = session_with(x, {"f": x[:, 0], "g": 1 - x[:, 0] + noise(len(x)) / 5}, noisy=noisy)
    history, counter = History(session.history()), FailureCounter()
    steps = [
        lambda: session.withdraw(session.front().ids[:2], "broken mesh"),
        lambda: session.tell(session.front().ids[1], {"g": 9.0}, replace=True),
        lambda: session.add([[0.25]], [[-1e30, 0.5]]),
        lambda: session.add([[2.0]], [[-1, -1]], keep_outside=True),
        lambda: session.add([[0.75]], [{"f": -1}], keep_outside=True),
    ]
    for step in steps:
        step()
        new = handle_of(session).history(history.sequence)
        history = history.extended(new)
        counter.add(new)
        ours, theirs = history.subset(history.front), session.front()
        assert sorted(map(repr, ours)) == sorted(map(repr, theirs))
        assert (ours.errors is not None) == noisy
    assert np.isfinite(history.f[history.completed]).all()
    assert counter.groups() == []

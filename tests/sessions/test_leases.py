import time

import numpy as np
import pytest

import r2service
from tests.support.specs import small_spec

INSTANT = 1e-6  # a lease that has run out by the next call


@pytest.fixture
def workers(client, name):
    """Two workers' views of one session."""
    return client.create_session(small_spec(name, budget=5)), client.session(name)


def test_a_dead_workers_candidate_is_offered_again_and_is_no_failure(workers):
    dead, alive = workers
    lost = dead.ask(2, lease_seconds=INSTANT)
    batch = alive.ask(3)
    assert batch.ids.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(batch.x[:2], lost.x)
    assert (alive.status().failed, alive.status().pending, len(alive.history())) == (0, 3, 0)


def test_a_slow_workers_late_result_is_accepted_and_counted_once(workers):
    slow, successor = workers
    slow.ask(1, lease_seconds=INSTANT)
    successor.ask(1)
    assert slow.tell(1, [1, 2]).repeated == []
    assert successor.tell(1, [3, 4]).repeated == [1]
    assert slow.history().objectives.tolist() == [[1, 2]]


def test_a_worker_cannot_touch_a_candidate_that_has_gone_to_another(workers):
    slow, successor = workers
    slow.ask(1, lease_seconds=INSTANT, request_id="r")
    successor.ask(1)
    assert slow.renew(1) == [1]
    slow.release(1)
    slow.fail(1, "licence", retry=True)
    assert len(slow.ask(1, request_id="r")) == 0
    assert successor.renew(1) == []
    assert slow.ask(1).ids.tolist() == [2]


def test_renewing_keeps_a_candidate(workers):
    holder, other = workers
    holder.ask(2, lease_seconds=INSTANT)
    holder.renew([2], lease_seconds=3600)
    assert other.ask(2).ids.tolist() == [1, 3]
    assert holder.pending()[1].expires_at == pytest.approx(time.time() + 3600, abs=120)


def test_the_specs_lease_applies_unless_the_ask_has_one(client, name):
    session = client.create_session(small_spec(name, lease_seconds=INSTANT))
    assert session.ask(1).lease_seconds == INSTANT
    assert [session.ask(1, lease_seconds=3600).ids[0] for _ in range(2)] == [1, 2]


def test_releasing_is_free_however_often(workers):
    session, _ = workers
    for _ in range(6):
        assert session.ask(1).ids.tolist() == [1]
        session.release(1)
    assert session.pending()[0].released
    assert session.status().failed == 0


def test_a_failed_design_is_not_offered_again_but_a_retry_is_up_to_the_cap(workers):
    session, _ = workers
    session.fail(session.ask(1).ids[0], "diverged\0\ud800" + "x" * 5000)
    for attempt in range(3):
        assert session.ask(1).ids.tolist() == [2]
        session.fail(2, f"no licence {attempt}", retry=True)
    assert session.ask(1).ids.tolist() == [3]
    first, second = session.history().reasons
    assert (first[:8], len(first), second) == ("diverged", 2000, "no licence 2")


def test_a_candidate_that_kills_every_worker_ends_but_its_late_result_still_counts(workers):
    session, _ = workers
    [x] = {session.ask(1, lease_seconds=INSTANT).x.tobytes() for _ in range(3)}
    assert session.ask(1).ids.tolist() == [2]
    assert session.history().reasons[0].startswith("abandoned")
    session.tell(2, [5, 5])
    assert (session.status().failed, session.front().ids.tolist()) == (1, [2])
    assert session.tell([1, 1], [[1, 1], [2, 2]]).repeated == [1]
    assert (session.status().completed, session.status().failed) == (2, 0)
    assert session.history().ids.tolist() == [2, 1]
    assert session.front().x.tobytes() == x


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf"), "soon"])
def test_bad_leases_are_refused(seconds):
    with pytest.raises(r2service.InvalidArgumentError, match=r"^lease_seconds: expected"):
        r2service.local().create_session(small_spec()).ask(1, lease_seconds=seconds)

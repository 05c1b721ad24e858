"""withdraw, replace and partial."""

import math
import time

import numpy as np
import pytest

import r2service
from r2service._client import handle_of, table_rows
from r2service._sessions.api import TellOptions
from tests.support.specs import ALGORITHMS, convex, drive, small_spec


@pytest.fixture
def session(client, name):
    return client.create_session(small_spec(name, budget=3))


@pytest.fixture
def finished(session):
    """Result 1 is too good to be true."""
    session.tell(session.ask(3).ids, [[0, 0], [1, 2], [2, 1]], note=["a", "b", "c"])
    return session


def test_a_withdrawn_result_leaves_the_front_for_good(finished):
    finished.withdraw(1, "a broken mesh")
    assert finished.tell(1, [0, 0]).repeated == finished.tell(1, [0, 0], replace=True).repeated == [1]
    history, status = finished.history(), finished.status()
    assert (history.ids.tolist(), history.status.tolist()) == (
        [2, 3, 1],
        ["completed", "completed", "withdrawn"],
    )
    assert (history[2].reason, history[2].note) == ("a broken mesh", "a")
    assert np.isnan(history.objectives[2]).all() and table_rows(history).y[2].tolist() == [0, 0]
    assert (finished.front().ids.tolist(), status.completed, status.failed, status.done) == (
        [2, 3],
        2,
        1,
        True,
    )


def test_a_retry_waits_for_budget_and_happens_once(finished):
    design = finished.history().x[:1].tolist()
    for _ in range(2):
        finished.withdraw([1], "a broken mesh", retry=True)
    assert not len(finished.ask())
    finished.set_budget(9)
    again = finished.ask()
    finished.withdraw([1], "a broken mesh", retry=True)
    assert (again.ids.tolist(), again.x.tolist(), finished.status().queued) == ([4], design, 0)


def test_only_results_can_be_withdrawn(session):
    session.tell(session.ask(2).ids[:1], [[1, 1]])
    with pytest.raises(r2service.InvalidArgumentError, match="candidate 2 has no result"):
        session.withdraw([1, 2], "wrong")
    assert session.front().ids.tolist() == [1]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_withdrawn_value_has_no_effect_on_the_search(algorithm):
    asked = []
    for wrong in ([-5, -5], [7, 0.001]):
        session = r2service.local().create_session(small_spec("s", algorithm))
        x = np.random.default_rng(0).random((16, 3))
        session.enqueue(x)
        session.tell(session.ask(16).ids, [*convex(x[:-1]), wrong])
        session.withdraw(16, "wrong")
        assert 16 not in session.population().ids
        asked.append(session.population().ids.tolist())
    assert asked[0] == asked[1] and len(drive(session, convex, 4)) == 4


def test_replace_corrects_a_slip_and_the_log_keeps_it(finished):
    assert finished.tell(1, {"mass": 12.5}, replace=True).replaced == [1]
    assert (finished.history()[2].outputs, finished.history()[2].note) == ({"mass": 12.5, "cost": 0}, "a")
    assert finished.front().ids.tolist() == [2, 3, 1]
    [log] = handle_of(finished).log()
    assert (log.ids.tolist(), log.objectives[:, 0].tolist()) == ([1, 2, 3, 1], [0, 1, 2, 12.5])


def test_replace_mends_a_failure_and_can_make_one(session):
    session.ask(3)
    session.fail(1, "no licence")
    session.tell([2, 3], [[math.nan, 1], [3, 3]])
    told = [{"mass": 1, "cost": 2}, {"mass": 2}, {"cost": math.nan}]
    assert session.tell([1, 2, 3], told, replace=True).failed == {3: "cost is nan"}
    assert (session.front().ids.tolist(), session.status().completed, session.status().failed) == (
        [1, 2],
        2,
        1,
    )


def test_a_late_repeat_of_a_replace_does_not_undo_a_later_one(finished):
    options = TellOptions(replace=True, request_id="first")
    first = handle_of(finished).checked_results([1], [{"mass": 5}], None, None, options)
    receipt = handle_of(finished).send(first, options)
    finished.tell(1, {"mass": 6}, replace=True)
    assert handle_of(finished).send(first, options) == receipt and finished.history()[2].outputs["mass"] == 6


def test_one_id_with_two_corrections_is_refused(finished):
    with pytest.raises(r2service.InvalidArgumentError, match="candidate 1 appears twice"):
        finished.tell([1, 1], [[1, 1], [2, 2]], replace=True)


def test_a_partial_result_waits_for_the_rest_and_its_first_values_stand(session):
    [id_] = session.ask(lease_seconds=0.001).ids
    assert session.tell(id_, {"mass": 1}, partial=True, note="CFD").pending == [id_]
    time.sleep(0.01)
    assert session.renew(id_) == [id_] and id_ not in session.ask().ids
    assert session.pending()[0].outputs == {"mass": 1} and not len(session.history())
    assert not session.tell(id_, {"mass": 9, "cost": 2}, partial=True).pending
    assert (session.history()[0].outputs, session.history()[0].note) == ({"mass": 1, "cost": 2}, "CFD")


def test_a_partial_result_outlasts_a_release_a_failure_and_a_restart(store):
    with r2service.local(store) as client:
        session = client.create_session(small_spec("s"))
        session.tell(session.ask(2).ids, [{"mass": 1}, {"cost": 2}], partial=True, note="CFD")
    with r2service.local(store) as client:
        session = client.session("s")
        session.release(1)
        assert session.ask().ids.tolist() == [1]
        session.tell(1, [5, 6])
        session.fail(2, "the rig broke")
        history = session.history()
    assert np.array_equal(history.objectives, [[1, 6], [math.nan, 2]], equal_nan=True)
    assert (history.reasons, history.notes) == ([None, "the rig broke"], ["CFD", "CFD"])


def test_an_abandoned_candidate_takes_its_results_in_parts(session):
    for _ in range(4):
        session.ask(lease_seconds=1e-7)
    assert session.tell(1, {"mass": 1}, partial=True).pending == [1] and session.status().failed == 1
    session.tell(1, {"cost": 2}, partial=True)
    assert (session.history().objectives.tolist(), session.status().failed) == ([[1, 2]], 0)


def test_a_backup_has_the_revisions_and_corrections(store, tmp_path):
    from r2service._storage import open_store

    with r2service.local(store) as client:
        session = client.create_session(small_spec("s"))
        session.tell(session.ask(3).ids, [[0, 0], [1, 2], [2, 1]])
        session.withdraw(1, "wrong", retry=True)
        session.update(small_spec("s", objectives={"cost": "min"}))
        source, copy = open_store(store, read_only=True), open_store(tmp_path / "copy")
        source.copy("s", copy)
        source.close(), copy.close()
        with r2service.local(tmp_path / "copy") as other:
            assert list(other.session("s").history())[:2] == list(session.history())[:2]
            assert other.session("s").ask(3).x.tolist() == session.ask(3).x.tolist()

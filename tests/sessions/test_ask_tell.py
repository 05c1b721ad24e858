import logging
import math

import numpy as np
import pandas as pd
import pytest

import r2service
from r2service import _limits
from r2service._optimizers.mombi2 import Mombi2
from tests.support.specs import ALGORITHMS, bracket, convex, drive, mixed_spec, small_spec


def counts(session):
    status = session.status()
    return status.completed, status.failed, status.pending


def test_the_budget_is_never_exceeded(client, name):
    session = client.create_session(small_spec(name, budget=10))
    first, second, third = session.ask(7), session.ask(10**9), session.ask(1)
    assert (len(first), len(second), len(third)) == (7, 3, 0)
    assert (first.retry_after, third.done, third.x.shape) == (None, False, (0, 3))
    assert third.retry_after > 0
    for batch in (third, second, first):
        session.tell(batch.ids, convex(batch.x))
    assert session.status().done
    assert session.ask(1).done


def test_the_budget_can_be_raised_and_removed_but_not_put_below_what_is_used(client, name):
    session = client.create_session(small_spec(name, budget=4))
    drive(session, convex, 4)
    with pytest.raises(r2service.InvalidArgumentError, match="budget: expected at least the 4"):
        session.set_budget(3)
    session.set_budget(6)
    assert len(session.ask(9)) == 2
    session.set_budget(None)
    assert (len(session.ask(9)), session.status().budget) == (9, None)


def test_results_stay_with_their_points_in_any_order(client, name):
    session = client.create_session(small_spec(name))
    batches = [session.ask(n) for n in (300, 1, 40)]
    ids, x = np.concatenate([b.ids for b in batches]), np.concatenate([b.x for b in batches])
    order = np.random.default_rng(0).permutation(len(ids))
    for rows in np.split(order, [1, 30, 330]):
        session.tell(ids[rows], convex(x[rows]))
    history = session.history()
    assert history.ids.tolist() == ids[order].tolist()
    np.testing.assert_array_equal(history.x, x[order])
    np.testing.assert_array_equal(history.objectives, convex(x[order]))


def test_repeated_tell_counts_once(client, name):
    session = client.create_session(small_spec(name))
    a, b = session.ask(2).ids.tolist()
    assert session.tell([a, a], [[1, 2], [3, 4]]).repeated == [a]
    assert session.tell([b, a], [[5, 6], [7, 8]]).repeated == [a]
    session.fail(a, "too late")
    assert session.history().objectives.tolist() == [[1, 2], [5, 6]]
    assert counts(session) == (2, 0, 0)


def test_nan_or_infinity_fails_that_candidate_alone(client, name):
    session = client.create_session(small_spec(name, constraints={c: {"max": 1} for c in "abc"}))
    ids = session.ask(3).ids
    receipt = session.tell(ids, [[0, 0], [-math.inf, 0], [5, 5]], [[0, math.nan, 0], [0, 0, 0], [1, 1, 1]])
    assert receipt.failed == {1: "b is nan", 2: "mass is -inf"}
    history = session.history()
    assert history.reasons == ["b is nan", "mass is -inf", None]
    assert history.feasible.tolist() == [False, False, True]
    assert session.front().ids.tolist() == [3]
    assert counts(session) == (1, 2, 0)


BAD_TELLS = [
    (([1, 99], [[1, 2], [1, 2]], [[0], [0]]), "id: there is no candidate 99"),
    (([0], [[1, 2]], [[0]]), "id: there is no candidate 0"),
    (([1.5], [[1, 2]], [[0]]), "id: expected a whole number"),
    (([1, 2], [[1, 2]], [[0], [0]]), "objectives: expected 2 rows"),
    (([1, 2], [[1, 2], [1]], [[0], [0]]), r"candidate 2: expected 2 objectives \(mass, stiffness\), got 1"),
    (([1, 2], np.ones((2, 3)), [[0], [0]]), "candidate 1: expected 2 objectives"),
    (([1], [[1, 2]]), r"candidate 1: expected 1 constraints \(stress\), got 0"),
    (([1], [[1, None]], [[0]]), "candidate 1: stiffness: expected a number, got None"),
    (([1], [[1, "2"]], [[0]]), "candidate 1: stiffness: expected a number, got '2'"),
    (([1], [[1, 2j]], [[0]]), "candidate 1: stiffness: expected a number"),
    (([1], np.ma.array([[1, 2]], mask=[[0, 1]]), [[0]]), "candidate 1: stiffness: expected a number"),
    (([1], None), "objectives: expected rows"),
    ((1, {"mass": 1, "stifness": 2, "stress": 0}), "candidate 1: stiffness is missing; is it 'stifness'"),
    ((1, {"mass": 1, "stiffness": 2}), "candidate 1: stress is missing"),
]


def test_bad_tells_name_the_field_and_change_nothing(client, name):
    session, twin = (client.create_session(mixed_spec(n)) for n in (name, f"{name} twin"))
    session.ask(2), twin.ask(2)
    for arguments, message in BAD_TELLS:
        with pytest.raises(r2service.InvalidArgumentError, match=f"^{message}"):
            session.tell(*arguments)
    assert counts(session) == (0, 0, 2)
    np.testing.assert_array_equal(session.ask(20).x, twin.ask(20).x)


@pytest.mark.parametrize("n", [-1, 1.5, "3", None, True, _limits.BATCH + 1])
def test_bad_ask_sizes_are_refused(n):
    with pytest.raises(r2service.InvalidArgumentError, match=r"^(n|count): expected"):
        r2service.local().create_session(small_spec()).ask(n)


def test_tell_takes_dicts_rows_and_frames_by_name():
    session = r2service.local().create_session(mixed_spec())
    batch = session.ask(5)
    outputs = {"stress": 3, "stiffness": 2, "mass": 1, "seconds": 60}
    session.tell(batch[0].id, outputs)
    session.tell(batch.ids[1], [1, 2], [3])
    session.tell(batch.ids[2:3], [outputs])
    session.tell(batch.ids[3:4], pd.DataFrame([outputs]))
    session.tell(batch.ids[4:], np.array([[1, 2]]), np.array([3]))
    assert [result.outputs for result in session.history()] == [{"mass": 1, "stiffness": 2, "stress": 3}] * 5


def test_callers_cannot_change_a_session_through_its_arrays():
    session = r2service.local().create_session(small_spec())
    batch = session.ask(8)
    x, f = batch.x.copy(), convex(batch.x)
    batch.x[:] = -1
    session.tell(batch.ids, f)
    f[:] = -1
    for table in (session.front(), session.history(), session.population()):
        table.x[:] = table.objectives[:] = -1
    np.testing.assert_array_equal(session.history().x, x)
    assert session.front().objectives.min() >= 0


def test_a_repeated_ask_returns_the_same_candidates(client, name):
    session = client.create_session(small_spec(name))
    first = session.ask(3, request_id="r")
    session.ask(2)
    again = session.ask(3, request_id="r")
    assert (again.ids.tolist(), again.x.tolist()) == (first.ids.tolist(), first.x.tolist())
    assert counts(session) == (0, 0, 5)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_maximising_is_minimising_the_negative(algorithm):
    up = {"mass": "maximize", "cost": "minimize"}
    plain = r2service.local().create_session(small_spec("a", algorithm))
    flipped = r2service.local().create_session(small_spec("a", algorithm, objectives=up))
    np.testing.assert_array_equal(drive(plain, convex, 64), drive(flipped, lambda x: convex(x) * [-1, 1], 64))
    np.testing.assert_array_equal(plain.front().objectives * [-1, 1], flipped.front().objectives)
    assert flipped.status().z_max[0] == -plain.status().z_min[0]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_transport_gives_the_same_run(client, name, algorithm):
    session, twin = (c.create_session(mixed_spec(name, algorithm)) for c in (client, r2service.local()))
    np.testing.assert_array_equal(drive(session, bracket, 60, 5), drive(twin, bracket, 60, 5))
    assert session.status() == twin.status()
    for table in ("front", "population", "history"):
        assert list(getattr(session, table)()) == list(getattr(twin, table)())


def test_a_fault_in_the_optimizer_loses_no_result(tmp_path, monkeypatch, caplog):
    session = r2service.local(tmp_path).create_session(small_spec())
    batch = session.ask(8)
    with monkeypatch.context() as broken, caplog.at_level(logging.ERROR):
        broken.setattr(Mombi2, "tell", lambda *_: 1 / 0)
        session.tell(batch.ids, convex(batch.x))
    assert "ZeroDivisionError" in caplog.text
    assert (counts(session), session.status().generation) == ((8, 0, 0), 0)
    session.ask(1)
    assert session.status().generation == 1

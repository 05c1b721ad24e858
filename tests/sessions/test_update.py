"""Changing a session's spec."""

import numpy as np
import pytest

import r2service
from r2service._client import handle_of
from r2service._optimizers.mombi2 import Mombi2
from tests.support.specs import ALGORITHMS, convex, drive, small_spec


def spec_of(name, **keys):
    variables = {"t": {"low": 1, "high": 9}, "alloy": {"choices": ["steel", "titanium"]}}
    return small_spec(name, constraints={"stress": {"max": 5}}) | {"variables": variables} | keys


def with_variables(spec, **variables):
    return spec | {"variables": {k: v for k, v in (spec["variables"] | variables).items() if v is not None}}


@pytest.fixture
def spec(name):
    return spec_of(name)


@pytest.fixture
def session(client, spec):
    """Results 1 to 4, of which all but the first are on the front."""
    session = client.create_session(spec)
    session.add([[2, 0], [4, 1], [6, 0], [8, 1]], [[t, -t] for t in (2, 4, 6, 8)], [[6], [4], [3], [2]])
    return session


def front(session):
    return session.front().ids.tolist()


def test_results_outside_narrowed_bounds_leave_the_front_and_come_back(session, spec):
    narrow = with_variables(spec, t={"low": 1, "high": 5})
    report = session.update(narrow, dry_run=True)
    assert str(report).splitlines() == [
        "variables.t.high goes from 9.0 to 5.0",
        "2 results in all are outside the bounds; the front goes from 3 to 1.",
    ]
    assert front(session) == [2, 3, 4]
    assert session.update(narrow) == report and front(session) == [2]
    assert session.history().outside.tolist() == [False, False, True, True]
    assert (session.ask(20).x[:, 0] <= 5).all()
    session.update(spec)
    assert front(session) == [2, 3, 4] and [number for number, *_ in handle_of(session).revisions()] == [
        1,
        2,
        3,
    ]


def test_an_update_is_not_blamed_for_results_that_were_outside_before(session, spec):
    narrow = with_variables(spec, t={"low": 1, "high": 5})
    session.update(narrow)
    report = session.update(narrow | {"budget": 50})
    assert str(report).endswith("\n2 results in all are outside the bounds; the front stays at 1.")


def test_results_that_meet_a_relaxed_limit_join_the_front(session, spec):
    session.update(spec | {"constraints": {"stress": {"max": 7}}})
    assert (front(session), session.status().feasible) == ([1, 2, 3, 4], 4)


def test_choices_are_kept_by_value(session, spec):
    report = session.update(with_variables(spec, alloy={"choices": ["aluminium", "titanium"]}))
    assert report.changes == ["variables.alloy.choices gains 'aluminium' and loses 'steel'"]
    history = session.history()
    assert np.array_equal(history.x[:, 1], [np.nan, 1, np.nan, 1], equal_nan=True)
    assert [result.params["alloy"] for result in history] == ["steel", "titanium"] * 2
    assert history.to_pandas()["alloy"].tolist() == ["steel", "titanium"] * 2
    session.add({"t": 1, "alloy": "wood"}, {"mass": 0, "cost": 0, "stress": 0}, keep_outside=True)
    session.update(with_variables(spec, alloy={"choices": ["wood", "titanium", "steel"]}))
    assert session.history().x[:, 1].tolist() == [2, 1, 2, 1, 0] and 5 in front(session)


def test_a_range_can_become_choices_and_a_range_again(session, spec):
    session.update(with_variables(spec, t={"choices": [8, 4, "auto"]}))
    assert front(session) == [2, 4] and [r.params["t"] for r in session.history()] == [2, 4, 6, 8]
    session.add([{"t": t, "alloy": "steel"} for t in (4, "auto")], [[5, -5], [0, -9]], [[1], [1]])
    session.update(spec)
    assert front(session) == [2, 5, 3, 4] and session.history()[5].params["t"] == "auto"


def test_a_constant_becomes_a_variable_and_is_fixed_again(client, session, spec):
    with pytest.raises(r2service.InvalidArgumentError, match=r"variables\.ribs: it is new, so give `was`"):
        session.update(with_variables(spec, ribs={"low": 0, "high": 6, "type": "int"}))
    session.update(with_variables(spec, ribs={"low": 0, "high": 6, "type": "int", "was": 3}))
    session.add({"t": 1, "alloy": "steel", "ribs": 5}, {"mass": 0, "cost": -9, "stress": 0})
    assert (session.history().x[:, 2].tolist(), front(session)) == ([3, 3, 3, 3, 5], [5])
    client.create_session(with_variables(spec, ribs={"low": 0, "high": 6, "type": "int"}))
    session.update(spec)
    assert front(session) == [2, 3, 4] and {c.params["ribs"] for c in client.create_session(spec).ask(5)} == {
        3
    }


def test_results_that_lack_a_new_output_wait_for_it(session, spec):
    report = session.update(spec | {"constraints": {"stress": {"max": 5}, "sag": {"max": 1}}})
    assert (report.incomplete, front(session), session.history().incomplete.all()) == (4, [], True)
    assert session.tell([2, 3], [{"sag": 0.5}, {"sag": 2}], replace=True).replaced == [2, 3]
    assert front(session) == [2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"name": "other"}, "name: it cannot change"),
        ({"seed": 2}, "seed: it cannot change"),
        ({"units": {"t": "m"}}, "units.t: the results are in mm"),
        ({"derived": {"stress": "2 * t"}}, "stress was measured"),
        ({"derived": {}, "outputs": ["double"]}, "double was derived"),
        ({"variables": {"t": {"low": 1, "high": 9}}}, "variables.alloy: .* cannot be removed"),
        ({"constraints": {"a": "t <= 2", "b": "t >= 3"}}, "a.* b"),
        ({"options": {"divisions": 3, "population_size": 8}}, "only one of"),
    ],
)
def test_history_is_never_falsified(keys, message):
    spec = spec_of("s", derived={"double": "2 * t"}, units={"t": "mm"})
    session = r2service.local().create_session(spec)
    session.add([[2, 0]], [[1, 1]], [[1]])
    session.update(spec | {"units": {}})  # which does not make it forget the unit
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        session.update(spec | keys)
    assert len(handle_of(session).revisions()) == 2


def test_anything_may_change_before_the_first_candidate():
    session = r2service.local().create_session(
        spec_of("s", units={"t": "mm"}, baseline={"t": 2, "alloy": "steel"})
    )
    session.update(small_spec("s", baseline={"x0": 0, "x1": 0.5, "x2": 1}))
    assert drive(session, convex, 3)[0].tolist() == [0, 0.5, 1] and session.status().baseline == 1


def test_a_changed_formula_that_the_simulator_was_given_draws_a_warning():
    spec = spec_of("s", derived={"double": "2 * t", "ratio": "mass / cost"})
    session = r2service.local().create_session(spec)
    session.ask()
    [warning] = session.update(spec | {"derived": {"double": "2.1 * t", "ratio": "cost / mass"}}).warnings
    assert warning.startswith("derived.double: the simulator was given")


def test_the_budget_is_set_only_if_the_specs_own_has_changed(client, spec):
    session = client.create_session(spec | {"budget": 10})
    session.set_budget(20)
    session.ask(5)
    session.update(spec | {"budget": 10, "lease_seconds": 60})
    assert session.status().budget == 20
    with pytest.raises(r2service.InvalidArgumentError, match="at least the 5 evaluations"):
        session.update(spec | {"budget": 4}, dry_run=True)
    session.update(spec | {"budget": 12})
    assert session.status().budget == 12


def test_a_forbidden_candidate_is_dropped_once_free_and_a_late_result_is_added(client, spec):
    session = client.create_session(spec | {"budget": 3})
    session.enqueue([[7, 0], [8, 0], [9, 0]])
    told, held, released = session.ask(3).ids
    session.release(released)
    assert session.update(with_variables(spec, t={"low": 1, "high": 5}) | {"budget": 3}).dropped == 3
    assert [candidate.id for candidate in session.pending()] == [told, held]
    session.release(held)
    session.tell([told, released], [[1, 1], [2, 2]], [[1], [1]])
    status = session.status()
    assert (status.completed, status.added, status.pending) == (1, 1, 0) and session.ask(9).ids.tolist() == [
        4,
        5,
    ]


def test_a_worker_of_an_older_revision_never_fills_the_wrong_column(client, spec):
    worker = client.create_session(spec)
    first, second, third = worker.ask(3).ids
    turned = spec | {"objectives": {"cost": "min", "mass": "min"}, "constraints": {"sag": {"max": 1}}}
    session = client.session(spec["name"])
    session.update(turned)
    worker.tell(first, [10, 20], [3])
    session.tell(second, {"mass": 11, "cost": 21, "stress": 4})  # the outputs of its own revision
    assert worker.renew(third) == []
    for call in (worker.ask, worker.front, worker.history, worker.pending, worker.best):
        with pytest.raises(r2service.StoreError, match="was updated"):
            call()
    assert session.history().objectives.tolist() == [[20, 10], [21, 11]]
    with pytest.raises(r2service.InvalidArgumentError, match="sag is missing"):
        session.tell(session.ask().ids, [{"mass": 1, "cost": 2, "stress": 3}])
    session.update(spec)
    assert worker.history().constraints.tolist() == [[3], [4]]


def test_positions_with_two_readings_are_refused_after_ones_own_update(client, spec):
    session = client.create_session(spec)
    first, second = session.ask(2).ids
    session.update(spec | {"objectives": {"cost": "min", "mass": "min"}})
    with pytest.raises(r2service.InvalidArgumentError, match="by name"):
        session.tell(first, [1, 2], [3])
    session.update(spec | {"objectives": {"cost": "min"}})
    session.tell(second, [1, 2], [3])
    assert session.history().objectives.tolist() == [[2]]


def test_another_object_follows_new_bounds(client, session, spec):
    client.session(spec["name"]).update(with_variables(spec, t={"low": 5, "high": 7}))
    assert 5 <= session.ask()[0].params["t"] <= 7 == session.spec.variables["t"].high


def test_a_listed_session_has_the_present_columns(client, session, spec):
    session.update(spec | {"objectives": {"cost": "min", "mass": "min"}})
    [listed] = [each for each in client.sessions() if each.name == spec["name"]]
    assert listed.history().objectives[0].tolist() == [-2, 2]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_the_search_goes_on_from_old_results_into_a_widened_range(algorithm):
    spec = small_spec("s", algorithm)
    session = r2service.local().create_session(with_variables(spec, x1={"low": 0.6, "high": 1}))
    drive(session, convex, 40 if algorithm == "auto" else 200)
    session.update(spec)
    assert len(session.population()) and session.population().ids.max() <= 200
    drive(session, convex, 24 if algorithm == "auto" else 200)
    assert np.median(session.front().x[:, 1]) < 0.6


def test_a_fault_in_the_optimizer_does_not_stop_an_update(monkeypatch):
    session = r2service.local().create_session(small_spec("s"))
    drive(session, convex, 16)
    with monkeypatch.context() as patched:
        patched.setattr(Mombi2, "tell", lambda *_: 1 / 0)
        session.tell(1, [9, 9], replace=True)
        session.withdraw(2, "wrong")
    drive(session, convex, 1)
    assert len(session.population()) and 2 not in session.population().ids


def test_lists_stay_whole_across_a_correction_between_their_pages(client, session, spec):
    def call(method, *arguments):
        return handle_of(session).call(lambda api, ref: getattr(api, method)(ref, *arguments))

    history, best = call("history", 0, 2), call("front", None, 2)
    session.tell(4, {"mass": 9}, replace=True)
    assert call("history", 0, 2, history.next_token).rows.y[:, 0].tolist() == [6, 8]
    with pytest.raises(r2service.InvalidArgumentError, match="list again"):
        call("front", None, 2, best.next_token)


def test_candidates_whose_reply_was_lost_before_an_update_are_given_back(client, spec):
    worker = client.create_session(spec)
    worker.ask(2, request_id="lost")
    session = client.session(spec["name"])
    session.update(spec | {"objectives": {"cost": "min"}})
    with pytest.raises(r2service.StoreError, match="was updated"):
        worker.ask(2, request_id="lost")
    assert session.ask(2).ids.tolist() == [1, 2]

"""What an update must keep: partial results, the values that a run had, the baseline, and repeats."""

import math

import pytest

import r2service

BEAM = {
    "seed": 1,
    "variables": {"depth": {"low": 1, "high": 9}},
    "objectives": {"mass": "minimize", "sag": "minimize"},
}


@pytest.fixture
def beam(name):
    return BEAM | {"name": name}


def stiffened(beam, when=None):
    gap = {"low": 2, "high": 6} | ({"when": when} if when else {})
    return beam | {"variables": {"webs": {"low": 0, "high": 4, "type": "int"}, "gap": gap}}


def released_partial(client, spec):
    session = client.create_session(spec)
    session.enqueue([[7]])
    [id_] = session.ask().ids
    session.tell(id_, {"mass": 3.0}, partial=True)
    session.release(id_)
    return session


def test_a_forbidden_partial_result_stays_pending_and_is_not_offered(client, beam):
    session = released_partial(client, beam)
    report = session.update(beam | {"variables": {"depth": {"low": 1, "high": 4}}})
    assert report.dropped == 0 and "partial results (1)" in report.warnings[0]
    assert [(c.params, c.outputs) for c in session.pending()] == [({"depth": 7}, {"mass": 3.0})]
    assert 1 not in session.ask(2).ids
    session.update(beam)
    session.tell(1, {"sag": 5.0}, partial=True)
    assert session.front()[0].outputs == {"mass": 3.0, "sag": 5.0}


def test_a_released_partial_result_is_finished_once_it_lacks_nothing(client, beam):
    session = released_partial(client, beam)
    assert session.update(beam | {"objectives": {"mass": "minimize"}}).front_after == 1
    assert (session.status().completed, session.status().pending) == (1, 0)


def test_an_inactive_value_counts_once_its_condition_is_loosened(client, beam):
    session = client.create_session(stiffened(beam, "webs > 2"))
    session.add([{"webs": 1, "gap": 5}, {"webs": 2}], [[1, 2], [2, 1]])
    assert session.history().x.tolist() == [[1, 2], [2, 2]]
    assert session.update(stiffened(beam, "webs > 0")).outside == 1
    given, omitted = session.history().x[:, 1]
    assert given == 5 and math.isnan(omitted)  # nobody knows what that run had
    assert session.front().ids.tolist() == [1]


def test_a_result_keeps_the_value_that_it_was_run_with_under_a_stricter_condition(client, beam):
    session = client.create_session(stiffened(beam, "webs > 0"))
    session.add([{"webs": 1, "gap": 5}], [[1, 2]])
    session.update(stiffened(beam, "webs > 2"))
    assert session.front()[0].params == {"webs": 1, "gap": 5}
    assert session.enqueue([{"webs": 1}]) == 0  # the spec says that the gap makes no difference there


def test_candidates_that_a_condition_makes_equal_give_way_to_one(client, beam):
    session = client.create_session(stiffened(beam))
    session.enqueue([[0, 3], [0, 5], [0, 4], [3, 4]])
    session.release(session.ask(2).ids)
    session.update(stiffened(beam, "webs > 0"))
    batch = session.ask(2)
    assert batch.x.tolist() == [[0, 2], [3, 4]]
    session.tell([batch.ids[0], 2], [[1, 2], [2, 1]])  # the second had been run after all
    assert sorted(session.history().x.tolist()) == [[0, 2], [0, 5]]


def test_a_waiting_baseline_outlasts_a_constraint_that_it_breaks(client, beam):
    spec = beam | {"baseline": {"depth": 7}}
    session = client.create_session(spec)
    session.release(session.ask().ids)
    session.update(spec | {"constraints": {"low": "depth <= 4"}})
    assert session.ask().x.tolist() == [[7]]


@pytest.mark.parametrize("evaluated", [False, True])
def test_the_baseline_follows_a_fixed_variable(client, beam, evaluated):
    def under(load):
        variables = beam["variables"] | {"load": {"low": load, "high": load}}
        return beam | {"variables": variables, "baseline": {"depth": 7}}

    session = client.create_session(under(2))
    if evaluated:
        session.tell(session.ask().ids, [[1, 2]])
    session.update(under(3))
    assert session.status().queued == 1
    assert session.ask().x.tolist() == [[7, 3]]


@pytest.mark.parametrize("before, after, queue", [(2, 4, [4, 2, 2]), (4, 2, [2, 2])])
def test_enqueued_repeats_outlast_a_change_of_the_baseline(beam, before, after, queue):
    session = r2service.local().create_session(beam | {"noisy": True, "baseline": {"depth": before}})
    session.enqueue([[2], [2]])
    session.update(beam | {"noisy": True, "baseline": {"depth": after}})
    assert session.ask(session.status().queued).x[:, 0].tolist() == queue

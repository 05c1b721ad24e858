"""Named columns, formulas, the baseline, the queue and notes, on every transport."""

import math

import numpy as np
import pytest

import r2service
from r2service._client import handle_of
from tests.support.specs import ALGORITHMS, convex, drive, small_spec
from tests.support.wings import fly, wing_spec, work


def test_a_spec_comes_back_as_it_was_given(client, name):
    spec = r2service.SessionSpec(**wing_spec(name, noisy=True))
    assert client.create_session(spec).spec == spec == client.session(name).spec
    assert client.create_session(spec).status().queued == 1


def test_a_result_has_every_column_in_params_or_outputs(client, name):
    session = client.create_session(wing_spec(name))
    [candidate] = session.ask()
    assert candidate.params == wing_spec()["baseline"] | {"chord": 16 / 11, "mass": 11 * 256 * 7.8}
    assert isinstance(candidate.params["spar"], int)
    session.tell(candidate.id, {"lift": 1.0, "drag": 0.04, "stress": 2e8, "log": "ignored"}, note="runs/1")
    [result] = history = session.history()
    assert (result.params, result.note, result.reason) == (candidate.params, "runs/1", None)
    assert result.outputs == pytest.approx(
        {"glide": 25, "stress": 2e8, "lift": 1, "drag": 0.04, "iterations": math.nan}, nan_ok=True
    )
    assert (history.objectives.tolist(), history.constraints.tolist()) == (
        [[25, 11 * 256 * 7.8]],
        [[2e8, 25]],
    )
    assert list(history.to_pandas())[7:] == [
        "glide",
        "mass",
        "stress",
        "lift",
        "drag",
        "iterations",
        "chord",
        "status",
    ]
    assert (
        session.status().baseline
        == handle_of(session).best({}, {})[1][0].id
        == session.best().id
        == candidate.id
    )


def test_only_a_needed_value_fails_a_candidate(client, name):
    session = client.create_session(wing_spec(name))
    good = {"lift": 1.0, "drag": 0.04, "stress": 2e8}
    told = [good | {"iterations": math.nan}, good | {"drag": 0.0}, good | {"stress": math.inf}]
    assert session.tell(session.ask(3).ids, told).failed == {2: "glide is inf", 3: "stress is inf"}
    assert session.history().reasons == [None, "glide is inf", "stress is inf"]
    with pytest.raises(r2service.InvalidArgumentError, match="candidate 4: lift is missing; is it 'Lift'"):
        session.tell(session.ask().ids, [{"Lift": 1.0, "drag": 0.04, "stress": 2e8}])


def test_positions_are_refused_where_they_could_mean_something_else(client, name):
    session = client.create_session(wing_spec(name))
    with pytest.raises(r2service.InvalidArgumentError, match="by name: stress, lift, drag"):
        session.tell(session.ask().ids, [[25, 100]], [[2e8, 25]])


def test_positions_work_beside_a_comparison_and_other_outputs(client, name):
    session = client.create_session(small_spec(name, outputs=["steps"], constraints={"sum": "x0 + x1 <= 1"}))
    x = drive(session, convex, 16)
    assert (x[:, :2].sum(axis=1) <= 1).all() and session.history().constraints.shape == (16, 0)
    assert session.status().feasible == 16


def test_a_simulator_is_asked_for_nothing_if_formulas_say_it_all(client, name):
    spec = small_spec(name, derived={"rest": "1 - x0"}, objectives={"x0": "min", "rest": "min"}, budget=5)
    assert len(client.create_session(spec).optimize(lambda _: {}, progress=False)) == 5


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_rich_session_continues_bit_for_bit_after_a_restart(store, algorithm):
    twin = r2service.local().create_session(wing_spec(algorithm=algorithm))
    for _ in range(3):
        with r2service.local(store) as client:
            session = client.create_session(wing_spec(algorithm=algorithm))
            assert work(session, 9).x.tolist() == work(twin, 9).x.tolist()


def test_enqueued_designs_come_next_and_known_ones_are_skipped(client, name):
    session = client.create_session(wing_spec(name, budget=3))
    baseline = wing_spec()["baseline"]
    too_many_ribs, no_ribs = baseline | {"ribs": 8}, baseline | {"ribs": 0}
    assert (
        session.enqueue([baseline, too_many_ribs, no_ribs, no_ribs | {"pitch": 0.7}, baseline | {"span": 9}])
        == 3
    )
    with pytest.raises(r2service.InvalidArgumentError, match="span"):
        session.enqueue([baseline | {"area": 12}, baseline | {"span": 20}])
    assert [candidate.params["ribs"] for candidate in work(session, 9)] == [4, 8, 0]
    assert session.history().feasible.tolist() == [True, False, True]
    assert (session.status().done, session.status().queued, session.enqueue(no_ribs)) == (True, 1, 0)
    session.set_budget(4)
    assert session.ask()[0].params["span"] == 9


def test_a_baseline_with_an_imported_result_is_not_evaluated(client, name):
    session = client.create_session(wing_spec(name))
    baseline = wing_spec()["baseline"]
    [id_] = session.add(baseline, fly(baseline | {"chord": 1.5}), note="wind tunnel")
    assert (session.status().baseline, handle_of(session).best({}, {})[1][0].note) == (id_, "wind tunnel")
    assert session.ask()[0].params["span"] != 11


@pytest.mark.parametrize("state", ["released", "held"])
def test_a_candidate_whose_design_is_added_is_not_offered_again(client, name, state):
    session = client.create_session(small_spec(name, budget=1))
    batch = session.ask()
    if state == "released":
        session.release(batch.ids)
    session.add(batch.x, convex(batch.x))
    session.release(batch.ids)
    assert session.ask().x.tolist() not in ([], batch.x.tolist())


def test_notes_stay_with_their_results_whatever_they_hold(client, name):
    session = client.create_session(small_spec(name))
    batch = session.ask(4)
    session.tell(batch.ids[:3], convex(batch.x[:3]), note=["é\0'\"", None, "x" * 5000])
    session.fail(batch.ids[3], "no mesh", note="runs/4")
    assert session.history().notes == ["é\ufffd'\"", None, "x" * 1999 + "…", "runs/4"]
    with pytest.raises(r2service.InvalidArgumentError, match="note: expected a text, or 2 of them"):
        session.add(batch.x[:2], convex(batch.x[:2]), note=["one"])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_under_noise_a_finite_space_lasts_as_long_as_the_budget(algorithm):
    spec = small_spec("noisy", algorithm, noisy=True, budget=24) | {
        "variables": {"x0": {"values": [1, 2, 3]}}
    }
    session, rng = r2service.local().create_session(spec), np.random.default_rng(0)
    assert session.enqueue([[2], [2]]) == 2
    assert len(drive(session, lambda x: np.hstack([x, -x]) + rng.normal(0, 0.05, (len(x), 2)), 99)) == 24


def test_a_noisy_front_has_each_design_once_by_its_estimate(client, name):
    spec = small_spec(name, noisy=True, objectives={"mass": "min"}) | {
        "variables": {"x0": {"choices": ["lucky", "good"]}}
    }
    session = client.create_session(spec)
    session.add([[0], [1]] * 6, [[m] for m in (0.5, 1, 3, 1.1, 3.2, 0.9, 3.1, 1, 2.9, 1.1, 3, 0.9)])
    front = session.front()
    assert front.ids.tolist() == [session.best().id] == [2] and session.history().errors is None
    assert abs(front.objectives[0, 0] - 1) < 2 * front.errors[0, 0] < 1


@pytest.mark.parametrize(("direction", "penalty"), [("maximize", 1e30), ("minimize", -1e30)])
def test_a_penalty_of_the_flattering_sign_is_neither_on_the_front_nor_the_best(
    client, name, direction, penalty
):
    session = client.create_session(small_spec(name, objectives={"mass": "min", "merit": direction}))
    sign = 1 if direction == "maximize" else -1
    x = np.random.default_rng(0).random((6, 3))
    session.add(x[:1], [[0, penalty]])
    session.front()  # before there is anything to tell it from
    session.add(x[1:], [[1, sign * 1], [2, sign * 2], [0.5, penalty], [3, sign * 3], [4, sign * 2.5]])
    assert session.front().ids.tolist() == [2, 3, 5] and session.best().id == 3


def test_huge_physical_values_stay_on_the_front(client, name):
    session = client.create_session(small_spec(name, objectives={"mass": "min", "doping": "max"}))
    session.add(np.eye(3), [[1, 1e22], [2, 1e24], [3, 3e25]])
    assert len(session.front()) == 3


def test_predictions_and_explanations_are_the_same_on_every_transport(client, name):
    session, twin = client.create_session(wing_spec(name)), r2service.local().create_session(wing_spec())
    for each in (session, twin):
        work(each, 24)
    design = wing_spec()["baseline"] | {"span": 12}
    found, expected = session.predict(design), twin.predict(design)
    assert found.mean["lift"] == pytest.approx([1.2], abs=0.02) and found.std["mass"] == 0
    assert {n: v.tolist() for n, v in found.std.items()} == {n: v.tolist() for n, v in expected.std.items()}
    assert session.explain().importance == twin.explain().importance != {}
    assert session.ask(3).x.tolist() == twin.ask(3).x.tolist()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_results_that_come_with_an_ask_count_as_if_told_before_it(client, name, algorithm):
    session = client.create_session(small_spec(name, algorithm))
    batch, asked = session.ask(6, results={}), []
    for _ in range(3):
        asked.append(batch.x)
        batch = session.ask(6, results=(batch.ids, convex(batch.x)))
    twin = r2service.local().create_session(small_spec(name, algorithm))
    assert np.vstack([*asked, batch.x]).tolist() == drive(twin, convex, 24, batch=6).tolist()
    told = {1: {"mass": 1, "cost": 1}, 19: {"mass": math.nan, "cost": 1}}
    assert session.ask(0, results=told).receipt == r2service.Receipt([1], {19: "mass is nan"})

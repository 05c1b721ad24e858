import numpy as np
import pytest

import r2service
from r2service._client import handle_of
from tests.support.specs import bracket, drive, mixed_spec, small_spec


def literal_front(f):
    return [i for i, p in enumerate(f) if not ((f <= p).all(axis=1) & (f < p).any(axis=1)).any()]


def with_results(client, f, name="a", **keys):
    goals = {f"f{i}": "minimize" for i in range(f.shape[1])}
    session = client.create_session(small_spec(name, objectives=goals) | keys)
    session.tell(session.ask(len(f)).ids, f)
    return session


@pytest.mark.parametrize("objectives", [1, 2, 3, 6])
def test_the_front_is_over_everything_whenever_it_is_read(objectives):
    rng = np.random.default_rng(objectives)
    f = rng.integers(12, size=(900, objectives)).astype(float)  # with ties and twins
    session = with_results(r2service.local(), f[:1])
    for start, stop in ((1, 2), (2, 40), (40, 500), (500, 505), (505, 900)):
        session.tell(session.ask(stop - start).ids, f[start:stop])
        assert sorted(session.front().ids - 1) == literal_front(f[:stop])


def test_the_front_is_feasible_and_in_the_users_units(client, name):
    session = client.create_session(mixed_spec(name))
    drive(session, bracket, 120)
    history, front = session.history(), session.front()
    feasible = history.constraints[:, 0] <= 250e6
    assert 0 < feasible.sum() == session.status().feasible < 120
    assert (
        sorted(front.ids)
        == history.ids[feasible][literal_front(history.objectives[feasible] * [1, -1])].tolist()
    )
    np.testing.assert_array_equal(front.objectives, bracket(front.x)[0])
    assert (np.diff(front.objectives[:, 0]) >= 0).all()
    frame = front.to_pandas()
    assert list(frame) == ["id", *session.spec.variables, "mass", "stiffness", "stress", "status"]
    assert frame.iloc[0].to_dict() == {
        "id": front[0].id,
        **front[0].params,
        **front[0].outputs,
        "status": "completed",
    }


def test_a_limited_front_is_spread_and_keeps_the_extremes():
    t = np.concatenate([np.linspace(0, 0.01, 2500), np.linspace(0.02, 1, 99)])
    session = with_results(r2service.local(), np.column_stack([t, 1e6 * (1 - t)]))
    np.testing.assert_allclose(session.front(5).objectives[:, 0], [0, 0.25, 0.5, 0.75, 1], atol=0.011)
    assert [len(set(session.front(limit).ids)) for limit in (1, 2300, 10**6)] == [1, 2300, 2599]


def test_pages_are_of_the_front_as_it_stood_at_the_first(store):
    t = np.linspace(1, 2, 10)
    with r2service.local(store) as client:
        session = with_results(client, np.column_stack([t, 3 - t]))
        first = handle_of(session).link.call(lambda api: api.front(handle_of(session).ref, None, 4))
        session.tell(session.ask(1).ids, [[0, 0]])
    with r2service.local(store) as another:
        assert len(another.session("a").front()) == 1
        rest = another._link.call(lambda api: api.front(handle_of(session).ref, None, 0, first.next_token))
    assert first.rows.ids.tolist() + rest.rows.ids.tolist() == list(range(1, 11))


def test_long_reasons_do_not_overflow_a_page():
    session = r2service.local().create_session(small_spec())
    for id_ in session.ask(700).ids:
        session.fail(id_, "😀" * 2000)
    page = handle_of(session).link.call(lambda api: api.history(handle_of(session).ref, 0))
    assert sum(len(reason.encode()) for reason in page.rows.details["reason"]) < 2**21
    assert session.history().ids.tolist() == list(range(1, 701))


def test_best_is_the_knee_unless_weights_or_aspirations_say_otherwise(client, name):
    goals = {"mass": "minimize", "life": "maximize"}
    f = np.array([[1, 1e6], [2, 5e6], [4, 7e6], [10, 9e6]])
    assert client.create_session(small_spec(f"{name} empty")).best() is None
    session = with_results(client, f, name, objectives=goals)
    assert session.best().outputs == {"mass": 4, "life": 7e6}
    assert session.best(weights={"mass": 3}).id == 2
    assert session.best(weights=[0, 1]).id == 4
    assert session.best(aspiration={"mass": 2.5, "life": 4e6}).id == 2
    assert session.best(aspiration=[20, 9e6]).id == 4
    for keys, message in [
        ({"weights": {"mas": 1}}, "did you mean 'mass'"),
        ({"weights": [-1, 1]}, "weights: expected none below 0"),
        ({"weights": [1]}, "weights: expected 2"),
        ({"aspiration": [np.nan, 1]}, "aspiration.mass: expected a finite number"),
    ]:
        with pytest.raises(r2service.InvalidArgumentError, match=message):
            session.best(**keys)


def test_a_penalty_on_the_front_misleads_neither_best_nor_a_limit():
    t = np.linspace(0, 1, 101)
    session = with_results(r2service.local(), np.vstack([np.column_stack([t, 1 - t]), [-0.01, 1e30]]))
    assert session.best().outputs["f0"] == pytest.approx(0.5, abs=0.011)
    assert session.front(6).objectives[1:, 1].max() > 0.9


def test_least_violation_is_not_drowned_by_the_larger_unit(client, name):
    limits = {"stress": {"max": 250e6}, "gap": {"min": 1.0, "max": 2.0}}
    session = client.create_session(small_spec(name, constraints=limits))
    for outputs in ([300e6, 9.0], [320e6, 0.95], [900e6, 2.5]):
        session.tell(session.ask(1).ids, [[1, 1]], [outputs])
    assert (len(session.front()), session.status().least_violating) == (0, 2)
    session.tell(session.ask(1).ids, [[1, 1]], [[250e6, 1.0]])
    assert (session.front().ids.tolist(), session.status().least_violating) == ([4], None)

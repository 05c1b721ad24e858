import numpy as np
import pytest

import r2service
from tests.support.specs import ALGORITHMS, convex, mixed_spec, small_spec

PARAMS = {"width": 1.0, "gap": 1e-3, "ribs": 2, "sheet": 0.1 * 12, "alloy": "titanium", "holes": 3}
OUTPUTS = {"mass": 1, "stiffness": 2, "stress": 3}


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_old_results_are_parents_from_the_first_ask_and_use_no_budget(algorithm):
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.random(500), rng.normal(0.3, 0.01, (500, 9))])
    session = r2service.local().create_session(small_spec("a", algorithm, 10, budget=40, options={}))
    assert session.add(x, convex(x)).tolist() == list(range(1, 501))
    assert session.population().added.all()
    batch = session.ask(100)
    assert len(batch) == 40
    assert np.median(np.abs(batch.x[:, 1:] - 0.3)) < 0.06  # at random it would be 0.25
    assert (session.status().added, session.status().completed) == (500, 0)


def test_added_results_join_the_front_once_however_often_the_call_is_repeated(client, name):
    session = client.create_session(mixed_spec(name))
    assert [session.add([PARAMS], [OUTPUTS], request_id="r").tolist() for _ in range(2)] == [[1], [1]]
    [result] = session.front()
    assert (result.params, result.outputs) == (PARAMS | {"sheet": 1.2}, OUTPUTS)
    assert session.tell(1, OUTPUTS).repeated == [1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"width": 5}, "x, row 2: width: expected a value from 0.5 to 4, got 5"),
        ({"width": np.nan}, "x, row 2: width"),
        ({"gap": 0.99999e-6}, "x, row 2: gap"),
        ({"ribs": 2.5}, "x, row 2: ribs: expected a value from 0 to 8 in steps of 1"),
        ({"holes": 4}, "x, row 2: holes"),
        ({"alloy": "Titanum"}, "x: alloy: expected one of .*did you mean 'titanium'"),
    ],
)
def test_a_point_outside_the_space_is_refused_with_all_its_call(change, message):
    session = r2service.local().create_session(mixed_spec())
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        session.add([PARAMS, PARAMS | change], [OUTPUTS] * 2)
    assert len(session.history()) == 0


def test_added_points_are_never_asked_for(client, name):
    session = client.create_session(
        small_spec(name) | {"variables": {"n": {"low": 1, "high": 5, "type": "int"}}}
    )
    session.add([[2], [4], [4]], [[1, 1], [np.nan, 1], [2, 2]])
    assert sorted(session.ask(9).x[:, 0]) == [1, 3, 5]

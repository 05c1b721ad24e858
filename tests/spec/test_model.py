import math

import numpy as np
import pytest

import r2service
from tests.support.specs import mixed_spec, small_spec


def variable(**keys):
    return {"variables": {"w": keys}}


BAD = [
    ({"name": ""}, "name: expected 1 to 100 characters"),
    ({"name": "a\0b"}, "name: expected text without control characters"),
    ({"algorithm": "mombi"}, "algorithm: expected one of .*did you mean 'mombi2'"),
    ({"budget": 0}, "budget: expected greater than or equal to 1, got 0"),
    ({"budget": 2.5}, "budget: expected a valid integer"),
    ({"budget": True}, "budget: expected a number"),
    ({"budgett": 5}, "budgett: unknown key; did you mean 'budget'"),
    ({"seed": -1}, "seed"),
    ({"lease_seconds": math.nan}, "lease_seconds: expected a finite number"),
    ({"variables": {}}, "variables: expected at least 1"),
    ({"variables": [1]}, "variables: expected a table"),
    ({"variables": {"w": 3}}, "variables.w: expected a table, got 3"),
    ({"variables": {"id": {"low": 0, "high": 1}}}, "variables.id: that name is already a column"),
    (variable(low=0, high=1) | {"outputs": ["w"]}, "outputs.w: that name is already in variables"),
    (variable(low=2, high=1), "variables.w: expected low <= high"),
    (variable(low=0), "variables.w: high is missing"),
    (variable(low=0, hihg=1), "variables.w.hihg: unknown key; did you mean 'high'"),
    (variable(low=0, high=math.inf), "variables.w.high: expected a finite number"),
    (variable(low="1,5", high=2), "variables.w.low: expected a valid number, got '1,5'"),
    (variable(low=0, high=1, log=True), "variables.w: expected low > 0"),
    (variable(low=0.5, high=3, type="int"), "variables.w: expected a whole number"),
    (variable(low=0, high=1, step=0), "variables.w.step"),
    (variable(low=0, high=1, step=2), "variables.w: expected a step of at most high - low"),
    (variable(low=0, high=1, step=1e-300), "variables.w: a step of 1e-300 is too fine"),
    (variable(choices=[]), "variables.w: expected at least one"),
    (variable(choices=["a", "a"]), "variables.w: choices holds 'a' twice"),
    (variable(choices=[1, "1"]), "variables.w: choices holds '1' twice"),
    (variable(choices=["a", None]), "variables.w.choices.1: expected text"),
    (variable(choices={"a", "b"}), "variables.w.choices: expected a list"),
    (variable(choices=["a"], low=0), "variables.w: give either choices or a range"),
    ({"objectives": {"mass": "lowest"}}, "objectives.mass: expected 'minimize' or 'maximize', got 'lowest'"),
    ({"objectives": {f"f{i}": "min" for i in range(31)}}, "objectives: expected at most 30"),
    ({"constraints": {"s": {}}}, "constraints.s: give min, max or both"),
    ({"constraints": {"s": {"min": 2, "max": 1}}}, "constraints.s: expected min <= max"),
    ({"constraints": {"s": {"maximum": 2}}}, "constraints.s.maximum: unknown key; .*max"),
    ({"options": {"division": 4}}, "options.division: unknown key; did you mean 'divisions'"),
    ({"options": {"divisions": 4, "population_size": 9}}, "options: give only one of"),
    ({"options": {"divisions": True}}, "options.divisions: expected a number"),
    ({"options": {"weights": [[1, 0, 0]]}}, "options.weights.0: expected 2 numbers"),
    ({"options": {"weights": [[1, -1]]}}, "options.weights.0.1: expected greater than or equal to 0"),
    ({"options": {"utility": "best"}}, "options.utility: expected 'asf'"),
    ({"algorithm": "auto"}, "options.population_size: unknown key"),
    (
        {"objectives": {f"f{i}": "min" for i in range(20)}, "options": {"divisions": 200}},
        "options.divisions: expected a population of at most 10,000",
    ),
]


def test_bad_specs_name_the_field_and_create_nothing(client, name):
    for keys, message in BAD:
        with pytest.raises(r2service.InvalidArgumentError, match=f"^{message}") as caught:
            client.create_session(small_spec(name) | keys)
        assert "\n" not in str(caught.value)
    assert name not in [session.name for session in client.sessions()]


def test_the_model_raises_our_error_too():
    with pytest.raises(r2service.InvalidArgumentError, match=r"^objectives: missing"):
        r2service.SessionSpec(name="a", **variable(low=0, high=1))


@pytest.mark.parametrize(
    ("word", "meaning"), [("Minimise", "minimize"), ("min", "minimize"), ("MAX", "maximize")]
)
def test_directions_as_people_write_them(word, meaning):
    assert r2service.SessionSpec(**small_spec(objectives={"f": word})).objectives == {"f": meaning}


def test_a_spec_comes_back_as_it_went_in(client, name):
    keys = mixed_spec(name, budget=np.int64(9), seed=2**63 + 5, lease_seconds=1.5)
    keys["variables"]["kind"] = {"choices": ["µ <b>", 2, 2.5, False]}
    client.create_session(keys)
    stored = client.session(name).spec
    assert stored.model_dump_json() == r2service.SessionSpec(**keys).model_dump_json()


def test_the_simulator_table_is_never_stored(name):
    session = r2service.local().create_session(small_spec(simulator={"command": ["secret"]}))
    assert "secret" not in session.spec.model_dump_json()

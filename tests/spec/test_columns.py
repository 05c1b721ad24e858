import json
import math
import re

import numpy as np
import pytest

from r2service import InvalidArgumentError, SessionSpec
from r2service._space.space import Space
from r2service._space.warnings import warnings
from r2service._spec.columns import Columns
from tests.support import wings

NAN = math.nan
WING = wings.amended(
    wings.WING,
    variables={"spar": {"values": [12, 10, 16.0, 20.5]}},
    derived={
        "mass": "span * spar * density + pitch",
        "density": "8 if alloy == 'steel' else 4.5",
        "bays": "ribs + 1",
    },
    units={"stress": "MPa"},
) | {
    "constraints": {"stress": {"max": 250}, "fits": "ribs * pitch <= span / 2", "glide": {"min": 18}},
    "baseline": {"alloy": "steel", "span": 11.0, "spar": 16, "ribs": 0},
}


def wing(**changes):
    return SessionSpec(**wings.amended(WING, **changes))


def test_a_spec_survives_json():
    dumped = json.dumps(wing().model_dump(exclude_defaults=True))
    assert SessionSpec(**json.loads(dumped)) == wing()
    assert '"values": [12, 10, 16, 20.5]' in dumped
    assert '"baseline": {"span": 11, "spar": 16, "ribs": 0, "alloy": "steel"}' in dumped


def variable(**keys):
    return {"variables": {"spar": keys}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"derived": {"a": "2 * spam"}}, "derived.a: unknown name 'spam' at character 5 of '2 * spam'; did"),
        ({"derived": {"a": "thrust"}}, "if the simulator reports it, list it in outputs"),
        ({"derived": {"a": "alloy == steel"}}, "a choice goes in quotes"),
        ({"derived": {"a": "alloy == 'stel'"}}, "alloy has no choice 'stel'"),
        ({"derived": {"a": "alloy == 1"}}, "alloy is text, but is compared with a number"),
        ({"derived": {"a": "span == 'wide'"}}, "span is a number, but is compared with text"),
        ({"derived": {"a": "2 * alloy"}}, "alloy is text, not a number"),
        ({"derived": {"a": "b", "b": "a + 1"}}, "a -> b -> a"),
        ({"derived": {"a": "span +"}}, "derived.a: expected a number or a name at the end"),
        ({"derived": {"span": "1"}}, "derived.span: that name is already in variables"),
        ({"derived": {"status": "1"}}, "derived.status: that name is already a column of every table"),
        ({"derived": {f"d{i}": "1+" * 9000 + "1" for i in range(20)}}, "at most 300,000 characters"),
        ({"outputs": ["lift", "drag", "mass"]}, "outputs.mass: that name is already in derived"),
        ({"outputs": ["lift", "drag", "lift"]}, "outputs: holds 'lift' twice"),
        ({"outputs": "lift"}, "outputs: expected a list"),
        ({"objectives": {"alloy": "min"}}, "objectives.alloy: expected a numeric column"),
        ({"constraints": {"c": "span * spar == 100"}}, "Derive one variable from the others, or give a band"),
        ({"constraints": {"c": "span > 9 and drag == 1"}}, "constraints.c: an equality that is not linear"),
        ({"constraints": {"c": "span + spar"}}, "constraints.c: expected a comparison"),
        ({"constraints": {"c": "<= 5"}}, "constraints.c: expected limits, such as { max = 5 }"),
        ({"constraints": {"c": "<".join(["span"] * 2000)}}, "at most 2,000 limits and comparisons"),
        ({"constraints": {"c": 5}}, "constraints.c: expected a table, such as { max = 5 }, or a comparison"),
        (variable(values=[]), "expected at least one entry in values"),
        (variable(values=[16, 16.0]), "values holds 16 twice"),
        (variable(values=["M8"]), "text, true and false go in choices"),
        (variable(values=[16], low=1), "give either values or a range"),
        (variable(values=[16], was="old"), "variables.spar.was: expected a number"),
        (variable(values=[16], when="drag > 0"), "drag is known only after simulating"),
        (variable(values=[16], when="mass > 0"), "depends on itself"),
        (variable(values=[16], when="span"), "variables.spar.when: expected a comparison"),
        ({"units": {"spn": "m"}}, "units.spn: no column has that name; did you mean 'span'"),
        ({"baseline": {"span": 20}}, "baseline.span: expected a value from 8 to 14, got 20"),
        ({"baseline": {"spar": 11}}, "baseline.spar: expected one of [12, 10, 16, 20.5], got 11"),
        ({"baseline": {"alloy": "Steel"}}, "did you mean 'steel'"),
        ({"baseline": {"ribs": 1}}, "baseline.pitch: missing"),
        ({"baseline": {"drag": 1}}, "baseline.drag: no variable has that name"),
    ],
    ids=lambda case: case[:30] if isinstance(case, str) else "",
)
def test_tables_that_disagree_are_refused_with_the_key(changes, message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        wing(**changes)


def test_columns_have_their_roles():
    columns = Columns(wing())
    assert columns.measured == ["stress", "lift", "drag", "iterations"]
    assert columns.needed.tolist() == [True, True, True, False]
    assert (columns.constraints, columns.derived_params) == (["stress", "glide"], ["mass", "density", "bays"])
    assert columns.others == ["lift", "drag", "iterations", "density", "bays"]
    assert columns.exact.tolist() == [False, True, False, True, False]
    assert not columns.positional
    assert not columns.direct


def test_results_are_judged_through_formulas_and_held_values():
    columns = Columns(wing())
    x = np.array([[10, 12, 0, 1.5, 0], [10, 12, 8, 1, 1], [10, 12, 1, 1, 0], [10, 12, 1, 1, 0]])
    y = np.array([[250, 18, 1, NAN], [100, 20, 1, 5], [100, 20, 0, 5], [100, NAN, 1, 5]])
    f, g = columns.outcomes(x, y)
    np.testing.assert_allclose(f[:2], [[-18, 960.2], [-20, 541]])
    np.testing.assert_allclose(g[:2], [[0, -5, 0], [-150, 3, -2]])
    np.testing.assert_allclose(columns.excess(x, y)[1], [0, 3, 0])
    assert columns.faults(x, y) == {2: "glide is inf", 3: "lift is nan"}
    assert columns.feasible(x, y).tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("score", "faults"), [("min(glide, 50)", {0: "glide is inf"}), ("glide if drag > 0 else 50", {})]
)
def test_a_derived_value_is_needed_unless_its_branch_is_not_taken(score, faults):
    keys = {"objectives": {"score": "max"}, "derived": WING["derived"] | {"score": score}}
    columns = Columns(SessionSpec(**WING | keys | {"constraints": {}, "units": {}}))
    assert columns.faults(np.array([[10.0, 12, 0, 1, 0]]), np.array([[1.0, 0, 0]])) == faults


@pytest.mark.parametrize(
    ("comparison", "a", "b", "holds"),
    [
        ("a + b <= 0.3", 0.1, 0.2, True),
        ("a + b < 0.8", 0.1, 0.7, False),
        ("a * b >= 0.07", 0.1, 0.7, True),
        ("a <= b", math.nextafter(0.3, 1), 0.3, True),
        ("a <= b", 0.3 + 1e-11, 0.3, False),
        ("a < b", 0.3, math.nextafter(0.3, 1), True),
        ("a < b", 0.3, 0.3, False),
        ("a != b", 0.3, 0.3, False),
        ("a + b == 1", 0.5, 0.5 + 9e-10, True),
        ("a + b == 1", 0.5, 0.5 + 2e-9, False),
        ("not (a > 0.5 and b > 0.5)", 0.5, 0.9, True),
        ("not 0.2 < a < b", 0.3, 0.9, False),
        ("a == 0 or a >= 0.2", 0.0, 0, True),
        ("a == 0 or a >= 0.2", 0.1, 0, False),
        ("a < 0.1 if b > 0.5 else a > 0.9", 1, 0, True),
        ("sqrt(a - b) < 9", 0, 1, False),
    ],
)
def test_the_search_and_the_front_agree_on_a_comparison(comparison, a, b, holds):
    variables = {name: {"low": 0, "high": 1} for name in "ab"}
    spec = SessionSpec(name="s", variables=variables, objectives={"f": "min"}, constraints={"c": comparison})
    x, y = np.array([[a, b]], dtype=float), np.zeros((1, 1))
    assert Space(spec).allowed(x).tolist() == Columns(spec).feasible(x, y).tolist() == [holds]
    assert Columns(spec).faults(x, y) == {}


def test_numeric_choices_count_by_value_and_a_name_hides_pi():
    variables = {"n": {"choices": [40, 10]}, "on": {"choices": [True, False]}, "pi": {"values": [3]}}
    derived = {"d": "n * pi if on == true else 0"}
    spec = SessionSpec(name="s", variables=variables, derived=derived, objectives={"n": "min", "d": "min"})
    x = np.array([[1.0, 0, 3], [0, 1, 3]])
    assert Columns(spec).objective_values(x, np.empty((2, 0))).tolist() == [[10, 30], [40, 0]]


def test_params_hold_derived_values_and_whole_numbers_as_ints():
    space = Space(wing())
    params = space.params(space.baseline.tolist())
    expected = {"span": 11.0, "spar": 16, "ribs": 0, "pitch": 0.2, "alloy": "steel"}
    assert repr(params) == repr(expected | {"mass": 1408.2, "density": 8.0, "bays": 1})


def test_what_is_seldom_meant_draws_a_warning():
    assert warnings(wing()) == []
    spec = wing(
        constraints={"stress": {"min": 1, "max": 1}, "bay": {"max": 3}},
        derived={"budget": 300},
        baseline={"ribs": 8, "pitch": 1},
    )
    starts = [
        "constraints.stress: min equals max",
        "derived.budget: no",
        "bay is neither",
        "baseline: it breaks",
    ]
    assert [text[: len(start)] for text, start in zip(warnings(spec), starts, strict=True)] == starts


def test_every_key_survives_the_store_and_the_wire(client, name):
    variables = {"skin": {"choices": [True, 2.5, "none"], "was": True}, "k": {"values": [0, 0.5], "was": 0}}
    spec = wing(name=name, seed=1, noisy=True, variables=variables, derived={"g": 9.81})
    client.create_session(spec)
    assert client.session(name).spec.model_dump_json() == spec.model_dump_json()
    [first] = client.session(name).ask(1)
    assert (first.params["skin"], first.params["pitch"], first.params["g"]) == (True, 0.2, 9.81)

"""Constraints on variables where rounding, absent ingredients and inactive variables meet them."""

import itertools
import random
from fractions import Fraction

import numpy as np
import pytest

import r2service
from r2service import InvalidArgumentError, SessionSpec
from r2service._space.space import Space
from r2service._space.warnings import warnings
from r2service._spec.clauses import has_switched_equality
from r2service._spec.columns import Columns
from tests.support.regions import SHARE, constrained, shares, total

FLAG = {"choices": [False, True]}
ALGORITHMS = pytest.mark.parametrize("algorithm", ["auto", "mombi2", "imoacor"])


def sample(spec, n=300):
    space = Space(SessionSpec(**spec))
    space.require_allowed()
    return space.decode(space.sample(n, np.random.default_rng(0)))


def feasible(spec, rows):
    spec, x = SessionSpec(**spec), np.array(rows, dtype=float)
    verdicts = Columns(spec).feasible(x, np.zeros((len(x), 2))).tolist()
    assert Space(spec).allowed(x).tolist() == verdicts
    return verdicts


def searched(spec, algorithm, store=None, rounds=4):
    """Return the designs of a session that is opened anew for each batch."""
    spec = spec | {"algorithm": algorithm, "options": {} if algorithm == "auto" else {"population_size": 8}}
    for _ in range(rounds):
        with r2service.local(store) as client:
            session = client.create_session(spec)
            batch = session.ask(8)
            session.tell(batch.ids, np.column_stack([batch.x[:, 0], (batch.x[:, 1] - 0.4) ** 2]))
            history = session.history()
    assert history.feasible.tolist() == [True] * 8 * rounds
    return history.x


@pytest.mark.parametrize(
    ("keys", "rule", "value"),
    [
        ({}, "x0 == 0 or x0 >= 0.1", 0),
        ({}, "not 0 < x0 < 0.95", 0),
        ({}, "x0 * (x0 - 0.1) >= 0", 0),
        ({}, "x0 <= 0.8 or x0 >= 1", 1),
        ({"low": -1}, "x0 == 0 or abs(x0) >= 0.1", 0),
        ({"step": 0.001}, "x0 <= 0 or x0 >= 0.1", 0),
    ],
)
def test_a_value_that_is_allowed_apart_from_its_neighbours_gets_a_third_of_a_sample(keys, rule, value):
    x = sample(constrained(shares(2, **keys), rule))
    assert (np.abs(x[:, 0] - value) < 1e-15).mean() == pytest.approx(1 / 3, abs=0.08)
    assert len(np.unique(x[:, 1])) > 200


@ALGORITHMS
def test_each_ingredient_that_is_absent_or_useful_is_tried_both_ways(algorithm, tmp_path):
    useful = [f"x{i} == 0 or x{i} >= 0.1" for i in range(4)]
    x = searched(constrained(shares(4, high=0.6), total(4) + " == 1", *useful), algorithm, tmp_path)
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-9)
    assert ((x == 0) | (x >= 0.1)).all()
    assert (x == 0).any(axis=0).all() and (x > 0).any(axis=0).all()


@pytest.mark.parametrize(("parts", "used"), [(5, 2), (6, 3), (6, 5)])
def test_an_exact_count_is_met_by_many_sets_of_ingredients(parts, used):
    x = sample(constrained(shares(parts), total(parts) + " == 1", f"{total(parts, '(x{} > 0)')} == {used}"))
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-9)
    assert set((x > 0).sum(axis=1)) == set((x > 1e-6).sum(axis=1)) == {used}
    assert len(np.unique(x > 0, axis=0)) == len(list(itertools.combinations(range(parts), used)))


@ALGORITHMS
def test_a_search_keeps_an_exact_count(algorithm, tmp_path):
    spec = constrained(shares(5), total(5) + " == 1", "used == 2", derived={"used": total(5, "(x{} > 0)")})
    assert set((searched(spec, algorithm, tmp_path) > 0).sum(axis=1)) == {2}


def switched(part="x{0} if use{0} else 0", flag=FLAG, when=True, **keys):
    amounts = {f"x{i}": SHARE | keys | ({"when": f"use{i}"} if when else {}) for i in range(4)}
    derived = {f"part{i}": part.format(i) for i in range(4)} | {"whole": total(4, "part{}")}
    return constrained(amounts | {f"use{i}": flag for i in range(4)}, "whole == 1", derived=derived)


@pytest.mark.parametrize(
    "spec",
    [
        switched(when=False),
        switched(low=0.1, high=0.7),
        switched(step=0.01),
        switched("use{0} * x{0}", {"low": 0, "high": 1, "type": "int"}, when=False),
        switched() | {"constraints": {"whole": {"min": 1, "max": 1}}},
    ],
    ids=["if", "least amount", "steps", "product", "limits"],
)
def test_a_mixture_of_switched_parts_is_sampled_inside_each_set_of_parts(spec):
    x = sample(spec)
    parts, on = x[:, :4] * x[:, 4:], x[:, 4:] == 1
    np.testing.assert_allclose(parts.sum(axis=1), 1, atol=1e-9)
    assert len(np.unique(on, axis=0)) >= 11  # every set of two or more
    assert (parts[on] > 1e-6).mean() > 0.9
    pairs = parts[on.sum(axis=1) == 2].max(axis=1)
    top = spec["variables"]["x0"]["high"]
    assert np.median(pairs) == pytest.approx((0.5 + top) / 2, abs=0.07)


@ALGORITHMS
def test_a_mixture_of_switched_parts_is_searched_without_repeats(algorithm, tmp_path):
    x = searched(switched(low=0.05), algorithm, tmp_path)
    parts = x[:, :4] * x[:, 4:]
    np.testing.assert_allclose(parts.sum(axis=1), 1, atol=1e-9)
    assert len(np.unique(parts.round(7), axis=0)) == len(x)


def test_an_equality_that_older_clients_refuse_is_recognised():
    assert has_switched_equality(SessionSpec(**switched()))
    assert has_switched_equality(
        SessionSpec(**constrained(shares(2), "x0 > 0.5 or (x0 > 0) + (x1 > 0) == 1"))
    )
    assert not has_switched_equality(SessionSpec(**constrained(shares(2), "x0 == 0 or x0 + x1 == 1")))


def test_a_switched_part_without_a_when_draws_a_warning():
    assert warnings(SessionSpec(**switched(low=0.1))) == []
    found = warnings(SessionSpec(**switched(when=False)))
    assert len(found) == 4 and "give variables.x2 the same condition" in found[2]


@pytest.mark.parametrize(
    "rule", ["(x0 * x1 if x2 > 0 else 0) == 0.2", "(x2 > 0) / x0 == 2", "(x0 if f > 0 else 0) == 0.2"]
)
def test_an_equality_that_no_switch_makes_linear_is_refused(rule):
    with pytest.raises(InvalidArgumentError, match="an equality that is not linear"):
        SessionSpec(**constrained(shares(3), rule))


@pytest.mark.parametrize(
    ("low", "rule", "warned"),
    [
        (1, "rib >= wall", True),
        (0, "rib >= wall", True),
        (3, "rib >= wall", True),  # only thick plain walls are lost
        (1, "rib + wall <= 8", True),
        (1, "twice >= wall", True),
        (1, {"min": 2}, True),
        (0, "rib + wall <= 7", False),
        (0, "rib + wall == 7", False),
        (1, "not (ribbed) or (rib >= wall)", False),
        (1, "(rib if ribbed else 0) + wall <= 7", False),
        (1, "rib <= wall", False),
    ],
)
def test_a_held_value_that_rules_out_designs_draws_a_warning(low, rule, warned):
    variables = {"ribbed": FLAG, "wall": {"low": 2, "high": 8}}
    variables["rib"] = {"low": low, "high": 10, "when": "ribbed"}
    name = "stiff" if isinstance(rule, str) else "rib"
    spec = constrained(variables, derived={"twice": "2 * rib"}) | {"constraints": {name: rule}}
    found = [text.partition(",")[0] for text in warnings(SessionSpec(**spec))]
    assert found == [f"constraints.{name}: while rib is inactive it is held at {low}"] * warned


@pytest.mark.parametrize(
    "rule", ["x0 <= x1", "x0 - x1 <= 0", "x0^2 <= x1^2", "x0 / x1 <= 1", "x1 < 0.1 or x1 >= x0", "gap <= 0"]
)
def test_a_given_design_may_pass_a_limit_in_its_last_digits(rule):
    spec = constrained(shares(2), rule, derived={"gap": "max(x0 - x1, 0)"})
    rows = [[0.7 * (1 + over), 0.7] for over in (0, 3e-16, 1e-14, 1e-10, 1e-3)]
    assert feasible(spec, rows) == [True, True, True, False, False]


def test_large_whole_numbers_are_compared_exactly():
    spec = constrained(shares(2, high=10**15, type="int"), "x0 <= x1")
    assert feasible(spec, [[10**15, 10**15], [10**15, 10**15 - 1]]) == [True, False]


@pytest.mark.parametrize(
    "rule",
    [
        "abs(x0 - x1) <= 0.1",
        "abs(x0 - x1) < 0.3",
        "abs(x0 - x1) - 0.2 >= 0",
        "(x0 - x1) * (x0 - x1) <= 0.04",
        "max(x0, x1) - min(x0, x1) != 0.1",
        "x0 > 40.5 or x1 - x0 <= 0.1",
        "1 / (abs(x0 - x1) + 0.1) >= 5",
    ],
)
def test_steps_are_judged_as_in_exact_arithmetic(rule):
    space = Space(SessionSpec(**constrained(shares(2, low=40, high=41, step=0.1), rule)))
    exact = " ".join(
        f"F('{w}')" if w.replace(".", "").isdigit() else w for w in rule.replace(")", " )").split()
    )
    grid = itertools.product([Fraction(k, 10) for k in range(400, 411)], repeat=2)
    expected = {(float(a), float(b)) for a, b in grid if eval(exact, {"F": Fraction, "x0": a, "x1": b})}
    assert set(map(tuple, space.designs(0, 200)[0].tolist())) == expected


def test_an_error_is_not_blown_up_at_a_pole():
    spec = constrained(shares(2, low=4, high=5, step=0.1), "abs(1 / (x0 - x1 - 0.1)) <= 20")
    assert feasible(spec, [[4.2, 4.1], [4.1, 4.0], [4.3, 4.1]]) == [False, False, True]


@pytest.mark.parametrize(
    ("row", "holds"),
    [
        ([33.33, 33.33, 33.33], True),
        ([33.3, 33.3, 33.3], True),
        ([98.5, 0.7, 0.7], True),
        ([61.47, 5.123, 33.41], True),  # four significant digits
        ([float(np.float32(100 / 3))] * 3, True),
        ([33.33, 33.33, 33.32], False),
        ([33, 33, 33], False),
        ([60, 39.7, 0], False),
        ([50.01, 50, 0], False),  # two numbers cannot round to a whole digit too much
        ([33.3312345678912, 33.33, 33.33], False),
    ],
)
def test_a_given_mixture_is_judged_to_the_digits_that_it_has(row, holds):
    assert feasible(constrained(shares(3, high=100), total(3) + " == 100"), [row]) == [holds]


def test_a_short_number_with_a_large_factor_does_not_excuse_a_large_miss():
    spec = constrained(shares(2, high=2000), "x0 + 1000 * x1 == 1500")
    assert feasible(spec, [[1450, 0.1], [1167, 0.3333]]) == [False, True]


def test_any_mixture_stays_feasible_when_its_cells_are_rounded():
    rng, rows = random.Random(0), []
    for form in (".3f", ".4f", ".6f", ".3g", ".4g", ".7g") * 100:
        weights = [rng.expovariate(1) for _ in range(5)]
        rows.append([float(format(weight / sum(weights), form)) for weight in weights])
    assert all(feasible(constrained(shares(5), total(5) + " == 1"), rows))


def test_a_rounded_mixture_is_recorded_as_given_and_reaches_the_front():
    session = r2service.local().create_session(switched())
    session.add(np.array([[0.333, 0.333, 0.333, 0, 1, 1, 1, 0], [0.3, 0.3, 0.3, 0, 1, 1, 1, 0]]), np.eye(2))
    assert session.front().x[:, :3].tolist() == [[0.333] * 3]

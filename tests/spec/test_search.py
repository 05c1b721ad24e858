"""Sessions whose specs have constraints on the variables, with every algorithm."""

import itertools
import random

import numpy as np
import pytest

import r2service
from tests.support.regions import SHARE, broken, constrained, polytope, random_spec, shares, total

pytestmark = pytest.mark.parametrize("algorithm", ["auto", "mombi2", "imoacor"])


def with_algorithm(spec, algorithm):
    return spec | {"algorithm": algorithm, "options": {} if algorithm == "auto" else {"population_size": 8}}


def run(session, spec, rounds, size=8):
    """Return the designs that were offered, having checked each of them."""
    designs = []
    for _ in range(rounds):
        batch = session.ask(size)
        if batch.done:
            break
        assert [broken(spec, candidate.params) for candidate in batch] == [[]] * len(batch), spec
        weights = np.arange(1, 1 + batch.x.shape[1])
        session.tell(batch.ids, np.column_stack([batch.x @ weights, (batch.x - 0.7) ** 2 @ weights[::-1]]))
        designs += map(tuple, batch.x.tolist())
    assert len(set(designs)) == len(designs)
    return designs


def search(spec, algorithm, rounds, size=8):
    session = r2service.local().create_session(with_algorithm(spec, algorithm))
    return session, run(session, spec, rounds, size)


CASES = {
    "mixture": constrained(shares(4), total(4) + " == 1", "x0 <= 0.3"),
    "pipe": constrained(
        {
            "inner": {"low": 1, "high": 9},
            "wall": {"low": 0.5, "high": 3},
            "outer": {"low": 2, "high": 8, "type": "int"},
        },
        "inner + 2 * wall <= outer",
    ),
    "in order": constrained(shares(8), " < ".join(shares(8))),
    "two of five": constrained(shares(5), total(5, "(x{} > 0)") + " <= 2"),
}


@pytest.mark.parametrize("case", CASES)
def test_no_candidate_breaks_a_constraint_and_none_is_wasted(algorithm, case):
    session, designs = search(CASES[case], algorithm, rounds=4)
    assert len(designs) == 32
    assert session.history().feasible.all()


def test_no_candidate_of_a_random_mixed_space_does(algorithm):
    for seed in range(4):
        session, designs = search(random_spec(random.Random(f"{algorithm} {seed}")), algorithm, rounds=3)
        assert designs
        assert session.history().feasible.all()


def test_nor_one_of_fifty_variables_with_a_hundred_constraints(algorithm):
    assert len(search(polytope(random.Random(0), 50, 100), algorithm, rounds=1)[1]) == 8


def test_a_mixture_in_steps_gives_each_design_once_and_is_done(algorithm):
    spec = constrained(shares(4, step=0.1), total(4) + " == 1", "x0 <= 0.3")
    session, designs = search(spec, algorithm, rounds=99, size=70)
    tenths = [row for row in itertools.product(range(11), repeat=4) if sum(row) == 10 and row[0] <= 3]
    assert sorted(designs) == [tuple(k / 10 for k in row) for row in tenths]
    assert session.status().done


def test_designs_that_differ_only_in_an_inactive_variable_are_evaluated_once(algorithm):
    variables = {"fins": {"low": 0, "high": 2, "type": "int"}, "height": SHARE | {"when": "fins > 0"}}
    _, designs = search(constrained(variables), algorithm, rounds=4)
    assert [design for design in designs if design[0] == 0] == [(0, 0)]
    variables["height"] |= {"step": 0.5}
    session, designs = search(constrained(variables), algorithm, rounds=9)
    assert (len(designs), session.status().done) == (7, True)


def test_a_restart_changes_nothing(algorithm, tmp_path):
    spec, designs = CASES["mixture"], []
    for _ in range(3):
        with r2service.local(tmp_path) as client:
            designs += run(client.create_session(with_algorithm(spec, algorithm)), spec, rounds=1)
    assert designs == search(spec, algorithm, rounds=3)[1]


def test_constraints_that_clash_create_nothing(algorithm):
    client = r2service.local()
    with pytest.raises(r2service.InvalidArgumentError, match="c0 and c1 clash"):
        client.create_session(constrained(shares(2), "x0 + x1 <= 1", "x0 + x1 >= 3", algorithm=algorithm))
    assert client.sessions() == []


def test_an_objective_that_follows_from_the_variables_is_not_asked_for(algorithm):
    keys = {"objectives": {"x0": "min", "area": "max", "note": "min"}, "derived": {"area": "x0 * x1"}}
    session = r2service.local().create_session(with_algorithm(constrained(shares(2), **keys), algorithm))
    for _ in range(3):
        batch = session.ask(8)
        session.tell(batch.ids, [{"note": 1 - candidate.params["x1"]} for candidate in batch])
    x, objectives = session.history().x, session.history().objectives
    np.testing.assert_array_equal(objectives, np.column_stack([x[:, 0], x.prod(axis=1), 1 - x[:, 1]]))

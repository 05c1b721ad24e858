import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

import r2service
from r2service import indicators, problems

ZDT = [name for name in problems.NAMES if name.startswith("zdt")]
SCALABLE = [name for name in problems.NAMES if name not in ZDT]


def sample(problem, count=300):
    """Random points, some of whose values are on a bound, at the centre, or at WFG's optimum."""
    rng = np.random.default_rng(1)
    unit = rng.random((count, problem.variables))
    unit = np.where(rng.random(unit.shape) < 0.1, rng.choice([0, 0.5, 0.8, 1], unit.shape), unit)
    if problem.name != "wfg1":  # its 0.02th power makes one rounding error there worth 0.5
        unit[rng.random(unit.shape) < 0.05] = 0.35
    low, high = problem.bounds
    return low + unit * (high - low)


def assert_agrees(problem, peer):
    np.testing.assert_array_equal(problem.bounds, peer.bounds())
    x = sample(problem)
    np.testing.assert_allclose(problem.evaluate(x), peer.evaluate(x), rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ZDT)
def test_zdt_agrees_with_pymoo(name):
    assert_agrees(problems.get(name), get_problem(name))
    assert_agrees(problems.get(name, variables=4), get_problem(name, n_var=4))


@pytest.mark.parametrize("objectives", [2, 3, 5, 10])
@pytest.mark.parametrize("name", SCALABLE)
def test_dtlz_and_wfg_agree_with_pymoo(name, objectives):
    problem = problems.get(name, objectives=objectives)
    assert_agrees(problem, get_problem(name, n_var=problem.variables, n_obj=objectives))


@pytest.mark.parametrize("name", [name for name in SCALABLE if name.startswith("wfg")])
def test_wfg_agrees_with_pymoo_on_groups_of_odd_size(name):
    variables = 12 if name in ("wfg2", "wfg3") else 13
    problem = problems.get(name, variables=variables, position_variables=6)
    assert_agrees(problem, get_problem(name, n_var=variables, n_obj=3, k=6))


@pytest.mark.parametrize("name", problems.NAMES)
def test_front_is_nondominated_and_no_random_point_beats_it(name):
    problem = problems.get(name)
    front = problem.front(200)
    assert 150 <= len(front) <= 200
    rivals = np.vstack([front, problem.evaluate(sample(problem))])
    assert not (rivals[:, None] < front - 1e-9).all(axis=2).any()


@pytest.mark.parametrize(
    "name", [name for name in problems.NAMES if name not in ("dtlz4", "wfg1", "wfg5", "wfg8", "wfg9")]
)
def test_front_is_what_the_optimal_variables_reach(name):
    problem = problems.get(name, objectives=2, position_variables=1)
    optimum = (
        0.35 if name.startswith("wfg") else 0.5 if name in ("zdt4", "dtlz1", "dtlz2", "dtlz3", "dtlz5") else 0
    )
    unit = np.full((20_001, problem.variables), float(optimum))
    unit[:, 0] = np.linspace(0, 1, len(unit))
    low, high = problem.bounds
    reached = moocore.filter_dominated(problem.evaluate(low + unit * (high - low)))
    assert indicators.delta_p(reached, problem.front(5000)) < 0.005


def test_front_is_the_lattice_when_one_has_that_size():
    front = problems.get("dtlz1", objectives=3).front(91)
    assert len(np.unique(front, axis=0)) == 91
    np.testing.assert_allclose(front * 24, np.round(front * 24), atol=1e-12)
    np.testing.assert_allclose(front.sum(axis=1), 0.5)


@pytest.mark.parametrize("name", problems.NAMES)
def test_evaluate_takes_no_points_and_leaves_its_input_alone(name):
    problem = problems.get(name)
    x = sample(problem, 5)
    x.flags.writeable = False
    assert problem.evaluate(x).shape == (5, problem.objectives)
    assert problem.evaluate(x[:0]).shape == (0, problem.objectives)


def test_spec_makes_a_session_whose_candidates_can_be_evaluated():
    problem = problems.get("WFG4", objectives=4)
    with r2service.local() as client:
        session = client.create_session(problem.spec(algorithm="mombi2", budget=10))
        batch = session.ask(10)
        session.tell(batch.ids, problem.evaluate(batch.x))
        assert session.status().done


@pytest.mark.parametrize(
    ("name", "sizes", "message"),
    [
        ("dltz2", {}, "did you mean 'dtlz2'"),
        (None, {}, "there are zdt1"),
        ("zdt1", {"objectives": 3}, "objectives of zdt1: expected 2, got 3"),
        ("dtlz2", {"objectives": 31}, "2 to 30"),
        ("dtlz2", {"objectives": 2.5}, "whole number"),
        ("dtlz2", {"variables": 2}, "variables of dtlz2: expected a whole number from 3"),
        ("dtlz2", {"variables": 10**12}, "to 1000"),
        ("dtlz2", {"position_variables": 4}, "expected 2, got 4"),
        ("wfg4", {"position_variables": 3}, "multiple of 2"),
        ("wfg2", {"variables": 9}, "4 plus an even number"),
    ],
)
def test_impossible_problem_is_refused_with_its_cause(name, sizes, message):
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        problems.get(name, **sizes)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([0.5, 0.5], r"shape \(points, 2\)"),
        ([[0.5, 1.5]], r"x\[0, 1\]: expected 0 to 1, got 1.5"),
        ([[np.nan, 0.5]], "got nan"),
        ([["a", "b"]], "numbers"),
    ],
)
def test_bad_points_are_refused(x, message):
    with pytest.raises(r2service.InvalidArgumentError, match=message):
        problems.get("zdt1", variables=2).evaluate(x)

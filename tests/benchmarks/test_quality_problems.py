"""The quality benchmark's problems are what they say."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import minimum_filter

import r2service
from benchmarks.quality import coco, scoring, structures, waves
from benchmarks.quality.peers import run_random
from benchmarks.quality.problem import tagged
from benchmarks.quality.suite import PROBLEMS
from r2service import SessionSpec
from r2service._spec.columns import Columns

STATED = {name: problem for name, problem in PROBLEMS.items() if problem.statement}
PLAIN = {name: p for name, p in PROBLEMS.items() if not (p.scored_as or p.limits or "coco" in p.tags)}


@pytest.mark.parametrize("problem", PLAIN.values(), ids=PLAIN)
def test_session_and_scoring_agree_on_what_is_feasible(problem):
    with r2service.local() as client:
        session = client.create_session({**problem.spec, "algorithm": "mombi2", "seed": 1})
        batch = session.ask(100)
        objectives, constraints = problem.evaluate(batch.x)
        session.tell(batch.ids, objectives, constraints)
        np.testing.assert_array_equal(session.history().feasible, problem.feasible(objectives, constraints))
    assert 0 <= scoring.score(problem, objectives, constraints) < 1


def test_branin_currin_has_its_published_values():
    minima = (np.array([[-np.pi, 12.275], [np.pi, 2.275], [9.42478, 2.475]]) + np.array([5, 0])) / 15
    assert PROBLEMS["branin_currin"].evaluate(minima)[0][:, 0] == pytest.approx(0.397887, abs=1e-5)
    assert PROBLEMS["branin_currin"].evaluate([[0.5, 0.5]])[0][0, 1] == pytest.approx(7.4051, abs=1e-4)


@pytest.mark.parametrize("name", [name for name, p in PROBLEMS.items() if p.second_best is not None])
def test_only_the_deepest_basin_gets_below_the_second_best(name):
    problem = PROBLEMS[name]
    variables = len(problem.variables)
    axes = np.meshgrid(*[np.linspace(0, 1, {1: 4001, 2: 401, 3: 51}[variables])] * variables)
    values = problem.evaluate(problem.from_unit(np.column_stack([axis.ravel() for axis in axes])))[0]
    values = values.reshape(axes[0].shape)
    minima = values[values == minimum_filter(values, 5, mode="nearest")]
    (best,) = scoring.known_front(problem)["ideal"]
    assert minima[minima < problem.second_best] == pytest.approx(best, abs=0.02)
    assert minima[minima >= problem.second_best].min() == pytest.approx(problem.second_best, abs=0.02)
    if "wells" in problem.tags:
        assert 0.01 < (values < problem.second_best).mean() < 0.025


@pytest.mark.parametrize("problem", tagged(PROBLEMS.values(), "coco"), ids=lambda problem: problem.name)
def test_biobj_is_cocos_own(problem):
    cocoex = pytest.importorskip("cocoex")
    number = int(problem.name.removeprefix("biobj_f"))
    suite = cocoex.Suite(
        "bbob-biobj", "instances: 1", f"dimensions: {coco.VARIABLES} function_indices: {number}"
    )
    original, x = suite.get_problem(0), run_random(problem, 1, 5)
    np.testing.assert_allclose(problem.evaluate(x)[0], [original(row) for row in x])
    np.testing.assert_allclose(
        scoring.known_front(problem)["nadir"], original.largest_fvalues_of_interest, 1e-6
    )


def test_truss_is_in_equilibrium_and_stores_the_work_of_its_load():
    model = structures.Truss("bridge", 2)
    areas = np.tile([1e-3, 1e-3, 1e-3, 1e-3, 1e-12], 2)
    forces, displacement = model.solve(areas)
    load = -model.loads.min()
    # The loaded joint hangs from its post and from the next bay's diagonal.
    assert forces[2] + forces[8] / np.sqrt(2) == pytest.approx(load, rel=1e-6)
    energy = (forces**2 * model.lengths / (structures.MODULUS * areas)).sum()
    assert displacement * load == pytest.approx(energy)


def test_even_disc_has_the_textbooks_hoop_stress():
    _, hoop = structures.disc_stresses(np.full((1, 17), 0.05))
    (bore, rim), r, nu = structures.RADII[[0, -1]], structures.RADII[:-1] + 0.01, structures.POISSON
    shape = bore**2 + rim**2 + (bore * rim / r) ** 2 - (1 + 3 * nu) / (3 + nu) * r**2
    np.testing.assert_allclose(hoop[0], (3 + nu) / 8 * structures.DENSITY * structures.SPEED**2 * shape, 0.02)


def test_even_beam_has_the_textbooks_deflection():
    objectives, constraints = PROBLEMS["stepped_beam_20"].evaluate([[0.05] * 10 + [0.4] * 10])
    inertia = 0.05 * 0.4**3 / 12
    assert objectives[0] == pytest.approx([7850 * 5 * 0.05 * 0.4, 30e3 * 5**3 / (3 * 210e9 * inertia)])
    assert constraints[0, 0] == pytest.approx(30e3 * 5 * 0.2 / inertia)


@pytest.mark.parametrize("name", ["bridge_25", "path_16"])
def test_front_by_a_problems_own_method_is_the_best_known(name):
    known = scoring.known_front(PROBLEMS[name])
    volume = scoring.hypervolume_between(PROBLEMS[name].true_front(), known["ideal"], known["nadir"])
    assert volume == pytest.approx(known["hypervolume"], rel=1e-3)


def test_results_beyond_a_limit_on_an_objective_score_nothing():
    problem = PROBLEMS["limited_four_bar_truss"]
    point = np.array([problem.limits]) * [1.001, 0.8]
    assert scoring.hypervolume(problem, point, np.empty((1, 0))) == 0
    assert scoring.hypervolume(replace(problem, limits=()), point, np.empty((1, 0))) > 0


@pytest.mark.parametrize("problem", STATED.values(), ids=STATED)
def test_statement_means_the_same_as_the_plain_problem(problem):
    spec = SessionSpec.model_validate(problem.spec | problem.statement.spec)
    columns, x = Columns(spec), run_random(problem, 1, 5000)
    objectives, constraints = problem.evaluate(x)
    outputs = problem.stated_outputs(x, objectives, constraints)
    y = np.column_stack([outputs[name] for name in columns.measured])
    feasible = problem.feasible(objectives, constraints)
    if "mixture" in problem.tags:
        x = np.column_stack([x, np.maximum(1 - x.sum(axis=1), 0)])
    np.testing.assert_allclose(columns.objective_values(x, y), objectives)
    np.testing.assert_array_equal(columns.feasible(x, y), feasible)


def test_quarter_wave_layers_have_the_textbooks_reflectance():
    high, low = waves.LAYERS
    admittance = waves.GLASS * (low / high) ** 2
    found = waves.reflectance(np.array([[150 / high], [150 / low]]), np.array([600.0, 300.0]))
    assert found[0] == pytest.approx([((1 - y) / (1 + y)) ** 2 for y in (admittance, waves.GLASS)])


def test_even_array_has_the_textbooks_side_lobe():
    objectives, _ = PROBLEMS["array_20"].evaluate([[0.5] * 10 + [1] * 10])
    assert objectives[0, 0] == pytest.approx(-13.2, abs=0.1)

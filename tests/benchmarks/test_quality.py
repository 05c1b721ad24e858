"""The quality benchmark measures what it says. Its figures come from `python -m benchmarks.quality`."""

import numpy as np
import pytest
from click.testing import CliRunner

import r2service
from benchmarks import runs
from benchmarks.quality import measure, report, scoring
from benchmarks.quality.__main__ import main
from benchmarks.quality.solvers import SOLVERS
from benchmarks.quality.suite import HALVES, PROBLEMS


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_session_and_scoring_agree_on_what_is_feasible(problem):
    with r2service.local() as client:
        session = client.create_session({**problem.spec, "algorithm": "mombi2", "seed": 1})
        batch = session.ask(300)
        objectives, constraints = problem.evaluate(batch.x)
        session.tell(batch.ids, objectives, constraints)
        np.testing.assert_array_equal(session.history().feasible, problem.feasible(objectives, constraints))
    assert 0 <= scoring.score(problem, objectives, constraints) < 1


@pytest.mark.parametrize("name", ["zdt3_m2", "inverted_dtlz2_m3", "dtlz2_m5", "wfg7_m3"])
def test_true_front_scores_one(name):
    front = PROBLEMS[name].true_front()
    assert scoring.score(PROBLEMS[name], front, np.empty((len(front), 0))) == pytest.approx(1, abs=1e-4)


def test_infeasible_and_failed_results_score_nothing():
    problem = PROBLEMS["truss2d"]
    ideal = np.array([scoring.known_fronts()["truss2d"]["ideal"]])
    assert scoring.hypervolume(problem, ideal, np.array([[0.0]])) == pytest.approx(1.21)
    assert scoring.hypervolume(problem, ideal, np.array([[1e-9]])) == 0
    assert scoring.hypervolume(problem, ideal * -np.inf, np.array([[0.0]])) == 0


def test_both_halves_have_every_kind_of_problem():
    tuning, held_out = ({tag for problem in half for tag in problem.tags} for half in HALVES.values())
    assert tuning == held_out
    assert len(PROBLEMS) == sum(map(len, HALVES.values()))


@pytest.mark.parametrize("solver", ["auto-async", "imoacor", "nsga2-20", "nsga3"])
def test_solver_evaluates_as_many_valid_points_as_asked(solver):
    problem = PROBLEMS["cantilever"]
    x = SOLVERS[solver].run(problem, 1, 35)
    assert len(x) == 35
    with r2service.local() as client:  # `add` refuses a value that is off its grid or out of bounds
        session = client.create_session({**problem.spec, "algorithm": "mombi2"})
        assert len(session.add(x, *problem.evaluate(x))) == 35


def test_command_repeats_only_runs_that_are_missing_short_or_stale(tmp_path):
    def runs_made(evaluations):
        arguments = ["--solvers=mombi2", "--problems=osy", "--seeds=2", f"--evaluations={evaluations}"]
        result = CliRunner().invoke(main, [*arguments, f"--results={tmp_path}"], catch_exceptions=False)
        assert "| osy | 0." in result.output
        return result.output.count("CPU seconds")

    assert [runs_made(100), runs_made(100), runs_made(200), runs_made(100)] == [2, 0, 2, 0]
    path = tmp_path / "mombi2" / "osy-1.json"
    runs.write(path, runs.read(path) | {"frame": [[0, 0], [1, 1]]})
    assert runs_made(100) == 1


def test_target_is_judged_only_on_problems_that_both_solvers_ran(tmp_path):
    for solver, problem, score in [("auto", "osy", 0.6), ("auto", "truss2d", 1.0), ("tpe", "osy", 0.7)]:
        volume = score * scoring.known_fronts()[problem]["hypervolume"]
        record = {"solver": solver, "problem": problem, "frame": measure.frame(problem), "evaluations": 200}
        runs.write(tmp_path / solver / f"{problem}-1.json", record | {"hypervolume": {200: volume}})
    targets = report.targets(report.Scores([tmp_path], SOLVERS), HALVES["held-out"])
    assert targets["`auto` has the best mean at 200"] == (False, "0.600 against 0.700 (tpe, 1 problems)")
    assert targets["`auto` has the best mean at 1,000"] is None

"""The quality benchmark measures what it says. Its figures come from `python -m benchmarks.quality`."""

import numpy as np
import pytest
from click.testing import CliRunner

import r2service
from benchmarks import runs
from benchmarks.quality import measure, records, scoring, sessions, targets
from benchmarks.quality.__main__ import main
from benchmarks.quality.solvers import SOLVERS
from benchmarks.quality.studies import STUDIES
from benchmarks.quality.suite import PROBLEMS, SETS
from tests.support.imported import WhereFrom
from tests.support.released import released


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


@pytest.mark.parametrize("study", ["suite", "multimodal", "constrained", "wide", "formulas"])
def test_both_halves_have_every_kind_of_problem(study):
    tuning, held_out = ({tag for problem in half for tag in problem.tags} for half in SETS[study].values())
    assert tuning == held_out


def test_no_problem_is_held_out_in_one_study_and_tuned_on_in_another():
    tuning, held_out = (
        {
            problem.name.removeprefix("limited_") if problem.limits else problem.scored_as or problem.name
            for problem in half
        }
        for half in (
            [problem for halves in SETS.values() for problem in halves[name]]
            for name in ("tuning", "held-out")
        )
    )
    assert not tuning & held_out


@pytest.mark.parametrize("solver", ["auto-async", "imoacor", "nsga2-20", "nsga3", "random"])
def test_solver_evaluates_as_many_valid_points_as_asked(solver):
    problem = PROBLEMS["cantilever"]
    x = SOLVERS[solver].run(problem, 1, 35).x
    assert len(x) == 35
    with r2service.local() as client:  # `add` refuses a value that is off its grid or out of bounds
        session = client.create_session({**problem.spec, "algorithm": "mombi2"})
        assert len(session.add(x, *problem.evaluate(x))) == 35


def test_command_repeats_only_runs_that_are_missing_short_or_stale(tmp_path):
    def runs_made(evaluations):
        arguments = [
            "suite",
            "--solvers=mombi2",
            "--problems=osy",
            "--seeds=2",
            f"--evaluations={evaluations}",
        ]
        result = CliRunner().invoke(main, [*arguments, f"--results={tmp_path}"], catch_exceptions=False)
        assert "| osy | 0." in result.output
        return result.output.count("CPU seconds")

    assert [runs_made(100), runs_made(100), runs_made(200), runs_made(100)] == [2, 0, 2, 0]
    path = tmp_path / "mombi2" / "osy-1.json"
    runs.write(path, runs.read(path) | {"frame": 0})
    assert runs_made(100) == 1


def test_release_is_run_in_place_of_todays_code(tmp_path):
    folder = released()["cwd"]
    runs.finish_all([WhereFrom(tmp_path / "place.json")], 1, packages=folder)
    assert runs.read(tmp_path / "place.json") == str(folder / "r2service" / "__init__.py")


def scores_of(folder, *figures, seed=1):
    for solver, name, score in figures:
        volume = score * scoring.known_front(PROBLEMS[name])["hypervolume"]
        record = {"problem": name, "seed": seed, "frame": records.frame(PROBLEMS[name]), "evaluations": 200}
        runs.write(
            folder / solver / f"{name}-{seed}.json", record | {"measures": {"hypervolume": {200: volume}}}
        )
    return records.Scores([folder])


def test_target_is_judged_only_on_problems_that_both_solvers_ran(tmp_path):
    scores = scores_of(tmp_path, ("auto", "osy", 0.6), ("auto", "truss2d", 1.0), ("tpe", "osy", 0.7))
    judges, problems = STUDIES["suite"].targets, SETS["suite"]["held-out"]
    verdict = judges["`auto` has the best mean at 200"](scores, problems)
    assert verdict == (False, "0.600 against 0.700 (tpe, 1 problems)")
    assert judges["`auto` has the best mean at 1,000"](scores, problems) is None


def test_baseline_fills_only_problems_that_the_results_lack(tmp_path):
    scores_of(tmp_path / "old", ("auto", "osy", 0.1), ("auto", "truss2d", 0.2), seed=2)
    scores_of(tmp_path / "new", ("auto", "osy", 0.7))
    scores = records.Scores([tmp_path / "old", tmp_path / "new"])
    assert scores.figures([PROBLEMS["osy"], PROBLEMS["truss2d"]], "auto", 200) == pytest.approx([0.7, 0.2])


def test_stored_run_is_reported_and_not_made_again(tmp_path, monkeypatch, request):
    monkeypatch.setattr(records, "STORED", tmp_path / "stored")
    records.stored.cache_clear()
    request.addfinalizer(records.stored.cache_clear)

    def output(folder, step):
        arguments = ["multimodal", "--solvers=random", "--problems=camel", f"--results={tmp_path / folder}"]
        return CliRunner().invoke(main, [*arguments, f"--step={step}"], catch_exceptions=False).output

    assert output("first", "run").count("CPU seconds") == 16
    output("first", "store")
    assert output("second", "all") == output("first", "report")
    assert "| seeds | 16 |" in output("second", "report")


def test_level_counts_problems_and_forgives_only_a_small_difference(tmp_path):
    ours = [("auto", "osy", 0.696), ("auto", "truss2d", 0.694)]
    scores = scores_of(tmp_path, *ours, ("tpe", "osy", 0.7), ("tpe", "truss2d", 0.7))
    for share, met in ((0.5, True), (0.75, False)):
        verdict = targets.level_on(share, ("auto", 200), ("tpe", 200))(scores, SETS["start"]["held-out"])
        assert verdict == (met, "on 1 of 2 problems; means 0.695 against 0.700")


def measured(name, trace):
    return measure.Run(None, "auto", name, 1, len(trace.x)).record(trace, 1.0)["measures"]


def test_repeats_are_near_an_earlier_design_in_every_variable_as_a_share_of_its_range():
    problem = PROBLEMS["camel"]
    unit = np.array([[0.5, 0.9], [0.5, 0.1], [0.5 + 9e-5, 0.9 - 9e-5], [0.5 + 9e-7, 0.1], [0.5, 0.1002]])
    found = measured("camel", sessions.Trace(problem.from_unit(unit)))
    assert (found["within 1e-4"], found["within 1e-6"], found["found"]) == ({5: 0.4}, {5: 0.2}, {5: 0})


def test_designs_shown_under_noise_are_scored_by_their_true_values():
    problem = PROBLEMS["noisy_four_bar_truss"]
    x = SOLVERS["random"].run(problem, 1, 10).x
    truth, none = problem.evaluate(x[:3])
    found = measured(problem.name, sessions.Trace(x, shown=(x[:3], truth - 0.07 * scoring.width(problem))))
    assert found["optimism"][10] == pytest.approx(0.07)
    assert found["shown"][10] == pytest.approx(scoring.hypervolume(problem, truth, none), rel=1e-4)
    assert found["shown"][10] < found["hypervolume"][10]


def test_noise_is_a_tenth_of_the_fronts_width():
    problem = PROBLEMS["noisy_four_bar_truss"]
    simulator = sessions.Simulator(problem, 1, {"algorithm": "mombi2"})
    with r2service.local() as client:
        session = client.create_session(simulator.spec)
        simulator.run(session, lambda session, count: 1000, 1000)
        told = session.history()
    errors = (told.objectives - problem.evaluate(told.x)[0]) / scoring.width(problem)
    assert errors.std(axis=0) == pytest.approx(0.1, rel=0.1)


def test_longest_ask_and_time_a_candidate_come_from_the_clock():
    x = SOLVERS["random"].run(PROBLEMS["bnh"], 1, 20).x
    found = measured("bnh", sessions.Trace(x, {6: 0.5, 12: 0.6, 20: 1.5}))
    assert (found["milliseconds"][12], found["longest ask"]) == (50, {12: 0.5, 20: 0.9})


@pytest.mark.parametrize("name", ["blend", "tank", "glider", "limited_truss2d", "noisy_zdt2_m2"])
def test_session_takes_a_problems_statement(name):
    problem = PROBLEMS[name]
    trace = sessions.run_in_batches(
        problem, 1, 30, lambda session, count: 30, stated=True, algorithm="mombi2"
    )
    assert trace.x.shape == (30, len(problem.variables))
    assert (trace.shown is not None) == bool(problem.noise)
    if problem.tags & {"mixture", "curved"}:
        assert problem.feasible(*problem.evaluate(trace.x)).all()


def test_bound_is_widened_after_the_first_evaluations(monkeypatch):
    monkeypatch.setattr(sessions, "BEFORE_WIDENING", 12)
    problem = PROBLEMS["narrowed_four_bar_truss"]
    area = SOLVERS["auto-widened"].run(problem, 1, 24).x[:, 0]
    assert area[:12].max() <= problem.narrow["a1"]["high"] < area[12:].max()

import moocore
import numpy as np
import pytest

from r2service._analysis.convergence import convergence
from r2service._analysis.history import History
from r2service._penalties import penalties
from tests.support.studies import noise, session_with


def convergence_line(session):
    return convergence(History(session.history())).line


def approaching(count, objectives, last_distance=0.0):
    """Points that close in on a spherical front."""
    directions = np.abs(np.random.default_rng(objectives).normal(size=(count, objectives)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions * (1 + np.linspace(0.5, last_distance, count))[:, None]


def curve_of(session):
    return convergence(History(session.history()))


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_curve_is_the_hypervolume_in_one_box_around_the_last_front(session_of, objectives):
    f = approaching(300, objectives)
    front = f[moocore.is_nondominated(f)]
    corner = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    curve = curve_of(session_of(f))
    exact = np.array([moocore.hypervolume(f[:n], ref=corner) for n in map(int, curve.spent[10::10])])
    assert curve.quality[10::10] == pytest.approx(exact / moocore.hypervolume(f, ref=corner), abs=0.01)
    assert (np.diff(curve.quality) >= 0).all()
    assert (curve.spent[-1], curve.quality[-1]) == (300, 1)


def test_curve_ignores_units_and_directions(session_of):
    f = approaching(200, 3)
    restated = session_of(f * [1e9, -1e-12, 1] + [0, 0, 1e4], goals=["minimize", "maximize", "minimize"])
    assert curve_of(restated).quality == pytest.approx(curve_of(session_of(f)).quality, abs=1e-5)


def test_line_tells_a_gaining_front_from_a_level_one(session_of):
    f = approaching(400, 2)
    assert convergence_line(session_of(f)).startswith("still improving: the last 80 of 400 results added ")
    assert convergence_line(session_of(np.vstack([f, f[:100]]))) == (
        "levelled off: the last 100 of 500 results added under 0.01% of the front's hypervolume"
    )


def test_a_level_curve_made_of_failures_is_not_called_converged(session_of):
    line = convergence_line(session_of(np.vstack([approaching(400, 2), np.full((100, 2), np.nan)])))
    assert line.startswith("stalled: ")
    assert line.endswith("none of them gave a feasible design")


def test_penalties_do_not_flatten_the_curve(session_of):
    f = approaching(300, 2)
    penalised, failed = f.copy(), f.copy()
    penalised[::7], failed[::7] = [-1, 1e30], np.nan  # such a result is on the front
    curve = curve_of(session_of(penalised))
    assert curve.quality == curve_of(session_of(failed)).quality
    assert "leaving out 43 " in curve.line


def test_a_penalty_that_dominates_everything_leaves_the_curve_alone(session_of):
    f = approaching(300, 2)
    penalised, failed = f.copy(), f.copy()
    penalised[5], failed[5] = -1e30, np.nan
    assert curve_of(session_of(penalised)).quality == curve_of(session_of(failed)).quality


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ([1, 2, 1e30, 1e10], [0, 0, 1, 1]),
        ([0, 3, -1e308, np.nan], [0, 0, 1, 0]),
        ([1e30, 1e30], [1, 1]),
        ([1e22, 3e24, 1e25], [0, 0, 0]),  # dopings
        ([0, 2e11, 2e11], [0, 0, 0]),  # a modulus
        ([1e-20, 1e-3, 5], [0, 0, 0]),  # a residual
    ],
)
def test_penalties_are_told_from_large_physical_values(column, expected):
    assert penalties(np.c_[column]).ravel().tolist() == expected


def test_one_objective_is_reported_in_its_own_units(session_of):
    gains = np.c_[np.arange(1.0, 101)]
    curve = curve_of(session_of(gains, goals=["maximize"]))
    assert curve.quality == curve.spent
    assert curve.line.startswith("still improving: the last 20 of 100 results took f1 from 80 to 100, ")
    assert convergence_line(session_of(gains)) == (
        "levelled off: the last 20 of 100 results did not improve on f1 = 1"
    )


@pytest.mark.parametrize(
    ("objectives", "constraints", "line"),
    [
        (np.empty((0, 2)), None, "no front yet: there are no results"),
        (np.full((40, 2), np.nan), None, "no front yet: every evaluation has failed"),
        (np.ones((40, 2)), np.ones(40), "no front yet: no result meets every constraint"),
        (np.full((40, 2), 1e30), None, "no front yet: every feasible result has a huge value"),
        (np.ones((3, 2)), None, "too early to tell: only 3 results so far"),
        (np.ones((40, 2)), np.arange(39, -1, -1), "too early to tell: the first feasible design came in"),
        (np.ones((40, 1)), np.arange(39, -1, -1), "too early to tell: the first feasible design came in"),
        (np.ones((40, 2)), None, "too early to tell: the last 8 of 40 results added under"),
        (np.ones((100, 2)), None, "levelled off"),
        (np.c_[np.arange(40, 0, -1), np.ones(40)], None, "still improving"),
        (np.linspace([-1, 1], [1, -1], 40) * 1e308, None, "still improving"),
    ],
)
def test_odd_sessions_get_an_honest_line(session_of, objectives, constraints, line):
    assert convergence_line(session_of(objectives, constraints)).startswith(line)


def test_withdrawn_results_do_not_count(session_of):
    f = approaching(300, 2)
    session = session_of(f)
    session.withdraw(range(1, 101), "an old mesh")
    assert curve_of(session) == curve_of(session_of(f[100:]))
    session.withdraw(range(101, 301), "that one too")
    assert "withdrawn" in curve_of(session).line


def test_under_noise_luck_and_repeats_are_no_progress():
    x = np.tile(np.linspace(0, 1, 10), 15)[:, None]
    f = x[:, 0] + 0.05 * noise(150)
    f[140] = -0.3
    assert curve_of(session_with(x, {"f": f})).verdict == "still improving"
    assert curve_of(session_with(x, {"f": f}, noisy=True)).verdict == "levelled off"

"""Convergence and failures in sessions with cases and fidelities."""

import numpy as np
import pytest

import r2service
from r2service._analysis.convergence import convergence
from r2service._analysis.failures import failures_by_reason
from r2service._analysis.history import History
from r2service._client import handle_of

LEVELS = {"coarse": {"cost": 1}, "fine": {"cost": 10}}


@pytest.fixture
def create():
    spec = {
        "name": "s",
        "algorithm": "mombi2",
        "variables": {"x": {"low": 0, "high": 1000}},
        "objectives": {"f": "minimize"},
        "cases": {"a": {"load": 1}, "b": {"load": 2}},
    }
    with r2service.local() as client:
        yield lambda **keys: client.create_session(spec | keys)


def add(session, runs, **more):
    """Each run is (x, case, f), and perhaps g."""
    params = [{"x": x, "case": case} | more for x, case, *_ in runs]
    session.add(params, [dict(zip("fg", outputs, strict=False)) for _, _, *outputs in runs])


def test_a_design_counts_from_the_run_that_completed_it_and_cheap_runs_by_their_cost(create):
    session = create(fidelities=LEVELS)
    add(session, [(1, "a", 1), (2, "a", 5), (2, "b", 7)], fidelity="fine")
    add(session, [(x, "a", -9) for x in range(20)], fidelity="coarse")
    add(session, [(1, "b", 2)], fidelity="fine")
    curve = convergence(History(session.history()))
    assert (curve.spent, curve.quality) == ([3, 4, 5, 6], [7, 7, 7, 2])
    assert curve.line == "too early to tell: only 6 spent so far"


def test_many_runs_of_few_designs_are_too_few_for_a_verdict(create):
    session = create()
    add(session, [(x, case, 100 - x) for x in range(20) for case in "ab"])
    assert convergence(History(session.history())).line == "too early to tell: only 20 designs so far"
    add(session, [(x, case, 100 - x) for x in range(20, 40) for case in "ab"])
    line = convergence(History(session.history())).line
    assert line.startswith("still improving: the last 16 of 80 runs took f from 69 to 61")


@pytest.mark.parametrize(("g", "verdict"), [(0, "levelled off"), (1, "stalled")])
def test_dropping_poor_designs_is_no_stall_but_breaking_a_limit_in_one_case_is(create, g, verdict):
    session = create(constraints={"g": {"max": 0}})
    add(session, [(0, "a", 1, 0), (0, "b", 1, 0)])
    runs = [[(x, "a", 2, 0), (x, "b", 2, 1)][: 1 + g] for x in range(1, 120)]
    add(session, [run for own in runs for run in own])
    assert convergence(History(session.history())).verdict == verdict


def test_the_reason_for_no_front_is_about_designs(create):
    session = create(constraints={"g": {"max": 0}})
    add(session, [(1, "a", 1, 0)])
    assert convergence(History(session.history())).detail == "no design has all the runs that it needs"
    add(session, [(1, "b", 1, 1)])
    assert "all its runs meets every constraint" in convergence(History(session.history())).detail


def test_following_runs_in_any_order_gives_the_front_of_the_session(create):
    session, rng = create(objectives={"f": "min", "g": "min"}, fidelities=LEVELS), np.random.default_rng(1)
    runs = [(x, case, *rng.random(2)) for x in range(20) for case in "ab"]
    history = History(session.history())
    for part in np.split(rng.permutation(len(runs)), 4):
        add(session, [runs[i] for i in part], fidelity="fine")
        add(session, [(runs[i][0], runs[i][1], -1e30, 0) for i in part[:3]], fidelity="coarse")
        session.withdraw(session.front().ids[:1], "bad mesh")
        history = history.extended(handle_of(session).history(history.sequence))
        assert sorted(map(repr, history.subset(history.front))) == sorted(map(repr, session.front()))
    assert len(history.front) > 0


def test_failures_name_their_cases_and_levels(create):
    session = create(fidelities=LEVELS)
    add(session, [(1, "a", np.nan), (2, "b", np.nan), (3, "b", np.nan)], fidelity="fine")
    add(session, [(4, "a", np.nan)], fidelity="coarse")
    [group] = failures_by_reason(session.history())
    assert list(group.where.items()) == [("b, fine", 2), ("a, fine", 1), ("a, coarse", 1)]

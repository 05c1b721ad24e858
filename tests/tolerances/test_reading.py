"""`update`, `status`, `population` and `explain` agree with the front."""

from r2service._reliability import assessment
from r2service._sessions.rules import update
from tests.tolerances.lug import SPEC, by_wall, feasible_walls, studied


def test_adding_tolerances_judges_the_designs_again_with_no_run(client, name):
    session = studied(client, name=name, tolerances={})
    assert session.best().params["wall"] == 1.7
    foreseen = session.update(SPEC | {"name": name}, dry_run=True)
    assert session.update(SPEC | {"name": name}) == foreseen
    assert (foreseen.front_after, foreseen.warnings) == (1, [])
    status = session.status()
    assert session.best().params["wall"] == 2.1 and status.completed == 0
    assert (status.feasible, status.least_violating) == (len(feasible_walls(session)), None)
    assert session.population().ids.tolist() == session.front().ids.tolist()


def test_update_and_explain_say_that_a_load_was_never_varied():
    session = studied(tolerances={}, loads=())
    report = session.update(SPEC)
    [warning] = report.warnings
    assert "scatter in load" in warning and (report.front_before, report.front_after) == (1, 0)
    assert session.explain().hints[0] == warning and session.status().feasible == 0


def test_without_a_reliable_design_the_best_yield_is_the_least_violating(client, name):
    session = studied(client, name=name, constraints=SPEC["constraints"] | {"room": "wall <= 1.9"})
    status = session.status()
    assert (status.feasible, status.least_violating) == (0, by_wall(session)[1.9].id)
    assert session.explain().hint_codes[:2] == ["yield_unreached", "yield_tolerance"]


def test_a_reliability_past_what_estimates_support_gets_a_warning():
    session = studied()
    assert "support up to 0.999" in session.update(SPEC | {"reliability": 0.9995}).warnings[0]
    assert "yield_tails" in session.explain().hint_codes


def test_no_model_is_fitted_while_an_update_holds_the_lock(monkeypatch):
    session, returned = studied(tolerances={}), []

    def note(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: (real(*given), returned.append(name))[0])

    note(update, "update")
    note(assessment, "CaseModel")
    session.update(SPEC)
    assert returned[:2] == ["update", "CaseModel"]

"""What the page is told about sessions with tolerances."""

import numpy as np
import pytest

from tests.tolerances import lug
from tests.web.helpers import asked, by_name, results, saved


def texts(view, id_):
    designs, names = view["designs"], [column["name"] for column in view["columns"]]
    return {names[column]: text for row, column, text in designs["texts"] if designs["ids"][row] == id_}


def test_a_yield_is_called_an_estimate_and_only_builds_are_measured(site, name):
    session = lug.studied(site[0], name=name)
    best, view = session.best(), results(session)
    shown = by_name(view, "designs")[0]
    assert (view["designs"]["marked"], shown["builds passed"]) == (best.id, None)
    assert shown["estimated yield"] == pytest.approx(100 * best.reliability)
    assert (
        0 <= shown["estimated yield"] - float(texts(view, best.id)["estimated yield"]) < 0.1
    )  # rounded down
    assert asked(site[0], name, "detail", id=best.id)["asBuilt"]["yield"].endswith("% (estimated)")

    session.verify(best.id, runs=10)
    builds = [lug.pull(run.params)["stress"] for run in lug.run_all(session, 10)]
    passed = sum(stress <= 6 for stress in builds)
    assert texts(results(session), best.id)["builds passed"] == f"{passed} of 10"
    as_built = saved(session)["details"][str(best.id)]["asBuilt"]
    assert f"(estimated); verified: {passed} of 10 builds passed" in as_built["yield"]
    assert as_built["spreads"][1]["builds"] == builds


def test_spreads_gains_and_costs_agree_with_the_closed_form(site, name):
    session = lug.studied(site[0], name=name)
    wall = session.best().params["wall"]
    as_built = asked(site[0], name, "detail", id=session.best().id)["asBuilt"]
    mass, stress = as_built["spreads"]
    std = 10 / wall * np.hypot(0.09, 0.05 / wall)
    assert (mass["drawn"], mass["std"], mass["room"]) == (wall**2, pytest.approx(0.1 * wall, rel=0.1), None)
    assert (stress["drawn"], stress["max"]) == (10 / wall, 6)
    assert (stress["std"], stress["room"]) == pytest.approx((std, (6 - 10 / wall) / std), rel=0.15)
    assert [tolerance for tolerance, _ in as_built["gains"]] == ["load", "wall"]
    [cost] = results(session)["yields"]["costs"]
    assert (cost["nominal"], cost["share"]) == pytest.approx((1.7**2, (wall / 1.7) ** 2 - 1), rel=0.01)

    designs = lug.by_wall(session)
    reasons = [asked(site[0], name, "design", id=designs[wall].id)["offFront"] for wall in (1.2, 1.7, 2.8)]
    assert reasons == [["it breaks a constraint"], ["its yield is too low"], ["another design is better"]]


def test_with_no_reliable_design_the_best_yield_comes_first(site, name):
    session = lug.studied(site[0], name=name, constraints={"stress": {"max": 4}})
    view = results(session)
    yields = [design["estimated yield"] or 0 for design in by_name(view, "designs")]
    assert (view["designs"]["kind"], yields) == ("closest", sorted(yields, reverse=True))
    assert view["designs"]["marked"] == lug.by_wall(session)[2.8].id
    assert any(note.startswith("No design reaches a yield of 99%") for note in view["yields"]["notes"])


def test_a_yield_that_the_results_cannot_tell_is_not_given(site, name):
    session = lug.studied(site[0], loads=(), name=name)
    view, id_ = results(session), lug.by_wall(session)[2.8].id
    assert texts(view, id_) == {"estimated yield": "not known"}
    assert "cannot tell what scatter in load does" in view["yields"]["notes"][0]
    as_built = asked(site[0], name, "detail", id=id_)["asBuilt"]
    assert (as_built["yield"], as_built["gains"]) == ("not known", [])


def test_with_cases_builds_are_not_listed_as_runs_and_are_drawn_in_the_deciding_case(site, name):
    keys = {"name": name, "variables": {"wall": {"low": 1, "high": 3}}, "tolerances": {"wall": {"std": 0.05}}}
    session = site[0].create_session(lug.SPEC | keys | {"cases": {"low": {"load": 5}, "high": {"load": 10}}})
    runs = [{"wall": wall, "load": load} for wall in lug.WALLS for load in (5, 10)]
    session.add(runs, [lug.pull(run) for run in runs])
    best = session.best()
    session.verify(best.id, runs=3)
    builds = [lug.pull(run.params)["stress"] for run in lug.run_all(session, 6) if run.params["load"] == 10]
    detail = asked(site[0], name, "detail", id=best.id)
    assert [run["name"] for run in detail["runs"]] == ["low", "high"]
    stress = detail["asBuilt"]["spreads"][1]
    assert (stress["case"], stress["builds"]) == ("high", builds)

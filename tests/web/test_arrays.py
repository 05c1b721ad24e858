"""What the page is told about arrays, curves and studies with no objective."""

import io

import numpy as np
import pytest

from r2service._tables.writing import write_csv
from r2service._web import report
from r2service._web.views import as_json, progress_view
from tests.web.helpers import asked, by_name, results, saved
from tests.web.studies import ROOMS, TIMES, calibration, cooling, in_two_rooms, loaded, study, truss_spec


def figures(client, name, id_):
    return asked(client, name, "detail", id=id_)["curves"]["figures"]


def test_a_curve_is_given_with_its_own_cases_data_on_every_transport(client, name):
    best = in_two_rooms(client, name).best()
    for figure, (case, room) in zip(figures(client, name, best.id), ROOMS.items(), strict=True):
        assert (figure["case"], figure["at"], figure["over"]["unit"]) == (case, TIMES.tolist(), "s")
        assert (figure["values"], figure["data"]["values"]) == (cooling(0.4, **room), cooling(0.45, **room))
        assert figure["data"]["rms"] == pytest.approx(best.outputs["misfit"])


@pytest.mark.parametrize("misfit", ["rms(2 * heat - seen)", "rms(seen - twice)", "rms(twice[3:] - seen[3:])"])
def test_a_curve_that_a_formula_converts_is_drawn_as_it_is_compared(site, name, misfit):
    best = calibration(site[0], name, derived={"twice": "2 * heat", "misfit": misfit}).best()
    figure = figures(site[0], name, best.id)[0]
    assert figure["values"][3:] == pytest.approx(2 * np.array(cooling(best.params["rate"]))[3:])
    assert figure["data"]["rms"] == pytest.approx(best.outputs["misfit"])


def test_data_that_are_compared_in_one_case_are_drawn_in_that_case_alone(site, name):
    derived = {"misfit": "rms(heat['cold'] - seen) + case_max(max(heat))"}
    best = calibration(site[0], name, cases=ROOMS, derived=derived).best()
    shown = [(f["name"], f["case"], bool(f["data"])) for f in figures(site[0], name, best.id)]
    assert shown == [("heat", "cold", True), ("heat", "<b>", False)]


def test_the_first_page_holds_no_curve_and_a_long_one_keeps_its_spike(site, name, monkeypatch):
    times = np.linspace(0, 5, 3000)
    session = calibration(site[0], name, times)
    spiked = cooling(1, times=times)
    spiked[1234] = 500
    [id_] = session.add([{"rate": 1}], [{"heat": spiked}]).tolist()
    view = results(session)
    assert len(as_json(view)) < 4000
    assert by_name(view, "designs")[view["designs"]["ids"].index(id_)]["max(heat)"] == 500
    [figure] = figures(site[0], name, id_)
    assert (len(figure["at"]) <= 1000, max(figure["values"])) == (True, 500)

    exported = io.StringIO()
    write_csv(session.history(), exported, [1, 4])
    table, _ = asked(site[0], name, "csv", ids="2,5,99,x")["tables"]
    assert (table["ids"], table["csv"]) == ([2, 5], exported.getvalue().splitlines())
    monkeypatch.setattr(report, "_CSV_VALUES", 7000)
    assert saved(session)["csv"]["tables"][0]["ids"] == [2, 3]  # the best two


def test_a_limited_array_is_one_column_with_the_case_of_its_worst_entry(site, name):
    session = site[0].create_session(truss_spec(name, cases={"a": {"load": 1}, "b": {"load": 1.5}}))
    runs = [{"t": t, "load": load} for t in ([4, 3, 3, 1], [9, 9, 9, 9]) for load in (1, 1.5)]
    session.add([*runs, {"t": [1] * 4, "load": 1}], [loaded(run) for run in [*runs, {"t": [1] * 4}]])
    view = results(session)
    entries = {"t[0]": 4, "t[1]": 3, "t[2]": 3, "t[3]": 1}
    assert by_name(view, "designs")[0] == {"mass": 11, "max(stress)": 3, "case for max(stress)": 1} | entries
    assert view["setAside"]["marks"] == [[["incomplete", "breaks stress, and lacks a result for b"]]]
    shown = [(f["name"], f["case"], f["values"], f["limits"]) for f in figures(site[0], name, 1)]
    assert shown[1:] == [("stress", "b", [3, 3, 2, 3], [4]), ("t", None, [4, 3, 3, 1], [])]

    session.update(truss_spec(name, cases=session.spec.cases, constraints={"stress": {"min": 1, "max": 4}}))
    shown = by_name(results(session), "designs")[0]
    assert (shown["tightest(stress)"], shown["case for tightest(stress)"]) == (4 / 3, 0)


def test_what_if_predicts_the_worst_entry_of_a_limited_array(site, name):
    session = site[0].create_session(truss_spec(name))
    runs = [{"t": t} for t in np.random.default_rng(1).uniform(3, 9, (25, 4)).tolist()]
    session.add(runs, [loaded(run) for run in runs])
    assert [output["name"] for output in asked(site[0], name, "insight")["outputs"]] == [
        "mass",
        "max(stress)",
    ]
    [profile] = asked(site[0], name, "profile", x="8,4,6,6", along="0")["profiles"]
    assert [mean[0] for mean in profile["mean"]] == pytest.approx([24, 1.5], rel=0.1)


def test_a_study_offers_all_its_results_until_an_update_makes_it_a_search(site, name):
    session = study(site[0], name, constraints={"lift": {"max": 20}})
    view = saved(session)
    shown = view["results"]["designs"]
    assert (shown["kind"], shown["ids"], set(shown["offFront"])) == ("study", list(range(1, 21)), {""})
    assert [output["name"] for output in view["insight"]["outputs"]] == ["lift", "drag"]
    assert (progress_view(session)["searches"], view["results"]["convergence"]["spent"]) == (False, [])

    session.update(session.spec.model_dump(exclude_unset=True) | {"objectives": {"drag": "minimize"}})
    shown = results(session)["designs"]
    assert (shown["kind"], shown["marked"]) == ("best", session.best().id)


def test_a_study_with_cases_has_each_output_in_each_case(site, name):
    session = study(site[0], name, 16, cases=ROOMS)
    session.withdraw([2], "bad mesh")
    view = saved(session)["results"]
    assert len(view["designs"]["ids"]) == 15
    for design in by_name(view, "designs"):
        assert (design["lift (cold)"], design["lift (<b>)"]) == (3 * design["span"], 3 * design["span"] + 20)
    names = [output["name"] for output in asked(site[0], name, "insight")["outputs"]]
    assert names == ["lift (cold)", "lift (<b>)", "drag (cold)", "drag (<b>)"]
    [profile] = asked(site[0], name, "profile", x="1,5,0.1,0", along="1")["profiles"]
    assert [mean[0] for mean in profile["mean"][:2]] == pytest.approx([15, 35], rel=0.1)
    [incomplete] = by_name(view, "setAside")
    assert (incomplete["lift (cold)"], incomplete["lift (<b>)"]) == (3 * incomplete["span"], None)

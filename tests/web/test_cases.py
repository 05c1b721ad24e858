"""What the page is told about sessions with cases and fidelities."""

import json

import numpy as np
import pytest

from r2service._web import detail_view
from r2service._web.views import progress_view
from tests.web.flights import CASES, flight_spec, flights, flown, fly
from tests.web.helpers import asked, by_name, results, saved


def runs_of(client, name, id_):
    """Return a design's runs, each with its values by name."""
    names = [column["name"] for column in asked(client, name, "results")["conditions"]["columns"]]
    runs = asked(client, name, "detail", id=id_)["runs"]
    return [run | dict(zip(names, run["values"], strict=True)) for run in runs]


def test_the_explorer_has_designs_and_their_deciding_cases_on_every_transport(client, name):
    session = flights(client, name)
    view, front = results(session), session.front()
    assert view["designs"]["ids"] == front.ids.tolist() == [1, 7, 4]
    assert view["designs"]["marked"] == session.best().id
    for shown, design in zip(by_name(view, "designs"), front, strict=True):
        cases = {f"case for {role}": list(CASES).index(case) for role, case in design.deciding.items()}
        assert shown == design.params | design.outputs | cases | {"soft": 0}
    assert view["designs"]["others"] == [[96, 4]]  # the design that breaks a limit, and no single run
    assert view["conditions"]["levels"] == [["coarse", 2], ["fine", 13]]
    assert (view["conditions"]["designs"], view["conditions"]["outcomes"]["complete"]) == (5, 4)
    assert (view["setAside"]["ids"], view["setAside"]["marks"]) == (
        [13],
        [[["incomplete", "breaks stress, and lacks a result at the level fine for cruise; <b>"]]],
    )
    assert by_name(view, "setAside")[0]["soft"] is None  # not known to be met


def test_a_design_is_shown_by_case_and_level_with_what_it_lacks(site, name):
    session = flights(site[0], name)
    runs = runs_of(site[0], name, 7)
    assert [(run["id"], run["name"], run["drag"], run["standsFor"]) for run in runs] == [
        (7, "cruise, fine", 8, 0),
        (14, "cruise, coarse", 4, -1),
        (8, "<b>, fine", 48, 1),
        (15, "<b>, coarse", 24, -1),
        (9, "dive, fine", 16, 2),
    ]
    assert [run["relative"] for run in runs] == [1 / 6, None, 1, None, 1 / 3]
    assert {"span", "average"}.isdisjoint(runs[0])  # they are the same in every case

    session.withdraw([8], "bad mesh")
    session.tell(9, {"drag": np.nan}, replace=True)
    assert [(run["id"], run["state"], run["reason"]) for run in runs_of(site[0], name, 7)[2:]] == [
        (0, "not run", None),
        (8, "withdrawn", "bad mesh"),
        (15, "", None),
        (9, "failed", "drag is nan"),
    ]
    [marks] = asked(site[0], name, "design", id=7)["marks"]
    assert marks == [["failed", "case dive: drag is nan"]]
    assert asked(site[0], name, "detail", id=99) is None


def test_the_page_follows_cases_that_are_added_and_dropped(site, name):
    session = flights(site[0], name)
    session.update(flight_spec(name, cases={"cruise": CASES["cruise"], "<b>": CASES["<b>"]}))
    assert results(session)["designs"]["ids"] == session.front().ids.tolist() == [1, 7, 4, 10]
    assert [(run["name"], run["state"]) for run in runs_of(site[0], name, 1)][-1] == ("dive, fine", "outside")

    session.update(flight_spec(name, cases=CASES | {"turn": {"alpha": 8}}))
    view = results(session)
    assert view["setAside"]["counts"]["incomplete"] == 5
    # No design is complete, so those that are ruled out already are the only ones to compare.
    shown = view["designs"]
    assert (shown["kind"], shown["ids"], shown["unmet"]) == ("closest", [10, 13], ["stress"])
    assert shown["marked"] == session.status().least_violating
    assert saved(session)["details"]["10"]["runs"][-1]["state"] == "not run"


def test_progress_counts_what_is_spent_the_runs_and_the_designs(site, name):
    session = site[0].create_session(flight_spec(name))
    session.enqueue([{"span": 3, "case": "dive", "fidelity": "coarse"}, {"span": 4}])
    batch = session.ask(3)
    session.tell(batch.ids, [flown(run.params["span"], run.params["case"]) for run in batch])
    view = progress_view(session)
    assert (view["spent"], view["completed"], view["designs"]) == (2.25, 3, 2)
    assert results(session)["designs"]["ids"] == []


def test_under_noise_a_design_is_an_estimate_and_its_runs_are_as_measured(site, name):
    session = flights(site[0], name, noisy=True)
    session.add([{"span": 4, "case": "<b>", "fidelity": "fine"}], [flown(4.2, "<b>")])
    view, front = results(session), session.front()
    assert view["designs"]["ids"] == front.ids.tolist()
    np.testing.assert_allclose(view["designs"]["errors"], front.errors)
    drags = [run["drag"] for run in runs_of(site[0], name, 7) if run["name"] == "<b>, fine"]
    assert drags == [48, pytest.approx(50.4)]


def test_what_if_predicts_a_design_in_its_worst_case(site, name):
    session = site[0].create_session(flight_spec(name))
    for span in np.linspace(1, 9, 12):
        fly(session, span)
    insight = asked(site[0], name, "insight")
    names = [output["name"] for output in insight["outputs"]]
    assert (names, insight["variables"]) == (["drag", "lift", "stress", "average"], [0])
    [profile] = asked(site[0], name, "profile", x="3.3", along="0")["profiles"]
    np.testing.assert_allclose([mean[0] for mean in profile["mean"]], [39.6, -0.7, 46.2, 19.8], atol=0.2)
    assert saved(session)["insight"]["ids"][0] == session.best().id


def test_a_report_holds_the_runs_of_the_star_and_of_a_spread_of_the_front(site, name, monkeypatch):
    session = site[0].create_session(flight_spec(name, fidelities={}))
    ids = [fly(session, span)[0] for span in np.linspace(1, 7, 9)]
    details = saved(session)["details"]
    assert sorted(map(int, details)) == ids
    monkeypatch.setattr(detail_view, "_REPORT_BYTES", 3.5 * len(json.dumps(details["1"])))
    assert list(map(int, saved(session)["details"])) == [session.best().id, ids[0], ids[8], ids[2]]

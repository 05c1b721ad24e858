"""What the page is told about derived columns, changes of mind, noise and models."""

import json

import numpy as np
import pytest

import r2service
from r2service._client import handle_of
from r2service._web.dashboard import dashboard_app
from r2service._web.views import ResultsView, as_json
from tests.support.released import released
from tests.support.servers import Server
from tests.web.helpers import bracket, by_name, saved
from tests.web.wing import BASELINE, narrowed, simulated, wing, wing_spec


def test_results_takes_up_updates_and_withdrawals_on_every_transport(client, name):
    session = wing(client, name, 30)
    results = ResultsView(client.session(name))
    view = json.loads(as_json(results.if_changed()))
    front = session.front()
    for shown, result in zip(by_name(view, "designs"), front, strict=True):
        own = {k: None if v != v else v for k, v in (result.params | result.outputs).items()}
        assert shown | {"alloy": own["alloy"]} == own | {"fits": 0}
    [base] = by_name(view, "baseline")
    gains = np.c_[front.objectives[:, 0] / base["glide"] - 1, 1 - front.objectives[:, 1] / base["mass"]]
    np.testing.assert_allclose(view["designs"]["gains"], gains, atol=1e-6)
    assert results.if_changed() is None

    session.update(narrowed(name))
    session.withdraw([3], "bad mesh")
    view, history = json.loads(as_json(results.if_changed())), session.history()
    assert view["designs"]["ids"] == session.front().ids.tolist()
    marks = {
        id_: dict(own) for id_, own in zip(view["setAside"]["ids"], view["setAside"]["marks"], strict=True)
    }
    assert marks.pop(3) == {"withdrawn": "bad mesh"}
    for kind, rows in ("outside", history.outside & (history.ids != 3)), ("incomplete", history.incomplete):
        assert {id_ for id_ in marks if kind in marks[id_]} == set(history.ids[rows].tolist()) != set()
    assert {choice for _, _, choice in view["setAside"]["texts"]} == {"<b>wood</b>"}
    assert [revision["number"] for revision in view["revisions"]] == [1, 2]
    assert view["failures"] == []

    session.update(wing_spec(name, budget=7))
    assert results.if_changed()["setAside"]["ids"] == [3]
    limits = wing_spec(name)["constraints"] | {"never": "drag < lift / 1000"}
    session.update(wing_spec(name, budget=7, constraints=limits))
    shown = results.if_changed()["designs"]
    assert (shown["kind"], shown["unmet"]) == ("closest", ["never"])


def test_noisy_front_and_baseline_are_estimates(site, name):
    session = wing(site[0], name, 30, noisy=True)
    session.add([BASELINE], [simulated(BASELINE)])
    view, front = ResultsView(session).if_changed(), session.front()
    assert view["designs"]["ids"] == front.ids.tolist()
    np.testing.assert_allclose(np.array(view["designs"]["values"], float)[:, :2], front.objectives)
    np.testing.assert_allclose(view["designs"]["errors"], front.errors)
    assert by_name(view, "baseline")[0]["glide"] == pytest.approx(
        handle_of(session).best({}, {})[1][0].outputs["glide"]
    )


@pytest.mark.parametrize("results", [0, 1, 3])
@pytest.mark.parametrize("noisy", [False, True])
def test_report_of_few_results_claims_no_importances(site, name, results, noisy):
    client = site[0]
    session = (
        wing(client, name, results, noisy=noisy)
        if results
        else client.create_session(wing_spec(name, noisy=noisy))
    )
    insight = saved(session)["insight"]
    if results:
        assert [output["name"] for output in insight["outputs"] if output["importance"]] == ["mass"]
    else:
        assert insight is None


def test_a_variable_or_a_numeric_choice_may_be_an_objective(site, name):
    variables = {"size": {"choices": [30, 10, 20]}, "fixed": {"low": 1, "high": 1}}
    spec = {"name": name, "variables": variables, "objectives": {"size": "min", "fixed": "max", "y": "max"}}
    session = site[0].create_session(spec)
    session.add([{"size": size, "fixed": 1} for size in (10, 30)], [{"y": 1}, {"y": 2}])
    report = saved(session)
    assert report["results"]["designs"]["values"] == [[10, 1, 1, 1, 1], [30, 1, 2, 0, 1]]
    assert report["insight"]["grids"] == [[0, 1, 2]]


def test_a_released_server_gets_its_page_and_report_without_models(tmp_path):
    with Server(tmp_path, **released()) as server, r2service.connect(server.address) as client:
        session = bracket(client, "old")
        report, web = saved(session), dashboard_app(client).test_client()
        assert report["results"]["designs"]["ids"] == session.front().ids.tolist()
        assert web.get("/api/progress?session=old").json["added"] == 60
        assert web.get("/api/insight?session=old").text == report["insight"]["error"]


def test_profile_is_the_prediction_along_each_variable_and_refuses_bad_queries(site, name):
    session = wing(site[0], name, 30)
    web = dashboard_app(site[0]).test_client()
    query = {"session": name, "revision": 1, "x": "9,16,4,1.2,0", "along": "1,2"}
    reply = web.get("/api/profile", query_string=query).json
    assert reply["grids"] == [[10, 12, 16, 20], list(range(9))]
    x = [[9, 16, 4, 1.2, 0]] + [[9, s, 4, 1.2, 0] for s in (10, 12, 16, 20)]
    x += [[9, 16, ribs, 1.2, 0] for ribs in range(9)]
    [profile], expected = reply["profiles"], session.predict(x)
    np.testing.assert_allclose(profile["mean"][2], expected.mean["stress"], rtol=1e-4)
    np.testing.assert_allclose(profile["std"][2], expected.std["stress"], rtol=1e-4)
    assert profile["forbidden"] == [row for row, design in enumerate(x) if design[2] * 1.2 > 4.5]
    assert "not allowed by fits" in reply["warnings"][0]
    wrong = [
        {"x": "1,2"},
        {"x": "a"},
        {"x": "nan,16,4,1,0"},
        {"x": "9,16,4,1,7"},
        {"along": "5"},
        {"revision": 2},
    ]
    for change in wrong:
        assert web.get("/api/profile", query_string=query | change).status_code == 404

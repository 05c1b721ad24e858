"""What the server tells the page, and what that costs."""

import itertools
import json
import threading
import time
import weakref

import numpy as np
import pytest
from scipy.spatial import KDTree

from r2service import UnavailableError
from r2service._analysis.convergence import convergence
from r2service._analysis.history import History
from r2service._web.dashboard import dashboard_app
from r2service._web.pacing import ExpiringCache, Paced
from r2service._web.views import ResultsView, as_json, progress_view, throughput
from tests.web.helpers import bracket, get


def two_objectives(client, name, f):
    spec = {"variables": {"x": {"low": 0, "high": 1}}, "objectives": {"a": "min", "b": "min"}}
    session = client.create_session(spec | {"name": name, "algorithm": "mombi2"})
    session.add(np.linspace([0], [1], len(f)), f)
    return session


def test_page_agrees_with_the_api_on_every_transport(client, name):
    session = bracket(client, name)
    web = dashboard_app(client).test_client()
    view = web.get("/api/results", query_string={"session": name}).json
    assert view["designs"]["ids"] == session.front().ids.tolist()
    assert view["designs"]["marked"] == session.best().id
    assert "{verdict}: {detail}".format(**view["convergence"]) == convergence(History(session.history())).line
    assert web.get("/api/results", query_string={"session": name, "have": view["version"]}).status_code == 204


def test_deleted_session_is_reported_and_its_successor_shown(site, name):
    client, url = site
    address = f"{url}api/results?session={name}"
    for objectives in (2, 3):
        assert get(address).status == 404
        bracket(client, name, objectives)
        assert len(json.loads(get(address).body)["columns"]) == objectives + 5
        client.delete_session(name)
    assert get(f"{url}api/results?session=%00").status == 404


def test_nothing_can_be_changed_and_plotly_is_cached(site):
    _, url = site
    assert get(f"{url}api/sessions", method="POST").status == 405
    reply = get(f"{url}plotly.js")
    assert b"plotly.js v" in reply.body[:100]
    assert get(f"{url}plotly.js", {"If-None-Match": reply.headers["ETag"]}).status == 304


def test_thinned_front_is_spread_and_keeps_extremes_and_compromise_despite_a_penalty(site, name):
    a = np.random.default_rng(1).random(8000) ** 4  # crowded at one end
    session = two_objectives(site[0], name, np.vstack([np.c_[a, 1 - a], [-1, 1e30]]))
    shown = ResultsView(session).if_changed()["designs"]
    assert (len(shown["ids"]), shown["among"]) == (1000, 8001)
    assert {a.argmin() + 1, a.argmax() + 1, session.best().id} <= set(shown["ids"])
    gaps, _ = KDTree(np.array(shown["values"])[:, :1]).query(a[:, None])
    assert gaps.max() < 1 / 1000


@pytest.mark.parametrize(
    "f", [[[np.nan, np.inf]], [[1e308, -1e308], [-1e308, 1e308], [0, 5e-324]], [[1, 1]] * 40]
)
def test_extreme_results_make_valid_json(site, name, f):
    view = json.loads(as_json(ResultsView(two_objectives(site[0], name, f)).if_changed()))
    assert view["results"] == len(f)


def test_released_and_expired_candidates_belong_to_no_worker(site, name):
    session = bracket(site[0], name, results=0)
    held = session.ask(8).ids
    session.ask(2, lease_seconds=0.001)
    session.release(held[:1])
    time.sleep(0.01)
    view = progress_view(session)
    [worker] = view["workers"]
    assert (view["pending"], view["waiting"], worker["count"]) == (10, 3, 7)
    assert [candidate["id"] for candidate in worker["oldest"]] == [2, 3, 4, 5, 6]


def test_throughput_is_that_of_the_latest_tells_and_ignores_imports(site, name):
    session = two_objectives(site[0], name, np.ones((100, 2)))
    assert throughput(session.history()) is None
    session.tell(session.ask(400).ids, np.ones((400, 2)))
    table = session.history()
    assert throughput(table) is None
    # Four at a time: every hour at first, and then every minute.
    table.times[100:] = np.repeat(np.cumsum([3600] * 40 + [60] * 60), 4)
    assert throughput(table) == pytest.approx(4 / 60)


def test_refreshing_takes_a_small_share_of_the_time_however_often_pages_ask():
    now, refreshes = 0.0, 0

    def refresh():
        nonlocal now, refreshes
        now, refreshes = now + 1, refreshes + 1
        return refreshes

    paced = Paced(refresh, lambda: now, lambda: now)
    while now < 1000:
        assert paced.get() == refreshes
        now += 0.1
    assert 10 < refreshes < 30


def test_waiting_for_a_server_does_not_delay_the_next_refresh():
    clock = itertools.count(step=5)
    paced = Paced(itertools.count(1).__next__, clock.__next__, cpu_clock=lambda: 0)
    assert [paced.get() for _ in range(4)] == [1, 2, 3, 4]


def test_a_slow_refresh_keeps_no_other_page_waiting():
    started, finish = threading.Event(), threading.Event()
    steps = iter([lambda: "old", lambda: (started.set(), finish.wait(60))])
    paced = Paced(lambda: next(steps)())
    paced.get()
    thread = threading.Thread(target=paced.get)
    thread.start()
    started.wait(60)
    assert paced.get() == "old"
    with pytest.raises(UnavailableError):
        paced.get_current(0.01)
    finish.set()
    thread.join()


def test_sessions_that_nobody_watches_leave_memory():
    crowded = ExpiringCache(lambda name: {name}, most=2)
    kept = [weakref.ref(crowded.get(name)) for name in "abac"]
    assert [reference() for reference in kept] == [{"a"}, None, {"a"}, {"c"}]

    idle, freed = ExpiringCache(lambda name: {name}, idle_seconds=0.05), threading.Event()
    weakref.finalize(idle.get("a"), freed.set)
    assert freed.wait(60)

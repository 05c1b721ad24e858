"""What the page says about a session, its server and its front."""

import re
import threading

import numpy as np
import pytest

from r2service._access import Access
from r2service._web import views
from r2service._web.dashboard import dashboard_app
from r2service._web.http_server import serving
from tests.web.helpers import LOOPBACK, PHONE, drawn, in_both_browsers, overlapping_texts, plane, tile
from tests.web.wing import wing

expect = pytest.importorskip("playwright.sync_api").expect


@in_both_browsers
def test_counts_add_up_and_a_stopped_run_is_idle(site, visit, name, monkeypatch):
    client, url = site
    monkeypatch.setattr(views, "_QUIET_SECONDS", 0)
    session = plane(client, name, [[1, 2], [2, 1], [np.nan, 1]], budget=10)
    told, withdrawn, held = session.ask(3).ids
    session.tell(told, [3, 3])
    session.fail(withdrawn, "no licence")
    session.withdraw([withdrawn], "not the design's fault")
    page = visit(f"{url}?session={name}")
    expect(page.locator("#state")).to_have_text("running")
    expect(page.locator("#outcomes")).to_contain_text("5 results in all: 3 completed, 1 failed, 1 withdrawn.")
    expect(page.locator("#tiles > div").first).to_have_text("Evaluations2 of 10and 3 imported")
    expect(tile(page, "Failed")).to_have_text("1")
    expect(page.locator("#failures tbody td:first-child")).to_have_text(["1"])

    session.release([held])  # as `run` does when it is stopped
    idle = re.compile(r"idle\s*last result \d+ \w+ \d{4}, \d\d:\d\d")
    expect(page.locator("header")).to_contain_text(idle)
    page.click("#home")
    row = page.locator("#sessions tr", has_text=name)
    expect(row).to_contain_text(idle)
    expect(row).to_contain_text("2 of 10and 3 imported")


@in_both_browsers
def test_a_server_that_hangs_or_goes_is_noticed_at_the_foot_of_the_page(site, visit, name):
    client, _ = site
    plane(client, name, [[1, 2], [2, 1]])
    app, answering = dashboard_app(client), threading.Event()

    def hanging(environ, start_response):
        answering.wait(120)
        return app(environ, start_response)

    answering.set()
    with serving(hanging, LOOPBACK, Access()) as url:
        page = drawn(visit(f"{url}?session={name}", tolerate=["net::ERR_"]))
        page.locator("#failures").scroll_into_view_if_needed()
        expect(page.locator("header")).not_to_be_in_viewport()
        answering.clear()
        expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1, timeout=25_000)  # before it gives up
        answering.set()
        expect(page.locator("#trouble")).to_be_hidden()
    expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)


@in_both_browsers
def test_a_knee_is_pointed_out_and_ticks_are_plain_numbers(site, visit, name):
    client, url = site
    t = np.linspace(0, 1, 21)
    session = plane(client, name, np.c_[20_000 * t, 2e8 * np.interp(t, [0, 0.1, 1], [1, 0.6, 0])])
    page = drawn(visit(f"{url}?session={name}"))
    expect(page.locator("#scatter .xtick")).to_have_text(["0", "5,000", "10,000", "15,000", "20,000"])
    expect(page.locator("#scatter .ytick")).to_have_text(["0", "5e+7", "1e+8", "1.5e+8", "2e+8"])
    assert session.best().id == 9
    expect(page.locator("#design h2")).to_have_text("Design 9")
    page.locator("#notes", has_text="sharp knee").get_by_role("button", name="design 3").click()
    expect(page.locator("#design")).to_contain_text(re.compile("Design 3.*at the front's knee"))


@in_both_browsers
def test_a_good_model_without_importances_is_given_its_cause(site, visit, name):
    client, url = site
    variables = {"x": {"low": 0, "high": 10}, "fixed": {"low": 0, "high": 1}}
    session, x = plane(client, name, [], variables=variables), np.linspace(0, 10, 30)
    session.add(np.c_[x, 0 * x], np.c_[x, (10 - x) ** 2])
    explanation = session.explain()
    assert (explanation.accuracy["drag"] > 0.99, explanation.importance) == (True, {})
    page = drawn(visit(f"{url}?session={name}"))
    page.click("#insight summary")
    expect(page.locator("#profile tbody th").last).to_have_text(
        re.compile(r"^drag[-\d.e ±]+R² (0\.99\d|1\.000)$")
    )
    expect(page.locator("#hints")).to_contain_text("fixed")


@in_both_browsers
def test_no_captions_overlap_on_a_phone(site, visit, name):
    client, url = site
    units = {
        "glide": "WWW/MMM at MACH 0.8, WITH FLAPS",
        "mass": "MEGAGRAMMES (DRY)",
        "span": "MM OVER WINGLETS",
    }
    wing(client, name, 30, units=units)
    page = drawn(visit(f"{url}?session={name}&colour=alloy&max.pitch=1.5&design=5&compare=1", **PHONE))
    page.click("#insight summary")
    page.wait_for_selector("#profile svg")
    page.wait_for_selector("#curve .xtitle")
    assert overlapping_texts(page) == []
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360

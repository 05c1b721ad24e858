"""The page in a real browser."""

import io
import re
from urllib.parse import quote

import numpy as np
import pytest

import r2service
from r2service._access import Access, Address
from r2service._tables.writing import write_csv
from r2service._web.dashboard import dashboard_app
from r2service._web.http_server import serving
from r2service._web.report import write_report
from tests.support.servers import Server, free_port
from tests.web.helpers import (
    PHONE,
    bracket,
    csv_ids,
    downloaded,
    drag,
    drawn,
    limits,
    overlapping_texts,
    point_at,
    table_ids,
    tile,
)

expect = pytest.importorskip("playwright.sync_api").expect

WITHOUT_WEBGL = """
    const original = HTMLCanvasElement.prototype.getContext;
    HTMLCanvasElement.prototype.getContext = function (kind, ...more) {
        return kind.includes("webgl") ? null : original.call(this, kind, ...more);
    };
"""


def exported(table, rows=None):
    stream = io.StringIO()
    write_csv(table, stream, rows)
    return stream.getvalue()


def test_offline_report_is_brushed_sorted_and_downloaded_without_webgl(site, visit, name, tmp_path):
    session = bracket(site[0], name)
    front = session.front()
    write_report(session, tmp_path / "report.html")
    page = drawn(visit((tmp_path / "report.html").as_uri(), WITHOUT_WEBGL, offline=True))
    expect(page.locator("#design h2")).to_have_text(f"Design {session.best().id}")
    expect(page.locator("#scatter .ytitle")).to_have_text("stiffness (maximize)")
    assert downloaded(page) == exported(front)

    # From the middle of the axis of mass to beyond its lower end.
    drag(page, page.locator(".track").first, (0.5, 0.5), (0.5, 1))
    low, high = limits(page, "mass")
    mass = front.objectives[:, 0]
    assert (low, high) == (-np.inf, pytest.approx((mass.min() + mass.max()) / 2, rel=0.02))
    kept = np.flatnonzero(mass <= high)
    expect(page.locator("#count")).to_have_text(f"{len(kept)} of {len(front)} designs")
    assert table_ids(page) == front.ids[kept].tolist()

    page.click("#table th:has-text('cost1') button")
    kept = kept[np.argsort(front.objectives[kept, 2])]
    assert table_ids(page) == front.ids[kept].tolist()
    assert downloaded(page) == exported(front, kept.tolist())

    page.locator("#table tbody tr").first.click()
    shown = page.locator("#design tr", has_text="width").locator("td").first.inner_text()
    assert float(shown) == pytest.approx(front.x[kept[0], 0], rel=1e-5)
    assert csv_ids(downloaded(page, "#design .bar button")) == [front.ids[kept[0]]]

    page.locator(".track").first.click()
    expect(page.locator("#count")).to_have_text(f"{len(front)} designs")
    page.get_by_role("button", name="3-D").click()
    expect(page.locator("#axes")).to_contain_text("3-D needs WebGL")


def test_scatter_plot_picks_selects_and_changes_axes(site, visit, name):
    client, url = site
    front = bracket(client, name, objectives=2).front()
    page = drawn(visit(f"{url}?session={name}"))
    point_at(page, page.locator("#scatter .trace").nth(1).locator(".point").first)
    expect(page.locator("#tooltip strong")).to_have_text(f"Design {front.ids[0]}")
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#design h2")).to_have_text(f"Design {front.ids[0]}")

    page.get_by_label("x", exact=True).select_option(label="gap")
    expect(page.locator("#scatter .xtitle")).to_have_text("gap")
    drag(page, page.locator("#scatter .nsewdrag"), (0.3, 0.1), (0.8, 0.7))
    (left, right), (low, high) = limits(page, "gap"), limits(page, "stiffness")
    assert 1e-9 < left < 1e-6 < 1e-5 < right < 1e-2  # on a logarithmic axis
    gap, stiffness = front.x[:, 1], front.objectives[:, 1]
    inside = (gap >= left) & (gap <= right) & (stiffness >= low) & (stiffness <= high)
    assert table_ids(page) == front.ids[inside].tolist() != []

    page.get_by_role("button", name="Clear all").click()
    page.get_by_label("Add a limit").select_option(label="alloy")
    for choice in ("=1+1", 'Ti, "grade 5"'):
        page.get_by_label(f"alloy {choice}").uncheck()
    page.get_by_label("Add a limit").select_option(label="stress")
    page.get_by_label("stress to").press_sequentially("5e8")
    assert table_ids(page) == front.ids[(front.x[:, 3] == 0) & (front.constraints[:, 0] <= 5e8)].tolist()
    page.get_by_label("stress to").fill("0")
    expect(page.locator("#download")).to_be_disabled()


def test_live_page_follows_a_server_and_keeps_the_users_choices(visit, tmp_path, certificates):
    flags = ["--web", "0", "--tls-cert", certificates.server_cert, "--tls-key", certificates.server_key]
    with (
        Server(tmp_path, *flags, env={"R2SERVICE_TOKEN": "s3:cret"}) as server,
        r2service.connect(server.address, token="s3:cret", tls_ca=certificates.ca) as client,
    ):
        login = {"username": "anyone", "password": "s3:cret"}
        page = visit(server.announced("dashboard"), http_credentials=login, ignore_https_errors=True)
        expect(page.locator("#sessions")).to_contain_text("No sessions yet")
        session = bracket(client, "live", objectives=2, results=0)
        page.get_by_role("link", name="live").click()
        expect(page.locator("#nothing")).to_contain_text("No results yet")

        session.ask(6)
        session.tell([1, 2], [[1, 1], [2, 2]], [[0], [0]])
        session.fail(3, "no mesh at node 12")
        session.fail(4, "no mesh at node 345")
        expect(page.locator("#failures tbody td").first).to_have_text("2")
        expect(page.locator("#failures")).to_contain_text("no mesh at node …")
        expect(tile(page, "Evaluations")).to_have_text("4")
        expect(page.locator("#workers")).to_contain_text(session.pending()[0].worker)
        expect(page.locator("#workers")).to_contain_text(re.compile(r"#5 for \d+ (s|min)"))

        drawn(page).click("#table tr[data-id='2']")
        page.get_by_label("Add a limit").select_option(label="mass")
        page.get_by_label("mass from").fill("1.5")
        session.tell([5, 6], [[1.9, 3], [4, 4]], [[0], [0]])
        expect(page.locator("#count")).to_have_text("2 of 3 designs")
        assert table_ids(page) == [5, 6]
        expect(page.locator("#design")).to_contain_text(
            re.compile("Design 2 is not on the front .another design is better")
        )
        expect(page.get_by_label("mass from")).to_be_focused()
        expect(tile(page, "Pending")).to_have_text("0")
        assert "cret" not in page.url + server.log.read_text()
        page.close()


def test_page_says_when_its_server_is_gone_and_recovers(site, visit, name):
    client, _ = site
    session = bracket(client, name, results=0)
    address = Address("127.0.0.1", free_port())
    with serving(dashboard_app(client), address, Access()) as url:
        page = visit(f"{url}?session={name}", tolerate=["net::ERR_"])
        expect(tile(page, "Pending")).to_have_text("0")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    session.ask(2)
    with serving(dashboard_app(client), address, Access()):
        expect(tile(page, "Pending")).to_have_text("2")
        expect(page.locator("#trouble")).to_be_hidden()


def test_markup_in_names_choices_and_reasons_stays_text(site, visit, tmp_path):
    client, url = site
    name, choice, reason = (
        "../<b>a</b>/?&#%2F",
        "<img src=x onerror=alert(1)>",
        "</script><script>alert(2)<!--",
    )
    names = ["<a href='//x'>m</a>", "%{x}<br>&lt;$a$", "__proto__"]
    session = client.create_session(
        {
            "name": name,
            "algorithm": "mombi2",
            "variables": {"<i>v</i>": {"choices": [choice, "<b>x</b>"]}, "w": {"low": 0, "high": 1}},
            "objectives": dict.fromkeys(names, "minimize"),
        }
    )
    session.add([[0, 0], [1, 1]], [[1, 2, 3], [3, 2.5, 1]])
    session.fail(session.ask(1).ids[0], reason)
    write_report(session, tmp_path / "report.html")
    for address in (url, (tmp_path / "report.html").as_uri()):
        page = visit(address)
        if address == url:
            page.get_by_role("link", name=name).click()
        expect(drawn(page).locator("h1")).to_have_text(name)
        expect(page.locator("#failures td.text")).to_have_text(reason)
        expect(page.locator("#scatter .xtitle")).to_have_text(f"{names[0]} (minimize)")
        expect(page.locator("#scatter .ytitle")).to_have_text(f"{names[1]} (minimize)")
        expect(page.locator("#parallel .axis title")).to_have_text(names)
        expect(page.locator("#table tr[data-id='1']")).to_contain_text(choice)

    page.get_by_label("colour").select_option(label="<i>v</i>")
    page.get_by_label("x", exact=True).select_option(label="<i>v</i>")
    expect(page.locator("#scatter .xtick").last).to_have_text("<b>x</b>")
    expect(page.locator("#scatter .cbtitle")).to_have_text("<i>v</i>")
    point_at(page, page.locator("#scatter .point").first)
    expect(page.locator("#tooltip td")).to_contain_text(["<i>v</i>", choice, names[1], names[0]])
    assert page.locator("main img, main a:not(.modebar-btn), #tooltip :is(img, a, i)").count() == 0


def test_three_dimensions_show_the_front(site, visit, name):
    client, url = site
    front = bracket(client, name).front()
    page = drawn(visit(f"{url}?session={name}"))
    if not page.evaluate("() => hasWebGL()"):
        pytest.skip("this browser has no WebGL")
    page.get_by_role("button", name="3-D").click()
    expect(page.locator("#legend")).to_contain_text("drag to turn")
    expect(page.locator("#scatter #scene canvas")).to_be_visible()
    assert page.eval_on_selector("#scatter", "plot => plot.data[2].z") == front.objectives[:, 2].tolist()

    eye = "plot => Math.round(10 * plot._fullLayout.scene._scene.getCamera().eye.x)"
    start = page.eval_on_selector("#scatter", eye)
    drag(page, page.locator("#scatter"), (0.1, 0.5), (0.2, 0.5))
    page.locator("#table tbody tr").first.click()
    expect(page.locator("#legend")).to_contain_text(f"design {front.ids[0]}")
    assert page.eval_on_selector("#scatter", eye) != start  # the view stays as the user turned it
    page.get_by_role("button", name="3-D").click()
    expect(page.locator("#scatter .xtitle")).to_have_text("mass (minimize)")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"objectives": 1}, "best so far"),
        ({"objectives": 10, "results": 3000}, "Thinned: showing a well-spread 1,000 of the 2,6"),
        ({"stress_limit": 0}, "No result meets the limit on stress"),
    ],
)
def test_other_sessions_say_what_they_show_and_fit_a_phone(site, visit, name, keys, words):
    client, url = site
    session = bracket(client, name, **keys)
    page = drawn(visit(f"{url}?session={quote(name)}", **PHONE))
    expect(page.locator("#explorer")).to_contain_text(words)
    marked = session.status().least_violating or session.best().id
    expect(page.locator("#design h2")).to_have_text(f"Design {marked}")
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
    assert overlapping_texts(page) == []
    assert not re.search("NaN|undefined|Infinity|null", page.inner_text("main"))

    first = len(table_ids(page))
    page.eval_on_selector("#table", "table => table.scrollTo(0, table.scrollHeight)")
    expect(page.locator("#table tbody tr").nth(first)).to_be_attached()

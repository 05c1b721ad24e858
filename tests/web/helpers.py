"""Sessions to look at, and what tests do on a page."""

import csv
import io
import json
import re
import ssl
from http.client import HTTPConnection, HTTPSConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

from r2service._access import Address
from r2service._web.dashboard import dashboard_app
from r2service._web.report import report_html
from r2service._web.views import ResultsView, as_json

LOOPBACK = Address("127.0.0.1", 0)
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
in_both_browsers = pytest.mark.parametrize("browser", ["chromium", "firefox"])
_OBJECTIVES = {"mass": "minimize", "stiffness": "maximize"} | {f"cost{i}": "minimize" for i in range(1, 9)}


def bracket(client, name, objectives=3, results=60, stress_limit=9e8):
    """A session with every kind of variable. Its last results are dominated, and some are infeasible."""
    session = client.create_session(
        {
            "name": name,
            "algorithm": "mombi2",
            "budget": 100,
            "variables": {
                "width": {"low": 0.5, "high": 4},
                "gap": {"low": 1e-9, "high": 1e-2, "log": True},
                "ribs": {"low": 0, "high": 8, "type": "int"},
                "alloy": {"choices": ["steel", "=1+1", 'Ti, "grade 5"']},
            },
            "objectives": dict(list(_OBJECTIVES.items())[:objectives]),
            "constraints": {"stress": {"max": stress_limit}},
        }
    )
    if results:
        rng = np.random.default_rng(1)
        u = rng.random((results, 4))
        x = np.c_[0.5 + 3.5 * u[:, 0], 10 ** (-9 + 7 * u[:, 1]), np.floor(u[:, 2:] * [9, 3])]
        f = np.c_[10 * x[:, 0], 1e9 * x[:, 0] ** 0.5, rng.random((results, 8))]
        f[-5:] = f[0] + [1, -1, *[1] * 8]
        session.add(x, f[:, :objectives], rng.uniform(1e8, 1e9, (results, 1)))
    return session


def plane(client, name, results, **keys):
    """A session with these (mass, drag), at x = 0, 1, 2 and so on."""
    objectives = {"mass": "minimize", "drag": "minimize"}
    spec = {"name": name, "variables": {"x": {"low": 0, "high": 100}}, "objectives": objectives}
    session = client.create_session(spec | keys)
    if len(results):
        session.add(np.arange(len(results))[:, None], results)
    return session


def by_name(view, part):
    names = [column["name"] for column in view["columns"]]
    return [dict(zip(names, values, strict=True)) for values in view[part]["values"]]


def results(session):
    return json.loads(as_json(ResultsView(session).if_changed()))


def asked(client, name, part, **query):
    """Return what the dashboard answers about one part of a session, at its present revision."""
    web = dashboard_app(client).test_client()
    revision = web.get("/api/results", query_string={"session": name}).json["revision"]
    reply = web.get(f"/api/{part}", query_string={"session": name, "revision": revision} | query)
    assert reply.status_code == 200, reply.text
    return reply.json


def saved(session):
    """Return the data of a session's report."""
    return json.loads(re.search(r'type="application/json">(.*?)</script>', report_html(session))[1])


def get(url, headers=None, method="GET", authority=None, certificate=None):
    """Make one request, through no proxy."""
    parts = urlsplit(url)
    if parts.scheme == "https":
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(*certificate)
        connection = HTTPSConnection(parts.netloc, context=context, timeout=60)
    else:
        connection = HTTPConnection(parts.netloc, timeout=60)
    try:
        connection.request(method, f"{parts.path}?{parts.query}", headers=headers or {})
        reply = connection.getresponse()
        return SimpleNamespace(status=reply.status, headers=reply.headers, body=reply.read())
    finally:
        connection.close()


def drawn(page):
    page.wait_for_selector("#legend span")
    return page


def drag(page, target, start, end):
    """Drag between two places in an element, given as shares of its width and height."""
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    first, last = ((box["x"] + x * box["width"], box["y"] + y * box["height"]) for x, y in (start, end))
    page.mouse.move(*first)
    page.mouse.down()
    page.mouse.move(*last, steps=3)
    page.mouse.up()


def point_at(page, target):
    """Move onto a plot's marker, which lies under plotly's own sheet for the pointer."""
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.wait_for_selector("#tooltip")


def tile(page, label):
    return page.locator("#tiles > div", has=page.get_by_text(label, exact=True)).locator("strong")


def overlapping_texts(page):
    """Return the pairs of texts that are drawn over each other, or past the edge of their plot."""
    return page.evaluate("""() => {
        const common = (a, b) => ({
            left: Math.max(a.left, b.left), right: Math.min(a.right, b.right),
            top: Math.max(a.top, b.top), bottom: Math.min(a.bottom, b.bottom),
        });
        const solid = (box) => box.right - box.left > 1 && box.bottom - box.top > 4;
        const [texts, pairs] = [[], []];
        const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
        while (walker.nextNode()) {
            const [range, { data: text, parentNode: parent }] = [new Range(), walker.currentNode];
            if (!text.trim() || !parent.checkVisibility()) continue;
            range.selectNode(walker.currentNode);
            for (let box of range.getClientRects()) {
                for (let node = parent; node; node = node.parentElement) {
                    if (getComputedStyle(node).overflowX === "visible") continue;
                    const frame = node.getBoundingClientRect();
                    const edges = ["left", "right", "top", "bottom"], shown = common(box, frame);
                    if (node.matches("svg") && edges.some((edge) => Math.abs(shown[edge] - box[edge]) > 3))
                        pairs.push([text, "the edge"]);
                    box = shown;
                }
                if (solid(box)) texts.push([text, box, parent]);
            }
        }
        // A text that ends in an ellipsis has two boxes, one within the other.
        for (const [i, [text, box, parent]] of texts.entries())
            for (const [other, its, owner] of texts.slice(0, i))
                if (owner !== parent && solid(common(box, its))) pairs.push([text, other]);
        return pairs;
    }""")


def limits(page, name):
    boxes = [page.get_by_label(f"{name} {end}", exact=True).input_value() for end in ("from", "to")]
    return float(boxes[0] or "-inf"), float(boxes[1] or "inf")


def table_ids(page):
    return page.eval_on_selector_all("#table tbody tr", "rows => rows.map(row => Number(row.dataset.id))")


def downloaded(page, button="#download"):
    """Return the file that a button saves. Firefox tells playwright of no download, so watch the folder."""
    before = set(page.downloads.iterdir())
    page.click(button)
    while True:
        new = set(page.downloads.iterdir()) - before
        if len(new) == 1 and (path := new.pop()).suffix in ("", ".csv") and path.stat().st_size:
            return path.read_bytes().decode()
        page.wait_for_timeout(20)


def csv_ids(text):
    return [int(row["id"]) for row in csv.DictReader(io.StringIO(text))]

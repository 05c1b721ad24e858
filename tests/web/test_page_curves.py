"""Curves and studies, in a real browser."""

import csv
import io
import re

import pytest

from tests.web.helpers import downloaded, drawn, overlapping_texts, tile
from tests.web.studies import ROOMS, TIMES, calibration, cooling, study

expect = pytest.importorskip("playwright.sync_api").expect


def heights(dots):
    """Return how far down the page each dot of a small plot is drawn."""
    return [float(y) for y in re.findall(r" ([-\d.]+)h0", dots.get_attribute("d"))]


def test_the_chosen_curve_is_drawn_over_the_data_with_its_residuals(site, visit, name):
    client, url = site
    session = calibration(client, name)
    page = drawn(visit(f"{url}?session={name}"))
    expect(page.locator("#curves h2")).to_have_text("Curves of design 2")
    expect(page.locator("#curves")).to_contain_text(f"rms {session.best().outputs['misfit']:.3g}")
    assert len(heights(page.locator("#curves .data"))) == len(TIMES)
    zero, *later = heights(page.locator("#curves .residuals"))
    assert max(later) < zero  # it cools too slowly, so it lies above the data

    page.click("#table tr[data-id='3']")
    expect(page.locator("#curves h2")).to_have_text("Curves of design 3")
    zero, *later = heights(page.locator("#curves .residuals"))
    assert min(later) > zero
    rows = list(csv.DictReader(io.StringIO(downloaded(page))))
    assert [row["id"] for row in rows] == ["2", "3", "1", "4"]
    assert float(rows[0]["heat[25]"]) == cooling(0.4)[25]


def test_a_study_is_shown_as_outputs_against_variables_until_it_has_an_objective(site, visit, name):
    client, url = site
    session = study(client, name, 8, cases=ROOMS)
    page = drawn(visit(f"{url}?session={name}", tolerate=["404", "503"]))
    expect(page.locator("#study th")).to_have_text(["span", "gap", "alloy", "lift", "drag"])
    expect(page.locator("#study-key")).to_contain_text("<b>")
    expect(page.locator("#tiles > div").first).to_have_text("Runs16 of 16")
    assert (tile(page, "On the front").count(), page.locator(".star").count()) == (0, 0)
    assert overlapping_texts(page) == []

    plot = page.get_by_label("lift against span")
    cold, warm = (plot.locator(".entries").nth(case) for case in (0, 1))
    assert min(heights(cold)) > min(heights(warm))
    x, y = map(float, re.findall(r"M(\S+) ([\d.]+)h0", warm.get_attribute("d"))[3])
    plot.click(position={"x": x, "y": y})
    expect(page.locator("#design h2")).to_have_text(f"Design {session.designs().ids[3]}")

    session.update(session.spec.model_dump(exclude_unset=True) | {"objectives": {"drag": "minimize"}})
    expect(page.locator("#study")).to_be_hidden()
    expect(page.locator("#legend")).to_contain_text("best so far")

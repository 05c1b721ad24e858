"""What the user has chosen on the page: it follows the data, outlasts updates, and is in the address."""

import csv
import io
import re

import numpy as np
import pytest

from r2service._web.report import write_report
from tests.web.helpers import downloaded, drag, drawn, in_both_browsers, limits, plane, table_ids
from tests.web.wing import wing, wing_spec

expect = pytest.importorskip("playwright.sync_api").expect

LINE = [[1, 9], [2, 7], [4, 4], [7, 2], [9, 1]]
AFTER_AN_UPDATE = ["404", "503"]  # for a moment, requests name the revision before
OBJECTIVES = {"glide": "maximize", "mass": "minimize", "stress": "minimize", "drag": "minimize"}


def cells(page, name):
    return page.locator("#design tr", has_text=name).locator("td")


def saved_design(page):
    [row] = csv.DictReader(io.StringIO(downloaded(page, "#design .bar button")))
    return row


@in_both_browsers
def test_chosen_designs_follow_corrections_and_say_when_they_leave_the_front(site, visit, name):
    client, url = site
    session = plane(client, name, LINE)
    page = drawn(visit(f"{url}?session={name}", tolerate=AFTER_AN_UPDATE))
    page.click("#table tr[data-id='4']")
    page.get_by_role("button", name="Compare").click()
    page.click("#table tr[data-id='2']")

    session.tell([2, 4], [{"drag": 10}, {"drag": 8}], replace=True)
    expect(cells(page, "drag")).to_have_text(["10", "8", "+25%"])
    expect(page.locator("#design .notice")).to_have_text(
        [f"Design {id_} is not on the front (another design is better)." for id_ in (2, 4)]
    )
    assert saved_design(page)["drag"] == "10.0"

    session.update(session.spec.model_dump(exclude_unset=True) | {"constraints": {"drag": {"max": 9}}})
    expect(page.locator("#design")).to_contain_text("Design 2 is not on the front (it breaks a constraint)")
    session.withdraw([2], "bad mesh")
    expect(page.locator("#design")).to_contain_text("Design 2 is not on the front (withdrawn: bad mesh)")
    session.tell(4, {"drag": np.nan}, replace=True)
    expect(page.locator("#design")).to_contain_text("Design 4 is not on the front (failed: ")
    expect(page.locator("#design h2")).to_have_text("Design 2 (withdrawn)")


@in_both_browsers
def test_chosen_design_follows_its_repeats_under_noise(site, visit, name):
    client, url = site
    session = plane(client, name, LINE, noisy=True)
    chosen = session.front()[1]
    page = drawn(visit(f"{url}?session={name}&design={chosen.id}"))
    expect(page.locator("#design h2")).to_have_text(f"Design {chosen.id}")

    session.add([chosen.params] * 8, [[20 + i / 10, 20 - i / 10] for i in range(8)])
    expect(page.locator("#design")).to_contain_text(f"Design {chosen.id} is not on the front")
    row = saved_design(page)
    assert (row["status"], float(row["drag"]) > 12) == ("estimated", True)
    assert float(cells(page, "drag").first.inner_text().split()[0]) == pytest.approx(float(row["drag"]), 1e-3)


@in_both_browsers
def test_settings_outlast_an_update_and_a_reload_and_travel_in_the_address(site, visit, name, tmp_path):
    client, url = site
    session = wing(client, name, constraints={"stress": {"max": 1e9}}, objectives=OBJECTIVES)
    page = drawn(visit(f"{url}?session={name}", tolerate=AFTER_AN_UPDATE))
    page.get_by_label("Add a limit").select_option(label="alloy")
    page.get_by_label("alloy <b>wood</b>").uncheck()  # the middle one, which no range could leave out
    page.get_by_label("Add a limit").select_option(label="pitch")
    page.get_by_label("pitch to").fill("1.4")
    page.get_by_label("Add a limit").select_option(label="ribs")
    page.get_by_label("colour").select_option(label="alloy")
    page.get_by_label("x", exact=True).select_option(label="stress")
    page.get_by_label("y logarithmic").click()
    page.click("#table th:has-text('span') button")
    page.click("#table th:has-text('span') button")

    def wanted():
        designs = sorted(session.front(), key=lambda design: -design.params["span"])
        tests = [
            [p["alloy"] != "<b>wood</b>", p["ribs"] > 0, p["pitch"] <= 1.4]
            for p in (d.params for d in designs)
        ]
        assert [True, False, True] in tests  # one goes only because it does not use `pitch`
        return [design.id for design, met in zip(designs, tests, strict=True) if all(met)]

    assert table_ids(page) == wanted()
    expect(page.locator("#limits")).to_contain_text("Designs that do not use pitch are left out")
    chosen = wanted()[1]
    page.click(f"#table tr[data-id='{chosen}']")

    spec = wing_spec(
        name, constraints={"stress": {"max": 1e9}}, objectives=dict(reversed(OBJECTIVES.items()))
    )
    spec["variables"]["alloy"]["choices"] = ["titanium", "carbon", "steel", "<b>wood</b>"]
    session.update(spec)
    expect(page.locator("#revision")).to_have_text("revision 2")
    expect(page).to_have_url(re.compile(f"design={chosen}"))
    write_report(session, tmp_path / "report.html")

    def assert_settings():
        expect(drawn(page).locator("#design h2")).to_have_text(f"Design {chosen}")
        expect(page.locator("#scatter .xtitle")).to_contain_text("stress")
        expect(page.locator("#scatter .cbtitle")).to_have_text("alloy")
        expect(page.locator("#parallel .goal", has_text="log")).to_have_text("kg, ↓ minimize, log")
        expect(page.locator("#table th[aria-sort=descending]")).to_contain_text("span")
        assert (table_ids(page), limits(page, "pitch")) == (wanted(), (-np.inf, 1.4))

    assert_settings()
    page.reload()
    assert_settings()
    page = visit(f"{(tmp_path / 'report.html').as_uri()}?{page.url.partition('?')[2]}")
    assert_settings()


@in_both_browsers
def test_limits_on_one_of_many_choices_and_on_a_constrained_variable_with_a_condition(site, visit, name):
    client, url = site
    variables = {"fin": {"choices": list("abcd")}, "gap": {"low": 0, "high": 9, "when": "fin != 'a'"}}
    session = plane(client, name, [], variables=variables, constraints={"gap": {"max": 8}})
    session.add([{"fin": fin, "gap": 2} for fin in "abcdd"], [{"mass": m, "drag": d} for m, d in LINE])
    page = drawn(visit(f"{url}?session={name}&max.gap=9"))
    assert table_ids(page) == [2, 3, 4, 5]
    page.get_by_label("Add a limit").select_option(label="fin")
    page.get_by_role("button", name="none").click()
    page.get_by_label("fin d").check()
    assert table_ids(page) == [4, 5]
    drag(page, page.locator(".axis", has_text="fin").locator(".track"), (0.5, 0.25), (0.5, 0.75))
    assert table_ids(page) == [2, 3]
    expect(page.get_by_label("fin d")).not_to_be_checked()


def test_settings_that_do_not_apply_are_named_and_the_rest_hold(site, visit, name):
    client, url = site
    plane(client, name, LINE)
    query = "design=99&compare=x&x=lost&sort=lost&max.lost=1&is.drag=a&max.mass=4&min.mass=oops&roles=,"
    page = drawn(visit(f"{url}?session={name}&{query}"))
    for words in ("Design 99 is not among", "limit on lost was lifted", "limit on drag was lifted"):
        expect(page.locator("#notes")).to_contain_text(words)
    assert table_ids(page) == [1, 2, 3]
    page.get_by_role("button", name="Dismiss").click()
    expect(page.locator("#notes")).to_be_empty()


@in_both_browsers
def test_a_typed_number_is_read_whole_or_refused(site, visit, name):
    client, url = site
    plane(client, name, [[2, 9], [2.4, 7], [4, 4], [3000, 1]], derived={"twice": "2 * x + mass - mass"})
    page = drawn(visit(f"{url}?session={name}"))
    page.get_by_label("Add a limit").select_option(label="mass")
    for text, ids, message in [
        ("2,5", [1, 2], ""),
        ("2,500", [1, 2, 3, 4], "2,500 has two readings: write 2500 or 2.5."),
        ("2 kg", [1, 2, 3, 4], "“2 kg” is not a number such as 2.5 or 1e6."),
        ("0x3", [1, 2, 3, 4], "“0x3” is not a number such as 2.5 or 1e6."),
        ("0,400e1", [1, 2, 3], ""),
    ]:
        page.get_by_label("mass to").clear()
        page.get_by_label("mass to").press_sequentially(text)
        assert (table_ids(page), page.locator(".limit p").last.text_content()) == (ids, message)

    page.click("#table tr[data-id='1']")
    page.click("#insight summary")
    box, twice = (
        page.get_by_label("What if x is"),
        page.locator("#profile th", has_text="twice").locator("strong"),
    )
    box.clear()
    box.press_sequentially("2,5")
    expect(twice).to_have_text("5")
    page.keyboard.type("00")
    expect(page.locator("#profile thead")).to_contain_text("two readings")
    expect(twice).to_have_text("0")  # the design's own


@in_both_browsers
def test_keyboard_chooses_a_design_and_keeps_its_place_through_refreshes(site, visit, name):
    client, url = site
    session = plane(client, name, LINE)
    page = drawn(visit(f"{url}?session={name}", tolerate=AFTER_AN_UPDATE))
    page.locator("#table th button").last.focus()
    for key in ("Tab", "ArrowUp", "Enter"):  # from the star, design 3
        page.keyboard.press(key)
    expect(page.locator("#design h2")).to_have_text("Design 2")

    places = ["#table tr[data-id='2']", "#design button:text('Compare')", "#table th:has-text('drag') button"]
    for number, place in enumerate([*places, "#axes select >> nth=0", "#limits select"], 2):
        page.locator(place).focus()
        session.add([[number + 0.5]], [[10 + number, 1 / number]])
        session.update(session.spec.model_dump(exclude_unset=True) | {"derived": {f"more{number}": "2 * x"}})
        expect(page.locator("#table thead")).to_contain_text(f"more{number}")
        assert page.locator(place).evaluate("node => node === document.activeElement"), place

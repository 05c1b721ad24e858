"""Changes of mind, noise and the models, in a real browser."""

import re

import pytest

from r2service._web.report import write_report
from tests.web.helpers import PHONE, drawn, limits, table_ids
from tests.web.wing import BASELINE, narrowed, simulated, wing

expect = pytest.importorskip("playwright.sync_api").expect


def predicted(page, output):
    return page.locator("#profile tbody th", has_text=output).locator("strong")


def assert_clean(page):
    assert not re.search("NaN|undefined|Infinity|null|false", page.inner_text("main"))
    assert page.locator("main :is(u, td > i, th i, td b, option b)").count() == 0


def test_live_page_compares_answers_a_what_if_and_follows_an_update(site, visit, name):
    client, url = site
    session = wing(client, name)
    best, base = session.best(), simulated(BASELINE)
    page = drawn(visit(f"{url}?session={name}", tolerate=["404", "503"]))  # for a moment, after the update
    expect(page.locator("#scatter .ytitle")).to_have_text("mass [kg] (minimize)")
    expect(page.locator("#design")).to_contain_text(f"Note: <u>runs/{best.id}</u>")
    gain = best.outputs["glide"] / (base["lift"] / base["drag"]) - 1
    expect(page.locator("#design tr", has_text="glide")).to_contain_text(f"{100 * gain:.3g}% better")
    page.get_by_role("button", name="Compare with the baseline").click()
    expect(page.locator("#design tr", has_text="spar").locator("td")).to_have_text(["12", "16", "−25%"])
    assert not page.evaluate(
        "() => performance.getEntries().some(({ name }) => name.includes('api/insight'))"
    )

    page.get_by_role("button", name="Hold view").click()
    page.click("#insight summary")
    explanation = session.explain()
    expect(page.locator("#hints li")).to_have_text(explanation.hints)
    share = explanation.importance["glide"]["span"]
    expect(page.locator("#importance .part").first).to_have_text(f"{share:.0%}")
    page.get_by_label("What if span is").fill("15")
    page.get_by_label("Slide spar").press("End")
    page.get_by_label("What if alloy is").select_option("steel")
    expect(predicted(page, "mass")).to_have_text("46800")
    assert float(predicted(page, "lift").inner_text()) == pytest.approx(20 * 15 + 4 * 20, rel=0.01)
    expect(page.locator("#warnings")).to_contain_text("span = 15 is above 14 m")
    assert_clean(page)

    page.get_by_role("button", name="Go live").click()
    page.get_by_label("Add a limit").select_option(label="mass")
    page.get_by_label("mass to").fill("20000")
    page.get_by_label("x", exact=True).select_option(label="stress")
    session.update(narrowed(name))
    session.withdraw([3], "<u>bad</u> mesh")
    expect(page.locator("#set-aside-table")).to_contain_text("withdrawn <u>bad</u> mesh")
    front = session.front()
    assert table_ids(page) == front.ids[front.objectives[:, 2] <= 20000].tolist()
    assert limits(page, "mass")[1] == 20000
    expect(page.locator("#scatter .xtitle")).to_have_text("stress [<i>MPa</i>] (≤ 250)")
    expect(page.locator("#legend")).to_contain_text(re.compile("outside.*incomplete.*withdrawn"))
    expect(page.locator("#revision-table")).to_contain_text("iterations")
    page.locator("#set-aside-table tr", has_text="alloy = <b>wood</b>").first.get_by_role("button").click()
    expect(page.locator("#design h2")).to_contain_text("outside")
    expect(page.locator("#design tr", has_text="alloy")).to_contain_text("<b>wood</b>")
    expect(page.locator("#profile tbody th").first).to_contain_text("iterations")
    assert_clean(page)


def test_offline_report_of_a_noisy_session_explains_itself_on_a_phone(site, visit, name, tmp_path):
    session = wing(site[0], name, 40, noisy=True)
    front = session.front()
    write_report(session, tmp_path / "report.html")
    page = drawn(visit((tmp_path / "report.html").as_uri(), offline=True, **PHONE))
    estimate, error = re.match(r"(\S+) ± ([\d.]+)", page.inner_text("#table tbody td:nth-child(2)")).groups()
    assert float(estimate) == pytest.approx(front.objectives[0, 0], rel=1e-3)
    assert float(error) == pytest.approx(front.errors[0, 0], rel=0.05)
    expect(page.locator("#scatter .xerror")).to_have_count(len(front))

    page.click("#insight summary")
    page.locator("#table tbody tr").first.click()
    expect(page.locator("#profile-bar h3")).to_have_text(f"Around design {front.ids[0]}")
    assert float(predicted(page, "mass").inner_text()) == pytest.approx(front.objectives[0, 1], rel=1e-4)
    expect(page.get_by_label("glide against span").locator(".band, .curve, .baseline")).to_have_count(3)
    plot = page.get_by_label("lift: predicted against observed")
    expect(plot.locator(".result")).to_have_count(len(session.explain().held_out["lift"].ids))
    assert page.locator("#profile input").count() == 0
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360
    assert_clean(page)

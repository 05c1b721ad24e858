"""Cases, fidelities and tolerances, in a real browser."""

import re

import pytest

from r2service._web.report import write_report
from tests.tolerances import lug
from tests.web.flights import flights
from tests.web.helpers import PHONE, drawn, overlapping_texts, table_ids, tile

expect = pytest.importorskip("playwright.sync_api").expect


def test_a_design_is_shown_case_by_case_on_a_phone_and_follows_its_runs(site, visit, name):
    client, url = site
    session = flights(client, name)
    session.enqueue([{"span": 3, "case": "<b>", "fidelity": "coarse"}])
    session.fail(session.ask().ids[0], "no mesh")
    page = drawn(visit(f"{url}?session={name}&colour=case for drag", **PHONE))
    assert table_ids(page) == [1, 7, 4]
    expect(page.locator("#tiles > div").first).to_have_text("Spent0.25 of 100on 1 run and 15 imported")
    expect(tile(page, "Designs")).to_have_text("6")
    expect(page.locator("#outcomes")).to_have_text(
        "16 runs in all (3 coarse, 13 fine): 15 completed, 1 failed. "
        "6 designs: 4 complete. Set aside: 2 incomplete"
    )
    expect(page.locator("#failures")).to_contain_text("1 in <b>, coarse")
    expect(page.locator("#design tr", has_text="drag [N]")).to_contain_text("48in <b>")
    expect(page.locator("#runs h2")).to_have_text("Design 7, case by case")
    expect(page.locator("#runs tr", has_text="<b>, fine").locator(".decides")).to_have_text(["48"])
    expect(page.locator("#runs tr", has_text="dive, fine").locator(".decides")).to_have_text(
        ["0", "56", "met"]
    )
    expect(page.locator("#runs tr", has_text="<b>, coarse").locator("td").first).to_have_text("24")
    expect(page.locator("#curve .xtitle")).to_have_text("spent, in runs of fine")
    assert overlapping_texts(page) == []
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360

    session.tell(7, {"drag": 50}, replace=True)
    expect(page.locator("#runs tr", has_text="cruise, fine").locator(".decides")).to_have_text(["50"])
    page.locator("#set-aside-table").get_by_role("button", name="13").click()
    expect(page.locator("#runs tbody th")).to_have_text(
        ["cruise, finenot run", "<b>, finenot run", "dive, fine"]
    )
    expect(page.locator("#runs .bad")).to_have_text(["126"])
    assert page.locator("main b:not(.key b)").count() == 0


def test_a_report_tells_estimated_yields_from_verified_ones(site, visit, name, tmp_path):
    session = lug.studied(site[0], name=name)
    best = session.best()
    session.verify(best.id, runs=5)
    lug.run_all(session, 5)
    write_report(session, tmp_path / "report.html")
    page = drawn(visit(f"{(tmp_path / 'report.html').as_uri()}?design={best.id}", offline=True, **PHONE))
    expect(page.locator("#table th").nth(2)).to_have_text("estimated yield [%]")
    expect(page.locator("#design tr", has_text="builds passed")).to_contain_text("5 of 5")
    expect(page.locator("#yield")).to_contain_text("% (estimated); verified: 5 of 5 builds passed")
    stress = page.locator("#as-built figure", has_text="stress")
    expect(stress).to_contain_text(re.compile(r"Estimated: mean.*within the limitMeasured as drawn: 4\."))
    expect(stress.locator(".band, .limit-line")).to_have_count(4)
    assert stress.locator(".data").get_attribute("d").count("M") == 5
    expect(page.locator("#as-built tbody tr").first).to_contain_text("load+")
    expect(page.locator("#as-built tr", has_text="mass")).to_contain_text(
        re.compile(r"2\.89yield.*\+5\d\.\d%")
    )
    assert overlapping_texts(page) == []
    assert page.evaluate("() => document.documentElement.scrollWidth") <= 360

    page.locator("#table tbody tr").last.click()
    expect(page.locator("#yield")).to_have_text(re.compile(r"% \(estimated\)$"))
    assert page.locator("#as-built .data").count() == 0

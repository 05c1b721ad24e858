"""`verify`, and what commands and sheets say of a session with tolerances."""

import json

import pytest

import r2service
from tests.cli.test_cases_commands import cells
from tests.support.sheets import Lab
from tests.tolerances import lug

ESTIMATE = "% (estimated)"


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path, **lug.SPEC, algorithm="auto", budget=1)
    with r2service.local(lab.store) as client:
        lug.studied(client, algorithm="auto", budget=1)
    return lab


def pulled(rows, worse=0):
    """Fill in a sheet. The first `worse` rows break the limit."""
    return [
        row | {"stress": float(row["load"]) / float(row["wall"]) + 9 * (n < worse)}
        for n, row in enumerate(rows)
    ]


def test_best_tells_an_estimate_from_a_measurement(lab):
    shown = lab("best", "lug")
    assert f"{ESTIMATE}\n" in shown.out and "verified" not in shown.out and "verify lug 10" in shown.out
    rows = {row[0]: row[1:] for row in cells(shown.out)}
    assert rows["stress"][0] == "max 6" and rows["stress"][-1] == "2.8 std"
    assert rows["load"][-1].endswith("the one to tighten") and rows["mass"][0] == "2.89"
    assert "estimates of their means" in shown.err

    assert "queued 20 builds of design 10; the budget is now 21" in lab("verify", "lug", 10, "--runs", 20).err
    lab("tell", "lug", lab.save(pulled(lab("ask", "lug", "-n", 20).rows)))
    measured = f"{ESTIMATE}; verified: 20 of 20 builds passed, so at least 86% with 95% confidence"
    assert measured in lab("best", "lug").out and measured in lab("status", "lug").out
    answer = json.loads(lab("best", "lug", "--json").out)
    assert (answer["status"], answer["verified"]) == ("estimated", [20, 20])
    assert answer["reliability"] == pytest.approx(lug.true_yield(2.1), abs=0.005)
    assert list(answer["yield_lost"]) == ["load", "wall"]


def test_an_export_of_designs_has_their_yields_and_is_not_imported(lab):
    lab("verify", "lug", 10, "--runs", 10)
    lab("tell", "lug", lab.save(pulled(lab("ask", "lug", "-n", 10).rows, worse=4)))
    export = lab("export", "lug", "--designs")
    refuted, next_ = export.rows[9:11]
    assert [refuted[f"verified_{key}"][:4] for key in ("passed", "builds", "at_least")] == ["6", "10", "0.30"]
    assert (next_["reliability_basis"], next_["verified_builds"]) == ("estimated", "")
    assert float(next_["mass_spread"]) == pytest.approx(2 * 2.2 * 0.05, rel=0.02)
    assert {row["status"] for row in export.rows} == {"estimated"} and "tolerance on load" in export.err
    assert "10" not in [row["id"] for row in lab("export", "lug", "--front").rows]
    for form in (export.out, lab("export", "lug", "--designs", "--json").out):
        assert "recorded 0 completed" in lab.give("import", form)


@pytest.mark.parametrize("form", [(), ("--json",)])
def test_an_imported_build_stays_a_build_of_its_design(tmp_path, server, name, form):
    wall = {"wall": {"low": 1, "high": 3, "step": 0.5}}
    spec = lug.SPEC | {"name": name, "algorithm": "auto", "variables": wall, "cases": {"load": [5, 10]}}
    lab, other = Lab(tmp_path, **spec), Lab(tmp_path, "--server", server.address, **spec)
    lab.give("import", "wall,load,stress\n1,5,5\n1,10,10\n")
    assert "3 builds of design 1, which take 6 runs" in lab("verify", name, 1, "--runs", 3).err
    lab("tell", name, lab.save(pulled(lab("ask", name, "-n", 6).rows)))
    export = lab("export", name, *form).out
    assert "recorded 8 completed" in other.give("import", export)
    assert other("export", name, *form).out == export and other.status(name)["designs"] == 1
    assert other("export", name, "--designs").rows[0]["verified_builds"] == ""
    for session in (lab, other):
        assert "8 recorded before" in session.give("import", export)
    assert "queued 0 runs" in other.give("enqueue", export)


def test_a_build_needs_its_value_and_its_tolerance(tmp_path):
    lab = Lab(tmp_path, **lug.SPEC | {"algorithm": "auto", "tolerances": {"wall": {"std": 0.05}}})
    header = "wall,load,stress,wall_nominal,load_nominal\n"
    assert "row 2: wall has no number" in lab.refused("import", header + ",10,5,2,10\n")
    said = lab.give("import", header + "2.01,10.5,5,2,10\n2.02,10,5,2,\n")
    assert "row 2: as built, but the spec has no tolerance on load" in said
    assert lab.results("wall", "wall_nominal") == [("2.02", "2.0")]


def test_status_says_why_no_yield_is_known(tmp_path):
    lab = Lab(tmp_path, **lug.SPEC, algorithm="auto")
    lab.give("import", "wall,load,stress\n" + "".join(f"{wall},10,{10 / wall}\n" for wall in lug.WALLS))
    assert "cannot tell what scatter in load does" in lab("status", "lug").out

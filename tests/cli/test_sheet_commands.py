"""ask, tell, import and export."""

import json
import time

import numpy as np
import openpyxl
import pytest

import r2service
from r2service import _limits
from tests.support.commands import BRACKET, Shell
from tests.support.programs import run_cli

OUTPUTS = {"mass": 1.5, "stiffness": -2, "stress": 1e6}
OLD = {"width": 1.25, "ribs": 3, "alloy": "steel"} | OUTPUTS


@pytest.fixture
def r2(tmp_path):
    shell = Shell(tmp_path)
    shell.create()
    return shell


def counts(r2, name="bracket"):
    status = r2.status(name)
    return tuple(status[key] for key in ("completed", "failed", "pending", "added"))


def test_a_sheet_is_told_again_as_it_fills_up(r2):
    rows = r2("ask", "bracket", "-n", 3).rows
    assert list(rows[0]) == ["id", "width", "ribs", "alloy", "mass", "stiffness", "stress"]
    rows[1] |= OUTPUTS
    assert r2("tell", "bracket", r2.save(rows)).err == "recorded 1 completed and 0 failed; 2 left pending\n"
    assert r2("ask", "bracket", "--pending").rows == [rows[0], rows[2]]
    rows[0] |= OUTPUTS
    rows[2]["stress"] = "Failed: the rig leaked"
    assert (
        r2("tell", "bracket", r2.save(rows)).err == "recorded 1 completed and 1 failed; 1 recorded before\n"
    )
    assert (
        r2("tell", "bracket", r2.save(rows)).err == "recorded 0 completed and 0 failed; 3 recorded before\n"
    )
    results = json.loads(r2("export", "bracket", "--json").out)
    assert [(r["id"], r["reason"]) for r in results] == [(2, None), (1, None), (3, "the rig leaked")]
    assert results[0]["outputs"] == OUTPUTS
    assert results[2]["outputs"] == dict.fromkeys(OUTPUTS)


def test_a_changed_result_is_pointed_out_and_the_first_stands(r2):
    [row] = r2("ask", "bracket").rows
    r2("tell", "bracket", r2.save([row | OUTPUTS]))
    assert "differs for candidate 1" in r2("tell", "bracket", r2.save([row | OUTPUTS | {"mass": 9}])).err
    assert r2("export", "bracket").rows[0]["mass"] == "1.5"


def test_a_sheet_outlasts_the_specs_lease_unless_it_asks_for_one(r2):
    r2.create(name="leased", lease_seconds=0.001)
    asked = []
    for flags in ([], ["--lease-seconds", 0.001], []):
        asked.append(r2("ask", "leased", *flags).rows[0]["id"])
        time.sleep(0.01)
    assert asked == ["1", "2", "2"]


def test_a_result_is_accepted_after_its_candidate_was_given_up(r2):
    for _ in range(_limits.ATTEMPTS):
        [row] = r2("ask", "bracket", "--lease-seconds", 0.001).rows
        time.sleep(0.01)
    r2("ask", "bracket")
    assert counts(r2) == (0, 1, 1, 0)
    assert r2("tell", "bracket", r2.save([row | OUTPUTS])).err == "recorded 1 completed and 0 failed\n"
    assert counts(r2) == (1, 0, 1, 0)


def test_released_rows_are_asked_again(r2):
    rows = r2("ask", "bracket", "-n", 2).rows
    assert "1 released" in r2("tell", "bracket", r2.save([rows[0] | OUTPUTS, rows[1]]), "--release").err
    assert r2("ask", "bracket").rows == [rows[1]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"width": 0.123}, "row 3: width: candidate 2 has"),
        ({"ribs": 9}, "row 3: ribs: candidate 2 has"),
        ({"id": 3}, "row 3: width: candidate 3 has"),
        ({"id": 77}, "row 3: the session 'bracket' has no candidate 77"),
        ({"id": ""}, "row 3: id is empty"),
        ({"id": 2.5}, "row 3: id: expected a whole number"),
        ({"id": 1, "mass": 7}, "row 3: candidate 1 has another result in row 2"),
        ({"stress": ""}, "row 3: stress is empty, but other outputs are filled in"),
        ({"mass": "#DIV/0!"}, "row 3: mass: expected a plain number, got '#DIV/0!'"),
        ({"status": "FAIL"}, "row 3: the status says failed, but every output has a number"),
    ],
)
def test_one_wrong_row_records_nothing(r2, change, message):
    rows = r2("ask", "bracket", "-n", 3).rows
    assert message in r2.refusal("tell", "bracket", r2.save([rows[0] | OUTPUTS, rows[1] | OUTPUTS | change]))
    assert counts(r2) == (0, 0, 3, 0)


def test_another_choice_is_caught(r2):
    [row] = r2("ask", "bracket").rows
    row["alloy"] = "steel" if row["alloy"] == "titanium" else "titanium"
    assert "alloy: candidate 1 has" in r2.refusal("tell", "bracket", r2.save([row | OUTPUTS]))


@pytest.mark.parametrize("form", [".15g", ".9f", ".2E", ".2f", ".0f"])
def test_variables_may_be_rounded_and_the_exact_ones_are_kept(r2, form):
    rows = r2("ask", "bracket", "-n", 20).rows
    r2(
        "tell",
        "bracket",
        r2.save([row | OUTPUTS | {"width": format(float(row["width"]), form)} for row in rows]),
    )
    assert [row["width"] for row in r2("export", "bracket").rows] == [row["width"] for row in rows]


def test_ids_and_outputs_are_enough_and_may_come_on_stdin(r2):
    r2("ask", "bracket", "-n", 3)
    r2("tell", "bracket", "-", stdin="id,mass,stiffness,stress,status\n1,1,2,3,ok\n2,NaN,2,3\n3,,,,crashed\n")
    assert [row["status"] for row in r2("export", "bracket").rows] == ["completed", "failed", "failed"]


def test_a_workbook_goes_out_and_comes_back_with_no_formula(r2, tmp_path):
    r2.create(name="w", variables={"=x": {"low": -1, "high": 1}, "c": {"choices": ["=1+1", "007", True]}})
    path = tmp_path / "w.xlsx"
    r2("ask", "w", "-n", 12, "-o", path)
    book = openpyxl.load_workbook(path)
    assert {cell.data_type for row in book.active for cell in row} == {"s", "n", "b"}
    for row in book.active.iter_rows(min_row=2):
        for cell, value in zip(row[3:], OUTPUTS.values(), strict=True):
            cell.value = value
    book.save(path)
    r2("tell", "w", path)
    assert counts(r2, "w") == (12, 0, 0, 0)


def test_ask_overwrites_nothing_and_a_bad_path_uses_no_budget(r2, tmp_path):
    path = tmp_path / "a.csv"
    assert "lease_seconds" in r2.refusal("ask", "bracket", "-o", path, "--lease-seconds", -1)
    r2("ask", "bracket", "-o", path)
    before = path.read_bytes()
    assert "exists" in r2.refusal("ask", "bracket", "-o", path)
    with pytest.raises(FileNotFoundError):
        r2("ask", "bracket", "-o", tmp_path / "nowhere" / "a.csv")
    assert path.read_bytes() == before
    assert counts(r2) == (0, 0, 1, 0)


def test_ask_says_why_it_gave_fewer(r2):
    r2("budget", "bracket", 2)
    asked = r2("ask", "bracket", "-n", 5)
    assert len(asked.rows) == 2
    assert "2 of 5 candidates: the budget is used up" in asked.err
    assert "--pending gives the 2" in r2("ask", "bracket").err


def test_importing_again_adds_only_what_is_new(r2):
    rows = [OLD, OLD | {"width": 2, "mass": "failed"}, OLD | dict.fromkeys(OUTPUTS, "")]
    assert "1 skipped for having no outputs" in r2("import", "bracket", r2.save(rows)).err
    r2("import", "bracket", r2.save(rows))
    assert counts(r2) == (0, 0, 0, 2)
    grown = r2("import", "bracket", r2.save([OLD | {"mass": 1.6}, *rows[:2]]))
    assert grown.err == "recorded 1 completed and 0 failed; 2 recorded before\n"
    assert counts(r2) == (0, 0, 0, 3)


def test_import_names_the_row_that_is_out_of_bounds(r2):
    path = r2.save([OLD | dict.fromkeys(OUTPUTS, ""), OLD, OLD | {"width": 5}])
    assert "row 4: width: expected a value from 0.5 to 4, got 5.0" in r2.refusal("import", "bracket", path)
    assert counts(r2) == (0, 0, 0, 0)


def test_import_refuses_a_sheet_that_is_meant_for_tell(r2):
    [row] = r2("ask", "bracket").rows
    assert "use `r2service tell`" in r2.refusal("import", "bracket", r2.save([row | OUTPUTS]))
    r2("import", "bracket", r2.save([OLD | {"id": 1}]))
    assert counts(r2) == (0, 0, 1, 1)


def test_a_file_may_hold_more_than_one_call(r2, monkeypatch):
    rows = r2("ask", "bracket", "-n", 7).rows
    monkeypatch.setattr(_limits, "BATCH", 3)
    r2("tell", "bracket", r2.save([row | OUTPUTS for row in rows]))
    r2("import", "bracket", r2.save([OLD | {"ribs": ribs} for ribs in range(8)]))
    assert counts(r2) == (7, 0, 0, 8)


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_an_export_is_imported_elsewhere_bit_for_bit(r2, tmp_path, flags):
    variables = {
        "Id": {"low": 1e-18, "high": 1e3, "log": True},
        "R": {"low": -1, "high": 1, "step": 0.1},
        "r": {"choices": ["-O2", "a;=1", 'say "x", y', "é", "É", " a", "a", 0.1, False]},
    }
    for name in ("a", "b"):
        r2.create(name=name, variables=variables)
    rng = np.random.default_rng(1)
    with r2service.local(r2.store) as client:
        session = client.session("a")
        batch = session.ask(60)
        values = rng.normal(size=(60, 3)) * 10.0 ** rng.integers(-300, 300, (60, 3))
        values[5, 1] = np.nan
        session.tell(batch.ids, values[:, :2], values[:, 2:])
        path = tmp_path / "export"
        path.write_text(r2("export", "a", *flags).out, encoding="utf-8")
        r2("import", "b", path)
        copy = client.session("b").history()
    np.testing.assert_array_equal(copy.x, batch.x)
    np.testing.assert_array_equal(np.hstack([copy.objectives, copy.constraints]), values)
    assert "60 recorded before" in r2("import", "a", path).err


def test_the_front_leaves_out_dominated_and_infeasible_results(r2):
    assert "the front is empty" in r2("export", "bracket", "--front").err
    r2("import", "bracket", r2.save([OLD | {"mass": 2}, OLD, OLD | {"mass": 1, "stress": 3e8}]))
    assert r2("export", "bracket", "--front").out == (
        "id,width,ribs,alloy,mass,stiffness,stress,status\n2,1.25,3,steel,1.5,-2.0,1000000.0,completed\n"
    )


def test_the_same_commands_work_on_a_server(server, name, tmp_path):
    r2 = Shell(tmp_path, "--server", server.address)
    r2.create(name=name)
    rows = r2("ask", name, "-n", 3).rows
    r2("tell", name, r2.save([rows[0] | OUTPUTS, rows[1] | {"mass": "failed"}, rows[2]]))
    r2("import", name, r2.save([OLD]))
    assert counts(r2, name) == (1, 1, 1, 1)
    assert "marked as failed" in r2("status", name).out
    assert len(r2("export", name).rows) == 3
    r2("delete", name)
    assert name not in r2("list").out


def test_real_processes_write_utf8_in_any_locale_and_fail_in_one_line(tmp_path):
    with r2service.local(tmp_path / "r2service-data") as client:
        client.create_session(BRACKET | {"variables": {"épaisseur": {"low": 0, "high": 1}}})
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    asked = run_cli("ask", "bracket", cwd=tmp_path, env=ascii_only, encoding="utf-8")
    assert asked.stdout.startswith("id,épaisseur,mass")
    told = run_cli(
        "tell", "bracket", "-", cwd=tmp_path, input=asked.stdout.replace(",,,", ",1,,"), encoding="utf-8"
    )
    assert (told.returncode, told.stdout, told.stderr.count("\n")) == (1, "", 1)
    assert told.stderr.startswith("r2service: standard input, row 2: stiffness is empty")

"""Arrays, curves and parameter studies in sheets and on the terminal."""

import json

import pytest

from tests.cli.test_cases_commands import cells
from tests.support.sheets import Lab

TRUSS = {
    "variables": {"t": {"low": 1, "high": 9, "count": 2}},
    "data": {"time": [0, 1, 2]},
    "curves": {"heat": "time"},
    "derived": {"mass": "sum(t)", "peak": "max(heat)"},
    "objectives": {"mass": "min", "peak": "min"},
    "units": {"t": "mm"},
}
HEADER = "t[0],t[1],heat[0],heat[1],heat[2]"
COLUMNS = HEADER.split(",")
ROW = [("2.0", "3.0", "4.0", "5.0", "6.0")]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path, **TRUSS)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (f"{HEADER}\n2,3,4,5,6\n", []),
        ("Heat[2];heat[1];heat[0];t[1] (mm);T[0] [mm]\n6;5;4;3;2\n", []),
        ('{"t": [2, 3], "heat": [4, 5, 6]}', []),
        (
            "t.0.,t.1.,T09 (m2),T10 (m2),T11 (m2)\n2,3,4,5,6\n",
            ["--column", "t=t.0.", "--column", "heat=T09 (m2)"],
        ),
        ("t[1],t[2],heat[0],heat[1],heat[2]\n2,3,4,5,6\n", ["--column", "t=t[1]"]),
    ],
)
def test_an_array_is_a_column_for_each_entry_or_a_list(lab, text, flags):
    lab.give("import", text, *flags)
    assert lab.results(*COLUMNS) == ROW
    for form in ((), ("--json",)):
        assert "1 recorded before" in lab.give("import", lab("export", "wing", *form).out)


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (f"{HEADER},heat[3]\n2,3,4,5,6,7\n", [], "'heat[3]', but heat has only 3 entries"),
        ('{"t": [2, 3, 4], "heat": [4, 5, 6]}', [], "'t[2]', but t has only 2 entries"),
        ('{"t": [2, 3], "heat": [4, 5]}', [], "no column heat[2], but heat has 3 entries"),
        ('{"t": [2, 3], "heat": [4, 5, 6]}\n{"t": [2, 3], "heat": 4}', [], "row 2: heat[1] is empty"),
        ("t[0],t[1],heat[1],heat[2],heat[3]\n2,3,4,5,6\n", ["--keep-outside"], "--column 'heat=heat[1]'"),
        ("t[0],t[1],heat\n2,3,4 5 6\n", [], "heat is an array"),
        ("t[0],t[1],y1,y2,y3,y4\n2,3,4,5,6,7\n", ["--column", "heat=y1"], "'y4', but heat has only 3"),
        ("t[0],t[1],y\n2,3,4\n", ["--column", "heat=y"], "the numbered header of its first entry"),
        (f"{HEADER}\n2,3,4,,6\n", [], "row 2: heat[1] is empty"),
        ("t[0] (m),t[1],heat[0],heat[1],heat[2]\n2,3,4,5,6\n", [], "t[0] is in 'm' here"),
    ],
)
def test_another_length_or_a_gap_is_refused(lab, text, flags, cause):
    assert cause in lab.refused("import", text, *flags)


def test_a_curve_is_told_whole_or_in_parts(lab):
    lab.give("enqueue", '{"t": [2, 3]}')
    [row, *_] = lab("ask", "wing", "-n", 3).rows
    assert list(row) == ["id", "t[0] (mm)", "t[1] (mm)", "mass", *COLUMNS[2:]]
    assert "t[1]: candidate 1 has 3.0" in lab.refused("tell", '{"id": 1, "t": [2, 4], "heat": [4, 5, 6]}')
    assert "1 with some outputs" in lab.give("tell", "id,heat[0]\n1,4\n", "--partial")
    [first, *_] = json.loads(lab("ask", "wing", "--pending", "--json").out)["candidates"]
    assert first == {"id": 1, "params": {"t": [2, 3], "mass": 5}, "outputs": {"heat": [4, None, None]}}
    assert "heat[2] is empty" in lab.refused("tell", "id,heat[1],heat[2]\n1,5,\n")
    said = lab.give("tell", '{"id": 1, "heat": [null, 5, 6]}\n{"id": 2, "heat": "failed: no mesh"}')
    assert "1 completed and 1 failed" in said and "differs" not in said
    assert lab.results(*COLUMNS)[:1] == ROW


def test_a_sheet_from_before_the_times_changed_is_not_taken_for_the_new_ones(lab):
    lab("ask", "wing")
    lab.update(data={"time": [0, 1, 3]})
    lab("ask", "wing")
    assert "changed the time of heat" in lab.refused("tell", '{"id": 1, "heat": [4, 5, 6]}')
    assert "1 completed" in lab.give("tell", '{"id": 2, "heat": [4, 5, 6]}')
    assert "1 completed" in lab.give("tell", '{"id": 1, "heat": [4, 5, 6]}', "--replace")


def test_each_case_has_its_curve(tmp_path):
    lab = Lab(tmp_path, **TRUSS, cases={"cold": {"start": 0}, "hot": {"start": 9}})
    titles = ",".join(f"heat[{n}] ({case})" for case in ("cold", "hot") for n in range(3))
    lab.give("import", f"t[0],t[1],{titles}\n2,3,1,2,3,7,8,9\n")
    answer = json.loads(lab("best", "wing", "--json").out)
    assert [run["outputs"]["heat"] for run in answer["cases"]] == [[1, 2, 3], [7, 8, 9]]
    assert ["hot", "2", "peak", "9", "7 at [0] to 9 at [2]", "9"] in cells(lab("best", "wing").out)


def test_a_long_array_is_one_line_on_a_terminal(tmp_path):
    limited = {"curves": {"heat": 200}, "constraints": {"heat": {"max": 300}}, "data": {}}
    lab = Lab(tmp_path, **TRUSS | limited)
    lab.give("import", json.dumps({"t": [2, 2], "heat": list(range(200, 400))}))
    assert (
        "heat[199] = 399 is over its max of 300 (99 entries of heat are past it)" in lab("status", "wing").out
    )
    lab.give("import", json.dumps({"t": [3, 4], "heat": list(range(200))}))
    best = cells(lab("best", "wing").out)
    assert ["t[1]", "4.0", "mm", "variable"] in best and len(best) == 7
    assert best[-1] == ["heat", "0 at [0] to 199 at [199]", "constraint"]
    predicted = lab("predict", "wing", "t=2,2")
    assert len(predicted.out.splitlines()) < 9 and predicted.err.count("over its max") <= 1
    answer = json.loads(lab("predict", "wing", "t[0]=5", "--json").out)
    assert (
        answer["params"] == {"t": [5, 4]}
        and answer["mean"]["mass"] == 9
        and len(answer["std"]["heat"]) == 200
    )
    assert "expected 2 values" in lab.refusal("predict", "wing", "t=2")


def test_a_sheet_too_wide_for_a_workbook_uses_no_budget(tmp_path):
    lab = Lab(tmp_path, **TRUSS | {"curves": {"heat": 16_384}})
    assert "write .csv or .json" in lab.refusal("ask", "wing", "-o", tmp_path / "next.xlsx")
    assert lab.status("wing")["pending"] == 0


def test_a_parameter_study_needs_no_objective(tmp_path):
    lab = Lab(tmp_path, objectives={}, outputs=["drag"], sample={"method": "grid", "levels": 9})
    assert "a sample of 9 runs" in lab.created
    rows = lab("ask", "wing", "-n", 20).rows
    lab("tell", "wing", lab.save([row | {"drag": 10 - float(row["span"])} for row in rows]))
    lines = dict(cells(lab("status", "wing").out))
    assert lines["session"] == "wing (grid sample, done)" and "front" not in lines
    assert lines["outputs"] == "drag from 1 (result 9) to 9 (result 1)"
    for command in (["best", "wing"], ["export", "wing", "--front"]):
        assert "has no objective" in lab.refusal(*command)
    assert json.loads(lab("predict", "wing", "--json").out)["mean"] == {"drag": 5}
    assert cells(lab("explain", "wing").out)[1][:2] == ["drag", "1.000"]
    lab.update(objectives={"drag": "minimize"})
    assert json.loads(lab("best", "wing", "--json").out)["id"] == 9

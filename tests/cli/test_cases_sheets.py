"""Sheets of sessions with cases and fidelities."""

import json

import pytest

from tests.support.sheets import Lab, workbook

FLIGHT = {"cruise": {"alpha": 2, "share": 1 / 3}, "climb": {"alpha": 12, "share": 2 / 3}}
LEVELS = {"coarse": {"cells": 10, "cost": 1}, "fine": {"cells": 100, "cost": 20}}
RUNS = [("2.0", "cruise", "5.0", "1.0"), ("2.0", "climb", "5.0", "3.0")]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path, cases=FLIGHT, units={"drag": "N"})


def runs(lab):
    return lab.results("span", "case", "mass", "drag")


def twin(lab, *target, **changes):
    (folder := lab.folder / "twin").mkdir(exist_ok=True)
    return Lab(folder, *target, **lab.spec | changes)


@pytest.mark.parametrize(
    "text",
    [
        "span,case,mass,drag\n2,cruise,5,1\n2,Climb ,5,3\n",
        "span,alpha,mass,drag\n2,2,5,1\n2,12.0,5,3\n",
        "span;share;mass;drag\n2;0,333333;5;1\n2;0,666667;5;3\n",
        "span,case,alpha,mass,drag,drag (std)\n2,cruise,,5,1,0.1\n2,,12,5,3,0.1\n",
        "span,mass (cruise),mass (climb),drag (cruise),drag (climb)\n2,5,5,1,3\n",
        "Tunnel 2\n\nSpan;mass;Drag [cruise] (N);drag (N) (Climb)\n2;5;1;3\n",
        "span,mass,drag \uff08cruise\uff09,drag\uff08climb\uff09(N)\n2,5,1,3\n",
        "span mass drag['cruise'] drag['climb']\n2 5 1 3\n",
        workbook(
            notes=[["span"], [4]], runs=[["span", "mass", "drag (cruise)", "drag (climb)"], [2, 5, 1, 3]]
        ),
    ],
    ids=range(9),
)
def test_a_row_is_a_run_or_a_design(lab, text):
    assert "recorded 2 completed" in lab.give("import", text)
    assert runs(lab) == RUNS
    assert "2 recorded before" in lab.give("import", text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("span,mass,drag\n2,5,1\n", "row 2: the run does not say its case"),
        ("span,case,mass,drag\n2,climb,5,1\n3,,5,1\n", "row 3: the run does not say its case"),
        ("span,case,mass,drag\n2,clmb,5,1\n", "row 2: the spec has no case 'clmb'; did you mean 'climb'?"),
        ("span,alpha,mass,drag\n2,3,5,1\n", "the spec has no case with alpha = 3"),
        ("span,case,alpha,mass,drag\n2,climb,2,5,1\n", "the case 'climb' has alpha = 12, not 2"),
        ("span,mass,drag (cruise),drag (clmb)\n2,5,1,3\n", "no case 'clmb'; did you mean 'climb'?"),
        ("span,mass,drag (dive)\n2,5,1\n", "no case 'dive'"),
        ("span,case,mass,drag (climb)\n2,A,5,1\n", "give --column case="),
        ("span,alpha,mass,drag (climb)\n2,2,5,1\n", "the case 'climb' has alpha = 12, not 2"),
        ("span,mass,drag (climb),drag [climb]\n2,5,1,1\n", "are the same"),
        ("span,mass,drag (climb) [kN]\n2,5,1\n", "'kN' here, but in 'N'"),
        ("span,mass,drag (kN) (climb)\n2,5,1\n", "'kN' here, but in 'N'"),
        ("span,mass (climb),drag (climb)\n2,5,\n", "row 2: climb: drag is empty"),
        ("span,mass,drag (climb)\n2,5,1 N\n", "row 2: climb: drag: expected a plain number"),
        (
            "n,span,mass,drag (cruise),drag (climb)\n1,2,5,1,3\n2,4,7,2,9\nSnitt,3,6,1.5,6\n",
            "marks a summary",
        ),
    ],
)
def test_a_row_of_no_known_case_is_refused(lab, text, cause):
    assert cause in lab.refused("import", text)


def test_a_case_of_a_design_may_have_failed_or_be_empty(lab):
    said = lab.give("import", "span,mass,drag (cruise),drag (climb)\n2,5,1,failed: stall\n3,6,2,\n")
    assert "one value of mass for all the runs" in said and "1 skipped for having no outputs" in said
    designs = lab("export", "wing", "--designs", "--all").rows
    assert [(d["status"], d["reason"]) for d in designs] == [
        ("failed", "case climb: stall"),
        ("incomplete", ""),
    ]
    lab.give("import", "span,mass,drag (cruise),drag (climb)\n3,6,2,4\n")
    [design] = lab("export", "wing", "--front").rows
    assert (design["id"], design["drag"], design["drag_case"]) == ("3", "4.0", "climb")


def test_combined_cases_are_named_in_headers_and_options(tmp_path):
    lab = Lab(tmp_path, cases={"vdd": [3, 5], "corner": ["ss", "ff"]})
    text = 'span,mass,"drag (vdd=3,corner=ss)",D2\n2,5,1,3\n'
    lab.give("import", text, "--column", "drag (vdd=5, corner=ff)=D2")
    assert lab.results("vdd", "corner", "drag") == [("3", "ss", "1.0"), ("5", "ff", "3.0")]
    assert "vdd = 3 fits several cases" in lab.refused("import", "span,vdd,mass,drag\n2,3,5,1\n")


def test_a_case_named_like_a_unit_is_a_unit_beside_a_column_case(tmp_path):
    lab = Lab(tmp_path, cases={"N": {"wind": 0}, "S": {"wind": 180}}, units={"drag": "N"})
    lab.give("import", "span,case,mass,drag (N)\n2,S,5,1\n")
    lab.give("import", "span,mass,drag (N),drag (S)\n3,5,2,4\n")
    assert lab.results("case", "drag") == [("S", "1.0"), ("N", "2.0"), ("S", "4.0")]


def test_a_run_says_its_level_and_a_cheap_one_may_lack_outputs(tmp_path):
    lab = Lab(tmp_path, cases=FLIGHT, fidelities=LEVELS)
    assert "does not say its fidelity" in lab.refused("import", "span,case,mass,drag\n2,climb,5,1\n")
    assert "must name both" in lab.refused("import", 'span,"drag (climb, fine)",drag (cruise)\n2,5,1\n')
    assert "drag is empty" in lab.refused("import", "span,case,cells,mass\n2,climb,100,5\n")
    text = "span,case,cells,mass,drag\n2,climb,10,5,nan\n"
    assert "1 completed" in lab.give("import", text) and "; 1 recorded before\n" in lab.give("import", text)
    lab.give("import", 'span,mass,"drag (climb, fine)","drag (coarse, cruise)"\n2,5,3,1\n')
    lab.give("import", "span,fidelity,mass,drag (cruise)\n2,fine,5,2\n")
    assert lab.results("case", "fidelity", "drag") == [
        ("climb", "coarse", ""),
        ("climb", "fine", "3.0"),
        ("cruise", "coarse", "1.0"),
        ("cruise", "fine", "2.0"),
    ]


def test_a_sheet_needs_only_what_each_case_is_used_for(tmp_path):
    roles = {"objectives": {"mass": "min", "stall": "max"}, "derived": {"stall": "lift['climb']"}}
    lab = Lab(tmp_path, cases=FLIGHT, outputs=["lift"], **roles)
    cruise, climb = lab("ask", "wing", "-n", 2).rows
    assert list(cruise) == ["id", "span", "alpha", "share", "case", "mass", "lift"]
    assert "row 2: lift is empty" in lab.refused("tell", "id,mass\n2,5\n")
    assert "candidate 1 has 'cruise', not 'climb'" in lab.refused("tell", "id,case,mass\n1,climb,5\n")
    lab.update(cases={"level": FLIGHT["cruise"], "climb": FLIGHT["climb"]})
    sheet = lab.save([cruise | {"mass": 5, "lift": "nan"}, climb | {"mass": 6, "lift": 7}])
    assert "recorded 2 completed and 0 failed" in lab("tell", "wing", sheet).err
    assert "differs" not in lab("tell", "wing", sheet).err
    assert json.loads(lab("best", "wing", "--json").out)["outputs"] == {"mass": 6, "stall": 7}


@pytest.mark.parametrize("form", [(), ("--json",)])
def test_an_export_imports_as_it_was(tmp_path, server, name, form):
    cases = {"../x": {"load": "low"}, "=1+1": {"load": "high"}, "<b>": {"load": 2.5}, "failed": {"load": 3}}
    lab = Lab(tmp_path, name=name, cases=cases, fidelities=LEVELS)
    lab.give("enqueue", "span,fidelity\n2,coarse\n")
    rows = lab("ask", name, "-n", 12).rows
    assert [row["case"] for row in rows[:4]] == ["../x", "'=1+1", "<b>", "failed"]
    told = [row | {"mass": n, "drag": 1 / (n + 1) if n > 3 else ""} for n, row in enumerate(rows)]
    lab("tell", name, lab.save([*told[:-1], rows[-1] | {"mass": "failed: no mesh"}]))
    lab.spec["cases"] = {"../x": {"load": 9}, "=1+1": {"load": "high"}, "failed": {"load": 3}}
    lab.update()
    other, export = twin(lab, "--server", server.address), lab("export", name, *form).out
    assert "--keep-outside" in other.refused("import", export)
    other.give("import", export, "--keep-outside")
    assert other("export", name, *form).out == export
    for session in (lab, other):
        assert "12 recorded before" in session.give("import", export, "--keep-outside")
    assert "does not say its case" in other.refused("import", lab("export", name, "--designs", *form).out)


def test_a_case_with_no_name_can_be_kept_outside(lab):
    text = "span,alpha,share,mass,drag\n2,90,0,5,1\n"
    assert "kept 1 row outside" in lab.give("import", text, "--keep-outside")
    assert "1 recorded before" in lab.give("import", text, "--keep-outside")
    assert "no case 'dive'" in lab.refused("import", "span,case,mass,drag\n2,dive,5,1\n", "--keep-outside")


def test_a_design_is_queued_in_every_case_unless_it_names_one(lab):
    assert "queued 3 runs; 1 known already" in lab.give("enqueue", "span,case\n2,\n3,climb\n2,climb\n")
    asked = lab("ask", "wing", "-n", 3).rows
    assert [(r["span"], r["case"]) for r in asked] == [("2.0", "cruise"), ("2.0", "climb"), ("3.0", "climb")]
    assert "row 2: span: expected" in lab.refused("enqueue", "span\n20\n")
    assert "row 2: case: expected one of" in lab.refused("enqueue", "span,case\n4,dive\n")

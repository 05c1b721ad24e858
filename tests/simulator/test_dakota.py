import json
import re

import pytest

from r2service import Error
from r2service._simulator.reading.numbers import NoResultError
from tests.support.simulators import attempt, simulator

SPEC = {
    "variables": {
        "n": {"low": 0, "high": 9, "type": "int"},
        "x": {"low": -2, "high": 2},
        "c": {"choices": ["a b"]},
        "size": {"values": [10, 12.5]},
    },
    "outputs": ["lift"],
    "derived": {"twice": "2 * x", "gain": "lift / f"},
    "objectives": {"f": "min", "gain": "max"},
    "constraints": {"g": {"max": 0}},
}
PARAMS = {"n": 3, "x": -1.2, "c": "a b", "size": 10, "twice": -2.4}


def parameters(folder, form):
    driver = simulator(folder, spec=SPEC, format=form, analysis_components=["mesh 1.exo"])
    return (attempt(driver, folder, **PARAMS).folder / "params.in").read_text()


def read(folder, text, **spec):
    (folder / "results.out").write_text(text)
    return simulator(folder, ["mass", "drag"], spec, format="dakota").read(folder)


def test_standard_parameters_file(tmp_path):
    assert parameters(tmp_path, "dakota").splitlines() == [
        "                                          4 variables",
        "                                          3 n",
        "                     -1.200000000000000e+00 x",
        "                                        a b c",
        "                                         10 size",
        "                                          3 functions",
        "                                          1 ASV_1:f",
        "                                          1 ASV_2:g",
        "                                          1 ASV_3:lift",
        "                                          1 derivative_variables",
        "                                          2 DVV_1:x",
        "                                          1 analysis_components",
        "                                 mesh 1.exo AC_1:true",
        "                                          7 eval_id",
        "                                          0 metadata",
    ]


def test_aprepro_parameters_file(tmp_path):
    assert parameters(tmp_path, "dakota-aprepro").splitlines() == [
        "                    { DAKOTA_VARS     =                      4 }",
        "                    { n               =                      3 }",
        "                    { x               = -1.200000000000000e+00 }",
        '                    { c               =                  "a b" }',
        "                    { size            =                     10 }",
        "                    { DAKOTA_FNS      =                      3 }",
        "                    { ASV_1:f         =                      1 }",
        "                    { ASV_2:g         =                      1 }",
        "                    { ASV_3:lift      =                      1 }",
        "                    { DAKOTA_DER_VARS =                      1 }",
        "                    { DVV_1:x         =                      2 }",
        "                    { DAKOTA_AN_COMPS =                      1 }",
        '                    { AC_1:true       =           "mesh 1.exo" }',
        "                    { DAKOTA_EVAL_ID  =                      7 }",
        "                    { DAKOTA_METADATA =                      0 }",
    ]


def test_json_parameters_file(tmp_path):
    assert json.loads(parameters(tmp_path, "dakota-json")) == {
        "variables": [{"label": name, "value": PARAMS[name]} for name in ("n", "x", "c", "size")],
        "responses": [{"label": name, "active_set": 1} for name in ("f", "g", "lift")],
        "derivative_variables": [2],
        "analysis_components": [{"driver": "true", "component": "mesh 1.exo"}],
        "eval_id": "7",
        "metadata": [],
    }


def test_driver_has_dakotas_variables_and_path(tmp_path):
    (tmp_path / "case").mkdir()
    scripts = {
        "test": 'grep -q variables "$DAKOTA_PARAMETERS_FILE" && { own; beside; } > "$DAKOTA_RESULTS_FILE"',
        "case/own": "echo 1",
        "beside": "echo 2",
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    driver = simulator(tmp_path, ["mass", "drag"], command="test", format="dakota", files={".": "case"})
    assert attempt(driver, tmp_path).outputs == {"mass": 1, "drag": 2}


@pytest.mark.parametrize(
    "text",
    [
        "1 2",
        "1.0 obj_fn\r\n2D0 con[1]\r\n",
        "1 mass 2",
        "2 drag\n1 mass",
        "2 Drag\n1 MASS:",
        "1 total_mass\n2 mass_times_drag",
        "1\n2\n[ 3 4 ]\n[[ 1 2\n3 4 ]]",
        "\ufeff1 2",
        '{"functions": {"drag": 2, "Mass": "1"}, "gradients": {"drag": [9]}, "fail": "false"}',
    ],
)
def test_results(tmp_path, text):
    assert read(tmp_path, text) == {"mass": 1, "drag": 2}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (" Failed: no mesh", "Failed: no mesh"),
        ("", "got 0"),
        ("1 mass", "got 1"),
        ("1 2 3", "got 3"),
        ("1 nan", "nan"),
        ("1 ***** 2", "*****"),
        ("1,5 2", "comma"),
        ("1 DRAG 2", "expected mass"),
        ("2 totalDrag\n1 mass_kg", "expected mass"),
        ('{"fail": "true", "functions": {"mass": 1, "drag": 2}}', "fail"),
        ('{"functions": {"mass": 1, "obj_fn": 2}}', "expected drag once"),
        ('{"functions": {"mass": 1, "drag": NaN}}', "NaN"),
        ('{"functions": {"mass": 1, "drag": 2', "not valid JSON"),
    ],
)
def test_failures(tmp_path, text, reason):
    with pytest.raises(NoResultError, match=re.escape(reason)):
        read(tmp_path, text)


def test_function_that_nothing_needs_may_be_left_out(tmp_path):
    for text in ("1 2", "1 2 nan", "2 drag 1 mass"):
        assert read(tmp_path, text, outputs=["iterations"]) == {"mass": 1, "drag": 2}
    assert read(tmp_path, "1 2 30", outputs=["iterations"])["iterations"] == 30


@pytest.mark.parametrize("form", ["dakota", "dakota-aprepro", "dakota-json"])
@pytest.mark.parametrize("lost", ["params.in", "r2service-journal.json"])
def test_results_are_read_in_the_order_that_the_driver_was_given(tmp_path, form, lost):
    table = {"command": ["sh", "-c", 'echo 1 2 > "$1"'], "format": form}
    folder = attempt(simulator(tmp_path, ["mass", "drag"], **table), tmp_path).folder
    (folder / lost).unlink()
    assert simulator(tmp_path, ["drag", "mass"], **table).reread(folder, {}) == {"mass": 1, "drag": 2}
    with pytest.raises(NoResultError, match="lift is missing"):
        simulator(tmp_path, ["lift", "mass"], **table).reread(folder, {})


def test_driver_that_wrote_its_results_and_exits_with_1_is_told_of_exit_codes(tmp_path):
    table = {"command": ["sh", "-c", 'echo 7 > "$1"; exit 1'], "format": "dakota"}
    assert "add it to `exit_codes`" in attempt(simulator(tmp_path, **table), tmp_path).reason
    assert attempt(simulator(tmp_path, exit_codes=[0, 1], **table), tmp_path).outputs == {"drag": 7}


@pytest.mark.parametrize("results", ["1 2", "1 mass 2 cost"])
def test_an_update_that_reorders_the_functions_stops_a_driver_without_labels(study, results):
    s = study(f'echo {results} > "$5"', simulator={"format": "dakota"}, budget=1)
    s.run_here()
    s.update(objectives={"cost": "minimize"}, constraints={"mass": {"max": 9}}, algorithm="auto", budget=2)
    if results == "1 2":
        with pytest.raises(Error, match="wrote mass, cost without labels, and must now write cost, mass"):
            s.run_here()
        s.script('echo 2 1 > "$5"')
    s.run_here(*["--same-model"] * (results == "1 2"))
    assert [result.outputs for result in s.read("history")] == [{"mass": 1, "cost": 2}] * 2

import json

import pytest
from click.testing import CliRunner

from r2service._cli.main import cli

SPEC = {
    "name": "wing",
    "outputs": ["lift", "drag", "steps"],
    "variables": {"span": {"low": 8, "high": 14}, "spar": {"values": [10, 12, 16]}},
    "derived": {"half": "span / 2", "cells": "spar * 2", "glide": "lift / drag"},
    "objectives": {"glide": "maximize"},
    "constraints": {"lift": {"min": 20}},
    "units": {"drag": "N"},
}
DECK = "Residuals: drag = 1e-9\ndrag = {half}\n{span+spar} ${span} {other}\nn CL\n1 0\n{cells:d} {spar}\n"


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def check(*flags, deck=DECK, table=(), **spec):
        (tmp_path / "deck").write_text(deck)
        simulator = {
            "command": ["cat", "deck"],
            "templates": ["deck"],
            "outputs": {"lift": {"column": "CL", "take": "max"}},
        }
        (tmp_path / "wing.json").write_text(json.dumps(SPEC | spec | {"simulator": simulator | dict(table)}))
        return CliRunner().invoke(cli, ["check", "wing.json", *flags])

    return check


def test_shows_each_output_with_its_line_and_makes_no_store(check, tmp_path):
    done = check()
    assert done.exit_code == 0, done.output
    for lines in (
        "Central design: span = 11.0, spar = 12\n",
        "lift = 12 (max of 2)\n  stdout, line 6: 24 12\n  taken from lines 5 to 6\n",
        "drag = 5.5 N\n  stdout, line 2: drag = 5.5\n",
        "  passed over values with another label (1), from line 1: Residuals: drag = 1e-9\n",
        "steps has no value, and is not needed\n",
        "glide = 2.18181818182\n  derived: lift / drag\n",
        "  deck, line 3: '{span+spar}'\n  deck, line 3: '${span}'\nCentral",
        "infeasible: it breaks lift",
    ):
        assert lines in done.output
    assert {path.name for path in tmp_path.iterdir()} == {"deck", "wing.json", "r2service-runs"}


def test_shows_the_values_and_rows_that_it_passed_over(check):
    deck = (
        "case 1: drag = 2\ncase 2: drag = {span}\nn CL\n1 7\n2 8\n\nPage 2\nn CL\n3 {spar}\n\nx y z\n1 2 3\n"
    )
    done = check(deck=deck, table={"outputs": {"lift": {"column": "CL", "where": "n == 2"}}})
    for line in (
        "earlier values (1), from line 1: case 1: drag = 2",
        "rows that `where` does not pick (2), from line 4: 1 7",
        "breaks in the table, each above a row (1), from line 9: 3 12",
        "rows of other tables (1), from line 12: 1 2 3",
    ):
        assert f"  passed over {line}\n" in done.output


def test_runs_the_baseline_or_else_a_design_that_is_allowed(check, tmp_path):
    assert "Baseline: span = 9.0, spar = 16\n" in check(baseline={"span": 9, "spar": 16}).output
    check(constraints={"gap": "abs(span - 11) >= 2"})
    params = json.loads(next(tmp_path.glob("r2service-runs/*/000000.2/params.json")).read_text())
    assert abs(params["span"] - 11) >= 2


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"deck": "darg = {span}\nn CL\n1 2"}, "drag is missing from stdout; nearest: line 1, 'darg = 11.0'"),
        ({"deck": "drag = 0\nn CL\n1 {span}"}, "would fail: glide is inf"),
        ({"table": {"fail_if": "Resid"}}, "would fail: Residuals: drag = 1e-9"),
        ({"table": {"command": ["sh", "-c", "cat deck; exit 2"]}}, "add it to `exit_codes`"),
        ({"derived": SPEC["derived"] | {"half": "sqrt(10 - span)"}}, "would fail: half is nan"),
    ],
)
def test_exits_with_1_if_the_candidate_would_have_failed(check, keys, cause):
    done = check(**keys)
    assert (done.exit_code, cause in done.output) == (1, True), done.output


def test_options_that_run_would_refuse_are_refused(check):
    assert "options" in str(check(options={"no_such": 1}).exception)


def test_folder_is_read_again_by_new_rules_without_a_run(check, tmp_path):
    check()
    table = {"command": "false", "outputs": {"lift": {"column": "n", "take": "max", "until": "never"}}}
    done = check("--folder", str(*tmp_path.glob("r2service-runs/*/*")), table=table)
    assert done.exit_code == 0, done.output
    assert "lift = 24" in done.output
    assert "no line matches `until`" in done.output
    assert len(list(tmp_path.glob("r2service-runs/*/*"))) == 1


def test_folder_of_a_run_by_hand_is_judged_with_its_derived_values(check, tmp_path):
    (tmp_path / "hand").mkdir()
    for drag, code in ((2, 0), (0, 1)):
        (tmp_path / "hand" / "stdout.log").write_text(f"drag = {drag}\nn CL\n1 3")
        done = check("--folder", "hand", table={"command": "solver-of-another-machine"})
        assert done.exit_code == code, done.output


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("{span} {spar} {glide}", "glide is known only after simulating"),
        ("{hafl} {spar}", "did you mean {half}?"),
        ("{half:d} {spar}", "expected a format"),
        ("{span} {spar:.0e}", "loses the variable"),
    ],
)
def test_mistake_in_a_placeholder_is_refused(check, deck, message):
    assert message in str(check(deck=deck).exception)

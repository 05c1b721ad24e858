"""Results from other templates, files or commands do not get onto one front unnoticed."""

import re
import shlex

import pytest

import r2service
from tests.support.commands import Shell
from tests.support.runs import REPORT, counts

INPUTS = {"templates": {"deck": "deck.in"}, "files": {".": "case"}}


@pytest.fixture
def started(study, tmp_path):
    """A study with two results, and budget for two more."""
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "mesh").write_text("coarse")
    (tmp_path / "deck.in").write_text("x = {x}")
    s = study(simulator=INPUTS, budget=2)
    s.run_here("--keep", "failed")
    s.update(budget=4)
    return s


@pytest.mark.parametrize(
    ("named", "change"),
    [
        ("deck.in", lambda s: (s.folder / "deck.in").write_text("x = -{x}")),
        ("case/mesh", lambda s: (s.folder / "case/mesh").write_text("finest")),
        ("case/mesh", lambda s: (s.folder / "case/mesh").unlink()),
        ("case/loads", lambda s: (s.folder / "case/loads").touch()),
        ("the command", lambda s: s.edit({"command": [*s.spec["simulator"]["command"], "-fine"]})),
    ],
)
def test_a_change_is_named_and_nothing_runs(started, named, change):
    change(started)
    for flags in ([], ["--workdir", started.folder / "elsewhere"]):
        with pytest.raises(r2service.Error, match=f"^{named} changed after 2 of the results"):
            started.run_here(*flags)
    assert started.ids == [1, 2]


def test_what_is_no_part_of_the_model_may_change(started):
    (started.folder / "case/mesh").write_text("coarse")
    (started.folder / "case/.mesh.swp").touch()
    started.edit({"timeout_seconds": 60, "retry_if": "licence", "env": {"THREADS": 2}})
    started.run_here()
    assert counts(started) == (4, 0)


def test_the_withdrawal_that_it_shows_lets_it_go_on(started):
    (started.folder / "deck.in").write_text("x = -{x}")
    [command] = re.findall("`r2service (withdraw .*)`", started.run().stderr)
    Shell(started.folder, "--store", started.folder / "r2service-data")(*shlex.split(command))
    started.run_here()
    assert sorted(started.read("front").ids) == [3, 4]


def test_a_fixed_variable_sets_the_earlier_results_apart(started):
    (started.folder / "deck.in").write_text("x = -{x}")
    started.update(variables=started.spec["variables"] | {"model": {"low": 2, "high": 2, "was": 1}})
    assert "warning" not in started.run_here().err
    assert sorted(started.read("front").ids) == [3, 4]


def test_same_model_is_needed_once(started):
    (started.folder / "deck.in").write_text("x = {x}  # a comment")
    started.run_here("--same-model")
    started.update(budget=5)
    started.run_here()
    assert counts(started) == (5, 0)


def test_a_file_that_is_edited_during_a_run_stops_it(started):
    started.script(f'echo finer > "$3/case/mesh"; {REPORT}')
    with pytest.raises(r2service.Error, match="case/mesh has changed since this run began"):
        started.run_here()
    assert (counts(started), started.ids) == ((3, 0), [1, 2, 3])


def test_a_template_may_be_mended_before_any_result(study, tmp_path):
    (tmp_path / "deck.in").write_text("exit 1")
    s = study(f". ./deck; {REPORT}", simulator={"templates": {"deck": "deck.in"}}, budget=2)
    with pytest.raises(r2service.Error, match="all failed"):
        s.run_here()
    (tmp_path / "deck.in").write_text("true")
    s.run_here()
    s.update(budget=3)
    s.run_here()
    assert counts(s) == (3, 0)

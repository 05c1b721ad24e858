"""`ask` starts quickly by loading little, and its short way to a server gives what the long one does."""

import pytest

from r2service._cli import quick_ask
from tests.support.programs import run_cli
from tests.support.sheets import Lab

MIXED = {
    "variables": {
        "span": {"low": 1, "high": 9, "step": 0.5},
        "ribs": {"low": 0, "high": 8, "type": "int"},
        "kind": {"choices": ["-O2", 0, 0.5, True]},
    },
    "constraints": {"stress": {"max": 1}},
    "units": {"span": "m"},
    "budget": 30,
}


def loaded(*arguments):
    done = run_cli("ask", *arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.stdout.count("\n") == 2, done.stderr
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_asking_a_server_loads_neither_numpy_nor_pydantic(server, name, tmp_path):
    Lab(tmp_path, "--server", server.address, name=name)
    assert loaded(name, "--server", server.address) & {"grpc", "numpy", "pydantic"} == {"grpc"}


def test_asking_a_folder_for_a_first_candidate_loads_no_large_library_but_numpy(tmp_path):
    lab = Lab(tmp_path, algorithm="auto")
    large = {"numpy", "scipy", "moocore", "grpc", "rich", "openpyxl", "flask", "psycopg"}
    assert loaded("wing", "--store", lab.store) & large == {"numpy"}


@pytest.mark.parametrize("changes", [{}, {"derived": {"twice": "2 * ribs"}}])
def test_both_ways_to_a_server_give_the_same_sheet(server, name, tmp_path, monkeypatch, changes):
    def answers(name):
        lab = Lab(tmp_path, "--server", server.address, name=name, **MIXED | changes)
        asked = [lab("ask", name, "-n", 12, *flags) for flags in ([], ["--json"], [], [])]
        assert [len(asked[call].rows) for call in (0, 2, 3)] == [12, 6, 0]
        return asked

    short = answers(name)
    monkeypatch.setattr(quick_ask, "ask_server", lambda *_: None)
    assert answers(f"{name}-long") == short

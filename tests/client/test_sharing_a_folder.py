"""`optimize` on a folder that another process changes meanwhile, and its progress line."""

import subprocess
import sys

import pytest

import r2service

SPEC = {
    "name": "s",
    "algorithm": "mombi2",
    "budget": 6,
    "variables": {"x": {"low": 0, "high": 1}},
    "objectives": {"f": "minimize"},
}
CHANGE = "import sys, r2service; session = r2service.local(sys.argv[1]).session('s'); exec(sys.argv[2])"
NARROWER = SPEC | {"variables": {"x": {"low": 0.5, "high": 0.51}}}


@pytest.mark.parametrize("budget", [4, 9])
def test_optimize_follows_another_processs_update_withdrawal_and_budget(tmp_path, budget):
    designs = []

    def evaluate(params):
        designs.append(params["x"])
        if len(designs) == 2:
            changes = (
                f"session.update({NARROWER}); session.withdraw(1, 'wrong'); session.set_budget({budget})"
            )
            subprocess.run([sys.executable, "-c", CHANGE, tmp_path, changes], check=True)
        return {"f": params["x"]}

    with r2service.local(tmp_path) as client:
        session = client.create_session(SPEC)
        session.optimize(evaluate, progress=False)
        assert session.status().done and list(session.history().status).count("withdrawn") == 1
    assert len(designs) == budget and all(0.5 <= x <= 0.51 for x in designs[2:])


def test_progress_counts_designs_and_ends_with_budget_left(capsys):
    session = r2service.local().create_session(SPEC | {"budget": 7, "cases": {"load": [1, 2, 3]}})
    session.optimize(lambda params: {"f": params["x"] * params["load"]}, jobs=2)
    assert session.status().done and "6/7 spent, 2 designs, 6 runs" in capsys.readouterr().err


def test_progress_shows_the_share_that_cheap_runs_have_spent(capsys):
    levels = {"coarse": {"cost": 1}, "fine": {"cost": 8}}
    session = r2service.local().create_session(SPEC | {"budget": 3, "fidelities": levels})
    session.enqueue([{"x": 0.25, "fidelity": "coarse"}])
    session.optimize(lambda params: {"f": params["x"]})
    assert session.status().done and "2.12/3 spent, 2 designs, 3 runs" in capsys.readouterr().err

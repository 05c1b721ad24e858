"""The solver examples, run briefly. What is recorded is compared with the solver's own files."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import r2service
from r2service._cli.main import cli
from tests.support.programs import require, run_cli
from tests.support.simulators import simulator

CLIENTS = Path(__file__).parents[2] / "clients"


def example(name, folder, program, package, change=lambda text: text):
    require(shutil.which(program), f"{program} (Debian: {package})")
    [spec] = shutil.copytree(CLIENTS / name, folder / name).glob("*.toml")
    spec.write_text(change(spec.read_text(encoding="utf-8")), encoding="utf-8")
    return spec


def run(name, folder, program, package, budget):
    """Return each result that completed, with its folder. The first is the baseline."""
    brief = lambda text: re.sub(r"budget = \d+", f"budget = {budget}\nseed = 1", text)  # noqa: E731
    spec = example(name, folder, program, package, brief)
    done = run_cli("run", spec, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr
    with r2service.local(folder / "r2service-data", read_only=True) as client:
        session = client.session(spec.stem)
        history = session.history()
        assert (len(history), history.feasible[0]) == (budget, True)
        assert session.spec.baseline.items() <= history[0].params.items()
    completed = [(result, Path(result.note)) for result in history if result.reason is None]
    assert len(completed) >= 2
    return completed


def test_xfoil(tmp_path):
    results = run("xfoil", tmp_path, "xfoil", "xfoil gcc", 4)
    for result, folder in results:
        cruise, _, climb = np.loadtxt(folder / "polar.txt", skiprows=12)
        assert result.outputs == {"drag": cruise[2], "moment": cruise[4], "lift": climb[1]}
        printed = simulator(folder, ["CL"]).read(folder)  # a real iteration log, read by name
        assert printed == {"CL": climb[1]}
    assert results[0][0].outputs == pytest.approx({"drag": 0.006, "moment": -0.05, "lift": 1.27}, rel=0.05)


def test_xfoil_that_has_not_converged_fails_with_its_line(tmp_path):
    spec = example("xfoil", tmp_path, "xfoil", "xfoil gcc")
    session = spec.with_name("session.txt.in")
    session.write_text(session.read_text().replace("ITER 50", "ITER 2"))
    done = CliRunner().invoke(cli, ["check", str(spec), "--workdir", str(tmp_path / "runs")])
    assert done.exit_code == 1
    assert done.output.endswith("would fail: step 2 (xfoil): VISCAL:  Convergence failed\n")


def test_calculix(tmp_path):
    for result, folder in run("calculix", tmp_path, "ccx", "calculix-ccx", 4):
        _, moved, stressed = re.split(r" (?:displacements|stresses).*", (folder / "bracket.dat").read_text())
        sag = np.linalg.norm(np.loadtxt(moved.splitlines())[:, 1:], axis=1).max()
        xx, yy, zz, xy, xz, yz = np.loadtxt(stressed.splitlines(), usecols=range(2, 8)).T
        principal = np.linalg.eigvalsh(np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]).T)
        von_mises = np.linalg.norm(principal - np.roll(principal, 1, axis=1), axis=1) / np.sqrt(2)
        assert (result.outputs["sag"], result.outputs["stress"]) == pytest.approx((sag, von_mises.max()))


def test_nec2c(tmp_path):
    for result, folder in run("nec2c", tmp_path, "nec2c", "nec2c", 4):
        text = (folder / "yagi.out").read_text()
        gains = {row[1]: float(row[4]) for row in map(str.split, text.splitlines()) if row[:1] == ["90.00"]}
        assert result.outputs["front_to_back"] == pytest.approx(gains["0.00"] - gains["180.00"])
        feed = text.partition("ANTENNA INPUT PARAMETERS")[2].splitlines()[3].split()
        z = complex(float(feed[2]), float(feed[3])) / complex(float(feed[4]), float(feed[5]))
        assert result.outputs["reflection"] == pytest.approx(abs((z - 50) / (z + 50)), abs=1e-3)


def test_openfoam(tmp_path):
    for result, folder in run("openfoam", tmp_path, "simpleFoam", "openfoam", 2):
        rows = np.loadtxt(folder / "postProcessing/forces/0/coefficient.dat")
        assert result.outputs["drag"] == pytest.approx(rows[-5:, 1].mean())
        assert simulator(folder, ["Cd"]).read(folder)["Cd"] == pytest.approx(rows[-1, 1], rel=1e-5)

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


def test_corners_reach_ngspice_and_the_design_has_their_worst(tmp_path):
    runs = [result for result, _ in run("corners", tmp_path, "ngspice", "ngspice", 16)]
    with r2service.local(tmp_path / "r2service-data", read_only=True) as client:
        [design] = client.session("amplifier").front()
    power = {result.params["case"]: result.outputs["power_mw"] for result in runs}
    assert (len(set(power.values())), design.outputs["power_mw"]) == (16, max(power.values()))
    assert design.deciding["power_mw"] == "supply=3.6, temperature=-40, process=ff"


def checked(spec, *words):
    """Return the values that `check` shows."""
    done = CliRunner().invoke(cli, ["check", str(spec), *words, "--workdir", str(spec.parent / "runs")])
    assert (done.exit_code, "warning" in done.output) == (0, False), done.output
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+) = ([-\d.e]+)", done.output)}


def test_gmsh_meshes_agree_and_the_bolts_take_the_force_of_the_case(tmp_path):
    require(shutil.which("ccx"), "ccx (Debian: calculix-ccx)")
    spec = example("gmsh", tmp_path, "gmsh", "gmsh")
    fine = checked(spec, "case=swing", "fidelity=fine")
    deck = spec.with_name("hanger.inp.in")
    deck.write_text(
        deck.read_text().replace("*NODE PRINT", "*NODE PRINT, NSET=BOLTS, TOTALS=ONLY\nRF\n*NODE PRINT")
    )
    coarse = checked(spec, "case=swing")
    assert [coarse[name] for name in ("mass", "deflection")] == pytest.approx(
        [fine[name] for name in ("mass", "deflection")], rel=0.02
    )
    assert 0.6 < coarse["stress"] / fine["stress"] < 1
    [results] = spec.parent.glob("runs/*/000000.2/hanger.dat")
    reaction = re.search(r"total force.*\s+(.*)", results.read_text())[1].split()
    assert list(map(float, reaction[:2])) == pytest.approx([-7000, -2500], rel=0.005)


def test_calibration_leaves_only_the_noise_at_the_constants_that_made_its_data(tmp_path):
    spec = example("calibration", tmp_path, "ngspice", "ngspice")
    true = ["inductance=43", "capacitance=11.5", "r_winding=0.12"]
    assert checked(spec, *true, "esr=0.18")["misfit"] == pytest.approx(0.0096, rel=0.01)
    assert checked(spec, *true, "esr=0.4")["misfit"] > 0.02


def test_op_amp_is_simulated_as_built(tmp_path):
    require(shutil.which("ngspice"), "ngspice (Debian: ngspice)")
    spec = shutil.copytree(CLIENTS / "ngspice", tmp_path / "ngspice") / "opamp-built.toml"
    assert checked(spec, "length=1.013")["gain_db"] > checked(spec)["gain_db"]

"""Each solver's misfit run by run, as a multiple of the noise floor. All start at the centre."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import r2service

GOAL = 1.1  # times the noise floor
RUNS = 12  # for each constant, at most


def spec(problem, data, seed, whole=True):
    """Unless `whole`, the simulator reports the misfit alone."""
    stated = {"name": "fit", "seed": seed, "variables": problem.variables(), "objectives": {"misfit": "min"}}
    curve = {"data": {"seen": data.tolist()}, "curves": {"curve": len(data)}}
    return stated | curve | {"derived": {"misfit": "rms(curve - seen)"}} if whole else stated


def auto(problem, seed, whole=True, explain_at=()):
    """Also return the stated ranges at some runs a constant. Without those it stops at the goal."""
    _, data, floor = problem.data(seed)
    misfits, ranges, count = [], [], len(problem.bounds)
    with r2service.local() as client:
        session = client.create_session(spec(problem, data, seed, whole))
        while len(misfits) < RUNS * count:
            batch = session.ask()
            curve = problem.curve(batch.x[0].tolist())
            misfits.append(float(np.sqrt(np.mean((curve - data) ** 2))))
            session.tell(batch.ids, [{"curve": curve} if whole else {"misfit": misfits[-1]}])
            if len(misfits) / count in explain_at:
                ranges.append(stated_ranges(session.explain()))
            if min(misfits) <= GOAL * floor and len(ranges) == len(explain_at):
                break
    return np.array(misfits) / floor, ranges


def stated_ranges(explanation):
    hints = [
        h for h, code in zip(explanation.hints, explanation.hint_codes, strict=True) if code == "fit_range"
    ]
    found = re.findall(r"(\w+) from (\S+) to (\S+?)[,.]?(?:\s|$)", " ".join(hints))
    return {name: (float(low), float(high)) for name, low, high in found}


def scipy_fit(problem, seed):
    """`least_squares` on the unit cube, with differences of 1e-4: above the ODE solver's own errors."""
    (_, data, floor), misfits = problem.data(seed), []

    def residuals(u):
        found = problem.curve(problem.constants(u)) - data
        misfits.append(np.sqrt(np.mean(found**2)))
        return found

    least_squares(residuals, np.full(len(problem.bounds), 0.5), bounds=(0, 1), diff_step=1e-4, max_nfev=RUNS)
    return np.array(misfits[: RUNS * len(problem.bounds)]) / floor


_STUDY = """
method nl2sol max_function_evaluations {runs}
variables continuous_design {count} initial_point {count}*1.5 lower_bounds {count}*1 upper_bounds {count}*2
interface fork analysis_drivers 'sh relay' parameters_file 'in' results_file 'out'
responses calibration_terms {points} numerical_gradients fd_step_size 1e-4 no_hessians
"""
_RELAY = "tr '\\n' ' ' < in > asked; cat told > out\n"


def nl2sol(problem, seed, dakota):
    """Dakota's NL2SOL on a unit cube, with Dakota's forward differences. Two pipes lead to this process."""
    (_, data, floor), count, misfits = problem.data(seed), len(problem.bounds), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.in").write_text(_STUDY.format(runs=RUNS * count, count=count, points=len(data)))
        (folder / "relay").write_text(_RELAY)
        subprocess.run(["mkfifo", "asked", "told"], cwd=folder, check=True)
        script = '"$0" study.in > log 2>&1; status=$?; echo > asked; exit $status'
        with subprocess.Popen(["sh", "-c", script, dakota], cwd=folder) as process:
            while words := (folder / "asked").read_text().split():
                u = np.array(words[2 : 2 + 2 * count : 2], dtype=float) - 1
                residuals = problem.curve(problem.constants(u)) - data
                misfits.append(np.sqrt(np.mean(residuals**2)))
                (folder / "told").write_text("\n".join(map(repr, residuals.tolist())))
        if process.returncode:
            sys.exit((folder / "log").read_text())
    return np.array(misfits[: RUNS * count]) / floor


def runs_to_goal(misfits):
    return next((run for run, misfit in enumerate(misfits, 1) if misfit <= GOAL), np.inf)

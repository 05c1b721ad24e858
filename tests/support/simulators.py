"""A `Simulator` from a [simulator] table, to run or read in the test's own process."""

import subprocess
from contextlib import ExitStack

from r2service import SessionSpec
from r2service._client import Candidate
from r2service._simulator.attempt.settings import load_settings
from r2service._simulator.attempt.simulator import Simulator


def simulator(folder, objectives=("drag",), spec=(), **table):
    keys = {"variables": {"x": {"low": 0, "high": 1}}, "objectives": dict.fromkeys(objectives, "min")}
    spec = SessionSpec(name="s", **keys | dict(spec))
    table = table if "steps" in table else {"command": ["true"]} | table
    return Simulator(spec, load_settings({"simulator": table}, spec), folder, folder / "runs")


def _run(step, folder, seconds):
    with ExitStack() as stack:
        out, err = (stack.enter_context((folder / name).open("wb")) for name in (step.stdout, step.stderr))
        given = (folder / step.stdin).read_bytes() if step.stdin else b""
        place = {"cwd": folder, "env": step.environment(folder), "timeout": min(seconds, 200)}
        try:
            return subprocess.run(step.command, input=given, stdout=out, stderr=err, **place).returncode
        except subprocess.TimeoutExpired:
            return None


def attempt(simulator, folder, **params):
    """Run candidate 7 in a new folder below `folder`, and return its outcome."""
    own = folder / "runs" / str(len(list(folder.glob("runs/*"))))
    own.mkdir(parents=True)
    return simulator.attempt(Candidate(7, params or {"x": 0.5}), own, _run)

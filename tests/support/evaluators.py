"""Functions for `optimize` that worker processes can import."""

import os
import signal
from pathlib import Path


def outputs(params):
    return {"mass": params["x0"], "cost": 1 - params["x0"] + params["x1"]}


def killed_once(folder, params):
    """Kill the worker that makes the tenth evaluation."""
    folder = Path(folder)
    (folder / repr(list(params.values()))).touch()
    if len(list(folder.iterdir())) >= 10:
        try:
            (folder / "killed").mkdir()
        except FileExistsError:
            pass
        else:
            os.kill(os.getpid(), signal.SIGKILL)
    return outputs(params)


def kills_at_three(params):
    if params["n"] == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    return {"mass": params["n"], "cost": -params["n"]}

"""Running our command, and doing without programs that are not installed."""

import os
import subprocess
import sys

import pytest


def run_cli(*arguments, env=None, **keywords):
    """Run `r2service` as a user would, and return the finished process with its output as text."""
    command = [sys.executable, "-m", "r2service", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), **keywords)


def require(found, what):
    """Skip the test if `what` was not found. In CI, where all is installed, fail it."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found

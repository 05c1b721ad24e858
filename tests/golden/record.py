"""python -m tests.golden.record [COMMIT]: record the runs again, after changing behaviour on purpose.

It records the working tree, or else the package as it was at COMMIT.
"""

import json
import subprocess
import sys
from pathlib import Path

from tests.golden.runs import RUNS
from tests.support.released import ROOT, run_released

RECORDS = Path(__file__).parent / "records"
SOURCE = RECORDS / "COMMIT"  # absent if the working tree was recorded
_SCRIPT = """
import json, sys, r2service
from tests.golden.runs import RUNS
assert "release-" in r2service.__file__
print(json.dumps(RUNS[sys.argv[1]]()))
"""


def run_at(commit, name):
    return json.loads(run_released(_SCRIPT, name, commit=commit))


def recorded(name):
    return (RECORDS / f"{name}.txt").read_text(encoding="utf-8").splitlines()


def recorded_commit():
    """Return a commit whose package made the records."""
    if SOURCE.exists():
        return SOURCE.read_text().strip()
    command = ["git", "-C", ROOT, "log", "-1", "--format=%h", "--", RECORDS]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def main(commit=None):
    for name, run in RUNS.items():
        lines = run_at(commit, name) if commit else run()
        (RECORDS / f"{name}.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    SOURCE.unlink(missing_ok=True)
    if commit:
        SOURCE.write_text(f"{commit}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

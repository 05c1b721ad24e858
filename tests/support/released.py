"""The releases, unpacked from git, to run beside today's code."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

FIRST, LATEST = RELEASES = ("1449e94", "d401870")
ROOT = Path(__file__).parents[2]


@cache
def folder(commit=FIRST):
    """Return a folder that holds a release's package, or None in a checkout without that commit."""
    place = ROOT / "build" / f"release-{commit}"
    if not place.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit, "r2service"], capture_output=True)
        if archive.returncode:
            return None
        place.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=place.parent) as draft:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extraction_filter = getattr(tarfile, "data_filter", None)
                files.extractall(Path(draft, "files"))
            try:
                Path(draft, "files").rename(place)
            except OSError:
                if not place.exists():  # else another process was quicker
                    raise
    compileall.compile_dir(place, quiet=2)  # once, whatever PYTHONDONTWRITEBYTECODE says
    return place


def released(commit=FIRST):
    """Return the keywords with which `subprocess` starts a Python that imports a release.

    It runs in the release's folder, so give it absolute paths. `tests.support` can be imported there.
    """
    from tests.support.programs import require

    place = require(folder(commit), f"a git checkout that has the commit {commit}")
    return {"cwd": place, "env": os.environ | {"PYTHONPATH": os.pathsep.join([str(place), str(ROOT)])}}


def run_released(script, *arguments, commit=FIRST):
    """Run a Python script on a release, and return what it prints."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **released(commit))
    assert done.returncode == 0, done.stderr
    return done.stdout

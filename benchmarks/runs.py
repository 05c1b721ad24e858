"""Resumable runs: each leaves one JSON file, and a run whose file is there is not repeated."""

import json
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

BUILD = Path(__file__).resolve().parents[1] / "build"


def read(path):
    return json.loads(path.read_text()) if path.exists() else None


def write(path, record):
    """Write by renaming, so that an interrupted benchmark leaves no half of a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_suffix(f".{os.getpid()}.tmp")
    scratch.write_text(json.dumps(record) + "\n")
    scratch.replace(path)


def _finish(run):
    # Asked now and not when the list was made, so that several commands can share a folder.
    if run.is_done():
        return
    started = time.process_time()
    with threadpool_limits(1):
        write(run.path, run.measure())
    print(f"{run}: {time.process_time() - started:.1f} CPU seconds", file=sys.stderr, flush=True)


def _import_first_from(folder):
    if folder:
        sys.path.insert(0, str(folder))


def finish_all(runs, jobs, packages=None):
    """Do the runs in order. A run has a `path`, `is_done()`, and `measure()`, which returns its record.

    `packages` is a folder whose packages take the place of the installed ones, such as an earlier release.
    """
    if jobs == 1 and not packages:
        for run in runs:
            _finish(run)
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, _import_first_from, (packages,)) as pool:
        list(pool.map(_finish, runs))


def table(header, rows):
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)

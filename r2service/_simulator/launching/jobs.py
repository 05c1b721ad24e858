"""One batch job, by the files in its folder. `main` is the job itself: it runs the steps on a node."""

from __future__ import annotations

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from r2service._errors import Error
from r2service._simulator.attempt.folders import Folders, write_whole
from r2service._simulator.attempt.steps import Failure, Step, run_steps
from r2service._simulator.launching.processes import Attempt, StoppedError, Watchdog

if TYPE_CHECKING:
    from r2service._client import Candidate

SCRIPT, LOG = "r2service-job.sh", "r2service-job.log"
_RECORD, _STEPS = "r2service-job.json", "r2service-job-steps.json"  # written by `run`
_STARTED, _END = "r2service-job-started", "r2service-job-end.json"  # written by the job


@dataclass
class Job:
    candidate: Candidate
    folder: Path
    name: str  # unique, and on disk before the job is submitted
    worker: str  # who watches it
    user: int
    number: str | None = None  # the scheduler's, once that is known
    closed: bool = False  # it has left the scheduler, or never got there
    cluster: str | None = None  # as for `--clusters`, if it was not submitted to the local one

    @classmethod
    def create(
        cls,
        candidate: Candidate,
        folder: Path,
        worker: str,
        steps: Sequence[Step],
        seconds: float | None,
        cluster: str | None,
    ) -> Job:
        write_whole(folder / _STEPS, {"steps": list(map(asdict, steps)), "timeout_seconds": seconds})
        # The job gets our module path, so that Python does not import a file from the candidate's folder.
        start = f"import sys; sys.path[:] = {_python_path()!r}; from {__name__} import main; main()"
        command = shlex.join([sys.executable, "-c", start, str(folder)])
        (folder / SCRIPT).write_bytes(os.fsencode(f"#!/bin/sh\nexec {command}\n"))
        name = f"r2service-{candidate.id}-{uuid.uuid4().hex[:12]}"
        job = cls(candidate, folder, name, worker, os.getuid(), cluster=cluster)
        job.save()
        return job

    @classmethod
    def latest(cls, folders: Folders, candidate: Candidate) -> Job | None:
        for folder, record in reversed(list(folders.records(candidate, _RECORD))):
            with suppress(TypeError):
                return cls(candidate, folder, **record)
        return None

    def save(self) -> None:
        record = {key: value for key, value in vars(self).items() if key not in ("candidate", "folder")}
        write_whole(self.folder / _RECORD, record | {"params": self.candidate.params})

    def _has(self, name: str) -> bool:
        with suppress(OSError):
            return name in os.listdir(self.folder)  # noqa: PTH208 (NFS would remember a failed look-up)
        return False

    @property
    def started(self) -> bool:
        return self._has(_STARTED)

    @property
    def finished(self) -> bool:
        """Whether the steps came to an end of their own."""
        return self._has(_END)

    def failure(self) -> Failure | None:
        """Return what `run_steps` did, once it is `finished`."""
        end = json.loads((self.folder / _END).read_bytes())
        if "killed" in end:  # from a job that an older version submitted
            return Failure(end["reason"], "killed" if end["killed"] else "failed")
        return Failure(**end) if end else None


def _python_path() -> list[str]:
    return [str(Path(entry).absolute()) for entry in sys.path]


def _preempted() -> bool:
    """Say whether this job is in its grace time, at whose start only `srun`'s tasks get SIGTERM."""
    command = ["scontrol", "show", "job", os.environ.get("SLURM_JOB_ID", "0")]
    with suppress(OSError, subprocess.SubprocessError):
        shown = subprocess.run(
            command, capture_output=True, errors="replace", timeout=120, check=False
        ).stdout
        return bool(re.search(r"\bPreemptTime=(?!None|Unknown)\S", shown))
    return False


def main() -> None:
    folder, signals = Path(sys.argv[1]), []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda got, _: signals.append(got))
    for number in (signal.SIGUSR1, signal.SIGUSR2):  # a warning from `--signal` is for the programs
        signal.signal(number, lambda *_: None)
    try:
        (folder / _STARTED).touch(exist_ok=False)
    except FileExistsError:
        sys.exit("r2service: another job has run in this folder")
    plan = json.loads((folder / _STEPS).read_bytes())
    with Watchdog() as watchdog:
        attempt = Attempt(watchdog, lambda: bool(signals))
        try:
            steps = [Step(**step) for step in plan["steps"]]
            failure = run_steps(steps, folder, attempt.run, plan["timeout_seconds"])
            attempt.confirm()
            if attempt.handles_signals and _preempted():
                failure = Failure("the batch job was pre-empted", "cancelled")
        except StoppedError:
            sys.exit(128 + signals[0])
        except Error as error:
            sys.exit(f"r2service: {error}")
    write_whole(folder / _END, asdict(failure) if failure else {})

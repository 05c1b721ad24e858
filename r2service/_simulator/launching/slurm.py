"""SLURM's commands, and what its states and messages mean."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from r2service._errors import InvalidArgumentError
from r2service._simulator.attempt.steps import inherited_environment
from r2service._simulator.launching.jobs import LOG, SCRIPT, Job
from r2service._simulator.reading.logs import tail
from r2service._spec.validation import shown

JobState = Literal["active", "ended", "crashed", "out of time", "out of memory", "cancelled"]

_COMMAND_SECONDS = 120.0
# A job in any other state, including one from a later SLURM, is taken to be active.
_ENDS: dict[str, JobState] = {
    "COMPLETED": "ended",
    "FAILED": "crashed",
    "TIMEOUT": "out of time",
    "OUT_OF_MEMORY": "out of memory",
    **dict.fromkeys(["CANCELLED", "PREEMPTED", "NODE_FAIL", "BOOT_FAIL", "DEADLINE"], "cancelled"),
}
# What slurmstepd writes into a job's log. The controller forgets a job some minutes after its end, and
# without control groups it calls one that it ended for its memory "cancelled".
_LOGGED_ENDS: dict[JobState, str] = {
    "out of memory": r"oom.kill event|[Ee]xceeded (job |virtual )?memory limit",
    "out of time": r"CANCELLED AT \S+ DUE TO TIME LIMIT",
    "cancelled": r"CANCELLED AT",
}
_OURS = "r2service sets it for each job"
_ONE_JOB = "each candidate is one job, which r2service submits and watches"
_REFUSED = {
    **dict.fromkeys(["--job-name", "-J", "--chdir", "-D", "--output", "-o", "--error", "-e"], _OURS),
    **dict.fromkeys(["--array", "-a", "--wrap", "--wait", "-W", "--test-only", "--requeue"], _ONE_JOB),
    **dict.fromkeys(["--clusters", "--cluster", "-M"], "set SLURM_CLUSTERS instead, which squeue reads too"),
}
# A user's defaults could hide jobs from squeue, or make sbatch wait or submit an array.
_USER_DEFAULTS = re.compile(r"SQUEUE_.*|SBATCH_(ARRAY_INX|WAIT|ERROR)")
# What describes the allocation that `run` itself is in. `srun` in a job would take it as options.
_ALLOCATION = re.compile(
    r"SLURM_(?!(CONF|CONF_SERVER|CLUSTERS|JWT|MPI_TYPE|CPU_FREQ_REQ|TIME_FORMAT)$).*|(SLURMD|PMI|PMIX)_.*"
    r"|SRUN_(CPUS_PER_TASK|DEBUG)|(CUDA|ROCR)_VISIBLE_DEVICES|GPU_DEVICE_ORDINAL"
)
# Reasons for waiting that go away in the ordinary course of things.
_USUAL_REASONS = {"None", "Priority", "Resources", "BeginTime", "Prolog", "Cleaning"}


class SchedulerError(Exception):
    """A command failed. Even so, a job may have been submitted."""

    def is_full_queue(self, user_has_jobs: bool) -> bool:
        """Say whether sbatch met a limit on the number of jobs, which passes when some of them end.

        sbatch has one exit code for all errors, so only its reason code tells. A user who has no job and
        is at a limit of their own has a limit of 0, as with a wrong account.
        """
        if re.search(r"GrpSubmit|MaxSubmit\w*PerAccount|temporarily unavailable", str(self)):
            return True
        return user_has_jobs and "MaxSubmit" in str(self)


class QueueEntry(NamedTuple):
    number: str
    state: JobState
    word: str  # SLURM's own name for the state
    obstacle: str | None  # SLURM's reason why it waits, if that is not the usual wait for its turn


def check(options: Sequence[str]) -> None:
    for option in options:
        flag = option.partition("=")[0] if option.startswith("--") else option[:2]
        if flag in _REFUSED:
            raise InvalidArgumentError(
                f"simulator.scheduler.options: leave out {shown(option)}: {_REFUSED[flag]}"
            )
    for command in ("sbatch", "squeue"):
        if not shutil.which(command):
            raise InvalidArgumentError(
                f"simulator.scheduler: {command} is not on PATH; run this on a login node"
            )


def _call(command: list[str], folder: Path | None = None) -> str:
    env = {k: v for k, v in inherited_environment().items() if not _USER_DEFAULTS.fullmatch(k)}
    if "SLURM_JOB_ID" in env:
        env = {k: v for k, v in env.items() if not _ALLOCATION.fullmatch(k)}
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # out of the reach of Ctrl-C
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SchedulerError(f"{command[0]}: {error}") from None
    if done.returncode:
        raise SchedulerError("; ".join(done.stderr.strip().splitlines()[:3]) or f"{command[0]} failed")
    return done.stdout


def default_clusters() -> str | None:
    """Return where the environment makes sbatch submit. squeue does not read SBATCH_CLUSTERS."""
    return os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS") or None


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def submit(job: Job, options: Sequence[str]) -> tuple[str, str | None]:
    """Return the job's number, and its cluster if sbatch names one."""
    # SLURM expands % in the log's path. If the path has a backslash, it expands nothing and unescapes that.
    log = str(job.folder / LOG)
    log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
    ours = [f"--job-name={job.name}", f"--chdir={job.folder}", f"--output={log}", "--open-mode=append"]
    printed = _call(["sbatch", *options, *ours, "--no-requeue", "--parsable", SCRIPT], job.folder)
    if not (numbers := re.findall(r"^(\d+)(?:;(.*))?$", printed, re.MULTILINE)):
        raise SchedulerError(f"sbatch printed no job id, but {shown(printed)}")
    return numbers[-1][0], numbers[-1][1].strip() or job.cluster


def poll(jobs: Collection[Job]) -> dict[str, QueueEntry]:
    """Return all jobs of these jobs' users, by name, with one command for each cluster."""
    users = ",".join(map(str, sorted({job.user for job in jobs})))
    command = ["squeue", "--noheader", "--all", "--states=all", f"--user={users}", "--format=%i|%T|%r|%j"]
    printed = "\n".join(_call([*command, *_on(cluster)]) for cluster in {job.cluster for job in jobs})
    found: dict[str, QueueEntry] = {}
    for number, word, reason, name in re.findall(r"^ *(\S+)\|(\w+)\|(.*)\|(.*?) *$", printed, re.MULTILINE):
        state = _ENDS.get(word, "active")
        obstacle = reason if word == "PENDING" and reason not in _USUAL_REASONS else None
        # If a submission seemed to fail and was repeated, two jobs share a name. The second exits at once.
        if name not in found or state == "active" or found[name].state == "crashed":
            found[name] = QueueEntry(number, state, word, obstacle)
    return found


def cancel_commands(jobs: Collection[Job], *options: str) -> list[list[str]]:
    """Return the `scancel` commands for those of these jobs that have a number: one for each cluster."""
    numbers: dict[str | None, list[str]] = {}
    for job in jobs:
        if job.number:
            numbers.setdefault(job.cluster, []).append(job.number)
    return [["scancel", *options, *_on(cluster), *listed] for cluster, listed in numbers.items()]


def cancel_waiting(jobs: Collection[Job]) -> None:
    for command in cancel_commands(jobs, "--state=PENDING"):
        _call(command)


def logged_end(job: Job) -> JobState | None:
    log = "\n".join(tail(job.folder / LOG, 50))
    return next((state for state, pattern in _LOGGED_ENDS.items() if re.search(pattern, log)), None)

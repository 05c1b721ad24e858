"""Ends programs with all their children. As a script, it does so when `r2service run` has died.

It needs only the standard library, so that the script starts quickly and stays small.

It reads lines on its standard input: "+ PID STAMP" for a program that was started, as the leader of a new
process session, and "- PID" for one that has ended. A `WorkerFile` holds the same lines.
"""

import os
import signal
import sys
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

GRACE_SECONDS = 3.0  # between SIGTERM and SIGKILL: time to give a licence back

_PROC = Path("/proc")
LINUX = (_PROC / "self/stat").exists()


def _stat(pid: int) -> list[bytes]:
    """Return the fields of proc_pid_stat(5) from the third on, or none if the process is gone."""
    try:
        return (_PROC / str(pid) / "stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return []


def stamp(pid: int) -> str:
    """Return the boot id and start time, which tell a process from a later one with its id; "" if unknown."""
    try:
        return f"{(_PROC / 'sys/kernel/random/boot_id').read_text().strip()}/{int(_stat(pid)[19])}"
    except (OSError, IndexError):
        return ""


def _members(leaders: Collection[int]) -> Iterator[int]:
    """Yield these sessions' live processes. mpirun and `timeout` leave the group, but not the session."""
    for pid in map(int, filter(str.isdigit, os.listdir(_PROC))):  # noqa: PTH208
        with suppress(OSError):
            if os.getsid(pid) in leaders and _stat(pid)[:1] != [b"Z"]:
                yield pid


def _targets(leaders: Collection[int]) -> list[int]:
    """Return the process groups of these sessions, negated as `kill` takes them."""
    groups = set()
    for pid in _members(leaders) if LINUX else leaders:
        with suppress(OSError):
            if not LINUX:
                os.killpg(pid, 0)
            groups.add(os.getpgid(pid) if LINUX else pid)
    return [-group for group in groups]


def handles_signals(leader: int, children: bool) -> bool:
    """Say whether a program may outlive a signal to stop, and so choose its exit code.

    SIGINT does not count: every shell catches it, and a terminal cannot send it to another session.
    """
    if not LINUX:
        return True
    term, hup = 1 << signal.SIGTERM - 1, 1 << signal.SIGHUP - 1
    for pid in (leader, *_members([leader])) if children else (leader,):
        with suppress(ValueError):
            blocked, ignored, caught = map(int, _stat(pid)[29:32])
            if (blocked | ignored) & term or caught & (term | hup):  # srun blocks it, for sigwait
                return True
    return False


def ended(leaders: Collection[int], seconds: float) -> bool:
    """Wait that long at most for the programs and their children to end, and say whether they have."""
    deadline = time.monotonic() + seconds
    while _targets(leaders):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.02)
    return True


def end(leaders: Collection[int]) -> None:
    for number in (signal.SIGTERM, signal.SIGKILL) if leaders else ():
        for target in _targets(leaders):
            with suppress(OSError):
                os.kill(target, number)
        if ended(leaders, GRACE_SECONDS):
            return


def running(lines: Iterable[str]) -> dict[int, str]:
    """Return the stamps of the programs that these lines leave running."""
    stamps = {}
    for line in lines:
        match line.split():
            case ["+", pid, *known] if pid.isdigit() and line.endswith("\n"):
                stamps[int(pid)] = "".join(known)
            case ["-", pid] if pid.isdigit():
                stamps.pop(int(pid), None)
    return stamps


if __name__ == "__main__":
    # The worker holds the other end of this pipe, so it closes however the worker ends.
    end(running(sys.stdin))

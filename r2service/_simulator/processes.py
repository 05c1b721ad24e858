"""Starts programs so that none outlives its worker, and finds the workers on this machine that have died."""

import errno
import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from r2service._simulator import guardian
from r2service._simulator.steps import Step

_POLL_SECONDS = 0.1
_LINGER_SECONDS = 1.0  # for a child, such as tee, that is still writing when the program exits


class Processes:
    """The programs of one worker. Its roster (see `guardian`) stays locked for as long as it lives."""

    def __init__(self, folder: Path, worker: str) -> None:
        # Locks may not reach across a network file system, so each machine judges only its own workers.
        self._rosters = folder / ".workers" / socket.gethostname().encode().hex()[:200]
        self._rosters.mkdir(parents=True, exist_ok=True)
        self._path = self._rosters / uuid.uuid4().hex
        self._roster = self._path.open("ab", buffering=0)
        with suppress(OSError):  # without locks, a dead worker's leases must run out
            fcntl.flock(self._roster, fcntl.LOCK_EX)
        self._roster.write(f"{worker}\n".encode())
        self._guardian = subprocess.Popen(
            [sys.executable, "-I", "-S", guardian.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    def _note(self, line: str) -> None:
        for stream in filter(None, (self._guardian.stdin, self._roster)):
            with suppress(OSError):  # either is enough
                stream.write(f"{line}\n".encode())

    def run(self, step: Step, folder: Path, give_up: Callable[[], bool]) -> int | None:
        """Return the exit code, negative for a signal, or None if `give_up` came true first."""
        with ExitStack() as files:
            source = files.enter_context((folder / step.stdin if step.stdin else Path(os.devnull)).open("rb"))
            logs = [files.enter_context((folder / name).open("wb")) for name in (step.stdout, step.stderr)]
            process = _start(step, folder, source, *logs)
        self._note(f"+ {process.pid} {guardian.stamp(process.pid)}")
        waiter = threading.Thread(target=process.wait, daemon=True)  # `wait(timeout)` would poll, and be late
        waiter.start()
        while waiter.is_alive() and not give_up():
            waiter.join(_POLL_SECONDS)
        code = process.returncode
        if code is None or not guardian.ended([process.pid], _LINGER_SECONDS):
            guardian.end([process.pid])
        self._note(f"- {process.pid}")
        return code

    def dead_workers(self) -> Iterator[str]:
        """End what dead workers left running, and yield their names. Each is forgotten once dealt with."""
        for path in self._rosters.glob("*"):
            with suppress(OSError), ExitStack() as stack:
                if path == self._path:
                    continue
                roster = stack.enter_context(path.open("r+", errors="replace"))
                if not os.fstat(roster.fileno()).st_size:  # its worker is about to lock it
                    continue
                fcntl.flock(roster, fcntl.LOCK_EX | fcntl.LOCK_NB)
                worker = roster.readline().strip()
                programs = guardian.running(roster).items()
                guardian.end([pid for pid, stamp in programs if stamp and stamp == guardian.stamp(pid)])
                yield worker
                path.unlink()

    def close(self, finished: bool) -> None:
        """Unless the session is finished the roster stays, in case some candidates were not released."""
        self._guardian.communicate()
        if finished:
            self._path.unlink(missing_ok=True)
        self._roster.close()


def _start(
    step: Step, folder: Path, stdin: IO[bytes], stdout: IO[bytes], stderr: IO[bytes]
) -> "subprocess.Popen[bytes]":
    deadline = time.monotonic() + 5
    while True:
        try:
            return subprocess.Popen(
                step.command,
                cwd=folder,
                env=step.environment(folder),
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            # A script that was just copied is busy while another slot's child still has it open.
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)

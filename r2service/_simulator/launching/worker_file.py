"""Which of a session's workers are alive, and which programs the dead ones left running."""

import fcntl
import os
import socket
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from r2service._simulator.attempt.folders import WORKERS
from r2service._simulator.launching import reaper


class WorkerFile:
    """One worker's file, locked for as long as the worker lives. Its first line is the worker's name."""

    def __init__(self, folder: Path, worker: str) -> None:
        # Locks may not reach across a network file system, so each machine judges only its own workers.
        self._machine = folder / WORKERS / socket.gethostname().encode().hex()[:200]
        self._machine.mkdir(parents=True, exist_ok=True)
        self.path = self._machine / uuid.uuid4().hex
        self.file = self.path.open("ab", buffering=0)
        with suppress(OSError):  # without locks, a dead worker's leases must run out
            fcntl.flock(self.file, fcntl.LOCK_EX)
        self.file.write(f"{worker}\n".encode())

    def dead_workers(self) -> Iterator[str]:
        """End what dead workers left running, and yield their names. Their files are then deleted."""
        for path in self._machine.glob("*"):
            if path == self.path:
                continue
            with suppress(OSError), path.open("r+", errors="replace") as file:
                if not os.fstat(file.fileno()).st_size:  # its worker is about to lock it
                    continue
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                worker = file.readline().strip()
                programs = reaper.running(file).items()
                reaper.end([pid for pid, stamp in programs if stamp and stamp == reaper.stamp(pid)])
                yield worker
                path.unlink()

    def live_workers(self) -> set[str]:
        """Return the others that are known to live. Those on other machines may be missing."""
        names = set()
        for path in set(self._machine.parent.glob("*/*")) - {self.path}:
            with suppress(OSError), path.open(errors="replace") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    names.add(file.readline().strip())
        return names

    def close(self, finished: bool) -> None:
        """Unless the session is finished the file stays, in case some candidates were not released."""
        if finished:
            self.path.unlink(missing_ok=True)
        self.file.close()

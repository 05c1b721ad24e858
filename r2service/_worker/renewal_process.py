"""A second process that renews a worker's leases while the worker cannot, because a function holds the GIL.

The worker writes one line of JSON to its standard input, and then a byte at each renewal of its own. As a
script it needs only the standard library until a byte is late, so it starts quickly and stays small.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

_LATE = 0.375  # the share of a lease after which a renewal is late; the worker renews after 0.25
_SHORT_SECONDS = 30.0  # a shorter lease might run out while r2service is being imported


class RenewalProcess:
    """The worker's end. `opener` names the function of `r2service` that opens a client, with its keywords."""

    def __init__(self, opener: tuple[str, dict[str, Any]], session: str, worker: str, seconds: float) -> None:
        path = [os.path.abspath(entry) for entry in sys.path]  # noqa: PTH100
        self._settings = {
            "opener": opener,
            "session": session,
            "worker": worker,
            "seconds": seconds,
            "path": path,
        }
        self._eager = seconds < _SHORT_SECONDS
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        # Where Python is embedded or frozen, its "executable" is the application itself.
        if not Path(sys.executable or "").name.lower().startswith(("python", "pypy")):
            return
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable, __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
            )
            self._write(json.dumps(self._settings).encode() + b"\n")
            if self._eager and self._process.stdout:
                self._process.stdout.read(1)

    def _write(self, data: bytes) -> None:
        with suppress(OSError, ValueError):  # without it, the worker is no worse off than with a thread alone
            if self._process and self._process.stdin:
                self._process.stdin.write(data)

    def beat(self) -> None:
        self._write(b".")

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()


def _suspended(pid: int) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[0] == b"T"
    return False


def _listen(beat: threading.Event) -> None:
    while sys.stdin.buffer.read(1):
        beat.set()
    os._exit(0)


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl-C, the worker waits for its evaluations
    parent, beat = os.getppid(), threading.Event()
    settings = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = settings["path"]
    threading.Thread(target=_listen, args=[beat], daemon=True).start()

    @cache
    def client() -> Any:
        opener, keywords = settings["opener"]
        return getattr(import_module("r2service"), opener)(**keywords)

    if settings["seconds"] < _SHORT_SECONDS:
        with suppress(Exception):
            client()
    print(flush=True)
    while True:
        late = not beat.wait(_LATE * settings["seconds"])
        beat.clear()
        if os.getppid() != parent:  # the worker's forked children may still hold the pipe open
            os._exit(0)
        if late and not _suspended(parent):
            with suppress(Exception):  # whatever it was, there is nobody to tell, and the next round may work
                session = client().session(settings["session"])
                session.renew([c.id for c in session.pending() if c.worker == settings["worker"]])


if __name__ == "__main__":
    _main()

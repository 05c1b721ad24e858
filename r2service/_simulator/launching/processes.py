"""Starts programs so that none outlives the process that started it."""

import errno
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from r2service._simulator.attempt.monitor import Monitor
from r2service._simulator.attempt.steps import Step
from r2service._simulator.launching import reaper

_FIRST_POLL_SECONDS, _POLL_SECONDS = 0.02, 0.1
_CHILDREN_SECONDS = 10.0  # at most, between two looks at a program's children
_MONITOR_SECONDS = 1.0  # at most, between two looks at its logs
_AFTER_MATCH_SECONDS = 0.5  # for a program to finish its message: the next line may match `retry_if`
_LINGER_SECONDS = 1.0  # for a child, such as tee, that is still writing when the program exits
_SHORTEST_WAIT, _LONGEST_WAIT = 0.25, 2.0  # seconds, in `confirm`
_NEGLIGIBLE = 0.01  # a wait that is this share of an attempt's time costs nothing worth saving


class StoppedError(Exception):
    """The worker is stopping, so what the attempt has left is not to be read."""


class Watchdog:
    """A second process that ends the programs if this one dies. `reaper` has the format of its notes."""

    def __init__(self, worker_file: IO[bytes] | None = None) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", reaper.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._streams = [stream for stream in (self._process.stdin, worker_file) if stream]

    def note(self, line: str) -> None:
        for stream in self._streams:
            with suppress(OSError):  # the watchdog or the next run will end the program; one is enough
                stream.write(f"{line}\n".encode())

    def __enter__(self) -> "Watchdog":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


class Attempt:
    """Runs the steps of one attempt, and knows when their end can be believed.

    A scheduler or a service manager signals a job's processes one after another. A program that gets its
    signal first may leave half a result and exit with 0, a moment before the worker hears of the stop.
    """

    def __init__(self, watchdog: Watchdog, stopping: Callable[[], bool] = lambda: False) -> None:
        self._watchdog, self._stopping = watchdog, stopping
        self._began = self._ended = time.monotonic()
        self.handles_signals = False

    def run(self, step: Step, folder: Path, seconds: float) -> int | None:
        """See `steps.Run`."""
        self._check()
        with ExitStack() as files:
            source = files.enter_context((folder / step.stdin if step.stdin else Path(os.devnull)).open("rb"))
            logs = [files.enter_context((folder / name).open("wb")) for name in (step.stdout, step.stderr)]
            process = _start(step, folder, source, *logs)
        self._watchdog.note(f"+ {process.pid} {reaper.stamp(process.pid)}")
        code = None
        try:
            code = self._wait(process, seconds, step.monitor(folder))
        finally:
            if code is None or not reaper.ended([process.pid], _LINGER_SECONDS):
                reaper.end([process.pid])
            self._watchdog.note(f"- {process.pid}")
        self._ended = time.monotonic()
        self._check()
        return code

    def _wait(self, process: "subprocess.Popen[bytes]", seconds: float, monitor: Monitor) -> int | None:
        waiter = threading.Thread(target=self._reap, args=[process], daemon=True)  # polling would be late
        waiter.start()
        began, next_children, next_look = time.monotonic(), 0.0, 0.0
        waiter.join(_FIRST_POLL_SECONDS)
        while waiter.is_alive() and not self._stopping() and (age := time.monotonic() - began) < seconds:
            self._observe(process.pid, children=age >= next_children)
            if age >= next_children:
                next_children = age + min(age / 2, _CHILDREN_SECONDS)
            if age >= next_look:
                next_look = age + min(age / 2, _MONITOR_SECONDS)
                if monitor.matched():
                    seconds, next_look = min(seconds, age + _AFTER_MATCH_SECONDS), math.inf
            waiter.join(min(age, _POLL_SECONDS))
        return process.returncode

    def _reap(self, process: "subprocess.Popen[bytes]") -> None:
        if reaper.LINUX:
            with suppress(ChildProcessError):
                os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # wait, but leave its /proc entry
        self._observe(process.pid, children=False)
        process.wait()

    def _observe(self, pid: int, children: bool) -> None:
        if not self.handles_signals and reaper.handles_signals(pid, children):
            self.handles_signals = True

    def _check(self) -> None:
        if self._stopping():
            raise StoppedError

    @property
    def _wait_seconds(self) -> float:
        return min(_SHORTEST_WAIT + 2 * (self._ended - self._began), _LONGEST_WAIT)

    @property
    def wait_is_negligible(self) -> bool:
        """Whether `confirm` is so short, compared with the steps, that it need not free the slot first."""
        return self._wait_seconds <= _NEGLIGIBLE * (self._ended - self._began)

    @property
    def needs_confirming(self) -> bool:
        return self.handles_signals or self.wait_is_negligible

    def confirm(self) -> None:
        """Wait until a stop that had reached the programs would have reached the worker too."""
        while self.needs_confirming and (left := self._ended + self._wait_seconds - time.monotonic()) > 0:
            time.sleep(min(left, _POLL_SECONDS))
            self._check()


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

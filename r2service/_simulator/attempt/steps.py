"""The programs of one attempt, one after another. Nothing here needs the spec, so a batch job can do it."""

import errno
import math
import os
import re
import signal
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from r2service._errors import Error
from r2service._simulator.attempt import journal
from r2service._simulator.attempt.folders import STDERR, STDOUT
from r2service._simulator.attempt.monitor import Monitor, matching_line, require_space
from r2service._simulator.reading.logs import tail
from r2service._simulator.reading.numbers import NoResultError, quoted
from r2service._simulator.reading.patterns import Pattern

# Credentials for the store and the server. Programs do not inherit them, as many log their environment.
_SECRETS = frozenset(
    [f"R2SERVICE_{name}" for name in ("TOKEN", "TOKEN_FILE", "STORE", "TLS_KEY")]
    + [f"PG{name}" for name in ("PASSWORD", "PASSFILE", "SERVICE", "SERVICEFILE", "SSLKEY", "SSLPASSWORD")]
)
# Signals that come from a person or a scheduler. A shell reports its child's as 128 and the number.
_FROM_OUTSIDE = {
    code for n in (signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM) for code in (-n, 128 + n)
}
_START_HINTS = {
    errno.ENOEXEC: "a script needs a first line such as #!/bin/sh",
    errno.ENOENT: "check the interpreter on its first line, and that its lines do not end in CRLF",
}


def inherited_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name not in _SECRETS}


def expanded(name: str, value: str) -> str:
    """In a variable's value its own name, as in "/opt/bin:$PATH", stands for the value that it had."""
    own, earlier = rf"\$(?:{re.escape(name)}\b|\{{{re.escape(name)}\}})", os.environ.get(name)
    if not earlier:  # an empty entry in a search path would mean the current folder
        return re.sub(rf":{own}|{own}:?", "", value)
    return re.sub(own, lambda _: earlier, value)


def log_names(number: int | None) -> tuple[str, str]:
    """Return where a step, counted from 1, writes its stdout and its stderr. None is a run's last step."""
    return (f"stdout.{number}.log", f"stderr.{number}.log") if number else (STDOUT, STDERR)


@dataclass(frozen=True)
class Failure:
    """Why an attempt has no result. `Outcome` explains the states."""

    reason: str
    state: Literal["failed", "killed", "cancelled", "postponed"] = "failed"


@dataclass(frozen=True)
class Step:
    """A program that is ready to run. It holds only what JSON can, and no secret."""

    command: list[str]
    stdin: str | None
    stdout: str
    stderr: str
    env: dict[str, str]
    exit_codes: list[int]
    timeout_seconds: float | None
    require: str | None
    fail_if: str | None
    label: str  # empty for a lone command
    retry_if: str | None = None

    def environment(self, folder: Path) -> dict[str, str]:
        own = {name: expanded(name, value) for name, value in self.env.items()}
        return inherited_environment() | {"PWD": str(folder)} | own

    def monitor(self, folder: Path) -> Monitor:
        return Monitor(folder, self._logs(folder), [self.fail_if, self.retry_if])

    def _logs(self, folder: Path) -> list[Path]:
        return [folder / self.stdout, folder / self.stderr]

    def failure(self, reason: str, state: Literal["failed", "killed", "postponed"] = "failed") -> Failure:
        return Failure(f"{self.label}: {reason}" if self.label else reason, state)

    def judge(self, folder: Path, code: int | None, cut_short: str) -> Failure | None:
        """`code` is what `Run` returned. If it is None and no pattern matches, the reason is `cut_short`."""
        logs = self._logs(folder)
        try:
            if (line := matching_line(self.retry_if, logs)) is not None:
                return self.failure(line or "retry_if matched an empty line", "postponed")
            # A program that is stopped from outside may print an error, which says nothing of the design.
            killed = code in _FROM_OUTSIDE and code not in self.exit_codes
            line = None if killed else matching_line(self.fail_if, logs)
            if code is not None and code not in self.exit_codes:
                how = (
                    f"exit code {code}"
                    if code >= 0
                    else f"killed by signal {-code} ({signal.strsignal(-code)})"
                )
                lines = [line] if line else map(str.strip, tail(folder / self.stderr, 1))
                return self.failure(": ".join([how, *lines]), "killed" if killed else "failed")
            if line is not None:
                return self.failure(line or "fail_if matched an empty line")
            if code is None:
                return self.failure(cut_short)
            if self.require and matching_line(self.require, logs) is None:
                last = "".join(f"; it ends with {quoted(line)}" for line in tail(folder / self.stdout, 1))
                return self.failure(f"the output lacks the required {Pattern(self.require)}{last}")
        except NoResultError as error:
            return self.failure(str(error))
        return None


Run = Callable[[Step, Path, float], int | None]
"""Runs a step in a folder, for so many seconds at most.

It returns the exit code, negative for a signal. None means that it ended the step: at that time, or because
`fail_if` or `retry_if` matched.
"""


def run_steps(
    steps: Sequence[Step], folder: Path, run: Run, timeout_seconds: float | None = None
) -> Failure | None:
    """Stop at the first that fails. Raise if a program cannot start, or if the disk is full."""
    total = timeout_seconds or math.inf
    started = time.monotonic()
    codes: list[int | None] = []
    for step in steps:
        if step.stdin and not (folder / step.stdin).is_file():
            return step.failure(f"no earlier step wrote {step.stdin}")
        own, left = step.timeout_seconds or math.inf, max(started + total - time.monotonic(), 0)
        try:
            code = run(step, folder, min(own, left))
        except OSError as error:
            hint = f"; {_START_HINTS[error.errno]}" if error.errno in _START_HINTS else ""
            if step.label and not (folder / step.command[0]).exists():
                hint = "; no earlier step wrote it"
            raise Error(f"cannot start {step.command[0]}: {error.strerror}{hint}") from None
        require_space(folder)
        codes.append(code)
        failure = step.judge(folder, code, f"timed out after {own if own < left else total:g} s")
        journal.record(
            folder,
            codes=codes,
            finished=not failure and len(codes) == len(steps),
            seconds=time.monotonic() - started,
            sizes=journal.file_sizes(folder) if failure or len(codes) == len(steps) else {},
        )
        if failure:
            return failure
    return None


def judge_again(steps: Sequence[Step], folder: Path) -> Failure | None:
    """Judge an earlier attempt by the present exit codes and patterns."""
    past = journal.read(folder)
    if past.steps != len(steps):  # its logs cannot be matched with the present steps
        return None if past.finished else Failure(f"its {past.steps} steps did not all end well")
    if past.codes is None:  # the folder is from a run by hand, or from before exit codes were kept
        codes: Sequence[int | None] = [step.exit_codes[0] for step in steps] if past.finished else []
    else:
        codes = past.codes
    for step, code in zip(steps, codes, strict=False):
        if failure := step.judge(folder, code, "it did not run to its end"):
            return failure
    return steps[len(codes)].failure("it did not run to its end") if len(codes) < len(steps) else None

"""One attempt at one candidate: write the inputs, run the program, read the outputs."""

import errno
import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from r2service._client.tables import Candidate
from r2service._errors import Error
from r2service._simulator import dakota
from r2service._simulator.folders import STDERR, STDOUT, Outcome
from r2service._simulator.inputs import Inputs
from r2service._simulator.numbers import NoResultError
from r2service._simulator.processes import Processes
from r2service._simulator.results import Reader
from r2service._simulator.settings import Settings
from r2service._spec.model import SessionSpec

# Signals that come from a person or a scheduler. A shell reports its child's as 128 and the number.
_FROM_OUTSIDE = {
    code for n in (signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM) for code in (-n, 128 + n)
}
_START_HINTS = {
    errno.ENOEXEC: "a script needs a first line such as #!/bin/sh",
    errno.ENOENT: "check the interpreter on its first line, and that its lines do not end in CRLF",
}


def tail(path: Path, lines: int) -> list[str]:
    """Return a log's last lines that are not blank."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - 8192, 0))
        text = file.read(8192).decode(errors="replace")
        return [line.rstrip()[:300] for line in text.splitlines() if line.strip()][-lines:]
    return []


class Simulator:
    def __init__(self, spec: SessionSpec, settings: Settings, spec_dir: Path, workdir: Path) -> None:
        self._settings = settings
        self._outputs = [*spec.objectives, *spec.constraints]
        self._reader = Reader(self._outputs, settings.patterns, list(spec.variables))
        self.inputs = Inputs(spec, settings, spec_dir, workdir)

    def attempt(
        self, candidate: Candidate, folder: Path, processes: Processes, stopping: Callable[[], bool]
    ) -> Outcome | None:
        """Return None if it was stopped. Raise if the program cannot start, which is no design's fault."""
        command = self.inputs.write(candidate, folder)
        seconds = self._settings.timeout_seconds or math.inf
        deadline = time.monotonic() + seconds
        try:
            code = processes.run(
                command, folder, self._settings.stdin, lambda: stopping() or time.monotonic() > deadline
            )
        except OSError as error:
            hint = f"; {_START_HINTS[error.errno]}" if error.errno in _START_HINTS else ""
            raise Error(f"cannot start {command[0]}: {error.strerror}{hint}") from None
        if stopping():  # a scheduler signals the program too, which may leave half a result and exit with 0
            return None
        if code is None:
            return Outcome(candidate, folder, "failed", reason=f"timed out after {seconds:g} s")
        if code not in self._settings.exit_codes:
            how = (
                f"exit code {code}" if code >= 0 else f"killed by signal {-code} ({signal.strsignal(-code)})"
            )
            reason = ": ".join([how, *map(str.strip, tail(folder / STDERR, 1))])
            return Outcome(candidate, folder, "killed" if code in _FROM_OUTSIDE else "failed", reason=reason)
        try:
            return Outcome(candidate, folder, "completed", self._read(folder))
        except NoResultError as error:
            return Outcome(candidate, folder, "failed", reason=str(error))

    def hints(self, failure: Outcome) -> Iterator[str]:
        """Yield likely reasons why every attempt fails as this one did."""
        yield from self.inputs.hints()
        if failure.reason.startswith("exit code"):
            with suppress(NoResultError):
                self._read(failure.folder)
                yield "The program wrote every output. If that exit code is fine, add it to `exit_codes`."

    def _read(self, folder: Path) -> dict[str, float]:
        path, source = folder / (self.inputs.results or STDOUT), self.inputs.results or "stdout"
        if not path.is_file():
            raise NoResultError(f"the program did not write {source}")
        if self._settings.format == "dakota" and not self._settings.patterns:
            return dakota.read(path, source, self._outputs)
        return self._reader.read(path, source)

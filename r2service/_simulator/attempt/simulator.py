"""One attempt at one candidate: write the inputs, run the steps, read the outputs."""

from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

from r2service._client import Candidate
from r2service._simulator.attempt import journal
from r2service._simulator.attempt.folders import OURS, STDOUT, Outcome
from r2service._simulator.attempt.inputs import Inputs
from r2service._simulator.attempt.outputs import Outputs
from r2service._simulator.attempt.settings import Settings
from r2service._simulator.attempt.steps import Failure, Run, Step, judge_again, log_names, run_steps
from r2service._simulator.reading.numbers import NoResultError
from r2service._simulator.reading.readings import attempted
from r2service._spec.model import SessionSpec

_EXIT_CODES = "The program wrote every output. If that exit code is fine, add it to `exit_codes`"


class Simulator:
    """With `reading_only` it only reads finished runs, so the programs need not be installed."""

    def __init__(
        self, spec: SessionSpec, settings: Settings, spec_dir: Path, workdir: Path, reading_only: bool = False
    ) -> None:
        self.settings = settings
        self.inputs = Inputs(spec, settings, spec_dir, workdir)
        if not reading_only:
            self.inputs.check_programs()
        self.outputs = Outputs(spec, settings, self.inputs)
        self.warnings = self.inputs.warnings

    def attempt(self, candidate: Candidate, folder: Path, run: Run) -> Outcome:
        steps = self.prepare(candidate, folder)
        return self.conclude(candidate, folder, run_steps(steps, folder, run, self.settings.timeout_seconds))

    def prepare(self, candidate: Candidate, folder: Path) -> list[Step]:
        """Fill a new folder, and return the steps to run in it: none if the design cannot be written."""
        return [] if self.inputs.undefined(candidate) else self.inputs.write(candidate, folder)

    def conclude(self, candidate: Candidate, folder: Path, failure: Failure | None) -> Outcome:
        """`failure` is what `run_steps` returned."""
        if reason := self.inputs.undefined(candidate):
            failure = Failure(reason)
        seconds = journal.read(folder).seconds
        if failure:
            advice = (
                f". {_EXIT_CODES}" if self.settings.dakota and self._only_exit_code_failed(folder) else ""
            )
            return Outcome(candidate, folder, failure.state, {}, failure.reason + advice, seconds)
        try:
            return Outcome(candidate, folder, "completed", self.read(folder), "", seconds)
        except NoResultError as error:
            return Outcome(candidate, folder, "failed", {}, str(error), seconds)

    def read(self, folder: Path) -> dict[str, float]:
        """Return the measured outputs, or raise `NoResultError`. One that is not needed may be left out."""
        return self.outputs.values(self.outputs.read(folder))

    def reread(self, folder: Path) -> dict[str, float]:
        """Read an earlier attempt, if by the present settings all its steps ended well."""
        if damage := self.damage(folder):
            raise NoResultError(damage)
        if failure := self.judge(folder):
            raise NoResultError(failure.reason)
        return self.read(folder)

    def damage(self, folder: Path) -> str | None:
        """Say if a file that would be read has been cut short since the run, as by an incomplete copy.

        A missing file counts too, because a wildcard would find an earlier one in its place.
        """
        wanted = [
            self.inputs.results or STDOUT,
            *(rule.file for rule in self.settings.outputs.values() if rule.file),
        ]
        logs = [log for s in self.inputs.steps() if s.fail_if or s.retry_if for log in (s.stdout, s.stderr)]
        for place, size in journal.read(folder).sizes.items():
            by_wildcard = place not in wanted and any(
                fnmatch(place, name.replace("**/", "*")) for name in wanted
            )
            if not (by_wildcard or place in wanted or place in logs) or place.startswith(OURS):
                continue
            if not (folder / place).is_file():
                if by_wildcard:
                    return f"{place} has been deleted since the run"
            elif (now := (folder / place).stat().st_size) < size:
                return f"{place} has been cut short since the run, from {size:,} bytes to {now:,}"
        return None

    def judge(self, folder: Path) -> Failure | None:
        return judge_again(self.inputs.steps(), folder)

    def last_logs(self, folder: Path) -> list[Path]:
        """Return the stderr and the stdout of the last step that ran."""
        past = journal.read(folder)
        return [folder / name for name in log_names(len(past.codes or ()) or past.steps, past.steps)[::-1]]

    def hints(self, failure: Outcome) -> Iterator[str]:
        """Yield likely reasons why every attempt fails as this one did."""
        yield from self.hints_for(failure.folder)
        yield "`r2service check` runs one design, and shows where each output is read."

    def hints_for(self, folder: Path) -> Iterator[str]:
        yield from self.inputs.hints()
        if self._only_exit_code_failed(folder):
            yield f"{_EXIT_CODES}."

    def _only_exit_code_failed(self, folder: Path) -> bool:
        codes, steps = journal.read(folder).codes or [], self.inputs.steps()
        refused = len(codes) == len(steps) and (codes[-1] or 0) > 0 and codes[-1] not in steps[-1].exit_codes
        return refused and isinstance(attempted(self.read, folder), dict)

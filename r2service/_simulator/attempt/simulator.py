"""One attempt at one candidate: write the inputs, run the steps, read the outputs."""

from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from r2service._client import Candidate
from r2service._sessions.layout import Layout
from r2service._simulator.attempt import journal
from r2service._simulator.attempt.folders import OURS, STDOUT, Outcome
from r2service._simulator.attempt.inputs import Inputs
from r2service._simulator.attempt.outputs import Outputs
from r2service._simulator.attempt.run_kinds import Params, RunKinds
from r2service._simulator.attempt.settings import Settings
from r2service._simulator.attempt.steps import Failure, Run, Step, judge_again, run_steps
from r2service._simulator.attempt.when import Whens
from r2service._simulator.reading.numbers import NoResultError
from r2service._simulator.reading.readings import attempted
from r2service._spec.model import SessionSpec

_EXIT_CODES = "The program wrote every output. If that exit code is fine, add it to `exit_codes`"


class Simulator:
    """With `reading_only` it only reads finished runs, so the programs need not be installed."""

    def __init__(
        self, spec: SessionSpec, settings: Settings, spec_dir: Path, workdir: Path, reading_only: bool = False
    ) -> None:
        self.settings, self.layout = settings, Layout(spec)
        self.kinds = RunKinds(self.layout)
        whens = Whens(self.layout, settings, self.kinds)
        self.inputs = Inputs(self.layout, settings, whens, spec_dir, workdir)
        if not reading_only:
            self.inputs.check_programs()
        self.outputs = Outputs(self.layout, settings, self.inputs, self.kinds, whens)
        self.warnings = self.inputs.warnings

    def attempt(self, candidate: Candidate, folder: Path, run: Run) -> Outcome:
        steps = self.prepare(candidate, folder)
        return self.conclude(candidate, folder, run_steps(steps, folder, run, self.settings.timeout_seconds))

    def prepare(self, candidate: Candidate, folder: Path) -> list[Step]:
        """Fill a new folder, and return the steps to run in it: none if the design cannot be run."""
        return [] if self.inputs.obstacle(candidate) else self.inputs.write(candidate, folder)

    def conclude(self, candidate: Candidate, folder: Path, failure: Failure | None) -> Outcome:
        """`failure` is what `run_steps` returned."""
        if reason := self.inputs.obstacle(candidate):
            failure = Failure(reason)
        seconds, params = journal.read(folder).seconds, candidate.params
        if failure:
            harmless = self.settings.dakota and self._only_exit_code_failed(folder, params)
            advice = f". {_EXIT_CODES}" if harmless else ""
            return Outcome(candidate, folder, failure.state, {}, failure.reason + advice, seconds)
        try:
            return Outcome(candidate, folder, "completed", self.read(folder, params), "", seconds)
        except NoResultError as error:
            return Outcome(candidate, folder, "failed", {}, str(error), seconds)

    def read(self, folder: Path, params: Params | None = None) -> dict[str, Any]:
        """Return the measured outputs, or raise `NoResultError`. One that is not needed may be left out."""
        return self.outputs.values(self.outputs.read(folder, params or {}), params or {})

    def reread(self, folder: Path, params: Params) -> dict[str, Any]:
        """Read an earlier attempt, if by the present settings all its steps ended well."""
        if damage := self.damage(folder, params):
            raise NoResultError(damage)
        if failure := self.judge(folder, params):
            raise NoResultError(failure.reason)
        return self.read(folder, params)

    def damage(self, folder: Path, params: Params) -> str | None:
        """Say if a file that would be read has been cut short since the run, as by an incomplete copy.

        A missing file counts too, because a wildcard would find an earlier one in its place.
        """
        wanted = [
            self.inputs.results or STDOUT,
            *(rule.file for rule in self.outputs.rules(params).values() if rule.file),
        ]
        watched = [step for step in self.inputs.steps(params) if step.fail_if or step.retry_if]
        logs = [log for step in watched for log in (step.stdout, step.stderr)]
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

    def judge(self, folder: Path, params: Params) -> Failure | None:
        return judge_again(self.inputs.steps(params), folder)

    def last_logs(self, folder: Path, params: Params) -> list[Path]:
        """Return the stderr and the stdout of the last step that ran."""
        ran = self.inputs.steps(params)[: len(journal.read(folder).codes or ()) or None]
        return [folder / log for step in ran[-1:] for log in (step.stderr, step.stdout)]

    def hints(self, folder: Path, params: Params) -> Iterator[str]:
        """Yield likely reasons why every attempt fails as this one did."""
        yield from self.inputs.hints()
        if self._only_exit_code_failed(folder, params):
            yield f"{_EXIT_CODES}."

    def _only_exit_code_failed(self, folder: Path, params: Params) -> bool:
        codes, steps = journal.read(folder).codes or [], self.inputs.steps(params)
        if not codes or len(codes) != len(steps):
            return False
        refused = (codes[-1] or 0) > 0 and codes[-1] not in steps[-1].exit_codes
        return refused and isinstance(attempted(self.read, folder, params), dict)

"""What `r2service check` does: one attempt with no session, and an account of how it was read."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

from r2service._arrays import Floats
from r2service._client.tables import Candidate
from r2service._errors import Error
from r2service._simulator.folders import PARAMS
from r2service._simulator.logs import tail
from r2service._simulator.numbers import NoResultError
from r2service._simulator.readings import Reading, Readings, attempted
from r2service._simulator.simulator import Simulator
from r2service._simulator.steps import Failure, Run, run_steps
from r2service._simulator.templates import formatted
from r2service._spec.columns import Columns
from r2service._spec.model import SessionSpec, Value
from r2service._spec.space import Space

_BRACES_SHOWN = 20
_LOG_LINES = 10


class Rehearsal:
    """`run` and `read` return why the candidate would have failed, or None."""

    def __init__(self, spec: SessionSpec, simulator: Simulator, say: Callable[[str], None]) -> None:
        self._spec, self._simulator, self._say = spec, simulator, say
        self._space, self._columns = Space(spec), Columns(spec)

    def run(self, workdir: Path, run: Run) -> str | None:
        self._say_inputs()
        x = self._design()
        candidate = Candidate(0, self._space.all_params(x)[0])
        self._say(
            f"{'Baseline' if self._spec.baseline else 'Central design'}: {self._listed(candidate.params)}"
        )
        if reason := self._simulator.inputs.undefined(candidate):
            return reason
        folder = _new_folder(workdir, self._spec.name)
        self._say(
            f"Running in {folder}" + (", not as a batch job" if self._simulator.settings.scheduler else "")
        )
        steps = self._simulator.prepare(candidate, folder)
        return self._account(
            folder, run_steps(steps, folder, run, self._simulator.settings.timeout_seconds), x
        )

    def read(self, folder: Path) -> str | None:
        self._say_inputs()
        x = None
        with suppress(OSError, ValueError, TypeError, KeyError, Error):  # a run by hand has no params.json
            params = json.loads((folder / PARAMS).read_bytes())
            design = {name: params.get(name, variable.was) for name, variable in self._spec.variables.items()}
            x = self._space.checked(np.array([self._space.point(design, True)], dtype=np.float64), True)
            self._say(f"Design: {self._listed(design)}")
        return self._account(folder, self._simulator.judge(folder), x)

    def _design(self) -> Floats:
        if self._space.baseline is not None:
            return np.atleast_2d(self._space.baseline)
        self._space.require_allowed()
        centre = np.full((1, len(self._space.levels)), 0.5)
        if (
            self._space.constrained
            and not self._space.allowed(self._space.held(self._space.decode(centre)))[0]
        ):
            allowed = self._space.sample(200, np.random.default_rng(0))
            centre = allowed[[np.linalg.norm(allowed - allowed.mean(axis=0), axis=1).argmin()]]
        return self._space.decode(centre)

    def _listed(self, values: Mapping[str, Value]) -> str:
        return ", ".join(f"{name} = {formatted(value)}" for name, value in values.items())

    def _say_inputs(self) -> None:
        for warning in self._simulator.warnings:
            self._say(f"warning: {warning}")
        if braces := self._simulator.inputs.left_alone():
            self._say(
                "These braces hold variables, and are left as they are. To compute one, add it to [derived]:"
            )
            for where in braces[:_BRACES_SHOWN]:
                self._say(f"  {where}")
            if len(braces) > _BRACES_SHOWN:
                self._say(f"  and {len(braces) - _BRACES_SHOWN:,} more")

    def _account(self, folder: Path, failure: Failure | None, x: Floats | None) -> str | None:
        if failure:
            for log in self._simulator.last_logs(folder):
                if lines := tail(log, _LOG_LINES):
                    for line in (f"The end of {log}:", *(f"  {line}" for line in lines)):
                        self._say(line)
        readings = self._simulator.outputs.read(folder)
        self._say("")
        self._say_readings(readings)
        values = attempted(self._simulator.outputs.values, readings)
        if failure:
            for hint in self._simulator.hints_for(folder):
                self._say(hint)
            return failure.reason
        if isinstance(values, NoResultError):
            lacking = [
                name for name in self._simulator.outputs.needed if not isinstance(readings[name], Reading)
            ]
            return f"no value for {', '.join(lacking)}"
        return None if x is None else self._say_derived(x, values)

    def _say_readings(self, readings: Readings) -> None:
        for name, reading in readings.items():
            if isinstance(reading, NoResultError):
                harmless = "" if name in self._simulator.outputs.needed else ", and is not needed"
                self._say(f"{name} has no value{harmless}")
                self._say(f"  {reading}")
                continue
            log, line = reading.log, reading.log.line(reading.place)
            self._say(self._assigned(name, reading.value) + (f" ({reading.how})" if reading.how else ""))
            self._say(f"  {log.name}, line {line.number}: {line.text}")
            for rival in map(log.line, reading.rivals):
                self._say(f"  warning: another reading was passed over, line {rival.number}: {rival.text}")
            if log.open_ended:
                self._say("  warning: no line matches `until`, so the section runs to the end of the file")

    def _say_derived(self, x: Floats, values: Mapping[str, float]) -> str | None:
        y = np.array([[values.get(name, np.nan) for name in self._columns.measured]])
        columns = self._columns.evaluate(x, y)
        for name, formula in self._spec.derived.items():
            self._say(self._assigned(name, float(columns[name][0])))
            self._say(f"  derived: {formula}")
        if faults := self._columns.faults(x, y):
            return faults[0]
        excess = self._columns.excess(x, y)[0]
        broken = [name for name, amount in zip(self._spec.constraints, excess, strict=True) if amount > 0]
        self._say("")
        self._say(
            f"It works. This design is infeasible: it breaks {', '.join(broken)}." if broken else "It works."
        )
        return None

    def _assigned(self, name: str, value: float) -> str:
        return f"{name} = {value:.12g} {self._spec.units.get(name, '')}".rstrip()


def _new_folder(workdir: Path, name: str) -> Path:
    root = workdir.absolute() / f"{re.sub(r'[^A-Za-z0-9_]+', '-', name)[:40].strip('-') or 'session'}-check"
    folders = (root / str(number) for number in count(1))
    while True:
        with suppress(FileExistsError):
            (folder := next(folders)).mkdir(parents=True)
            return folder

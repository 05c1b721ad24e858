"""What `r2service check` does: one attempt with no session, and a report of how it was read."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._client import Candidate
from r2service._sessions.api import Ref
from r2service._simulator.attempt.folders import PARAMS, Folders
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.attempt.steps import Failure, Run, run_steps
from r2service._simulator.attempt.templates import formatted
from r2service._simulator.check_choice import assigned_values, chosen_run, recorded_run
from r2service._simulator.reading.logs import tail
from r2service._simulator.reading.numbers import NoResultError
from r2service._simulator.reading.readings import Readings
from r2service._space.warnings import warnings
from r2service._spec.condition_tables import condition_tables

_BRACES_SHOWN = 20
_LOG_LINES = 10
_ENTRIES_SHOWN = 12


class SetupCheck:
    """`run` and `read` return why the candidate would have failed, or None."""

    def __init__(self, simulator: Simulator, assignments: Sequence[str], say: Callable[[str], None]) -> None:
        self._simulator, self._say, self._layout = simulator, say, simulator.layout
        self._spec, self._columns = self._layout.stated, self._layout.columns
        self._given = assigned_values(self._layout, assignments)

    def run(self, workdir: Path, run: Run) -> str | None:
        self._say_inputs()
        x, settings = self._default_run(), self._simulator.settings
        candidate = Candidate(0, self._params(x))
        if reason := self._simulator.inputs.obstacle(candidate):
            return reason
        folder = Folders(workdir, Ref(f"check-{self._spec.name}", "check")).create(candidate.id)
        self._say(f"Running in {folder}{', and not as a batch job' if settings.scheduler else ''}")
        steps = self._simulator.prepare(candidate, folder)
        return self._report(folder, run_steps(steps, folder, run, settings.timeout_seconds), x)

    def read(self, folder: Path) -> str | None:
        self._say_inputs()
        try:
            x = recorded_run(self._layout, json.loads((folder / PARAMS).read_bytes()), self._given)
            self._say_run("Design", x)
        except (OSError, ValueError, TypeError, AttributeError):
            self._say(f"No {PARAMS} there gives the variables, so formulas are computed for another design.")
            x = self._default_run()
        return self._report(folder, self._simulator.judge(folder, self._params(x)), x)

    def _params(self, x: Floats) -> dict[str, Any]:
        return self._layout.arrays.nested(self._layout.space.all_params(x)[0])

    def _default_run(self) -> Floats:
        x = chosen_run(self._layout, self._given)
        changed = self._given.keys() & set(self._layout.designs.variables)
        self._say_run("Design" if changed else "Baseline" if self._spec.baseline else "Central design", x)
        return x

    def _say_run(self, title: str, x: Floats) -> None:
        params = self._params(x)

        def listed(names: Iterable[str]) -> str:
            return ", ".join(f"{name} = {_listed(params[name], formatted)}" for name in names)

        self._say(f"{title}: {listed(self._spec.variables)}")
        for table in condition_tables(self._spec):
            values = f" ({listed(table.keys)})" if table.keys else ""
            self._say(f"{table.column.capitalize()}: {params[table.column]}{values}")

    def _say_inputs(self) -> None:
        for warning in (*warnings(self._spec), *self._simulator.warnings):
            self._say(f"warning: {warning}")
        if braces := self._simulator.inputs.left_alone():
            self._say(
                "These braces hold variables, and are left as they are. To compute one, add it to [derived]:"
            )
            for where in braces[:_BRACES_SHOWN]:
                self._say(f"  {where}")
            if len(braces) > _BRACES_SHOWN:
                self._say(f"  and {len(braces) - _BRACES_SHOWN:,} more")

    def _report(self, folder: Path, failure: Failure | None, x: Floats) -> str | None:
        params, outputs = self._params(x), self._simulator.outputs
        if failure:
            for log in self._simulator.last_logs(folder, params):
                if lines := tail(log, _LOG_LINES):
                    for line in (f"The end of {log}:", *(f"  {line}" for line in lines)):
                        self._say(line)
        readings = outputs.read(folder, params)
        lacking = outputs.lacking(readings, params)
        self._say("")
        self._say_readings(readings, lacking)
        if failure:
            for hint in self._simulator.hints(folder, params):
                self._say(hint)
            return failure.reason
        if lacking:
            return f"no value for {', '.join(lacking)}"
        return self._say_derived(x, outputs.values(readings, params))

    def _say_readings(self, readings: Readings, lacking: Sequence[str]) -> None:
        for name, reading in readings.items():
            if isinstance(reading, NoResultError):
                here = " in this run" if name in self._simulator.kinds.needed else ""
                self._say(f"{name} has no value" + ("" if name in lacking else f", and is not needed{here}"))
                self._say(f"  {reading}")
                continue
            log, line = reading.log, reading.log.line(reading.place)
            self._say(self._assigned(name, reading.value) + (f" ({reading.how})" if reading.how else ""))
            self._say(f"  {log.name}, line {line.number}: {line.text}")
            if reading.span:
                first, last = (log.line(place).number for place in reading.span)
                self._say(f"  taken from lines {first} to {last}")
            for kind, (count, place) in reading.skipped.items():
                line = log.line(place)
                self._say(f"  passed over {kind} ({count:,}), from line {line.number}: {line.text}")
            if log.open_ended:
                self._say("  warning: no line matches `until`, so the section runs to the end of the file")

    def _say_derived(self, x: Floats, values: Mapping[str, Any]) -> str | None:
        values = self._layout.arrays.flat(values, "outputs")
        y = np.array([[values.get(name, np.nan) for name in self._columns.measured]])
        columns = self._columns.evaluate(x, y)
        over_cases = self._layout.relations.dependents(self._layout.relations.terms)
        for name, formula in self._spec.derived.items():
            entries = self._layout.arrays.entries(name)
            own = [float(columns[entry][0]) for entry in entries]
            value = self._assigned(name, own[0] if entries == (name,) else own)
            self._say(f"{name} needs the runs of other cases" if entries[0] in over_cases else value)
            self._say(f"  derived: {formula}")
        if faults := self._columns.faults(x, y):
            return faults[0]
        excess = self._columns.excess(x, y)[0]
        broken = [
            name for name, amount in zip(self._layout.spec.constraints, excess, strict=True) if amount > 0
        ]
        self._say("")
        more = f" and {len(broken) - _ENTRIES_SHOWN:,} more" if broken[_ENTRIES_SHOWN:] else ""
        verdict = f" This design is infeasible: it breaks {', '.join(broken[:_ENTRIES_SHOWN])}{more}."
        self._say(f"It works.{verdict if broken else ''}")
        return None

    def _assigned(self, name: str, value: float | list[float]) -> str:
        return f"{name} = {_listed(value, '{:.12g}'.format)} {self._spec.units.get(name, '')}".rstrip()


def _listed(value: Any, text: Callable[[Any], str]) -> str:
    """Return a value, or an array: a long one by its ends."""
    if not isinstance(value, list):
        return text(value)
    if len(value) <= _ENTRIES_SHOWN:
        return f"[{', '.join(map(text, value))}]"
    return f"[{text(value[0])}, {text(value[1])}, ..., {text(value[-1])}] ({len(value):,} values)"

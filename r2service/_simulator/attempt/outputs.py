"""Reads every measured output from a finished folder, each by its rule."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from r2service._sessions.layout import Layout
from r2service._simulator.attempt import dakota
from r2service._simulator.attempt.folders import OURS, PARAMS, STDOUT
from r2service._simulator.attempt.inputs import Inputs
from r2service._simulator.attempt.run_kinds import Params, RunKinds
from r2service._simulator.attempt.settings import Settings
from r2service._simulator.attempt.when import Whens
from r2service._simulator.output_rule import Rule
from r2service._simulator.reading.by_column import ColumnReader
from r2service._simulator.reading.by_name import NameReader
from r2service._simulator.reading.by_pattern import PatternReader
from r2service._simulator.reading.curves import CurveReader
from r2service._simulator.reading.logs import Log
from r2service._simulator.reading.nearest import nearest_lines
from r2service._simulator.reading.numbers import MissingError, NoResultError
from r2service._simulator.reading.patterns import Pattern
from r2service._simulator.reading.readings import Reading, Readings, attempted

_LOGS = re.compile(r"std(?:out|err)(?:\.\d+)?\.log")
_NUMBERS = re.compile(r"((?<![\d.])\d+(?:\.\d+)?(?:e[-+]\d+)?(?!\.?\d)|\d+)")

_Sections = dict[tuple[Log, str | None, str | None, str | None], tuple[Log | None, Log]]
"""Saves finding a section again for each output that is in it. The values are those of `_section`."""


class Outputs:
    """A curve is one output here, whose value is a list."""

    def __init__(
        self, layout: Layout, settings: Settings, inputs: Inputs, kinds: RunKinds, whens: Whens
    ) -> None:
        self._inputs, self._kinds, self._whens, self._arrays = inputs, kinds, whens, layout.arrays
        self._functions, self._needed = dakota.function_order(layout), kinds.needed
        self._measured = layout.arrays.grouped(layout.columns.measured)
        by_name = [] if settings.dakota and not settings.patterns else self._measured
        self._rules = {name: [Rule()] for name in by_name} | settings.rules
        # A name may be found in another letter case only if no other name in the spec differs just by case.
        spelt = {rule.name or name for name, own in self._rules.items() for rule in own} | {*layout.variables}
        self._spellings = Counter(name.casefold() for name in spelt)

    def rules(self, params: Params) -> dict[str, Rule]:
        """Return each output's first rule whose `when` holds, if it has one."""
        first = {
            name: next((rule for rule in own if self._whens.holds(rule.when, params)), None)
            for name, own in self._rules.items()
        }
        return {name: rule for name, rule in first.items() if rule}

    def read(self, folder: Path, params: Params) -> Readings:
        """Return each output's reading, or why it has none."""
        sections: _Sections = {}
        readings: Readings = {name: NoResultError(f"{name} has no rule for this run") for name in self._rules}
        for name, rule in self.rules(params).items():
            readings[name] = attempted(self._read, name, rule, folder, sections)
        if rest := [name for name in self._measured if name not in readings]:
            found = attempted(self._from_dakota, folder, rest, params)
            readings |= {name: found[name] if isinstance(found, dict) else found for name in rest}
        return {name: readings[name] for name in self._measured}

    def lacking(self, readings: Readings, params: Params) -> list[str]:
        """Return the outputs for want of which the run fails. A cheap level must give one that is needed."""
        unread = [name for name in self._needed if not isinstance(readings[name], Reading)]
        if self._kinds.is_cheap(params) and unread == self._needed:
            return unread
        required = set(self._kinds.required(params))
        return [name for name in unread if name in required]

    def values(self, readings: Readings, params: Params) -> dict[str, Any]:
        """Raise `NoResultError` if the run lacks an output."""
        if faults := {name: str(readings[name]) for name in self.lacking(readings, params)}:
            reason = next(iter(faults.values()))
            also = [name for name, fault in faults.items() if fault != reason]
            names = ", ".join(also[:5]) + (", …" if len(also) > 5 else "")
            raise NoResultError(f"{reason}. Also not read: {names}" if also else reason)
        return {name: reading.value for name, reading in readings.items() if isinstance(reading, Reading)}

    def _from_dakota(self, folder: Path, names: list[str], params: Params) -> Readings:
        cheap = self._kinds.is_cheap(params)
        wanted = set(self._needed if cheap else self._kinds.required(params)).intersection(names)
        entries = [entry for name in wanted for entry in self._arrays.entries(name)]
        found = dakota.read(self._file(folder, None)[0], self._functions, entries, folder, some_will_do=cheap)
        for name in self._arrays.curves:
            own = [found[entry] for entry in self._arrays.entries(name)]
            values: list[Any] = [reading.value for reading in own if isinstance(reading, Reading)]
            first = next((fault for fault in own if isinstance(fault, NoResultError)), own[0])
            found[name] = replace(first, value=values) if isinstance(first, Reading) else first
        return found

    def _file(self, folder: Path, wanted: str | None) -> list[Log]:
        wanted = wanted or self._inputs.results or STDOUT
        places = [wanted] if (folder / wanted).is_file() else _globbed(folder, wanted)
        stale = self._inputs.files.untouched(folder, places)
        if not (fresh := [place for place in places if place not in stale]):
            if stale:
                raise NoResultError(
                    f"the program did not write {min(stale)}: it is unchanged since it was copied in"
                )
            raise NoResultError(f"the program did not write {'stdout' if wanted == STDOUT else wanted}")
        place = max(fresh, key=_natural)
        try:
            return Log.decodings(folder / place, "stdout" if place == STDOUT else place)
        except OSError as error:
            raise NoResultError(f"cannot read {place}: {error.strerror}") from None

    def _read(self, name: str, rule: Rule, folder: Path, sections: _Sections) -> Reading:
        missing = []
        for log in self._file(folder, rule.file):
            section = log
            try:
                if (key := (log, rule.after, rule.until, rule.occurrence)) not in sections:
                    sections[key] = _section(log, name, rule)
                previous, section = sections[key]
                reading = attempted(self._from, section, name, rule)
                # The last value, or the one row that `where` picks, is the same on the last page as on all.
                one_value = rule.take == "last" or (not rule.take and (rule.where or not rule.column))
                one_value = one_value and not (name in self._arrays.curves and (rule.column or rule.pattern))
                if previous and not (one_value and (isinstance(reading, Reading) or not rule.column)):
                    ColumnReader(section, name, rule).refuse_last_page(previous)
                if isinstance(reading, NoResultError):
                    raise reading
                if previous:
                    reading.skipped.add("the section before, which `after` matches too", previous.start)
                return reading
            except MissingError as error:
                missing.append((error, section))
        raise _explained(*missing[0], rule)

    def _from(self, log: Log, name: str, rule: Rule) -> Reading:
        log = log if rule.column else log.without_title()
        if name in self._arrays.curves:
            return CurveReader(log, name, rule, self._arrays.lengths[name], self._arrays.axis(name)).read()
        if rule.column:
            return ColumnReader(log, name, rule).read()
        if rule.pattern:
            return PatternReader(log, name, rule).read()
        text = rule.name or name
        any_case = len(text) > 1 and self._spellings[text.casefold()] == 1
        return NameReader(log, name, rule, any_case).read()


def _section(log: Log, name: str, rule: Rule) -> tuple[Log | None, Log]:
    """Return the section to read. If the rule does not say which of several, also return the one before."""
    previous = None
    if rule.after:
        after = Pattern(rule.after)
        if (found := log.sections(after)) is None:
            raise MissingError(
                f"{name} is missing from {log.name}: no line matches after = {after}", after.literal
            )
        first, previous, last = found
        log = first if rule.occurrence == "first" else last
    return None if rule.occurrence else previous, log.until(Pattern(rule.until)) if rule.until else log


def _explained(error: MissingError, log: Log, rule: Rule) -> NoResultError:
    """Add the rule, and the lines that come nearest to what it looks for."""
    parts = [str(error)]
    if log.titled or log.end is not None:
        limits = {"after": rule.after, "until": rule.until}
        parts.append("the section is " + ", ".join(f"{k} = {Pattern(v)}" for k, v in limits.items() if v))
    lines, alike = nearest_lines(log, error.wanted)
    if lines:
        parts.append(f"{'nearest' if alike else 'it ends with'}: {', '.join(map(str, lines))}")
    parts.append(error.advice if alike else "" if lines else "it is empty")
    return NoResultError("; ".join(filter(None, parts)))


def _globbed(folder: Path, pattern: str) -> list[str]:
    """A wildcard skips r2service's own files, and the steps' logs unless the pattern starts with "std"."""
    if not re.search(r"[*?[]", pattern):
        return []
    paths = folder.glob(re.sub(r"(?<=[^/])\*\*+|\*\*+(?!/)", "*", pattern))
    return [
        place
        for place in (str(path.relative_to(folder)) for path in paths if path.is_file())
        if place != PARAMS and not place.startswith(OURS)
        if pattern.startswith("std") or not _LOGS.fullmatch(place)
    ]


def _natural(place: str) -> tuple[list[float | str], str]:
    """Sort 9 before 10, 0.25 before 0.5, and force.dat before force_1.dat."""
    stem, suffix = place.removesuffix(Path(place).suffix), Path(place).suffix
    if re.search(r"\d", suffix):
        stem, suffix = place, ""
    return [float(part) if n % 2 else part for n, part in enumerate(_NUMBERS.split(stem))], suffix

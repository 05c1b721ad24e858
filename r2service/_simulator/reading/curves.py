"""Reads a curve: a table's rows, a pattern's matches, or a list under its name."""

import re
from collections.abc import Sequence

import numpy as np

from r2service._arrays import Floats
from r2service._simulator.output_rule import Rule
from r2service._simulator.reading.by_column import ColumnReader
from r2service._simulator.reading.by_pattern import PatternReader
from r2service._simulator.reading.logs import Log
from r2service._simulator.reading.numbers import NoResultError, number
from r2service._simulator.reading.readings import OutputReader, Reading

_LIST_BLOCKS = 16  # megabytes in the longest list
# A curve may fall short of the data's first or last time by the rounding of a printed number: a share of
# that time, but never more than a share of the way to the data's next one.
_ROUNDING, _MOST_OF_STEP = 1e-5, 0.01


class CurveReader(OutputReader):
    """`axis` has the times at which the curve's `length` values are wanted, if the spec gives them."""

    def __init__(self, log: Log, output: str, rule: Rule, length: int, axis: Sequence[float] | None) -> None:
        super().__init__(log, output, rule)
        self._length, self._axis = length, axis

    def read(self) -> Reading:
        if not (self.rule.column or self.rule.pattern):
            return self._listed()
        reader = (ColumnReader if self.rule.column else PatternReader)(self.log, self.output, self.rule)
        if not (entries := list(reader.entries())[-(self.rule.last or 0) :]):
            raise reader.not_found()
        for value, place in entries:
            if isinstance(value, NoResultError):
                raise NoResultError(f"{value} ({self.log.name}, {self.log.line(place)})")
        values, places = map(np.array, zip(*entries, strict=True))
        how = ""
        if isinstance(reader, ColumnReader) and self.rule.over:
            how = f"interpolated from {len(values):,} rows"
            values = self._interpolated(np.array(reader.times[-len(values) :]), values, places.tolist())
        self._require_length(len(values))
        return Reading(
            values.tolist(), self.log, entries[0][1], how, (entries[0][1], entries[-1][1]), reader.skipped
        )

    def _require_length(self, count: int) -> None:
        if count != self._length:
            advice = (
                "; to interpolate, name its column of times in `over`"
                if self._axis and self.rule.column
                else ""
            )
            raise self.fault(f"expected {self._length:,} values in {self.log.name}, got {count:,}{advice}")

    def _interpolated(self, times: Floats, values: Floats, places: list[int]) -> Floats:
        """At a time that is given twice the curve jumps, and has the later value."""
        over = self.rule.over if isinstance(self.rule.over, str) else f"column {self.rule.over}"
        steps = np.diff(times)
        sign = np.sign(steps[steps != 0][0]) if steps.any() else 1.0  # a sweep may run downwards
        for row in np.flatnonzero(sign * steps < 0)[:1].tolist():
            raise self.fault(
                f"{over} is not sorted: {times[row + 1]:.10g} follows {times[row]:.10g} ({self.log.name}, "
                f"{self.log.line(places[row + 1])}); pick one sweep with `after`, `until` or `where`"
            )
        times, wanted = sign * times, sign * np.array(self._axis)
        for side, word, reached, needed in (
            (1, "ends", times[-1], wanted.max()),
            (-1, "starts", times[0], wanted.min()),
        ):
            step = min(abs(wanted - needed)[wanted != needed], default=abs(needed))
            if side * (needed - reached) > min(_ROUNDING * max(abs(needed), step), _MOST_OF_STEP * step):
                raise self.fault(
                    f"in {self.log.name} it {word} at {over} = {sign * reached:.10g}, and the data at "
                    f"{sign * needed:.10g}; a curve is never extrapolated"
                )
        wanted = wanted.clip(times[0], times[-1])
        before = np.searchsorted(times, wanted, side="right") - 1
        after = np.minimum(before + 1, len(times) - 1)
        share = (wanted - times[before]) / np.where(after > before, times[after] - times[before], 1)
        return np.asarray((1 - share) * values[before] + share * values[after])

    def _listed(self) -> Reading:
        """Read `"heat": [1, 2]` in JSON, or a line that starts with `heat = 1 2` or `heat: [1, 2]`."""
        name = re.escape(self.rule.name or self.output)
        start = rf"""(?:^[ \t]*{name}[ \t]*[=:]|["']{name}["']\s*:\s*(?=\[))"""
        form = re.compile(rf"{start}[ \t]*(?:\[(?P<inside>[^\]]*)\]|(?P<rest>.+))", re.MULTILINE)
        found = [
            (match["rest"] or match["inside"], window.offset + match.start())
            for window in self.log.windows(_LIST_BLOCKS)
            for match in form.finditer(window.text, window.start)
            if match.start() < window.end
        ]
        if not found:
            advice = "give the `column` of a table, or a `pattern`, in [simulator.outputs]"
            raise self.missing("", self.rule.name or self.output, advice)
        text, place = found[0 if self.take == "first" else -1]
        if not self.rule.take and (other := next((at for own, at in found if own != text), None)) is not None:
            raise self.fault(
                f"two lists in {self.log.name} have its name: {self.log.line(other)}, and "
                f"{self.log.line(place)}; for the last, write {self.offer(take='last')}"
            )
        # Among words, a comma with no blank behind it may be a decimal mark.
        text = text.strip()
        words = re.split(
            r"\s*,\s*" if "," in text and not re.search(r"[^\s,]\s+[^\s,]", text) else r"\s+", text
        )
        values = [number(word, f"{self.output}[{n}]", self.rule.spice) for n, word in enumerate(words)]
        self._require_length(len(values))
        return Reading(values, self.log, place)

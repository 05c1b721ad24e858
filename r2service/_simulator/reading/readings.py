"""An output's value with where it came from, and how many values become one."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import ParamSpec, TypeVar

from r2service._simulator.output_rule import Rule
from r2service._simulator.reading.logs import Log
from r2service._simulator.reading.numbers import MissingError, NoResultError

Entry = tuple[float | NoResultError, int]
"""A value, or why there is none, and its place. Only the entries that are used must be sound."""

_BATCH = 2**14
_Arguments = ParamSpec("_Arguments")
_Found = TypeVar("_Found")


class Skipped(dict[str, tuple[int, int]]):
    """What was passed over, for `check` to show: for each kind, how many, and the place of the first."""

    def add(self, kind: str, place: int, count: int = 1) -> None:
        before, first = self.get(kind, (0, place))
        self[kind] = before + count, first


@dataclass(frozen=True)
class Reading:
    value: float | list[float]
    log: Log
    place: int
    how: str = ""  # such as "mean of 50"
    span: tuple[int, int] | None = None  # the places of the first and last value, if several were used
    skipped: Skipped = field(default_factory=Skipped)


Readings = dict[str, Reading | NoResultError]


def attempted(
    read: Callable[_Arguments, _Found], *arguments: _Arguments.args, **keywords: _Arguments.kwargs
) -> _Found | NoResultError:
    """Return a `NoResultError` instead of raising it, so that the other outputs are still read."""
    try:
        return read(*arguments, **keywords)
    except NoResultError as error:
        return error.with_traceback(None)


class OutputReader:
    """Reads one output from one log. A subclass finds the values: by name, by pattern or by column."""

    def __init__(self, log: Log, output: str, rule: Rule) -> None:
        self.log, self.output, self.rule = log, output, rule
        self.take, self.skipped = rule.take or "last", Skipped()

    def offer(self, **changes: str | None) -> str:
        return self.rule.written(self.output, **changes)

    def fault(self, problem: str) -> NoResultError:
        return NoResultError(f"{self.output}: {problem}")

    def missing(self, detail: str, wanted: str = "", advice: str = "") -> MissingError:
        return MissingError(f"{self.output} is missing from {self.log.name}{detail}", wanted, advice)

    def reduce(self, entries: Iterable[Entry]) -> Reading | None:
        """Apply `last` and `take`. Return None if there are no entries."""
        take, used = self.take, self._kept(iter(entries))
        count, total, place, span = 0, 0.0, 0, (0, 0)
        while batch := list(islice(used, _BATCH)):
            values = [value for value, _ in batch if isinstance(value, float)]
            if len(values) < len(batch):
                fault, at = next(entry for entry in batch if isinstance(entry[0], NoResultError))
                raise NoResultError(f"{fault} ({self.log.name}, {self.log.line(at)})")
            if take in ("min", "max", "absmax"):
                values = list(map(abs, values)) if take == "absmax" else values
                extreme = min(values) if take == "min" else max(values)
                if not count or (extreme < total if take == "min" else extreme > total):
                    total, place = extreme, batch[values.index(extreme)][1]
            else:
                total = math.hypot(total, *values) if take == "rms" else _sum([total, *values])
                place = batch[-1][1]
            count, span = count + len(batch), (span[0] if count else batch[0][1], batch[-1][1])
        if count < 2:
            return Reading(total, self.log, place, skipped=self.skipped) if count else None
        value = total / count if take == "mean" else total / math.sqrt(count) if take == "rms" else total
        if not math.isfinite(value):
            raise self.fault(f"the {take} of the values in {self.log.name} is too large")
        return Reading(value, self.log, place, f"{take} of {count:,}", span, self.skipped)

    def _kept(self, entries: Iterator[Entry]) -> Iterator[Entry]:
        if last := self.rule.last or int(self.take == "last"):
            kept = deque(islice(entries, last), maxlen=last)
            if 0 < len(kept) < last:
                raise self.fault(f"expected at least {last} values in {self.log.name}, got {len(kept)}")
            for entry in entries:
                self.skipped.add("earlier values", kept[0][1])
                kept.append(entry)
            entries = iter([kept[-1]] if self.take == "last" and kept else kept)
        yield from islice(entries, 1 if self.take == "first" else None)
        for _, place in entries:
            self.skipped.add("later values", place)


def _sum(values: list[float]) -> float:
    try:
        return math.fsum(values)
    except OverflowError:
        return math.inf

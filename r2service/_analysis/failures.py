"""Failures, grouped by reason."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice, zip_longest

from r2service._client import Table, table_rows
from r2service._sessions.rows import Rows

# A relative path needs two separators or a file's ending, so that m/s and I/O stay words.
_RELATIVE = r"[\w.-]{1,100}[/\\](?=[\w.-]{1,100}(?:[/\\]|\.[A-Za-z]))"
_PATH = rf"(?<![\w./\\~])(?:[A-Za-z]:\\|(?:~|\.\.?)?/|{_RELATIVE})[^\s'\"():,;]+"
_HEX = r"\b0x[0-9a-fA-F]+\b|\b(?=[0-9-]{0,36}[a-f])(?=[a-f-]{0,36}\d)[0-9a-f]{8}[0-9a-f-]*\b"
_NUMBER = r"(?<![\w.])[-+]?(?:\d+(?:\.\d+)*|\.\d+)(?:[eEdD][-+]?\d+)?|(?<=[_a-z])\d{3,}"
# Digits in a name (f1, x_2) tell causes apart, and so do exit codes.
_CODE = r"(?<!code )(?<!status )(?<!signal )(?<!rrno )(?<!code -)(?<!status -)"
_VARYING = re.compile(rf"({_PATH}|{_HEX}|{_CODE}(?:{_NUMBER}))")
_EXAMPLES = 5

_Words = tuple[str, ...]


@dataclass(frozen=True)
class Failures:
    """Failures whose reasons differ only in numbers and paths."""

    reason: str
    """What they share, with "…" for each part that differs."""
    count: int
    ids: list[int]
    """The latest few."""
    latest: str
    """The last one's own reason."""
    where: dict[str, int] = field(default_factory=dict)
    """How many there are in each case and at each level, such as "climb, coarse". The most come first."""


@lru_cache(maxsize=256)
def _split(reason: str) -> tuple[_Words, _Words]:
    """Return a reason's fixed text, and the numbers and paths between."""
    parts = _VARYING.split(reason)
    return tuple(parts[::2]), tuple(parts[1::2])


class _SimilarReasons:
    def __init__(self, text: _Words, values: _Words) -> None:
        self._text, self._agreed = text, values
        self.runs: dict[int, tuple[str, str]] = {}  # by id, the reason and the conditions

    def add(self, id_: int, reason: str, conditions: str, values: _Words) -> None:
        self.runs[id_] = reason, conditions
        self._agreed = tuple(a if a == b else "…" for a, b in zip(self._agreed, values, strict=True))

    def summary(self) -> Failures:
        shared = "".join(text + value for text, value in zip_longest(self._text, self._agreed, fillvalue=""))
        ids = list(islice(reversed(self.runs), _EXAMPLES))
        where = Counter(conditions for _, conditions in self.runs.values() if conditions)
        return Failures(shared, len(self.runs), ids[::-1], self.runs[ids[0]][0], dict(where.most_common()))


def conditions_of(runs: Rows) -> list[str]:
    """Name each run's case and level, as in "climb, coarse". Without either, the name is empty."""
    if runs.layout.conditions is None:
        return [""] * len(runs)
    columns = runs.layout.conditions.tables
    return [", ".join(str(params[column]) for column in columns) for params in runs.params()]


class FailureCounter:
    """Groups failures as they come."""

    def __init__(self) -> None:
        self._groups: dict[_Words, _SimilarReasons] = {}
        self._group_of: dict[int, _SimilarReasons] = {}

    def add(self, table: Table) -> None:
        """Take in later results. A withdrawn one is no failure."""
        runs = table_rows(table)
        withdrawn, failed = runs.given("withdrawn"), list(runs.given("reason"))
        conditions = dict(zip(failed, conditions_of(runs[failed]), strict=True))
        for row, (id_, reason) in enumerate(zip(table.ids.tolist(), table.reasons, strict=True)):
            if id_ in self._group_of:  # a late result or a withdrawal replaces the failure
                del self._group_of.pop(id_).runs[id_]
            if reason is not None and row not in withdrawn:
                text, values = _split(reason)
                if text not in self._groups:
                    self._groups[text] = _SimilarReasons(text, values)
                self._group_of[id_] = self._groups[text]
                self._groups[text].add(id_, reason, conditions[row], values)

    def groups(self) -> list[Failures]:
        """Return the groups, the largest first."""
        summaries = (group.summary() for group in self._groups.values() if group.runs)
        return sorted(summaries, key=lambda group: (-group.count, group.reason))


def failures_by_reason(table: Table) -> list[Failures]:
    """Group a table's failures, the most frequent first."""
    counter = FailureCounter()
    counter.add(table)
    return counter.groups()

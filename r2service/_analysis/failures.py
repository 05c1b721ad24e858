"""Failures, grouped by reason."""

import re
from dataclasses import dataclass
from functools import lru_cache

from r2service._client.tables import Table

_PATH = (
    r"(?<![\w./\\~])(?:[A-Za-z]:\\|(?:~|\.\.?)?/|[\w.-]+[/\\](?=[\w.-]+[/\\]|[\w-]+\.[A-Za-z]))[^\s'\"():,;]+"
)
_HEX = r"\b0x[0-9a-fA-F]+\b|\b(?=[a-f-]*\d)[0-9a-f][0-9a-f-]{7,}\b"
_NUMBER = r"(?<![\w.])[-+]?(?:\d+(?:\.\d+)*|\.\d+)(?:[eEdD][-+]?\d+)?|(?<=_)\d{3,}"
# Digits in a name (f1, x_2) and exit codes tell causes apart, so they are kept.
_VARYING = re.compile(rf"(?P<kept>\b(?:code|status|signal|errno|Errno) -?\d+\b)|{_PATH}|{_HEX}|{_NUMBER}")
_EXAMPLES = 5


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


@lru_cache(maxsize=1024)
def pattern(reason: str) -> str:
    """Return a reason without its numbers and paths."""
    return _VARYING.sub(lambda match: match["kept"] or "…", reason)


def _shared(reasons: list[str]) -> str:
    """Return the pattern of the reasons, with the numbers and paths that they all agree on put back."""
    parts = [[match[0] for match in _VARYING.finditer(reason)] for reason in reasons]
    agreed = (len(set(values)) == 1 for values in zip(*parts, strict=False))
    return _VARYING.sub(lambda match: match[0] if next(agreed, False) else "…", reasons[0])


class Tally:
    """Groups failures as they come."""

    def __init__(self) -> None:
        self._groups: dict[str, dict[int, str]] = {}
        self._patterns: dict[int, str] = {}
        self._summaries: dict[str, Failures] = {}

    def add(self, table: Table) -> None:
        """Take in later results."""
        for id_, reason in zip(table.ids.tolist(), table.reasons, strict=True):
            if id_ in self._patterns:  # it was given up for lost, and its result came after all
                key = self._patterns.pop(id_)
                del self._groups[key][id_]
                self._summaries.pop(key, None)
            if reason is not None:
                key = self._patterns[id_] = pattern(reason)
                self._groups.setdefault(key, {})[id_] = reason
                self._summaries.pop(key, None)

    def groups(self) -> list[Failures]:
        """Return the groups, the largest first."""
        for key, members in self._groups.items():
            if members and key not in self._summaries:
                ids = list(members)[-_EXAMPLES:]
                self._summaries[key] = Failures(
                    _shared(list(set(members.values()))), len(members), ids, members[ids[-1]]
                )
        return sorted(self._summaries.values(), key=lambda group: (-group.count, group.reason))


def failures_by_reason(table: Table) -> list[Failures]:
    """Group a table's failures, the most frequent first."""
    tally = Tally()
    tally.add(table)
    return tally.groups()

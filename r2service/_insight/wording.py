"""Pieces of sentences. A user's names stay text in the commands and TOML keys that hints suggest."""

import json
import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

from r2service._spec.model import SessionSpec

UPDATE_ANY_FILE = "`r2service update SPEC`"
UPDATE = f"run {UPDATE_ANY_FILE}"
_LISTED = 10  # names in one sentence; the rest are counted


class Hint(NamedTuple):
    code: str  # docs/insight.md lists them. A note on the models, unlike advice, starts with "model_"
    text: str


def command(verb: str, *arguments: str, options: Sequence[str] = ()) -> str:
    """Return a command that a POSIX shell passes on unchanged."""
    dashed = any(argument.startswith("-") for argument in arguments)
    words = [*options, "--", *arguments] if dashed else [*arguments, *options]
    return f"`{shlex.join(['r2service', verb, *words])}`"


def key(table: str, name: str) -> str:
    """Return an entry's key as the spec file spells it."""
    return (
        f"{table}.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else json.dumps(name, ensure_ascii=False)}"
    )


def amount(spec: SessionSpec, name: str, value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g} {spec.units.get(name, '')}".rstrip()


def apart(a: float, b: float) -> int:
    """Return how many digits show that two numbers differ."""
    return next((digits for digits in range(6, 18) if f"{a:.{digits}g}" != f"{b:.{digits}g}"), 6)


def listed(items: Sequence[str]) -> str:
    *first, last = items if len(items) <= _LISTED else [*items[:_LISTED], f"{len(items) - _LISTED:,} more"]
    return f"{', '.join(first)} and {last}" if first else last

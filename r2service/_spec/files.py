"""Specs from wherever users keep them: a model, a dict, or a TOML or JSON file."""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from r2service._errors import InvalidArgumentError
from r2service._spec import mistakes
from r2service._spec.data_files import with_data_read
from r2service._spec.model import SessionSpec
from r2service._spec.validation import shown
from r2service._text import UNDECODED, decode, not_utf8

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SpecSource = SessionSpec | Mapping[str, Any] | str | os.PathLike[str]

_LARGEST_BYTES = 32 * 2**20
_FENCE = re.compile(r"\A\s*```\w*[ \t]*$(.*)^```\s*\Z", re.DOTALL | re.MULTILINE)


def read_spec_file(path: Path) -> dict[str, Any]:
    """Return a spec file's tables, not yet validated, with its data read and `[simulator]` if it has one."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InvalidArgumentError(f"{path}: {error.strerror}") from None
    if len(data) > _LARGEST_BYTES:
        raise InvalidArgumentError(f"{path}: expected a spec of at most {_LARGEST_BYTES >> 20} MiB")
    text = _FENCE.sub(r"\1", re.sub(r"\r\n?", "\n", decode(data, path)))
    if not text.strip():
        raise InvalidArgumentError(f"{path}: the file is empty")
    if text.startswith(("{\\rtf", "PK\3\4")):
        raise InvalidArgumentError(f"{path}: expected TOML or JSON, got a document; save it as plain text")

    is_json = text.lstrip().startswith("{") or (path.suffix.lower() == ".json" and '":' in text)
    if found := mistakes.too_deep(text):
        raise InvalidArgumentError(f"{path}, line {found[0]}: {found[1]}")
    try:
        tables = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
        if not isinstance(tables, dict):
            raise ValueError(f"expected one JSON object, got {shown(tables)}")
        strings = list(_strings(tables))
    except RecursionError:  # dotted keys within nested tables
        raise InvalidArgumentError(f"{path}: {mistakes.TOO_DEEP}") from None
    except ValueError as error:
        raise _unparsed(path, text, is_json, error) from None
    _refuse_misreadings(path, text, strings)
    if commas := mistakes.comma_lists(text, set(_strings([tables.get("data"), tables.get("baseline")]))):
        raise _at(path, text, *commas)
    return with_data_read(tables, path.parent)


def _unparsed(path: Path, text: str, is_json: bool, error: Exception) -> InvalidArgumentError:
    lines = text.rstrip().split("\n")
    place = re.search(r"(?: \(at |: )(?:line (\d+),? column \d+|end of document)[^:]*$", str(error))
    if place is None and (digits := re.search(r"(?<![\d_])[\d_]{4300}", text)):  # Python's limit for an int
        return _at(path, text, digits.start(), "a number with thousands of digits")
    if place is None:
        return InvalidArgumentError(f"{path}: {error}")
    number = min(int(place[1] or len(lines)), len(lines))
    line, problem = lines[number - 1], str(error)[: place.start()]
    if UNDECODED.search(line.partition("#")[0]):
        return not_utf8(path, number)
    if isinstance(error, json.JSONDecodeError):
        comma = text.rfind(",", 0, error.pos + 1)
        if comma >= 0 and re.match(r",\s*[\]}]", text[comma:]) and not text[comma + 1 : error.pos].strip():
            return _at(path, text, comma, "a comma after the last entry; remove it")
    if problem.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        problem = "this name appears twice"
    else:
        problem = mistakes.syntax_hint(line, is_json) or problem[:1].lower() + problem[1:]
    return InvalidArgumentError(f"{path}, line {number}: {problem}: {shown(line.strip())}")


def _at(path: Path, text: str, position: int, problem: str) -> InvalidArgumentError:
    line = text.count("\n", 0, position) + 1
    return InvalidArgumentError(f"{path}, line {line}: {problem}")


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _strings(item)


def _refuse_misreadings(path: Path, text: str, strings: list[str]) -> None:
    """Refuse what parses, but not as its writer meant. A legacy code page does no harm in comments."""
    for string in strings:
        if undecoded := UNDECODED.search(string):
            lines = [
                (line.lstrip().startswith("#"), n)
                for n, line in enumerate(text.split("\n"), 1)
                if undecoded[0] in line
            ]
            raise not_utf8(path, min(lines, default=(False, 1))[1])
        if mistakes.is_escaped_path(string):
            position = text.find(json.dumps(string, ensure_ascii=False))
            if position >= 0:
                raise _at(path, text, position, mistakes.BACKSLASH)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {shown(key)} appears twice")
        table[key] = value
    return table


def load_spec(source: SpecSource) -> SessionSpec:
    """Return the spec. A `[simulator]` table is left behind: it never leaves the worker."""
    if isinstance(source, SessionSpec):
        return source
    keys = read_spec_file(Path(source)) if isinstance(source, str | os.PathLike) else source
    if not isinstance(keys, Mapping):
        raise InvalidArgumentError(
            f"spec: expected a dict, a SessionSpec or a file's path, got {shown(keys)}"
        )
    keys = with_data_read(keys, Path())
    return SessionSpec(**{str(key): value for key, value in keys.items() if key != "simulator"})

"""The `[simulator]` table of a spec file."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from r2service._errors import InvalidArgumentError, suggest
from r2service._simulator.folders import OUTCOME, PARAMS, STDERR, STDOUT
from r2service._spec.model import SessionSpec
from r2service._spec.validation import Real, Whole, shown, validated

_SHELL_WORDS = {"<", ">", ">>", "2>", "2>&1", "|", "&&"}


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("expected text in quotes")
    if "\0" in value:
        raise ValueError("expected text without a NUL character")
    return value


def _inside(name: str) -> str:
    path = PurePosixPath(os.path.normpath(name))
    if not name or path.is_absolute() or ".." in path.parts:
        raise ValueError("expected a path inside the candidate's folder")
    return str(path)


def _file(name: str) -> str:
    if name == ".":
        raise ValueError("expected a file's name")
    return name


def _words(value: object) -> object:
    if isinstance(value, str) and len(value.split()) != 1:
        raise ValueError('expected a list of words such as ["solver", "-i", "deck"], as there is no shell')
    words = _listed(value)
    for word in words if isinstance(words, list) else ():
        if isinstance(word, str) and word in _SHELL_WORDS:
            raise ValueError(f"there is no shell to act on {word!r}; use `stdin`, `results` or a script")
    return words


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _by_place(value: object) -> object:
    """In a list, a path below the spec's folder keeps its place, and any other keeps its last part."""
    sources = _listed(value)
    if not isinstance(sources, list):
        return sources
    places: dict[str, str] = {}
    for source in map(_text, sources):
        path = PurePosixPath(os.path.normpath(source.removeprefix("{spec_dir}/")))
        place = path.name if path.is_absolute() or {"..", "~"} & set(path.parts) else str(path)
        if places.setdefault(place, source) != source:
            raise ValueError(f"two entries would both be copied to {shown(place)}")
    return places


def _pattern(text: str) -> str:
    try:
        groups = re.compile(text).groups
    except re.error as error:
        raise ValueError(f"not a regular expression ({error})") from None
    if groups != 1:
        raise ValueError(f"expected one group in parentheses, around the number, and not {groups}")
    if "\b" in text:
        raise ValueError(r"in double quotes \b is a backspace; put the pattern in single quotes")
    return text


_Text = Annotated[str, BeforeValidator(_text)]
_Place = Annotated[_Text, AfterValidator(_inside)]
_File = Annotated[_Place, AfterValidator(_file)]
_Folded = BeforeValidator(lambda word: word.strip().casefold() if isinstance(word, str) else word)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    command: Annotated[list[_Text], Field(min_length=1), BeforeValidator(_words)]
    templates: Annotated[dict[_File, _Text], BeforeValidator(_by_place)] = {}
    files: Annotated[dict[_Place, _Text], BeforeValidator(_by_place)] = {}
    stdin: _File | None = None
    results: _File | None = None
    patterns: dict[str, Annotated[_Text, AfterValidator(_pattern)]] = {}
    format: Annotated[Literal["auto", "dakota"], _Folded] = "auto"
    exit_codes: Annotated[
        list[Annotated[Whole, Field(ge=0, le=255)]], Field(min_length=1), BeforeValidator(_listed)
    ] = [0]
    timeout_seconds: Annotated[Real, Field(gt=0)] | None = None


def load_settings(tables: Mapping[str, Any], spec: SessionSpec) -> Settings:
    if "simulator" not in tables:
        raise InvalidArgumentError('simulator: missing; add a [simulator] table with command = ["program"]')
    settings = validated(Settings, tables["simulator"], "simulator")
    outputs = [*spec.objectives, *spec.constraints]
    for name in settings.patterns:
        if name not in outputs:
            raise InvalidArgumentError(
                f"simulator.patterns: {shown(name)} is not an objective or constraint{suggest(name, outputs)}"
            )
    for key, places in (("templates", settings.templates), ("files", settings.files)):
        for place in places:
            if place in (PARAMS, STDOUT, STDERR, OUTCOME):
                raise InvalidArgumentError(f"simulator.{key}: r2service itself writes {place}; rename it")
    if settings.results in (PARAMS, OUTCOME, *settings.templates):
        raise InvalidArgumentError(
            f"simulator.results: {shown(settings.results)} is written by r2service; "
            "name a file that the program writes"
        )
    return settings

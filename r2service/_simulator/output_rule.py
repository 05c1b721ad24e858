"""A rule of `[simulator.outputs]`, and the kinds of value that it shares with the rest of `[simulator]`."""

from __future__ import annotations

import json
import os
import re
from pathlib import PurePosixPath
from typing import Annotated, Literal

import regex
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from r2service._spec.formulas import NAMES, Formula
from r2service._spec.validation import Whole, check_text

_MOST_REPEATS = 10_000  # `regex` unrolls a counted repeat, at about 300 bytes each

Take = Literal["last", "first", "min", "max", "absmax", "mean", "rms", "sum"]


def plain_text(value: object) -> str:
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


def _compiled(text: str) -> re.Pattern[str]:
    """Raise ValueError unless the text is a regular expression in Python's syntax."""
    try:
        compiled = re.compile(text)
        if any(int(count) > _MOST_REPEATS for count in re.findall(r"(?<!\\)\{(\d+)[,}]", text)):
            raise ValueError(f"expected a repeat count of at most {_MOST_REPEATS:,}")
        regex.compile(text)
    except (re.error, regex.error, OverflowError, RecursionError) as error:
        raise ValueError(f"not a regular expression ({error})") from None
    if "\b" in text:
        raise ValueError(r"in double quotes \b is a backspace; put the pattern in single quotes")
    return compiled


def _pattern(text: str) -> str:
    if (groups := _compiled(text).groups) != 1:
        raise ValueError(f"expected one group in parentheses, around the number, and not {groups}")
    return text


def _marker(text: str) -> str:
    compiled = _compiled(text)
    if compiled.search("") and compiled.search("\x01") and not text.startswith(("^(?!", "(?!")):
        raise ValueError(r"this pattern matches any text; write a plain | or * as \| or \*")
    return text


def _name(text: str) -> str:
    if not text.strip(" :="):
        raise ValueError("expected the name that stands before the value")
    return text


def _column(value: object) -> int | str:
    if type(value) is int and 1 <= value < 10**6:
        return value
    if not isinstance(value, str) or not value.strip():
        raise ValueError("expected a header's name, a number from 1, or a formula")
    # Any text may be a header's name. But no header has c2 among other words, or leaves a bracket open.
    if re.search(r"\bc\d+\b", value) or value.count("(") != value.count(")"):
        Formula(value)
    return value.strip()


def _condition(text: str) -> str:
    formula = Formula(text)
    if formula.tree.kind not in ("compare", "and", "or", "not", *NAMES) or not formula.names:
        raise ValueError('expected a comparison of columns, such as "alpha == 4"')
    return text


Text = Annotated[str, BeforeValidator(plain_text)]
OneLine = Annotated[Text, AfterValidator(lambda text: check_text(text, 10_000))]
InnerPath = Annotated[Text, AfterValidator(_inside)]
InnerFile = Annotated[InnerPath, AfterValidator(_file)]
NumberRegex = Annotated[Text, AfterValidator(_pattern)]
LineRegex = Annotated[Text, AfterValidator(_marker)]
AnyCase = BeforeValidator(lambda word: word.strip().casefold() if isinstance(word, str) else word)


class Rule(BaseModel):
    """Where one output is."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: InnerFile | None = None
    after: LineRegex | None = None
    until: LineRegex | None = None
    occurrence: Annotated[Literal["first", "last"], AnyCase] | None = None
    name: Annotated[OneLine, AfterValidator(_name)] | None = None
    pattern: NumberRegex | None = None
    column: Annotated[int | str, PlainValidator(_column)] | None = None
    over: Annotated[int | str, PlainValidator(_column)] | None = None
    where: Annotated[Text, AfterValidator(_condition)] | None = None
    take: Annotated[Take, AnyCase] | None = None
    last: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    suffixes: Annotated[Literal["spice"], AnyCase] | None = None
    when: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Rule:
        if len(ways := [key for key in ("name", "pattern", "column") if getattr(self, key)]) > 1:
            raise ValueError(f"give either {ways[0]} or {ways[1]}, not both")
        if self.occurrence and not self.after:
            raise ValueError("occurrence picks one of the lines that match `after`, so give that too")
        if self.where and not self.column:
            raise ValueError("where picks the rows of a table, so give a column too")
        if self.over and not self.column:
            raise ValueError(
                "over names the column of a table that has a curve's times, so give a column too"
            )
        return self

    @property
    def spice(self) -> bool:
        return self.suffixes == "spice"

    def written(self, output: str, **changes: str | None) -> str:
        """Return the rule as a line of TOML to paste, with some keys changed, or removed by None."""
        keys = {key: value for key, value in (self.model_dump() | changes).items() if value is not None}
        bare = re.fullmatch(r"[\w-]+", output, re.ASCII)
        pairs = ", ".join(f"{key} = {_toml(value)}" for key, value in keys.items())
        return f"{output if bare else _toml(output)} = {{ {pairs} }}"


def _toml(value: object) -> str:
    literal = isinstance(value, str) and "'" not in value and value.isprintable()
    return f"'{value}'" if literal else json.dumps(value, ensure_ascii=False)

"""The `[simulator]` table of a spec file."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from r2service._errors import InvalidArgumentError, suggest
from r2service._sessions.layout import Layout
from r2service._simulator.attempt.folders import OURS, PARAMS
from r2service._simulator.attempt.steps import log_names
from r2service._simulator.output_rule import (
    AnyCase,
    InnerFile,
    InnerPath,
    LineRegex,
    NumberRegex,
    OneLine,
    Rule,
    Text,
    plain_text,
)
from r2service._spec.arrays import Arrays
from r2service._spec.model import SessionSpec
from r2service._spec.validation import Real, Whole, shown, validated

_SHELL_WORDS = {"<", ">", ">>", "2>", "2>&1", "|", "&&"}
_MOST_RULES = 1000  # of one output


def _words(value: object) -> object:
    if isinstance(value, str) and len(value.split()) != 1:
        raise ValueError('expected a list of words such as ["solver", "-i", "deck"], as there is no shell')
    words = _listed(value)
    for word in words if isinstance(words, list) else ():
        if isinstance(word, str) and word in _SHELL_WORDS:
            raise ValueError(f"there is no shell to act on {word!r}; use `steps`, `stdin` or `results`")
    return words


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _by_place(value: object) -> object:
    """In a list, a path below the spec's folder keeps its place, and any other keeps its last part."""
    sources = _listed(value)
    if not isinstance(sources, list):
        return sources
    places: dict[str, str] = {}
    for source in map(plain_text, sources):
        path = PurePosixPath(os.path.normpath(source.removeprefix("{spec_dir}/")))
        place = path.name if path.is_absolute() or {"..", "~"} & set(path.parts) else str(path)
        if places.setdefault(place, source) != source:
            raise ValueError(f"two entries would both be copied to {shown(place)}")
    return places


def _env_name(name: str) -> str:
    if not name or "=" in name:
        raise ValueError("expected the name of an environment variable")
    return name


def _as_text(value: object) -> object:
    """OMP_NUM_THREADS = 1 needs no quotes. 1.10 and true do, as they can be spelt in several ways."""
    return str(value) if type(value) is int else value


def _rules(value: object) -> list[Rule]:
    """An output has one rule, or a list of them."""
    rules = list(map(Rule.model_validate, value if isinstance(value, list) else [value]))
    if not 1 <= len(rules) <= _MOST_RULES:
        raise ValueError(f"expected 1 to {_MOST_RULES:,} rules")
    if any(rule.when is None for rule in rules[:-1]):
        raise ValueError("the first rule whose `when` holds is used, so each but the last needs a `when`")
    return rules


_Command = Annotated[list[Text], Field(min_length=1), BeforeValidator(_words)]


class _SimulatorTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _Program(_SimulatorTable):
    stdin: InnerFile | None = None
    exit_codes: Annotated[
        list[Annotated[Whole, Field(ge=0, le=255)]], Field(min_length=1), BeforeValidator(_listed)
    ] = [0]
    timeout_seconds: Annotated[Real, Field(gt=0)] | None = None
    require: LineRegex | None = None
    fail_if: LineRegex | None = None
    retry_if: LineRegex | None = None


class StepSettings(_Program):
    command: _Command
    when: Text | None = None


class Scheduler(_SimulatorTable):
    type: Annotated[Literal["slurm"], AnyCase]
    options: Annotated[list[OneLine], BeforeValidator(_listed)] = []


class Settings(_Program):
    command: _Command = []
    steps: Annotated[list[StepSettings], Field(max_length=100)] = []
    templates: Annotated[dict[InnerFile, Text], BeforeValidator(_by_place)] = {}
    files: Annotated[dict[InnerPath, Text], BeforeValidator(_by_place)] = {}
    env: dict[Annotated[Text, AfterValidator(_env_name)], Annotated[Text, BeforeValidator(_as_text)]] = {}
    results: InnerFile | None = None
    patterns: dict[str, NumberRegex] = {}
    outputs: dict[str, Annotated[list[Rule], PlainValidator(_rules)]] = {}
    format: Annotated[Literal["auto", "dakota", "dakota-aprepro", "dakota-json"], AnyCase] = "auto"
    analysis_components: Annotated[list[OneLine], BeforeValidator(_listed)] = []
    scheduler: Scheduler | None = None

    @model_validator(mode="after")
    def _check(self) -> Settings:
        if self.command and self.steps:
            raise ValueError("give either command or steps, not both")
        if not (self.command or self.steps):
            raise ValueError('command is missing; give command = ["program"], or steps')
        for key in ("stdin", "exit_codes", "require", "fail_if", "retry_if"):
            if self.steps and key in self.model_fields_set:
                raise ValueError(f"with steps, put {key} into the step that it is meant for")
        for name in self.patterns.keys() & self.outputs.keys():
            raise ValueError(f"{name} is in both patterns and outputs; give it one rule, with its `pattern`")
        if self.analysis_components and not self.dakota:
            raise ValueError('analysis_components is for a Dakota driver; add format = "dakota"')
        return self

    @property
    def dakota(self) -> bool:
        return self.format != "auto"

    @property
    def programs(self) -> Mapping[str, StepSettings]:
        """Each step by where it is in the spec. A lone command is a single step."""
        steps = {f"simulator.steps.{index}": step for index, step in enumerate(self.steps)}
        lone = self.model_dump(include=set(StepSettings.model_fields))
        return steps or {"simulator": StepSettings.model_construct(**lone)}

    @property
    def rules(self) -> dict[str, list[Rule]]:
        return {name: [Rule(pattern=text)] for name, text in self.patterns.items()} | self.outputs

    @property
    def whens(self) -> dict[str, str]:
        """Each `when`, by where it is in the spec."""
        rules = {
            f"simulator.outputs.{name}{f'.{index}' if len(rules) > 1 else ''}": rule
            for name, rules in self.outputs.items()
            for index, rule in enumerate(rules)
        }
        parts: list[tuple[str, StepSettings | Rule]] = [*self.programs.items(), *rules.items()]
        return {f"{key}.when": part.when for key, part in parts if part.when is not None}


def load_settings(tables: Mapping[str, Any], spec: SessionSpec) -> Settings:
    if "simulator" not in tables:
        raise InvalidArgumentError('simulator: missing; add a [simulator] table with command = ["program"]')
    outputs = tables["simulator"].get("outputs") if isinstance(tables["simulator"], dict) else None
    for name, rules in outputs.items() if isinstance(outputs, dict) else ():
        for index, rule in enumerate(rules if isinstance(rules, list) else ()):  # for a message with its keys
            validated(Rule, rule, f"simulator.outputs.{name}.{index}")
    settings = validated(Settings, tables["simulator"], "simulator")
    layout = Layout(spec)
    measured = layout.arrays.grouped(layout.columns.measured)
    for key, names in (("patterns", settings.patterns), ("outputs", settings.outputs)):
        for name in (name for name in names if name not in measured):
            hint = suggest(name, measured) or "; to keep it, add it to the spec's `outputs`"
            if name in spec.derived or name in (*spec.variables, *layout.variables):
                hint = f"; it is {'derived' if name in spec.derived else 'a variable'}"
            raise InvalidArgumentError(f"simulator.{key}: {shown(name)} is not a measured output{hint}")
    ours = {PARAMS, *(log for number in (None, *range(1, len(settings.steps))) for log in log_names(number))}
    for key, places in (("templates", settings.templates), ("files", settings.files)):
        for place in places:
            if place in ours or place.startswith(OURS):
                raise InvalidArgumentError(f"simulator.{key}: r2service itself writes {place}; rename it")
    if settings.results in (PARAMS, *settings.templates) or (settings.results or "").startswith(OURS):
        raise InvalidArgumentError(
            f"simulator.results: {shown(settings.results)} is written by r2service; "
            "name a file that the program writes"
        )
    for name, rules in settings.rules.items():
        for rule in rules:
            if problem := _misfit(rule, name, layout.arrays):
                raise InvalidArgumentError(f"simulator.outputs.{name}: {problem}")
    return settings


def _misfit(rule: Rule, name: str, arrays: Arrays) -> str | None:
    """Say why a rule cannot give this output: a number or a curve."""
    if name not in arrays.curves:
        if rule.over:
            return f'`over` is for a curve; add {name} = "time" to [curves], with the times in [data]'
        several = rule.column and (rule.last or 1) > 1 and not rule.take
        return f'say what to take of the last {rule.last} rows, such as take = "mean"' if several else None
    if rule.over and arrays.axis(name) is None:
        return f"`over` needs the points to interpolate at; in [curves], give {name} a list of [data] by name"
    if rule.column or rule.pattern:
        return (
            "a curve has all its rows, so leave `take` out, and reduce it in [derived]" if rule.take else None
        )
    if rule.last or rule.take not in (None, "first", "last"):
        return 'of several lists with its name, a curve can only have take = "first" or "last"'
    return None

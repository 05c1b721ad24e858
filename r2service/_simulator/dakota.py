"""The two files by which Dakota talks to an analysis driver, in its standard format."""

import re
from collections.abc import Sequence
from pathlib import Path

from r2service._client.tables import Candidate
from r2service._errors import InvalidArgumentError
from r2service._simulator.numbers import NUMBER_LIKE, NoResultError, number
from r2service._simulator.results import encodings, windows
from r2service._simulator.templates import formatted
from r2service._spec.model import SessionSpec, Value
from r2service._spec.validation import shown

PARAMETERS, RESULTS = "params.in", "results.out"

_COLUMN = 43
_DERIVATIVES = re.compile(r"(?<!\S)\[[\s\d.+\-eEdD\[\]]*\]")


def check_names(spec: SessionSpec) -> None:
    for name in (*spec.variables, *spec.objectives, *spec.constraints):
        if len(name.split()) > 1:
            raise InvalidArgumentError(f"simulator.format: Dakota's names have no spaces, got {shown(name)}")


def parameters(spec: SessionSpec, candidate: Candidate) -> str:
    outputs = [*spec.objectives, *spec.constraints]
    continuous = [
        (index, name)
        for index, (name, variable) in enumerate(spec.variables.items(), 1)
        if variable.type == "float" and not (variable.choices or variable.step)
    ]
    lines: list[tuple[Value, str]] = [
        (len(candidate.params), "variables"),
        *((value, name) for name, value in candidate.params.items()),
        (len(outputs), "functions"),
        *((1, f"ASV_{n}:{name}") for n, name in enumerate(outputs, 1)),
        (len(continuous), "derivative_variables"),
        *((index, f"DVV_{n}:{name}") for n, (index, name) in enumerate(continuous, 1)),
        (0, "analysis_components"),
        (candidate.id, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(
        f"{formatted(value, '.15e' if isinstance(value, float) else None):>{_COLUMN}} {tag}\n"
        for value, tag in lines
    )


def read(path: Path, source: str, outputs: Sequence[str]) -> dict[str, float]:
    text = next(windows(path, encodings(path)[0]), "").strip()
    if text[:4].casefold() == "fail":
        raise NoResultError(f"the driver wrote {shown(text.splitlines()[0])}")
    words: list[str] = []
    labels: dict[int, str] = {}
    for word in _DERIVATIVES.sub(" ", text).split():
        may_be_label = bool(words) and len(words) - 1 not in labels
        if may_be_label and (word in outputs or not re.fullmatch(NUMBER_LIKE, word)):
            labels[len(words) - 1] = word
        else:
            words.append(word)
    # Dakota goes by position. Labels that are the spec's own names leave no doubt, though.
    names = list(labels.values()) if sorted(labels.values()) == sorted(outputs) else outputs
    values = {name: number(word, name) for name, word in zip(names, words, strict=False)}
    if len(words) != len(outputs):
        raise NoResultError(
            f"{source}: expected {len(outputs)} numbers ({', '.join(outputs)}), got {len(words)}"
        )
    for position, label in labels.items():
        if label in outputs and label != names[position]:
            raise NoResultError(f"{source}: expected {names[position]} as number {position + 1}, got {label}")
    return values

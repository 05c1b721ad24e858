"""How Dakota talks to an analysis driver: a parameters file, a results file and three variables."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from r2service._client import Candidate
from r2service._errors import InvalidArgumentError
from r2service._sessions.layout import Layout
from r2service._simulator.attempt import journal
from r2service._simulator.attempt.templates import formatted
from r2service._simulator.reading.logs import Log
from r2service._simulator.reading.numbers import JSON, NUMBER_LIKE, NoResultError, json_number, number
from r2service._simulator.reading.readings import Reading, Readings, attempted
from r2service._spec.condition_tables import condition_tables
from r2service._spec.model import Value, Variable
from r2service._spec.validation import shown

PARAMETERS, RESULTS = "params.in", "results.out"

_MARGIN, _WIDTH = 20, 22  # drivers that read fixed columns, and dakota.interfacing, rely on these
_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
_DERIVATIVES = re.compile(r"(?<!\S)\[[\s\d.+\-eEdD\[\]]*\]")


def _variables(layout: Layout) -> dict[str, Variable]:
    """A case's or a level's name is left out if its values tell it apart: a driver may expect numbers."""
    implied = [table.column for table in condition_tables(layout.stated) if not table.by_name]
    return {name: variable for name, variable in layout.spec.variables.items() if name not in implied}


def function_order(layout: Layout) -> list[str]:
    """Return the measured outputs. Like calibration terms, an objective's curves come before constraints."""
    owners, used = layout.arrays.owners, layout.relations.sources(layout.objectives)
    fitted = {owners[name] for name in layout.columns.measured if name in owners and name in used}
    return sorted(
        layout.columns.measured,
        key=lambda name: not (name in layout.objectives or owners.get(name) in fitted),
    )


def check_names(layout: Layout) -> None:
    for name in (*layout.variables, *layout.columns.measured):
        if len(name.split()) > 1:
            raise InvalidArgumentError(f"simulator.format: Dakota's names have no spaces, got {shown(name)}")


def environment(results: str, folders: Iterable[Path], path: str) -> dict[str, str]:
    """`folders` are Dakota's work directory and the one where it was started."""
    return {
        "DAKOTA_PARAMETERS_FILE": PARAMETERS,
        "DAKOTA_RESULTS_FILE": results,
        "PATH": os.pathsep.join([*(str(folder.absolute()) for folder in folders), ".", path]),
    }


def parameters(
    layout: Layout,
    candidate: Candidate,
    form: str = "dakota",
    driver: str = "",
    components: Sequence[str] = (),
) -> str:
    """Derived values are left out: a driver may count its variables."""
    variables, functions = _variables(layout), function_order(layout)
    params = layout.arrays.flat(candidate.params, "params")
    values = {name: params[name] for name in variables}
    values = {name: formatted(value) if isinstance(value, bool) else value for name, value in values.items()}
    continuous = {
        name: index
        for index, (name, variable) in enumerate(variables.items(), 1)
        if variable.type == "float" and not (variable.choices or variable.values or variable.step)
    }
    if form == "dakota-json":
        evaluation = {
            "variables": [{"label": name, "value": value} for name, value in values.items()],
            "responses": [{"label": name, "active_set": 1} for name in functions],
            "derivative_variables": list(continuous.values()),
            "analysis_components": [{"driver": driver, "component": text} for text in components],
            "eval_id": str(candidate.id),
            "metadata": [],
        }
        return json.dumps(evaluation, indent=2) + "\n"
    blocks: list[tuple[str, int, dict[str, Value]]] = [
        ("variables", len(values), values),
        ("functions", len(functions), {f"ASV_{n}:{name}": 1 for n, name in enumerate(functions, 1)}),
        (
            "derivative_variables",
            len(continuous),
            {f"DVV_{n}:{name}": index for n, (name, index) in enumerate(continuous.items(), 1)},
        ),
        (
            "analysis_components",
            len(components),
            {f"AC_{n}:{driver}": text for n, text in enumerate(components, 1)},
        ),
        ("eval_id", candidate.id, {}),
        ("metadata", 0, {}),
    ]
    aprepro = form == "dakota-aprepro"
    return "".join(
        _line(tag, value, aprepro)
        for title, count, entries in blocks
        for tag, value in [(_APREPRO_TAGS[title] if aprepro else title, count), *entries.items()]
    )


def _line(tag: str, value: Value, aprepro: bool) -> str:
    text = formatted(value, ".15e" if isinstance(value, float) else None)
    if not aprepro:
        return f"{text:>{_MARGIN + 1 + _WIDTH}} {tag}\n"
    if isinstance(value, str):
        text = f"'{text}'" if '"' in text else f'"{text}"'
    return f"{' ' * _MARGIN}{{ {tag:<15} = {text:>{_WIDTH}} }}\n"


def asked_functions(folder: Path) -> list[str]:
    """Return the functions that a folder's driver was asked for, in order; none if that is not known."""
    if functions := journal.read(folder).functions:
        return functions
    with suppress(OSError, ValueError, KeyError, TypeError):
        text = (folder / PARAMETERS).read_text("utf-8")
        if '"responses"' in text:
            return [response["label"] for response in json.loads(text)["responses"]]
        return re.findall(r"\bASV_\d+:(\S+)", text)
    return []


def changed_order(folder: Path, results: str, functions: Sequence[str]) -> str | None:
    """Say so if the driver that ran in a folder wrote no labels, and its functions have since moved."""
    asked = asked_functions(folder)
    moved = [old for old, new in zip(asked, functions, strict=False) if old != new]
    with suppress(OSError):
        text = (folder / results).read_text(errors="replace")
        if any(_words(name) not in _words(text) for name in moved):
            was, now = ", ".join(asked), ", ".join(functions)
            return f"the driver wrote {was} without labels, and must now write {now}"
    return None


def read(
    log: Log, functions: Sequence[str], needed: Collection[str], folder: Path, some_will_do: bool
) -> Readings:
    """Read a results file, standard or JSON. Raise if none of it can be trusted.

    Even if `some_will_do`, only labels can tell which of the needed functions are left out.
    """
    text = next(log.windows(16)).text if next(log.blocks(), None) else ""
    if text.lstrip()[:4].casefold() == "fail":
        raise NoResultError(f"the driver wrote {shown(text.strip().splitlines()[0])}")
    if text.lstrip().startswith("{"):
        return _from_json(log, text, functions)
    asked = asked_functions(folder) or functions  # an update may have changed their order since
    words: list[re.Match[str]] = []
    labels: dict[int, str] = {}
    known = {*functions, *asked}
    for word in re.finditer(r"\S+", _DERIVATIVES.sub(lambda block: " " * len(block[0]), text)):
        may_be_label = bool(words) and len(words) - 1 not in labels
        if may_be_label and (word[0] in known or not re.fullmatch(NUMBER_LIKE, word[0])):
            labels[len(words) - 1] = word[0]
        else:
            words.append(word)
    labels = {n: label for n, label in labels.items() if [label] != list(map(_in_field, asked[n : n + 1]))}
    # Dakota goes by position. Labels that are the spec's own names leave no doubt, though.
    named = [name for label in labels.values() if (name := _meant(label, functions))]
    by_label = len(set(named)) == len(words) and (some_will_do or set(needed) <= set(named))
    names = named if by_label else asked

    def reading(name: str, word: re.Match[str]) -> Reading:
        return Reading(number(word[0], name), log, word.start())

    found = {name: attempted(reading, name, word) for name, word in zip(names, words, strict=False)}
    if len(words) > len(names) or not set(needed) & set(names) <= set(found):
        faults = (fault for fault in found.values() if isinstance(fault, NoResultError))
        count = f"{log.name}: expected {len(asked)} numbers ({', '.join(asked)}), got {len(words)}"
        raise next(faults, NoResultError(count))
    if not by_label:
        _check_labels(log, labels, asked)
    return {
        name: found.get(name) or NoResultError(f"{name} is missing from {log.name}") for name in functions
    }


def _in_field(function: str) -> str | None:
    """Return Dakota's own label for an entry of a curve: heat_1 for heat[0]."""
    entry = re.fullmatch(r"(.+)\[(\d+)\]", function)
    return f"{entry[1]}_{int(entry[2]) + 1}" if entry else None


def _check_labels(log: Log, labels: Mapping[int, str], functions: Sequence[str]) -> None:
    """Refuse a label that names another function than the one at its position."""
    for position, label in labels.items():
        if label == (expected := functions[position]):
            continue
        hinted = [name for name in functions if _words(name) in _words(label)]
        if (hinted and expected not in hinted) or _meant(label, functions) not in (None, expected):
            raise NoResultError(f"{log.name}: expected {expected} as number {position + 1}, got {label}")


def _words(label: str) -> str:
    """Return " total mass " for "totalMass" or "TOTAL_MASS", so that `in` finds whole words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", label)
    return f" {spaced.strip().casefold()} "


def _meant(label: str, functions: Sequence[str]) -> str | None:
    if label in functions:
        return label
    alike = [name for name in functions if _words(name).replace(" ", "") == _words(label).replace(" ", "")]
    return alike[0] if len(alike) == 1 else None


def _from_json(log: Log, text: str, functions: Sequence[str]) -> Readings:
    try:
        results = dict(JSON.decode(text))
    except (ValueError, RecursionError) as error:
        raise NoResultError(f"{log.name} is not valid JSON ({error})") from None
    if str(results.get("fail", False)).casefold() not in ("false", "0", "none"):
        raise NoResultError(f'the driver wrote "fail": {shown(results["fail"])}')
    pairs = results.get("functions")
    if not isinstance(pairs, tuple):
        raise NoResultError(f'{log.name}: expected an object "functions", with a value for each name')

    by_name = defaultdict(list)
    for label, value in pairs:
        if isinstance(value, list) and f"{label}[0]" in functions:
            if f"{label}[{len(value)}]" in functions or f"{label}[{len(value) - 1}]" not in functions:
                raise NoResultError(f"{log.name}: {label} has {len(value):,} values, unlike its curve")
            for index, entry in enumerate(value):
                by_name[f"{label}[{index}]"].append((label, entry))
        elif name := _meant(label, functions):
            by_name[name].append((label, value))

    def reading(name: str) -> Reading:
        if len(given := by_name[name]) != 1:
            labels = ", ".join(label for label, _ in pairs[:10])
            raise NoResultError(
                f"{log.name}: expected {name} once among the functions, got {labels or 'none'}"
            )
        place = text.find(f'"{given[0][0]}"', text.find('"functions"'))
        return Reading(json_number(given[0][1], name), log, max(place, 0))

    return {name: attempted(reading, name) for name in functions}

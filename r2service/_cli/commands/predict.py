from __future__ import annotations

import json
import math
import re
from typing import TYPE_CHECKING, Any

import click

from r2service._cli.design_runs import standing_runs
from r2service._cli.display import (
    abridged,
    by_column,
    note,
    past_limits,
    print_columns,
    row_noun,
    short,
    texts,
    unit_of,
    with_error,
)
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target
from r2service._errors import InvalidArgumentError, suggest
from r2service._numbers import Grammar
from r2service._tables.writing import finite, flat

if TYPE_CHECKING:
    from r2service import Table
    from r2service._sessions.layout import Layout
    from r2service._spec.model import Value, Variable


def _value(variable: Variable, text: str) -> Value:
    from r2service._sheets.decimals import NumberReader
    from r2service._sheets.names import ChoiceMatcher

    if variable.choices:
        choices = ChoiceMatcher(variable.choices)
        if (index := choices.index(text, NumberReader([], None, "."))) is None:
            raise ValueError(choices.refusal(text))
        return variable.choices[index]
    if (number := Grammar().value(text.strip())) is not None and math.isfinite(number):
        return number
    raise ValueError(f"expected a number such as 2.5, with no unit; got {text!r}")


def _values(layout: Layout, name: str, text: str) -> dict[str, Value]:
    """Read a variable, or all the entries of an array."""
    entries = layout.arrays.entries(name)
    texts = re.split(r"\s*,\s*|\s+", text.strip("[] ")) if name in layout.arrays.lengths else [text]
    if len(texts) != len(entries):
        raise ValueError(
            f"expected {len(entries):,} values with commas between, got {len(texts):,}; or set one, as in "
            f"{name}[0]=..."
        )
    return {e: _value(layout.spec.variables[e], own) for e, own in zip(entries, texts, strict=True)}


def _given(layout: Layout, pairs: tuple[str, ...]) -> dict[str, Value]:
    from r2service._sheets.names import NameMatcher

    given: dict[str, Value] = {}
    known = [*layout.variables, *layout.arrays.grouped(layout.variables)]
    names = NameMatcher(known)
    for pair in pairs:
        # A name and a choice may both hold an equals sign.
        splits = [
            (name, pair[at + 1 :])
            for at, c in enumerate(pair)
            if c == "="
            for name in names.closest(pair[:at])
        ]
        if not splits:
            word, equals, _ = pair.partition("=")
            problem = f"no variable is named {word!r}{suggest(word, known)}"
            raise click.UsageError(problem if equals else f"expected VARIABLE=VALUE, got {pair!r}")
        readings, faults = {}, []
        for name, text in splits:
            try:
                readings[name] = _values(layout, name, text)
            except ValueError as error:
                faults.append(f"{name}: {error}")
        if len(readings) != 1:
            raise click.UsageError(
                f"{pair!r} could set {' or '.join(sorted(readings))}" if readings else faults[-1]
            )
        [values] = readings.values()
        if twice := given.keys() & values.keys():
            raise click.UsageError(f"{min(twice)!r} is given twice")
        given |= values
    return given


def _start(layout: Layout, best: Table) -> dict[str, Any]:
    """Return the values of the variables that are not given."""
    import numpy as np

    if layout.objectives:
        return flat(best[0].params) if len(best) else {}
    space = layout.designs.space
    x = space.decode(np.full((1, len(space.levels)), 0.5))[0] if space.baseline is None else space.baseline
    return space.params(x.tolist())


def _estimate(mean: float | list[float], std: float | list[float]) -> str:
    if not isinstance(mean, list):
        assert not isinstance(std, list)
        return "unknown" if math.isnan(mean) else with_error(mean, std)
    assert isinstance(std, list)
    if all(map(math.isnan, mean)):
        return "unknown"
    widest = "?" if any(map(math.isnan, std)) else f"up to {max(std):.2g}"
    return f"{short(mean)}, ± {widest}" if any(std) else short(mean)


@click.command("predict")
@click.argument("name")
@click.argument("pairs", metavar="[VARIABLE=VALUE]...", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@with_target
def command(name: str, pairs: tuple[str, ...], as_json: bool, target: Target) -> None:
    """Predict a design's outputs without evaluating it.

    Variables that are not given are those of the design that `best` suggests; with no objective, of the
    baseline or else the centre. Give an array as t=4,3,2, or one entry as t[1]=3. The ± is one standard
    deviation, without noise: about 9 values in 10 lie within two. With cases, the values are the worst
    over them, or those of the one that you give, as in case=climb.
    """
    from r2service._client import handle_of
    from r2service._sessions import intake

    with open_session(target, name) as session:
        best, _ = handle_of(session).best({}, {})
        layout, noun = handle_of(session).layout, row_noun(best)
        spec, space = layout.spec, layout.space
        given = _given(layout, pairs)
        design = _start(layout, best) | given
        if lacking := layout.arrays.grouped([n for n in layout.designs.variables if n not in design]):
            raise click.ClickException(
                f"no {noun} is feasible yet, so there is no best design; give {', '.join(lacking)}"
            )
        try:
            x, _ = intake.designs(layout, [design])
            prediction = session.predict(held := space.held(x))
        except InvalidArgumentError as error:
            raise InvalidArgumentError(str(error).removeprefix("x, row 1: ")) from None
        params = space.params(held[0].tolist())
        design = {n: params[n] for n, value in zip(spec.variables, held[0], strict=True) if value == value}
        if len(best) and layout.stated.cases and "case" in design:
            best, noun = standing_runs(session, int(best.ids[0]), str(design["case"])), "run"

    mean, std = (
        layout.arrays.nested(flat({name: one.tolist() for name, [one] in part.items()}))
        for part in (prediction.mean, prediction.std)
    )
    warnings = [
        f"{name} is held at {short(design[name])}, because {spec.variables[name].when} does not hold."
        for name, asked, used in zip(spec.variables, x[0], held[0], strict=True)
        if name in given and asked != used
    ] + prediction.warnings
    design = layout.arrays.nested(design)
    if as_json:
        answer = {"params": design, "mean": finite(mean), "std": finite(std), "warnings": warnings}
        click.echo(json.dumps(answer, indent=2))
        return
    _print(layout, design, mean, std, best, noun)
    for line in [*past_limits(spec, flat(mean)), *warnings]:
        note(f"warning: {line}")


def _print(
    layout: Layout, design: dict[str, Any], mean: dict[str, Any], std: dict[str, Any], best: Table, noun: str
) -> None:
    values, errors = by_column(design | mean), by_column(std)
    shown = {name: _estimate(v, errors[name]) if name in errors else short(v) for name, v in values.items()}
    units = {name: unit_of(layout.spec, name) for name in shown} if layout.spec.units else {}
    columns = {"predicted": shown, "unit": units}
    if len(best):
        known = {name: text for name, text in texts(best, 0).items() if text != "nan" or noun == "result"}
        columns[f"best ({noun} {best.ids[0]})"] = known
    cells = [[title, *(own.get(name, "") for name in shown)] for title, own in columns.items() if own]
    print_columns([["name", *shown], *cells], left=range(len(cells) + 1))
    if long := [name for name, value in values.items() if isinstance(value, list)]:
        note(f"--json has every entry of {', '.join(abridged(long))}.")
    if layout.stated.cases and "case" not in design:
        note("Objectives and limits are at their worst over the cases. For one of them, give case=NAME.")
    if layout.scatter:
        beside = " The best design's are estimated means over the scatter." * (len(best) and noun != "run")
        note(f"The predictions are of these very values, without scatter.{beside}")

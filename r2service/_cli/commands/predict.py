from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING

import click

from r2service._cli.design_runs import standing_runs
from r2service._cli.display import note, past_limits, print_columns, row_noun, short, texts, with_error
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target
from r2service._errors import InvalidArgumentError, suggest
from r2service._numbers import Grammar

if TYPE_CHECKING:
    from r2service import SessionSpec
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


def _given(spec: SessionSpec, pairs: tuple[str, ...]) -> dict[str, Value]:
    from r2service._sheets.names import NameMatcher

    given: dict[str, Value] = {}
    names = NameMatcher(spec.variables)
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
            problem = f"no variable is named {word!r}{suggest(word, spec.variables)}"
            raise click.UsageError(problem if equals else f"expected VARIABLE=VALUE, got {pair!r}")
        readings, faults = {}, []
        for name, text in splits:
            try:
                readings[name] = _value(spec.variables[name], text)
            except ValueError as error:
                faults.append(f"{name}: {error}")
        if len(readings) != 1:
            raise click.UsageError(
                f"{pair!r} could set {' or '.join(sorted(readings))}" if readings else faults[-1]
            )
        if twice := given.keys() & readings.keys():
            raise click.UsageError(f"{twice.pop()!r} is given twice")
        given |= readings
    return given


@click.command("predict")
@click.argument("name")
@click.argument("pairs", metavar="[VARIABLE=VALUE]...", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@with_target
def command(name: str, pairs: tuple[str, ...], as_json: bool, target: Target) -> None:
    """Predict a design's outputs without evaluating it.

    Variables that are not given are those of the design that `best` suggests. The ± is one standard
    deviation, without noise: about 9 values in 10 lie within two. With cases, the values are the worst
    over them, or those of the one that you give, as in case=climb.
    """
    from r2service._client import handle_of
    from r2service._sessions import intake

    with open_session(target, name) as session:
        best, _ = handle_of(session).best({}, {})
        layout, noun = handle_of(session).layout, row_noun(best)
        spec, space = layout.spec, layout.space
        given = _given(spec, pairs)
        design = (best[0].params if len(best) else {}) | given
        if lacking := [name for name in layout.designs.variables if name not in design]:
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
        {name: float(one) for name, [one] in part.items()} for part in (prediction.mean, prediction.std)
    )
    warnings = [
        f"{name} is held at {short(design[name])}, because {spec.variables[name].when} does not hold."
        for name, asked, used in zip(spec.variables, x[0], held[0], strict=True)
        if name in given and asked != used
    ] + prediction.warnings
    if as_json:
        finite = ({name: v if math.isfinite(v) else None for name, v in part.items()} for part in (mean, std))
        answer = {"params": design, **dict(zip(("mean", "std"), finite, strict=True)), "warnings": warnings}
        click.echo(json.dumps(answer, indent=2))
        return
    shown = {name: short(value) for name, value in design.items()}
    shown |= {
        name: "unknown" if math.isnan(mean[name]) else with_error(mean[name], std[name]) for name in mean
    }
    columns = {"predicted": shown, "unit": spec.units}
    if len(best):
        columns[f"best ({noun} {best.ids[0]})"] = {
            name: text for name, text in texts(best, 0).items() if text != "nan" or noun == "result"
        }
    cells = [[title, *(own.get(name, "") for name in shown)] for title, own in columns.items() if own]
    print_columns([["name", *shown], *cells], left=range(len(cells) + 1))
    if layout.stated.cases and "case" not in design:
        note("Each value is the worst over the cases. For one of them, give case=NAME.")
    if layout.scatter:
        beside = (
            " The best design's are estimated means over the scatter." if len(best) and noun != "run" else ""
        )
        note(f"The predictions are of these very values, without scatter.{beside}")
    for line in [*past_limits(spec, mean), *warnings]:
        note(f"warning: {line}")

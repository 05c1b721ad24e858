from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import click

from r2service._cli.design_runs import print_cases, standing_runs
from r2service._cli.display import (
    NO_OBJECTIVE,
    abridged,
    by_column,
    gain,
    layout_of,
    note,
    print_columns,
    print_hints,
    row_noun,
    texts,
    unit_of,
    within,
)
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target
from r2service._cli.yield_report import SHOWN_HINTS, print_yield, summary_of, yield_json
from r2service._numbers import Grammar

if TYPE_CHECKING:
    from r2service import Table
    from r2service._analysis.baseline import Baseline
    from r2service._arrays import Floats

_DESIGN_ENTRIES = 100  # an array variable is listed up to this length, so that it can be copied


def _by_name(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, float]:
    values: dict[str, float] = {}
    for pair in pairs:
        name, _, number = (part.strip() for part in pair.rpartition("="))
        if name in values:
            raise click.BadParameter(f"{name!r} is given twice")
        value = Grammar(not_finite=True).value(number)
        if not name or value is None:
            raise click.BadParameter(f"expected an objective and a number, as in mass=2.5; got {pair!r}")
        values[name] = value
    return values


@click.command("best")
@click.argument("name")
@click.option(
    "--weight",
    "weights",
    metavar="OBJECTIVE=W",
    multiple=True,
    callback=_by_name,
    help="How much an objective matters. Default: 1. Repeatable.",
)
@click.option(
    "--aspiration",
    metavar="OBJECTIVE=V",
    multiple=True,
    callback=_by_name,
    help="A value that would satisfy you. Default: the front's best. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@with_target
def command(
    name: str, weights: dict[str, float], aspiration: dict[str, float], as_json: bool, target: Target
) -> None:
    """Suggest one compromise on the front.

    It is the result whose worst weighted shortfall from the aspiration levels is smallest, in shares of the
    front's range. Its gain over the baseline and any hints are printed too. With cases, each value is the
    worst over them, and a second table has the design case by case. With tolerances, it also gives the
    yield, the spread against each limit, and what each tolerance and reliability itself cost.
    """
    from r2service._analysis.baseline import Baseline
    from r2service._client import handle_of
    from r2service._tables.writing import result_json

    with open_session(target, name) as session:
        if not session.spec.objectives:
            raise click.ClickException(f"the session {name!r} {NO_OBJECTIVE}")
        best, _ = handle_of(session).best(weights, aspiration)
        if not len(best):
            if not as_json:
                print_hints(session, target.arguments())
            raise click.ClickException(
                f"the session {name!r} has no feasible {row_noun(best)} yet; see `r2service status`"
            )
        baseline = Baseline.of(session)
        runs = standing_runs(session, int(best.ids[0])) if session.spec.cases else None
        yields = summary_of(session, best) if session.spec.tolerances else None
        if as_json:
            answer = _as_json(best, baseline) | ({} if yields is None else yield_json(best, yields))
            cases = {} if runs is None else {"cases": [result_json(run) for run in runs]}
            click.echo(json.dumps(answer | cases, indent=2))
            return
        _print(best, baseline)
        if runs is not None:
            print_cases(best, runs)
        if yields is not None:
            print_yield(best, yields, target.arguments())
        _print_notes(best, baseline, aspiration)
        print_hints(session, target.arguments(), without=SHOWN_HINTS)


def _by_objective(best: Table, values: Floats) -> dict[str, float | None]:
    pairs = zip(layout_of(best).objectives, values[0].tolist(), strict=True)
    return {name: value if math.isfinite(value) else None for name, value in pairs}


def _as_json(best: Table, baseline: Baseline | None) -> dict[str, Any]:
    from r2service._tables.writing import result_json, yield_values

    answer = result_json(best[0]) | {title: value for title, [value] in yield_values(best).items()}
    if best.errors is not None:
        answer |= {"status": "estimated", "errors": _by_objective(best, best.errors)}
    if baseline is not None:
        answer["baseline"] = _as_json(baseline.table, None)
        answer["gain"] = _by_objective(best, baseline.gains(best.objectives))
    return answer


def _print(best: Table, baseline: Baseline | None) -> None:
    layout, result = layout_of(best), best[0]
    spec, derived = layout.spec, layout.typed_out.derived
    values = by_column(result.params, _DESIGN_ENTRIES) | by_column(result.outputs)
    # Variables and measured outputs get every digit, so that they can be copied. Computed values get six.
    shown = {name: value if isinstance(value, str) else json.dumps(value) for name, value in values.items()}
    computed = {*derived, *(by_column(result.outputs) if best.errors is not None else ())}
    brief = texts(best, 0, _DESIGN_ENTRIES) | texts(best, 0)
    shown |= {
        name: brief[name] for name, value in values.items() if name in computed or isinstance(value, list)
    }
    roles = (
        dict.fromkeys(values, "output")
        | dict.fromkeys(within(derived, values), "derived")
        | dict.fromkeys(within(layout.constraints, values), "constraint")
        | dict.fromkeys(within(spec.variables, values), "variable")
        | spec.objectives
    )
    units = {name: unit_of(spec, name) for name in values} if spec.units else {}
    deciding: dict[str, dict[str, None]] = {}
    for name, case in result.deciding.items():
        deciding.setdefault(within([name], values)[0], {})[case] = None
    columns = {"value": (str(result.id), shown), "unit": ("", units), "role": ("", roles)}
    columns["deciding case"] = (
        "",
        {name: "; ".join(abridged(list(own), 3)) for name, own in deciding.items()},
    )
    if baseline is not None:
        gains = map(gain, baseline.gains(best.objectives)[0].tolist())
        columns["baseline"] = (
            str(baseline.table.ids[0]),
            texts(baseline.table, 0, _DESIGN_ENTRIES) | texts(baseline.table, 0),
        )
        columns["vs baseline"] = ("", dict(zip(layout.objectives, gains, strict=True)))
    cells = [
        [title, id_, *(own.get(name, "") for name in values)] for title, (id_, own) in columns.items() if own
    ]
    print_columns([["name", "id", *values], *cells], left=range(len(cells) + 1))
    if long := [name for name, value in values.items() if isinstance(value, list)]:
        note(f"--json has every entry of {', '.join(abridged(long))}.")


def _print_notes(best: Table, baseline: Baseline | None, aspiration: dict[str, float]) -> None:
    spec = layout_of(best).spec
    if layout_of(best).stated.tolerances:
        note("The outputs are estimates of their means over the scatter, and ± is one standard error.")
    elif best.errors is not None:
        note("The outputs are estimates, and ± is one standard error.")
    if spec.baseline is not None and baseline is None:
        note("The baseline has no result to compare with.")
    if baseline is not None and not baseline.table.feasible[0]:
        note("The baseline is not feasible.")
    for (objective, way), value in zip(spec.objectives.items(), best.objectives[0], strict=True):
        level = aspiration.get(objective, value)
        if value > level if way == "minimize" else value < level:
            note(f"{objective} falls short of the aspiration {level:g}")

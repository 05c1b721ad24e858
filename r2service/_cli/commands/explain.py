from __future__ import annotations

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from r2service._cli.display import ENTRIES, array_of, plain, print_columns
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target

if TYPE_CHECKING:
    from r2service._insight.answers import Explanation

_LISTED = 8
_LEAST = 0.005


def _ranking(shares: dict[str, float]) -> str:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    named = [name for name in ranked[:_LISTED] if shares[name] >= _LEAST]
    parts = [f"{name} {shares[name]:.0%}" for name in named]
    if (rest := sum(shares[name] for name in ranked[len(named) :])) >= _LEAST:
        parts.append(f"the other {len(ranked) - len(named):,} together {rest:.0%}")
    return ", ".join(parts)


def _grouped(outputs: Iterable[str]) -> dict[str, list[str]]:
    """Return the outputs of each row of the table: the entries of a long array share one."""
    arrays: dict[str, list[str]] = {}
    for output in outputs:
        arrays.setdefault(array_of(output), []).append(output)
    rows: dict[str, list[str]] = {}
    for name, entries in arrays.items():
        rows |= (
            {f"{name} ({len(entries):,} entries)": entries}
            if len(entries) > ENTRIES
            else {e: [e] for e in entries}
        )
    return rows


def _row(found: Explanation, name: str, outputs: list[str]) -> tuple[str, str, str]:
    """Of several outputs, give the lowest accuracy and the mean importances."""
    score = min(found.accuracy[output] for output in outputs)
    accuracy = (f"{score:.3f}" if score > -1000 else f"{score:.0e}") + " or more" * (len(outputs) > 1)
    known = [found.importance[output] for output in outputs if found.importance.get(output)]
    shares = {variable: sum(own[variable] for own in known) / len(known) for variable in (known or [{}])[0]}
    return name, accuracy, _ranking(shares) or "not known"


@click.command("explain")
@click.argument("name")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every variable's importance.")
@with_target
def command(name: str, as_json: bool, target: Target) -> None:
    """Say which variables matter, and what to do next.

    A variable's importance is its share of an output's variance over the allowed designs, interactions
    included. Accuracy is R² on held-out results: 1 is perfect. A poor model gives no importances.
    """
    with open_session(target, name) as session:
        found = session.explain()
    if as_json:
        answer = {"importance": found.importance, "accuracy": found.accuracy, "hints": found.hints}
        click.echo(json.dumps(answer, indent=2))
        return
    if found.accuracy:
        rows = [_row(found, name, outputs) for name, outputs in _grouped(found.accuracy).items()]
        columns = list(zip(("output", "accuracy (R²)", "importance"), *rows, strict=True))
        print_columns(columns, left=(0, 2))
    for hint in found.hints:
        click.echo(f"hint: {plain(hint)}")

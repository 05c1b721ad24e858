import json

import click

from r2service._cli.display import plain, print_columns
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target

_LISTED = 8
_LEAST = 0.005


def _ranking(shares: dict[str, float]) -> str:
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)
    named = [name for name in ranked[:_LISTED] if shares[name] >= _LEAST]
    parts = [f"{name} {shares[name]:.0%}" for name in named]
    if (rest := sum(shares[name] for name in ranked[len(named) :])) >= _LEAST:
        parts.append(f"the other {len(ranked) - len(named):,} together {rest:.0%}")
    return ", ".join(parts)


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
        accuracy = [f"{score:.3f}" if score > -1000 else f"{score:.0e}" for score in found.accuracy.values()]
        rankings = [_ranking(found.importance.get(output, {})) or "not known" for output in found.accuracy]
        columns = [["output", *found.accuracy], ["accuracy (R²)", *accuracy], ["importance", *rankings]]
        print_columns(columns, left=(0, 2))
    for hint in found.hints:
        click.echo(f"hint: {plain(hint)}")

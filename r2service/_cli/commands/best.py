import json

import click

from r2service._cli.display import note, print_columns
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target


def _by_name(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, float]:
    values: dict[str, float] = {}
    for pair in pairs:
        name, _, number = (part.strip() for part in pair.rpartition("="))
        if name in values:
            raise click.BadParameter(f"{name!r} is given twice")
        try:
            values[name] = float(number if name else "")
        except ValueError:
            raise click.BadParameter(
                f"expected an objective and a number, as in mass=2.5; got {pair!r}"
            ) from None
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
    front's range.
    """
    from r2service._tables.writing import result_json

    with open_session(target, name) as session:
        result = session.best(weights, aspiration)
        spec = session.spec
    if result is None:
        raise click.ClickException(f"the session {name!r} has no feasible result yet; see `r2service status`")
    if as_json:
        click.echo(json.dumps(result_json(result), indent=2))
        return
    values = {"id": result.id} | result.params | result.outputs
    roles = (
        dict.fromkeys(spec.variables, "variable")
        | spec.objectives
        | dict.fromkeys(spec.constraints, "constraint")
    )
    texts = [value if isinstance(value, str) else json.dumps(value) for value in values.values()]
    print_columns([["name", *values], ["value", *texts], ["role", "", *roles.values()]], left=(0, 1, 2))
    for objective, level in aspiration.items():
        value = result.outputs[objective]
        if value > level if spec.objectives[objective] == "minimize" else value < level:
            note(f"{objective} falls short of the aspiration {level:g}")

import json
from dataclasses import asdict
from typing import Any

import click

from r2service._cli.target import Target, with_target
from r2service._errors import ConflictError
from r2service._limits import BATCH


def _options(ctx: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any]:
    options = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"expected KEY=VALUE, got {pair!r}")
        try:
            options[key] = json.loads(text)
        except (ValueError, RecursionError):
            options[key] = text  # a bare word, as in utility=pbi
    return options


@click.command("bench")
@click.argument("problem_name", metavar="PROBLEM")
@click.option("--objectives", type=int, help="Default: 3, and 2 for ZDT.")
@click.option("--variables", type=int, help="Default: as its authors advise.")
@click.option("--algorithm", default="auto", show_default=True, help="auto, mombi2 or imoacor.")
@click.option("--option", "options", metavar="KEY=VALUE", multiple=True, callback=_options, help="For it.")
@click.option("--budget", type=int, default=2000, show_default=True, help="Evaluations.")
@click.option("--batch", type=click.IntRange(1, BATCH), default=20, show_default=True, help="Size of an ask.")
@click.option("--seed", type=int, help="Default: drawn at random.")
@click.option("--name", help="The session's name. Default: PROBLEM-mOBJECTIVES-ALGORITHM")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@with_target
def command(
    target: Target,
    problem_name: str,
    objectives: int | None,
    variables: int | None,
    batch: int,
    name: str | None,
    as_json: bool,
    **fields: Any,
) -> None:
    """Optimize a test problem, and measure the front.

    PROBLEM is zdt1 to zdt4, zdt6, dtlz1 to dtlz7, or wfg1 to wfg9. With neither a server nor a store, the
    session stays in memory. With one, the same command resumes it, or joins it as another worker.
    """
    import r2service
    from r2service import problems
    from r2service._cli.benchmark import evaluate_until_done, summarise

    problem = problems.get(problem_name, objectives=objectives, variables=variables)
    if name is None:
        name = f"{problem.name}-m{problem.objectives}-{fields['algorithm']}"
    with target.open() if target.server or target.store else r2service.local() as client:
        try:
            session = client.create_session(problem.spec(name=name, **fields))
        except ConflictError as error:
            raise ConflictError(f"{error} (--name starts another session)") from None
        evaluate_until_done(session, problem, batch)
        summary = summarise(session, problem)
    click.echo(json.dumps(asdict(summary)) if as_json else summary)

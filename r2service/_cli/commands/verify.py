import click

from r2service._cli.display import counted, note
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target


@click.command("verify")
@click.argument("name")
@click.argument("id_", metavar="ID", type=click.IntRange(min=1))
@click.option(
    "--runs", type=click.IntRange(min=1), default=100, metavar="N", help="How many builds. Default: 100"
)
@with_target
def command(name: str, id_: int, runs: int, target: Target) -> None:
    """Measure a design's yield on the real solver.

    This puts random builds of the design next in line, and raises the budget by as many runs. ID is the
    design's, as `best` prints it. `run`, `ask` or any worker then evaluates them.
    """
    with open_session(target, name, write=True) as session:
        queued = session.verify(id_, runs)
        budget = session.status().budget
    cases = f", which take {queued:,} runs" if queued != runs else ""
    raised = "" if budget is None else f"; the budget is now {budget:,}"
    note(f"queued {counted(runs, 'build')} of design {id_}{cases}{raised}")
    note("`r2service run` or `ask` takes them next, and `best` and `export --designs` count those that pass")

import click

from r2service._cli.opening import open_session
from r2service._cli.sheet_commands import SheetFile, report, with_source
from r2service._cli.target import Target, with_target


@click.command("tell")
@with_source
@click.option("--replace", is_flag=True, help="Correct results that the session has, or fill in their gaps.")
@click.option("--partial", is_flag=True, help="Keep a row's outputs although others are still empty.")
@click.option(
    "--release", is_flag=True, help="Give back the rows that are still empty, for others to evaluate."
)
@with_target
def command(
    name: str, source: SheetFile, replace: bool, partial: bool, release: bool, target: Target
) -> None:
    """Record the results in a sheet from `r2service ask`.

    FILE is CSV, xlsx or JSON, or - for stdin. A row whose outputs are all empty stays pending, so the same
    file can be told again as it fills up. For a run that failed, write `failed` or `failed: why` in place of
    an output. If any row is wrong, nothing is recorded.
    """
    from r2service._tables.telling import SheetTeller

    with open_session(target, name, write=True) as session:
        teller = SheetTeller(session, replace=replace, partial=partial)
        reader = source.read(session.spec, ["id"], needs=teller.needs())
        tally = teller.tell(reader, release)
    report(reader, tally, "released" if release else "left pending")

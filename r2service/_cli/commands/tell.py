import click

from r2service._cli.opening import open_session
from r2service._cli.sheets import read_results, report, with_sheet
from r2service._cli.target import Target, with_target


@click.command("tell")
@with_sheet
@click.option(
    "--release", is_flag=True, help="Give back the rows that are still empty, for others to evaluate."
)
@with_target
def command(
    name: str, file: str, sheet: str | None, decimal: str | None, release: bool, target: Target
) -> None:
    """Record the results in a sheet from `r2service ask`.

    FILE is CSV or xlsx, or - for stdin. A row whose outputs are all empty stays pending, so the same file
    can be told again as it fills up. For a run that failed, write `failed` or `failed: why` in place of an
    output. If any row is wrong, nothing is recorded.
    """
    from r2service._tables import recording

    with open_session(target, name, write=True) as session:
        results = read_results(session, ["id"], file, sheet, decimal)
        summary = recording.tell(session, results, release)
    report(results, summary, "released" if release else "left pending")

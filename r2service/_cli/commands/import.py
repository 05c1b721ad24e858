import click

from r2service._cli.opening import open_session
from r2service._cli.sheets import read_results, report, with_sheet
from r2service._cli.target import Target, with_target


@click.command("import")
@with_sheet
@with_target
def command(name: str, file: str, sheet: str | None, decimal: str | None, target: Target) -> None:
    """Add results that were obtained elsewhere. They use no budget.

    FILE is CSV, xlsx or JSON, or - for stdin, with a column for every variable and output. What
    `r2service export` writes will do. Rows that the session has already are skipped. If any row is wrong,
    nothing is recorded.
    """
    from r2service._tables import recording

    with open_session(target, name, write=True) as session:
        results = read_results(session, list(session.spec.variables), file, sheet, decimal)
        summary = recording.add(session, results)
    report(results, summary, "skipped for having no outputs")

import click

from r2service._cli.display import counted, note
from r2service._cli.opening import open_session
from r2service._cli.sheet_commands import SheetFile, report_skipped, with_source
from r2service._cli.target import Target, with_target


@click.command("enqueue")
@with_source
@with_target
def command(name: str, source: SheetFile, target: Target) -> None:
    """Put your own designs next in line. They use budget.

    FILE is a table of text, xlsx or JSON, or - for stdin, with a column for every variable. Designs that the
    session knows are skipped. If any row is wrong, nothing is queued.
    """
    from r2service._tables import importing

    with open_session(target, name, write=True) as session:
        reader = source.read(session.spec, list(session.spec.variables), designs_only=True)
        queued, given = importing.enqueue(session, reader)
        status = session.status()
    report_skipped(reader)
    note(
        f"queued {counted(queued, 'design')}"
        + (f"; {given - queued:,} known already" if given > queued else "")
    )
    if status.budget is not None:
        left = status.budget - status.completed - status.failed - status.pending
        if left < status.queued:
            note(
                f"the budget leaves room for {left:,} of the {status.queued:,} in line; "
                "`r2service budget` raises it"
            )

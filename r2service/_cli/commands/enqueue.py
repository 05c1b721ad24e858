import click

from r2service._cli.display import counted, note
from r2service._cli.opening import open_session
from r2service._cli.progress_counts import amount, used
from r2service._cli.sheet_commands import SheetFile, report_skipped, with_source
from r2service._cli.target import Target, with_target


@click.command("enqueue")
@with_source
@with_target
def command(name: str, source: SheetFile, target: Target) -> None:
    """Put your own designs next in line. They use budget.

    FILE is a table of text, xlsx or JSON, or - for stdin, with a column for every variable. Designs that the
    session knows are skipped. If any row is wrong, nothing is queued. A row that names no case stands
    for all of them, and one that names no fidelity for the truth.
    """
    from r2service._tables import importing

    with open_session(target, name, write=True) as session:
        reader = source.read(session.spec, None, designs_only=True)
        queued, given = importing.enqueue(session, reader)
        status = session.status()
        left = None if status.budget is None else status.budget - used(session, status)
    report_skipped(reader)
    noun = "design" if status.designs is None else "run"
    note(
        f"queued {counted(queued, noun)}" + (f"; {given - queued:,} known already" if given > queued else "")
    )
    if left is not None and left < status.queued:
        room = f"leaves room for {amount(left)} of the {status.queued:,} in line"
        if session.spec.fidelities:  # some of them may be cheap
            room = f"has {amount(left)} left, which may be too little for the {status.queued:,} in line"
        note(f"the budget {room}; `r2service budget` raises it")

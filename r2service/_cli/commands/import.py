import click

from r2service._cli.opening import open_session
from r2service._cli.sheet_commands import SheetFile, report, with_source
from r2service._cli.target import Target, with_target


@click.command("import")
@with_source
@click.option(
    "--keep-outside",
    is_flag=True,
    help="Keep rows that are out of bounds, off their steps, of an unknown choice or short of an output.",
)
@with_target
def command(name: str, source: SheetFile, keep_outside: bool, target: Target) -> None:
    """Add results that were obtained elsewhere. They use no budget.

    FILE is a table of text, xlsx or JSON, or - for stdin, with a column for every variable and output: a
    lab's sheet, Dakota's tabular file, Optuna's trials, or what `r2service export` writes. Rows that the
    session has already are skipped. If any row is wrong, nothing is recorded.

    With cases or fidelities, a row is one run and has a column `case` or `fidelity`, or their values. Or it
    is a design, with columns such as `stress (climb)`.
    """
    from r2service._tables import importing

    with open_session(target, name, write=True) as session:
        reader = source.read(
            session.spec, None, needs=[] if keep_outside else None, wide=True, keep_outside=keep_outside
        )
        tally = importing.add(session, reader, keep_outside)
    report(reader, tally, "skipped for having no outputs")

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from r2service._cli.display import NO_OBJECTIVE, data_stream, note
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target

if TYPE_CHECKING:
    from r2service import Session


def _yield_hints(session: Session) -> list[str]:
    from r2service._client import table_rows
    from r2service._sessions.verdicts.yield_summary import summarise_yields

    summary = summarise_yields(table_rows(session.history()), table_rows(session.designs()))
    return [hint.text for hint in summary.hints]


@click.command("export")
@click.argument("name")
@click.option("--front", is_flag=True, help="Only the feasible results that no other dominates.")
@click.option("--designs", is_flag=True, help="A row for each design, with what its runs say of it.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, which has the reasons of failures too.")
@click.option(
    "--all", "everything", is_flag=True, help="Add reason, note, time, feasible, outside and incomplete."
)
@with_target
def command(name: str, front: bool, designs: bool, as_json: bool, everything: bool, target: Target) -> None:
    """Print a session's results as CSV, in order of arrival, with every digit."""
    from r2service._tables.writing import write_csv, write_json

    with open_session(target, name) as session:
        if front and not session.spec.objectives:
            raise click.ClickException(f"the session {name!r} {NO_OBJECTIVE}")
        table = session.front() if front else session.designs() if designs else session.history()
        hints = _yield_hints(session) if (front or designs) and session.spec.tolerances else []
    (write_json if as_json else write_csv)(table, data_stream(), everything=everything)
    for hint in hints:
        note(f"hint: {hint}")
    if not len(table):
        note("the front is empty: no result is feasible yet" if front else "there are no results yet")

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from r2service._cli.display import note
from r2service._cli.opening import open_session
from r2service._cli.sheet_commands import listed
from r2service._cli.target import Target, with_target

if TYPE_CHECKING:
    from r2service import Session


@click.command("withdraw")
@click.argument("name")
@click.argument("ids", metavar="ID...", nargs=-1, required=True, type=click.IntRange(min=1))
@click.option("--reason", metavar="TEXT", required=True, help="What was wrong. It stays with the result.")
@click.option("--retry", is_flag=True, help="Evaluate the designs again, under new ids.")
@with_target
def command(name: str, ids: tuple[int, ...], reason: str, retry: bool, target: Target) -> None:
    """Take wrong results out of the front and the models.

    They stay in the history as `withdrawn`, and are not held against their designs. No later `tell` or
    `import` brings them back. To correct a value, use `tell --replace`. If a design has several
    runs, each id is one of them.
    """
    distinct = list(dict.fromkeys(ids))
    with open_session(target, name, write=True) as session:
        before, queued = len(session.front()), session.status().queued
        session.withdraw(distinct, reason, retry)
        after, queued = len(session.front()), session.status().queued - queued
        searching = bool(session.spec.objectives)
        others = _other_runs(session, distinct[0]) if len(distinct) == 1 else []
    front = f"goes from {before:,} to {after:,}" if before != after else f"has {after:,}"
    again = f"; {max(queued, 0):,} queued again" if retry else ""
    note(f"withdrew {listed('result', distinct)}{again}" + f"; the front {front}" * searching)
    if others:
        note(f"its design keeps {listed('run', others)}")


def _other_runs(session: Session, id_: int) -> list[int]:
    """A design goes by the id of its first run, so the user may have meant them all."""
    if session.status().designs is None:
        return []
    runs = session.history(design=id_)
    return sorted(runs.ids[runs.status != "withdrawn"].tolist())

import click

from r2service._cli.display import note
from r2service._cli.opening import open_session
from r2service._cli.sheet_commands import listed
from r2service._cli.target import Target, with_target


@click.command("withdraw")
@click.argument("name")
@click.argument("ids", metavar="ID...", nargs=-1, required=True, type=click.IntRange(min=1))
@click.option("--reason", metavar="TEXT", required=True, help="What was wrong. It stays with the result.")
@click.option("--retry", is_flag=True, help="Evaluate the designs again, under new ids.")
@with_target
def command(name: str, ids: tuple[int, ...], reason: str, retry: bool, target: Target) -> None:
    """Take wrong results out of the front and the models.

    They stay in the history as `withdrawn`, and are not held against their designs. No later `tell` or
    `import` brings them back. To correct a value, use `tell --replace`.
    """
    distinct = list(dict.fromkeys(ids))
    with open_session(target, name, write=True) as session:
        before, queued = len(session.front()), session.status().queued
        session.withdraw(distinct, reason, retry)
        after, queued = len(session.front()), session.status().queued - queued
    front = f"goes from {before:,} to {after:,}" if before != after else f"has {after:,}"
    again = f"; {max(queued, 0):,} queued again" if retry else ""
    note(f"withdrew {listed('result', distinct)}{again}; the front {front}")

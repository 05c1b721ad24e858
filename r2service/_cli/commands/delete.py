import sys

import click

from r2service._cli.display import counted, note
from r2service._cli.opening import find_session, open_existing
from r2service._cli.target import Target, with_target


@click.command("delete")
@click.argument("name")
@click.option("-y", "--yes", is_flag=True, help="Do not ask first.")
@with_target
def command(name: str, yes: bool, target: Target) -> None:
    """Delete a session and all its results, for good.

    On a terminal it asks first. `r2service backup` or `r2service export` can keep a copy.
    """
    with open_existing(target, write=True) as client:
        session = find_session(client, name)
        status = session.status()
        results = status.completed + status.failed + status.added
        what = f"the session {name!r}, with {counted(results, 'result')}"
        what += f" and {counted(status.pending, 'pending candidate')}" if status.pending else ""
        watched = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
        if watched and not yes and (results or status.pending):
            if not click.confirm(f"Delete {what}? This cannot be undone.", err=True):
                raise click.ClickException("nothing was deleted")
            session.status()  # fails if, during the wait, the name has passed to another session
        client.delete_session(session.name)
    note(f"deleted {what}")

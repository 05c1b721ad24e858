import json
from contextlib import suppress

import click

from r2service._cli.display import note, print_columns
from r2service._cli.opening import has_folder_store, open_existing
from r2service._cli.progress_counts import amount, status_json
from r2service._cli.target import Target, with_target
from r2service._errors import NotFoundError


@click.command("list")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list of what `status --json` gives.")
@with_target
def command(as_json: bool, target: Target) -> None:
    """List the sessions, with their progress."""
    statuses = []
    if target.server or target.store or has_folder_store(target):
        with open_existing(target, write=False) as client:
            for session in client.sessions():
                with suppress(NotFoundError):  # deleted meanwhile
                    statuses.append(session.status())
    if as_json:
        click.echo(json.dumps([status_json(status) for status in statuses], indent=2))
    elif not statuses:
        note("no sessions yet; `r2service create SPEC` makes one")
    else:
        counts = ("completed", "failed", "pending", "added")
        columns = [
            ["name", *(status.name for status in statuses)],
            *([count, *(str(getattr(status, count)) for status in statuses)] for count in counts),
            ["budget", *(str(status.budget or "none") for status in statuses)],
            ["state", *("done" if status.done else "open" for status in statuses)],
        ]
        if any(status.designs is not None for status in statuses):
            columns.insert(1, ["designs", *("" if s.designs is None else str(s.designs) for s in statuses)])
            columns.insert(-2, ["spent", *(amount(status.spent) for status in statuses)])
        print_columns(columns, left=(0, len(columns) - 1))

from pathlib import Path

import click

from r2service._cli.display import note, plain
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target


@click.command("update")
@click.argument("spec", type=click.Path(path_type=Path))
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@with_target
def command(spec: Path, dry_run: bool, target: Target) -> None:
    """Give a session the spec in an edited file, and say what becomes of its results.

    All but the name and the seed may change. Nothing is deleted, so updating back restores the front.
    """
    from r2service._spec.files import load_spec

    loaded = load_spec(spec)
    with open_session(target, loaded.name, write=not dry_run) as session:
        report = session.update(loaded, dry_run=dry_run)
    for line in str(report).splitlines():
        click.echo(plain(line))
    if report.changes and dry_run:
        note("this was a dry run: nothing has changed")
    elif report.changes:
        note(f"the session {loaded.name!r} is now at revision {report.revision}")

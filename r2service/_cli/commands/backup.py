import click

from r2service._cli.target import DEFAULT_STORE, setting
from r2service._errors import ConflictError, Error, NotFoundError, suggest


@click.command("backup")
@click.argument("destination")
@setting("--store", metavar="S", default=DEFAULT_STORE, show_default=True, help="The store to copy from.")
@click.option("--session", "names", metavar="NAME", multiple=True, help="Copy only this session. Repeatable.")
def command(destination: str, store: str, names: tuple[str, ...]) -> None:
    """Copy sessions to another store, even while they are in use.

    DESTINATION is a folder or a PostgreSQL URL. Each session is copied as it stands at one moment, with all
    its state, and can be continued there. Nothing is overwritten.
    """
    from contextlib import closing

    from r2service._storage import open_store

    with closing(open_store(store, read_only=True)) as source:
        known = dict(source.sessions())
        for name in names:
            if name not in known:
                raise NotFoundError(f"no session is named {name!r}{suggest(name, known)}")
        wanted = list(dict.fromkeys(names or known))
        with closing(open_store(destination)) as target:
            for name, _ in target.sessions():
                if name in wanted:
                    raise ConflictError(
                        f"{target.description} already has a session named {name!r}; nothing was copied"
                    )
            copied = 0
            for name in wanted:
                try:
                    source.copy(name, target)
                    copied += 1
                except NotFoundError:
                    if names:
                        raise
                    click.echo(f"skipped {name!r}, which was deleted meanwhile", err=True)
                except Error as error:
                    raise type(error)(f"{error} (at {name!r}, with {copied} copied before it)") from None
            click.echo(
                f"copied {copied} session{'' if copied == 1 else 's'} to {target.description}", err=True
            )

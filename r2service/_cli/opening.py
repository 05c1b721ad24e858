"""Opens a session that exists, so that a mistyped store or a wrong folder leaves nothing behind."""

from __future__ import annotations

import shlex
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from r2service._cli.display import plain
from r2service._cli.target import DEFAULT_STORE, Target
from r2service._errors import ConflictError, Error, NotFoundError

if TYPE_CHECKING:
    from r2service import Client, Session, SessionSpec


def has_folder_store(target: Target) -> bool:
    from r2service._storage.folder import DATABASE

    return Path(target.store or DEFAULT_STORE, DATABASE).expanduser().exists()


def open_existing(target: Target, *, write: bool) -> Client:
    if write and target.server is None and not has_folder_store(target):
        target.open(read_only=True).close()  # refuses a store that is not there; writing would make it
    return target.open(read_only=not write)


def find_session(client: Client, name: str) -> Session:
    """Find a session by its name, whichever of Unicode's two forms its accents are typed in."""
    try:
        return client.session(name)
    except NotFoundError:
        for session in client.sessions():
            if unicodedata.normalize("NFC", session.name) == unicodedata.normalize("NFC", name):
                return session
        raise


def create_session(client: Client, spec: SessionSpec, path: Path, target: Target) -> Session:
    """Create or resume the session of a spec file. If the file was edited, say how to apply that."""
    try:
        return client.create_session(spec)
    except ConflictError as conflict:
        try:
            report = client.session(spec.name).update(spec, dry_run=True)
        except Error as error:
            raise ConflictError(f"{conflict}. But `update` would refuse it: {error}") from None
    again = shlex.join(["r2service", "update", str(path), *target.arguments()])
    changes = " ".join(line if line.endswith(".") else f"{line}." for line in str(report).splitlines())
    raise ConflictError(
        f"the session {spec.name!r} exists with another spec. This file would change it: {plain(changes)} "
        f"To apply that, run `{again}`"
    )


@contextmanager
def open_session(target: Target, name: str, *, write: bool = False) -> Iterator[Session]:
    with open_existing(target, write=write) as client:
        yield find_session(client, name)

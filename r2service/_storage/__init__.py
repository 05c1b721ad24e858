"""Where sessions are kept: one contract (`contract.Store`), on SQLite, on PostgreSQL or in memory."""

import os
from pathlib import Path

from r2service._errors import StoreError
from r2service._storage.store import SqlStore

Location = str | os.PathLike[str]


def is_postgres(location: object) -> bool:
    return isinstance(location, str) and location.startswith(("postgresql://", "postgres://"))


def open_store(location: Location, *, read_only: bool = False) -> SqlStore:
    """Open a folder or a PostgreSQL URL."""
    if is_postgres(location):
        try:
            from r2service._storage.postgres import PostgresStore
        except ImportError as error:
            raise StoreError(f"PostgreSQL needs r2service's `postgres` extra: {error}") from None
        return PostgresStore(str(location), read_only)
    from r2service._storage.sqlite import open_folder

    if isinstance(location, str) and "://" in location:
        scheme = location.partition("://")[0]  # the rest may hold a password
        raise StoreError(f"store: expected a folder or a postgresql:// URL, got a {scheme}:// URL")
    return open_folder(Path(location).expanduser(), read_only)

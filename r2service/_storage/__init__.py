"""Where sessions are kept: one contract (`store.Store`), on SQLite or PostgreSQL."""

import os
from pathlib import Path

from r2service._errors import StoreError
from r2service._storage.store import Store

Location = str | os.PathLike[str] | None


def is_postgres(location: Location) -> bool:
    return isinstance(location, str) and location.startswith(("postgresql://", "postgres://"))


def open_store(location: Location, *, read_only: bool = False) -> Store:
    """Open a folder, a PostgreSQL URL or, given None, a new store in memory."""
    if is_postgres(location):
        try:
            from r2service._storage.postgres import PostgresStore
        except ImportError as error:
            raise StoreError(f"PostgreSQL needs r2service's `postgres` extra: {error}") from None
        return PostgresStore(str(location), read_only)
    from r2service._storage.sqlite import SqliteStore

    if isinstance(location, str) and "://" in location:
        scheme = location.partition("://")[0]  # the rest may hold a password
        raise StoreError(f"store: expected a folder or a postgresql:// URL, got a {scheme}:// URL")
    return SqliteStore(None if location is None else Path(location).expanduser(), read_only)

"""The shared store: one PostgreSQL database for any number of servers."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg_pool import ConnectionPool, PoolClosed

from r2service._errors import Error, StoreError, UnavailableError
from r2service._storage import schema, sql
from r2service._storage.sql import Connection, Reader
from r2service._storage.store import Step, Store, T

_DIALECT = {"serial": "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "bytes": "BYTEA", "clustered": ""}
_MIGRATION_LOCK = int.from_bytes(b"r2servic", "big")
_CONNECTIONS = 16
_DEFAULTS = {
    "connect_timeout": "10",
    "application_name": "r2service",
    "client_encoding": "UTF8",
    "keepalives_idle": "20",
    "keepalives_interval": "5",
    "keepalives_count": "4",
}
# An acknowledged commit must be on disk whatever the database's default; a vanished server's locks must end.
_SETTINGS = """
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4
"""


class _Connection:
    def __init__(self, db: psycopg.Connection[Any]) -> None:
        self._db = db

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        return self._db.execute(sql.replace("?", "%s"), parameters, binary=True).fetchall()

    def run(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        return self._db.execute(sql.replace("?", "%s"), parameters).rowcount

    def run_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        if len(rows) == 1:
            self.run(sql, rows[0])
        else:
            self._db.cursor().executemany(sql.replace("?", "%s"), rows)


def _configure(db: psycopg.Connection[Any]) -> None:
    db.execute(_SETTINGS)


class PostgresStore(Store):
    def __init__(self, url: str, read_only: bool) -> None:
        try:
            given = conninfo_to_dict(url)
        except psycopg.Error:
            # libpq's message would quote the URL, password and all.
            raise StoreError("store: expected postgresql://user:password@host:port/database") from None
        where = f"{given.get('host', '')}:{given.get('port', 5432)}/{given.get('dbname', '')}"
        super().__init__(f"the PostgreSQL store {where.rpartition('@')[2]}", read_only)
        settings: dict[str, Any] = {**_DEFAULTS, **given, "autocommit": True}
        try:
            with psycopg.connect(**settings) as db:
                _configure(db)
                with db.transaction():
                    self._prepare(_Connection(db))
        except psycopg.Error as error:
            raise self._translated(error) from None
        self._pool = ConnectionPool(
            kwargs=settings,
            min_size=1,
            max_size=_CONNECTIONS,
            timeout=10,
            reconnect_timeout=2,  # then the next call starts afresh, so the back-off never grows long
            configure=_configure,
            open=True,
        )

    def _prepare(self, connection: Connection) -> None:
        if not self._read_only:
            connection.query("SELECT pg_advisory_xact_lock(?) IS NULL", (_MIGRATION_LOCK,))
        [(exists,)] = connection.query(
            "SELECT EXISTS (SELECT FROM pg_tables WHERE tablename = 'r2_format' "
            "AND schemaname = ANY (current_schemas(false)))"
        )
        if self._read_only and not exists:
            raise StoreError(f"{self.description} is empty: no session was ever created in it")
        version = schema.stored_format(connection, self.description, self._read_only) if exists else 0
        schema.migrate(connection, version, _DIALECT)

    def _translated(self, error: psycopg.Error) -> Error:
        cause = str(error).strip().partition("\n")[0]
        # A database that has turned read-only is a standby, or out of room: both pass.
        passing = isinstance(error, psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction)
        if passing and not isinstance(error, PoolClosed):
            return UnavailableError(f"{self.description} cannot be written or read now: {cause}")
        return StoreError(f"{self.description}: {cause}")

    @contextmanager
    def _borrowed(self, begin: str | None = None) -> Iterator[Connection]:
        try:
            with self._pool.connection() as db:  # commits at the end, or rolls back
                if begin:
                    db.execute(begin)
                yield _Connection(db)
        except psycopg.Error as error:
            if isinstance(error, psycopg.OperationalError) and not self._pool.closed:
                self._pool.check()  # after a restart the idle connections are dead too
            raise self._translated(error) from None

    def _reading(self) -> AbstractContextManager[Connection]:
        return self._borrowed()

    def _snapshot(self) -> AbstractContextManager[Connection]:
        return self._borrowed("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def _writing(self) -> AbstractContextManager[Connection]:
        return self._borrowed("BEGIN")

    def change(self, name: str, step: Step[T]) -> T:
        self._require_writable()
        with self._writing() as connection:
            head = sql.read_head(connection, name, " FOR UPDATE OF r2_ledgers")
            # One clock for all servers' leases, read after any wait for the lock.
            [(now,)] = connection.query("SELECT extract(epoch FROM clock_timestamp())::float8")
            reply, changes = step(Reader(connection, head), now)
            if changes:
                sql.advance(connection, head, changes)
        return reply

    def close(self) -> None:
        self._pool.close()

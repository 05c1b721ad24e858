"""The shared store: one PostgreSQL database for any number of servers."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg_pool import ConnectionPool, PoolClosed, PoolTimeout

from r2service._errors import Error, StoreError, UnavailableError
from r2service._storage import schema, sql
from r2service._storage.contract import Step, T
from r2service._storage.sql import Connection, SqlReader
from r2service._storage.store import SqlStore

_DIALECT = {
    "serial": "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
    "key": "BIGINT PRIMARY KEY",
    "bytes": "BYTEA",
    "clustered": "",
}
_MIGRATION_LOCK = int.from_bytes(b"r2servic", "big")
_CONNECTIONS = 16
_BUSY_SECONDS = 10.0  # that a call waits for a connection while all are in use
_DEFAULTS = {
    "connect_timeout": "10",
    "application_name": "r2service",
    "client_encoding": "UTF8",
    "keepalives_idle": "20",
    "keepalives_interval": "5",
    "keepalives_count": "4",
    "tcp_user_timeout": "40000",  # keepalives are not sent while data is unacknowledged
}
# An acknowledged commit must be on disk whatever the database's default. The locks of a server that has
# vanished or is frozen must end, but not within a slow step.
_SETTINGS = """
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET default_transaction_isolation = 'read committed';
    SET idle_in_transaction_session_timeout = '15min';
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


def _parsed(url: str) -> dict[str, Any]:
    """Return a URL's settings. No message may quote a bad one, as libpq's would, password and all."""
    try:
        given = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        given = None
    # libpq ends a password at @ or /, and would show the rest as a host, a port or a database.
    if (
        given is None
        or any("@" in str(given.get(key)) for key in ("host", "dbname"))
        or str(given.get("port", "")).strip("0123456789,")
    ):
        raise StoreError(
            "store: expected postgresql://user:password@host:port/database. In a password write @ as %40, "
            "/ as %2F and % as %25, or leave it out and set PGPASSWORD"
        )
    return given


class _Pool:
    """Connections. While the database refuses them, callers hear why at once, and so can try a replica."""

    def __init__(self, settings: dict[str, Any]) -> None:
        refusal: list[str] = []  # why the latest attempt to connect failed, if it did

        class Watched(psycopg.Connection[Any]):
            @classmethod
            def connect(cls, *arguments: Any, **keywords: Any) -> Any:
                try:
                    db = super().connect(*arguments, **keywords)
                except psycopg.Error as error:
                    refusal[:] = [str(error)]
                    raise
                refusal.clear()
                return db

        self._refusal = refusal
        self._pool = ConnectionPool(
            connection_class=Watched,
            kwargs=settings,
            min_size=1,
            max_size=_CONNECTIONS,
            reconnect_timeout=0.5,  # then the next call starts afresh, so the back-off never grows long
            configure=_configure,
            open=True,
        )

    def _take(self) -> Any:
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                return self._pool.getconn(0.02 if self._refusal else 0.25)
            except PoolTimeout:
                for cause in self._refusal[:]:
                    raise psycopg.OperationalError(cause) from None
                if time.monotonic() > deadline:
                    raise psycopg.OperationalError(
                        f"no connection came free in {_BUSY_SECONDS:g} s"
                    ) from None

    @contextmanager
    def connection(self) -> Iterator[psycopg.Connection[Any]]:
        db = self._take()
        try:
            with db:  # commits at the end, or rolls back
                yield db
        finally:
            if db.broken:
                self._pool.check()  # after a restart the idle connections are dead too
            self._pool.putconn(db)

    def close(self) -> None:
        self._pool.close()


class PostgresStore(SqlStore):
    def __init__(self, url: str, read_only: bool) -> None:
        given = _parsed(url)
        where = f"{given.get('host', '')}:{given.get('port', 5432)}/{given.get('dbname', '')}"
        super().__init__(f"the PostgreSQL store {where}", read_only)
        settings: dict[str, Any] = {**_DEFAULTS, **given, "autocommit": True}
        try:
            with psycopg.connect(**settings) as db:
                _configure(db)
                with db.transaction():
                    self._prepare(_Connection(db))
        except psycopg.Error as error:
            raise self._translated(error) from None
        self._pool = _Pool(settings)

    def _prepare(self, connection: Connection) -> None:
        [(encoding,)] = connection.query("SELECT current_setting('server_encoding')")
        if encoding not in ("UTF8", "SQL_ASCII"):  # another would refuse a result for a letter in its reason
            raise StoreError(f"{self.description}: expected a database in UTF8, got one in {encoding}")
        if not self._read_only:
            connection.query("SELECT pg_advisory_xact_lock(?) IS NULL", (_MIGRATION_LOCK,))
        ours = {"r2_format", *schema.SESSION_TABLES}
        found = self._tables(connection) & ours
        if self._read_only and not found:
            raise StoreError(f"{self.description} is empty: no session was ever created in it")
        if not found or "r2_format" in found:
            version = schema.stored_format(connection, self.description, self._read_only) if found else 0
            schema.migrate(connection, version, _DIALECT)
        if missing := ours - self._tables(connection):
            raise StoreError(f"{self.description} is damaged: {min(missing)} is missing. Restore a backup")

    @staticmethod
    def _tables(connection: Connection) -> set[str]:
        query = "SELECT tablename::text FROM pg_tables WHERE schemaname = ANY (current_schemas(false))"
        return {name for (name,) in connection.query(query)}

    def _translated(self, error: psycopg.Error) -> Error:
        cause = str(error).strip().partition("\n")[0]
        if isinstance(error, psycopg.errors.DiskFull):
            cause = f"its disk is full ({cause})"
        # A database that has turned read-only is a standby, or out of room: both pass.
        passing = isinstance(error, psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction)
        if passing and not isinstance(error, PoolClosed):
            return UnavailableError(f"{self.description} cannot be written or read now: {cause}")
        return StoreError(f"{self.description}: {cause}")

    @contextmanager
    def _borrowed(self, begin: str | None = None) -> Iterator[Connection]:
        try:
            with self._pool.connection() as db:
                if begin:
                    db.execute(begin)
                yield _Connection(db)
        except psycopg.Error as error:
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
            [(now, version)] = connection.query(
                "SELECT extract(epoch FROM clock_timestamp())::float8, (SELECT max(version) FROM r2_format)"
            )
            if version != len(schema.MIGRATIONS):  # as unavailable, so that clients go to the newer server
                raise UnavailableError(
                    f"{self.description} now has format {version}, from a newer r2service. Upgrade this one"
                )
            reply, changes = step(SqlReader(connection, head), now)
            if changes:
                sql.advance(connection, head, changes)
        return reply

    def close(self) -> None:
        self._pool.close()

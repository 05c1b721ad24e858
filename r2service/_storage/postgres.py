"""The shared store: one PostgreSQL database for any number of servers."""

import logging
import math
import os
import threading
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any
from urllib.parse import quote

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg_pool import ConnectionPool, PoolClosed, PoolTimeout

from r2service._errors import Error, StoreError, UnavailableError
from r2service._storage import schema, sql
from r2service._storage.contract import Step, T
from r2service._storage.process_turns import ProcessTurns
from r2service._storage.sql import Connection, SqlReader
from r2service._storage.store import SqlStore

_log = logging.getLogger("r2service")

_DIALECT = schema.Dialect(
    {
        "serial": "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
        "key": "BIGINT PRIMARY KEY",
        "bytes": "BYTEA",
        "clustered": "",
    },
    # An immutable function raises while a statement is planned, whatever rows it would meet. An old server
    # passes this code on as UNAVAILABLE, so its clients try the next one.
    upgrade_notice=[
        """CREATE OR REPLACE FUNCTION r2_upgraded() RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
            RAISE 'a newer r2service has upgraded it. Upgrade this one'
            USING ERRCODE = 'object_not_in_prerequisite_state'; END $$""",
        "CREATE VIEW {former} AS SELECT * FROM r2_heads_3 WHERE r2_upgraded() WITH CHECK OPTION",
    ],
)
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
# These time-outs free the locks of a server that has died or hangs, and are long enough for a slow step.
_SETTINGS = """
    SET default_transaction_isolation = 'read committed';
    SET idle_in_transaction_session_timeout = '15min';
    SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4
"""
# An acknowledged commit must be on disk, so each transaction turns synchronous_commit on if it is off (a
# reload can change it at any time). Any other level is kept.
_BEGIN_WRITING = """
    BEGIN; SELECT set_config('synchronous_commit', CASE level WHEN 'off' THEN 'on' ELSE level END, true)
    FROM current_setting('synchronous_commit') AS level
"""
_READ_ONLY = psycopg.errors.ReadOnlySqlTransaction  # a standby, or a database that is out of room
_TIMED_OUT = ("25P03", "25P04")  # idle_in_transaction_session_timeout, transaction_timeout


class _PostgresConnection:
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


def _parsed(url: str) -> dict[str, Any]:
    """Return a URL's settings. libpq's own errors are not passed on, because they quote the password."""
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


def _use_schema(connection: Connection, home: str) -> None:
    """Use this schema's tables, whatever the search path is or becomes."""
    connection.query("SELECT set_config('search_path', quote_ident(?), false)", (home,))


class _PostgresPool:
    """A pool that fails at once while the database refuses connections, so that clients try a replica."""

    def __init__(self, settings: dict[str, Any], home: str) -> None:
        """`home` is the schema of the store's tables."""
        refusal: list[str] = []  # why the latest attempt to connect failed, if it did

        class TimedConnection(psycopg.Connection[Any]):
            opened_at: float

            @classmethod
            def connect(cls, *arguments: Any, **keywords: Any) -> Any:
                try:
                    db = super().connect(*arguments, **keywords)
                except psycopg.Error as error:
                    refusal[:] = [str(error)]
                    raise
                refusal.clear()
                db.opened_at = time.monotonic()
                return db

        def configure(db: TimedConnection) -> None:
            db.execute(_SETTINGS)
            _use_schema(_PostgresConnection(db), home)

        self._refusal = refusal
        self._outdated_at = -math.inf  # connections opened before this may lead to a former primary
        self._pool = ConnectionPool(
            connection_class=TimedConnection,
            kwargs=settings,
            min_size=1,
            max_size=_CONNECTIONS,
            reconnect_timeout=0.5,  # then the next call starts afresh, so the back-off never grows long
            configure=configure,
            open=True,
        )

    def _take(self) -> Any:
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                db = self._pool.getconn(0.02 if self._refusal else 0.25)
                if db.opened_at > self._outdated_at:
                    return db
                db.close()
                self._pool.putconn(db)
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
        except _READ_ONLY:
            self._outdated_at = time.monotonic()
            raise
        finally:
            if db.broken:
                self._pool.check()  # after a restart the idle connections are dead too
            self._pool.putconn(db)

    def close(self) -> None:
        self._pool.close()


class _AdvisoryLocks:
    """Implements `NumberedLocks` on a connection of its own, so that plans take none from the pool.

    They only save work. So while the database is away every lock is granted, and the next commit says why.
    """

    def __init__(self, settings: dict[str, Any], home: str) -> None:
        self._settings, self._store = settings, zlib.crc32(home.encode()) << 31
        self._threads = threading.Lock()
        self._db: psycopg.Connection[Any] | None = None
        self._held: set[int] = set()

    def _select(self, what: str, number: int) -> Any:
        with self._threads, suppress(psycopg.Error):
            if self._db is None or self._db.broken:
                self._db = psycopg.connect(**self._settings)
                self._db.execute(_SETTINGS)
            return next(iter(self._db.execute(f"SELECT {what}", [self._store ^ number])), [None])[0]
        return None

    def try_lock(self, number: int) -> bool:
        if granted := self._select("pg_try_advisory_lock(%s::int8)", number):
            self._held.add(number)
        return granted is not False

    def unlock(self, number: int) -> None:
        if number in self._held:
            self._held.discard(number)
            self._select("pg_advisory_unlock(%s::int8)", number)

    def holder(self, number: int) -> str:
        pid = self._select(
            "pid FROM pg_locks WHERE locktype = 'advisory' AND (classid::int8 << 32 | objid::int8) = %s",
            number,
        )
        return f"the client of PostgreSQL's process {pid}" if pid else "another process"

    def close(self) -> None:
        with self._threads:
            if self._db:
                self._db.close()


class PostgresStore(SqlStore):
    def __init__(self, url: str, read_only: bool) -> None:
        given = _parsed(url)
        where = f"{given.get('host', '')}:{given.get('port', 5432)}/{given.get('dbname', '')}"
        super().__init__(f"the PostgreSQL store {where}", read_only)
        settings: dict[str, Any] = {**_DEFAULTS, **given, "autocommit": True}
        if any(
            "," in str(given.get(key, os.environ.get(f"PG{key.upper()}"))) for key in ("host", "hostaddr")
        ):
            settings.setdefault("target_session_attrs", "primary" if read_only else "read-write")
        try:
            with psycopg.connect(**settings) as db:
                db.execute(_SETTINGS)
                db.execute(_BEGIN_WRITING)
                home, version = self._inspect(connection := _PostgresConnection(db))
                if not read_only:
                    with schema.announced(version, self.description):
                        schema.migrate(connection, version, _DIALECT)
                        db.commit()
        except psycopg.Error as error:
            raise self._translated(error) from None
        self._pool, self._locks = _PostgresPool(settings, home), _AdvisoryLocks(settings, home)

    def _inspect(self, connection: Connection) -> tuple[str, int]:
        """Return the store's schema and its format, which is 0 while it has no tables. Or refuse it."""
        [(encoding,)] = connection.query("SELECT current_setting('server_encoding')")
        if encoding not in ("UTF8", "SQL_ASCII"):  # another would refuse a result for a letter in its reason
            raise StoreError(f"{self.description}: expected a database in UTF8, got one in {encoding}")
        if not self._read_only and connection.query("SELECT current_setting('fsync')") == [("off",)]:
            _log.warning("%s runs with fsync off, so a power cut can lose results", self.description)
        lock = "pg_advisory_xact_lock_shared" if self._read_only else "pg_advisory_xact_lock"
        connection.query(f"SELECT {lock}(?) IS NULL", (_MIGRATION_LOCK,))  # waits for another's migration
        home = self._home(connection)
        _use_schema(connection, home)
        query = "SELECT tablename::text FROM pg_tables WHERE schemaname = ?"
        tables = {name for (name,) in connection.query(query, (home,))}
        if tables & {"r2_format", *schema.SESSION_TABLES}:
            return home, schema.stored_format(connection, tables, self.description, self._read_only)
        if self._read_only:
            raise StoreError(f"{self.description} is empty: no session was ever created in it")
        return home, 0

    def _home(self, connection: Connection) -> str:
        """Return the schema that has the store, or is to have it. A second store must be asked for."""
        [(path, source)] = connection.query(
            "SELECT current_schemas(false)::text[], source FROM pg_settings WHERE name = 'search_path'"
        )
        query = "SELECT schemaname::text FROM pg_tables WHERE tablename IN ('r2_format', 'r2_sessions')"
        stores = {name for (name,) in connection.query(query)}
        homes: list[str] = [name for name in path if name in stores]
        if not homes and stores and source != "client":
            raise StoreError(
                f"{self.description} has its tables in the schema {' or '.join(sorted(stores)[:5])}, which "
                "is not on this user's search path. Name the schema in the URL, as in "
                f"?options=-csearch_path%3D{quote(min(stores))}. Naming another makes a separate store"
            )
        if not path:
            raise StoreError(f"{self.description}: no schema on the search path exists and may be used")
        return (homes or path)[0]

    def _translated(self, error: psycopg.Error) -> Error:
        cause = str(error).strip().partition("\n")[0]
        if isinstance(error, psycopg.errors.DiskFull):
            cause = f"its disk is full ({cause})"
        temporary = isinstance(error, psycopg.OperationalError | _READ_ONLY) or error.sqlstate in _TIMED_OUT
        if temporary and not isinstance(error, PoolClosed):
            return UnavailableError(f"{self.description} cannot be written or read now: {cause}")
        return StoreError(f"{self.description}: {cause}")

    @contextmanager
    def _borrowed(self, begin: str | None = None) -> Iterator[Connection]:
        try:
            with self._pool.connection() as db:
                if begin:
                    db.execute(begin)
                yield _PostgresConnection(db)
        except psycopg.Error as error:
            raise self._translated(error) from None

    def _reading(self) -> AbstractContextManager[Connection]:
        return self._borrowed()

    def _snapshot(self) -> AbstractContextManager[Connection]:
        return self._borrowed("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def _writing(self) -> AbstractContextManager[Connection]:
        return self._borrowed(_BEGIN_WRITING)

    def change(self, name: str, step: Step[T]) -> T:
        self._require_writable()
        with self._writing() as connection:
            head = sql.read_head(connection, name, " FOR UPDATE OF r2_heads_3")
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

    def planning(self, name: str) -> AbstractContextManager[bool]:
        return ProcessTurns(self._locks, self.description).planning(name)

    def close(self) -> None:
        self._locks.close()
        self._pool.close()

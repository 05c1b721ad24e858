"""Connections to a SQLite database: a plain one, its writer's, and a reader's that leaves no files behind."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from r2service._errors import Error, StoreError, UnavailableError
from r2service._storage import locks
from r2service._storage.sql import Connection

_PASSING = ("disk is full", "disk I/O error", "locked", "unable to open")  # Python 3.10 gives no error codes


def beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def has(path: Path, ending: str) -> bool:
    """Say whether the log (`-wal`) holds commits, or the journal (`-journal`) the means to undo one."""
    try:
        return beside(path, ending).stat().st_size > 0
    except FileNotFoundError:
        return False


class Database:
    """One connection for all threads: some SQLite versions can damage a log that several write to."""

    def __init__(self, path: Path, description: str, options: str = "") -> None:
        self.lock = threading.RLock()
        self._path, self._description = path, description
        try:
            self._db = sqlite3.connect(
                path.as_uri() + options,
                timeout=locks.BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
                uri=True,
            )
        except sqlite3.Error as error:
            raise StoreError(f"{description} cannot be opened: {error}") from None

    def _translated(self, error: Exception) -> Error:
        if any(sign in str(error) for sign in _PASSING):
            # SQLite has these same words for a quota, and for a full disk under the log's index.
            hint = " (is the disk or a quota full?)" if "I/O" in str(error) else ""
            return UnavailableError(f"{self._description} cannot be written or read now: {error}{hint}")
        if "readonly" in str(error) and has(self._path, "-journal"):
            return StoreError(
                f"{self._description} was interrupted in a commit; open it for writing once, to recover it"
            )
        if "readonly" in str(error) or "closed database" in str(error):
            return StoreError(f"{self._description}: {error}")
        return StoreError(f"{self._description} is damaged ({str(error)[:200]}). Restore a backup")

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        with self.lock:
            try:
                return self._db.execute(sql, parameters).fetchall()
            except (sqlite3.Error, UnicodeDecodeError) as error:
                raise self._translated(error) from None

    def run(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        try:
            return self._db.execute(sql, parameters).rowcount
        except sqlite3.Error as error:
            raise self._translated(error) from None

    def run_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        try:
            self._db.executemany(sql, rows)
        except sqlite3.Error as error:
            raise self._translated(error) from None

    @contextmanager
    def transaction(self, begin: str = "BEGIN IMMEDIATE") -> Iterator[Connection]:
        with self.lock:
            try:
                self.run(begin)
                yield self
                self.run("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):  # after some failures SQLite has rolled back already
                    self._db.rollback()
                raise

    def close(self) -> None:
        with self.lock:
            self._db.close()


def _keep_log(db: Database, path: Path, held: ExitStack) -> None:
    """Keep other processes from deleting the log or emptying its index while `db` uses them."""
    held.enter_context(locks.in_use(path, locks.DATABASE_IN_USE))
    db.query("PRAGMA schema_version")  # a read opens the log, and checks the index
    # An index that we cannot write may be stale, and our lock would vouch for it.
    if os.access(index := beside(path, "-shm"), os.W_OK):
        held.enter_context(locks.in_use(index, locks.INDEX_IN_USE))


@contextmanager
def writing(path: Path, description: str, shared: bool) -> Iterator[Database]:
    """Give the one writer's connection. A `shared` folder is on a network."""
    with closing(Database(path, description)) as db, ExitStack() as held:
        # The write-ahead log needs shared memory, which machines cannot share.
        [(mode,)] = db.query(f"PRAGMA journal_mode = {'TRUNCATE' if shared else 'WAL'}")
        db.query("PRAGMA synchronous = FULL")
        db.query("PRAGMA fullfsync = ON")
        if mode == "wal":
            _keep_log(db, path, held)
            beside(path, "-journal").unlink(missing_ok=True)  # empty, from a time on a network
        try:
            yield db
        finally:
            with db.lock:  # our own locks must go first, or closing would not fold the log in
                held.close()
                db.close()


def remove_visitors_files(path: Path, description: str) -> None:
    """Remove the empty log and the index that another user's SQLite made to read, and we cannot write."""
    files = [beside(path, ending) for ending in ("-wal", "-shm")]
    foreign = [file for file in files if file.exists() and not os.access(file, os.W_OK)]
    if not foreign or not os.access(path, os.W_OK):
        return
    try:
        with closing(locks.Lock(path, locks.DATABASE_IN_USE, exclusive=True, seconds=1)):
            if files[0] not in foreign or not has(path, "-wal"):
                for file in foreign:
                    file.unlink(missing_ok=True)
                return
    except OSError:
        pass
    raise StoreError(
        f"{description} cannot be written, because another user owns "
        f"{' and '.join(file.name for file in foreign)}. Have them close the store, or give you these files"
    )


class OvertakenError(UnavailableError):
    """A writer arrived during a read that counted on there being none. The read can be repeated."""


class _AtRest(Database):
    """Reads a database that has no log, as immutable, and so must check that it stays as it was."""

    def __init__(self, path: Path, description: str) -> None:
        self._before = _stamp(path)
        super().__init__(path, description, "?immutable=1")

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        try:
            return super().query(sql, parameters)
        finally:
            if has(self._path, "-wal") or has(self._path, "-journal") or _stamp(self._path) != self._before:
                raise OvertakenError(f"{self._description} changed during a read; try again")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


class Follower:
    """A reader, which sees every commit and makes no files.

    SQLite would make a missing log under the reader's own user, which locks the owner out, or fail where it
    may not. So until a writer has made a log, each read has a connection of its own that needs none.
    """

    def __init__(self, path: Path, description: str, shared: bool) -> None:
        self._path, self._description, self._shared = path, description, shared
        self._lock = threading.RLock()
        self._held = ExitStack()
        self._lasting: Database | None = None  # once there is a log, which then stays
        self._closed = False

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        while True:
            with suppress(OvertakenError), self._connected() as db:
                return db.query(sql, parameters)

    def run(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        raise StoreError(f"{self._description} is open read-only")

    def run_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        self.run(sql)

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Its queries may raise `OvertakenError`."""
        with self._connected() as db, db.transaction("BEGIN") as connection:
            yield connection

    @contextmanager
    def _connected(self) -> Iterator[Database]:
        with self._lock, ExitStack() as passing:
            if self._closed:
                raise StoreError(f"{self._description} is closed")
            try:
                db = self._lasting or self._connect(passing)
            except locks.BusyError as error:
                raise UnavailableError(f"{self._description} cannot be read now: {error}") from None
            except OSError as error:
                raise StoreError(f"{self._description} cannot be opened: {error}") from None
            yield db

    def _connect(self, passing: ExitStack) -> Database:
        path, description = self._path, self._description
        if beside(path, "-journal").exists() and not has(path, "-wal"):  # its writer keeps no log
            return passing.enter_context(closing(Database(path, description, "?mode=ro")))
        passing.enter_context(locks.in_use(path, locks.DATABASE_IN_USE))  # a log that we find now stays
        if not has(path, "-wal"):
            return passing.enter_context(closing(_AtRest(path, description)))
        if self._shared:
            raise StoreError(
                f"{description} has a log that only the machine with its disk can read. Read it there, or "
                "through its server"
            )
        if not beside(path, "-shm").exists() and not os.access(path, os.W_OK):
            raise StoreError(f"{description} has a log without its index; open it for writing once")
        with ExitStack() as held:
            db = held.enter_context(closing(Database(path, description, "?mode=ro")))
            _keep_log(db, path, held)
            self._lasting, self._held = db, held.pop_all()
        return db

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._held.close()

"""Connections to a SQLite database, for writers and for readers. "The log" is the write-ahead log."""

import os
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any

from r2service._errors import Error, StoreError, UnavailableError
from r2service._storage import locks
from r2service._storage.sql import Connection


class ResultCode(IntEnum):
    """Those of https://www.sqlite.org/rescode.html that we act on."""

    BUSY = 5
    LOCKED = 6
    READONLY = 8
    IOERR = 10
    FULL = 13
    CANTOPEN = 14


_TEMPORARY = set(ResultCode) - {ResultCode.READONLY}
# Python 3.10 does not pass the code on, but SQLite has a fixed message for each.
_MESSAGES = {
    "database is locked": ResultCode.BUSY,
    "database table is locked": ResultCode.LOCKED,
    "attempt to write a readonly database": ResultCode.READONLY,
    "disk I/O error": ResultCode.IOERR,
    "database or disk is full": ResultCode.FULL,
    "unable to open database file": ResultCode.CANTOPEN,
}


def result_code(error: Exception) -> int | None:
    """Return SQLite's primary result code, which is the low byte of the extended one."""
    code = getattr(error, "sqlite_errorcode", None)
    return _MESSAGES.get(str(error).partition(":")[0]) if code is None else code & 0xFF


def sibling(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def has_content(path: Path, ending: str) -> bool:
    """Return whether the database's `-wal` or `-journal` file exists and is not empty."""
    try:
        return sibling(path, ending).stat().st_size > 0
    except FileNotFoundError:
        return False


class Database:
    """One connection for all threads.

    Some SQLite versions can damage a log if one connection writes while another checkpoints. So processes
    take turns too, in `FolderWriter.committing`.
    """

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
        code = result_code(error)
        if code in _TEMPORARY:
            # A full quota gives IOERR, and so does a full disk when the log's index grows.
            hint = " (is the disk or a quota full?)" if code == ResultCode.IOERR else ""
            return UnavailableError(f"{self._description} cannot be written or read now: {error}{hint}")
        if code == ResultCode.READONLY and has_content(self._path, "-journal"):
            return StoreError(
                f"{self._description} was interrupted in a commit; open it for writing once, to recover it"
            )
        if code == ResultCode.READONLY or isinstance(error, sqlite3.ProgrammingError):  # it is closed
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
    # Do not lock an index that we cannot write: it may be stale, and others trust a locked one.
    if os.access(index := sibling(path, "-shm"), os.W_OK):
        held.enter_context(locks.in_use(index, locks.INDEX_IN_USE))


@contextmanager
def writing(path: Path, description: str, shared: bool) -> Iterator[Database]:
    """Give a writer's connection. A `shared` folder is on a network."""
    with closing(Database(path, description)) as db, ExitStack() as held:
        # The write-ahead log needs shared memory, which machines cannot share.
        [(mode,)] = db.query(f"PRAGMA journal_mode = {'TRUNCATE' if shared else 'WAL'}")
        db.query("PRAGMA synchronous = FULL")
        db.query("PRAGMA fullfsync = ON")
        if mode == "wal":
            _keep_log(db, path, held)
            sibling(path, "-journal").unlink(missing_ok=True)  # left empty from use on a network drive
        try:
            yield db
        finally:
            with db.lock:  # release our locks first, or closing would not checkpoint the log
                held.close()
                db.close()


def remove_foreign_files(path: Path, description: str) -> None:
    """Remove an empty log and an index that another user's reader left, and that we cannot write."""
    files = [sibling(path, ending) for ending in ("-wal", "-shm")]
    foreign = [file for file in files if file.exists() and not os.access(file, os.W_OK)]
    if not foreign or not os.access(path, os.W_OK):
        return
    try:
        with closing(locks.Lock(path, locks.DATABASE_IN_USE, exclusive=True, seconds=1)):
            if files[0] not in foreign or not has_content(path, "-wal"):
                for file in foreign:
                    file.unlink(missing_ok=True)
                return
    except OSError:
        pass
    raise StoreError(
        f"{description} cannot be written, because another user owns "
        f"{' and '.join(file.name for file in foreign)}. Have them close the store, or give you these files"
    )


class WriterArrivedError(UnavailableError):
    """A writer opened the database during a read that assumed it immutable. The read can be repeated."""


class _ImmutableDatabase(Database):
    """Reads a database that has no log, as immutable, and so must check that it stays as it was."""

    def __init__(self, path: Path, description: str) -> None:
        self._before = _stamp(path)
        super().__init__(path, description, "?immutable=1")

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        try:
            return super().query(sql, parameters)
        finally:
            if (
                has_content(self._path, "-wal")
                or has_content(self._path, "-journal")
                or _stamp(self._path) != self._before
            ):
                raise WriterArrivedError(f"{self._description} changed during a read; try again")


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


class ReadOnlyDatabase:
    """A reader, which sees every commit and makes no files.

    If there is no log, SQLite creates one that belongs to the reader, and so locks the store's owner out.
    Until a writer has made a log, each read therefore opens the database as immutable.
    """

    def __init__(self, path: Path, description: str, shared: bool) -> None:
        self._path, self._description, self._shared = path, description, shared
        self._lock = threading.RLock()
        self._held = ExitStack()
        self._kept: Database | None = None  # one connection for all reads, once there is a log
        self._closed = False

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        while True:
            with suppress(WriterArrivedError), self._connected() as db:
                return db.query(sql, parameters)

    def run(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        raise StoreError(f"{self._description} is open read-only")

    def run_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        self.run(sql)

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Its queries may raise `WriterArrivedError`."""
        with self._connected() as db, db.transaction("BEGIN") as connection:
            yield connection

    @contextmanager
    def _connected(self) -> Iterator[Database]:
        with self._lock, ExitStack() as for_this_read:
            if self._closed:
                raise StoreError(f"{self._description} is closed")
            try:
                db = self._kept or self._connect(for_this_read)
            except locks.BusyError as error:
                raise UnavailableError(f"{self._description} cannot be read now: {error}") from None
            except OSError as error:
                raise StoreError(f"{self._description} cannot be opened: {error}") from None
            yield db

    def _connect(self, for_this_read: ExitStack) -> Database:
        path, description = self._path, self._description
        if sibling(path, "-journal").exists() and not has_content(path, "-wal"):  # its writer keeps no log
            return for_this_read.enter_context(closing(Database(path, description, "?mode=ro")))
        for_this_read.enter_context(
            locks.in_use(path, locks.DATABASE_IN_USE)
        )  # nobody may delete the log now
        if not has_content(path, "-wal"):
            return for_this_read.enter_context(closing(_ImmutableDatabase(path, description)))
        if self._shared:
            raise StoreError(
                f"{description} has a log that only the machine with its disk can read. Read it there, or "
                "through its server"
            )
        if not sibling(path, "-shm").exists() and not os.access(path, os.W_OK):
            raise StoreError(f"{description} has a log without its index; open it for writing once")
        with ExitStack() as held:
            db = held.enter_context(closing(Database(path, description, "?mode=ro")))
            _keep_log(db, path, held)
            self._kept, self._held = db, held.pop_all()
        return db

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._held.close()

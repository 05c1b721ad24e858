"""The embedded store: one SQLite database in a folder."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from r2service._errors import Error, StoreError, UnavailableError
from r2service._storage import schema, sql
from r2service._storage.contract import Step, T
from r2service._storage.folder import DATABASE, MARK, Writer, on_network, read_mark
from r2service._storage.records import Changes, Head
from r2service._storage.sql import Connection, SqlReader
from r2service._storage.store import SqlStore

_DIALECT = {
    "serial": "INTEGER PRIMARY KEY AUTOINCREMENT",
    "key": "INTEGER PRIMARY KEY",
    "bytes": "BLOB",
    "clustered": "WITHOUT ROWID",
}
_CHECKED_BYTES = 128 * 2**20  # a larger database is not read whole on opening; its damage shows when met
_PASSING = ("disk is full", "disk I/O error", "locked", "unable to open")


class _Connection:
    """One connection for all threads: some SQLite versions can damage a log that several write to."""

    def __init__(self, path: Path, description: str, options: str = "") -> None:
        self.lock = threading.RLock()
        self._path, self._description = path, description
        self._db = sqlite3.connect(
            path.as_uri() + options, timeout=30, isolation_level=None, check_same_thread=False, uri=True
        )

    def _translated(self, error: Exception) -> Error:
        if any(sign in str(error) for sign in _PASSING):
            # SQLite has these same words for a quota, and for a full disk under the log's index.
            hint = " (is the disk or a quota full?)" if "I/O" in str(error) else ""
            return UnavailableError(f"{self._description} cannot be written or read now: {error}{hint}")
        if "readonly" in str(error) and _has_journal(self._path):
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


class SqliteStore(SqlStore):
    def __init__(self, folder: Path, read_only: bool) -> None:
        super().__init__(f"the store {folder}", read_only)
        self._writer: Writer | None = None
        with ExitStack() as opened:
            try:
                self._db = self._open(folder, opened)
            except (OSError, sqlite3.Error) as error:
                raise StoreError(f"{self.description} cannot be opened: {error}") from None
            self._opened = opened.pop_all()

    def _open(self, folder: Path, opened: ExitStack) -> _Connection:
        path = folder.resolve() / DATABASE
        if folder.is_file():
            raise StoreError(f"store: expected a folder, but {folder} is a file")
        shared = on_network(folder)
        if self._read_only:
            if not path.exists():
                raise StoreError(f"there is no store in {folder}")
            if shared and _logs(path) and not _has_journal(path):
                raise StoreError(
                    f"{self.description} has a log that only the machine with its disk can read. Read it "
                    "there, or through its server"
                )
            self._inspect(path)
            return opened.enter_context(closing(_Connection(path, self.description, _reading_options(path))))
        folder.mkdir(parents=True, exist_ok=True)
        self._writer = opened.enter_context(closing(Writer(folder)))
        if not path.exists():
            self._create(path)
        version = self._inspect(path)
        db = opened.enter_context(closing(_Connection(path, self.description)))
        # The write-ahead log needs shared memory, which machines cannot share.
        db.query(f"PRAGMA journal_mode = {'TRUNCATE' if shared else 'WAL'}")
        db.query("PRAGMA synchronous = FULL")
        db.query("PRAGMA fullfsync = ON")
        if version < len(schema.MIGRATIONS):
            with db.transaction() as connection:
                schema.migrate(connection, version, _DIALECT)
        self._writer.announce()
        return db

    def _create(self, path: Path) -> None:
        """Make the database under another name, so that an empty or partial one is always damage."""
        if _logs(path) or read_mark(path.parent):
            raise StoreError(f"{self.description} is damaged: {DATABASE} is missing. Restore a backup")
        draft = path.with_suffix(".new")
        for leftover in (draft, *_logs(draft)):
            leftover.unlink(missing_ok=True)
        with closing(_Connection(draft, self.description)) as db, db.transaction() as connection:
            schema.migrate(connection, 0, _DIALECT)
        draft.replace(path)  # SQLite syncs the folder when it makes its log, before any commit

    def _inspect(self, path: Path) -> int:
        """Return the format of a sound database, without changing it; refuse any other."""
        mark = read_mark(path.parent)
        size, logs = path.stat().st_size, _logs(path)
        if size == 0:
            raise StoreError(f"{self.description} is damaged: {DATABASE} is empty. Restore a backup")
        if self._read_only:
            options = _reading_options(path)
        elif _has_journal(path):
            options = ""  # an interrupted commit must be rolled back before anything can be read
        else:
            options = "?mode=ro" if logs else "?immutable=1"
        with closing(_Connection(path, self.description, options)) as db, db.transaction("BEGIN"):
            version = schema.stored_format(db, self.description, self._read_only)
            tables = {name for (name,) in db.query("SELECT name FROM sqlite_master")}
            if version == len(schema.MIGRATIONS) and (missing := set(schema.SESSION_TABLES) - tables):
                raise StoreError(
                    f"{self.description} is damaged: {min(missing)} is missing. Restore a backup"
                )
            [(page,)] = db.query("PRAGMA page_size")
            fault = f"{DATABASE} is cut short" if size % page and not logs else "ok"
            if fault == "ok" and size <= _CHECKED_BYTES and not self._read_only:
                [(fault,)] = db.query("PRAGMA quick_check(1)")
            if fault != "ok":
                raise StoreError(
                    f"{self.description} is damaged ({' '.join(fault.split())}). Restore a backup"
                )
            reached = "SELECT 1 FROM r2_ledgers WHERE session = ? AND revision >= ?"
            # A live writer moves the mark away before it deletes the session that it names.
            if mark and not db.query(reached, mark) and mark == read_mark(path.parent):
                raise StoreError(
                    f"{self.description} is damaged: its latest results are missing, as when {DATABASE}-wal "
                    f"is cut or left behind. Restore that file, or delete {MARK} to go on without them"
                )
        return version

    def _reading(self) -> AbstractContextManager[Connection]:
        return nullcontext(self._db)

    def _snapshot(self) -> AbstractContextManager[Connection]:
        return self._db.transaction("BEGIN")

    def _writing(self) -> AbstractContextManager[Connection]:
        return self._db.transaction()

    def change(self, name: str, step: Step[T]) -> T:
        # No other process writes, so the step needs no transaction, and other sessions commit meanwhile.
        self._require_writable()
        head = sql.read_head(self._db, name)
        reply, changes = step(SqlReader(self._db, head), time.time())
        if changes:
            with self._db.lock:
                with self._db.transaction() as connection:
                    sql.advance(connection, head, changes)
                if self._writer:
                    self._writer.mark(head.key, head.revision + 1)
        return reply

    def create(self, name: str, spec: bytes, head: Head, contents: Iterable[Changes]) -> bool:
        with self._db.lock:
            created = super().create(name, spec, head, contents)
            if created and self._writer:
                self._writer.mark(sql.read_head(self._db, name).key, head.revision)
        return created

    def delete(self, key: int) -> None:
        with self._db.lock:
            if self._writer:
                self._writer.unmark()
            super().delete(key)

    def close(self) -> None:
        self._db.close()
        self._opened.close()


def _reading_options(path: Path) -> str:
    """Open an archive on a read-only disk as immutable, since a reader of a log must create its index.

    A store with a rollback journal has no index, and may have a writer that is allowed more than we are.
    """
    beside = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    frozen = not os.access(path.parent, os.W_OK) and not any(file.exists() for file in beside)
    return "?immutable=1" if frozen else "?mode=ro"


def _has_journal(path: Path) -> bool:
    return any(log.name.endswith("-journal") for log in _logs(path))


def _logs(path: Path) -> list[Path]:
    """Return the files beside a database that hold commits or undo them."""
    beside = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    found = []
    for log in beside:
        with suppress(FileNotFoundError):
            if log.stat().st_size:
                found.append(log)
    return found

"""The embedded store: one SQLite database in a folder."""

import errno
import os
import sqlite3
import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from functools import partial
from pathlib import Path

from r2service._errors import StoreError, UnavailableError
from r2service._storage import database, schema, sql
from r2service._storage.contract import Step, T
from r2service._storage.database import Database, ReadOnlyDatabase, WriterArrivedError, has_content, sibling
from r2service._storage.folder import DATABASE, MARK, FolderWriter, on_network, read_mark
from r2service._storage.process_turns import Purpose
from r2service._storage.records import Changes, Head
from r2service._storage.sql import Connection, OlderFormat, SqlReader
from r2service._storage.store import SqlStore

_DIALECT = schema.Dialect(
    {
        "serial": "INTEGER PRIMARY KEY AUTOINCREMENT",
        "key": "INTEGER PRIMARY KEY",
        "bytes": "BLOB",
        "clustered": "WITHOUT ROWID",
    },
    # The view selects from a table that does not exist, so SQLite's error shows that table's name as the
    # message. An old reader reports damage unless the word "readonly" is in it. A later migration must drop
    # these views before it renames anything.
    upgrade_notice=[
        "CREATE VIEW {former} AS SELECT * FROM "
        '"{former}, since a newer r2service has upgraded the store. Upgrade this readonly one too"'
    ],
)
_NEEDS_PERMISSION = ". To change a store, you need the right to write to its folder and its files"
_CHECKED_BYTES = 128 * 2**20  # a larger database gets no quick_check on opening: it takes too long


def open_folder(folder: Path, read_only: bool) -> SqlStore:
    if folder.is_file():
        raise StoreError(f"store: expected a folder, but {folder} is a file")
    try:
        return (SqliteReadOnlyStore if read_only else SqliteStore)(folder)
    except (OSError, sqlite3.Error) as error:
        hint = "" if read_only or not isinstance(error, PermissionError) else _NEEDS_PERMISSION
        raise StoreError(f"the store {folder} cannot be opened: {error}{hint}") from None


class SqliteStore(SqlStore):
    def __init__(self, folder: Path) -> None:
        super().__init__(f"the store {folder}", read_only=False)
        path, shared = folder.resolve() / DATABASE, on_network(folder)
        folder.mkdir(parents=True, exist_ok=True)
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        with ExitStack() as opened:
            self._writer = opened.enter_context(closing(FolderWriter(folder, self.description)))
            with self._writer.committing(), ExitStack() as connected:
                alone = self._writer.join()
                if not path.exists():
                    self._create(path)
                database.remove_foreign_files(path, self.description)
                version = self._inspect(path, thorough=alone)
                self._db = connected.enter_context(database.writing(path, self.description, shared))
                if version < len(schema.MIGRATIONS):
                    if not alone:
                        raise StoreError(
                            f"{self.description} is in use by an older r2service. Stop that first"
                        )
                    with schema.announced(version, self.description), self._db.transaction() as connection:
                        schema.migrate(connection, version, _DIALECT)
                self._writer.announce(alone)
                self._connected = connected.pop_all()
            opened.pop_all()

    def _create(self, path: Path) -> None:
        """Make the database under another name, so that an empty or partial one is always damage."""
        if has_content(path, "-wal") or has_content(path, "-journal") or read_mark(path.parent):
            raise StoreError(f"{self.description} is damaged: {DATABASE} is missing. Restore a backup")
        draft = path.with_suffix(".new")
        for ending in ("", "-journal"):
            sibling(draft, ending).unlink(missing_ok=True)
        draft.touch()  # with the permissions that the umask allows, where SQLite would give none to the group
        with closing(Database(draft, self.description)) as db, db.transaction() as connection:
            schema.migrate(connection, 0, _DIALECT)
        draft.replace(path)  # SQLite syncs the folder when it makes its log, before any commit

    def _inspect(self, path: Path, thorough: bool) -> int:
        # An interrupted commit must be rolled back before anything can be read.
        options = (
            ""
            if has_content(path, "-journal")
            else "?mode=ro"
            if has_content(path, "-wal")
            else "?immutable=1"
        )
        with closing(Database(path, self.description, options)) as db:
            return _checked_format(db.transaction("BEGIN"), path, self.description, False, thorough)

    def _reading(self) -> AbstractContextManager[Connection]:
        return nullcontext(self._db)

    def _snapshot(self) -> AbstractContextManager[Connection]:
        return self._db.transaction("BEGIN")

    def _writing(self) -> AbstractContextManager[Connection]:
        return self._db.transaction()

    def change(self, name: str, step: Step[T]) -> T:
        # The step needs no transaction, so other sessions commit meanwhile.
        with self._writer.turns.turn(Purpose.CHANGE, name):
            head = sql.read_head(self._db, name)
            reply, changes = step(SqlReader(self._db, head), time.time())
            if changes:
                with self._writer.committing():
                    with self._db.transaction() as connection:
                        sql.advance(connection, head, changes)
                    self._writer.mark(head.key, head.commits + 1)
        return reply

    def planning(self, name: str) -> AbstractContextManager[bool]:
        return self._writer.turns.planning(name)

    def create(self, name: str, spec: bytes, head: Head, contents: Iterable[Changes]) -> bool:
        with self._writer.committing():
            created = super().create(name, spec, head, contents)
            if created:
                self._writer.mark(sql.read_head(self._db, name).key, head.commits)
        return created

    def delete(self, key: int) -> None:
        for (name,) in self._db.query("SELECT name FROM r2_sessions WHERE session = ?", (key,)):
            with self._writer.turns.turn(Purpose.CHANGE, name), self._writer.committing():
                self._writer.unmark()
                super().delete(key)

    def close(self) -> None:
        # The last to close moves the log into the database, which one that is opening must not see half done.
        with closing(self._writer), self._connected, suppress(UnavailableError), self._writer.committing():
            self._connected.close()


class SqliteReadOnlyStore(SqlStore):
    def __init__(self, folder: Path) -> None:
        super().__init__(f"the store {folder}", read_only=True)
        path, shared = folder.resolve() / DATABASE, on_network(folder)
        if not path.exists():
            raise StoreError(f"there is no store in {folder}")
        self._db = ReadOnlyDatabase(path, self.description, shared)
        try:
            _retried(lambda: _checked_format(self._snapshot(), path, self.description, read_only=True))
        except BaseException:
            self.close()
            raise

    def _reading(self) -> AbstractContextManager[Connection]:
        return nullcontext(self._db)

    def _snapshot(self) -> AbstractContextManager[Connection]:
        return self._db.snapshot()

    def _writing(self) -> AbstractContextManager[Connection]:
        raise StoreError(f"{self.description} is open read-only")

    def change(self, name: str, step: Step[T]) -> T:
        raise StoreError(f"{self.description} is open read-only")

    def copy(self, name: str, destination: SqlStore) -> None:
        _retried(partial(super().copy, name, destination))

    def close(self) -> None:
        self._db.close()


def _retried(reading: Callable[[], T]) -> T:
    """Read again if a writer arrives. The second read uses that writer's log, and is consistent."""
    while True:
        with suppress(WriterArrivedError):
            return reading()


def _checked_format(
    snapshot: AbstractContextManager[Connection],
    path: Path,
    description: str,
    read_only: bool,
    thorough: bool = False,
) -> int:
    """Return the format of a sound database, without changing it; refuse any other."""
    mark = read_mark(path.parent)  # before the snapshot, so that it cannot be ahead
    size, logged = path.stat().st_size, has_content(path, "-wal") or has_content(path, "-journal")
    if size == 0:
        raise StoreError(f"{description} is damaged: {DATABASE} is empty. Restore a backup")
    with snapshot as db:
        tables = {name for (name,) in db.query("SELECT name FROM sqlite_master")}
        version = schema.stored_format(db, tables, description, read_only)
        [(page,)] = db.query("PRAGMA page_size")
        fault = f"{DATABASE} is cut short" if size % page and not logged else "ok"
        if fault == "ok" and size <= _CHECKED_BYTES and thorough:
            [(fault,)] = db.query("PRAGMA quick_check(1)")
        if fault != "ok":
            raise StoreError(f"{description} is damaged ({' '.join(fault.split())}). Restore a backup")
        reached = "SELECT 1 FROM r2_heads_3 WHERE session = ? AND revision >= ?"
        heads = OlderFormat(db, version)
        # A live writer moves the mark away before it deletes the session that it names.
        if mark and not heads.query(reached, mark) and mark == read_mark(path.parent):
            raise StoreError(
                f"{description} is damaged: its latest results are missing, as when {DATABASE}-wal is cut "
                f"or left behind. Restore that file, or delete {MARK} to go on without them"
            )
    return version

"""What the SQLite and PostgreSQL stores share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext

from r2service._errors import ConflictError, StoreError, UnavailableError
from r2service._storage import sql
from r2service._storage.contract import Step, T
from r2service._storage.records import Changes, Head, Reader
from r2service._storage.schema import SESSION_TABLES
from r2service._storage.sql import HEADS, Connection, OlderFormat, SqlReader


class SqlStore(ABC):
    """Implements `Store`."""

    def __init__(self, description: str, read_only: bool) -> None:
        self.description = description  # for messages: it holds no password
        self._read_only = read_only
        self._maybe_older = read_only  # a writer upgrades it on opening

    @abstractmethod
    def _reading(self) -> AbstractContextManager[Connection]:
        """Give a connection on which each statement sees the latest commit."""

    @abstractmethod
    def _snapshot(self) -> AbstractContextManager[Connection]:
        """Give a connection on which all statements see the same commit."""

    @abstractmethod
    def _writing(self) -> AbstractContextManager[Connection]:
        """Give a connection in a transaction, which is committed unless the block raises."""

    @abstractmethod
    def change(self, name: str, step: Step[T]) -> T: ...

    @abstractmethod
    def close(self) -> None: ...

    def planning(self, name: str) -> AbstractContextManager[bool]:
        """A store that takes changes overrides this."""
        return nullcontext(False)

    def _require_writable(self) -> None:
        if self._read_only:
            raise StoreError(f"{self.description} is open read-only")

    def _with_reader(
        self,
        borrow: Callable[[], AbstractContextManager[Connection]],
        name: str,
        use: Callable[[SqlReader], T],
    ) -> T:
        while version := self._older_format():
            try:
                with borrow() as connection:
                    return use(SqlReader(old := OlderFormat(connection, version), sql.read_head(old, name)))
            except (StoreError, UnavailableError):
                if self._older_format() == version:  # or else a writer has just upgraded it
                    raise
        with borrow() as connection:
            return use(SqlReader(connection, sql.read_head(connection, name)))

    def _older_format(self) -> int:
        """Return the store's format if it is an older one, or else 0."""
        if not self._maybe_older:
            return 0
        with self._reading() as connection:
            version: int = connection.query("SELECT version FROM r2_format")[0][0]
        self._maybe_older = version < max(HEADS)
        return version if self._maybe_older else 0

    def sessions(self) -> list[tuple[str, str]]:
        with self._reading() as connection:
            return sorted(connection.query("SELECT name, uid FROM r2_sessions"))

    def read(self, name: str, reading: Callable[[Reader], T]) -> T:
        return self._with_reader(self._reading, name, reading)

    def create(self, name: str, spec: bytes, head: Head, contents: Iterable[Changes]) -> bool:
        self._require_writable()
        with self._writing() as connection:
            key = sql.insert_session(connection, name, spec, head)
            if key is None:
                return False
            for changes in contents:
                sql.write(connection, key, changes)
        return True

    def delete(self, key: int) -> None:
        self._require_writable()
        with self._writing() as connection:
            for table in SESSION_TABLES:  # the ledger first, which waits for a call in progress
                connection.run(f"DELETE FROM {table} WHERE session = ?", (key,))

    def copy(self, name: str, destination: "SqlStore") -> None:
        """Copy a session as it stands at one moment, with all that it needs to continue."""

        def create(source: SqlReader) -> bool:
            return destination.create(name, source.spec(), source.head, source.everything())

        if not self._with_reader(self._snapshot, name, create):
            raise ConflictError(f"{destination.description} already has a session named {name!r}")

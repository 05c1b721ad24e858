"""Reads and writes sessions in the SQL that SQLite and PostgreSQL share."""

import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from r2service import _limits
from r2service._errors import NotFoundError, StoreError, UnavailableError
from r2service._storage.records import Changes, Head, Pending, Result

_LIST = 500  # values in one IN (...)
_RESULTS = "SELECT sequence, id, origin, time, reason, data FROM r2_results WHERE session = ?"
_FORGET_EVERY = 8192  # revisions between two sweeps of old replies


class Connection(Protocol):
    """Takes `?` for a parameter, and raises r2service's errors."""

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]: ...

    def run(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        """Return the number of rows changed."""

    def run_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None: ...


def _sealed(data: bytes, salt: int = 0) -> bytes:
    """Append a checksum: neither database notices a changed byte inside a value."""
    return data + zlib.crc32(data, salt & 0xFFFFFFFF).to_bytes(4, "little")


def _opened(sealed: bytes, salt: int = 0) -> bytes:
    # The CRC-32 of any data followed by its own checksum is this constant.
    if not (
        isinstance(sealed, bytes)
        and isinstance(salt, int)
        and zlib.crc32(sealed, salt & 0xFFFFFFFF) == 0x2144DF1C
    ):
        raise StoreError("the store is damaged: a record does not match its checksum. Restore a backup")
    return sealed[:-4]


def _packed(array: NDArray[Any]) -> bytes:
    # The memory order is kept because the rounding of numpy's sums and products depends on it.
    order = "F" if array.ndim > 1 and array.strides[0] < array.strides[-1] else "C"
    header = json.dumps([array.dtype.str, array.shape, order]).encode()
    return _sealed(header + b"\n" + array.tobytes("F" if order == "F" else "C"))


def _unpacked(sealed: bytes) -> NDArray[Any]:
    header, _, data = _opened(sealed).partition(b"\n")
    dtype, shape, order = json.loads(header)
    return np.frombuffer(data, dtype).reshape(shape, order=order)


def _results(rows: list[Any]) -> list[Result]:
    return [Result(s, i, origin, time, reason, _opened(data, i)) for s, i, origin, time, reason, data in rows]


def _lists(values: Sequence[int]) -> Iterator[tuple[str, Sequence[int]]]:
    for start in range(0, len(values), _LIST):
        part = values[start : start + _LIST]
        yield ",".join("?" * len(part)), part


def read_head(connection: Connection, name: str, suffix: str = "") -> Head:
    rows = connection.query(
        "SELECT session, uid, revision, ledger FROM r2_sessions JOIN r2_ledgers USING (session) "
        f"WHERE name = ?{suffix}",
        (name,),
    )
    if not rows:
        raise NotFoundError(f"no session is named {name!r}")
    key, uid, revision, ledger = rows[0]
    return Head(key, uid, revision, _opened(ledger))


class Reader:
    """One session. Results only ever arrive at the end, so they can be read in pages with no snapshot."""

    def __init__(self, connection: Connection, head: Head) -> None:
        self._connection = connection
        self.head = head

    def _query(self, sql: str, *parameters: Any) -> list[Any]:
        return self._connection.query(sql, (self.head.key, *parameters))

    def spec(self) -> bytes:
        rows = self._query("SELECT spec FROM r2_sessions WHERE session = ?")
        if not rows:
            raise NotFoundError("the session has just been deleted")
        return _opened(rows[0][0])

    def arrays(self, only: str | None = None) -> dict[str, NDArray[Any]]:
        sql = "SELECT name, data FROM r2_arrays WHERE session = ?"
        rows = self._query(sql) if only is None else self._query(sql + " AND name = ?", only)
        return {name: _unpacked(data) for name, data in rows}

    def pending(self, after: int = 0, limit: int = _limits.PENDING) -> list[Pending]:
        rows = self._query(
            "SELECT id, lease_id, worker, asked_at, lease_seconds, expires_at, losses, x FROM r2_pending "
            "WHERE session = ? AND id > ? ORDER BY id LIMIT ?",
            after,
            limit,
        )
        return [Pending._make((*row[:-1], _opened(row[-1], row[0]))) for row in rows]

    def results(self, after: int, through: int) -> list[Result]:
        sql = _RESULTS + " AND sequence > ? AND sequence <= ? ORDER BY sequence"
        return _results(self._query(sql, after, through))

    def results_at(self, sequences: Sequence[int]) -> list[Result]:
        found = {
            result.sequence: result
            for marks, part in _lists(sequences)
            for result in _results(self._query(f"{_RESULTS} AND sequence IN ({marks})", *part))
        }
        return [found[sequence] for sequence in sequences if sequence in found]

    def abandoned(self) -> dict[int, Result]:
        return {result.id: result for result in _results(self._query(_RESULTS + " AND origin = 2"))}

    def known_points(self, keys: Sequence[int]) -> set[int]:
        sql = "SELECT point FROM r2_points WHERE session = ? AND point IN ({})"
        return {row[0] for marks, part in _lists(keys) for row in self._query(sql.format(marks), *part)}

    def reply(self, request_id: str) -> str | None:
        rows = self._query("SELECT reply FROM r2_replies WHERE session = ? AND request = ?", request_id)
        return rows[0][0] if rows else None

    def everything(self) -> Iterator[Changes]:
        """Yield changes that would make this session from nothing. Needs a snapshot."""
        yield Changes(
            arrays=self.arrays(),
            pending={candidate.id: candidate for candidate in self.pending()},
            replies=self._query("SELECT request, revision, reply FROM r2_replies WHERE session = ?"),
        )
        [(last,)] = self._query("SELECT MAX(sequence) FROM r2_results WHERE session = ?")
        for after in range(0, last or 0, 5000):
            yield Changes(results=self.results(after, after + 5000))
        sql = "SELECT point FROM r2_points WHERE session = ? AND point >= ? ORDER BY point LIMIT 50000"
        start = -(2**63)
        while start < 2**63 and (points := [row[0] for row in self._query(sql, start)]):
            yield Changes(points=points)
            start = points[-1] + 1


def insert_session(connection: Connection, name: str, spec: bytes, head: Head) -> int | None:
    """Return the new session's key, or None if the name is taken."""
    if not connection.run(
        "INSERT INTO r2_sessions (name, uid, spec) VALUES (?, ?, ?) ON CONFLICT (name) DO NOTHING",
        (name, head.uid, _sealed(spec)),
    ):
        return None
    key: int = connection.query("SELECT session FROM r2_sessions WHERE name = ?", (name,))[0][0]
    connection.run("INSERT INTO r2_ledgers VALUES (?, ?, ?)", (key, head.revision, _sealed(head.ledger)))
    return key


def advance(connection: Connection, head: Head, changes: Changes) -> None:
    """Write one call's changes as the revision after `head`."""
    revision = head.revision + 1
    if not connection.run(
        "UPDATE r2_ledgers SET revision = ?, ledger = ? WHERE session = ? AND revision = ?",
        (revision, _sealed(changes.ledger), head.key, head.revision),
    ):
        raise UnavailableError("the session changed during this call; try again")
    write(connection, head.key, changes)
    if revision % _FORGET_EVERY == 0:
        connection.run(
            "DELETE FROM r2_replies WHERE session = ? AND revision < ?",
            (head.key, revision - _limits.REMEMBERED_CALLS),
        )


def write(connection: Connection, key: int, changes: Changes) -> None:
    statements: dict[str, Sequence[Sequence[Any]]] = {
        "INSERT INTO r2_arrays VALUES (?, ?, ?) ON CONFLICT (session, name) "
        "DO UPDATE SET data = excluded.data": [
            (key, name, _packed(array)) for name, array in changes.arrays.items()
        ],
        "DELETE FROM r2_pending WHERE session = ? AND id = ?": [
            (key, id_) for id_, candidate in changes.pending.items() if candidate is None
        ],
        "INSERT INTO r2_pending VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (session, id) DO UPDATE SET "
        "lease_id = excluded.lease_id, worker = excluded.worker, asked_at = excluded.asked_at, "
        "lease_seconds = excluded.lease_seconds, expires_at = excluded.expires_at, "
        "losses = excluded.losses": [
            (key, *c[:-1], _sealed(c.x, c.id)) for c in changes.pending.values() if c is not None
        ],
        "DELETE FROM r2_results WHERE session = ? AND sequence = ?": [(key, s) for s in changes.replaced],
        "INSERT INTO r2_results VALUES (?, ?, ?, ?, ?, ?, ?)": [
            (key, *r[:-1], _sealed(r.values, r.id)) for r in changes.results
        ],
        "INSERT INTO r2_points VALUES (?, ?)": [(key, point) for point in changes.points],
        "INSERT INTO r2_replies VALUES (?, ?, ?, ?)": [(key, *reply) for reply in changes.replies],
    }
    for sql, rows in statements.items():
        if rows:
            connection.run_many(sql, rows)

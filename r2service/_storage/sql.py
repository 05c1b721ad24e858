"""Reads and writes sessions in the SQL that SQLite and PostgreSQL share."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

from r2service import _limits
from r2service._arrays import Ints
from r2service._errors import NotFoundError, UnavailableError
from r2service._storage import packing
from r2service._storage.records import (
    BLOCK_ROWS,
    UNANSWERED,
    Block,
    Changes,
    Group,
    Head,
    damaged,
    overlapping,
)

HEADS = {1: "r2_ledgers", 2: "r2_heads", 3: "r2_heads_3"}  # the table of ledgers, by format

_UNANSWERED = 1  # in the column `mark`: the block's candidates were abandoned or dropped
_VALUES_A_STATEMENT = 400
_SWEEP_EVERY = 8192  # commits between two deletions of old replies


class Connection(Protocol):
    """Takes `?` for a parameter, and raises r2service's errors."""

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]: ...

    def run(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        """Return the number of rows changed."""

    def run_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None: ...


class OlderFormat:
    """A connection to a store of any format that reads like one of the present format."""

    _IN_FORMAT_1 = (
        ("r2_amendments", "(SELECT session, 0 AS number, spec AS data FROM r2_sessions WHERE 1 = 0) AS t"),
        (
            "r2_superseded",
            "(SELECT session, sequence, sequence AS correction FROM r2_results WHERE mark = 2) AS t",
        ),
    )

    def __init__(self, connection: Connection, version: int) -> None:
        self._connection = connection
        heads = "r2_heads_3", HEADS.get(version, "r2_heads_3")
        self._tables = (heads, *(self._IN_FORMAT_1 if version == 1 else ()))

    def run(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        raise NotImplementedError("a writer migrates the store first")

    def run_many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        raise NotImplementedError("a writer migrates the store first")

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Any]:
        for present, former in self._tables:
            sql = sql.replace(present, former)
        return self._connection.query(sql, parameters)


def read_head(connection: Connection, name: str, suffix: str = "") -> Head:
    rows = connection.query(
        "SELECT session, uid, revision, ledger FROM r2_sessions JOIN r2_heads_3 USING (session) "
        f"WHERE name = ?{suffix}",
        (name,),
    )
    if not rows:
        raise NotFoundError(f"no session is named {name!r}")
    key, uid, commits, ledger = rows[0]
    return Head(key, uid, commits, packing.opened(ledger))


class SqlReader:
    """Implements `Reader`."""

    def __init__(self, connection: Connection, head: Head) -> None:
        self._connection = connection
        self.head = head

    def _select(self, columns: str, table: str, condition: str = "", *parameters: Any) -> list[Any]:
        sql = f"SELECT {columns} FROM {table} WHERE session = ? {condition}"
        return self._connection.query(sql, (self.head.key, *parameters))

    def _blocks(self, condition: str, *parameters: Any) -> list[Block]:
        rows = self._select("data", "r2_results", f"AND {condition} ORDER BY sequence", *parameters)
        return [packing.unpack_block(data) for (data,) in rows]

    def spec(self) -> bytes:
        rows = self._select("spec", "r2_sessions")
        if not rows:
            raise NotFoundError("the session has just been deleted")
        return packing.opened(rows[0][0])

    def amendments(self) -> list[bytes]:
        return [packing.opened(data) for (data,) in self._select("data", "r2_amendments", "ORDER BY number")]

    def arrays(self, only: str | None = None) -> dict[str, NDArray[Any]]:
        rows = self._select("name, data", "r2_arrays", *(() if only is None else ("AND name = ?", only)))
        return {name: packing.unpack_array(data) for name, data in rows}

    def groups(self, after: int = 0) -> list[Group]:
        rows = self._select("data", "r2_pending", "AND id > ? ORDER BY id", after)
        return [packing.unpack_group(data) for (data,) in rows]

    def blocks(self, after: int, through: int) -> list[Block]:
        if after >= through:
            return []
        blocks = self._blocks("sequence > ? AND sequence < ?", after, through + BLOCK_ROWS)
        blocks = overlapping(blocks, through)
        first, last = (blocks[0].last - blocks[0].size, blocks[-1].last) if blocks else (0, 0)
        if first > after or last < through or sum(block.size for block in blocks) != last - first:
            self.spec()  # raises NotFoundError if the session has been deleted meanwhile
            raise damaged("some results are missing")
        return blocks

    def blocks_with(self, sequences: Sequence[int]) -> list[Block]:
        found: dict[int, Block] = {}
        wanted = sorted(sequences)
        for start in range(0, len(wanted), _VALUES_A_STATEMENT):
            values = ",".join(f"({sequence:d})" for sequence in wanted[start : start + _VALUES_A_STATEMENT])
            holders = (
                "SELECT (SELECT MIN(sequence) FROM r2_results WHERE session = ? AND sequence >= column1) "
                f"FROM (VALUES {values}) AS wanted"
            )
            found |= {b.last: b for b in self._blocks(f"sequence IN ({holders})", self.head.key)}
        return list(found.values())

    def unanswered(self) -> list[Block]:
        return self._blocks(f"mark = {_UNANSWERED}")

    def superseded(self, after: int, through: int) -> dict[int, int]:
        within = "AND sequence > ? AND sequence <= ?"
        return dict(self._select("sequence, correction", "r2_superseded", within, after, through))

    def points(self, after: int) -> dict[int, Ints]:
        rows = self._select("sequence, data", "r2_points", "AND sequence > ?", after)
        return {sequence: packing.unpack_array(data) for sequence, data in rows}

    def reply(self, request_id: str) -> str | None:
        rows = self._select("reply", "r2_replies", "AND request = ?", request_id)
        return rows[0][0] if rows else None

    def everything(self) -> Iterator[Changes]:
        """Yield changes that would make this session from nothing. Needs a snapshot."""
        [(last,)] = self._select("MAX(sequence)", "r2_results")
        yield Changes(
            arrays=self.arrays(),
            amendments=dict(enumerate(self.amendments(), 1)),
            superseded=self.superseded(0, last or 0),
            groups={group.ids[-1]: group for group in self.groups()},
            points=self.points(0),
            replies=self._select("request, revision, reply", "r2_replies"),
        )
        for after in range(0, last or 0, 5000):
            yield Changes(blocks=self._blocks("sequence > ? AND sequence <= ?", after, after + 5000))


def insert_session(connection: Connection, name: str, spec: bytes, head: Head) -> int | None:
    """Return the new session's key, or None if the name is taken."""
    if not connection.run(
        "INSERT INTO r2_sessions (name, uid, spec) VALUES (?, ?, ?) ON CONFLICT (name) DO NOTHING",
        (name, head.uid, packing.sealed(spec)),
    ):
        return None
    key: int = connection.query("SELECT session FROM r2_sessions WHERE name = ?", (name,))[0][0]
    connection.run(
        "INSERT INTO r2_heads_3 VALUES (?, ?, ?)", (key, head.commits, packing.sealed(head.ledger))
    )
    return key


def advance(connection: Connection, head: Head, changes: Changes) -> None:
    """Write one call's changes as the commit after `head`."""
    commit = head.commits + 1
    if not connection.run(
        "UPDATE r2_heads_3 SET revision = ?, ledger = ? WHERE session = ? AND revision = ?",
        (commit, packing.sealed(changes.ledger), head.key, head.commits),
    ):
        raise UnavailableError("the session changed during this call; try again")
    write(connection, head.key, changes)
    if commit % _SWEEP_EVERY == 0:
        connection.run(
            "DELETE FROM r2_replies WHERE session = ? AND revision < ?",
            (head.key, commit - _limits.REMEMBERED_CALLS),
        )


def write(connection: Connection, key: int, changes: Changes) -> None:
    def run(sql: str, rows: list[Any]) -> None:
        if rows:
            connection.run_many(sql, rows)

    if changes.reset:
        for table in ("r2_arrays", "r2_points"):
            connection.run(f"DELETE FROM {table} WHERE session = ?", (key,))
    run(
        "INSERT INTO r2_arrays VALUES (?, ?, ?) "
        "ON CONFLICT (session, name) DO UPDATE SET data = excluded.data",
        [(key, name, packing.pack_array(array)) for name, array in changes.arrays.items()],
    )
    run(
        "DELETE FROM r2_pending WHERE session = ? AND id = ?",
        [(key, id_) for id_, group in changes.groups.items() if group is None],
    )
    run(
        "INSERT INTO r2_pending VALUES (?, ?, ?) "
        "ON CONFLICT (session, id) DO UPDATE SET data = excluded.data",
        [(key, id_, packing.pack_group(group)) for id_, group in changes.groups.items() if group is not None],
    )
    run(
        "INSERT INTO r2_results VALUES (?, ?, ?, ?)",
        [
            (key, b.last, _UNANSWERED * (b.origin in UNANSWERED), packing.pack_block(b))
            for b in changes.blocks
        ],
    )
    run("INSERT INTO r2_superseded VALUES (?, ?, ?)", [(key, *pair) for pair in changes.superseded.items()])
    run(
        "INSERT INTO r2_amendments VALUES (?, ?, ?)",
        [(key, number, packing.sealed(data)) for number, data in changes.amendments.items()],
    )
    run(
        "INSERT INTO r2_points VALUES (?, ?, ?)",
        [(key, sequence, packing.pack_array(keys)) for sequence, keys in changes.points.items()],
    )
    run("INSERT INTO r2_replies VALUES (?, ?, ?, ?)", [(key, *reply) for reply in changes.replies])

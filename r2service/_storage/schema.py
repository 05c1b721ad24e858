"""The tables, as a list of migrations. A store's format is the number of migrations that it has had.

Released migrations never change: append one, and keep a store of the old format in tests/fixtures.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from r2service._errors import StoreError
from r2service._storage.sql import HEADS, Connection

_log = logging.getLogger("r2service")


class Dialect(NamedTuple):
    words: dict[str, str]  # fills the {placeholders} in a migration
    # Creates a view named {former}, on which any query fails with a message to upgrade.
    upgrade_notice: list[str]


MIGRATIONS: list[list[str]] = [
    [
        "CREATE TABLE r2_format (version INTEGER NOT NULL)",
        "INSERT INTO r2_format VALUES (0)",
        """CREATE TABLE r2_sessions (
            session {serial}, name TEXT NOT NULL UNIQUE, uid TEXT NOT NULL, spec {bytes} NOT NULL)""",
        # Separate from r2_sessions, so that a call does not rewrite the spec. `revision` counts commits.
        """CREATE TABLE r2_ledgers (
            session {key}, revision BIGINT NOT NULL, ledger {bytes} NOT NULL)""",
        """CREATE TABLE r2_arrays (
            session BIGINT, name TEXT, data {bytes} NOT NULL, PRIMARY KEY (session, name))""",
        # In the next three, a row is a group, a block or a batch, under its last id or sequence number.
        """CREATE TABLE r2_pending (
            session BIGINT, id BIGINT, data {bytes} NOT NULL, PRIMARY KEY (session, id))""",
        """CREATE TABLE r2_results (
            session BIGINT, sequence BIGINT, mark INTEGER NOT NULL, data {bytes} NOT NULL,
            PRIMARY KEY (session, sequence))""",
        """CREATE TABLE r2_points (
            session BIGINT, sequence BIGINT, data {bytes} NOT NULL, PRIMARY KEY (session, sequence))""",
        "CREATE INDEX r2_abandoned ON r2_results (session, sequence) WHERE mark = 1",
        """CREATE TABLE r2_replies (
            session BIGINT, request TEXT, revision BIGINT NOT NULL, reply TEXT NOT NULL,
            PRIMARY KEY (session, request)) {clustered}""",
    ],
    [
        # Every call starts at this table. Under a new name it stops a server of format 1 that still runs,
        # which would take the columns of an updated session for those that it knows.
        "ALTER TABLE r2_ledgers RENAME TO r2_heads",
        """CREATE TABLE r2_amendments (
            session BIGINT, number BIGINT, data {bytes} NOT NULL, PRIMARY KEY (session, number))""",
        """CREATE TABLE r2_superseded (
            session BIGINT, sequence BIGINT, correction BIGINT NOT NULL, PRIMARY KEY (session, sequence))""",
        # Format 1 marked a superseded row in place, and did not say by which.
        "INSERT INTO r2_superseded SELECT session, sequence, sequence FROM r2_results WHERE mark = 2",
    ],
    [
        # Ledgers have more fields. The new name stops processes of format 2, as above.
        "DROP VIEW IF EXISTS r2_ledgers",
        "ALTER TABLE r2_heads RENAME TO r2_heads_3",
    ],
]

SESSION_TABLES = (
    "r2_heads_3",
    "r2_amendments",
    "r2_superseded",
    "r2_arrays",
    "r2_pending",
    "r2_results",
    "r2_points",
    "r2_replies",
    "r2_sessions",
)


_PRESENT = max(HEADS)  # a reader takes every format up to this one as it is, through `sql.OlderFormat`
_LACKING = {1: {"r2_heads_3", "r2_amendments", "r2_superseded"}, 2: {"r2_heads_3"}}  # tables, by format


def stored_format(connection: Connection, tables: set[str], store: str, read_only: bool) -> int:
    """Return the format of a store that has these tables, or refuse it."""
    _require({"r2_format"}, tables, store)
    rows, present = connection.query("SELECT version FROM r2_format"), len(MIGRATIONS)
    if len(rows) != 1 or not isinstance(rows[0][0], int) or rows[0][0] < 1:
        raise StoreError(f"{store} is damaged: it has no format version")
    version: int = rows[0][0]
    if version > present:
        raise StoreError(
            f"{store} has format {version}, from a newer r2service; this one reads up to format {present}. "
            "Upgrade r2service"
        )
    if read_only and version < present and present != _PRESENT:
        raise StoreError(f"{store} has the older format {version}; open it for writing once, to upgrade it")
    _require(
        set(SESSION_TABLES) - _LACKING.get(version, set()) | {HEADS[min(version, _PRESENT)]}, tables, store
    )
    return version


def _require(needed: set[str], tables: set[str], store: str) -> None:
    if missing := needed - tables:
        raise StoreError(f"{store} is damaged: {min(missing)} is missing. Restore a backup")


def migrate(connection: Connection, version: int, dialect: Dialect) -> None:
    """Bring a store from `version` to the present format, inside the caller's transaction."""
    for number, statements in enumerate(MIGRATIONS[version:], version + 1):
        for statement in statements:
            connection.run(statement.format(**dialect.words))
        connection.run("UPDATE r2_format SET version = ?", (number,))
    if 0 < version < _PRESENT:
        for older in range(1, _PRESENT):
            for statement in dialect.upgrade_notice:
                connection.run(statement.format(former=HEADS[older]))


@contextmanager
def announced(version: int, store: str) -> Iterator[None]:
    """Log a migration's start and end, as warnings so that they show even if logging is not set up."""
    older, start = 0 < version < len(MIGRATIONS), time.monotonic()
    if older:
        _log.warning("upgrading %s from format %d to %d ...", store, version, len(MIGRATIONS))
    yield
    if older:
        _log.warning(
            "upgraded in %.1f s; older versions of r2service cannot open it", time.monotonic() - start
        )

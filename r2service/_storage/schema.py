"""The tables, as a list of migrations. A store's format is the number of migrations that it has had.

Released migrations never change: append one, and keep a store of the old format in tests/fixtures.
"""

from r2service._errors import StoreError
from r2service._storage.sql import Connection

MIGRATIONS: list[list[str]] = [
    [
        "CREATE TABLE r2_format (version INTEGER NOT NULL)",
        "INSERT INTO r2_format VALUES (0)",
        """CREATE TABLE r2_sessions (
            session {serial}, name TEXT NOT NULL UNIQUE, uid TEXT NOT NULL, spec {bytes} NOT NULL)""",
        # Apart from r2_sessions, so that a call does not write the spec again.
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
]

SESSION_TABLES = (
    "r2_heads",
    "r2_amendments",
    "r2_superseded",
    "r2_arrays",
    "r2_pending",
    "r2_results",
    "r2_points",
    "r2_replies",
    "r2_sessions",
)


def stored_format(connection: Connection, store: str, read_only: bool) -> int:
    """Return the format of a store that has tables, or refuse it."""
    rows = connection.query("SELECT version FROM r2_format")
    if len(rows) != 1 or not isinstance(rows[0][0], int) or rows[0][0] < 1:
        raise StoreError(f"{store} is damaged: it has no format version")
    version: int = rows[0][0]
    if version > len(MIGRATIONS):
        raise StoreError(
            f"{store} has format {version}, from a newer r2service; this one reads up to format "
            f"{len(MIGRATIONS)}. Upgrade r2service"
        )
    if version < len(MIGRATIONS) and read_only and (version, len(MIGRATIONS)) != (1, 2):
        raise StoreError(f"{store} has the older format {version}; open it for writing once, to upgrade it")
    return version


def migrate(connection: Connection, version: int, dialect: dict[str, str]) -> None:
    """Bring a store from `version` to the present format, inside the caller's transaction."""
    for number, statements in enumerate(MIGRATIONS[version:], version + 1):
        for statement in statements:
            connection.run(statement.format(**dialect))
        connection.run("UPDATE r2_format SET version = ?", (number,))

"""Stores of an older or a newer format, on both back ends. The tests append a migration of their own."""

from contextlib import closing

import pytest

import r2service
from benchmarks.faults.scripts import script, spec, stored
from r2service._storage import open_store, schema

FORMAT = len(schema.MIGRATIONS)
NEXT = [
    "CREATE TABLE r2_notes (session BIGINT, note {bytes})",
    "INSERT INTO r2_notes (session) SELECT session FROM r2_sessions",
]


@pytest.fixture
def rest(store):
    """Put half a script into the store, and give the other half."""
    steps = script("mombi2", 20)
    with r2service.local(store) as client:
        session = client.create_session(spec("mombi2"))
        for step in steps[:10]:
            step.call(session)
    return steps[10:]


def append(monkeypatch, *migrations):
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS[:FORMAT], *migrations])


def query(store, sql):
    with closing(open_store(store)) as opened, opened._reading() as connection:
        return connection.query(sql)


def test_an_older_store_is_migrated_once_and_continues_bit_for_bit(store, rest, monkeypatch):
    append(monkeypatch, NEXT, ["ALTER TABLE r2_notes ADD COLUMN author TEXT"])
    with r2service.local(store) as client:
        session = client.session("mombi2")
        assert all(step.take(session) for step in rest)
    assert query(store, "SELECT version FROM r2_format") == [(FORMAT + 2,)]
    assert query(store, "SELECT note, author FROM r2_notes") == [(None, None)]


def test_a_failed_migration_leaves_the_old_format(store, rest, monkeypatch):
    before = stored(store, "mombi2")
    append(monkeypatch, NEXT, ["DELETE FROM r2_results", "SELECT * FROM nowhere"])
    with pytest.raises(r2service.StoreError, match="nowhere"):
        r2service.local(store)
    append(monkeypatch)
    assert stored(store, "mombi2") == before
    append(monkeypatch, NEXT)
    assert query(store, "SELECT COUNT(*) FROM r2_notes") == [(1,)]


def test_a_reader_does_not_migrate(store, rest, monkeypatch):
    append(monkeypatch, NEXT)
    with pytest.raises(r2service.StoreError, match="open it for writing once"):
        r2service.local(store, read_only=True)
    append(monkeypatch)
    assert query(store, "SELECT version FROM r2_format") == [(FORMAT,)]


@pytest.mark.parametrize("read_only", [False, True])
def test_a_newer_store_is_refused_and_left_alone(store, rest, monkeypatch, read_only):
    append(monkeypatch, NEXT)
    r2service.local(store).close()
    before = stored(store, "mombi2")
    append(monkeypatch)
    with pytest.raises(r2service.StoreError, match=f"format {FORMAT + 1}, from a newer"):
        r2service.local(store, read_only=read_only)
    append(monkeypatch, NEXT)
    assert stored(store, "mombi2") == before


@pytest.mark.parametrize("table", ["r2_format", "r2_results"])
def test_a_store_without_one_of_its_tables_is_refused(store, rest, table):
    with closing(open_store(store)) as opened, opened._writing() as connection:
        connection.run(f"DROP TABLE {table}")
    with pytest.raises(r2service.StoreError, match=f"damaged.*{table}"):
        r2service.local(store)

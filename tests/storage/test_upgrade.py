"""From each older format to the present one, beside the released code that wrote it."""

import json
import signal
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

import r2service
from benchmarks.faults.scripts import stored
from r2service._storage import open_store, schema
from r2service._storage.sql import HEADS
from tests.fixtures.keep import SESSIONS, contents, simulate, spec
from tests.support.kept import unpack, within
from tests.support.released import RELEASES, released, run_released
from tests.support.servers import Server, run_sql

# For each number that it reads, opens the store in a child that is killed after that many statements.
KILLED = """
import os, signal, sys
from r2service._storage import database, open_store, postgres

def counting(run):
    def counted(self, *arguments):
        global left
        changed, left = run(self, *arguments), left - 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
        return changed
    return counted

for kind in (database.Database, postgres._PostgresConnection):
    kind.run = counting(kind.run)
for line in sys.stdin:
    left = int(line)
    if not os.fork():
        open_store(sys.argv[1])
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""
READ = """
import json, sys, r2service
from tests.fixtures.keep import contents
with r2service.local(sys.argv[1], read_only=True) as client:
    print(json.dumps({session.name: contents(session) for session in client.sessions()}), flush=True)
    if sys.argv[2:]:
        input()
        client._link._retry_seconds = 0
        try:
            client.session("mombi2").history()
        except r2service.Error as error:
            print(error)
"""


PRESENT = len(schema.MIGRATIONS)


@pytest.fixture(params=range(1, PRESENT))
def older(request):
    return request.param


@pytest.fixture
def release(older):
    """The release that wrote that format."""
    return RELEASES[older - 1]


@pytest.fixture
def expected(store, older):
    return unpack(f"format-{older}", store)


def version(store):
    with closing(open_store(store, read_only=True)) as opened, opened._reading() as connection:
        return connection.query("SELECT version FROM r2_format")[0][0]


def holds(client, expected):
    return within({session.name: contents(session) for session in client.sessions()}, expected) == expected


def untouched(store):
    """Return what any write would change."""
    if not store.startswith("postgresql:"):
        return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in Path(store).iterdir()}
    tables = run_sql(store, "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()")
    return {
        table: sorted(run_sql(store, f"SELECT xmin::text, t::text FROM {table} t")) for (table,) in tables
    }


def test_reading_and_backing_up_leave_an_older_format_as_it_is(store, expected, tmp_path):
    before = untouched(store)
    with r2service.local(store, read_only=True) as client:
        assert holds(client, expected)
        with pytest.raises(r2service.StoreError, match="read-only"):
            client.session("mombi2").ask(1)
    with closing(open_store(store, read_only=True)) as source, closing(open_store(tmp_path / "copy")) as copy:
        for name in expected:
            source.copy(name, copy)
    assert untouched(store) == before
    with r2service.local(tmp_path / "copy") as client:
        assert holds(client, expected)


def test_readers_follow_an_upgrade_or_are_told_to_upgrade_too(store, expected, older, release, caplog):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen([sys.executable, "-c", READ, store, "on"], **pipes, **released(release)) as old,
        r2service.local(store, read_only=True) as reader,
    ):
        assert within(json.loads(old.stdout.readline()), expected) == expected and holds(reader, expected)
        followed = reader.session("mombi2")
        with r2service.local(store) as writer:
            writer.session("mombi2").withdraw(best := followed.front().ids[0], "a broken mesh")
        assert best not in followed.front().ids and followed.history().status[-1] == "withdrawn"
        told = old.communicate("\n")[0]
    assert "a newer r2service has upgraded" in told and "damaged" not in told
    r2service.local(store).close()
    starting, done = caplog.messages
    assert f"from format {older} to {PRESENT}" in starting and done.startswith("upgraded in")


def test_an_upgrade_in_the_middle_of_a_read_is_followed(store, expected, older):
    with closing(open_store(store, read_only=True)) as reader:

        def overtaken():
            del reader._older_format
            open_store(store).close()
            return older

        reader._older_format = overtaken
        assert reader.read("mombi2", lambda session: session.head.commits) > 0


def test_a_kill_after_any_statement_of_the_upgrade_leaves_one_format_whole(store, expected, older, release):
    migrating = sum(map(len, schema.MIGRATIONS[older:]))
    before, formats = [stored(store, name) for name in SESSIONS], []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLED, store], **pipes) as killer:
        for statements in count(1):
            print(statements, file=killer.stdin, flush=True)
            killed = int(killer.stdout.readline()) == -signal.SIGKILL
            formats.append(version(store))
            assert [stored(store, name) for name in SESSIONS] == before
            if len(formats) == migrating + 1:
                assert within(json.loads(run_released(READ, store, commit=release)), expected) == expected
            if not killed:
                break
    assert formats == sorted(formats) and formats[-1] == PRESENT and formats.count(older) > migrating
    with r2service.local(store) as client:
        assert holds(client, expected)


def test_a_released_server_stops_at_an_upgraded_database_and_its_clients_move_on(postgres, older, release):
    url = postgres.new_database()
    unpack(f"format-{older}", url)
    with Server(url, **released(release)) as old, r2service.connect(old.address, retry_seconds=0) as client:
        session = client.session("mombi2")
        for _ in range(8):  # so that its statements are prepared
            batch = session.ask(1)
            session.tell(batch.ids, *simulate(batch.x))
        batch = session.ask(1)
        with Server(url) as new:
            before = untouched(url)
            for call in (
                lambda: session.ask(1),
                lambda: session.tell(batch.ids, *simulate(batch.x)),
                session.history,
                session.status,
                lambda: client.delete_session("mombi2"),
                lambda: client.create_session(spec("mombi2") | {"name": "new"}),
            ):
                with pytest.raises(r2service.UnavailableError, match="Upgrade this one"):
                    call()
            # What an old call that had passed its first look would do next.
            for statement in (
                f"DELETE FROM {HEADS[older]} WHERE session = 99",
                f"INSERT INTO {HEADS[older]} VALUES (99, 0, '')",
            ):
                with pytest.raises(Exception, match="has upgraded it"):
                    run_sql(url, statement)
            assert untouched(url) == before
            with r2service.connect([old.address, new.address]) as moving:
                assert not moving.session("mombi2").tell(batch.ids, *simulate(batch.x)).repeated

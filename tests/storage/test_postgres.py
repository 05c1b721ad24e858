"""What only PostgreSQL offers: replicas, fail-over, and outliving the database."""

import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

import r2service
from benchmarks.faults.scripts import script, seen, simulate, spec
from r2service._storage import open_store
from r2service._storage.postgres import _CONNECTIONS
from r2service._storage.records import Changes
from tests.support.programs import require
from tests.support.servers import Postgres, Server, free_port, postgres_programs, run_sql


def setting(borrow, name):
    with borrow() as connection:
        return connection.query("SELECT current_setting(?)", (name,))[0][0]


@pytest.mark.parametrize("algorithm", ["mombi2", "auto"])
def test_replicas_that_take_turns_continue_bit_for_bit(postgres, algorithm):
    url = postgres.new_database()
    with r2service.local(url) as one, r2service.local(url) as other:
        clients = [one, other, other]
        one.create_session(spec(algorithm))
        for number, step in enumerate(script(algorithm, 24)):
            assert step.take(clients[number % 3].session(algorithm))


def test_replicas_that_start_and_work_at_once_share_one_budget(postgres):
    url = postgres.new_database()

    def work(_):
        with r2service.local(url) as client:
            session, ids = client.create_session(spec("mombi2", budget=101)), []
            while batch := session.ask(2):
                session.tell(batch.ids, *simulate(batch.x))
                ids += batch.ids.tolist()
            return ids

    with ThreadPoolExecutor(4) as threads:
        assert sorted(id_ for ids in threads.map(work, range(4)) for id_ in ids) == list(range(1, 102))


def test_a_replica_notices_that_a_session_was_replaced(postgres):
    url = postgres.new_database()
    with r2service.local(url) as one, r2service.local(url) as other:
        old = one.create_session(spec("mombi2", "s"))
        old.ask(3)
        other.delete_session("s")
        other.create_session(spec("imoacor", "s")).ask(1)
        with pytest.raises(r2service.NotFoundError):
            old.ask(1)
        assert one.session("s").ask(1).ids.tolist() == [2]


def test_a_client_fails_over_and_servers_outlive_the_database():
    require(postgres_programs(), "PostgreSQL's server programs (Debian: postgresql)")
    steps = script("mombi2", 18)
    with Postgres() as postgres, Server(url := postgres.new_database()) as one, Server(url) as other:
        addresses = f"{one.address},{other.address}"
        with r2service.connect(addresses, retry_seconds=0) as hasty, r2service.connect(addresses) as patient:
            session = hasty.create_session(spec("mombi2"))
            assert all(step.take(session) for step in steps[:6])
            one.kill()
            assert all(step.take(session) for step in steps[6:12])

            postgres.stop()
            for cause in ("", "Connection refused"):  # first the old connection breaks
                with pytest.raises(r2service.UnavailableError, match=f"PostgreSQL store.*{cause}"):
                    steps[12].call(session)
            postgres.start()
            session = patient.session("mombi2")
            assert all(step.take(session) for step in steps[12:])


def test_a_server_stops_writing_once_a_newer_one_has_migrated(postgres):
    with closing(open_store(url := postgres.new_database())) as older:
        with r2service.local(url) as client:
            client.create_session(spec("mombi2"))
        run_sql(url, "UPDATE r2_format SET version = version + 1")
        with pytest.raises(r2service.UnavailableError, match="from a newer r2service"):
            older.change("mombi2", lambda *_: pytest.fail("the step was taken"))


@pytest.mark.parametrize(("default", "used"), [("off", "on"), ("remote_apply", "remote_apply")])
def test_commits_are_synchronous_whatever_the_default_is_or_becomes(postgres, default, used):
    url = postgres.new_database()
    with closing(open_store(url)) as store:
        try:
            run_sql(url, f"ALTER SYSTEM SET synchronous_commit = {default}")
            run_sql(url, "SELECT pg_reload_conf()")
            while setting(store._reading, "synchronous_commit") != default:
                time.sleep(0.01)
            assert setting(store._writing, "synchronous_commit") == used
        finally:
            run_sql(url, "ALTER SYSTEM RESET synchronous_commit")
            run_sql(url, "SELECT pg_reload_conf()")


def test_a_step_that_outlasts_the_databases_patience_can_be_repeated(postgres):
    url = postgres.new_database()

    def slow(reader, _):
        reader._connection.run("SET idle_in_transaction_session_timeout = '1ms'")
        while True:
            time.sleep(0.05)
            reader.spec()

    with r2service.local(url) as client, closing(open_store(url)) as store:
        client.create_session(spec("mombi2"))
        with pytest.raises(r2service.UnavailableError, match="idle-in-transaction"):
            store.change("mombi2", slow)
        assert store.change("mombi2", lambda *_: ("again", Changes())) == "again"


def test_a_url_with_two_hosts_follows_the_primary():
    require(postgres_programs(), "PostgreSQL's server programs (Debian: postgresql)")
    steps = script("mombi2", 8)
    with Postgres() as first, Postgres(standby_of=first) as second:
        url = first.new_database().replace(f":{first.port}", f":{first.port},127.0.0.1:{second.port}")
        with r2service.local(url) as client:
            session = client.create_session(spec("mombi2"))
            assert all(step.take(session) for step in steps[:4])
            first.hand_over(to=second)
            assert all(step.take(session) for step in steps[4:])
        with r2service.local(url, read_only=True) as reader:
            assert seen(reader.session("mombi2")) == steps[-1].after


def test_connections_that_can_only_read_are_given_up(postgres):
    """As when a name has moved to a new primary, and the old one still answers."""
    with closing(open_store(postgres.new_database())) as store:
        with ExitStack() as borrowed:
            for _ in range(_CONNECTIONS):  # all of them, since the pool may open more than are asked for
                borrowed.enter_context(store._reading()).run("SET default_transaction_read_only = on")
        with pytest.raises(r2service.UnavailableError, match="read-only"):
            store.delete(1)
        assert [setting(store._writing, "transaction_read_only") for _ in range(3)] == ["off"] * 3


def test_a_second_store_in_one_database_must_be_asked_for(postgres):
    name = f"d{uuid.uuid4().hex}"
    run_sql(postgres.url, f"CREATE DATABASE {name}")
    url = f"{postgres.url}?dbname={name}"
    run_sql(url, 'CREATE SCHEMA r2; CREATE SCHEMA "Other one"')  # the user's own schema comes first

    def names(url, **keywords):
        with r2service.local(url, **keywords) as client:
            return [session.name for session in client.sessions()]

    with closing(open_store(url)) as running:
        with r2service.local(url) as client:
            client.create_session(spec("mombi2"))
        run_sql(url, f'ALTER DATABASE {name} SET search_path = "Other one", r2')
        assert names(url) == ["mombi2"]
        run_sql(url, f'ALTER DATABASE {name} SET search_path = "Other one"')
        for read_only in (False, True):
            with pytest.raises(r2service.StoreError, match=r"in the schema r2.*options=-csearch_path%3Dr2"):
                names(url, read_only=read_only)
        assert names(f"{url}&options=-csearch_path%3Dr2") == ["mombi2"]
        assert names(f"{url}&options=-csearch_path%3Dpublic") == []
        with running._reading():  # so that the next connection is a new one
            assert [name for name, _ in running.sessions()] == ["mombi2"]


def test_a_database_that_cannot_hold_every_letter_is_refused(postgres):
    url, name = postgres.new_database(), f"d{uuid.uuid4().hex}"
    run_sql(url, f"CREATE DATABASE {name} ENCODING LATIN1 TEMPLATE template0")
    with pytest.raises(r2service.StoreError, match="expected a database in UTF8, got one in LATIN1"):
        r2service.local(f"{url}&dbname={name}")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://r2:hunter2@127.0.0.1:{}/db",
        "postgresql://127.0.0.1:{}/db?password=hunter2",
        "postgresql://r2:hunter2@hunter2@127.0.0.1:{}/db",
        "postgresql://r2:hunter2/hunter2@127.0.0.1:{}/db",
        "postgresql://r2:hunter2@a:hunter2@127.0.0.1:{}/db",
        "postgresql://r2:hunter2%zz@127.0.0.1:{}/db",
        "postgresql://r2:hunter2%ff@127.0.0.1:{}/db",
        "postgresql://r2:hunter2@127.0.0.1:{}/db?unknown=1",
        "postgresql://localhost:hunter2/db",
        "postgresql+psycopg://r2:hunter2@127.0.0.1:{}/db",
    ],
)
def test_no_error_shows_the_password(url):
    with pytest.raises(r2service.Error) as raised:
        r2service.local(url.format(free_port()))
    assert "hunter2" not in str(raised.value)
    assert raised.value.__context__ is None or raised.value.__suppress_context__

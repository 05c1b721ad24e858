"""What only PostgreSQL offers: replicas, fail-over, and outliving the database."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import r2service
from benchmarks.faults.scripts import script, simulate, spec
from r2service._storage import open_store
from tests.support.programs import require
from tests.support.servers import Postgres, Server, free_port, postgres_programs, run_sql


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


def test_commits_are_synchronous_whatever_the_default(postgres):
    url = postgres.new_database() + "%20-csynchronous_commit%3Doff"
    assert run_sql(url, "SHOW synchronous_commit") == [("off",)]
    with closing(open_store(url)) as store, store._reading() as connection:
        assert connection.query("SELECT current_setting('synchronous_commit')") == [("on",)]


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

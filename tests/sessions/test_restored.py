"""A process that keeps running while its database is restored must not trust what it has cached."""

import numpy as np
import pytest

import r2service
from r2service._storage.schema import SESSION_TABLES
from tests.support.servers import run_sql
from tests.support.specs import small_spec

SPEC = small_spec("s") | {"variables": {"x": {"low": 0, "high": 1499, "type": "int"}}}


@pytest.fixture
def url(postgres):
    return postgres.new_database()


def back_up(url):
    run_sql(url, ";".join(f"CREATE TABLE kept_{table} AS TABLE {table}" for table in SESSION_TABLES))


def restore(url):
    copy = "DELETE FROM {0}; INSERT INTO {0} OVERRIDING SYSTEM VALUE TABLE kept_{0}"
    run_sql(url, ";".join(map(copy.format, SESSION_TABLES)))


def add(session, values):
    session.add([[x] for x in values], [[x, x] for x in values])


@pytest.mark.parametrize("later", [[], [4], [4, 6]], ids=["fewer", "as many", "more"])
def test_the_front_has_only_stored_results(url, later):
    with r2service.local(url) as client, r2service.local(url) as replica:
        session = client.create_session(SPEC)
        add(session, [5])
        back_up(url)
        add(session, [1])
        assert session.front().x.tolist() == [[1]]
        restore(url)
        add(replica.session("s"), later)
        assert session.front().x.tolist() == [[min([5, *later])]]


def test_only_the_stored_designs_are_known(url):
    with r2service.local(url) as client, r2service.local(url) as replica:
        session = client.create_session(SPEC)
        back_up(url)
        add(session, range(700))
        restore(url)
        add(replica.session("s"), range(700, 1400))
        assert np.sort(session.ask(1500).x[:, 0]).tolist() == [*range(700), *range(1400, 1500)]


def test_the_spec_is_the_stored_one(url):
    def narrowed(low):
        return SPEC | {"variables": {"x": {"low": low, "high": low + 9, "type": "int"}}}

    with r2service.local(url) as client, r2service.local(url) as replica:
        session = client.create_session(SPEC)
        back_up(url)
        session.update(narrowed(100))
        session.ask()
        restore(url)
        replica.session("s").update(narrowed(200))
        assert session.ask(5).x.min() >= 200

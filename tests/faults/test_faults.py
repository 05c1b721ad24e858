"""A small version of each check in benchmarks/faults."""

import resource

import pytest

from benchmarks.faults import damage, full, fuzz, kills, replies
from r2service._storage import locks
from tests.support.programs import require
from tests.support.servers import Postgres, postgres_programs

LANES = {"mombi2": (1, 60), "imoacor": (1, 60)}


def test_kills_on_sqlite_lose_nothing(tmp_path):
    outcome = kills.check(tmp_path, kills=3, clients=8, lanes=LANES)
    assert outcome.violations == []
    assert outcome.counts["SIGKILLs"] == 3 and outcome.counts["acknowledged results"] > 100


@pytest.mark.skipif(not locks.supported(), reason="needs Linux's locks, to see who is planning")
def test_kills_of_one_of_a_folders_writers_lose_nothing(tmp_path):
    outcome = kills.check(tmp_path, kills=2, clients=6, lanes={"mombi2": (1, 30), "auto": (1, 20)}, writers=2)
    assert outcome.violations == []
    assert outcome.counts["of a server that was planning"] == 1 and outcome.counts["sessions finished"] >= 2


def test_kills_of_replicas_and_a_database_crash_lose_nothing():
    require(postgres_programs(), "PostgreSQL's server programs (Debian: postgresql)")
    with Postgres() as postgres:
        outcome = kills.check(postgres.new_database(), kills=3, clients=8, postgres=postgres, lanes=LANES)
    assert outcome.violations == []
    assert outcome.counts["database crashes"] == 1 and outcome.counts["acknowledged results"] > 100


def test_retries_after_dropped_replies_change_nothing(store):
    outcome = replies.check(store, ["mombi2"], calls=25)
    assert outcome.violations == []
    assert outcome.counts["replies dropped"] > 25


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_work_goes_on_after_writes_fail():
    assert full.check(full.file_size_limit(), "imoacor", calls=12).violations == []


def test_work_goes_on_after_a_full_disk():
    try:
        outcome = full.check(full.full_disk(), "mombi2", calls=20)
    except full.NoMountError as error:
        pytest.skip(str(error))
    assert outcome.violations == []


def test_work_goes_on_after_failed_commits_in_postgres(postgres):
    outcome = full.check(full.failing_commit(postgres), "imoacor", calls=20)
    assert outcome.violations == []
    assert outcome.counts["calls refused"] == 20


def test_damaged_and_newer_stores_are_refused_untouched(tmp_path):
    outcome = damage.check(tmp_path, ["mombi2"], trials=3)
    assert outcome.violations == []
    assert outcome.counts["refused"] > 30


@pytest.mark.parametrize("over", [fuzz.over_grpc, fuzz.over_http])
def test_random_requests_get_clear_answers_and_harm_nothing(tmp_path, over):
    outcome = fuzz.check(tmp_path, ["mombi2", "imoacor"], requests=1000, over=over)
    assert outcome.violations == []
    assert outcome.counts["OK"] > 200

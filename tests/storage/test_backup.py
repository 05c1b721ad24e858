"""`r2service backup`."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import r2service
from benchmarks.faults.scripts import ALGORITHMS, script, seen, simulate, spec, stored
from tests.support.programs import run_cli


def backup(source, destination, *flags):
    return run_cli("backup", destination, "--store", source, *flags)


def test_sessions_move_from_a_laptop_to_postgres_and_back_bit_for_bit(tmp_path, postgres):
    places = [tmp_path / "laptop", postgres.new_database(), tmp_path / "again"]
    scripts = {name: script(name, 30) for name in ALGORITHMS}
    for leg, place in enumerate(places):
        if leg:
            done = backup(places[leg - 1], place)
            assert (done.returncode, done.stdout) == (0, "") and "copied 3 sessions" in done.stderr
            assert all(stored(place, name) == stored(places[leg - 1], name) for name in scripts)
        with r2service.local(place) as client:
            for name, steps in scripts.items():
                session = client.create_session(spec(name))
                assert all(step.take(session) for step in steps[10 * leg : 10 * leg + 10])


def test_a_backup_taken_during_work_is_whole_and_can_be_continued(store, tmp_path):
    stop = threading.Event()

    def round_(session, size):
        batch = session.ask(size)
        session.tell(batch.ids, *simulate(batch.x))

    def work():
        while not stop.wait(0.01):
            round_(session, 5)

    with r2service.local(store) as client, ThreadPoolExecutor(1) as threads:
        session = client.create_session(spec("imoacor"))
        round_(session, 5200)  # more than is copied at once
        working = threads.submit(work)
        done = backup(store, tmp_path / "copy")
        stop.set()
        working.result()
        original = session.history()
    assert done.returncode == 0, done.stderr
    with r2service.local(tmp_path / "copy") as client:
        copy = client.session("imoacor")
        count = copy.status().completed
        assert 5200 < count <= len(original)
        assert copy.history().x.tobytes() == original.x[:count].tobytes()
        assert [candidate.id for candidate in copy.pending()] in ([], list(range(count + 1, count + 6)))
        assert len(copy.ask(5)) == 5


@pytest.fixture
def source(tmp_path):
    with r2service.local(tmp_path / "source") as client:
        for name in ("bracket", "wing"):
            client.create_session(spec("mombi2", name)).ask(2)
    return tmp_path / "source"


def test_chosen_sessions_are_copied_and_nothing_is_overwritten(source, tmp_path):
    assert backup(source, tmp_path / "copy", "--session", "wing").returncode == 0
    with r2service.local(tmp_path / "copy") as client:
        client.session("wing").ask(1)
        before = seen(client.session("wing"))
    done = backup(source, tmp_path / "copy")
    assert done.returncode == 1 and "already has a session named 'wing'; nothing was copied" in done.stderr
    with r2service.local(tmp_path / "copy") as client:
        assert [seen(session) for session in client.sessions()] == [before]


def test_a_misspelt_session_makes_no_destination(source, tmp_path):
    done = backup(source, tmp_path / "copy", "--session", "wign")
    assert done.returncode == 1 and "did you mean 'wing'" in done.stderr
    assert not (tmp_path / "copy").exists()


def test_a_damaged_session_is_named_and_not_copied(source, tmp_path):
    database = source / "sessions.sqlite"
    database.write_bytes(database.read_bytes().replace(b'"wing"', b'"wong"'))
    done = backup(source, tmp_path / "copy")
    assert done.returncode == 1 and "damaged" in done.stderr and "at 'wing', with 1 copied" in done.stderr
    with r2service.local(tmp_path / "copy") as client:
        assert [session.name for session in client.sessions()] == ["bracket"]

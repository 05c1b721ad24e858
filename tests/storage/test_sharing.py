"""A folder that other processes, other users and other versions use too."""

import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

import r2service
from benchmarks.faults.scripts import script, seen, spec, stored
from r2service._storage import folder as folders
from r2service._storage import locks, open_store, process_turns
from tests.support.released import RELEASES, released

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's locks")

# Evaluates each line of its input, and prints the value or the error.
OBEYING = """
import os, shutil, sqlite3, sys, tempfile, time
import r2service
SPEC = dict(name="s", algorithm="mombi2", variables={"x": dict(low=0, high=1)}, objectives={"f": "min"})

def attach(store, read_only=False):
    global client, session
    client = r2service.local(store, read_only=read_only)
    session = client.session("s") if read_only else client.create_session(SPEC)

def work(count):
    for _ in range(count):
        batch = session.ask(1)
        session.tell(batch.ids, batch.x)

def store():
    return client._link._api._store

def hang(*_):
    print("hanging", flush=True)
    time.sleep(600)

def without_linuxs_locks():
    from r2service._storage import locks
    locks.supported = lambda: False

def become(user):
    with tempfile.TemporaryDirectory() as scratch:  # import all now: the user may not reach the installation
        attach(scratch), work(1), session.history(), client.close()
    os.umask(0o022), os.setgroups([]), os.setgid(user), os.setuid(user)

for line in sys.stdin:
    try:
        print(eval(line), flush=True)
    except r2service.Error as error:
        print(type(error).__name__, error, flush=True)
"""


class Process:
    def __init__(self, **keywords):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.popen = subprocess.Popen([sys.executable, "-c", OBEYING], text=True, **pipes, **keywords)

    def send(self, line):
        print(line, file=self.popen.stdin, flush=True)

    def answer(self):
        return self.popen.stdout.readline().strip()

    def value(self, line):
        self.send(line)
        return self.answer()

    def do(self, *lines):
        for line in lines:
            assert self.value(f"[({line}), None][1]") == "None"

    def kill(self):
        self.popen.kill()
        self.popen.wait()


@pytest.fixture
def start():
    with ExitStack() as stack:

        def started(**keywords):
            stack.enter_context((process := Process(**keywords)).popen)
            stack.callback(process.kill)
            return process

        yield started


def visit(folder):
    """Read as any SQLite program would. The last to close a database deletes its log."""
    with closing(sqlite3.connect(folder / "sessions.sqlite")) as db:
        db.execute("SELECT * FROM r2_sessions").fetchall()


def test_a_writer_that_copies_its_folder_keeps_it_and_loses_nothing(start, tmp_path):
    writer, store = start(cwd=tmp_path), tmp_path / "store"
    writer.do("attach('store')", "work(3)", "shutil.copytree('store', 'copy')")
    with pytest.raises(locks.BusyError):  # so no older version joins it
        locks.Lock(store / "writer.lock", locks.DATABASE_IN_USE, exclusive=True, seconds=0)
    with pytest.raises(locks.BusyError):  # so no visitor empties the index under the writer
        locks.Lock(store / "sessions.sqlite-shm", locks.INDEX_IN_USE, exclusive=True, seconds=0)
    visit(store)
    writer.do("work(17)", "os.fork() or (sys.stdin.read(), os._exit(0))")  # a child that outlives it
    writer.kill()
    with r2service.local(store) as client:
        assert client.session("s").status().completed == 20
    assert not list(store.glob("sessions.sqlite-*"))


def test_a_reader_that_copies_the_folder_follows_later_writers(start, tmp_path):
    writer, store = start(cwd=tmp_path), tmp_path / "store"
    writer.do("attach('store')", "work(3)")
    with r2service.local(store, read_only=True) as reader:
        shutil.copytree(store, tmp_path / "copy")
        writer.do("client.close()", "attach('store')", "work(4)")
        assert reader.session("s").status().completed == 7


@pytest.fixture(params=["Linux's locks", "other locks"])
def system(request, monkeypatch):
    """Give the line that makes another process use the same locks as this one."""
    if request.param == "Linux's locks":
        return "None"
    monkeypatch.setattr(locks, "supported", lambda: False)
    return "without_linuxs_locks()"


@pytest.mark.parametrize("release", RELEASES)
def test_a_released_writer_and_this_one_keep_each_other_out(start, tmp_path, release, system):
    old = start(**released(release))
    old.do(f"attach({str(tmp_path)!r})")
    with pytest.raises(r2service.StoreError, match=f"in use by process {old.popen.pid} .* older r2service"):
        r2service.local(tmp_path)
    old.do("work(1)", "client.close()")
    with r2service.local(tmp_path):
        assert f"in use by process {os.getpid()}" in old.value(f"attach({str(tmp_path)!r})")
    assert "from a newer r2service" in old.value(f"attach({str(tmp_path)!r})")


def test_writers_that_start_together_make_one_store_and_take_turns(start, tmp_path, system):
    writers = [start(cwd=tmp_path) for _ in range(3)]
    for writer in writers:
        writer.do(system)
    for writer in writers:
        writer.send("attach('store'), work(15), client.close(), attach('store'), work(15)")
    assert [writer.answer() for writer in writers] == [str((None,) * 5)] * 3
    with r2service.local(tmp_path / "store", read_only=True) as reader:
        history = reader.session("s").history()
    assert sorted(history.ids) == list(range(1, 91)) and len(set(history.x[:, 0])) == 90
    assert history.x.tolist() == history.objectives.tolist()


def test_a_second_machine_is_refused_until_the_first_has_left(start, tmp_path, system, monkeypatch):
    first, second = start(cwd=tmp_path), start(cwd=tmp_path)
    first.do(system, "attach('.')")
    second.do(system, "attach('.')")
    monkeypatch.setattr(folders, "this_machine", lambda: "elsewhere")
    for writer in (first, second):
        with pytest.raises(r2service.StoreError, match=r"in use by process .* one machine at a time"):
            r2service.local(tmp_path)
        writer.kill()
    with r2service.local(tmp_path):
        assert "one machine at a time" in start(cwd=tmp_path).value("attach('.')")


def test_a_wait_ends_with_the_holders_name_and_a_kill_frees_the_session(start, tmp_path, system, monkeypatch):
    monkeypatch.setattr(process_turns, "WAIT_SECONDS", 0.05)
    holder = start(cwd=tmp_path)
    holder.do(system, "attach('.')", "os.fork() or (time.sleep(3), os._exit(0))")
    assert holder.value("store().change('s', hang)") == "hanging"
    named = f"process {holder.popen.pid}" if system == "None" else "another process"
    with r2service.local(tmp_path) as client:
        session = client.session("s")
        with pytest.raises(r2service.UnavailableError, match=f"session 's' .* locked .* by {named}"):
            session.ask()
        assert session.status().pending == 0 and len(client.create_session(spec("mombi2")).ask(2)) == 2
        holder.kill()
        assert len(session.ask()) == 1


def test_one_process_plans_at_a_time_but_a_suspended_one_stops_nobody(start, store, monkeypatch, caplog):
    monkeypatch.setattr(process_turns, "PLANNING_SECONDS", 0.05)
    planner = start()
    planner.do(f"attach({store!r})", "held := store().planning('s')", "held.__enter__()", "work(1)")
    with closing(open_store(store)) as ours:
        with ours.planning("another") as waited:
            assert not waited and not caplog.messages
        with ours.planning("s") as waited:
            assert waited and re.search(r"'s' .* locked .* process \d+", caplog.text)
        planner.do("held.__exit__(None, None, None)")
        with ours.planning("s") as waited:
            assert not waited


def test_a_session_that_another_process_deletes_leaves_a_sound_store(start, tmp_path):
    writer = start(cwd=tmp_path)
    writer.do("attach('.')", "work(2)")
    with r2service.local(tmp_path) as client:
        client.delete_session("s")
    assert writer.value("work(1)").startswith("NotFoundError")
    writer.kill()
    with r2service.local(tmp_path) as client:
        assert client.sessions() == []


def test_file_permissions_decide_who_may_write(start):
    if os.geteuid():
        pytest.skip("needs root, to act as two users")
    owner, colleague = start(), start()
    owner.do("become(61001)")
    colleague.do("become(61002)")
    with tempfile.TemporaryDirectory() as team:
        Path(team).chmod(0o777)
        owner.do(f"attach('{team}/private')")
        assert "right to write" in colleague.value(f"attach('{team}/private')")
        owner.do("work(1)", "os.umask(0)", f"attach('{team}/open')", "work(1)")
        colleague.do(f"attach('{team}/open')", "work(1)")
        owner.do("client.close()")
        colleague.do("client.close()", f"attach('{team}/open')", "work(1)")  # its log, under its own umask
        owner.do(f"attach('{team}/open')", "work(1)")
        assert colleague.value("len(session.history())") == "4"


def test_a_writer_that_arrives_during_a_backup_does_not_tear_it(tmp_path):
    steps, source = script("mombi2", 8), tmp_path / "source"
    with r2service.local(source) as client:
        session = client.create_session(spec("mombi2"))
        assert all(step.take(session) for step in steps[:4])
    with (
        closing(open_store(source, read_only=True)) as reader,
        closing(open_store(tmp_path / "copy")) as copy,
    ):

        def interrupted(*arguments):
            del copy.create
            with r2service.local(source) as client:
                assert all(step.take(client.session("mombi2")) for step in steps[4:])
            return copy.create(*arguments)

        copy.create = interrupted
        reader.copy("mombi2", copy)
    assert stored(tmp_path / "copy", "mombi2") == stored(source, "mombi2")
    with r2service.local(tmp_path / "copy") as client:
        assert seen(client.session("mombi2")) == steps[-1].after


def test_another_user_reads_every_result_and_never_locks_the_owner_out(start):
    if os.geteuid():
        pytest.skip("needs root, to act as two users")
    owner, colleague = start(), start()
    owner.do("become(61001)")
    colleague.do("become(61002)")
    with tempfile.TemporaryDirectory() as team, tempfile.TemporaryDirectory() as private:
        for folder, mode in ((team, 0o777), (private, 0o755)):
            os.chown(folder, 61001, 61001)
            Path(folder).chmod(mode)
            owner.do(f"attach({folder!r})", "work(3)", "client.close()")
            colleague.do(f"attach({folder!r}, True)")
            for count in (3, 5):
                assert colleague.value("len(session.history())") == str(count)
                owner.do(f"attach({folder!r})", "work(2)")
                assert colleague.value("len(session.history())") == str(count + 2)
                owner.do("client.close()")
            colleague.do("client.close()")
            assert {file.stat().st_uid for file in Path(folder).iterdir()} == {61001}

        # Other programs, and the last release, do leave their files.
        owner.do(f"attach({team!r})", "client.close()")
        colleague.do(f"db := sqlite3.connect('{team}/sessions.sqlite')", "db.execute('PRAGMA user_version')")
        assert "another user owns sessions.sqlite-wal" in owner.value(f"attach({team!r})")
        colleague.do("db.close()")
        assert Path(team, "sessions.sqlite-wal").stat().st_uid == 61002
        owner.do(f"attach({team!r})", "work(1)")

        owner.kill()
        colleague.do(f"attach({team!r}, True)")
        assert colleague.value("len(session.history())") == "8"
        with r2service.local(team) as client:
            client.session("s").add([[0.5]], [[0.5]])
        assert colleague.value("len(session.history())") == "9"

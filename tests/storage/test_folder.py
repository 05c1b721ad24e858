"""A SQLite store's folder: its writers, and network file systems."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial

import pytest

import r2service
from benchmarks.faults.scripts import script, seen, spec
from r2service._storage import folder, open_store, sqlite
from r2service._storage.database import ResultCode, result_code
from tests.support.servers import Server

# Is killed inside a commit, with some of its pages already in the database.
INTERRUPTED = """
import os, signal, sys, numpy
from r2service._storage import open_store, records, sqlite
sqlite.on_network = lambda folder: True
def contents():
    yield records.Changes(arrays={"larger than SQLite's cache": numpy.ones(10**6)})
    os.kill(os.getpid(), signal.SIGKILL)
open_store(sys.argv[1]).create("unfinished", b"", records.Head(0, "", 0, b""), contents())
"""


def mounts(tmp_path, *lines):
    path = tmp_path / "mounts"
    path.write_text("".join(f"device {line} 0 0\n" for line in ("/ ext4 rw", *lines)))
    return path


@pytest.fixture
def nfs(tmp_path, monkeypatch):
    """A folder that the table of mounts shows on NFS."""
    table = mounts(tmp_path, f"{tmp_path}/nfs nfs4 rw,local_lock=none")
    monkeypatch.setattr(sqlite, "on_network", partial(folder.on_network, mounts=table))
    return tmp_path / "nfs" / "store"


def start(place, calls=10):
    """Take the first calls of a script, and return the rest."""
    steps = script("mombi2", 20)
    with r2service.local(place) as client:
        session = client.create_session(spec("mombi2"))
        assert all(step.take(session) for step in steps[:calls])
    return steps[calls:]


def continues(place, steps):
    with r2service.local(place) as client:
        session = client.session("mombi2")
        return all(step.take(session) for step in steps)


def test_a_reader_follows_a_server_and_its_successor(tmp_path):
    with Server(tmp_path) as server, r2service.connect(server.address) as client:
        session = client.create_session(spec("mombi2"))
        with r2service.local(tmp_path, read_only=True) as reader:
            for step in script("mombi2", 6):
                step.call(session)
                assert seen(reader.session("mombi2")) == step.after
            server.kill()
            with r2service.local(tmp_path) as successor:
                assert seen(successor.session("mombi2")) == step.after


def test_every_commit_is_synced(tmp_path, nfs):
    for place, mode in ((tmp_path / "local", "wal"), (nfs, "truncate")):
        with closing(open_store(place)) as store, store._reading() as db:
            assert db.query("PRAGMA journal_mode") + db.query("PRAGMA synchronous") == [(mode,), (2,)]


def test_a_new_session_that_is_lost_with_the_log_is_noticed(tmp_path):
    with r2service.local(tmp_path / "live") as client:
        client.create_session(spec("mombi2"))
        shutil.copytree(tmp_path / "live", tmp_path / "copy", ignore=shutil.ignore_patterns("*-wal"))
    with pytest.raises(r2service.StoreError, match=f"delete {folder.MARK}"):
        r2service.local(tmp_path / "copy")
    (tmp_path / "copy" / folder.MARK).unlink()
    with r2service.local(tmp_path / "copy") as client:
        assert client.sessions() == []


def test_a_store_opens_after_its_latest_session_is_deleted(tmp_path):
    start(tmp_path)
    with r2service.local(tmp_path) as client:
        client.delete_session("mombi2")
    with r2service.local(tmp_path) as client:
        assert client.sessions() == []


def test_another_programs_database_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / folder.DATABASE)) as db:
        db.execute("CREATE TABLE theirs (a)")
    before = path.read_bytes()
    with pytest.raises(r2service.StoreError, match="damaged"):
        r2service.local(tmp_path)
    assert path.read_bytes() == before


def test_a_folders_name_may_hold_what_a_uri_may_not(tmp_path):
    place = tmp_path / "a b?mode=ro#%41é"
    assert continues(place, start(place))
    assert (place / folder.DATABASE).exists()


def test_a_store_at_rest_is_read_without_a_trace(tmp_path):
    rest, before = start(tmp_path), sorted(tmp_path.iterdir())
    with r2service.local(tmp_path, read_only=True) as client:
        assert seen(client.session("mombi2")) == rest[0].before
        assert sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("lines", "shared"),
    [
        (["{}/my\\040home nfs4 rw"], True),
        (["{} lustre rw,flock"], True),
        (["{} gpfs rw"], True),
        (["{}/my nfs4 rw"], False),
        (["{}/my\\040home ext4 rw", "{} nfs rw"], False),
        (["{} autofs rw", "{} nfs rw"], True),
        (["{} fuse.fuse-overlayfs rw"], False),
        (["{} fuseblk rw"], False),
    ],
)
def test_the_nearest_mount_decides(tmp_path, lines, shared):
    table = mounts(tmp_path, *(line.format(tmp_path) for line in lines))
    assert folder.on_network(tmp_path / "my home" / "store", table) is shared


@pytest.mark.parametrize(
    ("device", "shared"),
    [("filer:/export", True), ("//filer/share", True), ("[fd00::1]:/", True), ("/dev/disk/a:/b", False)],
)
def test_an_unknown_file_system_is_judged_by_where_it_comes_from(tmp_path, device, shared):
    (table := tmp_path / "mounts").write_text(f"{device} / novelfs rw 0 0\n")
    assert folder.on_network(tmp_path, table) is shared


def test_a_link_to_a_network_file_system_is_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "nfs")
    assert folder.on_network(tmp_path / "link" / "store", mounts(tmp_path, f"{tmp_path}/nfs nfs rw"))


@pytest.mark.parametrize(
    "mount", ["nfs rw,nolock", "lustre localflock", "cifs nobrl", "fuse.sshfs rw", "fuse rw"]
)
def test_a_file_system_whose_locks_stay_local_is_refused(tmp_path, mount):
    with pytest.raises(r2service.StoreError, match=f"on {mount.split()[0]}.*local disk or PostgreSQL"):
        folder.on_network(tmp_path / "store", mounts(tmp_path, f"{tmp_path} {mount}"))


def test_on_a_network_there_is_no_log_and_a_reader_follows(nfs):
    rest = start(nfs)
    with r2service.local(nfs) as client, r2service.local(nfs, read_only=True) as reader:
        session = client.session("mombi2")
        for step in rest:
            assert step.take(session) and seen(reader.session("mombi2")) == step.after
        assert not [path for path in nfs.iterdir() if path.name.endswith(("-wal", "-shm"))]


def test_on_a_network_a_commit_cut_short_by_a_kill_is_rolled_back(nfs):
    rest, size = start(nfs), (nfs / folder.DATABASE).stat().st_size
    assert subprocess.run([sys.executable, "-c", INTERRUPTED, nfs]).returncode == -signal.SIGKILL
    assert (nfs / folder.DATABASE).stat().st_size > size
    with pytest.raises(r2service.StoreError, match="interrupted in a commit; open it for writing"):
        r2service.local(nfs, read_only=True)
    assert continues(nfs, rest)
    with r2service.local(nfs, read_only=True) as reader:
        assert [session.name for session in reader.sessions()] == ["mombi2"]


def test_a_store_moves_with_its_log_to_a_network_and_back(tmp_path, nfs):
    rest = start(tmp_path / "local")
    with r2service.local(tmp_path / "local") as client:
        rest[0].call(client.session("mombi2"))
        shutil.copytree(tmp_path / "local", nfs)
    with pytest.raises(r2service.StoreError, match="only the machine with its disk"):
        r2service.local(nfs, read_only=True)
    assert continues(nfs, rest[1:5])
    assert continues(shutil.copytree(nfs, tmp_path / "back"), rest[5:])


@pytest.mark.parametrize("fault", ["BUSY", "READONLY", "FULL", "CANTOPEN"])
def test_sqlites_code_is_known_also_where_python_gives_only_the_message(tmp_path, fault):
    path = tmp_path / "db"
    with closing(sqlite3.connect(path, isolation_level=None)) as first:
        first.execute("CREATE TABLE t (x)")
        first.execute("BEGIN EXCLUSIVE" if fault == "BUSY" else "SELECT 1")
        uri = path.as_uri() + {"READONLY": "?mode=ro", "CANTOPEN": "-absent?mode=rw"}.get(fault, "")
        with pytest.raises(sqlite3.Error) as raised, closing(sqlite3.connect(uri, timeout=0, uri=True)) as db:
            db.executescript("PRAGMA max_page_count = 2; INSERT INTO t VALUES (zeroblob(100000))")
    bare = sqlite3.OperationalError(str(raised.value))  # as in Python 3.10
    assert result_code(raised.value) == result_code(bare) == ResultCode[fault]
    assert result_code(sqlite3.OperationalError("no such table: locked")) is None

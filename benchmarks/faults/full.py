"""A full disk, or a commit that fails, in the middle of a series of calls."""

import os
import random
import resource
import shutil
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import r2service
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.scripts import script, seen, spec, watching
from tests.support.servers import Server, run_sql


class NoMountError(Exception):
    """This user may not mount a file system."""


@contextmanager
def _small_disk():
    """Give a folder on a real file system of 16 MiB, and a way to fill it."""
    with tempfile.TemporaryDirectory(prefix="r2service-disk-") as name:
        mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", name]
        if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
            raise NoMountError("needs the right to mount a tmpfs")

        @contextmanager
        def filled(_, rng):
            ballast = Path(name, "ballast")
            with ballast.open("wb", buffering=0) as file:
                with suppress(OSError):
                    while True:
                        file.write(bytes(2**20))
                file.truncate(max(file.tell() - 4096 * rng.randrange(6), 0))  # room for part of a commit
            yield
            ballast.unlink()

        try:
            yield Path(name), filled
        finally:
            subprocess.run(["umount", "--lazy", name], check=True)


# Each of the four gives a store; a context in which it has no room; and words that the error must hold.


@contextmanager
def full_disk():
    with _small_disk() as (disk, filled):
        yield str(disk / "store"), filled, "disk is full"


@contextmanager
def file_size_limit():
    @contextmanager
    def limited(server, rng):
        pid, log = server.process.pid, Path(server.store, "sessions.sqlite-wal")
        before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (log.stat().st_size + rng.randrange(20_000), before[1]))
        yield
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)

    with tempfile.TemporaryDirectory(prefix="r2service-faults-") as folder:
        yield folder, limited, "a quota full"


@contextmanager
def full_tablespace(postgres):
    url, space = postgres.new_database(), f"t{uuid.uuid4().hex}"
    with _small_disk() as (disk, filled):
        (disk / "space").mkdir()
        shutil.chown(disk / "space", postgres.user or os.geteuid())
        run_sql(url, f"CREATE TABLESPACE {space} LOCATION '{disk / 'space'}'")
        try:
            yield f"{url}%20-cdefault_tablespace%3D{space}", filled, "disk is full"
        finally:
            [(schema,)] = run_sql(url, "SELECT current_schema()")
            run_sql(url, f"DROP SCHEMA {schema} CASCADE")
            run_sql(url, f"DROP TABLESPACE {space}")


@contextmanager
def failing_commit(postgres):
    """Every statement succeeds, and then COMMIT itself fails, in a deferred trigger."""
    url = postgres.new_database()
    body = "BEGIN RAISE 'no room for this commit' USING ERRCODE = 'disk_full'; END"
    run_sql(url, f"CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ {body} $$")

    @contextmanager
    def refusing(*_):
        run_sql(
            url,
            "CREATE CONSTRAINT TRIGGER refuse AFTER UPDATE ON r2_heads_3 INITIALLY DEFERRED "
            "FOR EACH ROW EXECUTE FUNCTION refuse()",
        )
        yield
        run_sql(url, "DROP TRIGGER refuse ON r2_heads_3")

    yield url, refusing, "no room for this commit"


def check(fault, algorithm, calls, seed=0):
    """Make every call with no room; if it fails, again with room. All must go as it does with no fault."""
    outcome, rng = Outcome(), random.Random(seed)
    with fault as (store, no_room, cause):
        with (
            Server(store) as server,
            watching(store) as stored,
            r2service.connect(server.address, retry_seconds=0) as client,
        ):
            session = client.create_session(spec(algorithm))
            steps = script(algorithm, calls, seed, amendments=0.3)
            for number, step in enumerate(steps):
                where, before, right = f"call {number} ({step.method})", stored(algorithm), None
                with no_room(server, rng):
                    try:
                        right = step.take(session)
                    except r2service.UnavailableError as error:
                        outcome.counts["calls refused"] += 1
                        outcome.require(cause in str(error), f"{where}: the error is unclear: {error}")
                        outcome.require(seen(session) == step.before, f"{where}: refused, yet it shows")
                        outcome.require(stored(algorithm) == before, f"{where}: refused, yet stored")
                right = step.take(session) if right is None else right
                if not outcome.require(right, f"{where}: not as with no fault"):
                    return outcome
                outcome.counts["calls"] += 1
        with r2service.local(store) as client:
            outcome.require(
                seen(client.session(algorithm)) == steps[-1].after, "the store differs at the end"
            )
    outcome.require(outcome.counts["calls refused"], "no call met the fault")
    return outcome

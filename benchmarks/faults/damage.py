"""SQLite stores that are cut short, damaged or newer than this version."""

import os
import random
import shutil
import sqlite3
from contextlib import closing

import r2service
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.scripts import script, seen, spec, stored
from tests.support.servers import Server

_DATABASE, _LOG = "sessions.sqlite", "sessions.sqlite-wal"
_PAGE = 4096


def _overwrite(path, start, data):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(data)


def _cut(path, rng, unit=1):
    os.truncate(path, unit * rng.randrange(1, path.stat().st_size // unit))


def _replace_page(path, rng):
    page = rng.randrange(path.stat().st_size // _PAGE)
    _overwrite(path, page * _PAGE, rng.choice([bytes(_PAGE), rng.randbytes(_PAGE)]))


def _change_byte(path, rng):
    data = path.read_bytes()
    at = rng.randrange(len(data))
    _overwrite(path, at, bytes([data[at] ^ rng.randrange(1, 256)]))


def _make_newer(path, _):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE r2_format SET version = version + 1")


# By name: the file, what is done to it, and whether opening the store must notice.
DAMAGES = {
    "newer format": (_DATABASE, _make_newer, True),
    "database missing": (_DATABASE, lambda path, _: path.unlink(), True),
    "database empty": (_DATABASE, lambda path, _: os.truncate(path, 0), True),
    "database cut": (_DATABASE, _cut, True),
    "database cut at a page": (_DATABASE, lambda path, rng: _cut(path, rng, _PAGE), True),
    "page overwritten": (_DATABASE, _replace_page, False),
    "byte changed": (_DATABASE, _change_byte, False),
    "log missing": (_LOG, lambda path, _: path.unlink(), True),
    "log cut": (_LOG, _cut, True),
    "byte changed in the log": (_LOG, _change_byte, True),
}


def _files(folder):
    """SQLite rebuilds the log's index, which holds no data, whenever it reads the log."""
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith("-shm")}


def _make_stores(scratch, algorithms):
    """Return a store that was closed, and the same after a server worked on it and was killed."""
    closed, killed = scratch / "closed", scratch / "killed"
    scripts = {name: script(name, 44) for name in algorithms}
    with r2service.local(closed) as client:
        for name, steps in scripts.items():
            session = client.create_session(spec(name))
            for step in steps[:40]:
                step.call(session)
    shutil.copytree(closed, killed)
    with Server(killed) as server, r2service.connect(server.address) as client:
        for name, steps in scripts.items():
            for step in steps[40:]:
                step.call(client.session(name))
    return closed, killed


def _use(client, folder, names):
    """Read all that there is, and go on working. Return what was seen, and what the store held."""
    records = [stored(folder, name) for name in names]
    sessions = [client.session(name) for name in names]
    return [(seen(session), session.ask(20).x.tobytes()) for session in sessions], records


def _fate(folder, names, sound):
    before = _files(folder)
    try:
        client = r2service.local(folder)
    except r2service.StoreError as error:
        if _files(folder) != before:
            return "refused, but with files changed"
        return "refused" if "damaged" in str(error) or "newer" in str(error) else f"unclear: {error}"
    try:
        with client:
            view, records = _use(client, folder, names)
    except r2service.StoreError as error:
        return "refused when read" if "damaged" in str(error) else f"unclear: {error}"
    except Exception as error:
        return f"unclear: {error!r}"
    if view != sound[0]:
        return "used as if sound"
    return "nothing in use was hit" if records == sound[1] else "only bookkeeping was hit"


def check(scratch, algorithms, trials, seed=0):
    """Do each damage `trials` times, to a closed store and to a killed one."""
    outcome, rng, copy = Outcome(), random.Random(seed), scratch / "copy"

    def fresh(original):
        shutil.rmtree(copy, ignore_errors=True)
        return shutil.copytree(original, copy)

    for original in _make_stores(scratch, algorithms):
        with r2service.local(fresh(original)) as client:
            sound = _use(client, copy, algorithms)
        for kind, (file, damage, at_once) in DAMAGES.items():
            allowed = ["refused"]
            if not at_once:
                allowed += ["refused when read", "nothing in use was hit", "only bookkeeping was hit"]
            elif original.name == "killed" and "cut" in kind and file == _DATABASE:
                allowed += ["refused when read", "nothing in use was hit"]  # the log may have the pages
            for _ in range(trials if (original / file).exists() else 0):
                damage(fresh(original) / file, rng)
                fate = _fate(copy, algorithms, sound)
                outcome.counts["stores"] += 1
                if outcome.require(fate in allowed, f"{original.name} store, {kind}: {fate}"):
                    outcome.counts[fate] += 1
    return outcome

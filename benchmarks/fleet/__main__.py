"""python -m benchmarks.fleet"""

import asyncio
import os
import resource
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path

import click
import numpy as np

import r2service
from benchmarks.fleet import alone, neighbours, study
from benchmarks.fleet.transports import OverGrpc, OverHttp
from benchmarks.fleet.workers import Fleet
from benchmarks.speed.timing import mebibytes
from tests.support.released import LATEST, released
from tests.support.servers import Postgres, Server

_EVALUATION_SECONDS = (20, 24)
_PATIENCE = 25  # seconds for each round, after which a run is cut short


def _cpu_seconds(server):
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run(store, transport, size, rounds, seed, seconds=_EVALUATION_SECONDS, **keywords):
    """Return the fleet after its run, the time of a lone ask, and the server's CPU seconds and MiB."""
    with Server(store, "--http=127.0.0.1:0", **keywords) as server:
        url = server.announced("http")
        with r2service.connect(server.address) as client:
            lone = study.lone_ask(client)
            study.start(client, "fleet", seed)
        fleet = Fleet("fleet", study.evaluate, size, rounds, seconds)
        connect = partial(OverHttp, url) if transport == "http" else partial(OverGrpc, server.address)
        before = _cpu_seconds(server)
        asyncio.run(fleet.run(connect, _PATIENCE * rounds))
        return fleet, lone, (_cpu_seconds(server) - before, mebibytes(server))


def _row(*cells):
    click.echo(f"| {' | '.join(map(str, cells))} |")


def _header(*cells):
    click.echo()
    _row(*cells)
    click.echo("|---" * len(cells) + "|")


def _milliseconds(seconds, percentile):
    return f"{1e3 * np.percentile(seconds, percentile):,.0f} ms" if len(seconds) else "none"


def _front(fleet, count):
    return study.hypervolume([fleet.results[id_] for id_ in sorted(fleet.results)[:count]])


def _report(name, fleet, lone, usage, peer):
    """Print a run's row, and return whether it has no fault that does not depend on timing."""
    twice, failed = sum(fleet.starts.values()) - len(fleet.starts), sum(fleet.failures.values())
    count = min(len(fleet.results), len(peer.results)) if peer else 0
    _row(
        name,
        f"{sum(fleet.starts.values()):,}{'' if fleet.finished else ', cut short'}",
        twice,
        failed,
        *(_milliseconds(fleet.latencies[method], 99) for method in ("Renew", "Tell")),
        f"{1e3 * lone:.0f} ms",
        f"{fleet.waiting / (fleet.waiting + fleet.evaluating):.1%}",
        f"{_front(fleet, count):.3f} against {_front(peer, count):.3f}, at {count:,}" if count else "",
        "{:.0f} s, {:.0f} MiB".format(*usage),
    )
    for cause, times in fleet.failures.items():
        click.echo(f"{name}: {times} times {cause}", err=True)
    return not (twice or failed)


def _fleets(folder, chosen, sizes, rounds, seed):
    _header(
        *("fleet", "runs started", "started twice", "failed calls", "`renew`, p99", "`tell`, p99"),
        *(
            "a lone ask",
            "time spent waiting",
            f"hypervolume, against {LATEST}'s",
            "the server's CPU and memory",
        ),
    )
    sound = True
    with ExitStack() as stack:
        stores = {"folder": folder}
        if "postgres" in chosen:
            stores["postgres"] = stack.enter_context(Postgres()).new_database
        for size in sizes:
            peer = None
            if "release" in chosen:
                peer, *rest = run(folder(), "grpc", size, rounds, seed, **released(LATEST))
                _report(f"{size:,}, grpc, folder, {LATEST}", peer, *rest, None)
            for store, transport in product(stores, ("grpc", "http")):
                if {store, transport} <= chosen:
                    measured = run(stores[store](), transport, size, rounds, seed)
                    sound &= _report(f"{size:,}, {transport}, {store}", *measured, peer)
    return sound


_PARTS = ("grpc", "http", "folder", "postgres", "release", "neighbours", "alone")


@click.command(context_settings={"show_default": True, "max_content_width": 110})
@click.argument("parts", nargs=-1, type=click.Choice(_PARTS))
@click.option("--workers", "sizes", type=click.IntRange(1, 2000), multiple=True, default=(250, 1000))
@click.option("--rounds", type=click.IntRange(2), default=2, help="Evaluations by each worker.")
@click.option("--seed", type=int, default=0)
def main(parts, sizes, rounds, seed):
    """Measure fleets, a session beside a busy one, and one client alone. Prints Markdown tables.

    PARTS picks some, as in `grpc folder release`. Exits with 1 if a design starts twice or a call fails.
    """
    chosen, sound = set(parts or _PARTS), True
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with tempfile.TemporaryDirectory(prefix="r2service-fleet-") as scratch:
        folder = partial(tempfile.mkdtemp, dir=scratch)
        if chosen & {"grpc", "http", "release"}:
            sound = _fleets(folder, chosen, sizes, rounds, seed)
        if "neighbours" in chosen:
            _header("the server is busy with", "another session's `tell`, median", "p99")
            for name, seconds in neighbours.measure(folder()):
                _row(name, _milliseconds(seconds, 50), _milliseconds(seconds, 99))
    if "alone" in chosen:
        _header("one client's ask and tell", LATEST, "today", "ratio")
        for name, old, new in alone.compare():
            _row(name, f"{1e3 * old:.3g} ms", f"{1e3 * new:.3g} ms", f"{new / old:.2f}")
    sys.exit(not sound)


if __name__ == "__main__":
    main()

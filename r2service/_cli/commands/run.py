from __future__ import annotations

import math
import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from r2service._cli.display import counted, plain, print_hints, print_outcome
from r2service._cli.opening import create_session, open_existing
from r2service._cli.signals import halting
from r2service._cli.target import Target, setting, with_target
from r2service._errors import StoreError, UnavailableError

if TYPE_CHECKING:
    from r2service import Session
    from r2service._simulator.attempt.folders import Folders
    from r2service._simulator.attempt.simulator import Simulator
    from r2service._simulator.launching.launcher import RunOptions

_RETRY_SECONDS = 5.0  # for each call at the start. After that, the worker waits out any outage
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _say(message: str) -> None:
    with suppress(OSError):  # a terminal that has gone must not stop the work
        # Not click.echo, which would write over the progress bar.
        print(plain(message), file=sys.stderr, flush=True)


def _duration(_: click.Context, __: click.Parameter, text: str | None) -> float:
    """Return seconds. A bare number, or 1:30, could be meant in several units, and is refused."""
    if text is None:
        return math.inf
    part = r"\s*([0-9]*\.?[0-9]+)\s*(d|h|min|m|s)\s*"
    if len(text) > 100 or re.sub(part, "", text.lower()) or not text:
        raise click.BadParameter("expected a time with its unit, such as 8h, 90m, 1h30m, 45s or 2d")
    return sum(float(number) * _UNIT_SECONDS[unit[0]] for number, unit in re.findall(part, text.lower()))


@click.command("run")
@click.argument("spec", type=click.Path(path_type=Path))
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(1, 4096),
    default=1,
    metavar="N",
    help="Programs, or batch jobs, at once. Default: 1",
)
@setting(
    "--workdir",
    type=click.Path(file_okay=False, path_type=Path),
    default="r2service-runs",
    help="Holds a folder for each candidate. Default: ./r2service-runs",
)
@click.option(
    "--keep",
    type=click.Choice(["all", "failed"]),
    default="all",
    help="Whose folders to keep once their results are recorded. Default: all",
)
@click.option(
    "--for",
    "seconds",
    metavar="TIME",
    callback=_duration,
    help="Start no run after this time, such as 8h, and let the others end.",
)
@click.option(
    "--same-model",
    is_flag=True,
    help="Go on though templates, files or commands have changed, as no output depends on it.",
)
@click.option("--keep-going", is_flag=True, help="Record every failure, even if no run has worked yet.")
@click.option(
    "--reread", is_flag=True, help="Run nothing: read the kept folders again, and replace what differs."
)
@with_target
def command(
    spec: Path,
    jobs: int,
    workdir: Path,
    keep: str,
    seconds: float,
    same_model: bool,
    keep_going: bool,
    reread: bool,
    target: Target,
) -> int:
    """Run the program in a spec file's [simulator] table until the session is done.

    It creates or resumes the session, and prints the front at the end. After Ctrl-C or a crash, the same
    command goes on. With --server, any number of machines can run it at once.
    """
    if os.name != "posix":
        raise click.ClickException("`run` needs Linux or macOS; on Windows, use WSL")
    from r2service._client import handle_of
    from r2service._sessions.layout import with_checked_options
    from r2service._simulator.attempt.folders import Folders
    from r2service._simulator.attempt.settings import load_settings
    from r2service._simulator.attempt.simulator import Simulator
    from r2service._simulator.launching import slurm
    from r2service._simulator.launching.launcher import RunOptions
    from r2service._simulator.reread import Rereader
    from r2service._space.warnings import warnings
    from r2service._spec.files import load_spec, read_spec_file

    tables = read_spec_file(spec)
    loaded = load_spec(tables)
    workdir = workdir.expanduser()
    settings = load_settings(tables, loaded)
    simulator = Simulator(loaded, settings, spec.absolute().parent, workdir, reading_only=reread)
    if settings.scheduler and not reread:
        slurm.check(settings.scheduler.options)
    if target.server is None:
        with_checked_options(loaded)  # before a store is made for it
    for warning in (*warnings(loaded), *simulator.warnings):
        _say(f"warning: {warning}")

    with open_existing(target, write=True) if reread else target.open(retry_seconds=_RETRY_SECONDS) as client:
        if reread:
            client.session(loaded.name)  # it must exist
        session = create_session(client, loaded, spec, target)
        folders = Folders(
            workdir, handle_of(session).identity, simulator.layout.arrays.grouped(simulator.layout.variables)
        )
        if reread:
            Rereader(session, simulator, folders, _say).run(spec, target.arguments())
            print_outcome(session)
            return 0
        deadline = time.monotonic() + seconds
        options = RunOptions(jobs, keep == "all", keep_going, same_model, deadline, target.arguments())
        done, signals = _work(session, simulator, folders, options)
        if not done:
            return _stopped(session, signals)
        print_outcome(session)
        print_hints(session, target.arguments(), spec)
        return 0


def _work(
    session: Session, simulator: Simulator, folders: Folders, options: RunOptions
) -> tuple[bool, list[int]]:
    """Return whether the session is done, and the signals that came."""
    from r2service._client import handle_of
    from r2service._simulator.run import run
    from r2service._worker.evaluator import Halt

    halt = Halt()
    with halting(halt.stop, halt.drain) as signals:
        status = session.status()
        results = status.completed + status.failed
        resumed = f", resuming after {counted(results, 'result')}" if results else ""
        endless = (
            "; it has no budget, so stop it with Ctrl-C"
            if status.budget is None and options.deadline == math.inf and session.spec.objectives
            else ""
        )
        _say(f"{session.name}: {counted(options.jobs, 'job')} in {folders.root}{resumed}{endless}")
        done = run(handle_of(session), simulator, folders, options, halt, _say)
    return done, signals


def _stopped(session: Session, signals: list[int]) -> int:
    from r2service._client import handle_of

    with suppress(UnavailableError, StoreError):
        handle_of(session).status_now()  # a server that is away is not worth waiting for
        print_outcome(session)
    _say("stopped; the same command resumes")
    return 128 + signals[0] if signals else 0

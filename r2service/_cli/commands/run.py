import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import click

from r2service._cli.display import counted, plain, print_table
from r2service._cli.target import Target, setting, with_target
from r2service._errors import UnavailableError

_RETRY_SECONDS = 5.0  # of one call. Once it has the session, the worker outwaits any outage


def _say(message: str) -> None:
    with suppress(OSError):  # a terminal that has gone must not stop the work
        print(plain(message), file=sys.stderr)  # not click.echo, which would write over the progress bar


@click.command("run")
@click.argument("spec", type=click.Path(path_type=Path))
@click.option(
    "--jobs", "-j", type=click.IntRange(1, 4096), default=1, metavar="N", help="Programs at once. Default: 1"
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
@click.option("--keep-going", is_flag=True, help="Record every failure, even if no run has worked yet.")
@with_target
def command(spec: Path, jobs: int, workdir: Path, keep: str, keep_going: bool, target: Target) -> int:
    """Run the program in a spec file's [simulator] table until the session is done.

    It creates or resumes the session, and prints the front at the end. After Ctrl-C or a crash, the same
    command goes on. With --server, any number of machines can run it at once.
    """
    if os.name != "posix":
        raise click.ClickException("`run` needs Linux or macOS; on Windows, use WSL")
    from r2service._sessions.layout import with_checked_options
    from r2service._simulator.settings import load_settings
    from r2service._simulator.simulator import Simulator
    from r2service._simulator.worker import Options, Worker
    from r2service._spec.files import load_spec, read_spec_file

    tables = read_spec_file(spec)
    loaded = load_spec(tables)
    workdir = workdir.expanduser()
    simulator = Simulator(loaded, load_settings(tables, loaded), spec.absolute().parent, workdir)
    if target.server is None:
        with_checked_options(loaded)  # before a store is made for it
    for warning in simulator.inputs.warnings:
        _say(f"warning: {warning}")

    with target.open(retry_seconds=_RETRY_SECONDS) as client:
        session = client.create_session(loaded)
        worker = Worker(session, simulator, Options(workdir, jobs, keep == "all", keep_going), _say)
        signals: list[int] = []

        def stop(number: int, _: object) -> None:
            if signals and number == signal.SIGINT:
                os._exit(128 + number)  # as safe as kill -9
            signals.append(number)
            worker.stop()

        signal.signal(signal.SIGUSR1, lambda *_: worker.drain())
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, stop)
        status = session.status()
        results = status.completed + status.failed
        resumed = f", resuming after {counted(results, 'result')}" if results else ""
        endless = "; it has no budget, so stop it with Ctrl-C" if status.budget is None else ""
        _say(f"{session.name}: {counted(jobs, 'job')} in {worker.folders.root}{resumed}{endless}")

        if worker.run():
            print_table(session.front(), session)
            return 0
        with suppress(UnavailableError):
            session._link.once(lambda api: api.status(session._ref))  # not worth waiting for
            print_table(session.front(), session)
        _say("stopped; the same command resumes")
        return 128 + signals[0] if signals else 0

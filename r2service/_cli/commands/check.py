import os
import sys
from pathlib import Path

import click

from r2service._cli.display import plain
from r2service._cli.target import setting


@click.command("check")
@click.argument("spec", type=click.Path(path_type=Path))
@click.argument("values", nargs=-1, metavar="[NAME=VALUE]...")
@click.option(
    "--folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Run nothing, and read this finished run again.",
)
@setting(
    "--workdir",
    type=click.Path(file_okay=False, path_type=Path),
    default="r2service-runs",
    help="Holds the run's folder. Default: ./r2service-runs",
)
def command(spec: Path, values: tuple[str, ...], folder: Path | None, workdir: Path) -> None:
    """Try a spec file's [simulator] table on one design, and show where each output is read.

    It runs the baseline, or else a central design, on this machine and with no store: in the first case, and
    at the cheapest fidelity. NAME=VALUE changes that, as in span=12 case=climb. The exit code is 1 if that
    candidate would have failed.
    """
    if os.name != "posix" and folder is None:
        raise click.ClickException("`check` needs Linux or macOS; on Windows, use WSL")
    from r2service._sessions.layout import with_checked_options
    from r2service._simulator.attempt.settings import load_settings
    from r2service._simulator.attempt.simulator import Simulator
    from r2service._simulator.launching.processes import Attempt, Watchdog
    from r2service._simulator.setup_check import SetupCheck
    from r2service._spec.files import load_spec, read_spec_file

    tables = read_spec_file(spec)
    loaded = load_spec(tables)
    with_checked_options(loaded)
    workdir = workdir.expanduser()
    simulator = Simulator(
        loaded, load_settings(tables, loaded), spec.absolute().parent, workdir, bool(folder)
    )
    check = SetupCheck(simulator, values, lambda line: click.echo(plain(line)))
    if folder:
        reason = check.read(folder)
    else:
        with Watchdog() as watchdog:
            reason = check.run(workdir, Attempt(watchdog).run)
    if reason:
        click.echo(plain(f"This candidate would fail: {reason}"))
        sys.exit(1)

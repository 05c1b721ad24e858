import os
import secrets
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import click

_READY = "listening on "
_BUDGET, _BATCH = 500, 10
_STOP_SECONDS = 10


@contextmanager
def _server(token: str) -> Iterator[str]:
    """Run a server on a free port and a temporary store, and give its address."""
    # The user's own settings could point it at their real store, or ask for TLS.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("R2SERVICE_")}
    with TemporaryDirectory(prefix="r2service-") as folder:
        log, store = Path(folder, "server.log"), Path(folder, "store")
        with (
            log.open("wb") as errors,
            subprocess.Popen(
                [sys.executable, "-m", "r2service", "serve", "--listen", "127.0.0.1:0", "--store", store],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=environment | {"R2SERVICE_TOKEN": token},
                text=True,
            ) as process,
        ):
            try:
                line = next(iter(process.stdout or ()), "")
                if not line.startswith(_READY):
                    cause = log.read_text(errors="replace").strip().rpartition("\n")[2]
                    raise click.ClickException(f"the server did not start: {cause}")
                yield line.removeprefix(_READY).strip()
            finally:
                process.terminate()
                try:
                    process.wait(_STOP_SECONDS)
                except subprocess.TimeoutExpired:
                    process.kill()


@click.command("demo")
def command() -> None:
    """Start a server, optimize a test problem over gRPC, and show the front."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the server is stopped then too
    token = secrets.token_urlsafe()
    click.echo("Starting a server with a temporary store ...", err=True)
    with _server(token) as address:
        import r2service
        from r2service import problems
        from r2service._cli.benchmark import evaluate_until_done, summarise
        from r2service._web.report import write_report

        problem = problems.get("dtlz2")
        sizes = f"{problem.variables} variables, {problem.objectives} objectives"
        click.echo(f"Optimizing DTLZ2 ({sizes}) through gRPC at {address}", err=True)
        with r2service.connect(address, token=token) as client:
            session = client.create_session(problem.spec(budget=_BUDGET, seed=1))
            evaluate_until_done(session, problem, _BATCH)
            click.echo(summarise(session, problem))
            report = Path(mkdtemp(prefix="r2service-demo-"), "report.html")
            write_report(session, report)
    click.echo(f"Open the report in a browser: {report}")

import logging
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import click

from r2service._cli.listening import LOOPBACK, allow_host, no_auth, prepare_address, start_logging
from r2service._cli.signals import stop_event
from r2service._cli.target import DEFAULT_STORE, FILE, read_token, setting

_log = logging.getLogger("r2service")

# A call gives up the interpreter lock at each statement that it sends to the store. While another thread
# plans, it then waits up to this long to get the lock back. Python's default is 5 ms.
_SWITCH_SECONDS = 0.001


def _prepare_process() -> None:
    sys.setswitchinterval(_SWITCH_SECONDS)
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):  # each worker has a connection, and the usual limit is 1,024
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


@click.command("serve")
@setting(
    "--listen", metavar="ADDR", default=f"{LOOPBACK}:50051", show_default=True, help="Where gRPC listens."
)
@setting("--store", metavar="S", default=DEFAULT_STORE, show_default=True, help="A folder or PostgreSQL URL.")
@setting("--http", metavar="ADDR", help="Also take every call as HTTP with JSON here.")
@setting("--web", metavar="ADDR", help="Serve the dashboard here.")
@setting("--metrics", metavar="ADDR", help="Serve Prometheus metrics here.")
@setting("--health", metavar="ADDR", help="Also answer health checks, and nothing else, here without TLS.")
@setting(
    "--token-file", type=FILE, help="Holds the token that clients must send, in place of R2SERVICE_TOKEN."
)
@setting("--tls-cert", type=FILE, help="Use TLS, with this certificate (PEM).")
@setting("--tls-key", type=FILE, help="Its private key (PEM).")
@setting("--tls-client-ca", type=FILE, help="Admit only clients whose certificate this authority signed.")
@allow_host
@no_auth
@setting("--log-format", type=click.Choice(["text", "json"]), default="text", show_default=True)
def command(
    listen: str,
    store: str,
    http: str | None,
    web: str | None,
    metrics: str | None,
    health: str | None,
    token_file: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    tls_client_ca: Path | None,
    allow_host: tuple[str, ...],
    no_auth: bool,
    log_format: str,
) -> None:
    """Run the server, until SIGTERM or Ctrl-C.

    Once it is ready it prints `listening on HOST:PORT`. Port 0 takes a free one.
    """
    stop = stop_event()
    from r2service._access import Access, Address
    from r2service._rpc import server
    from r2service._rpc.metrics import REGISTRY, SESSIONS
    from r2service._sessions.service import Service
    from r2service._storage import open_store

    start_logging(log_format)
    _prepare_process()
    access = Access(read_token(token_file), tls_cert, tls_key, tls_client_ca, no_auth)
    given = {"listen": listen, "http": http, "web": web, "metrics": metrics}
    # Check the addresses first, so that a bad one leaves no new store behind.
    addresses = {name: prepare_address(text, access) for name, text in given.items() if text is not None}
    probed = None if health is None else Address.parse(health, LOOPBACK)
    if probed:
        probed.require_free()

    with ExitStack() as stack:
        opened = open_store(store)
        service = stack.enter_context(closing(Service(opened)))
        SESSIONS.set_function(lambda: len(service.cache))
        bound = stack.enter_context(server.serving(service, addresses["listen"], access, probed))
        lines = [f"listening on {bound}"]
        if http:
            from r2service._web import connect

            url = stack.enter_context(connect.serving(service, addresses["http"], access, allow_host))
            lines.append(f"http on {url.rstrip('/')}")
        if web:
            from r2service._client import Client
            from r2service._connection.link import Link
            from r2service._web.dashboard import dashboard_app
            from r2service._web.http_server import serving

            page = dashboard_app(Client(Link(service, 0, lambda: None)))
            url = stack.enter_context(serving(page, addresses["web"], access, allow_host))
            lines.append(f"dashboard on {url}")
        if metrics:
            from prometheus_client import make_wsgi_app

            from r2service._web.http_server import serving

            url = stack.enter_context(
                serving(make_wsgi_app(REGISTRY), addresses["metrics"], access, allow_host)
            )
            lines.append(f"metrics on {url}")
        _log.info("serving %s; %s", opened.description, "; ".join(lines))
        click.echo("\n".join(lines))
        while not stop.wait(30):
            service.cache.drop_idle()
        _log.info("stopping")
    _log.info("stopped")

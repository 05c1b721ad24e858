from pathlib import Path

import click

from r2service._cli.listening import LOOPBACK, allow_host, no_auth, prepare_address, start_logging
from r2service._cli.signals import stop_event
from r2service._cli.target import FILE, Target, read_token, setting, with_target


@click.command("dashboard")
@setting("--web", metavar="ADDR", default=f"{LOOPBACK}:8050", show_default=True, help="Serve the page here.")
@with_target
@setting("--web-cert", type=FILE, help="Serve the page over TLS. With a store, the default is --tls-cert.")
@setting("--web-key", type=FILE, help="Its private key (PEM).")
@setting("--tls-client-ca", type=FILE, help="Admit only browsers whose certificate this authority signed.")
@allow_host
@no_auth
def command(
    target: Target,
    web: str,
    web_cert: Path | None,
    web_key: Path | None,
    tls_client_ca: Path | None,
    allow_host: tuple[str, ...],
    no_auth: bool,
) -> None:
    """Show the sessions of a store or a server in a browser.

    The page is read-only, and updates while another process works on the store. It wants the token, if one
    is set, as the password. Once it is ready it prints `dashboard on URL`. Port 0 takes a free one.
    """
    stop = stop_event()
    from r2service._access import Access
    from r2service._web.dashboard import dashboard_app
    from r2service._web.http_server import serving

    start_logging("text")
    # Toward a server, --tls-cert is a client's certificate, which browsers would not accept from a site.
    if target.server is None and not (web_cert or web_key):
        web_cert, web_key = target.tls_cert, target.tls_key
    access = Access(read_token(target.token_file), web_cert, web_key, tls_client_ca, no_auth)
    address = prepare_address(web, access)
    with target.open(read_only=True, retry_seconds=3) as client:
        client.sessions()  # a wrong address or token is told here, and not only on the page
        with serving(dashboard_app(client), address, access, allow_host) as url:
            click.echo(f"dashboard on {url}")
            while not stop.wait(1):  # without a time-out, Windows would not deliver Ctrl-C
                pass

"""The options by which every client command finds its sessions: on a server, or in a store."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

if TYPE_CHECKING:
    from r2service import Client

DEFAULT_STORE = "r2service-data"
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def setting(flag: str, **keywords: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """An option that can also be set by the environment: `--tls-ca` is `R2SERVICE_TLS_CA`."""
    variable = "R2SERVICE_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, envvar=variable, show_envvar=True, **keywords)


def read_token(token_file: Path | None) -> str | None:
    """Return the token in the file, or else in `R2SERVICE_TOKEN`. No flag takes it: `ps` shows flags."""
    if token_file is None:
        return os.environ.get("R2SERVICE_TOKEN", "").strip() or None
    from r2service._text import read_text

    token = read_text(token_file).strip()
    if not token:
        raise click.ClickException(f"the token file {token_file} is empty")
    return token


@dataclass(frozen=True)
class Target:
    server: str | None
    store: str | None
    token_file: Path | None
    tls_ca: Path | None
    tls_cert: Path | None
    tls_key: Path | None

    def __post_init__(self) -> None:
        if self.server:  # otherwise gRPC's core also logs each failure to stderr
            os.environ.setdefault("GRPC_VERBOSITY", "NONE")

    def arguments(self) -> list[str]:
        """Return the options as they were typed, for a command that the user may run next."""
        source = click.get_current_context().get_parameter_source
        typed = (f.name for f in fields(self) if source(f.name) is ParameterSource.COMMANDLINE)
        # A database's URL may hold a password.
        texts = {name: re.sub(r"(?s)^(\w+)://.*", r"\1://...", str(getattr(self, name))) for name in typed}
        return [word for name, text in texts.items() for word in (f"--{name.replace('_', '-')}", text)]

    def open(self, *, read_only: bool = False, retry_seconds: float = 10.0) -> Client:
        """Connect, or open the store. Read-only works while another process writes to the store."""
        import r2service

        if self.server is None:
            return r2service.local(self.store or DEFAULT_STORE, read_only=read_only)
        return r2service.connect(
            self.server,
            token=read_token(self.token_file),
            tls_ca=self.tls_ca,
            tls_cert=self.tls_cert,
            tls_key=self.tls_key,
            retry_seconds=retry_seconds,
        )


_OPTIONS = [
    setting("--server", metavar="ADDR", help="A server's host:port; replicas separated by commas."),
    setting("--store", metavar="S", help=f"A folder or PostgreSQL URL. Default: ./{DEFAULT_STORE}"),
    setting("--token-file", type=FILE, help="Holds the server's token, in place of R2SERVICE_TOKEN."),
    setting("--tls-ca", type=FILE, help="Use TLS, and trust this certificate authority (PEM)."),
    setting("--tls-cert", type=FILE, help="This side's certificate (PEM)."),
    setting("--tls-key", type=FILE, help="Its private key (PEM)."),
]


def with_target(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options above, which it receives as one `target` argument."""

    @functools.wraps(function)
    def wrapper(**arguments: Any) -> Any:
        values = {field.name: arguments.pop(field.name) for field in fields(Target)}
        if values["server"] and values["store"]:
            source = click.get_current_context().get_parameter_source
            if source("server") == source("store"):
                raise click.UsageError("give a server or a store, not both")
            values["server" if source("server") is ParameterSource.ENVIRONMENT else "store"] = None
        return function(target=Target(**values), **arguments)

    decorated: Callable[..., Any] = wrapper
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated

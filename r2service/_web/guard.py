"""Decides which requests reach an app: the Host header and the token. Adds headers that confine a page."""

import ipaddress
import socket
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from werkzeug.datastructures import Authorization
from werkzeug.wrappers import Response

from r2service._access import Access, Address

App = Callable[[dict[str, Any], Callable[..., Any]], Iterable[bytes]]
"""A WSGI application."""

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the page itself carries the rest of its policy
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _canonical(name: str) -> str:
    return name.lower().removesuffix(".")


def _host_name(header: str) -> str:
    """Return the name in a Host header, or "" if it is malformed. Any port will do: a tunnel has its own."""
    try:
        parts = urlsplit(f"//{header}")
    except ValueError:
        return ""
    return _canonical(parts.hostname or "") if parts.netloc == header and "@" not in header else ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


@cache
def _full_name() -> str:
    """This may wait for DNS, so it is only looked up for a request that no other name explains."""
    return _canonical(socket.getfqdn())


class Hosts:
    """The names that a request may use. A hostile site can point its own at this machine (DNS rebinding)."""

    REFUSAL = (
        "This server does not answer to the name in the Host header. Use its IP address, or start it with "
        "--allow-host NAME."
    )

    def __init__(self, address: Address, access: Access, hosts: Iterable[str]) -> None:
        self._access = access
        self._public = not address.is_loopback()
        own = socket.gethostname()
        self._names = {_canonical(n) for n in ("localhost", address.host, own, own.partition(".")[0])}
        self._names.update(filter(None, map(_host_name, hosts)))

    def expects(self, header: str, authorization: str) -> bool:
        name = _host_name(header)
        if name in self._names or _is_address(name):
            return True
        # A public server may have aliases. They are safe with TLS or the token: a hostile site has neither.
        access = self._access
        if self._public and (access.tls_cert or (access.token and access.admits_header(authorization))):
            return True
        return bool(name) and name == _full_name()


class Guard:
    def __init__(self, app: App, address: Address, access: Access, hosts: Iterable[str]) -> None:
        self._app, self._access = app, access
        self._hosts = Hosts(address, access, hosts)

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        def start(status: str, headers: list[tuple[str, str]], *error: Any) -> Any:
            given = {name.title() for name, _ in headers}
            return start_response(
                status, headers + [h for h in _HEADERS.items() if h[0] not in given], *error
            )

        return (self._refusal(environ) or self._app)(environ, start)

    def _refusal(self, environ: dict[str, Any]) -> App | None:
        authorization = environ.get("HTTP_AUTHORIZATION", "")
        if not self._hosts.expects(environ.get("HTTP_HOST", ""), authorization):
            return Response(f"{Hosts.REFUSAL}\n", 403)
        if not self._admits(authorization):
            return Response(
                "This server wants its token. In a browser, give it as the password, with any user name. "
                "Elsewhere, send the header `Authorization: Bearer TOKEN`.\n",
                401,
                {"WWW-Authenticate": 'Basic realm="r2service: the password is the token"'},
            )
        return None

    def _admits(self, authorization: str) -> bool:
        if self._access.admits_header(authorization):
            return True
        try:
            basic = Authorization.from_header(authorization)
        except ValueError:  # not ASCII
            return False
        return basic is not None and basic.type == "basic" and self._access.admits(basic.password or "")

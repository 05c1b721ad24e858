"""Serves a WSGI app on cheroot, to those whom an `Access` admits."""

import logging
import socket
import ssl
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from cheroot import wsgi
from cheroot.makefile import MakeFile
from cheroot.server import HTTPConnection

from r2service._access import Access, Address
from r2service._errors import UnavailableError
from r2service._web.guard import App, Guard

_log = logging.getLogger("r2service.web")

_THREADS = 24  # a browser opens six connections, and each may hold a thread until it speaks
_TLS_RECORD = b"\x16"
_NOT_TLS = b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\nThis port uses TLS: open https://\n"
_ANY_ADDRESS = ("0.0.0.0", "::")


class _TlsConnection(HTTPConnection):
    """Does the TLS handshake in a worker thread.

    cheroot does it in its one accepting thread, where a peer that sends nothing would block all others.
    """

    server: "WebServer"

    def communicate(self) -> bool:
        if self.server.tls and not isinstance(self.socket, ssl.SSLSocket):
            try:
                if self.socket.recv(1, socket.MSG_PEEK) != _TLS_RECORD:
                    self.socket.recv(2**16)  # unread data would reset the connection, and lose the reply
                    self.socket.sendall(_NOT_TLS)
                    return False
                self.socket = self.server.tls.wrap_socket(
                    self.socket, server_side=True, do_handshake_on_connect=False
                )
                self.socket.do_handshake()
            except OSError as error:
                _log.debug("no TLS handshake with %s: %s", self.remote_addr, error)
                return False
            self.rfile = MakeFile(self.socket, "rb", self.rbufsize)
            self.wfile = MakeFile(self.socket, "wb", self.wbufsize)
        return bool(super().communicate())  # type: ignore[no-untyped-call]

    def close(self) -> None:
        # A peer's reset can leave the socket closed already, and cheroot ends the whole server on an error.
        with suppress(OSError):
            super().close()


class WebServer(wsgi.Server):
    ConnectionClass = _TlsConnection
    max_request_header_size = 2**16
    max_request_body_size = 2**10  # nothing here takes a body
    keep_alive_conn_limit = 100
    expiration_interval = 0.2  # also how long stopping takes
    tls: ssl.SSLContext | None = None

    def error_log(self, msg: Any = "", level: int = logging.INFO, traceback: bool = False) -> None:
        # Messages below ERROR only report peers that disconnected.
        _log.log(level if level >= logging.ERROR else logging.DEBUG, "%s", msg, exc_info=traceback)


def serving(
    app: App, address: Address, access: Access, hosts: Iterable[str] = ()
) -> AbstractContextManager[str]:
    """Serve until the block ends, and give the URL. `hosts` are further names that requests may use."""
    server = WebServer(
        tuple(address),
        Guard(app, address, access, hosts),
        numthreads=_THREADS,
        server_name="r2service",
        request_queue_size=128,
        shutdown_timeout=1,
    )
    return running(server, address, access)


@contextmanager
def running(server: WebServer, address: Address, access: Access) -> Iterator[str]:
    access.require_safe(address)
    address.require_free()
    server.tls = access.tls_context()
    try:
        server.prepare()
    except OSError as error:
        raise UnavailableError(f"cannot listen on {address}: {error}") from None
    thread = threading.Thread(target=server.serve, name="r2service-web", daemon=True)
    thread.start()
    try:
        host = socket.gethostname() if address.host in _ANY_ADDRESS else address.host
        yield f"{'https' if server.tls else 'http'}://{Address(host, int(server.bind_addr[1]))}/"
    finally:
        server.stop()
        thread.join()

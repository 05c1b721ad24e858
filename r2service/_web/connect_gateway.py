"""Lets a WSGI app on cheroot find out whether its caller has hung up."""

import select
import socket
import ssl
import threading
from typing import Any

from cheroot import wsgi

GONE = "r2service.gone"  # in the environ: a function that says so

_RESET_MILLISECONDS = 50  # for a round trip to the caller


def _has(connection: socket.socket, events: int, milliseconds: int = 0) -> bool:
    """Say whether the connection is broken, or has one of these events. Without `poll`, say no."""
    if not hasattr(select, "poll"):
        return False
    poll = select.poll()
    poll.register(connection, events)
    return bool(poll.poll(milliseconds))


class _SkippingFirstByte:
    """Stands in for a connection's `wfile` until the next write."""

    def __init__(self, connection: Any) -> None:
        self._connection, self._file = connection, connection.wfile

    def write(self, data: bytes) -> None:
        self._connection.wfile = self._file
        self._file.write(data[1:])


class WatchingGateway(wsgi.Gateway_10):
    """A caller that has closed its connection looks like one that has only finished sending, as `nc -N` does.

    To tell them apart, the first byte of the reply is sent early. A closed connection answers with a reset.
    """

    def __init__(self, req: Any) -> None:
        self._lock, self._probed, self._replying = threading.Lock(), False, False
        super().__init__(req)
        self.env[GONE] = self._gone

    def start_response(self, *arguments: Any, **keywords: Any) -> Any:
        with self._lock:  # another call's thread may be asking
            self._replying = True
        return super().start_response(*arguments, **keywords)

    def _gone(self) -> bool:
        connection = self.req.conn
        with self._lock:
            try:
                if self._replying or not _has(connection.socket, getattr(select, "POLLRDHUP", 0)):
                    return False
                if isinstance(connection.socket, ssl.SSLSocket):  # its callers do not close half of it
                    return True
                if self._probed:
                    return _has(connection.socket, 0)
                connection.socket.send(b"H")  # of "HTTP/1.1"
                self._probed, connection.wfile = True, _SkippingFirstByte(connection)
                return _has(connection.socket, 0, _RESET_MILLISECONDS)
            except OSError:
                return True

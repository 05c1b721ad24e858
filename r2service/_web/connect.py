"""Every RPC over HTTP with JSON, by the unary rules of the Connect protocol (connectrpc.com)."""

import codecs
import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from functools import partial
from http import HTTPStatus
from typing import Any

from cheroot.errors import MaxSizeExceeded
from grpc import StatusCode
from werkzeug.http import parse_options_header

from r2service import _limits
from r2service._access import Access, Address
from r2service._errors import InvalidArgumentError, suggest
from r2service._rpc import calls, json_messages, json_text, metrics, specs
from r2service._sessions.service import Service
from r2service._web.connect_gateway import GONE, WatchingGateway
from r2service._web.guard import Hosts
from r2service._web.http_server import WebServer, running

_STATUSES = {
    StatusCode.INVALID_ARGUMENT: HTTPStatus.BAD_REQUEST,
    StatusCode.FAILED_PRECONDITION: HTTPStatus.BAD_REQUEST,
    StatusCode.UNAUTHENTICATED: HTTPStatus.UNAUTHORIZED,
    StatusCode.PERMISSION_DENIED: HTTPStatus.FORBIDDEN,
    StatusCode.NOT_FOUND: HTTPStatus.NOT_FOUND,
    StatusCode.ALREADY_EXISTS: HTTPStatus.CONFLICT,
    StatusCode.RESOURCE_EXHAUSTED: HTTPStatus.TOO_MANY_REQUESTS,
    StatusCode.CANCELLED: HTTPStatus.REQUEST_TIMEOUT,  # nobody reads it
    StatusCode.INTERNAL: HTTPStatus.INTERNAL_SERVER_ERROR,
    StatusCode.UNIMPLEMENTED: HTTPStatus.NOT_IMPLEMENTED,
    StatusCode.UNAVAILABLE: HTTPStatus.SERVICE_UNAVAILABLE,
}
_ADVICE = {
    HTTPStatus.UNAUTHORIZED: [("WWW-Authenticate", "Bearer")],
    HTTPStatus.METHOD_NOT_ALLOWED: [("Allow", "POST")],
    HTTPStatus.UNSUPPORTED_MEDIA_TYPE: [("Accept-Post", "application/json")],
}
_HEADERS = [
    ("Content-Type", "application/json"),
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
]
_CHARSETS = ("utf-8", "utf-16", "utf-16-le", "ascii", "iso8859-1", "cp1252")  # by Python's names
_PREFIX = f"/{calls.SERVICE.full_name}/"
_PIECE = 2**16
_SPARE_THREADS = 16
_SILENT_SECONDS = 10  # within a request
_IDLE_SECONDS = 75  # between two. Longer than workers wait to renew, or a renewal could cross the closing

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class _RefusedError(Exception):
    def __init__(self, code: StatusCode, text: str, status: HTTPStatus | None = None) -> None:
        self.code, self.text, self.status = code, text, status or _STATUSES[code]


def _exchange(charset: str, strict: bool, method: calls.Method, data: bytes, gone: calls.Gone) -> bytes:
    def handle(reader: json_messages.RequestReader) -> Any:
        request = reader.read(given, method.request_type())
        if hasattr(request, "version"):  # no client of an older proto ever used HTTP
            request.version = request.version or specs.VERSION
        return method.handle(request, gone)

    given = json_text.parse(data, charset)
    try:
        response = handle(first := json_messages.RequestReader())
    except InvalidArgumentError:
        if not first.met_null:
            raise
        # A lone null may mean no numbers or one NaN, and only the session knows which it needs.
        # The refused call changed nothing, so try the other reading.
        response = handle(json_messages.RequestReader(lone_nan=True))
    return _encode(json_messages.written(response, strict)).encode() + b"\n"


def _pieces(environ: dict[str, Any]) -> Iterator[bytes]:
    try:
        yield from iter(partial(environ["wsgi.input"].read, _PIECE), b"")
    except (OSError, ValueError, MaxSizeExceeded):
        raise _RefusedError(StatusCode.INVALID_ARGUMENT, "request: its body broke off") from None


def _body(pieces: Iterator[bytes], encoding: str) -> bytes:
    if encoding not in ("identity", "gzip"):
        raise _RefusedError(StatusCode.UNIMPLEMENTED, "Content-Encoding: expected gzip or identity")
    body = bytearray()
    for piece in pieces:
        body += piece
        if len(body) > _limits.MESSAGE_BYTES:
            break
    data = _unpacked(body) if encoding == "gzip" and 0 < len(body) <= _limits.MESSAGE_BYTES else bytes(body)
    if len(data) > _limits.MESSAGE_BYTES:
        text = f"request: expected at most {_limits.MESSAGE_BYTES // 2**20} MiB. Split the call"
        raise _RefusedError(StatusCode.RESOURCE_EXHAUSTED, text)
    return data


def _unpacked(body: bytearray) -> bytes:
    """Decompress at most one byte more than a message may have, so that the caller can refuse it."""
    gzip = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
    with suppress(zlib.error):
        data = gzip.decompress(body, _limits.MESSAGE_BYTES + 1)
        if len(data) > _limits.MESSAGE_BYTES or (gzip.eof and not gzip.unused_data):
            return data
    raise _RefusedError(StatusCode.INVALID_ARGUMENT, "request: expected gzip, as its Content-Encoding says")


def _charset(content_type: str) -> str:
    """Return the charset. Refuse all but JSON, which other sites cannot make a browser send here."""
    kind, options = parse_options_header(content_type)
    with suppress(LookupError, ValueError):
        charset = codecs.lookup(options.get("charset", "utf-8")).name
        if kind.lower() == "application/json" and charset in _CHARSETS:
            return charset
    text = f"Content-Type: expected application/json in UTF-8, got {content_type[:100]!r}"
    raise _RefusedError(StatusCode.INVALID_ARGUMENT, text, HTTPStatus.UNSUPPORTED_MEDIA_TYPE)


class _App:
    def __init__(self, service: Service, access: Access, hosts: Hosts) -> None:
        self._methods = {_PREFIX + method.name: method for method in calls.methods(service)}
        self._access, self._hosts = access, hosts

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        pieces = _pieces(environ)
        try:
            status, body = HTTPStatus.OK, self._answer(environ, pieces)
        except _RefusedError as refused:
            status = refused.status
            body = _encode({"code": refused.code.name.lower(), "message": refused.text}).encode() + b"\n"
            with suppress(_RefusedError):
                for _ in pieces:  # a client reads the reply only after it has sent the whole body
                    pass
        headers = [*_HEADERS, *_ADVICE.get(status, ()), ("Content-Length", str(len(body)))]
        start_response(f"{status.value} {status.phrase}", headers)
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, environ: dict[str, Any], pieces: Iterator[bytes]) -> bytes:
        name = "any"
        try:
            self._admit(environ)
            method = self._method(environ)
            name, charset = method.name, _charset(environ.get("CONTENT_TYPE", ""))
            data = _body(pieces, environ.get("HTTP_CONTENT_ENCODING", "identity").lower())
        except _RefusedError as refused:
            metrics.CALLS.labels(name, refused.code.name).inc()
            raise
        strict = "HTTP_CONNECT_PROTOCOL_VERSION" in environ  # a generated client, which parses by the proto
        answer = method.answer(partial(_exchange, charset, strict), data, environ.get(GONE, lambda: False))
        if isinstance(answer, calls.Refusal):
            raise _RefusedError(*answer)
        return answer

    def _admit(self, environ: dict[str, Any]) -> None:
        authorization = environ.get("HTTP_AUTHORIZATION", "")
        host, origin = environ.get("HTTP_HOST", ""), environ.get("HTTP_ORIGIN")
        if not self._hosts.expects(host, authorization):
            raise _RefusedError(StatusCode.PERMISSION_DENIED, Hosts.REFUSAL)
        if origin is not None and origin not in (f"http://{host}", f"https://{host}"):
            raise _RefusedError(StatusCode.PERMISSION_DENIED, "Origin: web pages may not call this server")
        if not self._access.admits_header(authorization):
            need = "this server needs a token: send the header `Authorization: Bearer TOKEN`"
            raise _RefusedError(StatusCode.UNAUTHENTICATED, "the token is wrong" if authorization else need)

    def _method(self, environ: dict[str, Any]) -> calls.Method:
        path = environ["PATH_INFO"]
        if path not in self._methods:
            hint = suggest(_PREFIX + path.rpartition("/")[2], self._methods)
            text = f"expected POST {_PREFIX}METHOD, got {path[:100]!r}{hint if path.strip('/') else ''}"
            raise _RefusedError(StatusCode.UNIMPLEMENTED, text, HTTPStatus.NOT_FOUND)
        if environ["REQUEST_METHOD"] != "POST":
            raise _RefusedError(StatusCode.UNIMPLEMENTED, "expected POST", HTTPStatus.METHOD_NOT_ALLOWED)
        if environ.get("QUERY_STRING"):
            raise _RefusedError(StatusCode.INVALID_ARGUMENT, "request: fields go in the body, not in the URL")
        if environ.get("HTTP_CONNECT_PROTOCOL_VERSION", "1") != "1":
            raise _RefusedError(StatusCode.INVALID_ARGUMENT, "Connect-Protocol-Version: expected 1")
        return self._methods[path]


class _RpcWebServer(WebServer):
    max_request_body_size = 2 * _limits.MESSAGE_BYTES  # beyond it, cheroot answers 413 and hangs up
    keep_alive_conn_limit = _limits.WAITING_ASKS

    def process_conn(self, conn: Any) -> None:
        """Make threads as needed, so that calls that wait for one slow session hold up no others."""
        conn.socket.settimeout(_SILENT_SECONDS)
        super().process_conn(conn)
        if self.requests.qsize >= self.requests.idle:
            self.requests.grow(_SPARE_THREADS)


def serving(
    service: Service, address: Address, access: Access, hosts: Iterable[str]
) -> AbstractContextManager[str]:
    """Serve until the block ends, then let the calls in progress finish. Gives the URL."""
    server = _RpcWebServer(
        tuple(address),
        _App(service, access, Hosts(address, access, hosts)),
        numthreads=_SPARE_THREADS,
        max=calls.most_threads(),
        server_name="r2service",
        timeout=_IDLE_SECONDS,
        request_queue_size=calls.most_threads(),
        shutdown_timeout=calls.GRACE_SECONDS,
    )
    server.gateway = WatchingGateway
    return running(server, address, access)

"""A client's connections to a server or its replicas."""

import os
import ssl
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

import grpc

from r2service._access import Address, check_tls, check_token
from r2service._errors import Error, InvalidArgumentError, UnavailableError
from r2service._rpc import codes
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub

_CALL_SECONDS = 900.0  # a step may be slow; it is keepalive that notices a dead server
_RECONNECT_SECONDS = 0.2
_OPTIONS = [
    ("grpc.enable_http_proxy", 0),  # http_proxy would be applied even to loopback
    ("grpc.enable_retries", 0),
    ("grpc.max_receive_message_length", -1),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
]


_open: "WeakSet[Channels]" = WeakSet()


def tls_credentials(
    authority: Path | None, cert: Path | None, key: Path | None
) -> grpc.ChannelCredentials | None:
    if not (authority or cert or key):
        return None
    check_tls(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), cert, key, authority)
    return grpc.ssl_channel_credentials(
        *(path.read_bytes() if path else None for path in (authority, key, cert))
    )


class Channels:
    def __init__(
        self, addresses: Sequence[str], token: str | None, credentials: grpc.ChannelCredentials | None
    ) -> None:
        self.process = os.getpid()
        if any(other.process != self.process for other in _open):
            raise Error(
                "this process was forked from one with an open connection, and gRPC could hang in it. "
                "Start processes with multiprocessing's 'spawn' method, or fork before connecting"
            )
        self._addresses = [str(Address.parse(address)) for address in addresses]
        if not self._addresses:
            raise InvalidArgumentError("address: expected at least one HOST:PORT")
        self._metadata = None if token is None else (("authorization", f"Bearer {check_token(token)}"),)
        # A server that turns down a handshake just closes the connection.
        self._hint = (
            " (if it wants a client certificate, give one that its authority signed)"
            if credentials
            else " (if it uses TLS, give its authority's certificate)"
        )
        self._channels = [
            grpc.secure_channel(f"dns:///{address}", credentials, _OPTIONS)
            if credentials
            else grpc.insecure_channel(f"dns:///{address}", _OPTIONS)
            for address in self._addresses
        ]
        self._stubs = [OptimizerServiceStub(channel) for channel in self._channels]  # type: ignore[no-untyped-call]
        self._preferred = 0
        self._reached = False
        self._failed: set[int] = set()
        _open.add(self)

    def call(self, method: str, request: Any) -> Any:
        """Try each address once, from the one that answered last."""
        failures, hint = [], ""
        first = self._preferred
        for step in range(len(self._stubs)):
            index = (first + step) % len(self._stubs)
            if index in self._failed:
                self._await_connection(index)
            try:
                response = getattr(self._stubs[index], method)(request, _CALL_SECONDS, self._metadata)
            except grpc.RpcError as failure:
                error = codes.to_error(failure.code(), failure.details() or "", self._addresses[index])
                if not isinstance(error, UnavailableError):
                    raise error from None
                failures.append(str(error))
                if not self._reached and codes.may_be_tls(failure.details() or ""):
                    hint = self._hint
                self._failed.add(index)
            else:
                self._preferred, self._reached = index, True
                self._failed.discard(index)
                return response
        raise UnavailableError("; ".join(failures) + hint)

    def _await_connection(self, index: int) -> None:
        """Some versions of gRPC reconnect only while a call waits. Our calls never wait, so make one."""
        with suppress(grpc.RpcError):
            check: Any = self._channels[index].unary_unary("/grpc.health.v1.Health/Check")
            check(b"", timeout=_RECONNECT_SECONDS, wait_for_ready=True)

    def close(self) -> None:
        _open.discard(self)
        for channel in self._channels:
            channel.close()

"""The gRPC server: the service, health checking and reflection, behind the token and TLS."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from r2service import _limits
from r2service._access import Access, Address
from r2service._errors import InvalidArgumentError, UnavailableError
from r2service._rpc import calls, metrics
from r2service._rpc.calls import SERVICE
from r2service._sessions.service import Service

_OPTIONS = [
    ("grpc.so_reuseport", 0),  # or a second server would silently share the port
    ("grpc.max_receive_message_length", _limits.MESSAGE_BYTES),
    ("grpc.keepalive_time_ms", 60_000),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 2_000),
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.server.max_pending_requests", 10_000),
    ("grpc.server.max_pending_requests_hard_limit", 20_000),
]


def _exchange(method: calls.Method, data: bytes, gone: calls.Gone) -> bytes:
    # Left to gRPC, a malformed message would be answered with INTERNAL.
    try:
        request = method.request_type.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise InvalidArgumentError(f"request: expected a valid {method.name}Request message") from None
    response: bytes = method.handle(request, gone).SerializeToString()
    return response


def _handler(method: calls.Method) -> grpc.RpcMethodHandler[bytes, bytes]:
    def handle(data: bytes, context: grpc.ServicerContext) -> bytes:
        answer = method.answer(_exchange, data, lambda: not context.is_active())
        return context.abort(*answer) if isinstance(answer, calls.Refusal) else answer

    return grpc.unary_unary_rpc_method_handler(handle)


class _TokenGuard(grpc.ServerInterceptor):
    """Turns a call away before its message is read."""

    def __init__(self, access: Access) -> None:
        self._access = access

    def intercept_service(self, continuation: Any, handler_call_details: grpc.HandlerCallDetails) -> Any:
        header = dict(handler_call_details.invocation_metadata or ()).get("authorization", "")
        if self._access.admits_header(str(header)) or handler_call_details.method.startswith(
            f"/{health.SERVICE_NAME}/"
        ):
            return continuation(handler_call_details)
        metrics.CALLS.labels("any", "UNAUTHENTICATED").inc()
        text = (
            "the token is wrong"
            if header
            else "this server needs a token: set R2SERVICE_TOKEN, or pass token="
        )

        def refuse(_: object, context: grpc.ServicerContext) -> NoReturn:
            context.abort(grpc.StatusCode.UNAUTHENTICATED, text)

        return grpc.stream_stream_rpc_method_handler(refuse)


def _health(threads: ThreadPoolExecutor) -> health.HealthServicer:
    """Return a health service with threads of its own, which calls that wait for sessions cannot take."""

    class Checker(health.HealthServicer):
        def Check(self, request: Any, context: grpc.ServicerContext) -> Any:
            return super().Check(request, context)

    Checker.Check.experimental_thread_pool = threads  # type: ignore[attr-defined]
    checker = Checker()
    checker.set(SERVICE.full_name, health_pb2.HealthCheckResponse.SERVING)
    return checker


def _bind(server: grpc.Server, address: Address, access: Access) -> int:
    access.require_safe(address)
    address.require_free()
    try:
        if not (access.tls_key and access.tls_cert):
            return server.add_insecure_port(str(address))
        credentials = grpc.ssl_server_credentials(
            [(access.tls_key.read_bytes(), access.tls_cert.read_bytes())],
            root_certificates=access.tls_client_ca.read_bytes() if access.tls_client_ca else None,
            require_client_auth=access.tls_client_ca is not None,
        )
        return server.add_secure_port(str(address), credentials)
    except RuntimeError:
        raise UnavailableError(
            f"cannot listen on {address}: the port is taken, or TLS cannot be set up"
        ) from None


@contextmanager
def serving(
    service: Service, address: Address, access: Access, health_address: Address | None = None
) -> Iterator[Address]:
    """Serve until the block ends, then let the calls in progress finish. Gives the address, with its port.

    `health_address` answers health checks alone and without TLS, for probes that have no certificate.
    """
    threads = ThreadPoolExecutor(calls.most_threads(), thread_name_prefix="call")  # made as needed
    server = grpc.server(
        threads, interceptors=[_TokenGuard(access)] if access.token else None, options=_OPTIONS
    )
    methods = {method.name: _handler(method) for method in calls.methods(service)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE.full_name, methods)])
    health_threads = ThreadPoolExecutor(2, thread_name_prefix="health")
    checker = _health(health_threads)
    health_pb2_grpc.add_HealthServicer_to_server(checker, server)
    reflection.enable_server_reflection(
        [SERVICE.full_name, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    with health_threads, ExitStack() as stack:
        stack.callback(threads.shutdown, cancel_futures=True)
        if health_address:
            probed = grpc.server(health_threads, options=_OPTIONS)
            health_pb2_grpc.add_HealthServicer_to_server(checker, probed)
            _bind(probed, health_address, Access(no_auth=True))
            probed.start()
            stack.callback(lambda: probed.stop(None).wait())
        port = _bind(server, address, access)
        server.start()
        try:
            yield Address(address.host, port)
        finally:
            checker.enter_graceful_shutdown()
            server.stop(calls.GRACE_SECONDS).wait()

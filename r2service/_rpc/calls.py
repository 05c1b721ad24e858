"""What gRPC and HTTP share: the methods of the proto, each with its metrics, its log and its status codes."""

import logging
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from grpc import StatusCode

from r2service import _limits
from r2service._errors import Error, StoreError, UnavailableError
from r2service._rpc import codes, metrics
from r2service._rpc.handlers import Handlers
from r2service._sessions.service import CallerGoneError, Service
from r2service.v1 import optimizer_pb2 as pb

_log = logging.getLogger("r2service")

SERVICE = pb.DESCRIPTOR.services_by_name["OptimizerService"]
GRACE_SECONDS = 8  # for calls in progress when a server stops. Docker kills after 10


Gone = Callable[[], bool]  # says whether the caller has stopped waiting for the reply


def most_threads() -> int:
    """A call keeps a thread while it waits. All the asks and one slow session still leave some for others."""
    return _limits.WAITING_ASKS + 2 * _limits.WAITING_CALLS


class Refusal(NamedTuple):
    code: StatusCode
    text: str


class Method:
    def __init__(self, name: str, handlers: Handlers) -> None:
        self.name = name
        self.request_type = getattr(pb, SERVICE.methods_by_name[name].input_type.name)
        self._handle: Callable[..., Any] = getattr(handlers, name)
        self._succeeded, self._seconds = metrics.CALLS.labels(name, "OK"), metrics.SECONDS.labels(name)

    def handle(self, request: Any, gone: Gone) -> Any:
        return self._handle(request, gone) if self.name == "Ask" else self._handle(request)

    def answer(
        self, exchange: Callable[["Method", bytes, Gone], bytes], request: bytes, gone: Gone
    ) -> bytes | Refusal:
        """Count and time `exchange`, which decodes the request, has it handled and encodes the response."""
        start = time.perf_counter()
        try:
            response = exchange(self, request, gone)
        except CallerGoneError as error:
            refusal = Refusal(StatusCode.CANCELLED, str(error))
        except Error as error:
            refusal = Refusal(*codes.to_status(error))
            level = logging.ERROR if isinstance(error, StoreError | UnavailableError) else logging.INFO
            _log.log(level, "%s: %s: %s", self.name, refusal.code.name, refusal.text)
        except Exception:
            refusal = Refusal(StatusCode.INTERNAL, codes.SERVER_FAULT)
            _log.exception("%s failed", self.name)
        else:
            self._succeeded.inc()
            return response
        finally:
            self._seconds.observe(time.perf_counter() - start)
        metrics.CALLS.labels(self.name, refusal.code.name).inc()
        return refusal


def methods(service: Service) -> list[Method]:
    handlers = Handlers(service)
    return [Method(method.name, handlers) for method in SERVICE.methods]

"""Durable ask/tell multi-objective optimization for slow, crash-prone simulators.

`connect` reaches a server and `local` works in-process; both give a `Client`. The names below, and the
modules `problems`, `indicators`, `gest` and `v1`, are the public interface.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from r2service._errors import (
    AuthenticationError,
    ConflictError,
    Error,
    InvalidArgumentError,
    NotFoundError,
    StoreError,
    UnavailableError,
)

__all__ = [
    "AuthenticationError",
    "Batch",
    "Candidate",
    "Client",
    "ConflictError",
    "Error",
    "Explanation",
    "InvalidArgumentError",
    "NotFoundError",
    "PendingCandidate",
    "Prediction",
    "Receipt",
    "Result",
    "Session",
    "SessionSpec",
    "Status",
    "StoreError",
    "Table",
    "UnavailableError",
    "UpdateReport",
    "connect",
    "local",
]

if TYPE_CHECKING:
    from r2service._client import (
        Batch,
        Candidate,
        Client,
        Explanation,
        PendingCandidate,
        Prediction,
        Receipt,
        Result,
        Session,
        SessionSpec,
        Status,
        Table,
        UpdateReport,
        connect,
        local,
    )
else:

    def __getattr__(name: str) -> object:
        # numpy and pydantic take a quarter of a second to import, so they wait until they are needed.
        if name in __all__:
            return getattr(_import_module("r2service._client"), name)
        if name in ("problems", "indicators"):
            return _import_module(f"r2service.{name}")
        raise AttributeError(f"module 'r2service' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__

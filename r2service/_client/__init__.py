"""The Python interface: one Session class over two transports, in-process and gRPC."""

from r2service._client.client import Client, connect, local
from r2service._client.session import Session
from r2service._client.tables import Batch, Candidate, PendingCandidate, Result, Table
from r2service._insight.answers import Explanation, Prediction
from r2service._sessions.api import Receipt, Status, UpdateReport
from r2service._spec.model import SessionSpec

__all__ = [
    "Batch",
    "Candidate",
    "Client",
    "Explanation",
    "PendingCandidate",
    "Prediction",
    "Receipt",
    "Result",
    "Session",
    "SessionSpec",
    "Status",
    "Table",
    "UpdateReport",
    "connect",
    "local",
]

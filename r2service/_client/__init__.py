"""The Python interface: one Session class over two transports, in-process and gRPC."""

from r2service._client.client import Client, connect, local
from r2service._client.session import Session, handle_of
from r2service._connection.handle import Handle
from r2service._connection.result_types import Batch, Candidate, PendingCandidate, Result, Table, table_rows
from r2service._insight.answers import Explanation, Prediction
from r2service._sessions.api import Receipt, Status, UpdateReport
from r2service._spec.model import SessionSpec

__all__ = [
    "Batch",
    "Candidate",
    "Client",
    "Explanation",
    "Handle",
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
    "handle_of",
    "local",
    "table_rows",
]

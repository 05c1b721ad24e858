"""How much of its budget a session has used, and its status as JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from r2service import Session, Status


def used(session: Session, status: Status) -> float:
    """Return what the finished and the pending runs cost. A run of a cheap fidelity costs less than 1."""
    from r2service._client import handle_of

    conditions = handle_of(session).layout.conditions
    if conditions is None or not session.spec.fidelities or not status.pending:
        return status.spent + status.pending
    costs = dict(zip(conditions.tables["fidelity"].table.names, conditions.costs, strict=True))
    return status.spent + float(sum(costs.get(str(c.params["fidelity"]), 1) for c in session.pending()))


def amount(budget: float) -> str:
    """Return a part of the budget: whole, or to two decimals."""
    return f"{budget:,.2f}".rstrip("0").removesuffix(".")


def status_json(status: Status) -> dict[str, Any]:
    fields = asdict(status)
    if status.designs is None:  # every run is a design, and costs 1
        del fields["designs"], fields["spent"]
    return fields

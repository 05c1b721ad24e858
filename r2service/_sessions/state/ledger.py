"""A session's small state, which every call that changes anything writes whole."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from pydantic_core import to_json

from r2service import _limits
from r2service._arrays import Floats, Ints
from r2service._sessions.api import Status
from r2service._sessions.rows import Rows


@dataclass
class Ledger:
    budget: int | None
    state_version: int  # of the optimizer's state
    last_id: int = 0
    last_sequence: int = 0
    learnt: int = 0  # the optimizer has had the results up to this sequence number

    # A process compares these with its cache, which is thus found stale even after a backup was restored.
    time: float = 0.0  # of this commit
    epoch: str = ""  # new whenever earlier results come to mean something else
    amendments: int = 0
    uid: str = ""  # of the present layout, once there are several

    completed: int = 0
    failed: int = 0
    pending: int = 0
    added: int = 0
    feasible: int = 0
    abandoned: int = 0  # among the failed
    dropped: int = 0
    queued: int = 0
    builds: int = 0  # drawn by `verify`
    conditions: bool = False  # a run has more than its design, so designs are counted when they are read
    # Fractions: by how much the runs of cheap levels, and the pending ones among them, cost less than 1 each.
    discount: str = ""
    pending_discount: str = ""
    baseline: tuple[int, int] | None = None  # the id and the sequence number of its result

    points: int = 0  # distinct designs that are pending or have a result
    proposals: int = 0  # times that the search has given new candidates
    enumerated: int = 0  # points of a finite space, from its first, that are known to be used
    exhausted: bool = False  # the search has no new design left

    least_violating: int | None = None
    least_violation: list[float] = field(default_factory=list)
    violation_logs: list[float] = field(default_factory=list)
    violation_counts: list[float] = field(default_factory=list)

    generation: int = 0
    z_min: list[float] | None = None
    z_max: list[float] | None = None
    generator: Mapping[str, Any] = field(default_factory=dict)
    optimizer: dict[str, int | float] = field(default_factory=dict)  # all but its arrays

    @classmethod
    def load(cls, stored: bytes) -> Ledger:
        return cls(**json.loads(stored))

    def dump(self) -> bytes:
        return to_json(vars(self))

    @property
    def used(self) -> int | Fraction:
        runs = self.completed + self.failed + self.pending
        return runs - Fraction(self.discount) if self.discount else runs

    def charge(self, costs: Sequence[int | Fraction], sign: int = 1) -> None:
        """Count the costs of new candidates or, with a `sign` of -1, of dropped ones."""
        if discount := len(costs) - sum(costs):
            self.discount = str(Fraction(self.discount or 0) + sign * discount)

    @property
    def room(self) -> int | Fraction:
        """The budget that is left."""
        return _limits.INTEGER if self.budget is None else self.budget - self.used

    @property
    def _used_up(self) -> bool:
        """Whether no new candidate can be made."""
        return (room := self.room) <= 0 or (self.exhausted and (not self.queued or room < 1))

    @property
    def done(self) -> bool:
        return self._used_up and not self.pending

    def count(self, rows: Rows) -> None:
        """Count results that have been judged."""
        layout, details = rows.layout, rows.details
        added = int(np.count_nonzero(details["added"])) if "added" in details else 0
        failed = int(np.count_nonzero(rows.failed & ~rows.detail("added"))) if "reason" in details else 0
        self.added += added
        self.failed += failed
        self.completed += len(rows) - added - failed
        if layout.conditions:
            return
        if "reason" in details or "outside" in details:  # else none can be incomplete either
            rows = rows[rows.sound]
        if layout.columns.limits:
            self.note_feasibility(rows.ids, layout.columns.excess(rows.x, rows.y))
        else:
            self.feasible += len(rows)
        if self.baseline is None and (x := layout.space.baseline) is not None:
            for row in np.flatnonzero(layout.space.keys(rows.x) == layout.space.keys(x[None]))[:1]:
                self.baseline = int(rows.ids[row]), int(rows.details["sequence"][row])

    def anew(self) -> Ledger:
        """Return a ledger in which whatever follows from the results is reset."""
        kept = (
            "budget",
            "last_id",
            "last_sequence",
            "amendments",
            "uid",
            "queued",
            "generator",
            "discount",
            "builds",
        )
        return Ledger(state_version=0, **{name: getattr(self, name) for name in kept})

    def note_feasibility(self, ids: Ints, excess: Floats) -> None:
        """Count the feasible among completed results and, while there is none, keep the closest.

        A constraint counts in multiples of the geometric mean of its violations so far, which is free of
        units and hardly moved by one absurd value.
        """
        self.feasible += len(ids) - int(np.count_nonzero(excess.any(axis=1)))
        if self.feasible:
            self.least_violating = None
            self.least_violation, self.violation_logs, self.violation_counts = [], [], []
        if self.feasible or not len(ids):
            return
        logs = np.log(np.where(excess > 0, excess, 1)).sum(axis=0) + (self.violation_logs or 0)
        counts = np.count_nonzero(excess, axis=0) + np.asarray(self.violation_counts or 0.0)
        if self.least_violating is not None:
            ids, excess = np.append(self.least_violating, ids), np.vstack([self.least_violation, excess])
        with np.errstate(over="ignore", under="ignore"):
            closest = int((excess / np.exp(logs / np.maximum(counts, 1))).sum(axis=1).argmin())
        self.least_violating, self.least_violation = int(ids[closest]), excess[closest].tolist()
        self.violation_logs, self.violation_counts = logs.tolist(), counts.tolist()

    def status(self, name: str) -> Status:
        return Status(
            name=name,
            budget=self.budget,
            completed=self.completed,
            failed=self.failed,
            pending=self.pending,
            added=self.added,
            feasible=self.feasible,
            generation=self.generation,
            done=self.done,
            z_min=None if self.z_min is None else tuple(self.z_min),
            z_max=None if self.z_max is None else tuple(self.z_max),
            least_violating=self.least_violating,
            queued=self.queued,
            baseline=self.baseline[0] if self.baseline else None,
            spent=float(self.used - self.pending + Fraction(self.pending_discount or 0)),
        )

"""The calls that every transport offers, and what they take and return. Values are in the user's units."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from r2service._arrays import Floats
    from r2service._insight.answers import Explanation, Prediction
    from r2service._sessions.layout import Layout
    from r2service._sessions.rows import Rows
    from r2service._spec.model import SessionSpec

FIRST_LAYOUT = "."  # as a uid: of whichever session has the name, the columns that it was created with


class Ref(NamedTuple):
    """Names a session. A uid also says which session of that name, and which columns the caller expects."""

    name: str
    uid: str = ""

    @property
    def identity(self) -> Ref:
        """The same session, in a form that no update changes."""
        return Ref(self.name, self.uid.partition(".")[0])


class Holder(NamedTuple):
    """Who makes a call about pending candidates."""

    lease_id: int = 0  # if set, the call skips candidates that have since gone to another worker
    request_id: str = ""


class AskOptions(NamedTuple):
    count: int  # type: ignore[assignment]
    lease_seconds: float | None = None
    worker: str = ""
    request_id: str = ""
    gone: Callable[[], bool] = lambda: False  # says whether the caller has stopped waiting for the reply


class TellOptions(NamedTuple):
    replace: bool = False
    partial: bool = False
    request_id: str = ""


@dataclass(frozen=True)
class Receipt:
    """What `tell` did with the results that it did not simply record as completed.

    >>> session.tell(1, {"sag": 17.5}, replace=True)
    Receipt(repeated=[], failed={}, replaced=[1], pending=[])
    """

    repeated: list[int]
    """Ids that had a result already, which stands: the first one, an equal one or a withdrawn one."""
    failed: dict[int, str]
    """Ids whose outputs held NaN or infinity, with the reasons."""
    replaced: list[int] = field(default_factory=list)
    """Ids whose results `replace` changed."""
    pending: list[int] = field(default_factory=list)
    """Ids that still lack a needed output after `partial`."""


class AskReply(NamedTuple):
    layout: Layout
    ids: list[int]
    x: Floats
    lease_id: int
    lease_seconds: float | None
    done: bool
    retry_after: float | None
    receipt: Receipt | None = None  # for the results that came with the ask


@dataclass(frozen=True)
class Status:
    """A session's progress. What is `spent`, with what the pending runs cost, never exceeds `budget`.

    >>> status = session.status()
    >>> status.completed, status.added, status.done
    (0, 3, False)
    """

    name: str
    budget: int | None
    completed: int
    failed: int
    """Withdrawn results count too."""
    pending: int
    """Candidates with no result yet, including those that wait to be offered again."""
    added: int
    """Results from `add`. They use no budget, and are not in `completed` or `failed`."""
    feasible: int
    """Results, told or added, that meet every constraint."""
    generation: int
    done: bool
    z_min: tuple[float, ...] | None
    """With `z_max`, the range by which the algorithm normalises each objective, in the user's units."""
    z_max: tuple[float, ...] | None
    least_violating: int | None
    """While no result is feasible, the id of the one that comes closest."""
    queued: int = 0
    """Designs that are next in line: the baseline, and those from `enqueue`. They have no ids yet."""
    baseline: int | None = None
    """The id of the baseline's result, once it has one that did not fail."""
    spent: float = 0.0
    """The budget that completed and failed runs have used. A run of a cheap fidelity uses less than 1."""
    designs: int | None = None
    """With cases, fidelities or tolerances: the designs with a result. `feasible` then counts designs."""


@dataclass(frozen=True)
class UpdateReport:
    """What `update` changes, and what becomes of the results. `str()` says it in plain words.

    >>> print(session.update(spec | {"budget": 50}, dry_run=True))
    budget goes from 20 to 50
    The front stays at 3.
    """

    revision: int
    """The number of the new spec. The first is 1."""
    changes: list[str]
    """One sentence for each difference. Empty if the spec is the same."""
    warnings: list[str]
    outside: int
    """Results that lie outside the new bounds, steps or choices, including any that did before."""
    incomplete: int
    """Results that lack an output which the new spec needs. With cases, designs that lack one or a case."""
    front_before: int
    front_after: int
    dropped: int
    """Pending candidates and queued designs that the new spec forbids."""

    _OUTSIDE = "result in all is outside the bounds", "results in all are outside the bounds"
    _INCOMPLETE = "result lacks a needed output", "results lack a needed output"

    def __str__(self) -> str:
        if not self.changes:
            return "Nothing changes: the session has this spec already."
        counts = (
            (self.outside, *self._OUTSIDE),
            (self.incomplete, *self._INCOMPLETE),
            (self.dropped, "waiting design is dropped", "waiting designs are dropped"),
        )
        effects = [f"{count:,} {one if count == 1 else many}" for count, one, many in counts if count]
        if self.front_before == self.front_after:
            effects.append(f"the front stays at {self.front_after:,}")
        else:
            effects.append(f"the front goes from {self.front_before:,} to {self.front_after:,}")
        summary = "; ".join(effects)
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return "\n".join([*self.changes, f"{summary[0].upper()}{summary[1:]}.", *warnings])


class DesignUpdateReport(UpdateReport):
    """The same, in the words of a session in which a design has several runs."""

    _OUTSIDE = "run in all is outside the spec", "runs in all are outside the spec"
    _INCOMPLETE = "design lacks a case or an output", "designs lack a case or an output"


class Lease(NamedTuple):
    worker: str
    asked_at: float
    expires_at: float | None
    released: bool


class Page(NamedTuple):
    rows: Rows
    next_token: str  # empty on the last page
    leases: Sequence[Lease] = ()  # if the rows are pending candidates


class Best(NamedTuple):
    compromise: Rows  # each has one row, or none
    baseline: Rows


class Api(Protocol):
    """`Service` does the work; `Remote` asks a server to. proto/r2service/v1 describes each call."""

    def is_current(self) -> bool:
        """Say whether the other side has all of these calls, and is not a server of the first release."""

    def create_session(self, spec: SessionSpec) -> Layout: ...

    def get_session(self, ref: Ref, revision: int = 0) -> Layout: ...

    def list_sessions(self, page_size: int = 0, token: str = "") -> tuple[list[Ref], str]: ...

    def delete_session(self, ref: Ref) -> None: ...

    def update(self, ref: Ref, spec: SessionSpec, dry_run: bool, request_id: str) -> UpdateReport: ...

    def ask(self, ref: Ref, options: AskOptions, told: Rows | None = None) -> AskReply: ...

    def tell(self, ref: Ref, told: Rows, options: TellOptions) -> Receipt: ...

    def fail(self, ref: Ref, id_: int, details: Mapping[str, str], retry: bool, holder: Holder) -> None: ...

    def renew(
        self, ref: Ref, ids: Sequence[int], lease_seconds: float | None, lease_id: int
    ) -> list[int]: ...

    def release(self, ref: Ref, ids: Sequence[int], holder: Holder) -> None: ...

    def add(self, ref: Ref, given: Rows, keep_outside: bool, request_id: str) -> list[int]: ...

    def enqueue(self, ref: Ref, x: Floats, request_id: str) -> int: ...

    def verify(self, ref: Ref, id_: int, runs: int, request_id: str) -> int: ...

    def withdraw(self, ref: Ref, ids: Sequence[int], reason: str, retry: bool) -> None: ...

    def set_budget(self, ref: Ref, budget: int | None) -> None: ...

    def status(self, ref: Ref) -> Status: ...

    def pending(self, ref: Ref, page_size: int = 0, token: str = "") -> Page: ...

    def history(
        self,
        ref: Ref,
        after: int,
        page_size: int = 0,
        token: str = "",
        superseded: bool = False,
        design: int = 0,
    ) -> Page: ...

    def designs(self, ref: Ref, page_size: int = 0, token: str = "") -> Page: ...

    def front(self, ref: Ref, limit: int | None, page_size: int = 0, token: str = "") -> Page: ...

    def population(self, ref: Ref, page_size: int = 0, token: str = "") -> Page: ...

    def best(self, ref: Ref, weights: Mapping[str, float], aspiration: Mapping[str, float]) -> Best: ...

    def predict(self, ref: Ref, x: Floats) -> Prediction: ...

    def explain(self, ref: Ref) -> Explanation: ...

    def close(self) -> None: ...

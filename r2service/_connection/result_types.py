"""What sessions return: batches of candidates, and tables of results. All is in the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._connection.further_columns import free_title, further_columns, statuses
from r2service._errors import Error
from r2service._sessions.api import AskReply, Receipt
from r2service._sessions.rows import Rows

if TYPE_CHECKING:
    import pandas

_AT_ONCE = 1000  # rows that become Python objects together


@dataclass(frozen=True)
class Candidate:
    """A point to evaluate.

    >>> queued = session.enqueue([{"height": 5}])
    >>> session.ask()[0]
    Candidate(id=4, params={'height': 5, 'mass': 10})
    """

    id: int
    params: dict[str, Any]
    """Each variable's float, int or choice, and what is derived from variables alone. Arrays are lists."""


@dataclass(frozen=True)
class PendingCandidate(Candidate):
    """A candidate with no result yet. Times are in seconds since 1970 UTC.

    >>> session.release(session.ask().ids)
    >>> [(candidate.id, candidate.released) for candidate in session.pending()]
    [(4, True)]
    """

    worker: str
    """Who asked for it last."""
    asked_at: float
    expires_at: float | None
    released: bool
    """It was given back, and waits for the next ask."""
    outputs: dict[str, Any] = field(default_factory=dict)
    """Those that have come, through `tell` with `partial`."""


@dataclass(frozen=True)
class Result(Candidate):
    """One row of a table.

    >>> session.history()[0]
    Result(id=1, params={'height': 2, 'mass': 4}, outputs={'sag': 18.0}, reason=None, note=None)
    """

    outputs: dict[str, Any]
    """Every column that `params` does not have, by name: a number, or a list. One that is missing is NaN."""
    reason: str | None
    """Why it failed or was withdrawn; otherwise None."""
    note: str | None = None
    deciding: dict[str, str] = field(default_factory=dict, repr=False)
    """Of a design with cases: the name of the case that decides each objective and constraint."""
    reliability: float | None = field(default=None, repr=False)
    """Of a design with tolerances: its estimated yield. It allows for the models' error, and so errs low."""
    verified: tuple[int, int] | None = field(default=None, repr=False)
    """After `Session.verify`: how many builds of the design have passed, and how many have been run."""


class Batch:
    """The candidates of one ask. It has a length, and iterates as `Candidate`s.

    >>> batch = session.ask(2)
    >>> batch.x.shape, [candidate.id for candidate in batch]
    ((2, 1), [4, 5])
    """

    def __init__(self, asked: AskReply) -> None:
        self._space, self._nested = asked.layout.space, asked.layout.arrays.nested
        self.ids: Ints = np.array(asked.ids, dtype=np.int64)
        self.x: Floats = asked.x
        """(candidates, variables). A choice is its index."""
        self.done: bool = asked.done
        """The session has nothing more to evaluate, and nothing pending."""
        self.retry_after: float | None = asked.retry_after
        """If there were too few candidates and the session is not done: seconds until it is worth asking."""
        self.lease_seconds: float | None = asked.lease_seconds
        """How long the candidates may be kept without renewing; None if for ever."""
        self.receipt: Receipt | None = asked.receipt
        """For the `results` that came with the ask."""

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: int) -> Candidate:
        return Candidate(int(self.ids[index]), self._nested(self._space.params(self.x[index].tolist())))

    def __iter__(self) -> Iterator[Candidate]:
        return map(Candidate, self.ids.tolist(), map(self._nested, self._space.all_params(self.x)))

    def __repr__(self) -> str:
        return f"<Batch of {len(self)} candidates>"


class Table:
    """Results, column by column. It has a length, and iterates as `Result`s.

    >>> table = session.history()
    >>> table.objectives[table.feasible].min(axis=0).tolist()
    [4.0, 6.0]
    """

    def __init__(self, rows: Rows) -> None:
        self._rows, self._layout = rows, rows.layout
        objectives, constraints = rows.roles()
        self.ids: Ints = rows.ids
        self.x: Floats = rows.x
        """(results, variables). A choice is its index, or NaN if the spec no longer has it."""
        self.objectives: Floats = objectives
        self.constraints: Floats = constraints
        """(results, limited columns). A comparison has no column."""
        self.reasons: list[str | None] = rows.detail("reason").tolist()
        """Why each failed or was withdrawn; otherwise None."""
        self.notes: list[str | None] = rows.detail("note").tolist()
        self.added: Bools = rows.detail("added")
        """Which came through `add`."""
        self.times: Floats = rows.detail("time")
        """When each was recorded, in seconds since 1970 UTC."""
        self.outside: Bools = rows.detail("outside")
        """Which lie outside the present bounds, steps or choices."""

    @property
    def status(self) -> np.typing.NDArray[np.str_]:
        """For each result, "completed", "failed" or "withdrawn"."""
        rows = self._rows
        return np.where(rows.detail("withdrawn"), "withdrawn", np.where(rows.failed, "failed", "completed"))

    @property
    def feasible(self) -> Bools:
        """Which are completed, lie inside the space, and meet every constraint."""
        return self._rows.feasible

    @property
    def incomplete(self) -> Bools:
        """Which lack an output that the present spec needs."""
        return self._rows.incomplete

    @cached_property
    def errors(self) -> Floats | None:
        """If `objectives` are estimates, as on the front of a noisy session: their standard errors."""
        if "errors" not in self._rows.details:
            return None
        return np.array(self._rows.details["errors"].tolist(), dtype=np.float64).reshape(
            self.objectives.shape
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: int) -> Result:
        return next(self._results(self._rows[[index]]))

    def __iter__(self) -> Iterator[Result]:
        for start in range(0, len(self), _AT_ONCE):
            yield from self._results(self._rows[start : start + _AT_ONCE])

    def _results(self, rows: Rows) -> Iterator[Result]:
        names, columns = self._layout.reported, self._layout.columns.evaluate(rows.x, rows.standing())
        values = np.array([columns[name] for name in names]).T.reshape(len(rows), len(names))
        nested = self._layout.arrays.nested
        params = map(nested, rows.params())
        outputs = (nested(dict(zip(names, row, strict=True))) for row in values.tolist())
        texts = (rows.detail(name).tolist() for name in ("reason", "note"))
        deciding = (dict(cases or {}) for cases in rows.detail("deciding").tolist())
        yields = rows.detail("reliability").tolist()
        verified = (counts and tuple(counts) for counts in rows.detail("verified").tolist())
        return map(Result, rows.ids.tolist(), params, outputs, *texts, deciding, yields, verified)

    def __repr__(self) -> str:
        return f"<Table of {len(self)} results: {', '.join(self._layout.objectives) or 'no objectives'}>"

    def to_pandas(self) -> pandas.DataFrame:
        """Return `id`, the spec's columns and `status`, as in an export, with choices as themselves.

        >>> session.front().to_pandas()
           id  height  mass   sag     status
        0   1       2   4.0  18.0  completed
        1   2       4   8.0   9.0  completed
        2   3       6  12.0   6.0  completed
        """
        try:
            import pandas
        except ImportError:
            raise Error("to_pandas needs pandas: pip install pandas") from None
        layout, unplaced = self._layout, self._rows.detail("unplaced")
        numbers = layout.columns.evaluate(self.x, self._rows.standing())
        columns: dict[str, Any] = {"id": self.ids}
        for (name, variable), values in zip(layout.spec.variables.items(), self.x.T, strict=True):
            whole = variable.type == "int" or all(isinstance(v, int) for v in variable.values or [0.5])
            if variable.choices or np.isnan(values).any():
                columns[name] = [
                    unplaced[row][name] if v != v else variable.choices[int(v)] if variable.choices else v
                    for row, v in enumerate(values.tolist())
                ]
            else:
                columns[name] = values.astype(np.int64) if whole and not (values % 1).any() else values
        for name in (*layout.objectives, *layout.constraints, *layout.columns.others):
            columns.setdefault(name, numbers[name])
        if layout.runs.conditions is None:
            return pandas.DataFrame(columns | {"status": self.status})
        further = {"status": statuses(self._rows)} | further_columns(self._rows)
        return pandas.DataFrame(columns | {free_title(title, columns): own for title, own in further.items()})


def table_rows(table: Table) -> Rows:
    """Return the rows behind a table, for r2service's own packages. `Table(rows)` is the way back."""
    return table._rows

"""What sessions return: batches of candidates, and tables of results. All is in the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._errors import Error
from r2service._sessions.api import Asked, Rows
from r2service._sessions.layout import Layout
from r2service._spec.model import Value

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Candidate:
    """A point to evaluate."""

    id: int
    params: dict[str, Value]
    """Each variable's float, int or choice."""


@dataclass(frozen=True)
class PendingCandidate(Candidate):
    """A candidate with no result yet. Times are in seconds since 1970 UTC."""

    worker: str
    """Who asked for it last."""
    asked_at: float
    expires_at: float | None
    released: bool
    """It was given back, and waits for the next ask."""


@dataclass(frozen=True)
class Result(Candidate):
    """One row of a table."""

    outputs: dict[str, float]
    """Objectives and constraints, by name."""
    reason: str | None
    """Why it failed; None if it did not."""


class Batch:
    """The candidates of one ask. It has a length, and iterates as `Candidate`s."""

    def __init__(self, asked: Asked, layout: Layout) -> None:
        self._space = layout.space
        self.ids: Ints = np.array(asked.ids, dtype=np.int64)
        self.x: Floats = asked.x.reshape(len(asked.ids), len(layout.variables))
        """(candidates, variables). A choice is its index."""
        self.done: bool = asked.done
        """The session has nothing more to evaluate, and nothing pending."""
        self.retry_after: float | None = asked.retry_after
        """If there were too few candidates and the session is not done: seconds until it is worth asking."""
        self.lease_seconds: float | None = asked.lease_seconds

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: int) -> Candidate:
        return Candidate(int(self.ids[index]), self._space.params(self.x[index].tolist()))

    def __iter__(self) -> Iterator[Candidate]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<Batch of {len(self)} candidates>"


class Table:
    """Results, column by column. It has a length, and iterates as `Result`s."""

    def __init__(self, rows: Rows, layout: Layout) -> None:
        self._layout = layout
        self._sequence = rows.sequence
        count = len(rows.ids)
        self.ids: Ints = rows.ids
        self.x: Floats = rows.x.reshape(count, len(layout.variables))
        """(results, variables). A choice is its index."""
        self.objectives: Floats = rows.objectives.reshape(count, len(layout.objectives))
        self.constraints: Floats = rows.constraints.reshape(count, len(layout.constraints))
        self.reasons: list[str | None] = rows.reasons.tolist()
        """Why each failed; None where it did not."""
        self.added: Bools = rows.added
        """Which came through `add`."""
        self.times: Floats = rows.times
        """When each was recorded, in seconds since 1970 UTC."""

    @property
    def status(self) -> np.typing.NDArray[np.str_]:
        """For each result, "completed" or "failed"."""
        return np.where([reason is None for reason in self.reasons], "completed", "failed")

    @property
    def feasible(self) -> Bools:
        """Which are completed and meet every constraint."""
        return self._layout.goals.feasible(self.objectives, self.constraints)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: int) -> Result:
        layout = self._layout
        outputs = self.objectives[index].tolist() + self.constraints[index].tolist()
        return Result(
            int(self.ids[index]),
            layout.space.params(self.x[index].tolist()),
            dict(zip(layout.objectives + layout.constraints, outputs, strict=True)),
            self.reasons[index],
        )

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<Table of {len(self)} results: {', '.join(self._layout.objectives)}>"

    def to_pandas(self) -> pandas.DataFrame:
        """Return the columns `id`, the spec's names and `status`, with choices as themselves."""
        try:
            import pandas
        except ImportError:
            raise Error("to_pandas needs pandas: pip install pandas") from None
        layout = self._layout
        columns: dict[str, Any] = {"id": self.ids}
        for (name, variable), values in zip(layout.spec.variables.items(), self.x.T, strict=True):
            if variable.choices:
                columns[name] = [variable.choices[index] for index in values.astype(np.int64).tolist()]
            else:
                columns[name] = values.astype(np.int64) if variable.type == "int" else values
        columns.update(zip(layout.objectives, self.objectives.T, strict=True))
        columns.update(zip(layout.constraints, self.constraints.T, strict=True))
        return pandas.DataFrame(columns | {"status": self.status})

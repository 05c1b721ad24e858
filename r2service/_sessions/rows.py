"""Results as named columns: the one type that carries them from a caller to the store, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Bools, Floats, Ints
from r2service._sessions.layout import Layout
from r2service._spec.model import Value

_MISSING_BITS = 0x7FF8_0000_0000_07A2
MISSING: float = np.array(_MISSING_BITS).view(np.float64).item()
"""An output that was not given. As with R's NA, it is a NaN with bits of its own: one that was told fails."""

GIVEN: dict[str, Any] = {"reason": None, "note": None, "withdrawn": False}
"""What is stored with a result besides its numbers, and the value of a result that has none.

To keep one more datum, name it here and in the proto's messages. The store and the wire go by this table.
"""

PLAIN_DETAILS: dict[str, Any] = GIVEN | {
    "sequence": 0,  # order of arrival, from 1
    "time": 0.0,
    "added": False,
    "outside": False,
    "errors": None,  # of an estimate's objectives
    "unplaced": None,  # by name, what has no place in `x` or `y`: a choice or an output of another revision
}
"""What a row may have in a session without conditions."""

DETAILS: dict[str, Any] = PLAIN_DETAILS | {
    # Of a design over several cases:
    "incomplete": False,  # it lacks a run
    "broken": False,  # it breaks a constraint in some case
    "deciding": None,  # the case that decides each objective and constraint, by name
    # Under tolerances, of a run whose `x` is as built:
    "nominal": None,  # the `x` that it was drawn around
    "build": 0,  # if it verifies a design under the present tolerances, the number of its build
    "built": None,  # only in `add`, where `x` is nominal: the as-built values, by name
    # Under tolerances, of a design:
    "reliability": None,  # its estimated yield
    "verified": None,  # how many builds have passed, and how many have been run
    "spread": None,  # the standard deviation of each objective and limited column over the scatter, by name
}


def missing(values: Floats) -> Bools:
    return np.asarray(values.view(np.int64) == _MISSING_BITS)


def as_dicts(values: Floats, names: Sequence[str]) -> list[dict[str, float]]:
    """Return each row by name, less the values that are missing."""
    rows = [dict(zip(names, row, strict=True)) for row in values.tolist()]
    for row, column in np.argwhere(missing(values)).tolist():
        del rows[row][names[column]]
    return rows


def objects(values: Sequence[Any]) -> NDArray[np.object_]:
    """Return one entry a value, even if the values are lists."""
    return np.fromiter(values, dtype=object, count=len(values))


@dataclass(slots=True)
class Rows:
    layout: Layout  # names the columns of `x` and `y`
    ids: Ints
    x: Floats  # (rows, variables). A choice is its index. In a tell it has no columns
    y: Floats  # (rows, measured outputs)
    details: dict[str, NDArray[Any]]  # one that no row has may be left out

    @classmethod
    def join(cls, parts: Sequence[Rows]) -> Rows:
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        ids, x, y = (np.concatenate([getattr(part, name) for part in parts]) for name in ("ids", "x", "y"))
        names = dict.fromkeys(name for part in parts for name in part.details)
        details = {name: np.concatenate([part.detail(name) for part in parts]) for name in names}
        return cls(parts[0].layout, ids, x, y, details)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: NDArray[Any] | list[int] | slice) -> Rows:
        details = {name: column[rows] for name, column in self.details.items()}
        return Rows(self.layout, self.ids[rows], self.x[rows], self.y[rows], details)

    def detail(self, name: str) -> NDArray[Any]:
        return self.details[name] if name in self.details else np.full(len(self), DETAILS[name])

    def given(self, name: str) -> dict[int, Any]:
        """Return a detail by row, for the rows that have it."""
        column = self.details[name].tolist() if name in self.details else []
        return {row: value for row, value in enumerate(column) if value}

    def reasons_by_id(self) -> dict[int, str]:
        if "reason" not in self.details:
            return {}
        return {int(self.ids[row]): reason for row, reason in self.given("reason").items()}

    def having(self, **details: NDArray[Any]) -> Rows:
        return Rows(self.layout, self.ids, self.x, self.y, self.details | details)

    def params(self) -> list[dict[str, Value]]:
        params = self.layout.space.all_params(self.x)
        for row, unplaced in self.given("unplaced").items():
            params[row] |= {name: value for name, value in unplaced.items() if name in params[row]}
        return params

    def outputs(self) -> list[dict[str, float]]:
        return as_dicts(self.y, self.layout.columns.measured)

    def standing(self) -> Floats:
        """Return `y` without the values of withdrawn results."""
        withdrawn = self.details.get("withdrawn")
        return self.y if withdrawn is None else np.where(withdrawn[:, None], np.nan, self.y)

    def roles(self) -> tuple[Floats, Floats]:
        """Return the objectives and the limited columns, as new arrays. A withdrawn result has NaN."""
        columns = self.layout.columns
        found = (
            columns.objective_values(self.x, self.y).copy(),
            columns.constraint_values(self.x, self.y).copy(),
        )
        for values in found if "withdrawn" in self.details else ():
            values[self.details["withdrawn"]] = np.nan
        return found

    def nominal(self) -> Floats:
        """Return `x` without the scatter of any build."""
        if not (given := self.given("nominal")):
            return self.x
        x = self.x.copy()
        x[list(given)] = list(given.values())
        return x

    def runs(self) -> Floats:
        """Return what was run, in the form that `Layout.keys` and `RowCodec.stored` take."""
        if self.layout.scatter is None:
            return self.layout.space.held(self.x)
        return np.column_stack(
            [self.layout.space.held(self.nominal()), self.layout.space.held(self.x), self.detail("build")]
        )

    def keys(self) -> Ints:
        return self.layout.keys(self.runs())

    def minimised(self) -> Floats:
        """Return (rows, objectives), with those that are maximised negated."""
        columns = self.layout.columns
        return np.asarray(columns.objective_values(self.x, self.y) * columns.signs)

    @property
    def failed(self) -> Bools:
        """Which have a reason. That includes the withdrawn."""
        reasons = self.details.get("reason")
        return np.zeros(len(self), dtype=np.bool_) if reasons is None else reasons.astype(np.bool_)

    @property
    def incomplete(self) -> Bools:
        """Which did not fail, yet lack an output or a run that is needed."""
        lacking = (np.isnan(self.y) & self.layout.columns.required(self.x)).any(axis=1)
        return np.asarray((lacking | self.details.get("incomplete", False)) & ~self.failed)

    @property
    def sound(self) -> Bools:
        """Which can be judged by the spec's objectives and constraints."""
        return np.asarray(~(self.failed | self.incomplete | self.detail("outside")))

    @property
    def feasible(self) -> Bools:
        if self.layout.runs is self.layout:
            feasible = self.layout.columns.feasible(self.x, self.y)
        else:  # the verdict says so in `broken`
            feasible = np.ones(len(self), dtype=np.bool_)
        for name in self.details.keys() & {"reason", "outside", "incomplete", "broken"}:
            feasible = feasible & ~self.details[name].astype(np.bool_)
        return feasible

"""The many shapes in which Python callers give results, as checked matrices."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError, suggest
from r2service._sessions import checks
from r2service._sessions.layout import Layout
from r2service._spec.validation import shown


def rows_of(given: Any, field: str) -> Any:
    """Return an array or a list of rows. A data frame's rows go by name if its columns have names."""
    if isinstance(given, np.ndarray) and given.ndim:
        return given
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        named = any(isinstance(column, str) for column in given.columns)
        return given.to_dict("records") if named else given.to_numpy()
    if isinstance(given, Mapping):
        return [given]
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | np.ndarray):
        raise InvalidArgumentError(f"{field}: expected rows of numbers, or dicts by name, got {shown(given)}")
    return list(given)


def _by_name(row: Mapping[str, Any], names: Sequence[str], who: str) -> list[Any]:
    for name in names:
        if name not in row:
            others = (str(key) for key in row if key not in names)
            hint = suggest(name, others).replace("; did you mean", "; is it")
            raise InvalidArgumentError(f"{who}: {name} is missing{hint}")
    return [row[name] for name in names]


def outputs(
    layout: Layout, objectives: Any, constraints: Any, owners: Sequence[int], owner: str
) -> tuple[Floats, Floats]:
    """Return objectives and constraints. Dicts may hold both, and other keys, which are ignored."""
    objectives = rows_of(objectives, "objectives")
    if constraints is not None:
        constraints = rows_of(constraints, "constraints")
    elif layout.constraints and len(objectives) and isinstance(objectives[0], Mapping):
        constraints = objectives
    else:
        constraints = np.empty((len(owners), 0))

    def matrix(rows: Any, field: str, names: Sequence[str]) -> Floats:
        if len(rows) == len(owners) and (isinstance(rows, list) or rows.dtype == object):
            rows = [
                _by_name(row, names, f"{owner} {who}") if isinstance(row, Mapping) else row
                for who, row in zip(owners, rows, strict=True)
            ]
        return checks.matrix(rows, field, names, owners, owner)

    return matrix(objectives, "objectives", layout.objectives), matrix(
        constraints, "constraints", layout.constraints
    )


def points(layout: Layout, x: Any) -> Floats:
    rows = rows_of(x, "x")
    checks.batch_size(len(rows), layout.width, "x")
    if isinstance(rows, list):
        rows = [layout.space.point(row) if isinstance(row, Mapping) else row for row in rows]
    return checks.matrix(rows, "x", layout.variables, range(1, len(rows) + 1), "row")

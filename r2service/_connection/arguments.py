"""The many shapes in which Python callers give designs and results, as checked rows."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from r2service._errors import InvalidArgumentError
from r2service._sessions import checks, intake
from r2service._sessions.layout import Layout
from r2service._spec.validation import shown


def _labelled(row: Any, names: Sequence[str]) -> Any:
    """Return a pandas Series, a named tuple or a numpy record as a dict, if any label is one of the names."""
    if type(row) in (dict, list, tuple, float) or isinstance(row, Mapping):
        return row
    labels = getattr(row, "_fields", None) or getattr(getattr(row, "dtype", None), "names", None)
    if labels is None and hasattr(row, "to_dict") and not hasattr(row, "columns"):
        labels = list(row.index)
    if labels is None or getattr(row, "ndim", 0) > hasattr(row, "to_dict"):
        return row
    if {name.casefold() for name in names}.isdisjoint(str(label).strip().casefold() for label in labels):
        return row
    _require_distinct(labels, names)
    return dict(zip(labels, row.item() if isinstance(row, np.ndarray) else row, strict=True))


def _require_distinct(labels: Iterable[object], names: Sequence[str]) -> None:
    seen = set()
    for label in labels:
        if label in seen and label in names:
            raise InvalidArgumentError(f"two columns are named {label}")
        seen.add(label)


def rows_of(given: Any, field: str, names: Sequence[str]) -> Any:
    """Return an array or a list of rows. Those that have labels become dicts."""
    if isinstance(given, np.ndarray) and given.ndim and given.dtype.kind not in "OV":
        return given
    if hasattr(given, "columns") and hasattr(given, "to_dict"):
        if not any(isinstance(column, str) for column in given.columns):
            return given.to_numpy()
        _require_distinct(given.columns, names)
        return given.to_dict("records")
    if isinstance(given := _labelled(given, names), Mapping):
        return [given]
    if not isinstance(given, Iterable) or isinstance(given, str | bytes) or getattr(given, "ndim", 1) == 0:
        raise InvalidArgumentError(f"{field}: expected rows of numbers, or dicts by name, got {shown(given)}")
    return [_labelled(row, names) for row in given]


def _whole(value: object) -> int | None:
    is_whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
    return int(value) if is_whole else None  # type: ignore[call-overload]


def other_ids(given: Any, rows: Any, ids: Sequence[int]) -> list[tuple[int, int]]:
    """Return, for each row that carries another id than the one that it is told under, both."""
    carried: list[Any] = []
    if isinstance(rows, list):
        carried = [row.get("id") if isinstance(row, Mapping) else None for row in rows]
    if hasattr(given, "to_dict") and not any(value is not None for value in carried):
        index = getattr(given, "index", ())
        if getattr(index, "name", None) == "id" or sorted(map(str, index)) == sorted(map(str, ids)):
            carried = list(index)
    pairs = ((told, _whole(own)) for told, own in zip(ids, carried, strict=False) if own is not None)
    return [(told, own) for told, own in pairs if own is not None and own != told]


def _in_order(rows: Any, names: Sequence[str], owners: Sequence[int], owner: str) -> Any:
    def values(row: Mapping[str, Any], who: int) -> list[Any]:
        for name in names:
            if name not in row:
                raise intake.lacking(f"{owner} {who}", name, (key for key in row if key not in names))
        return [row[name] for name in names]

    if not isinstance(rows, list) or len(rows) != len(owners):
        return rows
    return [
        values(row, who) if isinstance(row, Mapping) else row for who, row in zip(owners, rows, strict=True)
    ]


def all_named(rows: Any) -> bool:
    return isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows)


def named_rows(objectives: Any, constraints: Any) -> list[Mapping[str, Any]]:
    """Return each result's keys and values together, or nothing if the objectives go by position."""
    if not all_named(objectives):
        return []
    if all_named(constraints):
        return [{**c, **f} for f, c in zip(objectives, constraints, strict=False)]
    return list(objectives)


def outputs(
    layout: Layout, objectives: Any, constraints: Any, owners: Sequence[int], owner: str, complete: bool
) -> intake.Checked:
    """Take what `rows_of` returns. Dicts may hold objectives, constraints and other keys alike."""
    if constraints is None and all_named(objectives):
        return intake.by_name(layout, objectives, owners, owner, complete)
    if all_named(objectives) and all_named(constraints) and len(objectives) == len(constraints):
        limited = set(layout.arrays.grouped(layout.constraints))
        both = [
            {**c, **{key: value for key, value in f.items() if key not in limited or key not in c}}
            for f, c in zip(objectives, constraints, strict=True)
        ]
        return intake.by_name(layout, both, owners, owner, complete)
    if isinstance(constraints, list) and layout.arrays.curves:
        constraints = [layout.arrays.flat(c, owner) if isinstance(c, Mapping) else c for c in constraints]
    f = _in_order(objectives, layout.objectives, owners, owner)
    return intake.by_position(
        layout, f, _in_order(constraints, layout.constraints, owners, owner), owners, owner
    )


def designs(layout: Layout, x: Any, keep_outside: bool = False) -> intake.Checked:
    return intake.designs(layout, rows_of(x, "x", [*layout.variables, *layout.arrays.lengths]), keep_outside)


def by_objective(layout: Layout, values: Any, field: str) -> dict[str, float]:
    names = layout.objectives
    values = _labelled(values, names)
    if values is not None and not isinstance(values, Mapping):
        row = list(rows_of(values, field, ()))
        if len(row) != len(names):
            raise InvalidArgumentError(f"{field}: expected {len(names)} ({', '.join(names)}), got {len(row)}")
        values = dict(zip(names, row, strict=True))
    return checks.by_objective(values or {}, field, names)

"""Checks on a call's arguments. The client makes them too, so a mistake reads the same on every transport."""

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from r2service import _limits
from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError, suggest
from r2service._spec.validation import check_text, shown

Matrix = Floats | Sequence[Any]
"""Rows of numbers whose lengths and types are still to be checked."""


def whole(value: object, field: str, low: int = 0, high: int = _limits.INTEGER) -> int:
    if isinstance(value, bool) or not isinstance(value, int | Integral) or not low <= int(value) <= high:
        raise InvalidArgumentError(
            f"{field}: expected a whole number from {low} to {high:,}, got {shown(value)}"
        )
    return int(value)


def number(value: object, field: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.size == 1 and not np.ma.is_masked(value):
        value = value.item()
    if not isinstance(value, Real | Decimal | np.bool_):
        raise InvalidArgumentError(f"{field}: expected a number, got {shown(value)}")
    try:
        return float(value)
    except OverflowError:
        return math.inf


def lease(seconds: object) -> float | None:
    if seconds is None:
        return None
    value = number(seconds, "lease_seconds")
    if not 0 < value <= _limits.LEASE_SECONDS:
        raise InvalidArgumentError(
            f"lease_seconds: expected more than 0 and at most {_limits.LEASE_SECONDS:,}, got {value}"
        )
    return value


def label(text: object, field: str, optional: bool = False) -> str:
    """Return a session's or a worker's name, or a request id."""
    if not isinstance(text, str):
        raise InvalidArgumentError(f"{field}: expected text, got {shown(text)}")
    try:
        return text if optional and not text else check_text(text, _limits.NAME_LENGTH)
    except ValueError as error:
        raise InvalidArgumentError(f"{field}: {error}, got {shown(text)}") from None


def storable(text: object) -> str:
    """Return a result's text as any store can hold it. To refuse it would lose the result."""
    clean = str(text).strip()[: 2 * _limits.REASON_LENGTH].replace("\0", "\ufffd")
    clean = clean.encode(errors="replace").decode()
    if len(clean) > _limits.REASON_LENGTH:
        return clean[: _limits.REASON_LENGTH - 1] + "…"
    return clean


def reason(text: object) -> str:
    return storable(text) or "no reason given"


def batch_size(count: int, width: int, field: str) -> None:
    most = min(_limits.BATCH, _limits.BATCH_VALUES // max(width, 1))
    if count > most:
        raise InvalidArgumentError(f"{field}: expected at most {most:,} in one call, got {count:,}")


def ids(values: object) -> list[int]:
    """Return one id, or several, as a list."""
    if isinstance(values, np.ndarray):
        listed = values.tolist()
        whole_numbers = values.ndim == 1 and values.dtype.kind in "iu" and 0 < len(listed) <= _limits.BATCH
        if whole_numbers and min(listed) >= 0 and max(listed) <= _limits.INTEGER:
            return list(listed)
        values = listed
    given = list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes) else [values]
    batch_size(len(given), 1, "ids")
    return [v if type(v) is int and 0 <= v <= _limits.INTEGER else one_id(v) for v in given]


def one_id(value: object) -> int:
    """A whole float will do, since a table of numbers turns its ids into those."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return whole(int(value) if is_whole else value, "id")  # type: ignore[call-overload]


def matrix(rows: Matrix, field: str, names: Sequence[str], owners: Sequence[int], owner: str) -> Floats:
    """Return (owners, names) floats. Messages call row i `owner owners[i]`, as in "candidate 17"."""
    shape = (len(owners), len(names))
    batch_size(*shape, field)
    if len(rows) != len(owners):
        raise InvalidArgumentError(f"{field}: expected {len(owners)} rows, one a {owner}, got {len(rows)}")
    try:
        array = np.asarray(rows)
    except ValueError:  # ragged
        array = np.empty(0, dtype=object)
    if array.dtype.kind in "fiub" and array.shape == shape and not hasattr(rows, "mask"):
        return array.astype(np.float64)
    checked = [_row(row, field, names, f"{owner} {who}") for who, row in zip(owners, rows, strict=True)]
    return np.array(checked, dtype=np.float64).reshape(shape)


def _row(row: Any, field: str, names: Sequence[str], who: str) -> list[float]:
    several = isinstance(row, Iterable) and not isinstance(row, str) and getattr(row, "ndim", 1) > 0
    values = list(row) if several else [row]
    if len(values) != len(names):
        listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
        noun = "variables" if field == "x" else field
        raise InvalidArgumentError(
            f"{who}: expected {len(names)} {noun}{f' ({listed})' if names else ''}, got {len(values)}"
        )
    return [number(value, f"{who}: {name}") for name, value in zip(names, values, strict=True)]


def by_objective(values: Mapping[str, object], field: str, names: Sequence[str]) -> dict[str, float]:
    checked = {}
    for name, value in values.items():
        if name not in names:
            raise InvalidArgumentError(
                f"{field}: {shown(name)} is not an objective{suggest(str(name), names)}"
            )
        checked[name] = number(value, f"{field}.{name}")
        if not math.isfinite(checked[name]):
            raise InvalidArgumentError(f"{field}.{name}: expected a finite number, got {shown(value)}")
    return checked

"""The keys of `[data]`, `[curves]` and `[sample]`, each checked on its own."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from r2service import _limits
from r2service._spec.field_types import FrozenTable, at_most, is_list, word
from r2service._spec.validation import Name, Whole, check_text, shown

Numbers = tuple[float, ...]
Constant = float | Numbers | dict[str, Numbers]
"""An entry of `[data]`: a number, a list, or a list for each case."""

_NAMES = TypeAdapter(Annotated[dict[Name, Any], at_most(_limits.DATA)], config={"defer_build": True})


def names_a_file(entry: object) -> bool:
    """Say whether an entry of `[data]` is a column of a sheet. A case that is named `file` holds no text."""
    return isinstance(entry, Mapping) and any(
        key in entry and not (is_list(entry[key]) or isinstance(entry[key], Mapping))
        for key in ("file", "column")
    )


def _number(value: Any, where: str) -> float:
    numeric = type(value) is float or (isinstance(value, Real | Decimal) and not isinstance(value, bool))
    if not (numeric and value == value and abs(value) <= 1e300):
        raise ValueError(f"{where}: expected a finite number, got {shown(value)}")
    return float(value) + 0.0  # 0.0 for -0.0


def _numbers(values: Any, where: str) -> Numbers:
    if names_a_file(values):
        raise ValueError(
            f"{where}: a SessionSpec holds numbers, and opens no file; give the spec as a dict or a path"
        )
    if not is_list(values):
        raise ValueError(f"{where}: expected a list of numbers or a file's column, got {shown(values)}")
    if not 1 <= len(values) <= _limits.ARRAY_LENGTH:
        raise ValueError(f"{where}: expected 1 to {_limits.ARRAY_LENGTH:,} numbers, got {len(values):,}")
    listed = values.tolist() if isinstance(values, np.ndarray) else list(values)
    with suppress(OverflowError):  # of an int
        if (
            set(map(type, listed)) <= {float, int}
            and (np.abs(array := np.array(listed, float)) <= 1e300).all()
        ):
            return tuple((array + 0.0).tolist())
    return tuple(_number(value, f"{where}[{index}]") for index, value in enumerate(listed))


def _size(entry: Any) -> int:
    lists = entry.values() if isinstance(entry, Mapping) else [entry]
    return sum(len(values) if is_list(values) else 1 for values in lists)


def _constant(entry: Any, name: str) -> Constant:
    if is_list(entry) or names_a_file(entry):
        return _numbers(entry, name)
    if isinstance(entry, str):
        raise ValueError(
            f'{name}: expected a number, a list or {{ file = "rig.csv", column = "T" }}, not text'
        )
    if not isinstance(entry, Mapping):
        return _number(entry, name)
    # Sorted, because JSON and protobuf keep no order.
    cases = sorted(check_text(str(case), _limits.CHOICE_LENGTH) for case in entry)
    by_case = {case: _numbers(entry.get(case), f"{name}.{case}") for case in cases}
    if len(lengths := sorted(set(map(len, by_case.values())))) != 1:
        found = " and ".join(map(str, lengths[:2])) or "none"
        raise ValueError(f"{name}: expected a list of one length for each case, got {found}")
    return by_case


def _data(table: object, _: ValidatorFunctionWrapHandler) -> dict[str, Constant]:
    entries = _NAMES.validate_python(table)
    if (size := sum(map(_size, entries.values()))) > _limits.DATA_VALUES:
        raise ValueError(f"expected at most {_limits.DATA_VALUES:,} numbers in all, got {size:,}")
    return {name: _constant(entry, name) for name, entry in entries.items()}


Data = Annotated[dict[str, Constant], WrapValidator(_data)]


def _curve(value: Any, _: ValidatorFunctionWrapHandler) -> str | int:
    if isinstance(value, str):
        return check_text(value, _limits.NAME_LENGTH)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 or not value >= 1:
        raise ValueError('expected a length, such as 12, or the name of a list in [data], such as "time"')
    if value > _limits.ARRAY_LENGTH:
        raise ValueError(f"expected a length of at most {_limits.ARRAY_LENGTH:,}")
    return int(value)


Curve = Annotated[str | int, WrapValidator(_curve)]

_Count = Annotated[Whole, Field(ge=1, le=_limits.INTEGER)]
_ONE = TypeAdapter(_Count, config={"defer_build": True})
_BY_NAME = TypeAdapter(
    Annotated[dict[Name, _Count], at_most(_limits.VARIABLES)], config={"defer_build": True}
)
_IN_ORDER = TypeAdapter(
    Annotated[tuple[_Count, ...], at_most(_limits.VARIABLES)], config={"defer_build": True}
)


def _levels(value: object, _: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, Mapping):
        return dict(sorted(_BY_NAME.validate_python(value).items()))
    return _IN_ORDER.validate_python(value) if is_list(value) else _ONE.validate_python(value)


class SampleTable(FrozenTable):
    """Designs to run before any search."""

    method: Annotated[Literal["lhs", "sobol", "grid", "one-at-a-time"], word({})]
    count: _Count | None = None
    levels: Annotated[int | tuple[int, ...] | dict[str, int], WrapValidator(_levels)] | None = None

    @model_validator(mode="after")
    def _check(self) -> SampleTable:
        if self.method in ("lhs", "sobol") and (self.count is None or self.levels is not None):
            raise ValueError(f"{self.method} takes count, the number of designs, and no levels")
        if self.method not in ("lhs", "sobol") and self.count is not None:
            raise ValueError(f"{self.method} takes levels, the number of values of a variable, and no count")
        return self

"""A spec's arrays, and the way between a list under one name and the columns `t[0]`, `t[1]` and so on."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from pydantic import Field

from r2service._errors import InvalidArgumentError
from r2service._spec.field_types import is_list
from r2service._spec.fields import SpecFields
from r2service._spec.formulas import Formula
from r2service._spec.spans import entry_names
from r2service._spec.study_fields import Constant, Numbers
from r2service._spec.validation import shown


class CurveFit(NamedTuple):
    """A curve and a list in `[data]` whose difference a formula takes."""

    curve: str
    data: str
    case: str | None  # the only case in which they are compared, if there is one
    column: str  # the derived column, or the constraint, that has the difference


@dataclass
class Arrays:
    """It is empty, and false, for a spec that has no array and no data."""

    lengths: dict[str, int] = field(default_factory=dict)  # of array variables, curves and derived arrays
    curves: dict[str, str | None] = field(default_factory=dict)  # each with the data that it is over, if any
    data: dict[str, Constant] = field(default_factory=dict)
    fits: list[CurveFit] = field(default_factory=list)
    formulas: dict[str, Formula] = field(default_factory=dict)  # by their keys in the typed-out spec
    whole: dict[str, str] = field(
        default_factory=dict
    )  # by entry: the derived arrays that are computed whole
    digest: str = ""  # of all that the above follow from

    def __bool__(self) -> bool:
        return bool(self.lengths or self.data)

    def entries(self, name: str) -> tuple[str, ...]:
        """Return the columns of an array; of anything else, its own name."""
        return entry_names(name, self.lengths[name]) if name in self.lengths else (name,)

    @cached_property
    def owners(self) -> dict[str, str]:
        """The array that each entry belongs to."""
        return {entry: name for name in self.lengths for entry in self.entries(name)}

    def grouped(self, columns: Sequence[str]) -> list[str]:
        """Return the names, with each array in the place of its entries."""
        return list(dict.fromkeys(self.owners.get(name, name) for name in columns))

    def lacking(self, column: str, given: Container[str]) -> str:
        """Name a column that is missing: by its array, if no entry of that is given."""
        array = self.owners.get(column, column)
        return column if any(entry in given for entry in self.entries(array)) else array

    def axis(self, curve: str) -> Numbers | None:
        """Return the times, or whatever else, at which a curve has its values."""
        over = self.curves[curve]
        return None if over is None else self.data[over]  # type: ignore[return-value]

    def moved_curves(self, other: Arrays) -> list[str]:
        """Return the curves that another spec has too, but at other points."""
        return [
            name
            for name in self.curves
            if name in other.curves
            and (self.axis(name), self.lengths[name]) != (other.axis(name), other.lengths[name])
        ]

    def nested(self, values: Mapping[str, Any], absent: Any = np.nan) -> dict[str, Any]:
        """Return values by column with each array as one list, in which an entry left out is `absent`."""
        if not self.lengths:
            return values if type(values) is dict else dict(values)
        return {
            name: [values.get(entry, absent) for entry in self.entries(name)]
            if name in self.lengths
            else values[name]
            for name in self.grouped(list(values))
        }

    def flat(self, values: Mapping[str, Any], who: str, wanted: Callable[[str], bool] | None = None) -> Any:
        """Return values by column: each array's list as its entries. `who` starts any message.

        Arrays whose first entry is not `wanted` are left as they are, unchecked.
        """
        given = [n for n in self.lengths if n in values and (wanted is None or wanted(f"{n}[0]"))]
        if not given:
            return values
        flat = dict(values)
        for name in given:
            entries, listed = (
                self.entries(name),
                _listed(flat.pop(name), self.lengths[name], f"{who}: {name}"),
            )
            if twice := next((entry for entry in entries if entry in values), None):
                raise InvalidArgumentError(f"{who}: give either {name} or its entries, such as {twice}")
            flat.update(zip(entries, listed, strict=True))
        return flat


def _listed(value: Any, length: int, where: str) -> Sequence[Any]:
    if not is_list(value):
        # MATLAB and R cannot tell a list of one from its entry. One gap stands for a gap in every entry.
        if length == 1 or value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
            return [value] * length
        raise InvalidArgumentError(f"{where}: expected a list of {length:,} values, got {shown(value)}")
    if len(value) != length:
        raise InvalidArgumentError(f"{where}: expected {length:,} values, got {len(value):,}")
    return value.tolist() if hasattr(value, "tolist") else list(value)


class TypedOutSpec(SpecFields):
    """A spec that has a column for each entry of its arrays, and knows what they were."""

    arrays: Any = Field(exclude=True)


_NONE = Arrays()


def arrays_of(spec: SpecFields) -> Arrays:
    """Return the arrays of a spec that has been through `typed_out`."""
    return cast(Arrays, spec.arrays) if isinstance(spec, TypedOutSpec) else _NONE

"""One entry of a spec's `[variables]`."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Literal

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from r2service import _limits
from r2service._spec.field_types import (
    Bound,
    Choices,
    FormulaText,
    FrozenTable,
    OneOrEach,
    Values,
    as_listed,
    canonical,
    each,
    word,
)
from r2service._spec.validation import Real, Whole, shown

_TYPES = {"integer": "int", "real": "float"}


class Variable(FrozenTable):
    """A range, a list of numbers (`values`), or a list of choices that have no order.

    With `count`, it is an array of so many such variables.

    >>> ribs = Variable(low=0, high=8, type="integer")
    >>> ribs.type, ribs.high, ribs.choices
    ('int', 8.0, None)
    """

    low: Bound | None = None
    high: Bound | None = None
    type: Annotated[Literal["float", "int"], word(_TYPES)] = "float"
    step: Annotated[Real, Field(gt=0)] | None = None
    log: bool = False
    choices: Choices | None = None
    values: Values | None = None
    when: FormulaText | None = None
    was: OneOrEach | None = None
    count: Annotated[Whole, Field(ge=1, le=_limits.VARIABLES)] | None = None

    @field_validator("was")
    @classmethod
    def _check_was(cls, was: OneOrEach | None, info: ValidationInfo) -> OneOrEach | None:
        if was is None:
            return None
        if choices := info.data.get("choices"):
            return each(was, lambda value: as_listed(value, choices))
        if any(isinstance(value, str | bool) for value in (was if isinstance(was, tuple) else [was])):
            raise ValueError("expected a number")
        return each(was, canonical)

    @model_validator(mode="after")
    def _check(self) -> Variable:
        if isinstance(self.was, tuple) and len(self.was) != self.count:
            wanted = f"one value or {self.count}" if self.count else "one value, since there is no count"
            raise ValueError(f"was: expected {wanted}, got a list of {len(self.was)}")
        key, entries = ("choices", self.choices) if self.values is None else ("values", self.values)
        if entries is None:
            self._check_range()
            return self
        if self.choices is not None and self.values is not None:
            raise ValueError("give either choices or values, not both")
        if (self.low, self.high, self.step, self.type, self.log) != (None, None, None, "float", False):
            raise ValueError(f"give either {key} or a range (low, high, type, step, log), not both")
        if not entries:
            raise ValueError(f"expected at least one entry in {key}")
        # Choices that print alike could not be told apart in a table, nor equal ones in `params`.
        for counts in (Counter(entries), Counter(map(str, entries))):
            [(choice, count)] = counts.most_common(1)
            if count > 1:
                raise ValueError(f"{key} holds {shown(choice)} twice")
        return self

    def _check_range(self) -> None:
        if self.low is None or self.high is None:
            raise ValueError(
                f"{'low' if self.low is None else 'high'} is missing: give low and high, values or choices"
            )
        if self.low > self.high:
            raise ValueError(f"expected low <= high, got low = {self.low} and high = {self.high}")
        if self.log and self.low <= 0:
            raise ValueError(f"expected low > 0 because log is set, got {self.low}")
        if self.type == "int":
            for key, value in (("low", self.low), ("high", self.high), ("step", self.step or 1.0)):
                if not value.is_integer() or abs(value) > _limits.INTEGER / 2:
                    raise ValueError(f"expected a whole number up to 2^52 as {key} of an int, got {value}")
        elif self.step and self.step < 1e-14 * max(abs(self.low), abs(self.high)):
            raise ValueError(f"a step of {self.step} is too fine for floating point; leave it out")
        if self.step and 0 < (self.high - self.low) / self.step < 1 - 1e-9:
            raise ValueError(f"expected a step of at most high - low, got {self.step}")

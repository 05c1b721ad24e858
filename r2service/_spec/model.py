"""The spec of a session. docs/spec.md describes each key."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sized
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from r2service import _limits
from r2service._spec.validation import Name, Real, Whole, check_text, explained, shown

Value = float | int | str | bool
"""A variable's value as the user sees it."""

_DIRECTIONS = {
    f"{stem}{ending}": f"{stem}imize" for stem in ("min", "max") for ending in ("", "imize", "imise", "imum")
}
_TYPES = {"integer": "int", "real": "float"}
_RESERVED = ("id", "status")  # columns of every table


def _word(aliases: Mapping[str, str]) -> BeforeValidator:
    def canonical(value: object) -> object:
        if not isinstance(value, str):
            return value
        word = value.strip().casefold()
        return aliases.get(word, word)

    return BeforeValidator(canonical)


def _choice(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return check_text(value, _limits.CHOICE_LENGTH)
    if isinstance(value, int) and abs(value) <= _limits.INTEGER:
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise ValueError("expected text, a finite number, true or false")


def _at_most(limit: int) -> BeforeValidator:
    """Refuse a long list or table before any of its entries is looked at."""

    def check(value: object) -> object:
        if isinstance(value, Sized) and not isinstance(value, str) and len(value) > limit:
            raise ValueError(f"expected at most {limit:,} entries, not {len(value):,}")
        if isinstance(value, set | frozenset):
            raise ValueError("expected a list, because a set has no lasting order")
        return value

    return BeforeValidator(check)


_Bound = Annotated[Real, Field(ge=-1e300, le=1e300)]
_Choices = Annotated[tuple[Annotated[Value, BeforeValidator(_choice)], ...], _at_most(_limits.CHOICES)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Variable(_Table):
    """A range, or a list of choices."""

    low: _Bound | None = None
    high: _Bound | None = None
    type: Annotated[Literal["float", "int"], _word(_TYPES)] = "float"
    step: Annotated[Real, Field(gt=0)] | None = None
    log: bool = False
    choices: _Choices | None = None

    @model_validator(mode="after")
    def _check(self) -> Variable:
        if self.choices is None:
            self._check_range()
            return self
        if (self.low, self.high, self.step, self.type, self.log) != (None, None, None, "float", False):
            raise ValueError("give either choices or a range (low, high, type, step, log), not both")
        if not self.choices:
            raise ValueError("expected at least one entry in choices")
        # Choices that print alike could not be told apart in a table, nor equal ones in `params`.
        for counts in (Counter(self.choices), Counter(map(str, self.choices))):
            [(choice, count)] = counts.most_common(1)
            if count > 1:
                raise ValueError(f"choices holds {shown(choice)} twice")
        return self

    def _check_range(self) -> None:
        if self.low is None or self.high is None:
            raise ValueError(
                f"{'low' if self.low is None else 'high'} is missing: give low and high, or choices"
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


class Constraint(_Table):
    """Limits on one of the simulator's outputs. A value exactly at a limit is feasible."""

    min: _Bound | None = None
    max: _Bound | None = None

    @model_validator(mode="after")
    def _check(self) -> Constraint:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"expected min <= max, got min = {self.min} and max = {self.max}")
        return self


class SessionSpec(_Table):
    """What to optimize. It takes the keys of a spec file, and raises `InvalidArgumentError` on a bad one."""

    name: Name
    algorithm: Annotated[Name, _word({})] = "auto"
    budget: Annotated[Whole, Field(ge=1, le=_limits.INTEGER)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] | None = None
    lease_seconds: Annotated[Real, Field(gt=0, le=_limits.LEASE_SECONDS)] | None = None
    variables: Annotated[dict[Name, Variable], Field(min_length=1), _at_most(_limits.VARIABLES)]
    objectives: Annotated[
        dict[Name, Annotated[Literal["minimize", "maximize"], _word(_DIRECTIONS)]],
        Field(min_length=1),
        _at_most(_limits.OBJECTIVES),
    ]
    constraints: Annotated[dict[Name, Constraint], _at_most(_limits.CONSTRAINTS)] = {}
    options: Annotated[dict[str, Any], _at_most(100)] = {}

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explained(error, SessionSpec) from None

    @model_validator(mode="after")
    def _check(self) -> SessionSpec:
        taken = dict.fromkeys(_RESERVED, "a column of every table")
        for table in ("variables", "objectives", "constraints"):
            for name in getattr(self, table):
                if name in taken:
                    raise ValueError(f"{table}.{name}: that name is already {taken[name]}; choose another")
                taken[name] = f"in {table}"
        choices = sum(len(variable.choices or ()) for variable in self.variables.values())
        if choices > _limits.CHOICES:
            raise ValueError(
                f"variables: expected at most {_limits.CHOICES:,} choices in all, got {choices:,}"
            )
        return self

"""The kinds of value that the keys of a spec take, each checked on its own."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sized
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from r2service import _limits
from r2service._spec.validation import Real, check_text

Value = float | int | str | bool
"""A variable's value as the user sees it."""


def word(aliases: Mapping[str, str]) -> BeforeValidator:
    def spelt(value: object) -> object:
        if not isinstance(value, str):
            return value
        plain = value.strip().casefold()
        return aliases.get(plain, plain)

    return BeforeValidator(spelt)


def _choice(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        return check_text(value, _limits.CHOICE_LENGTH)
    if isinstance(value, int) and abs(value) <= _limits.INTEGER:
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise ValueError("expected text, a finite number, true or false")


def at_most(limit: int, besides: str | None = None) -> BeforeValidator:
    """Refuse a long list or table before any of its entries is looked at."""

    def check(value: object) -> object:
        count = len(value) if isinstance(value, Sized) and not isinstance(value, str) else 0
        if (count := count - (isinstance(value, Mapping) and besides in value)) > limit:
            raise ValueError(f"expected at most {limit:,} entries, not {count:,}")
        if isinstance(value, set | frozenset):
            raise ValueError("expected a list, because a set has no lasting order")
        return value

    return BeforeValidator(check)


def canonical(value: Value) -> Value:
    """Return a whole number as an int, so that 16 and 16.0 make the same spec."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) <= _limits.INTEGER
    return int(value) if whole else value


def _listed(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | bool):
        raise ValueError("expected a number (text, true and false go in choices)")
    if not isinstance(value, int | float) or not abs(value) <= 1e300:
        raise ValueError("expected a finite number")
    return canonical(float(value))


def _formula(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1e300:
        return repr(value)  # a constant
    if not isinstance(value, str):
        raise ValueError('expected a formula in quotes, such as "a / b"')
    return value


def no_table(value: object) -> object:
    if isinstance(value, str | Mapping):
        raise ValueError("expected a list in [ ]")
    return value


Choice = Annotated[Value, BeforeValidator(_choice)]
FormulaText = Annotated[str, BeforeValidator(_formula)]
Unit = Annotated[str, AfterValidator(lambda text: check_text(text.strip(), _limits.UNIT_LENGTH))]
Values = Annotated[
    tuple[Annotated[int | float, BeforeValidator(_listed)], ...],
    BeforeValidator(no_table),
    at_most(_limits.CHOICES),
]
Bound = Annotated[Real, Field(ge=-1e300, le=1e300)]
Choices = Annotated[tuple[Choice, ...], at_most(_limits.CHOICES)]


def as_listed(value: Value, choices: tuple[Value, ...]) -> Value:
    return choices[choices.index(value)] if value in choices else value


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def each(value: Value | tuple[Value, ...], change: Callable[[Value], Value]) -> Value | tuple[Value, ...]:
    return tuple(map(change, value)) if isinstance(value, tuple) else change(value)


def _one_or_each(value: Any, _: ValidatorFunctionWrapHandler) -> object:
    if not is_list(value):
        return _choice(value)
    if len(value) > _limits.VARIABLES:
        raise ValueError(f"expected at most {_limits.VARIABLES:,} entries, not {len(value):,}")
    return tuple(map(_choice, value))


OneOrEach = Annotated[Value | tuple[Value, ...], WrapValidator(_one_or_each)]
"""A variable's value; of an array, one for all its entries or a list."""


class FrozenTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

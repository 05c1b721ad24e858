"""The keys of a spec, each checked on its own. docs/spec.md describes each key."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sized
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    field_validator,
    model_validator,
)

from r2service import _limits
from r2service._spec.validation import Name, Real, Whole, check_text, shown

Value = float | int | str | bool
"""A variable's value as the user sees it."""

_DIRECTIONS = {
    f"{stem}{ending}": f"{stem}imize" for stem in ("min", "max") for ending in ("", "imize", "imise", "imum")
}
_COLUMNS = _limits.VARIABLES + _limits.OBJECTIVES + _limits.CONSTRAINTS + _limits.OUTPUTS + _limits.DERIVED
_TYPES = {"integer": "int", "real": "float"}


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


def _at_most(limit: int, besides: str | None = None) -> BeforeValidator:
    """Refuse a long list or table before any of its entries is looked at."""

    def check(value: object) -> object:
        count = len(value) if isinstance(value, Sized) and not isinstance(value, str) else 0
        if (count := count - (isinstance(value, Mapping) and besides in value)) > limit:
            raise ValueError(f"expected at most {limit:,} entries, not {count:,}")
        if isinstance(value, set | frozenset):
            raise ValueError("expected a list, because a set has no lasting order")
        return value

    return BeforeValidator(check)


def _canonical(value: Value) -> Value:
    """Return a whole number as an int, so that 16 and 16.0 make the same spec."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) <= _limits.INTEGER
    return int(value) if whole else value


def _listed(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | bool):
        raise ValueError("expected a number (text, true and false go in choices)")
    if not isinstance(value, int | float) or not abs(value) <= 1e300:
        raise ValueError("expected a finite number")
    return _canonical(float(value))


def _formula(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1e300:
        return repr(value)  # a constant
    if not isinstance(value, str):
        raise ValueError('expected a formula in quotes, such as "a / b"')
    return value


def _list(value: object) -> object:
    if isinstance(value, str | Mapping):
        raise ValueError("expected a list in [ ]")
    return value


_Value = Annotated[Value, BeforeValidator(_choice)]
_Formula = Annotated[str, BeforeValidator(_formula)]
_Unit = Annotated[str, AfterValidator(lambda text: check_text(text.strip(), _limits.UNIT_LENGTH))]
_Values = Annotated[
    tuple[Annotated[int | float, BeforeValidator(_listed)], ...],
    BeforeValidator(_list),
    _at_most(_limits.CHOICES),
]
_Bound = Annotated[Real, Field(ge=-1e300, le=1e300)]
_Choices = Annotated[tuple[_Value, ...], _at_most(_limits.CHOICES)]


def _as_listed(value: Value, choices: tuple[Value, ...]) -> Value:
    return choices[choices.index(value)] if value in choices else value


class _FrozenTable(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Variable(_FrozenTable):
    """A range, a list of numbers (`values`), or a list of choices that have no order.

    >>> ribs = Variable(low=0, high=8, type="integer")
    >>> ribs.type, ribs.high, ribs.choices
    ('int', 8.0, None)
    """

    low: _Bound | None = None
    high: _Bound | None = None
    type: Annotated[Literal["float", "int"], _word(_TYPES)] = "float"
    step: Annotated[Real, Field(gt=0)] | None = None
    log: bool = False
    choices: _Choices | None = None
    values: _Values | None = None
    when: _Formula | None = None
    was: _Value | None = None

    @field_validator("was")
    @classmethod
    def _check_was(cls, was: Value | None, info: ValidationInfo) -> Value | None:
        if was is None:
            return None
        if choices := info.data.get("choices"):
            return _as_listed(was, choices)
        if isinstance(was, str | bool):
            raise ValueError("expected a number")
        return _canonical(was)

    @model_validator(mode="after")
    def _check(self) -> Variable:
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


class Constraint(_FrozenTable):
    """Limits on a numeric column. A value exactly at a limit is feasible.

    >>> Constraint(max=250)
    Constraint(min=None, max=250.0)
    """

    min: _Bound | None = None
    max: _Bound | None = None

    @model_validator(mode="after")
    def _check(self) -> Constraint:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"expected min <= max, got min = {self.min} and max = {self.max}")
        return self


def _limits_or_comparison(value: object, _: ValidatorFunctionWrapHandler) -> Constraint | str:
    """Validate text as a comparison and a table as limits, so that an error names only one of them."""
    if isinstance(value, str):
        if value.lstrip().startswith(("<", ">", "=")):
            raise ValueError('expected limits, such as { max = 5 }, or a whole comparison, such as "a <= 5"')
        return value
    if not isinstance(value, Mapping | Constraint):
        raise ValueError('expected a table, such as { max = 5 }, or a comparison, such as "a + b <= 5"')
    return Constraint.model_validate(value)


def _amount(value: object) -> float | str:
    """Return a tolerance as a number, or as a percentage in one spelling."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str) and (share := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*", value, re.ASCII)):
        return f"{float(share[1]):.15g}%"
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1e300:
        raise ValueError('expected a number of 0 or more, or a percentage such as "2.5%"')
    return float(value)


class Tolerance(_FrozenTable):
    """How a variable scatters as built. A percentage is of its nominal value."""

    within: Annotated[float | str, BeforeValidator(_amount)] | None = None  # uniform, to either side
    std: Annotated[float | str, BeforeValidator(_amount)] | None = None  # normal

    @model_validator(mode="after")
    def _check(self) -> Tolerance:
        if (self.within is None) == (self.std is None):
            raise ValueError("give either within (uniform) or std (normal)")
        return self


def _reliability(share: float) -> float:
    if not 0 < share < 1:
        meant = f"; for {share:g}%, write {share / 100:.15g}" if 1 < share < 100 else ""
        raise ValueError(f"expected a share above 0 and below 1{meant}")
    return share


_Setting = Annotated[_Value, AfterValidator(_canonical)]
_SETTINGS = TypeAdapter(
    Annotated[dict[Name, _Setting], _at_most(_limits.CONDITION_KEYS)], config={"defer_build": True}
)
_ALTERNATIVES = TypeAdapter(
    Annotated[tuple[_Setting, ...], _at_most(_limits.CASES)], config={"defer_build": True}
)


def _list_or_settings(value: object, _: ValidatorFunctionWrapHandler) -> tuple[Value, ...] | dict[str, Value]:
    """Choose by the type. A table's keys are sorted, because JSON and protobuf keep no order."""
    if isinstance(value, Mapping):
        return dict(sorted(_SETTINGS.validate_python(value).items()))
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ValueError("expected a list, such as [1, 3], or a table, such as { load = 3 }")
    return _ALTERNATIVES.validate_python(value)


_Entry = Annotated[tuple[Value, ...] | dict[str, Value], WrapValidator(_list_or_settings)]


class SpecFields(_FrozenTable):
    """A spec whose tables may still disagree with each other. `SessionSpec` adds that check."""

    model_config = ConfigDict(defer_build=True)  # only the subclass needs a validator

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
    constraints: Annotated[
        dict[Name, Annotated[Constraint | str, WrapValidator(_limits_or_comparison)]],
        _at_most(_limits.CONSTRAINTS),
    ] = {}
    options: Annotated[dict[str, Any], _at_most(100)] = {}
    outputs: Annotated[tuple[Name, ...], BeforeValidator(_list), _at_most(_limits.OUTPUTS)] = ()
    derived: Annotated[dict[Name, _Formula], _at_most(_limits.DERIVED)] = {}
    units: Annotated[dict[Name, _Unit], _at_most(_COLUMNS)] = {}
    baseline: Annotated[dict[Name, _Value], _at_most(_limits.VARIABLES)] | None = None
    noisy: bool = False
    cases: Annotated[dict[Name, _Entry], _at_most(_limits.CASES, besides="was")] = {}
    fidelities: Annotated[dict[Name, _Entry], _at_most(_limits.FIDELITIES, besides="was")] = {}
    tolerances: Annotated[dict[Name, Tolerance], _at_most(_limits.VARIABLES)] = {}
    reliability: Annotated[Real, AfterValidator(_reliability)] = 0.99

    @field_validator("baseline")
    @classmethod
    def _canonical_baseline(
        cls, design: dict[str, Value] | None, info: ValidationInfo
    ) -> dict[str, Value] | None:
        if design is None:
            return None
        variables = info.data.get("variables", {})
        given = {
            name: _as_listed(design[name], v.choices) if v.choices else _canonical(design[name])
            for name, v in variables.items()
            if name in design
        }
        return given | {name: value for name, value in design.items() if name not in given}

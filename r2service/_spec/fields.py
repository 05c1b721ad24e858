"""The keys of a spec, each checked on its own. docs/spec.md describes each key."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import partial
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
from r2service._spec.field_types import (
    Bound,
    Choice,
    FormulaText,
    FrozenTable,
    OneOrEach,
    Unit,
    Value,
    as_listed,
    at_most,
    canonical,
    each,
    no_table,
    word,
)
from r2service._spec.study_fields import Curve, Data, SampleTable
from r2service._spec.validation import Name, Real, Whole
from r2service._spec.variable import Variable

__all__ = ["Constraint", "SpecFields", "Tolerance", "Value", "Variable"]

_DIRECTIONS = {
    f"{stem}{ending}": f"{stem}imize" for stem in ("min", "max") for ending in ("", "imize", "imise", "imum")
}
_COLUMNS = _limits.VARIABLES + _limits.OBJECTIVES + _limits.CONSTRAINTS + _limits.OUTPUTS + _limits.DERIVED


class Constraint(FrozenTable):
    """Limits on a numeric column. A value exactly at a limit is feasible.

    >>> Constraint(max=250)
    Constraint(min=None, max=250.0)
    """

    min: Bound | None = None
    max: Bound | None = None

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


class Tolerance(FrozenTable):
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


_Setting = Annotated[Choice, AfterValidator(canonical)]
_SETTINGS = TypeAdapter(
    Annotated[dict[Name, _Setting], at_most(_limits.CONDITION_KEYS)], config={"defer_build": True}
)
_ALTERNATIVES = TypeAdapter(
    Annotated[tuple[_Setting, ...], at_most(_limits.CASES)], config={"defer_build": True}
)


def _list_or_settings(value: object, _: ValidatorFunctionWrapHandler) -> tuple[Value, ...] | dict[str, Value]:
    """Choose by the type. A table's keys are sorted, because JSON and protobuf keep no order."""
    if isinstance(value, Mapping):
        return dict(sorted(_SETTINGS.validate_python(value).items()))
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ValueError("expected a list, such as [1, 3], or a table, such as { load = 3 }")
    return _ALTERNATIVES.validate_python(value)


_Entry = Annotated[tuple[Value, ...] | dict[str, Value], WrapValidator(_list_or_settings)]


class SpecFields(BaseModel):
    """A spec whose tables may still disagree with each other. `SessionSpec` adds that check."""

    model_config = FrozenTable.model_config | ConfigDict(
        defer_build=True
    )  # only the subclass needs a validator

    name: Name
    algorithm: Annotated[Name, word({})] = "auto"
    budget: Annotated[Whole, Field(ge=1, le=_limits.INTEGER)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] | None = None
    lease_seconds: Annotated[Real, Field(gt=0, le=_limits.LEASE_SECONDS)] | None = None
    variables: Annotated[dict[Name, Variable], Field(min_length=1), at_most(_limits.VARIABLES)]
    objectives: Annotated[
        dict[Name, Annotated[Literal["minimize", "maximize"], word(_DIRECTIONS)]],
        at_most(_limits.OBJECTIVES),
    ] = {}
    constraints: Annotated[
        dict[Name, Annotated[Constraint | str, WrapValidator(_limits_or_comparison)]],
        at_most(_limits.CONSTRAINTS),
    ] = {}
    options: Annotated[dict[str, Any], at_most(100)] = {}
    outputs: Annotated[tuple[Name, ...], BeforeValidator(no_table), at_most(_limits.OUTPUTS)] = ()
    derived: Annotated[dict[Name, FormulaText], at_most(_limits.DERIVED)] = {}
    units: Annotated[dict[Name, Unit], at_most(_COLUMNS)] = {}
    baseline: Annotated[dict[Name, OneOrEach], at_most(_limits.VARIABLES)] | None = None
    noisy: bool = False
    cases: Annotated[dict[Name, _Entry], at_most(_limits.CASES, besides="was")] = {}
    fidelities: Annotated[dict[Name, _Entry], at_most(_limits.FIDELITIES, besides="was")] = {}
    tolerances: Annotated[dict[Name, Tolerance], at_most(_limits.VARIABLES)] = {}
    reliability: Annotated[Real, AfterValidator(_reliability)] = 0.99
    data: Data = {}
    curves: Annotated[dict[Name, Curve], at_most(_limits.OUTPUTS)] = {}
    sample: SampleTable | None = None

    @field_validator("baseline")
    @classmethod
    def _canonical_baseline(
        cls, design: dict[str, OneOrEach] | None, info: ValidationInfo
    ) -> dict[str, OneOrEach] | None:
        if design is None:
            return None
        variables = info.data.get("variables", {})
        given = {
            name: each(design[name], partial(as_listed, choices=v.choices) if v.choices else canonical)
            for name, v in variables.items()
            if name in design
        }
        return given | {name: value for name, value in design.items() if name not in given}

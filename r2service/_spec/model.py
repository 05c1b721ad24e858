"""The spec of a session, and the checks that its tables agree with each other."""

from __future__ import annotations

from collections import Counter
from typing import Any

from pydantic import ConfigDict, ValidationError, model_validator

from r2service import _limits
from r2service._errors import suggest
from r2service._spec.box import Box, baseline_design
from r2service._spec.clauses import analysed
from r2service._spec.condition_tables import (
    cases_to_run,
    design_spec,
    has_conditions,
    needed_outputs,
    run_spec,
)
from r2service._spec.fields import Constraint, SpecFields, Value, Variable
from r2service._spec.formulas import CASE
from r2service._spec.relations import NO_CASES, Relations, formula_texts
from r2service._spec.scatter import Scatter
from r2service._spec.validation import explained, misplaced

__all__ = ["Constraint", "SessionSpec", "Value", "Variable"]

_RESERVED = ("id", "status")  # columns of every table


class SessionSpec(SpecFields):
    """What to optimize. It takes the keys of a spec file, and raises `InvalidArgumentError` on a bad one.

    >>> variables = {"depth": {"low": 1, "high": 5}}
    >>> spec = SessionSpec(name="beam", variables=variables, objectives={"mass": "min"})
    >>> spec.variables["depth"].high, spec.objectives
    (5.0, {'mass': 'minimize'})
    """

    model_config = ConfigDict(defer_build=False)

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise explained(error, SessionSpec) from None

    @model_validator(mode="after")
    def _check(self) -> SessionSpec:
        _check_names(self)
        _check_sizes(self)
        relations, _ = analysed(run_spec(self))
        _check_conditions(self, relations)
        for name in self.units:
            if name not in relations.columns:
                hint = misplaced(name) or suggest(name, relations.columns)
                raise ValueError(f"units.{name}: no column has that name{hint}")
        if self.baseline is not None:
            designs = analysed(design_spec(self))[0] if has_conditions(self) else relations
            baseline_design(self.baseline, Box(self.variables), designs)
        return self


def _check_conditions(spec: SessionSpec, relations: Relations) -> None:
    if relations.terms and not spec.cases:
        raise ValueError(f"{NO_CASES}; here {CASE} is a variable")
    for name, formula in relations.conditions.items():
        for key in relations.sources(relations.uses(formula)) & relations.variables.keys() - set(
            spec.variables
        ):
            raise ValueError(
                f"variables.{name}.when: a design is the same in every run, so it cannot use {key}"
            )
    if spec.tolerances:
        Scatter(spec)
    if spec.cases and spec.budget is not None:
        runs = int(cases_to_run(needed_outputs(spec, relations)).sum())
        if spec.budget < runs:
            raise ValueError(
                f"budget: one design takes {runs} runs, one for each case, but it is {spec.budget}"
            )


def _check_sizes(spec: SessionSpec) -> None:
    choices = sum(len(variable.choices or variable.values or ()) for variable in spec.variables.values())
    if choices > _limits.CHOICES:
        raise ValueError(f"variables: expected at most {_limits.CHOICES:,} choices in all, got {choices:,}")
    texts = formula_texts(spec)
    if (length := sum(map(len, texts.values()))) > _limits.FORMULAS_LENGTH:
        raise ValueError(
            f"{max(texts, key=lambda key: len(texts[key]))}: expected at most {_limits.FORMULAS_LENGTH:,} "
            f"characters of formulas in one spec, got {length:,}"
        )


def _check_names(spec: SessionSpec) -> None:
    for table in ("variables", "objectives", "constraints", "outputs", "derived"):
        for name in _RESERVED:
            if name in getattr(spec, table):
                raise ValueError(
                    f"{table}.{name}: that name is already a column of every table; choose another"
                )
    # A column has one origin. Objectives and limits only refer to columns.
    for table, other in (("derived", "variables"), ("outputs", "variables"), ("outputs", "derived")):
        for name in getattr(spec, table):
            if name in getattr(spec, other):
                raise ValueError(f"{table}.{name}: that name is already in {other}; choose another")
    for name, count in Counter(spec.outputs).most_common(1):
        if count > 1:
            raise ValueError(f"outputs: holds {name!r} twice")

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
    condition_tables,
    design_spec,
    has_conditions,
    needed_outputs,
    run_spec,
)
from r2service._spec.fields import Constraint, SpecFields, Value, Variable
from r2service._spec.formula_checks import NO_CASES
from r2service._spec.formulas import CASE
from r2service._spec.relations import Relations, formula_texts
from r2service._spec.sample_levels import most_designs, require_affordable
from r2service._spec.scatter import Scatter
from r2service._spec.typed_out import typed_out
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
        if not self.objectives and self.sample is None:
            raise ValueError("objectives: missing; give at least one, or a [sample] to run without any")
        _check_names(self)
        _check_sizes(self)
        _check_data(self)
        spec = typed_out(self)
        relations, _ = analysed(run_spec(spec))
        _check_conditions(spec, relations)
        if spec.sample:
            _check_sample(spec)
        for name in spec.units:
            if name not in relations.columns:
                hint = misplaced(name) or suggest(name, relations.columns)
                raise ValueError(f"units.{name}: no column has that name{hint}")
        if spec.baseline is not None:
            designs = analysed(design_spec(spec))[0] if has_conditions(spec) else relations
            baseline_design(spec.baseline, Box(spec.variables), designs)
        return self


def _check_sample(spec: SessionSpec) -> None:
    """Refuse a sample that is too large. A grid that constraints may thin is counted once it is made."""
    assert spec.sample is not None
    relations, clauses = analysed(run_spec(spec))
    designs, method = most_designs(spec), spec.sample.method
    thinned = method == "one-at-a-time" or (
        method == "grid" and (relations.conditions or any(clause.exact for clause in clauses))
    )
    if not thinned or designs > _limits.SAMPLE or designs * len(spec.variables) > _limits.BATCH_VALUES:
        each = int(cases_to_run(needed_outputs(spec, relations)).sum())
        require_affordable(spec, designs, each, spec.budget)


def _check_data(spec: SessionSpec) -> None:
    by_case = {name: data for name, data in spec.data.items() if isinstance(data, dict)}
    cases = condition_tables(spec)[0].names if spec.cases and by_case else []
    for name, data in by_case.items():
        if not cases:
            raise ValueError(f"data.{name}: a table has a list for each case, but the spec has no [cases]")
        for case in sorted(data.keys() - set(cases)):
            raise ValueError(f"data.{name}.{case}: there is no such case{suggest(case, cases)}")
        for case in (case for case in cases if case not in data):
            raise ValueError(f"data.{name}: the case {case} has no list")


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
    choices = sum(len(v.choices or v.values or ()) * (v.count or 1) for v in spec.variables.values())
    if choices > _limits.CHOICES:
        raise ValueError(f"variables: expected at most {_limits.CHOICES:,} choices in all, got {choices:,}")
    texts = formula_texts(spec)
    if (length := sum(map(len, texts.values()))) > _limits.FORMULAS_LENGTH:
        raise ValueError(
            f"{max(texts, key=lambda key: len(texts[key]))}: expected at most {_limits.FORMULAS_LENGTH:,} "
            f"characters of formulas in one spec, got {length:,}"
        )


def _check_names(spec: SessionSpec) -> None:
    for table in ("variables", "objectives", "constraints", "outputs", "derived", "data", "curves"):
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

"""Checks that a spec's tables agree with each other."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from r2service import _limits
from r2service._errors import suggest
from r2service._space.space import Space
from r2service._spec.clauses import analysed
from r2service._spec.relations import formula_texts
from r2service._spec.validation import misplaced

if TYPE_CHECKING:
    from r2service._spec.model import SessionSpec

_RESERVED = ("id", "status")  # columns of every table


def check_consistency(spec: SessionSpec) -> None:
    """Raise ValueError, with the key at fault."""
    _check_names(spec)
    choices = sum(len(variable.choices or variable.values or ()) for variable in spec.variables.values())
    if choices > _limits.CHOICES:
        raise ValueError(f"variables: expected at most {_limits.CHOICES:,} choices in all, got {choices:,}")
    texts = formula_texts(spec)
    if (length := sum(map(len, texts.values()))) > _limits.FORMULAS_LENGTH:
        raise ValueError(
            f"{max(texts, key=lambda key: len(texts[key]))}: expected at most {_limits.FORMULAS_LENGTH:,} "
            f"characters of formulas in one spec, got {length:,}"
        )
    relations, _ = analysed(spec)
    for name in spec.units:
        if name not in relations.columns:
            hint = misplaced(name) or suggest(name, relations.columns)
            raise ValueError(f"units.{name}: no column has that name{hint}")
    if spec.baseline is not None:
        Space(spec)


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

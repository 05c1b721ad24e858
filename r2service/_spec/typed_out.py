"""Turns a spec with arrays into the one that has each entry typed out, which is what the package works on."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeVar, cast

from r2service import _limits
from r2service._errors import suggest
from r2service._spec.array_formulas import Binder, entry_of
from r2service._spec.arrays import Arrays, TypedOutSpec
from r2service._spec.fields import SpecFields, Variable
from r2service._spec.formula_checks import ordered, under
from r2service._spec.formulas import Formula, names_in
from r2service._spec.relations import SpecKey, formula_texts
from r2service._spec.syntax import parse

_Spec = TypeVar("_Spec", bound=SpecFields)
_T = TypeVar("_T")

EACH_ENTRY = "each entry of an array counts, so limit its max( ) or a slice"


def has_arrays(spec: SpecFields) -> bool:
    return bool(spec.data or spec.curves or any(variable.count for variable in spec.variables.values()))


def typed_out(spec: _Spec) -> _Spec:
    """Return the spec with a column for each entry of an array, or raise ValueError.

    It has no `count`, `data` or `curves`. Its formulas keep their text, and `arrays_of` has their meaning.
    """
    if not has_arrays(spec):
        return spec
    tables = {"variables", "constraints", "derived", "data", "curves"}
    arrays = _arrays(SpecKey.of(spec, spec.model_dump_json(include=tables)))
    _check_roles(spec, arrays)
    comparisons = {name for name, constraint in spec.constraints.items() if isinstance(constraint, str)}
    outputs = [entry for name in (*spec.outputs, *spec.curves) for entry in arrays.entries(name)]
    keys: dict[str, Any] = dict(spec) | (
        {
            "variables": dict(_variables(spec.variables, arrays)),
            "derived": {entry: text for name, text in spec.derived.items() for entry in arrays.entries(name)},
            "constraints": {
                entry: constraint
                for name, constraint in spec.constraints.items()
                for entry in ([name] if name in comparisons else arrays.entries(name))
            },
            "outputs": tuple(dict.fromkeys(outputs)),
            "units": _by_entry(spec.units, "units", arrays),
            "tolerances": _by_entry(spec.tolerances, "tolerances", arrays),
            "baseline": spec.baseline and _by_entry(spec.baseline, "baseline", arrays),
            "data": {},
            "curves": {},
        }
    )
    return cast(_Spec, TypedOutSpec.model_construct(arrays=arrays, **keys))


def _variables(variables: Mapping[str, Variable], arrays: Arrays) -> Iterator[tuple[str, Variable]]:
    for name, variable in variables.items():
        for index, entry in enumerate(arrays.entries(name)):
            was = variable.was[index] if isinstance(variable.was, tuple) else variable.was
            yield entry, variable.model_copy(update={"count": None, "was": was})


def _by_entry(table: Mapping[str, _T], title: str, arrays: Arrays) -> dict[str, Any]:
    """What is said of an array holds for each entry, unless the entry is named too."""
    found: dict[str, Any] = {}
    for name, value in table.items():
        entries = arrays.entries(name)
        if name in arrays.lengths and isinstance(value, tuple):
            if len(value) != len(entries):
                raise ValueError(f"{title}.{name}: expected one value or {len(entries)}, got {len(value)}")
            found |= dict(zip(entries, value, strict=True))
        elif title != "units" or name not in arrays.data:
            found |= dict.fromkeys(entries, value)
    return found | {name: value for name, value in table.items() if name in arrays.owners}


def _check_roles(spec: SpecFields, arrays: Arrays) -> None:
    for name in spec.objectives:
        if name in arrays.lengths:
            raise ValueError(
                f"objectives.{name}: an objective is one number, but {name} has {arrays.lengths[name]:,}; "
                f'derive one, such as "max({name})"'
            )
    tables = ("variables", "objectives", "constraints", "outputs", "derived", "curves", "data")
    for table, name in ((title, key) for title in tables for key in getattr(spec, title)):
        if name in arrays.data and table != "data":
            raise ValueError(f"{table}.{name}: that name is already in data; choose another")
        if name.endswith("]") and (array := name.rpartition("[")[0]) in arrays.lengths:
            advice = f'; for one entry, write a formula, such as "{array}[0] <= 5" or "{array}[0]"'
            raise ValueError(f"{table}.{name}: {array} is an array, so choose another name{advice}")
    for name in spec.curves.keys() & {*spec.variables, *spec.derived}:
        other = "variables" if name in spec.variables else "derived"
        raise ValueError(f"curves.{name}: that name is already in {other}; choose another")


def _curve_length(spec: SpecFields, name: str) -> int:
    if isinstance(over := spec.curves[name], int):
        return over
    if isinstance(axis := spec.data.get(over), tuple):
        return len(axis)
    if isinstance(axis, dict):
        raise ValueError(
            f"curves.{name}: {over} differs by case; give each case a curve and a list of its own"
        )
    lists = [key for key, data in spec.data.items() if isinstance(data, tuple)]
    hint = "; a length takes no quotes" if over.isdigit() else suggest(over, lists)
    raise ValueError(f"curves.{name}: [data] has no list named {over!r}{hint}")


@lru_cache(maxsize=8)  # one spec is validated, stored, loaded and sent to its client
def _arrays(key: SpecKey) -> Arrays:
    spec = key.spec
    arrays = Arrays(
        lengths={name: v.count for name, v in spec.variables.items() if v.count},
        curves={name: over if isinstance(over, str) else None for name, over in spec.curves.items()},
        data=dict(spec.data),
        digest=hashlib.sha256(key.encode()).hexdigest(),
    )
    if (count := sum(v.count or 1 for v in spec.variables.values())) > _limits.VARIABLES:
        raise ValueError(f"variables: expected at most {_limits.VARIABLES:,} with all entries, got {count:,}")
    arrays.lengths |= {name: _curve_length(spec, name) for name in spec.curves}
    trees = {}
    for place, text in formula_texts(spec).items():
        with under(place):
            trees[place] = parse(text, arrays=True)

    binder = Binder(arrays)
    for name in ordered(
        {name: sorted(names_in(trees[f"derived.{name}"])) for name in spec.derived}, spec.derived
    ):
        with under(place := f"derived.{name}"):
            formula = binder.bound(name, spec.derived[name], trees[place])
            whole = binder.is_whole(formula.tree)
            binder.spend(formula.tree, 0 if whole else formula.tree.length)
            if formula.tree.length:
                binder.define(name, formula.tree, whole)
        arrays.formulas[place] = formula
        if formula.tree.length:
            arrays.lengths[name] = formula.tree.length
            if whole:
                arrays.whole |= dict.fromkeys(arrays.entries(name), name)
            else:
                arrays.formulas |= _each_entry("derived.{}", arrays.entries(name), formula)
    for name, variable in spec.variables.items():
        if variable.when is not None:
            with under(place := f"variables.{name}.when"):
                formula = binder.bound(name, variable.when, trees[place])
                if (length := formula.tree.length) not in (0, variable.count):
                    each = f", or one for each of {variable.count}" if variable.count else ""
                    raise ValueError(f"expected one condition{each}, but it gives {length:,}")
                binder.spend(formula.tree, variable.count or 0)
            arrays.formulas |= _each_entry("variables.{}.when", arrays.entries(name), formula)
    for name, constraint in spec.constraints.items():
        if isinstance(constraint, str):
            with under(place := f"constraints.{name}"):
                arrays.formulas[place] = formula = binder.bound(name, constraint, trees[place])
                if formula.tree.length > _limits.CLAUSES:
                    raise ValueError(f"expected at most {_limits.CLAUSES:,} comparisons in all; {EACH_ENTRY}")
                binder.spend(formula.tree, formula.tree.length)
    return arrays


def _each_entry(place: str, entries: tuple[str, ...], formula: Formula) -> dict[str, Formula]:
    found = {}
    for index, entry in enumerate(entries):
        found[place.format(entry)] = own = Formula(formula.text, entry_of(formula.tree, index), bound=True)
        own.terms = formula.terms
    return found

"""A spec's `[cases]` and `[fidelities]`: the conditions that a run has besides its design.

The rest of the package works on plain specs. One with conditions gives two of those: `run_spec`, in which
the conditions are further variables, and `design_spec`, in which a design's deciding values are its outputs.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from itertools import product
from typing import TypeVar

import numpy as np

from r2service import _limits
from r2service._arrays import Bools
from r2service._errors import suggest
from r2service._spec.arrays import arrays_of
from r2service._spec.clauses import analysed
from r2service._spec.fields import SpecFields, Value, Variable
from r2service._spec.formulas import CASE
from r2service._spec.relations import Relations
from r2service._spec.typed_out import typed_out
from r2service._spec.validation import shown

FIDELITY = "fidelity"
_Spec = TypeVar("_Spec", bound=SpecFields)
_NO_CONDITIONS: dict[str, object] = {"cases": {}, "fidelities": {}, "tolerances": {}}
_Entries = Mapping[str, tuple[Value, ...] | dict[str, Value]]


def identity(value: Value) -> tuple[bool, Value]:
    """Return what tells one value from another. 1 and 1.0 are the same, and true is neither."""
    return isinstance(value, bool), value


class ConditionTable:
    """The cases, or the fidelities. Raises ValueError, with the key at fault, for a bad table."""

    def __init__(self, title: str, column: str, entries: _Entries) -> None:
        self.title = title  # of the table in the spec
        self.column = column  # holds an entry's name in `params`
        was = entries.get("was", {})
        if not isinstance(was, dict):
            raise ValueError(f"{title}.was: expected a table, such as {{ load = 3 }}")
        self.was = was
        named = self._named({name: entry for name, entry in entries.items() if name != "was"})
        self.names = list(named)
        self.costs = self._costs(named) if column == FIDELITY else [Fraction(1)] * len(named)
        self.settings = list(named.values())
        self.keys = list(self.settings[0])
        for name, settings in named.items():
            for key in sorted(settings.keys() ^ set(self.keys)):
                lacking, having = (name, self.names[0]) if key in self.keys else (self.names[0], name)
                raise ValueError(f"{title}.{lacking}: {key} is missing; {having} has it, so all must")
        for key in was.keys() - {*self.keys, column}:
            raise ValueError(f"{title}.was.{key}: the {title} have no such key{suggest(key, self.keys)}")
        values = [tuple(map(identity, settings.values())) for settings in self.settings]
        counts = Counter(values)
        self.by_name = {n for n, own in zip(self.names, values, strict=True) if counts[own] > 1 or not own}
        """The entries that only their name tells apart."""

    def _named(self, entries: _Entries) -> dict[str, dict[str, Value]]:
        tables = {name: dict(entry) for name, entry in entries.items() if isinstance(entry, dict)}
        lists = {key: entry for key, entry in entries.items() if not isinstance(entry, dict)}
        if lists and self.column == FIDELITY:
            raise ValueError(f"fidelities.{next(iter(lists))}: expected a table, such as {{ cost = 1 }}")
        if lists and tables:
            raise ValueError(f"cases.{next(iter(tables))}: give lists to combine or named cases, not both")
        if not entries:
            raise ValueError(f"{self.title}: expected at least one entry besides was")
        for key, values in lists.items():
            if not values:
                raise ValueError(f"cases.{key}: expected at least one value")
            for counts in (Counter(values), Counter(map(_written, values))):
                for value, count in counts.most_common(1):
                    if count > 1:
                        raise ValueError(f"cases.{key}: holds {shown(value)} twice")
        if (count := math.prod(map(len, lists.values()))) > _limits.CASES:
            raise ValueError(f"cases: expected at most {_limits.CASES:,}, but the lists combine to {count:,}")
        if len(lists) > _limits.CONDITION_KEYS:
            raise ValueError(f"cases: expected at most {_limits.CONDITION_KEYS} keys, not {len(lists):,}")
        combined = (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))
        named = tables or {
            ", ".join(f"{k}={_written(v)}" for k, v in case.items()): case for case in combined
        }
        if not tables and (len(named) < count or max(map(len, named)) > _limits.CHOICE_LENGTH):
            raise ValueError("cases: these lists give names that are too long, or equal; name each case")
        return named

    @staticmethod
    def _costs(levels: dict[str, dict[str, Value]]) -> list[Fraction]:
        """Take `cost` out of each level, and return it as a share of the dearest."""
        names: dict[Fraction, str] = {}
        for name, settings in levels.items():
            cost = settings.pop("cost", None)
            if cost is None or isinstance(cost, str | bool) or cost <= 0:
                found = "but it is missing" if cost is None else f"got {shown(cost)}"
                raise ValueError(f"fidelities.{name}.cost: expected a number above 0, {found}")
            if (other := names.setdefault(Fraction(str(cost)), name)) != name:
                raise ValueError(
                    f"fidelities.{name}.cost: {other} costs the same; the dearest level is the truth, so "
                    "each needs a cost of its own"
                )
        return [cost / max(names) for cost in names]

    def variables(self) -> dict[str, Variable]:
        """Return a variable for each key, and one for the name."""
        found = {}
        for key in self.keys:
            values = tuple({identity(s[key]): s[key] for s in self.settings}.values())
            if len(set(values)) < len(values) or len(set(map(_written, values))) < len(values):
                raise ValueError(f"{self.title}: {key} has values that read alike, among {shown(values)}")
            if any(isinstance(value, str | bool) for value in values):
                found[key] = Variable.model_construct(choices=values, was=self.was.get(key))
            else:
                found[key] = Variable.model_construct(values=tuple(sorted(values)), was=self.was.get(key))
        names = Variable.model_construct(choices=tuple(self.names), was=self.was.get(self.column))
        return found | {self.column: names}


def _written(value: Value) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def condition_tables(spec: SpecFields) -> list[ConditionTable]:
    given = (("cases", CASE, spec.cases), ("fidelities", FIDELITY, spec.fidelities))
    return [ConditionTable(*table) for table in given if table[2]]


def has_conditions(spec: SpecFields) -> bool:
    """Say whether a run has more than its design: a case, a fidelity or as-built values."""
    return bool(spec.cases or spec.fidelities or spec.tolerances)


def run_spec(spec: _Spec) -> _Spec:
    """Return the spec of one run: the variables, then each table's keys and name. It has no baseline."""
    spec = typed_out(spec)
    if not has_conditions(spec):
        return spec
    variables, arrays = dict(spec.variables), arrays_of(spec)
    for table in condition_tables(spec):
        if table.column in table.keys:
            raise ValueError(f"{table.title}: {table.column} holds each entry's name, so it cannot be a key")
        for name, variable in table.variables().items():
            for other in ("variables", "outputs", "derived", "objectives"):
                if name in getattr(spec, other):
                    raise ValueError(f"{other}.{name}: the {table.title} set {name}; choose another name")
            if name in arrays.lengths or name in arrays.data:
                raise ValueError(f"{table.title}: {name} is already an array or data; choose another key")
            if name in variables or name in ("id", "status"):
                raise ValueError(
                    f"{table.title}: {name} is already a column of every run; choose another key"
                )
            variables[name] = variable
    return spec.model_copy(update={"variables": variables, "baseline": None} | _NO_CONDITIONS)


def design_spec(spec: _Spec, as_built: bool = False) -> _Spec:
    """Return the spec of a verdict. It has the formulas of variables; whatever else it has is an output.

    `as_built`, an objective that is such a formula is an output too, since its mean is not its nominal value.
    """
    spec = typed_out(spec)
    relations, _ = analysed(run_spec(spec))
    varying = relations.varying(spec.variables)
    scattering = relations.dependents(spec.tolerances) - relations.sources(relations.conditions)
    means = scattering & spec.objectives.keys() & spec.derived.keys() if as_built else set()
    unknown = varying | relations.simulated | relations.dependents(means)

    def of_design(names: list[str]) -> bool:
        return unknown.isdisjoint(names)

    derived = {name: text for name, text in spec.derived.items() if of_design([name])}
    constraints = {
        name: constraint
        for name, constraint in spec.constraints.items()
        if name not in relations.comparisons or of_design(relations.uses(relations.comparisons[name]))
    }
    outputs = tuple(name for name in spec.derived if name in relations.simulated and name not in varying)
    keys = {"derived": derived, "constraints": constraints, "outputs": outputs}
    return spec.model_copy(update=keys | _NO_CONDITIONS)


def needed_outputs(spec: SpecFields, relations: Relations) -> Bools:
    """Return (cases, measured outputs): what a verdict needs. `relations` are those of the run spec."""
    where = relations.needed_cases(relations.judged(spec))
    needed = np.zeros(
        (len(relations.choices[CASE]) if spec.cases else 1, len(relations.measured)), dtype=np.bool_
    )
    for place, name in enumerate(relations.measured):
        needed[:, place] = where.get(name, False)
    return needed


def cases_to_run(needed: Bools) -> Bools:
    """Say which cases a design must be run in: those from which something is needed, or else the first."""
    return np.asarray(needed.any(axis=1) if needed.any() else np.arange(len(needed)) == 0)

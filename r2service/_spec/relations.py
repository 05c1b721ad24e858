"""How a spec's columns follow from each other: its formulas, checked against its names and put in order."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._spec.arrays import arrays_of
from r2service._spec.fields import SpecFields
from r2service._spec.formula_checks import LOGICAL, check_case, check_names, check_roles, ordered, under
from r2service._spec.formulas import CASE, NAMES, OPAQUE, Formula, looked_up, over_cases
from r2service._spec.linear import Linear, linear
from r2service._spec.spans import entry_names
from r2service._spec.syntax import Node


def formula_texts(spec: SpecFields) -> dict[str, str]:
    """Return each formula by its key in the spec."""
    return (
        {f"variables.{name}.when": v.when for name, v in spec.variables.items() if v.when is not None}
        | {f"derived.{name}": text for name, text in spec.derived.items()}
        | {f"constraints.{name}": c for name, c in spec.constraints.items() if isinstance(c, str)}
    )


class SpecKey(str):
    """The JSON of the tables that a cached result depends on, which carries the spec along."""

    spec: SpecFields

    @classmethod
    def of(cls, spec: SpecFields, content: str) -> SpecKey:
        key = cls(content)
        key.spec = spec
        return key


def is_whole(node: Node, whole: set[str]) -> bool:
    """Say whether a formula can only give whole numbers, given the columns that can."""
    if node.kind == "number":
        return node.word.replace("_", "").removeprefix("-").isdigit()
    if node.kind in ("data", "reduce"):
        return False
    if node.kind in NAMES:
        return node.word in whole
    if node.kind in LOGICAL or node.word in ("floor", "ceil"):
        return True
    if "/" in node.operators or (node.kind == "call" and node.word not in ("abs", "min", "max")):
        return False
    if node.kind == "power" and node.parts[1].kind != "number":  # the exponent might be negative
        return False
    return all(is_whole(part, whole) for part in node.parts[:: 2 if node.kind == "if" else 1])


class Relations:
    """A spec's columns and formulas. Raises ValueError for an unknown name, a cycle, or text as a number."""

    def __init__(self, spec: SpecFields) -> None:
        self.variables = dict(spec.variables)
        limited = [name for name, c in spec.constraints.items() if not isinstance(c, str)]
        named = dict.fromkeys((*spec.objectives, *limited, *spec.outputs))
        self.measured = [name for name in named if name not in spec.variables and name not in spec.derived]
        self.columns = dict.fromkeys((*spec.variables, *self.measured, *spec.derived))
        listed = {name: v.choices for name, v in spec.variables.items() if v.choices}
        self.choices = {name: c for name, c in listed.items() if any(isinstance(v, str) for v in c)}
        self.numbers = {name: np.array(c, float) for name, c in listed.items() if name not in self.choices}

        self.arrays = arrays = arrays_of(spec)
        self.terms: dict[str, Node] = {}  # the parts of formulas that go over cases, as hidden columns
        self.derived: dict[str, Formula] = {}  # also each array that is computed whole, under its own name
        self._parts: dict[str, str] = {}  # the entries of those, each with its array
        places = {name: place for place, name in enumerate(self.measured)}
        # The entries of a curve are next to each other. The spec of a verdict may lack the curve.
        firsts = {name: places.get(arrays.entries(name)[0]) for name in arrays.curves}
        self.curves = {n: slice(i, i + arrays.lengths[n]) for n, i in firsts.items() if i is not None}
        self.conditions = {
            name: self._formula(f"variables.{name}.when", v.when)
            for name, v in spec.variables.items()
            if v.when is not None
        }
        for name, text in spec.derived.items():
            name = arrays.whole.get(name, name)
            if name not in self.derived:
                self._derive(name, self._formula(f"derived.{name}", text))
        self.comparisons = {
            name: self._formula(f"constraints.{name}", text)
            for name, text in spec.constraints.items()
            if isinstance(text, str)
        }
        self._uses = {
            name: [self._parts[name]] if name in self._parts else self.uses(formula)
            for name, formula in (self.conditions | self.derived).items()
        }
        self._order = ordered(self._uses, self.derived)
        self.evaluation_order = [name for name in self._order if name in self.derived]
        self.simulated = self.dependents([*self.measured, *self.terms])  # not known before simulating
        check_roles(self, spec, limited)

    def _formula(self, key: str, text: str) -> Formula:
        """Return the checked formula under a key of the spec, and give its terms their columns."""
        with under(key):
            formula = self.arrays.formulas.get(key) or Formula(text)
            for name, (node, inner) in formula.terms.items():
                if name not in self.terms:
                    check_names(self, inner)
                    check_case(self, text, node)
                    self.terms[name] = node
                    self._derive(name, inner)
            check_names(self, formula)
        return formula

    def _derive(self, name: str, formula: Formula) -> None:
        self.columns[name], self.derived[name] = None, formula
        for entry in entry_names(name, formula.tree.length):
            # For analysis, such an entry is the formula's array reduced to one number in an unknown way.
            opaque = Node("reduce", 0, (Node("quoted", 0, word=name),), word="max")
            self.derived[entry] = self.derived.get(f"{name}[0]") or Formula(formula.text, opaque, bound=True)
            self.columns[entry], self._parts[entry] = None, name

    def judged(self, spec: SpecFields) -> list[str]:
        """Return the columns by which a result is judged. A study with no objective needs every output."""
        limited = [name for name in spec.constraints if name not in self.comparisons]
        compared = [name for formula in self.comparisons.values() for name in self.uses(formula)]
        return [*(spec.objectives or [*self.measured, *self.terms]), *limited, *compared]

    def uses(self, formula: Formula) -> list[str]:
        return [name for name in formula.reads if name in self.columns]

    def sources(self, names: Iterable[str]) -> set[str]:
        """Return these columns and all from which they are computed."""
        found = set(names)
        for name in reversed(self._order):
            if name in found:
                found.update(self._uses[name])
        return found

    def dependents(self, names: Iterable[str], through_terms: bool = True) -> set[str]:
        """Return these columns and all that are computed from them."""
        found = set(names)
        for name in self.evaluation_order:
            if (through_terms or name not in self.terms) and not found.isdisjoint(self._uses[name]):
                found.add(name)
        return found

    def varying(self, design: Iterable[str]) -> set[str]:
        """Return the columns that may differ among the runs of a design that has these variables."""
        return self.dependents({*self.measured, *self.variables.keys() - set(design)}, through_terms=False)

    def needed_cases(self, names: Iterable[str]) -> dict[str, Bools]:
        """Say in which cases each column is needed, if these are needed in all."""
        cases = self.choices.get(CASE, [None]) if self.terms else [None]
        needed = {name: np.ones(len(cases), dtype=np.bool_) for name in names}
        for name in reversed(self.evaluation_order):
            if (where := needed.get(name)) is None:
                continue
            if node := self.terms.get(name):
                where = np.array([node.kind != "pick" or case == node.word for case in cases])
            for source in self._uses[name]:
                needed[source] = needed.get(source, False) | where
        return needed

    def is_flag(self, node: Node) -> bool:
        if node.kind not in NAMES:
            return False
        if (v := self.variables.get(node.word)) is None:
            return node.word not in self.columns and node.word != "pi"
        return set(v.choices or v.values or ([v.low, v.high] if v.type == "int" else [None])) <= {0, 1}

    @cached_property
    def forms(self) -> dict[str, Linear | None]:
        """Each column as a linear form in the variables, if it is one."""
        forms: dict[str, Linear | None] = dict.fromkeys(self.columns)
        forms.update((name, Linear({name: 1.0}, 0.0)) for name in self.variables if name not in self.choices)
        for name in self.evaluation_order:
            forms[name] = None if name in self.terms else linear(self.derived[name].tree, forms)
        return forms

    def degree(self, node: Node) -> float:
        """Return a formula's degree in the variables once its comparisons and flags are decided.

        That is 0 for a count, 1 for `a if use_a else 0` or `use_a * a`, and more for what is not linear.
        """
        return self._degree(node, self._degrees)

    @cached_property
    def _degrees(self) -> dict[str, float]:
        degrees = dict.fromkeys(self.columns, math.inf)
        degrees.update((name, 1.0) for name in self.variables if name not in self.choices)
        for name in self.evaluation_order:
            if name not in self.simulated:
                degrees[name] = self._degree(self.derived[name].tree, degrees)
        return degrees

    def _degree(self, node: Node, known: Mapping[str, float]) -> float:
        if node.kind == "number" or node.kind in LOGICAL or self.is_flag(node):
            return 0
        if node.kind in OPAQUE:
            return math.inf
        if node.kind in NAMES:
            return known.get(node.word, 0)
        parts = [self._degree(part, known) for part in node.parts[:: 2 if node.kind == "if" else 1]]
        if node.kind in ("sum", "negative", "if"):
            return max(parts)
        if node.kind == "product" and "%" not in node.operators:
            divisors = [part for part, sign in zip(parts[1:], node.operators, strict=True) if sign == "/"]
            return math.inf if any(divisors) else sum(parts)
        return math.inf if any(parts) else 0

    @cached_property
    def discrete(self) -> set[str]:
        """The variables that have steps or a list, or are fixed."""
        return {name for name, v in self.variables.items() if v.step or v.type == "int" or v.low == v.high}

    @cached_property
    def whole(self) -> set[str]:
        """The columns that Python would compute as ints, such as a count of cells for a mesher."""
        whole = {
            name
            for name, v in self.variables.items()
            if all(
                isinstance(entry, int) for entry in v.choices or v.values or [0 if v.type == "int" else 0.0]
            )
        }
        for name in self.evaluation_order:
            if name not in self.terms and is_whole(self.derived[name].tree, whole):
                whole.add(name)
        return whole

    def _held_value(self, name: str) -> float:
        """Return the entry of `x` at which a variable is held while it is inactive."""
        variable = self.variables[name]
        return float(variable.values[0] if variable.values else variable.low or 0.0)

    def evaluate(
        self,
        x: Floats,
        y: Floats | None = None,
        *,
        finite: bool = False,
        hold: bool = True,
        grouped: bool = False,
    ) -> dict[str, Floats]:
        """Return every column; without `y`, those that follow from the variables.

        A choice is its number, or its index if the variable has text among its choices. With `finite`, an
        infinite derived value is made NaN, so that it shows in whatever really uses it. Without `hold`,
        inactive variables keep their values. A formula over cases is NaN unless the rows are `grouped`: every
        case of one design in order, then those of the next. A curve, and an array that is computed from one,
        is there entry by entry, and also under its own name as (entries, rows).
        """
        return self._evaluated(x, y, finite, self._order if hold else self.evaluation_order, grouped)[1]

    def held(self, x: Floats) -> Floats:
        """Return `x` with each inactive variable at its `low`, or at the first entry of its list."""
        return self._evaluated(x, None, False, self._holding_order)[0] if self.conditions else x

    def active(self, x: Floats) -> Bools:
        """Say which entries of `x` are not held."""
        active = np.ones(x.shape, dtype=np.bool_)
        if self.conditions:
            columns = self._evaluated(x, None, False, self._holding_order)[1]
            for column, name in enumerate(self.variables):
                if name in self.conditions:
                    active[:, column] = self.conditions[name].evaluate(columns, self.choices) != 0
        return active

    @cached_property
    def _holding_order(self) -> list[str]:
        sources = self.sources(self.conditions)
        return [name for name in self._order if name in sources]

    def _evaluated(
        self, x: Floats, y: Floats | None, finite: bool, order: list[str], grouped: bool = False
    ) -> tuple[Floats, dict[str, Floats]]:
        x = np.array(x, dtype=np.float64) if self.conditions else x
        raw = dict(zip(self.variables, x.T, strict=True))
        columns = raw | {name: looked_up(numbers, raw[name]) for name, numbers in self.numbers.items()}
        if y is not None:
            columns.update(zip(self.measured, y.T, strict=True))
            columns.update((name, y.T[places]) for name, places in self.curves.items())
        for name in order:
            if name in self.conditions:
                raw[name][self.conditions[name].evaluate(columns, self.choices) == 0] = self._held_value(name)
                if name in self.numbers:
                    columns[name] = looked_up(self.numbers[name], raw[name])
            elif name not in self._parts and (y is not None or name not in self.simulated):
                column = self.derived[name].evaluate(columns, self.choices)
                if name in self.terms:
                    cases = self.choices[CASE]
                    column = over_cases(self.terms[name], column, cases) if grouped else column * np.nan
                columns[name] = np.where(np.isinf(column), np.nan, column) if finite else column
                if length := self.derived[name].tree.length:
                    columns.update(zip(entry_names(name, length), columns[name], strict=True))
        return x, columns

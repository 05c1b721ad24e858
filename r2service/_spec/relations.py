"""How a spec's columns follow from each other: its formulas, checked against its names and put in order."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._errors import suggest
from r2service._spec.fields import SpecFields
from r2service._spec.formulas import CASE, CONSTANTS, NAMES, Formula, is_textual, looked_up, over_cases
from r2service._spec.linear import Linear, linear
from r2service._spec.syntax import Node, mistake
from r2service._spec.validation import shown

NO_CASES = "the spec has no [cases], but a formula goes over them"
_LOGICAL = ("compare", "and", "or", "not")


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put the spec's key in front of a complaint about its formula."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def formula_texts(spec: SpecFields) -> dict[str, str]:
    """Return each formula by its key in the spec."""
    return (
        {f"variables.{name}.when": v.when for name, v in spec.variables.items() if v.when is not None}
        | {f"derived.{name}": text for name, text in spec.derived.items()}
        | {f"constraints.{name}": c for name, c in spec.constraints.items() if isinstance(c, str)}
    )


def is_whole(node: Node, whole: set[str]) -> bool:
    """Say whether a formula can only give whole numbers, given the columns that can."""
    if node.kind == "number":
        return node.word.replace("_", "").isdigit()
    if node.kind in NAMES:
        return node.word in whole
    if node.kind in _LOGICAL or node.word in ("floor", "ceil"):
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

        parsed = {}
        self.terms: dict[str, Node] = {}  # the parts of formulas that go over cases, as hidden columns
        self.derived: dict[str, Formula] = {}
        for key, text in formula_texts(spec).items():
            with under(key):
                parsed[text] = Formula(text)
                for name, (node, inner) in parsed[text].terms.items():
                    self._check_names(inner)
                    self._check_case(text, node)
                    self.columns[name], self.terms[name], self.derived[name] = None, node, inner
                self._check_names(parsed[text])
        self.derived |= {name: parsed[text] for name, text in spec.derived.items()}
        self.conditions = {name: parsed[v.when] for name, v in spec.variables.items() if v.when is not None}
        self.comparisons = {name: parsed[c] for name, c in spec.constraints.items() if isinstance(c, str)}
        self._uses = {name: self.uses(formula) for name, formula in (self.conditions | self.derived).items()}
        self._order = self._ordered()
        self.evaluation_order = [name for name in self._order if name in self.derived]
        self.simulated = self.dependents([*self.measured, *self.terms])  # not known before simulating
        self._check_roles(spec, limited)

    def uses(self, formula: Formula) -> list[str]:
        return list(dict.fromkeys(node.word for node in formula.mentions if node.word in self.columns))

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

    def _check_case(self, text: str, node: Node) -> None:
        if (cases := self.choices.get(CASE)) is None:
            raise mistake(text, node.at, NO_CASES)
        if node.kind == "pick" and node.word not in cases:
            hint = suggest(node.word, map(str, cases)) or f"; expected one of {shown(cases)}"
            raise mistake(text, node.at, f"there is no case {shown(node.word)},", hint)

    def _check_names(self, formula: Formula) -> None:
        for node in formula.mentions:
            if node.word not in self.columns and (node.kind == "quoted" or node.word not in CONSTANTS):
                raise mistake(
                    formula.text, node.at, f"unknown name {shown(node.word)}", self._hint(formula, node)
                )
        for pair in formula.equalities:
            for one, other in (pair, pair[::-1]):
                self._check_choice(formula, one, other)
        compared = {node.at for pair in formula.equalities for node in pair}
        for node in formula.mentions:
            if node.at not in compared and all(isinstance(c, str) for c in self.choices.get(node.word, [0])):
                advice = f"; compare it, as in {node.word} == {self.choices[node.word][0]!r}"
                raise mistake(formula.text, node.at, f"{node.word} is text, not a number,", advice)

    def _hint(self, formula: Formula, node: Node) -> str:
        for name in self.columns:
            if node.word in name and not name.isidentifier() and name in formula.text:
                return f"; write `{name}` in backticks"
        if any(node.word in choices for choices in self.choices.values()):
            return f"; a choice goes in quotes, as in {node.word!r}"
        return suggest(node.word, self.columns) or "; if the simulator reports it, list it in outputs"

    def _check_choice(self, formula: Formula, name: Node, other: Node) -> None:
        """Refuse a test for a choice that the variable does not have: it would never hold."""
        if name.kind not in NAMES:
            return
        variable = self.variables.get(name.word)
        choices = variable.choices if variable else None
        if other.kind == "text" and not choices:
            raise mistake(formula.text, other.at, f"{name.word} is a number, but is compared with text")
        if other.kind == "text" and choices and other.word not in choices:
            hint = suggest(other.word, (c for c in choices if isinstance(c, str)))
            problem = f"{name.word} has no choice {shown(other.word)}"
            raise mistake(formula.text, other.at, problem, hint or f"; expected one of {shown(choices)}")
        if choices and all(isinstance(c, str) for c in choices) and not is_textual(other, self.choices):
            advice = f"; expected one of {shown(choices)}"
            raise mistake(
                formula.text, other.at, f"{name.word} is text, but is compared with a number", advice
            )

    def _ordered(self) -> list[str]:
        try:
            return [name for name in TopologicalSorter(self._uses).static_order() if name in self._uses]
        except CycleError as error:
            circle = [name for name in error.args[1][:0:-1] if name not in self.terms]
            circle.append(circle[0])
            key = f"derived.{circle[0]}" if circle[0] in self.derived else f"variables.{circle[0]}.when"
            path = " -> ".join(circle if len(circle) < 12 else [*circle[:9], "...", circle[-1]])
            raise ValueError(f"{key}: it depends on itself, in a circle (a cycle): {path}") from None

    def _check_roles(self, spec: SpecFields, limited: list[str]) -> None:
        for table, names in (("objectives", list(spec.objectives)), ("constraints", limited)):
            for name in names:
                if name in self.choices:
                    raise ValueError(f"{table}.{name}: expected a numeric column, but its choices are text")
        for name, formula in self.conditions.items():
            with under(f"variables.{name}.when"):
                for node in formula.mentions:
                    if node.word in self.simulated:
                        problem = f"{node.word} is known only after simulating, but is used"
                        raise mistake(formula.text, node.at, problem, "; a condition is on other variables")
                self._require_condition(formula)
        for name, formula in self.comparisons.items():
            with under(f"constraints.{name}"):
                self._require_condition(formula)

    def _require_condition(self, formula: Formula) -> None:
        stack, seen = [formula.tree], set()
        while stack:
            node = stack.pop()
            if node.kind == "if":
                stack += node.parts[::2]
            elif node.kind in NAMES and node.word in self.derived:
                stack += [] if node.word in seen else [self.derived[node.word].tree]
                seen.add(node.word)
            elif not (node.kind in _LOGICAL or self._is_flag(node)):
                raise ValueError(f'expected a comparison, such as "a + b <= 1", got {shown(formula.text)}')

    def _is_flag(self, node: Node) -> bool:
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
        if node.kind == "number" or node.kind in _LOGICAL or self._is_flag(node):
            return 0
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
        case of one design in order, then those of the next.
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
        for name in order:
            if name in self.conditions:
                raw[name][self.conditions[name].evaluate(columns, self.choices) == 0] = self._held_value(name)
                if name in self.numbers:
                    columns[name] = looked_up(self.numbers[name], raw[name])
            elif y is not None or name not in self.simulated:
                column = self.derived[name].evaluate(columns, self.choices)
                if name in self.terms:
                    cases = self.choices[CASE]
                    column = over_cases(self.terms[name], column, cases) if grouped else column * np.nan
                columns[name] = np.where(np.isinf(column), np.nan, column) if finite else column
        return x, columns

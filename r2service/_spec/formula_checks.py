"""Checks a spec's formulas against its columns. Each raises ValueError with the place of the mistake."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Protocol

from r2service._errors import suggest
from r2service._spec.arrays import Arrays
from r2service._spec.field_types import Value
from r2service._spec.fields import SpecFields
from r2service._spec.formulas import CASE, CONSTANTS, NAMES, Formula, is_textual
from r2service._spec.syntax import Node, mistake
from r2service._spec.validation import shown
from r2service._spec.variable import Variable

NO_CASES = "the spec has no [cases], but a formula goes over them"
LOGICAL = ("compare", "and", "or", "not")


class KnownColumns(Protocol):
    """What the checks read of a spec's `Relations`."""

    arrays: Arrays
    columns: dict[str, None]
    variables: dict[str, Variable]
    choices: dict[str, tuple[Value, ...]]
    derived: dict[str, Formula]
    conditions: dict[str, Formula]
    comparisons: dict[str, Formula]
    simulated: set[str]

    def is_flag(self, node: Node) -> bool: ...


@contextmanager
def under(key: str) -> Iterator[None]:
    """Put the spec's key in front of a complaint about its formula."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def ordered(uses: Mapping[str, Collection[str]], derived: Container[str]) -> list[str]:
    """Return the names that have a formula, each after those that it uses."""
    try:
        return [name for name in TopologicalSorter(uses).static_order() if name in uses]
    except CycleError as error:
        circle = [name for name in error.args[1][:0:-1] if name[0] != "\0"]
        circle.append(circle[0])
        key = f"derived.{circle[0]}" if circle[0] in derived else f"variables.{circle[0]}.when"
        path = " -> ".join(circle if len(circle) < 12 else [*circle[:9], "...", circle[-1]])
        raise ValueError(f"{key}: it depends on itself, in a circle (a cycle): {path}") from None


def check_case(relations: KnownColumns, text: str, node: Node) -> None:
    if (cases := relations.choices.get(CASE)) is None:
        raise mistake(text, node.at, NO_CASES)
    if node.kind == "pick" and node.word not in cases:
        hint = suggest(node.word, map(str, cases)) or f"; expected one of {shown(cases)}"
        raise mistake(text, node.at, f"there is no case {shown(node.word)},", hint)


def check_names(relations: KnownColumns, formula: Formula) -> None:
    for node in formula.mentions:
        if node.word not in relations.columns and (node.kind == "quoted" or node.word not in CONSTANTS):
            raise mistake(
                formula.text, node.at, f"unknown name {shown(node.word)}", _hint(relations, formula, node)
            )
    for pair in formula.equalities:
        for one, other in (pair, pair[::-1]):
            _check_choice(relations, formula, one, other)
    compared = {node.at for pair in formula.equalities for node in pair}
    for node in formula.mentions:
        if node.at not in compared and all(isinstance(c, str) for c in relations.choices.get(node.word, [0])):
            advice = f"; compare it, as in {node.word} == {relations.choices[node.word][0]!r}"
            raise mistake(formula.text, node.at, f"{node.word} is text, not a number,", advice)


def _hint(relations: KnownColumns, formula: Formula, node: Node) -> str:
    for name in relations.columns:
        if node.word in name and not name.isidentifier() and name in formula.text:
            return f"; write `{name}` in backticks"
    if any(node.word in choices for choices in relations.choices.values()):
        return f"; a choice goes in quotes, as in {node.word!r}"
    return (
        suggest(node.word, [*relations.columns, *relations.arrays.lengths, *relations.arrays.data])
        or "; if the simulator reports it, list it in outputs"
    )


def _check_choice(relations: KnownColumns, formula: Formula, name: Node, other: Node) -> None:
    """Refuse a test for a choice that the variable does not have: it would never hold."""
    if name.kind not in NAMES:
        return
    variable = relations.variables.get(name.word)
    choices = variable.choices if variable else None
    if other.kind == "text" and not choices:
        raise mistake(formula.text, other.at, f"{name.word} is a number, but is compared with text")
    if other.kind == "text" and choices and other.word not in choices:
        hint = suggest(other.word, (c for c in choices if isinstance(c, str)))
        problem = f"{name.word} has no choice {shown(other.word)}"
        raise mistake(formula.text, other.at, problem, hint or f"; expected one of {shown(choices)}")
    if choices and all(isinstance(c, str) for c in choices) and not is_textual(other, relations.choices):
        advice = f"; expected one of {shown(choices)}"
        raise mistake(formula.text, other.at, f"{name.word} is text, but is compared with a number", advice)


def check_roles(relations: KnownColumns, spec: SpecFields, limited: list[str]) -> None:
    for table, names in (("objectives", list(spec.objectives)), ("constraints", limited)):
        for name in names:
            if name in relations.choices:
                raise ValueError(f"{table}.{name}: expected a numeric column, but its choices are text")
    for name, formula in relations.conditions.items():
        with under(f"variables.{name}.when"):
            for node in formula.mentions:
                if node.word in relations.simulated:
                    problem = f"{node.word} is known only after simulating, but is used"
                    raise mistake(formula.text, node.at, problem, "; a condition is on other variables")
            _require_condition(relations, formula)
    for name, formula in relations.comparisons.items():
        with under(f"constraints.{name}"):
            _require_condition(relations, formula)


def _require_condition(relations: KnownColumns, formula: Formula) -> None:
    stack, seen = [formula.tree], set()
    while stack:
        node = stack.pop()
        if node.kind == "if":
            stack += node.parts[::2]
        elif node.kind in NAMES and node.word in relations.derived:
            stack += [] if node.word in seen else [relations.derived[node.word].tree]
            seen.add(node.word)
        elif not (node.kind in LOGICAL or relations.is_flag(node)):
            raise ValueError(f'expected a comparison, such as "a + b <= 1", got {shown(formula.text)}')

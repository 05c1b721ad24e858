"""Formulas over whole columns, in float64. The text is never run as code: a server gets it from clients."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._spec.syntax import OVER_CASES, Node, mistake, parse

Choices = Mapping[str, Sequence[float | int | str | bool]]
"""For each variable that has text among its choices, those choices. Its column holds their indices."""

CONSTANTS = {
    "pi": math.pi,
    "true": 1.0,
    "True": 1.0,
    "false": 0.0,
    "False": 0.0,
}  # unless a column is so named
CASE = "case"  # the column that names a run's case
NAMES = ("name", "quoted", "entries")  # the `word` of entries is the name of the first
SHORT = 100  # entries, up to which an array gives the very numbers that it would if it were typed out
OPAQUE = ("entries", "data", "reduce")  # computed as whole arrays, and never analysed

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "power": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
    "atan2": np.arctan2,
    "negative": np.negative,
    "not": np.logical_not,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "floor": np.floor,
    "ceil": np.ceil,
}
_SWALLOW_NAN = frozenset(("<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "power", "hypot"))


def walk(tree: Node) -> Iterator[Node]:
    """Yield every node, each before its parts, from left to right."""
    stack = [tree]
    while stack:
        node = stack.pop()
        yield node
        stack.extend(reversed(node.parts))


def names_of(node: Node) -> Sequence[str]:
    """Return the columns and constants that one node reads."""
    if node.span:
        return node.span.names if node.kind == "entries" else [CASE] * node.span.by_case
    return [node.word] if node.kind in NAMES else []


def names_in(tree: Node) -> set[str]:
    return {name for node in walk(tree) for name in names_of(node)}


def goes_over_cases(node: Node) -> bool:
    return node.kind == "pick" or (node.kind == "call" and node.word in OVER_CASES)


def term_name(text: str, node: Node) -> str:
    """No user's name has a control character. It is short, since each entry of an array repeats it."""
    return f"\0{node.at}:{hashlib.sha256(text.encode()).hexdigest()[:24]}"


class Formula:
    """A parsed formula. Raises ValueError, with the place of the mistake, if the text is not one."""

    def __init__(self, text: str, tree: Node | None = None, bound: bool = False) -> None:
        self.text = text
        self.terms: dict[str, tuple[Node, Formula]] = {}
        """Each part that goes over cases, with the formula inside it. In `tree` it is a column's name."""
        self.tree = tree or parse(text)
        if not bound and ("[" in text or "case_" in text):
            self.tree = self._with_named_terms(self.tree)
        nodes = list(walk(self.tree))
        self.mentions = [node for node in nodes if node.kind in NAMES]  # constants too
        self.reads = tuple(dict.fromkeys(name for node in nodes for name in names_of(node)))
        self.names = tuple(
            dict.fromkeys(n.word for n in self.mentions if n.kind == "quoted" or n.word not in CONSTANTS)
        )
        self.equalities = [  # pairs that are compared by == or !=
            pair
            for node in nodes
            if node.kind == "compare"
            for operator, pair in zip(node.operators, pairwise(node.parts), strict=True)
            if operator in ("==", "!=")
        ]
        compared = {a.at for pair in self.equalities for a, b in (pair, pair[::-1]) if b.kind in NAMES}
        for node in nodes:
            if node.kind == "text" and node.at not in compared:
                advice = "; it can only be compared with a choice, by == or !=, and a name goes in backticks"
                raise mistake(text, node.at, "quoted text", advice)

    def _with_named_terms(self, node: Node) -> Node:
        if goes_over_cases(node):
            name = term_name(self.text, node)
            inner = Formula(self.text, node.parts[0])
            self.terms |= inner.terms | {name: (node, inner)}
            return Node("quoted", node.at, word=name)
        return node._replace(parts=tuple(map(self._with_named_terms, node.parts))) if node.parts else node

    def evaluate(self, columns: Mapping[str, Floats], choices: Choices | None = None) -> Floats:
        """Return its value in each row. NaN passes through everything but a branch that is not taken."""
        with np.errstate(all="ignore"):
            result = value(self.tree, columns, choices or {})
        rows = np.shape(next(iter(columns.values()), 0.0))
        if self.tree.length:
            return np.broadcast_to(result, (self.tree.length, *rows))
        return np.full(rows, result, dtype=np.float64)


def apply(name: str, *arguments: Any) -> Any:
    """Apply an operator or a function. The result is NaN wherever an argument is."""
    result = _OPERATIONS[name](*arguments)
    if name in _SWALLOW_NAN:
        return np.where(reduce(np.logical_or, map(np.isnan, arguments)), np.nan, result)
    return result


def over_cases(node: Node, values: Floats, cases: Sequence[object]) -> Floats:
    """Return a pick or a `case_` function of a column that has each design's cases in consecutive rows."""
    by_design = np.ascontiguousarray(values).reshape(*values.shape[:-1], -1, len(cases))
    if node.kind == "pick":
        return by_design[..., cases.index(node.word)].repeat(len(cases), axis=-1)
    with np.errstate(all="ignore"):
        reduced = getattr(by_design, node.word.removeprefix("case_"))(axis=-1)
    return np.asarray(reduced).repeat(len(cases), axis=-1)


def _reduced(function: str, values: Floats) -> Any:
    """Reduce (entries, rows). No row's result depends on the other rows, not even in its last bit."""
    if function in ("min", "max"):
        return getattr(values, function)(axis=0)
    terms = np.square(values) if function == "rms" else values
    if len(terms) <= SHORT:  # in order, as a sum that is typed out
        total = np.add.accumulate(terms, axis=0)[-1]
    else:
        total = np.ascontiguousarray(terms.T).sum(axis=-1)
    if function == "sum":
        return total
    return np.sqrt(total / len(terms)) if function == "rms" else total / len(terms)


def _column(node: Node, columns: Mapping[str, Floats]) -> Floats:
    return node.span.of(columns) if node.span else columns[node.word]


def looked_up(table: Sequence[float] | Floats, indices: Floats) -> Floats:
    """Return the table's entry at each index, and NaN for an index that it lacks."""
    known = (indices >= 0) & (indices < len(table))
    return np.asarray(np.append(table, np.nan)[np.where(known, indices, -1).astype(np.int64)])


def is_textual(node: Node, choices: Choices) -> bool:
    return node.kind == "text" or (node.kind in NAMES and node.word in choices)


def value(node: Node, columns: Mapping[str, Floats], choices: Choices) -> Any:
    """Return a column, one number for all rows, or (entries, rows). The caller silences numpy's warnings."""
    kind = node.kind
    if kind == "number":
        return node.number
    if kind == "text":
        return math.nan
    if kind == "data":
        assert node.span is not None
        return node.span.data(columns.get(CASE), choices.get(CASE))
    if kind == "reduce":
        return _reduced(node.word, value(node.parts[0], columns, choices))
    if kind in NAMES:
        if node.word in choices:
            numbers = [math.nan if isinstance(c, str) else c for c in choices[node.word]]
            return looked_up(numbers, _column(node, columns))
        if node.word in columns or kind != "name":
            return np.asarray(_column(node, columns), dtype=np.float64)
        return CONSTANTS[node.word]
    if kind == "compare":
        return _comparison(node, columns, choices)
    parts = (value(part, columns, choices) for part in node.parts)  # one at a time: a sum may be long
    result = next(parts)
    if kind == "if":
        condition = next(parts)
        return np.where(np.isnan(condition), np.nan, np.where(condition != 0, result, next(parts)))
    if len(node.parts) == 1:
        return apply(node.word or kind, result)
    for index, part in enumerate(parts):
        result = apply(node.operators[index] if node.operators else node.word or kind, result, part)
    return result


def _comparison(node: Node, columns: Mapping[str, Floats], choices: Choices) -> Any:
    holds: Any = 1.0
    sides = pairwise((part, value(part, columns, choices)) for part in node.parts)
    for operator, ((left, a), (right, b)) in zip(node.operators, sides, strict=True):
        if operator in ("==", "!=") and (is_textual(left, choices) or is_textual(right, choices)):
            codes: dict[str, float] = {}
            i, j = (_text_codes(side, codes, columns, choices) for side in (left, right))
            # Where either is text, codes are compared. A number then counts as 0, and NaN as NaN.
            a, b = (
                np.where(i != 0, i, np.where(j != 0, a * 0, a)),
                np.where(j != 0, j, np.where(i != 0, b * 0, b)),
            )
        holds = holds * apply(operator, a, b)
    return holds


def _text_codes(node: Node, codes: dict[str, float], columns: Mapping[str, Floats], choices: Choices) -> Any:
    """Return a number above 0 for each distinct text, and 0 where the value is a number."""
    if not is_textual(node, choices):
        return np.float64(0)
    values = [node.word] if node.kind == "text" else choices[node.word]
    table = [codes.setdefault(v, len(codes) + 1.0) if isinstance(v, str) else 0.0 for v in values]
    return np.float64(table[0]) if node.kind == "text" else looked_up(table, _column(node, columns))

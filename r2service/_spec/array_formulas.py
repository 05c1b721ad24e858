"""Gives the names in a formula their arrays, checks its lengths, and applies its indices and slices.

A formula over array variables is typed out, entry by entry. It is then what the user could have written, and
can be seen to be linear. One over a curve or long data stays whole, since NumPy computes that far sooner.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from r2service import _limits
from r2service._errors import suggest
from r2service._spec.arrays import Arrays, CurveFit
from r2service._spec.formula_checks import under
from r2service._spec.formulas import (
    CASE,
    NAMES,
    SHORT,
    Formula,
    goes_over_cases,
    names_in,
    term_name,
    value,
    walk,
)
from r2service._spec.spans import Span, entry_names
from r2service._spec.syntax import REDUCTIONS, Node, mistake


def _number(number: float, at: int) -> Node:
    return Node("number", at, word=str(int(number)) if number.is_integer() else repr(number), number=number)


def _constant(reduced: Node) -> Node:
    """Compute a reduction of data alone, once. A constraint that uses it may then still be linear."""
    with np.errstate(all="ignore"):
        return _number(float(value(reduced, {}, {})[0]), reduced.at)


def _leaf(span: Span, at: int) -> Node:
    if span.numbers is not None:
        return Node("data", at, length=len(span.indices), span=span)
    return Node("entries", at, word=span.all_names[span.indices[0]], length=len(span.indices), span=span)


def sliced(node: Node, part: slice) -> Node:
    """Return a slice of a bound formula. Operations go entry by entry, so it is taken of each array."""
    if node.span:
        return _leaf(replace(node.span, indices=node.span.indices[part]), node.at)
    if not node.length:
        return node
    parts = tuple(sliced(operand, part) for operand in node.parts)
    return node._replace(parts=parts, length=len(range(node.length)[part]))


def entry_of(node: Node, index: int) -> Node:
    """Return one entry of a bound formula. A formula that is one number is its own every entry."""
    if (span := node.span) is None:
        parts = tuple(entry_of(operand, index) for operand in node.parts) if node.length else ()
        return node._replace(parts=parts, length=0) if parts else node
    if span.numbers is None:
        return Node("quoted", node.at, word=span.all_names[span.indices[index]])
    if span.by_case:
        return Node("reduce", node.at, (sliced(node, slice(index, index + 1 or None)),), word="max")
    return _number(float(span.numbers[span.indices[index], 0]), node.at)


def _typed_reduction(function: str, array: Node, at: int) -> Node:
    entries = [entry_of(array, index) for index in range(array.length)]
    if function in ("min", "max"):
        return Node("call", at, tuple(entries), word=function) if entries[1:] else entries[0]
    if function == "rms":
        entries = [Node("power", at, (entry, _number(2.0, at))) for entry in entries]
    total = Node("sum", at, tuple(entries), ("+",) * len(entries[1:])) if entries[1:] else entries[0]
    if function == "sum":
        return total
    mean = Node("product", at, (total, _number(float(len(entries)), at)), ("/",))
    return mean if function == "mean" else Node("call", at, (mean,), word="sqrt")


class Binder:
    """Binds the formulas of one spec. A derived array must be `define`d before a formula uses it."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._size = 0  # of all that has been typed out
        self._operations = 0  # on entries
        self._entries = 0  # that have a column
        self._spans: dict[str, Span] = {}
        self._whole = set(arrays.curves)  # the arrays whose formulas are not typed out
        longest = max([SHORT, *(n for name, n in arrays.lengths.items() if name not in arrays.curves)])
        for name, length in arrays.lengths.items():
            with under(f"curves.{name}"):
                self._count_entries(length if name in arrays.curves else 0)
            self._spans[name] = Span(name, range(length), entry_names(name, length))
        for name, data in arrays.data.items():
            if not isinstance(data, float):
                cases = list(data) if isinstance(data, dict) else []
                numbers = np.array(list(data.values()) if isinstance(data, dict) else [data]).T
                self._spans[name] = Span(name, range(len(numbers)), (), numbers, cases)
                if cases or len(numbers) > longest:
                    self._whole.add(name)
        # The curves and the data that each array is made of, each with the case that it is taken in.
        self._origins: dict[str, set[tuple[str, str | None]]] = {
            name: {(name, None)} for name in (*arrays.curves, *arrays.data)
        }

    def is_whole(self, tree: Node) -> bool:
        """Say whether a bound formula gives an array that is not to be typed out."""
        if tree.span:
            return tree.span.name in self._whole
        return bool(tree.length) and any(map(self.is_whole, tree.parts))

    def define(self, name: str, tree: Node, whole: bool, case: str | None = None) -> Node:
        """Make a bound formula of arrays known by a name, and return the node that reads it."""
        self._count_entries(tree.length)
        self._spans[name] = Span(name, range(tree.length), entry_names(name, tree.length))
        self._origins[name] = {(origin, own or case) for origin, own in self._origins_of(tree)}
        if whole:
            self._whole.add(name)
        return _leaf(self._spans[name], tree.at)

    def _count_entries(self, length: int) -> None:
        self._entries += length
        if self._entries > _limits.ARRAY_ENTRIES:
            raise ValueError(
                f"expected at most {_limits.ARRAY_ENTRIES:,} entries in all curves and derived arrays; use "
                "fewer points, or write a derived array into the formula that reduces it"
            )

    def spend(self, tree: Node, copies: int) -> None:
        """Count what typing a formula out will make, and refuse too much before it is made."""
        self._size += copies * sum(1 for _ in walk(tree))
        if self._size > _limits.TYPED_OUT:
            raise ValueError(
                f"typed out entry by entry, the formulas would have more than {_limits.TYPED_OUT:,} terms; "
                "give a name of its own to each sum, mean, min or max that an array's entries share"
            )

    def bound(self, column: str, text: str, tree: Node) -> Formula:
        """Return a parsed formula with its arrays bound. Raises ValueError, with the place of any mistake."""
        self._column, self._text = column, text
        self._terms: dict[str, tuple[Node, Formula]] = {}
        formula = Formula(text, self._bound(tree), bound=True)
        formula.terms = self._terms
        return formula

    def _bound(self, node: Node) -> Node:
        if node.kind in NAMES:
            if node.word in self._spans:
                return _leaf(self._spans[node.word], node.at)
            constant = self._arrays.data.get(node.word)
            return _number(constant, node.at) if isinstance(constant, float) else node
        parts = tuple(map(self._bound, node.parts))
        self._operations += sum(part.length for part in parts)
        if self._operations > _limits.ARRAY_OPERATIONS:
            raise ValueError(
                f"the formulas would take more than {_limits.ARRAY_OPERATIONS:,} operations on entries for "
                "each result; use fewer points, or give a name to a part that recurs"
            )
        if node.kind == "index":
            return self._indexed(node, self._array(node, parts[0], "an index"))
        if node.kind == "call" and node.word in REDUCTIONS and len(parts) == 1:
            array = self._array(node, parts[0], f"{node.word}( ) of one argument")
            if self.is_whole(array):
                whole = Node("reduce", node.at, parts, word=node.word)
                return whole if names_in(array) else _constant(whole)
            self.spend(array, array.length)
            return _typed_reduction(node.word, array, node.at)
        if goes_over_cases(node):
            return self._term(node, parts[0])
        lengths = list(dict.fromkeys(part.length for part in parts if part.length))
        if len(lengths) > 1:
            problem = f"arrays of different lengths, {lengths[0]:,} and {lengths[1]:,},"
            raise mistake(self._text, node.at, problem, "; take a slice of the longer one, as in t[1:]")
        bound = node._replace(parts=parts, length=max(lengths, default=0))
        if bound.length and node.kind == "sum" and "-" in node.operators:
            self._note_fits(bound)
        return bound

    def _array(self, node: Node, operand: Node, what: str) -> Node:
        if operand.length:
            return operand
        named = node.parts[0].word if node.parts[0].kind in NAMES else ""
        hint = suggest(named, self._spans) if named else ""
        problem = f"{what} needs an array, but {named or 'this'} is not one,"
        raise mistake(
            self._text, node.at, problem, hint or "; an array has a count, or is in [data] or [curves]"
        )

    def _indexed(self, node: Node, array: Node) -> Node:
        numbers, length = [int(number) if number else None for number in node.operators], array.length
        if len(numbers) == 1:
            if not -length <= (index := numbers[0] or 0) < length:
                problem = f"the index {index} is out of range"
                raise mistake(self._text, node.at, problem, f"; the {length:,} entries are 0 to {length - 1}")
            return entry_of(array, index)
        if numbers[2:] == [0] or not range(length)[slice(*numbers)]:
            raise mistake(self._text, node.at, f"a slice that has none of the {length:,} entries")
        return sliced(array, slice(*numbers))

    def _term(self, node: Node, inner: Node) -> Node:
        """Give a formula over cases a hidden column, or a hidden array."""
        name = term_name(self._text, node)
        self._terms[name] = node, Formula(self._text, inner, bound=True)
        if not inner.length:
            return Node("quoted", node.at, word=name)
        return self.define(name, inner, True, node.word if node.kind == "pick" else None)

    def _origins_of(self, tree: Node, case: str | None = None) -> Iterator[tuple[str, str | None]]:
        """Yield the curves and the data that an array is made of, each with the case that it is taken in."""
        if tree.span:
            yield from ((name, own or case) for name, own in self._origins.get(tree.span.name, ()))
        elif tree.length and tree.kind == "if":
            test = tree.parts[1]
            words = {part.kind: part.word for part in test.parts} if test.operators == ("==",) else {}
            yield from self._origins_of(
                tree.parts[0], words.get("text") if words.get("name") == CASE else case
            )
            yield from self._origins_of(tree.parts[2], case)
        elif tree.length:
            yield from (origin for part in tree.parts for origin in self._origins_of(part, case))

    def _note_fits(self, difference: Node) -> None:
        curves, sides = self._arrays.curves, [sorted(self._origins_of(p), key=str) for p in difference.parts]
        measured = [side for side in sides if not any(name in curves for name, _ in side)]
        for curve, case in (origin for side in sides for origin in side if origin[0] in curves):
            for data, own in (origin for side in measured for origin in side if origin[0] != curves[curve]):
                fit = CurveFit(curve, data, case or own, self._column)
                if self._spans[data].indices == self._spans[curve].indices and fit not in self._arrays.fits:
                    self._arrays.fits.append(fit)

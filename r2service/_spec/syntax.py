"""Reads a formula into a tree, by precedence climbing. Precedence is Python's, and `^` is `**`."""

from __future__ import annotations

import math
import re
from itertools import pairwise
from typing import NamedTuple

from r2service import _limits
from r2service._errors import suggest
from r2service._numbers import Grammar
from r2service._spec.spans import Span
from r2service._spec.validation import shown

REDUCTIONS = ("sum", "mean", "rms", "min", "max")
_ONE_ARGUMENT = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan")
OVER_CASES = ("case_min", "case_max", "case_mean", "case_sum")
_ARGUMENTS = dict.fromkeys(
    (*_ONE_ARGUMENT, "floor", "ceil", *OVER_CASES), (1, 1.0)
) | {  # the fewest and the most
    "atan2": (2, 2.0),
    **dict.fromkeys(("min", "max", "hypot"), (2, math.inf)),
}
_WITH_ARRAYS = _ARGUMENTS | {name: (1, _ARGUMENTS.get(name, (1, 1.0))[1]) for name in REDUCTIONS}

_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(9)
_LEVELS = {
    "if": _IF,
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARE),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/%", _PRODUCT),
    **dict.fromkeys(("**", "^"), _POWER),
}
_KINDS = {_OR: "or", _AND: "and", _COMPARE: "compare", _SUM: "sum", _PRODUCT: "product"}

_NUMBER = Grammar(signed=False, underscores=True)
_TOKEN = re.compile(
    rf"""(?P<number>{_NUMBER.pattern})
    |(?P<slip>//|=[<>]|<>)
    |(?P<symbol>\*\*|[<>=!]=|[-+*/%^<>(),]|(?:and|or|not|if|else)\b)
    |(?P<name>[^\W\d]\w*)|(?P<quoted>`[^`]+`)|(?P<text>'[^']*'|"[^"]*")|(?P<other>\S)""",
    re.VERBOSE,
)
_INDEX = re.compile(r"((- )?[0-9]{1,9} )?")
_ADVICE = {
    "=": "compare with ==",
    "&": "write and",
    "|": "write or",
    "!": "write not, or !=",
    "//": "write floor(a / b)",
    "?": "write a if condition else b",
    ",": "a number takes a decimal point, and no thousands separator",
    ".": "a name with a dot in it goes in backticks, and a function has no prefix",
    **dict.fromkeys("`'\"", "it is never closed"),
    **dict.fromkeys("[]{}", "write names bare, and group with ( )"),
    **dict.fromkeys(("=<", "\u2264"), "write <="),
    **dict.fromkeys(("=>", "\u2265"), "write >="),
    **dict.fromkeys(("<>", "\u2260"), "write !="),
    **dict.fromkeys("\u00d7\u00b7\u22c5", "write *"),
    **dict.fromkeys("\u2212\u2013\u2014", "type a plain minus sign (-)"),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "type straight quotes (')"),
}


class Node(NamedTuple):
    """A run of operators of one precedence, such as `a + b - c`, is one node."""

    # number, text, name, quoted (a name), call, pick (of a case), negative, power, not, if, or one of _KINDS.
    # With arrays also index; and, once `array_formulas` has bound the names, entries, data and reduce.
    kind: str
    at: int  # its place in the formula
    parts: tuple[Node, ...] = ()
    operators: tuple[str, ...] = ()  # between the parts
    word: str = ""  # a name, a function, a text, or a number as it was typed
    number: float = 0.0
    depth: int = 1
    length: int = 0  # of an array; 0 for one number
    span: Span | None = None  # of entries and data


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


def mistake(text: str, at: int, problem: str, advice: str = "") -> ValueError:
    """Return the error for a problem at one place in a formula. `advice` starts with its own "; "."""
    start = max(at - 25, 0)
    excerpt = ("..." if start else "") + text[start : at + 25] + ("..." if at + 25 < len(text) else "")
    place = f"character {at + 1}" if at < len(text) else "the end"
    return ValueError(f"{problem} at {place} of {excerpt!r}{advice}")


def parse(text: str, arrays: bool = False) -> Node:
    """Indices, slices and reductions are known only in a spec that has `arrays`."""
    if len(text) > _limits.FORMULA_LENGTH:
        raise ValueError(
            f"expected a formula of at most {_limits.FORMULA_LENGTH:,} characters, not {len(text):,}"
        )
    if not text.strip():
        raise ValueError("expected a formula, but it is empty")
    if control := re.search("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", text):
        raise mistake(text, control.start(), f"unexpected {shown(control[0])}")
    return _Parser(text, arrays).whole()


class _Parser:
    def __init__(self, text: str, arrays: bool) -> None:
        self._text, self._arrays = text, arrays
        found = [_Token(match.lastgroup or "", match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._tokens = [_Token("end", "", len(text)), *reversed(found)]  # the next one is the last

    def whole(self) -> Node:
        tree = self._expression(_IF, 1)
        self._expect("", "an operator")
        return tree

    def _accept(self, text: str) -> bool:
        found = self._tokens[-1].text == text
        if found:
            self._tokens.pop()
        return found

    def _expect(self, text: str, wanted: str) -> None:
        if not self._accept(text):
            raise self._unexpected(self._tokens[-1], wanted, after_value=True)

    def _unexpected(self, token: _Token, wanted: str, after_value: bool = False) -> ValueError:
        advice = _ADVICE.get(token.text, "") if after_value or token.text != "," else ""
        if after_value and (token.kind in ("name", "quoted", "number") or token.text == "("):
            advice = "multiply with *, write numbers without units, and put a name with spaces in backticks"
        problem = f"expected {wanted}" if token.kind == "end" else f"unexpected {shown(token.text)}"
        return mistake(self._text, token.at, problem, f"; {advice}" if advice else "")

    def _limit(self, depth: int, at: int) -> None:
        if depth > _limits.FORMULA_DEPTH:
            problem = f"nested more than {_limits.FORMULA_DEPTH} deep"
            raise mistake(self._text, at, problem, "; give a part of it a name of its own")

    def _node(self, kind: str, at: int, parts: list[Node], operators: list[str], word: str = "") -> Node:
        depth = 1 + max([part.depth for part in parts])
        self._limit(depth, at)
        return Node(kind, at, tuple(parts), tuple(operators), word, depth=depth)

    def _expression(self, loosest: int, depth: int) -> Node:
        """Read as far as operators bind at least as tightly as `loosest`."""
        self._limit(depth, self._tokens[-1].at)
        tree = self._operand(loosest, depth + 1)
        while (level := _LEVELS.get(self._tokens[-1].text, -1)) >= loosest:
            at, parts, operators = self._tokens[-1].at, [tree], []
            if level == _POWER:
                self._tokens.pop()
                parts.append(self._expression(_SIGN, depth + 1))
            elif level == _IF:
                self._tokens.pop()
                parts.append(self._expression(_OR, depth + 1))
                self._expect("else", "else")
                parts.append(self._expression(_IF, depth + 1))
            else:
                while _LEVELS.get(self._tokens[-1].text) == level:
                    operators.append(self._tokens.pop().text)
                    parts.append(self._expression(level + 1, depth + 1))
            tree = self._node(_KINDS.get(level, "if" if level == _IF else "power"), at, parts, operators)
        return tree

    def _operand(self, loosest: int, depth: int) -> Node:
        kind, text, at = token = self._tokens.pop()
        if kind == "number":
            if math.isinf(float(text)):
                raise mistake(self._text, at, "a number too large for floating point")
            return Node(kind, at, word=text, number=float(text))
        if kind == "text":
            return Node(kind, at, word=text[1:-1])
        if kind == "name" and self._accept("("):
            call = self._call(text, at, depth)
            return self._picked(call) if self._arrays else call
        if kind in ("name", "quoted"):
            return self._picked(Node(kind, at, word=text.strip("`")))
        if text == "(":
            inner = self._expression(_IF, depth)
            self._expect(")", "a closing )")
            return self._picked(inner)
        if text in ("-", "+"):
            inner = self._expression(_SIGN, depth)
            return inner if text == "+" else self._node("negative", at, [inner], [])
        if text == "not" and loosest <= _NOT:
            return self._node("not", at, [self._expression(_NOT, depth)], [])
        raise self._unexpected(token, "a number or a name")

    def _picked(self, node: Node) -> Node:
        """Read each `['climb']`, `[3]` or `[1:]` after a value."""
        while self._tokens[-1].text == "[" and (self._arrays or self._tokens[-2].kind == "text"):
            self._tokens.pop()
            if (first := self._tokens[-1]).kind == "text":
                node = self._node("pick", first.at, [node], [], self._tokens.pop().text[1:-1])
            else:
                node = self._node("index", first.at, [node], self._index())
            self._expect("]", "a closing ]")
        return node

    def _index(self) -> list[str]:
        """Read an index, or the two or three numbers of a slice, of which any may be left out."""
        at, numbers = self._tokens[-1].at, [""]
        while self._tokens[-1].text not in ("]", ""):
            if self._accept(":"):
                numbers.append("")
            else:
                numbers[-1] += self._tokens.pop().text + " "
        if numbers == [""] or len(numbers) > 3 or not all(map(_INDEX.fullmatch, numbers)):
            raise mistake(self._text, at, "expected an index or a slice", "; write t[3], t[-1] or t[1:]")
        return [number.replace(" ", "") for number in numbers]

    def _call(self, name: str, at: int, depth: int) -> Node:
        known = _WITH_ARRAYS if self._arrays else _ARGUMENTS
        if name not in known:
            hint = suggest(name, known) or f"; expected one of {', '.join(sorted(known))}"
            raise mistake(self._text, at, f"unknown function {shown(name)}", hint)
        parts = [self._expression(_IF, depth)]
        while self._accept(","):
            parts.append(self._expression(_IF, depth))
        self._expect(")", "a closing )")
        fewest, most = known[name]
        if not fewest <= len(parts) <= most:
            wanted = "1 argument" if most == 1 else "2 arguments" if most == 2 else "2 or more arguments"
            raise mistake(self._text, at, f"{name} takes {wanted}, not {len(parts)},")
        # `max(a, 0,5)` has two readings.
        spaced = any(self._text[part.at - 1].isspace() for part in parts[1:])
        for one, other in pairwise(parts if spaced and len(parts) > 2 else ()):
            if one.kind == other.kind == "number" and self._text[one.at : other.at] == f"{one.word},":
                problem = f"'{one.word},{other.word}' may be one number or two"
                raise mistake(
                    self._text, one.at, problem, "; write a decimal point, or a space after the comma"
                )
        return self._node("call", at, parts, [], name)

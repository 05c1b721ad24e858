"""Recognises the formulas that are linear in the variables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from r2service._spec.formulas import CONSTANTS, NAMES, OPAQUE, value
from r2service._spec.syntax import Node


class Linear(NamedTuple):
    coefficients: dict[str, float]
    constant: float


def combination(terms: Iterable[tuple[float, Linear]]) -> Linear | None:
    """Return the sum of the forms, each times its factor; None if that overflows."""
    coefficients: dict[str, float] = {}
    constant = 0.0
    for factor, form in terms:
        constant += factor * form.constant
        for name, coefficient in form.coefficients.items():
            coefficients[name] = coefficients.get(name, 0.0) + factor * coefficient
    finite = math.isfinite(constant) and all(map(math.isfinite, coefficients.values()))
    return Linear(coefficients, constant) if finite else None


def linear(node: Node, known: Mapping[str, Linear | None]) -> Linear | None:
    """Return a formula's linear form, if it has one. `known` has that of every column."""
    if node.kind == "number":
        return Linear({}, node.number)
    if node.kind in OPAQUE:
        return None
    if node.kind in NAMES:
        return known[node.word] if node.word in known else Linear({}, CONSTANTS[node.word])
    forms = []
    for part in node.parts:
        if (form := linear(part, known)) is None:
            return None
        forms.append(form)
    if node.kind == "text":
        return None
    if node.kind == "negative":
        return combination([(-1.0, forms[0])])
    if node.kind == "sum":
        return combination(
            zip([1.0, *(1.0 if o == "+" else -1.0 for o in node.operators)], forms, strict=True)
        )
    if not any(form.coefficients for form in forms):
        numbers = tuple(Node("number", 0, number=form.constant) for form in forms)
        with np.errstate(all="ignore"):
            return combination([(float(value(node._replace(parts=numbers), {}, {})), Linear({}, 1.0))])
    return _product(node.operators, forms) if node.kind == "product" else None


def _product(operators: tuple[str, ...], forms: list[Linear]) -> Linear | None:
    factor, varying = 1.0, None
    for operator, form in zip(("*", *operators), forms, strict=True):
        if form.coefficients and operator == "*" and varying is None:
            varying = form
        elif form.coefficients or operator == "%" or (operator == "/" and form.constant == 0):
            return None
        else:
            factor = factor * form.constant if operator == "*" else factor / form.constant
    assert varying is not None
    return combination([(factor, varying)])

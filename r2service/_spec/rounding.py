"""How far rounding may have moved a value, so that a comparison which holds on paper is seen to hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._spec.formulas import NAMES, OPAQUE, Choices, apply, value
from r2service._spec.syntax import Node

FLOAT64 = 2.0**-51  # relative error of a decimal stored as a float, or of one operation, with room to spare
TRANSFER = 1e-12  # relative error of a number that another program computed or printed
COARSEST = 0.005  # relative error of a number rounded to three digits

_MOST_DIGITS = 12  # a number with more is not taken to be rounded


def with_error(
    node: Node, columns: Mapping[str, Floats], errors: Mapping[str, Any], choices: Choices
) -> tuple[Any, Any]:
    """Return a formula's value and, to first order, its absolute error, given those of the columns."""
    if node.kind == "number":
        return node.number, FLOAT64 * abs(node.number)
    if node.kind in OPAQUE:
        result = value(node, columns, choices)
        return result, TRANSFER * np.abs(result)
    if node.kind in NAMES:
        return value(node, columns, choices), errors.get(node.word, 0.0)
    operations = node.operators or (node.word or node.kind,) * max(len(node.parts) - 1, 1)
    if node.kind == "compare" or {"and", "or", "not", "floor", "ceil", "%"}.intersection(operations):
        return value(node, columns, choices), 0.0  # an error must not be blown up to the size of a jump
    first, *others = (with_error(part, columns, errors, choices) for part in node.parts)
    if node.kind == "if":
        (condition, _), otherwise = others
        chosen, error = (np.where(condition != 0, a, b) for a, b in zip(first, otherwise, strict=True))
        return np.where(np.isnan(condition), np.nan, chosen), error
    if not others:
        return _propagated(operations[0], first)
    for operation, other in zip(operations, others, strict=True):
        first = _propagated(operation, first, other)
    return first


def _propagated(operation: str, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
    values = [number for number, _ in operands]
    result = apply(operation, *values)
    total = FLOAT64 * np.abs(result)
    for i, (number, error) in enumerate(operands):
        total = total + np.abs(apply(operation, *values[:i], number + error, *values[i + 1 :]) - result)
    return result, total


def written_errors(values: Floats) -> Floats:
    """Return by how much each of the (rows, numbers) may have been rounded when its row was written down.

    A row counts as rounded to the most decimals, or the most significant digits, that any of its numbers
    shows, and to no fewer than three digits of its largest number. A zero is exact.
    """
    sizes = np.abs(values)
    leading = 10.0 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1)))  # what the first digit is worth
    digits = np.full(values.shape, np.inf)
    for count in range(_MOST_DIGITS, 0, -1):
        whole = sizes / leading * 10 ** (count - 1)
        digits[np.abs(whole - np.rint(whole)) <= 1e-15 * whole] = count
    last = np.where(sizes > 0, leading * 10 ** (1 - digits), np.inf)  # what the last digit is worth
    by_decimals = last.min(axis=1, keepdims=True)
    by_digits = leading * 10 ** (1 - digits.max(axis=1, keepdims=True))
    coarsest = np.where(sizes > 0, leading, 0).max(axis=1, keepdims=True) / 100
    # Just under half a digit, so that 0.501 and 0.502 are not both read as 0.5015.
    errors = 0.499 * np.minimum(np.maximum(by_decimals, by_digits), coarsest)
    relative = np.where((values.astype(np.float32) == values).all(axis=1, keepdims=True), 2.0**-24, TRANSFER)
    return np.asarray(np.maximum(errors * (sizes > 0), relative * sizes))

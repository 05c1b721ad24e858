import math
import random
import re

import pytest

from r2service._numbers import Grammar, Number

FORTRAN = Grammar(exponents="eEdD", bare_exponent=True)
GERMAN = Grammar(decimal=",", grouping=". '")


@pytest.mark.parametrize(
    ("grammar", "text", "number"),
    [
        (Grammar(), "-.5", (-0.5, 0.1, None)),
        (Grammar(), "+12.", (12, 1, None)),
        (Grammar(), "1.25E3", (1250, 10, None)),
        (FORTRAN, "4.5D+03", (4500, 100, None)),
        (FORTRAN, "-0.12-101", (-0.12e-101, 1e-103, None)),
        (GERMAN, "1.234.567,25", (1234567.25, 0.01, ".")),
        (GERMAN, "1 234", (1234, 1, " ")),
        (GERMAN, "1,234", (1.234, 0.001, None)),
        (Grammar(underscores=True), "1_000.2_5", (1000.25, 0.01, None)),
        (Grammar(not_finite=True), "-Infinity", (-math.inf, 0, None)),
    ],
)
def test_a_number_has_a_value_and_a_precision(grammar, text, number):
    assert grammar.parse(text) == Number(*number)
    assert grammar.value(text) == number[0]


@pytest.mark.parametrize(
    ("grammar", "texts"),
    [
        (
            Grammar(),
            ["", ".", "-", "1e", " 1", "1\n", "1_0", "1,5", "1d3", "0.1-101", "nan", "\u0661", "0x10"],
        ),
        (FORTRAN, ["1-101", "0.1-10", "0.1e1-101"]),
        (GERMAN, ["1.23", "0.123", "1.234 567", "1.234e3", "1234.567"]),
        (Grammar(signed=False, underscores=True), ["-1", "_1", "1__0", "1_"]),
    ],
)
def test_other_text_is_no_number(grammar, texts):
    assert [text for text in texts if grammar.parse(text) or grammar.value(text) is not None] == []


def test_it_agrees_with_python_on_random_text():
    rng, grammar = random.Random(0), Grammar(underscores=False, not_finite=True)
    for _ in range(5000):
        text = "".join(rng.choices(["0", "17", ".", "-", "+", "e", "E", "inf"], k=rng.randint(1, 5)))
        try:
            expected = float(text)
        except ValueError:
            expected = None
        assert grammar.value(text) == expected, text


def test_the_pattern_fits_inside_another():
    assert re.findall(f"x={FORTRAN.pattern};", "x=1; x=k; x=2d3;") == ["x=1;", "x=2d3;"]

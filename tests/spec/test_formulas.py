import math
import random
import re

import numpy as np
import pytest

from r2service._spec.formulas import Formula

NAN = math.nan


def value(text, **columns):
    columns = {"x": 2.0} | columns
    return Formula(text).evaluate({name: np.array([v], dtype=float) for name, v in columns.items()})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x^3 * 2", 17),
        ("-x^2", -4),
        ("x^-1", 0.5),
        ("x ** 3 ^ 2", 512),
        ("-7 % 3", 2),
        ("1 < x <= 2 != 3", 1),
        ("(x > 0) + (x > 1) + (x > 2)", 2),
        ("not x == 3 and x", 1),
        ("1 if x < 0 else 2 if x < 1 else 3", 3),
        ("hypot(3,4) + min(x, 1, 5) + floor(-0.5) + 1_000 + .5e1", 1010),
        ("atan2(1, 0)\n * 2", math.pi),
        ("9^9^9^9", math.inf),
        ("1 / (x - 2)", math.inf),
        ("(-8)^(1/3)", NAN),
        ("+".join("x" * 5000), 10_000),
    ],
    ids=lambda case: str(case)[:30],
)
def test_a_formula_means_what_it_does_on_paper(text, expected):
    np.testing.assert_equal(value(text), expected)


@pytest.mark.parametrize(
    "text",
    [
        *("n^0", "1^n", "n < 1", "n != 1", "not n", "0 and n", "1 or n", "0 * n", "3 < 2 < n"),
        *("max(n, 1)", "min(1, n)", "hypot(1 / 0, n)", "1 if n else 2", "n if x else 1"),
    ],
)
def test_nan_passes_through(text):
    assert math.isnan(value(text, n=NAN))


def test_nan_in_a_branch_that_is_not_taken_does_not():
    assert value("1 if x > 0 else n", n=NAN) == 1


def test_names_may_be_anything_and_hide_pi():
    columns = {"wall (mm)": 3, "if": 4, "größe": 5, "min": 6}
    assert value("`wall (mm)` + `if` + größe + min(min, 7)", **columns) == 18
    assert Formula("`a b` * pi + c + `a b`").names == ("a b", "c")
    assert value("pi", pi=3) == 3


def test_choices_are_compared_by_value():
    choices = {"a": ("none", 1, "ti"), "b": ("ti", 1.0, "steel")}
    columns = {"a": np.array([0, 1, 2, 2, NAN]), "b": np.array([0.0, 1, 0, 2, 0])}
    for text, expected in {
        "a == b": [0, 1, 1, 0, NAN],
        "'ti' != a": [1, 1, 0, 0, NAN],
        "a == 1": [0, 1, 0, 0, NAN],
        "0 if a == 'none' else 5 * a": [0, 5, NAN, NAN, NAN],
    }.items():
        np.testing.assert_equal(Formula(text).evaluate(columns, choices), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a + * b", "unexpected '*' at character 5 of 'a + * b'"),
        ("(a + b", "expected a closing ) at the end"),
        ("a if b", "expected else"),
        ("2a", "multiply with *"),
        ("a = 1", "compare with =="),
        ("a =< 1", "write <="),
        ("a && b", "write and"),
        ("0,5 * a", "a number takes a decimal point"),
        ("max(a, 0,5)", "'0,5' may be one number or two"),
        ("a \u2212 b", "plain minus"),
        ("`a b + 1", "never closed"),
        ("sqr(a)", "did you mean 'sqrt'"),
        ("log(a, 2)", "log takes 1 argument, not 2"),
        ("1e999", "too large"),
        ("'a' + 1", "quoted text at character 1"),
        ("a + not b", "unexpected 'not'"),
        ("__import__('os').getpid()", "unknown function"),
        ("a.__class__", "unexpected '.'"),
        ("[a for a in b]", "unexpected '['"),
        (" ", "it is empty"),
        ("(" * 9000 + "1" + ")" * 9000, "nested more than 100 deep"),
        ("-" * 9000 + "1", "nested more than 100 deep"),
        ("2^" * 9000 + "1", "nested more than 100 deep"),
        ("(" * 40 + "a" + "*a+a<a and a or a)" * 40, "nested more than 100 deep"),
        ("a+" * 10**6 + "a", "at most 20,000 characters"),
    ],
    ids=lambda case: case[:20],
)
def test_a_slip_gets_its_place_and_its_fix(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Formula(text)


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["x", "y", "2.0", "0.5", "3.0"])
    a, b, c = (random_formula(rng, depth - 1) for _ in range(3))
    operator = rng.choice(["+", "-", "*", "/", "%", "**", "<", "<=", ">", "==", "!="])
    forms = [f"{a} {operator} {b}"] * 5 + [f"({a})", f"-{a}", f"({a} if {b} else {c})", f"max({a}, {b})"]
    return rng.choice([*forms, f"(not {a})", f"({a} < {b} and {b} < 1.0 or not {c})", f"abs({a})"])


def test_random_formulas_agree_with_python():
    rng, compared = random.Random(0), 0
    for _ in range(1000):
        text = random_formula(rng, 3)
        ours = value(text.replace("**", rng.choice(["^", "**"])), x=1.5, y=-0.75)
        try:
            theirs = float(eval(text, {"x": 1.5, "y": -0.75}))  # our own text
        except (ArithmeticError, TypeError):
            continue
        if not math.isnan(ours):  # Python stops at the first comparison that fails, and has complex powers
            assert ours == pytest.approx(theirs, rel=1e-9), text
            compared += 1
    assert compared > 700


def test_damaged_formulas_are_read_or_refused_in_one_line():
    rng, outcomes = random.Random(1), set()
    pieces = [
        *"()`'\",.^*-=<!e_0 \n\0\\#\u00b2\u0663\ud800",
        " if ",
        " else ",
        " not ",
        "min(",
        "1e308",
        "pi",
    ]
    for _ in range(4000):
        text = random_formula(rng, 2)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(pieces) + text[at + rng.randrange(3) :]
        try:
            formula = Formula(text)
        except ValueError as error:
            outcomes.add("refused" if str(error).isprintable() else text)
        else:
            assert formula.evaluate(dict.fromkeys(("x", *formula.names), np.arange(3.0))).shape == (3,)
            outcomes.add("read")
    assert outcomes == {"read", "refused"}

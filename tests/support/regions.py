"""Specs with constraints on their variables, and a judge of designs that shares no code with the product."""

from functools import cache

SHARE = {"low": 0, "high": 1}


def constrained(variables, *comparisons, **keys):
    constraints = {f"c{number}": text for number, text in enumerate(comparisons)}
    spec = {"name": "region", "seed": 1, "variables": variables, "objectives": {"f": "min", "g": "min"}}
    return spec | {"constraints": constraints} | keys


def shares(n, **keys):
    return {f"x{i}": SHARE | keys for i in range(n)}


def total(n, term="x{}"):
    return " + ".join(term.format(i) for i in range(n))


@cache
def _code(text):
    return compile(text, "formula", "eval")


def broken(spec, params):
    """Return what is wrong with a design. The formulas are the tests' own, and are valid Python."""
    wrong = []
    for name, v in spec["variables"].items():
        value, entries = params[name], v.get("choices") or v.get("values")
        if entries:
            fits = value in entries
        else:
            step = v.get("step") or (v.get("type") == "int")
            level = (value - v["low"]) / step if step else 0
            fits = v["low"] <= value <= v["high"] and abs(level - round(level)) < 1e-9
        if "when" in v and not eval(v["when"], {}, params):
            fits = value == (entries[0] if entries else v["low"])
        wrong += [] if fits else [name]
    for text in spec["constraints"].values():
        if not eval(_code(text), {}, params):
            # Only rounding errors of steps may be left, or the tolerance of an equality.
            operator = next((o for o in (" == ", " <= ", " >= ") if o in text and " or " not in text), None)
            a, b = (eval(side, {}, params) for side in text.rsplit(operator, 1)) if operator else (0, 1)
            wrong += [] if abs(a - b) <= (1e-9 if operator == " == " else 1e-14) * max(1, abs(b)) else [text]
    return wrong


def _variable(rng):
    low = rng.choice([-3, 0, 0, 1, 20])
    return rng.choice(
        [
            {"low": low, "high": low + rng.choice([1, 5])},
            {"low": low, "high": low + rng.choice([1, 5])},
            {"low": 0.01, "high": 10, "log": True},
            {"low": low, "high": low + rng.randint(1, 12), "type": "int"},
            {"low": low, "high": low + 2, "step": rng.choice([0.1, 0.25, 0.01])},
            {"values": rng.sample([0, 0.5, 1, 2, 3.3, 8], 4)},
            {"choices": rng.sample([1, 2, 4, 7], 3)},
            {"low": 2, "high": 2},
        ]
    )


def _value(rng, v):
    if entries := v.get("choices") or v.get("values"):
        return rng.choice(entries)
    if step := v.get("step") or (v.get("type") == "int"):
        return round(v["low"] + step * rng.randint(0, round((v["high"] - v["low"]) / step)), 9)
    return round(rng.uniform(v["low"], v["high"]), 3)


def random_spec(rng):
    """Return a mixed space whose constraints are made to hold at one design, so that it has some."""
    variables = {f"x{i}": _variable(rng) for i in range(rng.randint(3, 7))}
    design = {name: _value(rng, v) for name, v in variables.items()}
    names = list(variables)
    variables["kind"], design["kind"] = {"choices": ["a", "b", "c"]}, "a"
    if rng.random() < 0.5:
        variables[names[-1]]["when"] = rng.choice(["kind != 'b'", f"x0 >= {design['x0']}"])
    comparisons = []
    for _ in range(rng.randint(1, 4)):
        a, b, c = rng.sample(names, 3)
        form = f"{rng.choice([1, 2, 0.5])} * {a} - {rng.choice([1, 3, -1])} * {b} + {c}"
        left, operator, slack = rng.choice(
            [
                (form, "<=", 0.2),
                (form, "<", 0.2),
                (form, "==", 0),
                (f"{a} * {b} + {c}", ">=", -0.1),
                (f"({a} - {design[a]}) ** 2 + ({b} - {design[b]}) ** 2", "<=", 0.3),
                (f"({a} > 0) + ({b} > 0) + ({c} > 1)", "<=", 0),
                (f"{a} * (2 if kind == 'a' else 3)", "<=", 0.5),
            ]
        )
        text = f"{left} {operator} {round(eval(left, {}, design) + slack, 9)}"
        comparisons.append(f"kind == 'c' or {text}" if operator == "<" and rng.random() < 0.5 else text)
    return constrained(variables, *comparisons)


def polytope(rng, variables, constraints):
    """Return dense linear constraints around a random design, which leave a tiny part of the box."""
    centre = [rng.uniform(0.2, 0.8) for _ in range(variables)]
    comparisons = []
    for _ in range(constraints):
        row = [round(rng.gauss(0, 1), 4) for _ in centre]
        limit = sum(a * x for a, x in zip(row, centre, strict=True)) + 0.5
        comparisons.append(" + ".join(f"{a} * x{i}" for i, a in enumerate(row)) + f" <= {limit:.4f}")
    return constrained(shares(variables), *comparisons)

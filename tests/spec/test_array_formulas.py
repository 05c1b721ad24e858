"""Formulas over arrays: against NumPy, against the same spec typed out, and each mistake in one."""

import random
import time

import numpy as np
import pytest

import r2service
from r2service import InvalidArgumentError, SessionSpec
from r2service._spec.arrays import CurveFit, arrays_of
from r2service._spec.columns import Columns
from r2service._spec.files import load_spec
from r2service._spec.typed_out import typed_out

UNIT = {"low": 0, "high": 1}
BASE = {
    "name": "a",
    "variables": {"t": UNIT | {"count": 4}, "k": UNIT},
    "data": {"time": [0, 1, 2], "seen": [3, 2, 1], "gain": 2},
    "curves": {"heat": "time"},
    "objectives": {"f": "min"},
}
NUMPY = {
    "sum": np.sum,
    "mean": np.mean,
    "rms": lambda a: np.sqrt(np.mean(a**2)),
    "min": lambda a, b=None: np.min(a) if b is None else np.minimum(a, b),
    "max": lambda a, b=None: np.max(a) if b is None else np.maximum(a, b),
    "sin": np.sin,
    "where": np.where,
}


def formula(rng, lengths, length, depth):
    """Return a random formula of so many entries, or 0 for a number: in our words, and in NumPy's."""

    def part(own=length):
        return formula(rng, lengths, own, depth - 1)

    def filled(form, *parts, python=None):
        return form.format(*(p[0] for p in parts)), (python or form).format(*(p[1] for p in parts))

    longer = rng.choice([n for n in lengths.values() if n >= max(length, 1)])
    if depth <= 0:
        name = rng.choice([name for name, n in lengths.items() if n == longer])
        whole = (name, name)
    elif (kind := rng.randrange(5)) == 0:
        whole = part(longer)
    elif kind == 1 and not length:
        return filled(rng.choice(["sum", "mean", "rms", "min", "max"]) + "({})", part(longer))
    elif kind == 2:
        return filled(
            "({0} if {1} > 0.3 else {2})", part(), part(), part(0), python="where({1} > 0.3, {0}, {2})"
        )
    else:
        forms = ["({} + {})", "({} - {})", "({} * {})", "min({}, {})", "(sin({}) / (2 + {} ** 2))"]
        other = rng.choice([part(), part(0), ("k", "k"), ("gain", "gain"), ("lift", "lift")])
        return filled(rng.choice(forms), *rng.sample([part(), other], 2))
    if not length:
        return filled(f"{{}}[{rng.randrange(-longer, longer)}]", whole)
    if length == longer:
        return filled(rng.choice(["{}", "{}[:]", "{}[::-1]", "{}[:999]"]), whole)
    slices = [f":{length}", f"-{length}:", f"1:{length + 1}", f"{length - 1}::-1"]
    slices += [f":{2 * length - 1}:2"] * (2 * length - 1 <= longer)
    return filled(f"{{}}[{rng.choice(slices)}]", whole)


@pytest.mark.parametrize("seed", range(40))
def test_formulas_give_what_numpy_gives(seed):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    n = rng.choice([5, 130])
    lengths = {"t": 5, "w": 5, "heat": n, "seen": n}
    data = {"w": numbers.normal(size=5), "seen": numbers.normal(size=n), "gain": -2}
    derived = {}
    for name in "abcd":
        length = rng.choice([0, 1, 3, 5, n])
        derived[name] = formula(rng, lengths, length, 2)
        lengths |= {name: length} if length else {}
    limited = formula(rng, lengths, rng.choice([3, n]), 1)
    columns = Columns(
        SessionSpec(
            name="a",
            variables={"t": UNIT | {"count": 5}, "k": UNIT},
            data=data,
            curves={"heat": n},
            derived={name: ours for name, (ours, _) in reversed(derived.items())},
            objectives={"lift": "min"},
            constraints={"small": f"{limited[0]} + lift <= 1"},
        )
    )
    x, y = numbers.random((3, 6)), numbers.random((3, n + 1))
    found, g = columns.evaluate(x, y), columns.outcomes(x, y)[1]
    for row in range(3):
        known = NUMPY | data | {"t": x[row, :5], "k": x[row, 5], "lift": y[row, 0], "heat": y[row, 1:]}
        alone = columns.evaluate(x[[row]], y[[row]])
        for name, (_, python) in derived.items():
            known[name] = eval(python, known)
            entries = [f"{name}[{i}]" for i in range(lengths[name])] if name in lengths else [name]
            assert [found[entry][row] for entry in entries] == pytest.approx(np.ravel(known[name]))
            assert [alone[entry][0] for entry in entries] == [found[entry][row] for entry in entries]
        assert g[row] == pytest.approx(eval(limited[1], known) + known["lift"] - 1)


@pytest.mark.parametrize("seed", range(6))
def test_arrays_give_the_candidates_of_the_spec_typed_out(seed):
    rng = random.Random(seed)
    n, kind = (
        rng.randint(2, 5),
        [UNIT, {"low": 0, "high": 4, "type": "int"}, {"values": [0, 0.5, 2]}][seed % 3],
    )
    w, each = [rng.randint(1, 9) / 2 for _ in range(n)], range(n)
    rules = [
        ("t[1:] <= t[:-1]", " and ".join(f"t{i} <= t{i - 1}" for i in each[1:])),
        ("sum(t) == 2", " + ".join(f"t{i}" for i in each) + " == 2"),
        ("sum(t > 0) >= 1", " + ".join(f"(t{i} > 0)" for i in each) + " >= 1"),
        ("t * t * w <= 18", " and ".join(f"t{i} * t{i} * {w[i]} <= 18" for i in each)),
        ("max(t) >= 0.5", f"max({', '.join(f't{i}' for i in each)}) >= 0.5"),
    ]
    short, long = zip(*rng.sample(rules, 2), strict=True)
    common = {"name": "a", "seed": seed, "algorithm": rng.choice(["mombi2", "imoacor"])}
    common |= {"options": {"population_size": 4}, "objectives": {"mass": "min", "sag": "min"}}
    arrays = {
        "variables": {"t": kind | {"count": n}, "u": UNIT | {"count": n, "when": "t > 0"}},
        "data": {"w": w},
        "curves": {"s": n},
        "derived": {"mass": "sum(t * w)", "sag": "mean(s)"},
        "constraints": {"one": short[0], "two": short[1], "s": {"max": 0.9}},
    }
    typed = {
        "variables": {f"t{i}": kind for i in each} | {f"u{i}": UNIT | {"when": f"t{i} > 0"} for i in each},
        "derived": {
            "mass": " + ".join(f"t{i} * {w[i]}" for i in each),
            "sag": f"({' + '.join(f's{i}' for i in each)}) / {n}",
        },
        "constraints": {"one": long[0], "two": long[1]} | {f"s{i}": {"max": 0.9} for i in each},
    }
    found = []
    for spec in (arrays, typed):
        session = r2service.local().create_session(common | spec)
        for _ in range(4):
            batch = session.ask(4)
            curves = 1 / (1 + batch.x[:, :n] + batch.x[:, n:])
            session.tell(batch.ids, [{"s": s} | {f"s{i}": s[i] for i in each} for s in curves])
        history = session.history()
        found.append([history.x.tolist(), history.objectives.tolist(), history.feasible.tolist()])
    assert found[0] == found[1] and len(found[0][0]) == 16


def test_an_array_of_choices_is_compared_entry_by_entry():
    spec = BASE | {
        "variables": {"alloy": {"choices": ["steel", "brass"], "count": 3}},
        "derived": {"f": "sum(alloy == 'steel')", "use": "heat / (4 if alloy == 'steel' else 2)"},
    }
    session = r2service.local().create_session(spec)
    session.add([{"alloy": ["steel", "brass", "steel"]}], [{"heat": [4, 4, 8]}])
    assert session.best().params == {"alloy": ["steel", "brass", "steel"], "f": 2}
    assert session.best().outputs["use"] == [1, 2, 2]


def test_a_reduction_of_long_data_is_a_number_in_a_linear_constraint():
    spec = BASE | with_data(log=np.arange(1001) / 1000) | {"constraints": {"c": "t[0] + k == mean(log)"}}
    x = r2service.local().create_session(spec | {"algorithm": "mombi2"}).ask(5).x
    assert x[:, 0] + x[:, 4] == pytest.approx([0.5] * 5)


@pytest.mark.parametrize("line", ["data.length = [3,5, 2,25]", "baseline.t = [0,5, 0,25]"])
def test_decimal_commas_in_a_list_are_never_read_as_more_entries(tmp_path, line):
    (path := tmp_path / "spec.toml").write_text(f'name = "a"\n{line}\n')
    with pytest.raises(InvalidArgumentError, match=r"line 2: .* may be one number or two"):
        load_spec(path)


def test_a_spec_without_arrays_keeps_its_names_and_its_functions():
    variables = dict.fromkeys(["t[0]", "sum", "data", "curves", "count"], UNIT)
    spec = {
        "name": "a",
        "variables": variables,
        "objectives": {"f": "min"},
        "baseline": dict.fromkeys(variables, 1),
    }
    session = r2service.local().create_session(spec | {"derived": {"f": "`t[0]` + min(sum, data) * count"}})
    assert session.ask()[0].params == spec["baseline"] | {"f": 2}


def test_entries_that_were_typed_out_can_become_an_array():
    typed = {"name": "a", "variables": {"t[0]": UNIT, "t[1]": UNIT}, "objectives": {"f": "min"}}
    session = r2service.local().create_session(typed)
    session.add([[0.25, 0.5]], [[1]])
    session.update(typed | {"variables": {"t": UNIT | {"count": 2}}})
    assert session.best().params == {"t": [0.25, 0.5]}


@pytest.mark.parametrize(
    ("derived", "fits"),
    [
        ({"f": "rms(log(seen) - log(gain * heat))"}, [("seen", None, "f")]),
        ({"r": "(heat - seen) / (1 + time)", "f": "sum(r ** 2)"}, [("seen", None, "r")]),
        ({"f": "rms(heat['hot'][1:] - seen[1:])"}, [("seen", "hot", "f")]),
        ({"f": "rms(heat * seen) + max(heat - time)"}, []),
    ],
)
def test_a_curve_is_paired_with_the_data_that_it_is_fitted_to(derived, fits):
    spec = SessionSpec(**BASE | {"derived": derived, "cases": {"hot": {"v": 1}, "cold": {"v": 2}}})
    assert arrays_of(typed_out(spec)).fits == [CurveFit("heat", *fit) for fit in fits]


def deriving(text):
    return {"derived": {"d": text}}


def with_data(**data):
    return {"data": BASE["data"] | data}


def with_variables(**variables):
    return {"variables": BASE["variables"] | variables}


LONG, WIDE = {"curves": {"heat": 20_000}}, {"variables": {"t": UNIT | {"count": 1000}}}
CASES = {"cases": {"hot": {"v": 1}, "cold": {"v": 2}}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (deriving("t * seen"), "derived.d: arrays of different lengths, 4 and 3, at character 3"),
        (deriving("t[4]"), "index 4 is out of range.*0 to 3"),
        (deriving("heat[-4]"), "index -4 is out of range"),
        (deriving("t[3:1]"), "a slice that has none of the 4 entries"),
        (deriving("t[::0]"), "a slice that has none"),
        (deriving("t[k]"), "expected an index or a slice"),
        (deriving("t[1.0]"), "expected an index or a slice"),
        (deriving("t[1 2]"), "expected an index or a slice"),
        (deriving("t[0, 1]"), "expected an index or a slice"),
        (deriving("t[0"), "expected a closing ]"),
        (deriving("t["), "expected an index or a slice"),
        (deriving("k[0]"), "an index needs an array, but k is not one"),
        (deriving("rms(heats)"), "heats is not one.*did you mean 'heat'"),
        (deriving("rms(heat - sen)"), "unknown name 'sen'.*did you mean 'seen'"),
        (deriving("sum(t, t)"), "sum takes 1 argument, not 2"),
        (deriving("sum(d) * t"), "derived.d: it depends on itself"),
        (deriving("heat['hot']"), r"no \[cases\]"),
        ({"objectives": {"heat": "min"}}, r"an objective is one number, but heat has 3.*max\(heat\)"),
        ({"objectives": {"heat[0]": "min"}}, "heat is an array"),
        ({"objectives": {"gain": "min"}}, "objectives.gain: that name is already in data"),
        ({"constraints": {"c": "t + 1"}}, "expected a comparison"),
        ({"constraints": {"c": "heat == seen"}}, "an equality that is not linear"),
        ({"curves": {"heat": "tiem"}}, "no list named 'tiem'; did you mean 'time'"),
        ({"curves": {"heat": "gain"}}, "no list named 'gain'"),
        ({"curves": {"heat": "3"}}, "a length takes no quotes"),
        ({"curves": {"heat": 0}}, "curves.heat: expected a length"),
        ({"curves": {"heat": [1, 2]}}, "curves.heat: expected a length"),
        ({"curves": {"k": 3}}, "curves.k: that name is already in variables"),
        ({"curves": {"id": 3}}, "curves.id: that name is already a column"),
        (with_data(seen=[1, float("nan"), 3]), r"seen\[1\]: expected a finite number, got nan"),
        (with_data(seen=[1, "2,5", 3]), r"seen\[1\]: expected a finite number, got '2,5'"),
        (with_data(seen=[1, True, 10**400]), r"seen\[1\]: expected a finite number"),
        (with_data(seen=[[1, 2]]), r"seen\[0\]: expected a finite number"),
        (with_data(seen=[]), "seen: expected 1 to 20,000 numbers, got 0"),
        (with_data(seen="rig.csv"), "seen: expected a number, a list or .*file = "),
        (with_data(seen={"file": "absent.csv", "column": "T"}), "absent.csv: No such file"),
        (with_data(seen={"file": "rig.csv"}), "data.seen.column: missing"),
        (with_data(seen={"file": "rig.csv", "colum": "T"}), "data.seen.colum: unknown key"),
        (with_data(seen={"hot": [1, 2, 3]}), r"data.seen: .* no \[cases\]"),
        (with_data(seen={"hot": [1, 2, 3]}) | CASES, "data.seen: the case cold has no list"),
        (with_data(seen={"hott": [1, 2, 3]}) | CASES, "no such case; did you mean 'hot'"),
        (with_data(seen={"hot": [1], "cold": [1, 2]}) | CASES, "one length for each case, got 1 and 2"),
        (with_data(time={"hot": [1], "cold": [2]}) | CASES, "time differs by case"),
        (with_data(v=1) | CASES, "cases: v is already an array or data"),
        (with_variables(u=UNIT | {"count": 0}), "variables.u.count"),
        (with_variables(u=UNIT | {"count": 2, "was": [1, 1, 1]}), "expected one value or 2, got a list of 3"),
        (with_variables(u=UNIT | {"count": 2, "when": "t > 0"}), "one for each of 2, but it gives 4"),
        (with_variables(u=UNIT | {"when": "max(heat) > 0"}), "known only after simulating"),
        (with_variables(**{"t[1]": UNIT}), "t is an array, so choose another name"),
        ({"baseline": {"t": [1, 1], "k": 1}}, "baseline.t: expected one value or 4, got 2"),
        ({"baseline": {"t": [1, 1, 1, 2], "k": 1}}, r"baseline.t\[3\]: expected a value from 0 to 1"),
        ({"baseline": {"t": 1, "k": [1, 1]}}, "baseline.k: expected one value"),
        ({"units": {"t[4]": "mm"}}, r"units.t\[4\]: no column has that name"),
        (with_variables(u=UNIT | {"count": 996}), "at most 1,000 with all entries, got 1,001"),
        ({"curves": {"heat": 20_001}}, "at most 20,000"),
        (with_data(seen=np.zeros(20_001)), "expected 1 to 20,000 numbers"),
        (with_data(**{f"d{i}": np.zeros(20_000) for i in range(20)}), "at most 400,000 numbers in all"),
        (LONG | {"derived": {f"d{i}": "heat + 1" for i in range(900)}}, "at most 60,000 entries"),
        (LONG | CASES | deriving(" + ".join(["max(case_max(heat))"] * 900)), "at most 60,000 entries"),
        (LONG | deriving(" + ".join(["rms(heat)"] * 900)), "more than 2,000,000 operations"),
        (LONG | {"constraints": {"heat": {"max": 1}}}, "constraints.heat: expected at most 2,000 .* its max"),
        (LONG | {"constraints": {"c": "heat < mean(heat)"}}, "constraints.c: expected at most 2,000"),
        (WIDE | deriving("t / sum(t)"), "more than 100,000 terms; give a name of its own"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_a_mistake_is_named_at_once(changes, message):
    started = time.process_time()
    with pytest.raises(InvalidArgumentError, match=message):
        load_spec(BASE | changes)
    assert time.process_time() - started < 1


def test_a_file_is_read_from_beside_the_spec_and_never_by_the_model(tmp_path):
    (tmp_path / "hot.csv").write_text("t (s),T (K)\n0,3\n1,2\n")
    (tmp_path / "spec.toml").write_text("""
        name = "a"
        variables.k = { low = 0, high = 1 }
        objectives.f = "min"
        cases = { hot = { v = 1 }, file = { v = 2 } }
        [data]
        time = { file = "hot.csv", column = "t" }
        seen.hot = { file = "hot.csv", column = "T" }
        seen.file = [5, 4]
    """)
    spec = load_spec(tmp_path / "spec.toml")
    assert spec.data == {"time": (0, 1), "seen": {"hot": (3, 2), "file": (5, 4)}}
    column = {"file": tmp_path / "hot.csv", "column": "T"}
    with pytest.raises(InvalidArgumentError, match="opens no file"):
        SessionSpec(**BASE | {"data": {"seen": column}})
    with pytest.raises(InvalidArgumentError, match=r"hot\.csv.*column.* 'Temp'"):
        load_spec(BASE | {"data": {"seen": column | {"column": "Temp"}}})
    with pytest.raises(InvalidArgumentError, match=r"hot\.csv.*K.*°C"):
        load_spec(BASE | {"data": {"seen": column}, "units": {"seen": "°C"}})

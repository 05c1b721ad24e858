import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r2service import SessionSpec
from r2service._client.tables import Candidate
from r2service._simulator import dakota, results
from r2service._simulator.numbers import NoResultError

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
finite = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e308, max_value=1e308)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "out"

    def save(data):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return path

    return save


def read(path, outputs=("drag",), **patterns):
    return results.Reader(outputs, patterns, []).read(path, "stdout")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("drag = -3.25e-07", -3.25e-7),
        ("drag = 4.5D+03", 4500),
        ("drag = 4.5d3", 4500),
        ("drag = 0.1234567-101", 0.1234567e-101),
        ("drag = -.5+100", -0.5e100),
        (b"start \xe9\xff\ndrag = 0.31\n25 \xb0C\ndrag = 0.29\ndone\n", 0.29),
        ("drag                =  4.21e+01 at=  1.0e+03", 42.1),
        ("drag = NaN\ndrag = 2", 2),
        ("drag = 2\ntotal_drag = 9\npressure drag = 8\ndrag_x = 7\n# drag = 6\nwing.drag = 5\nx-drag = 4", 2),
        ("drag = 2\ndrag: converged\nwarning: drag: 3 cells were skipped\nif drag == 1", 2),
        ("drag = 1\nFinal drag = 2\nlift * drag = 3", 2),
        ("2024-01-01 INFO drag = 2", 2),
        ("lift=1 drag=2 moment=3", 2),
        ("lift=1,drag=2,moment=3", 2),
        ("[12:00:01] step 7: drag = 2 N (converged)", 2),
        ("  2.5e0   drag  ", 2.5),
        ("drag\t2.5", 2.5),
        ("drag: 2.5 N", 2.5),
        ("DRAG = 2.", 2),
        ("drag = 2\nDrag = 3", 2),
        ("drag\u00a0=\u00a0\u22122.5;", -2.5),
        ('drag = "2.5"', 2.5),
        ("\x1b[32mdrag\x1b[0m = \x1b[1m2\x1b[0m", 2),
        ("drag = 1\rdrag = 2\r", 2),
        (b"\x01\0" * 600 + b"drag = 2\n", 2),
        ('{"drag": 2, "note": "x, drag = 3", "parts": {"drag": 4}}', 2),
        ('meshing\n{"drag": 1}\n{\n  "drag": "2.5"\n}\nbye', 2.5),
        ('{"forces": {"drag": [2]}}', 2),
        ('[{"drag": 2}]', 2),
        ("{'lift': 1.0, 'drag': 2.5}", 2.5),
    ],
)
def test_reads_the_value(saved, text, value):
    assert read(saved(text)) == {"drag": value}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        *((f"drag = 1\ndrag = {word}", word) for word in ("********", "NaN", "-nan(ind)", "1.#INF", "1e999")),
        *((f"drag = {word}", word) for word in ("4.7k", "1.2.3", "0x10", "1_000", "1-2", "1 234", "1.5 E-3")),
        ("drag = 1,5", "comma"),
        ("drag = 1,234.5", "comma"),
        ("1,5 drag", "comma"),
        ("1 drag\nNaN drag", "NaN"),
        ("drag = 2 x 10^3", "not one number"),
        ("drag = 1\ndrag =\n5", "empty"),
        ("total_drag = 9", "drag is missing"),
        ("total drag = 9", "'total drag = 9', give a pattern"),
        ("", "drag is missing"),
        ('{"drag": null}', "null"),
        ('{"drag": NaN}', "NaN"),
        ('{"drag": [1, 2]}', "list"),
        ('{"drag": 1,5}', "comma"),
        ('{"lift": 1, "drag": 1.2', "drag is missing"),
        ('{"wing": {"drag": 1}, "tail": {"drag": 2}}', "2 places"),
    ],
)
def test_fails_with_the_cause(saved, text, reason):
    with pytest.raises(NoResultError, match=re.escape(reason)):
        read(saved(text))


def test_letter_case_counts_where_it_could_tell_two_things_apart(saved):
    for outputs in (["T"], ["Re", "RE"]):
        with pytest.raises(NoResultError, match="missing"):
            read(saved("t = 1\nre = 2"), outputs)


def test_name_beyond_ascii_is_found_in_latin_1(saved):
    assert read(saved("Höhe = 3".encode("latin-1")), ["Höhe"]) == {"Höhe": 3}


def test_pattern_takes_its_last_match_and_leaves_other_outputs_alone(saved):
    path = saved("Cd (total)\r\n 1\r\nlift = 3\r\nCd (total)\r\n 2.5D-1\r\n")
    assert read(path, ["drag", "lift"], drag=r"^Cd.*\n\s*(\S+)$") == {"drag": 0.25, "lift": 3}


@pytest.mark.parametrize("pattern", [r"Cd ([\d.]+)", r"Cd (\d+)"])
@pytest.mark.parametrize("word", ["1.5e-3", "1,5", "1.#INF", "0.12-101"])
def test_pattern_that_cuts_a_number_is_a_failure(saved, pattern, word):
    with pytest.raises(NoResultError, match="took only"):
        read(saved(f"Cd {word}"), drag=pattern)


def test_pattern_may_take_a_column_but_not_the_end_of_a_number(saved):
    assert read(saved("1,5,2.5"), ["a", "b"], a=r"^(\d+),", b=r",([^,]+)$") == {"a": 1, "b": 2.5}
    with pytest.raises(NoResultError, match="the end of a number"):
        read(saved("Cd 1.5e-3"), drag=r"Cd.*(\d+)")


def test_value_is_found_wherever_a_long_log_is_cut(saved, monkeypatch):
    monkeypatch.setattr(results, "_WINDOW", 50)
    monkeypatch.setattr(results, "_OVERLAP", 40)
    for padding in range(120):
        log = "drag = 1\n" + "\n" * padding + "drag = 123.456\ntotal drag = 9\n" + "noise\n" * 30
        assert read(saved(log)) == {"drag": 123.456}


@seeded
@given(
    st.dictionaries(
        st.sampled_from(["drag", "drag2", "total_drag", "c.d", "v(out)", "Δp"]), finite, min_size=1
    ),
    st.sampled_from(["{0} = {1}", "{0}={1} N", "  {1}  {0}", "{0}: {1}", "step 3, {0} = {1}, ok", "json"]),
    st.sampled_from([repr, "{:.17e}".format, lambda value: f"{value:+.17E}".replace("E", "D")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.text("abc 0123456789=:.,{}\n", max_size=40),
)
def test_any_layout_reads_back_exactly(saved, values, layout, written, encoding, newline, noise):
    lines = [layout.format(name, written(value)) for name, value in values.items()]
    lines = [json.dumps(values, indent=1)] if layout == "json" else lines
    text = "\n".join([noise, *lines, noise]).replace("\n", newline)
    assert read(saved(text.encode(encoding)), list(values)) == values


@seeded
@given(
    st.lists(
        st.binary(max_size=6) | st.sampled_from([b"drag", b" = ", b"1", b'\n{"', b'":', b"}", b"\xff\xfe"])
    )
)
def test_any_bytes_give_a_finite_number_or_a_reason(saved, pieces):
    path = saved(b"".join(pieces))
    for reader in (read, lambda path: dakota.read(path, "results.out", ["drag"])):
        try:
            assert abs(reader(path)["drag"]) < float("inf")
        except NoResultError as error:
            assert str(error)


def test_dakota_parameters_file():
    spec = SessionSpec(
        name="s",
        variables={
            "n": {"low": 0, "high": 9, "type": "int"},
            "x": {"low": -2, "high": 2},
            "c": {"choices": ["a"]},
        },
        objectives={"f": "min"},
        constraints={"g": {"max": 0}},
    )
    assert dakota.parameters(spec, Candidate(17, {"n": 3, "x": -1.2, "c": "a"})).splitlines() == [
        "                                          3 variables",
        "                                          3 n",
        "                     -1.200000000000000e+00 x",
        "                                          a c",
        "                                          2 functions",
        "                                          1 ASV_1:f",
        "                                          1 ASV_2:g",
        "                                          1 derivative_variables",
        "                                          2 DVV_1:x",
        "                                          0 analysis_components",
        "                                         17 eval_id",
        "                                          0 metadata",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "1 2",
        "1.0 obj_fn\r\n2D0 con[1]\r\n",
        "1 f 2",
        "2 g\n1 f",
        "1\n2\n[ 3 4 ]\n[[ 1 2\n3 4 ]]",
        "\ufeff1 2",
    ],
)
def test_dakota_results(saved, text):
    assert dakota.read(saved(text), "results.out", ["f", "g"]) == {"f": 1, "g": 2}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (" Failed: no mesh", "Failed: no mesh"),
        ("1 f", "got 1"),
        ("1 2 3", "got 3"),
        ("1 nan", "nan"),
        ("1 ***** 2", "*****"),
        ("1,5 2", "comma"),
        ("1 g 2", "expected f"),
    ],
)
def test_dakota_failures(saved, text, reason):
    with pytest.raises(NoResultError, match=re.escape(reason)):
        dakota.read(saved(text), "results.out", ["f", "g"])

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r2service._simulator.reading import by_name, logs
from r2service._simulator.reading.numbers import NoResultError
from tests.support.simulators import simulator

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
    return simulator(path.parent, outputs, results=path.name, patterns=patterns).read(path.parent)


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
        ("Drag = 3\ndrag = 2", 2),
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
    "text",
    [
        "iter 1: drag = 0.8\niter 2: drag = 0.29",
        "iter 1: drag = 0.8\niter 2: drag = 0.4\nWriting the restart file\ndrag = 0.29",
        "drag = 1\nstep 1, lift = 2 N, drag = 0.8\nstep 2, lift = 3 N, drag = 0.29",
        "drag = 0.8\ndrag = 0.4\nFinal Drag = 0.29",
        "drag = 0.8\nFINAL DRAG: 0.29 newtons",
        "drag 0.8\nFinal drag 0.29",
        "iteration 9: drag = 0.4\nConverged after 10 iterations: drag = 0.29",
        "=== Iteration 1 ===\ndrag = 0.8\n=== Iteration 2 ===\ndrag = 0.29",
        "iter 1: drag = 0.8\n\nResults:\n  drag = 0.29",
        "iter 1: drag = 0.8 (rejected)\niter 2: drag = 0.29 (accepted)",
        "[solver] Mon Dec 21 23:59:59 drag = 0.8\n[solver] Tue Dec 22 00:00:01 drag = 0.29",
        "Time = 1\nforceCoeffs write:\n    drag : 0.8\nExecutionTime = 1 s\n\n"
        "Time = 2\nforceCoeffs write:\n    drag : 0.29\nEnd",
        "Initial conditions:\n  drag = 0\nForces:\n  drag = 0.4\nForces:\n  drag = 0.29",
        "Residuals: drag = 1e-3\ndrag = 0.4\nResiduals: drag = 1e-9\ndrag = 0.29",
        "limits:\n  drag: 1\ndrag: 0.29",
        "wing:\n  drag: 0.2\ntail:\n  drag: 0.09\ndrag: 0.29",
        "drag = 0.29\nForces: drag = 0.29",
        "drag = 0.29\nlift = 1.2  # last time: drag = 9",
        "drag = 0.29 N // run 4, drag = 9",
        "drag = 0.29 ! was, drag = 9",
        "drag = 0.8\nrun # 4: drag = 0.29",
        "drag = 0.8\n*** Warning: the mesh is coarse ***\ndrag = 0.29",
        "drag: diverged\ndrag: 0.29",
        "drag: 0.31\ndrag: 0.29 N (converged)",
        "drag: 0.29\ndrag:\n  pressure: 0.2\n  friction: 0.09",
        "drag = 0.29\nThe final drag is 0.29.",
        "drag = 0.29 +/- 0.01",
        "drag = 0.8\nDone. drag = 0.29",
        "Iteration 1\n  drag = 0.8\nAnalysis complete\n  drag = 0.29",
        "drag = 0.29\navg. drag = 9",
        "Side 2 at x = 1.0\n\n 8  rms: 0.2E-01  C at 30\n     drag = 0.8\n\n"
        "MARCH: Inverse\nSide 2 at x = 1.0\n\n 9  rms: 0.1E-02  D at 31\n     drag = 0.29",
        "drag = 0.29, 12 iterations",
        "drag = 0.8\nSolution converged. The final value of drag = 0.29",
        "drag = 0.29\ndrag: converged after 12 iterations\ndrag converged in 3 s\nFinal drag saved in file 3",
        "drag = 0.8\nCheckpoint saved\nRefining the mesh\ndrag = 0.29",
        "eta = 90 %, drag = 0.8\neta = 93 %, drag = 0.29",
        "init: drag = 1\nSIMPLE 1: drag = 0.8\nSIMPLE 2: drag = 0.29",
        "c> Meshing ...\n  drag = 0.8\n\nc> Wake ...\n  drag = 0.29",
        "drag = 0.8\nAnalysis finished successfully\nResults\n-------\ndrag = 0.29 N",
        "drag 0.8\ncells 6000\ndrag 0.29",
        "drag = 0.29 - lift = 1.2",
        "iter 1: drag = 0.8\nRestart file\niter 2: drag = 0.29 (accepted)",
        "[INFO] drag = 0.31\ndrag = 0.29 N (pressure and friction)",
        "drag = 0.31 N (an estimate)\nWARN drag = 0.29",
        "drag: AVG(v(out))=0.29 FROM 0 TO 0.01",
        "drag\n\n   0.29\n",
        "drag = 0.29\n\ndrag\n  1\n  2\n",
        "drag = 0.29 N / m",
        "drag =\n\n    0.2900\n\n",
        "drag =\n\n    0.8\n\ndrag =\n   2.9000e-01\nlift =\n   3",
        '{"status": "running", "drag": 0.8}\n{"status": "converged", "drag": 0.29}',
    ],
)
def test_the_value_that_is_plainly_meant_wins(saved, text):
    assert read(saved(text)) == {"drag": 0.29}


@pytest.mark.parametrize(
    "rival",
    [
        "Residuals: drag = 1e-9",
        "Fehlerschranke: drag = 1e-9",
        "iter 1 residual: drag = 1e-8\niter 2 residual: drag = 1e-9",
        "patch 1: drag = 1e-8\npatch 2: drag = 1e-9",
        "part=tail, drag=1e-9",
        "Final residuals: drag = 1e-9",
        "not converged: drag = 1e-9",
        "tolerances:\n  lift: 1\n  drag: 1e-9",
        "solver:\n  stop:\n    drag: 1e-9",
        "parts:\n- name: tail\n  drag: 1e-9",
        "Grenzwerte:\nlift = 1\ndrag = 1e-9",
        "Grenzwerte\n----------\n\ndrag = 1e-9",
        "Grenzwerte\n    drag = 1e-9",
        "Checking the residuals ...\ndrag = 1e-9",
        "Wind speed\ndrag = 1e-9",
        "Housing\ndrag = 1e-9",
        "forces on the tail\ndrag = 1e-9",
        "\nSurface: flap\n\nlift = 1\ndrag = 1e-9",
        "Limits\nmode: strict\ndrag = 1e-9",
        "drag = 1e-9 N (tolerance)",
        "=== Grenzwerte ===\ndrag = 1e-9",
        "# Grenzwerte\ndrag = 1e-9",
        "GRENZWERTE\ndrag = 1e-9",
        "Design limits\ndrag = 1e-9",
        "[grenzwerte]\nlift = 1\n\ndrag = 1e-9",
        "stop\n{\n    drag 1e-9\n}",
        "drag = 1e-9 (tolerance)",
        "drag = 1e-9 max",
        "drag = 1e-9 %",
        "drag = 1e-9  # Grenzwert",
        "lift = 1 % before: drag = 1e-9",
        "Drag = 1e-9",
        "status = ok  # run 4, drag = 1e-9",
        "Convergence criteria\ndrag = 1e-9",
        "Residuals: p = 1e-3\n           drag = 1e-9",
        "Grenzen at 0.5 s\n  drag = 1e-9",
        "final_drag = 1e-9",
        "drag_final = 1e-9",
        "drag (final): 1e-9",
        "The final drag is 1e-9.",
        '{"tolerances": {"drag": 1e-9}}',
        '{"kind": "residual", "drag": 1e-9}',
    ],
)
def test_rival_labels_fail_with_both_lines_and_the_way_out(saved, rival):
    with pytest.raises(
        NoResultError, match=r"line 2, 'drag = 0.29', and line \d, '.*1e-9.*\[simulator.outputs\]"
    ):
        read(saved(f"start\ndrag = 0.29\n{rival}\n"))


def test_a_rival_is_seen_across_any_number_of_iterations(saved):
    noise = "".join(f"step {n}: drag = {n}\n" for n in range(3000))
    residuals = "".join(f"Residuals: drag = {n}e-9\n" for n in range(3000))
    assert read(saved(residuals + noise)) == {"drag": 2999}
    with pytest.raises(NoResultError, match="line 3000, 'step 2999: drag = 2999', and line 6000"):
        read(saved(noise + residuals))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        *((f"drag = 1\ndrag = {word}", word) for word in ("********", "NaN", "-nan(ind)", "1.#INF", "1e999")),
        *((f"drag = {word}", word) for word in ("4.7k", "1.2.3", "0x10", "1_000", "1-2", "1 234", "1.5 E-3")),
        *(
            (f"drag: 1\ndrag: {word}", word)
            for word in ("diverged", "not converged", "N/A", "---", "n.a. (3)", "final 0.2")
        ),
        *(
            (f"drag = {text}", "not one number")
            for text in ("0.2 + 0.09 = 0.29", "0.3 - 0.01", "0.2 N + 0.09 N", "0.2 (form) + 0.09", "2 * pi")
        ),
        ("drag = 0.8 -> 0.29", "not one number"),
        ("drag: 0.2 + 0.09", "not one number"),
        *((f"drag = {text}", "not one number") for text in ("0.2, 0.09", "2 ** 3", "2 m^2 * 3")),
        ("drag = 1\nstep 9: drag did not converge", "did not converge"),
        ("drag 1\ndrag diverged", "diverged"),
        ("1 drag\nfailed drag", "failed"),
        ("drag: 1\nERROR: drag: diverged", "diverged"),
        ("drag: 1\ndrag:\nlift: 2", "empty"),
        ("Final drag = 1\ndrag = 2", "two readings"),
        ("Wing\nstep 1: drag = 1\nTail\nstep 1: drag = 2\nstep 2: drag = 3", "two readings"),
        ("drag: v(out)=0.5 AT 0.001", "not a plain finite number"),
        ("drag: residual=1e-9", "not a plain finite number"),
        ("drag = 1.5n", 'add suffixes = "spice"'),
        ("drag = 1 kN\ndrag = 225 lbf", "two readings"),
        ("drag =\n\n   1.0e+03 *\n\n   1.2", "not one number"),
        ("drag =\n\n   1\n   2\n", "not one number"),
        ('{"limits": {"drag": 1}, "run": {"forces": {"drag": 2}}}', "2 places"),
        ("lift = 1\ndarg = 2\nend", "nearest: line 2, 'darg = 2'"),
        ("drag = 1,5", "comma"),
        ("drag = 1,234.5", "comma"),
        ("1,5 drag", "comma"),
        ("1 drag\nNaN drag", "NaN"),
        ("drag = 2 x 10^3", "not one number"),
        ("drag = 1\ndrag =\n5", "empty"),
        ("total_drag = 9", "drag is missing"),
        ("total drag = 9", "nearest: line 1, 'total drag = 9'; give its `name`"),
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


def test_symbols_that_differ_in_case_are_two_names_if_the_log_has_both(saved):
    assert read(saved("CLa = 5\nCla = 1\nCLb = 0\nClb = 2"), ["CLa", "Clb"]) == {"CLa": 5, "Clb": 2}
    assert read(saved("cla = 5"), ["CLa"]) == {"CLa": 5}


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
    monkeypatch.setattr(logs, "_BLOCK", 50)
    monkeypatch.setattr(logs, "_MARGIN", 40)
    monkeypatch.setattr(by_name, "_JSON_BLOCKS", 1)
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
    column = {"outputs": {"drag": {"column": "drag", "take": "max"}}}
    for table in ({}, {"format": "dakota"}, column, {"outputs": {"drag": {"column": 2, "after": "1"}}}):
        try:
            assert abs(simulator(path.parent, results="out", **table).read(path.parent)["drag"]) < float(
                "inf"
            )
        except NoResultError as error:
            assert str(error)

"""The rules of [simulator.outputs]."""

import math
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r2service import InvalidArgumentError
from r2service._simulator.reading import logs, readings
from r2service._simulator.reading.numbers import NoResultError
from r2service._spec.files import read_spec_file
from tests.support.simulators import attempt, simulator

POLAR = """
 Calculated polar for: NACA 2412

 1 1 Reynolds number fixed          Mach number fixed

 xtrf =   1.000 (top)        1.000 (bottom)
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       CM     Top_Xtr
  ------ -------- --------- -------- --------
   0.000   0.2000   0.00500  -0.0520   0.6500
   4.000   0.7000   0.00700  -0.0570   0.4000
   8.000   1.1000   0.01200  -0.0440   0.0700
"""
NODES = """
 displacements (vx,vy,vz) for set ALL and time  0.1000000E+01

         1  9.000000E+00  9.000000E+00  9.000000E+00

 stresses (elem, integ.pnt.,sxx,syy,szz) for set ALL and time  0.1000000E+01

         1   1  9.000000E+03  0.000000E+00  0.000000E+00

 displacements (vx,vy,vz) for set ALL and time  0.2000000E+01

         1  0.000000E+00  0.000000E+00  1.000000E+00
         2  2.000000E+00 -3.000000E+00  6.000000E+00

 stresses (elem, integ.pnt.,sxx,syy,szz) for set ALL and time  0.2000000E+01

         1   1  1.000000E+02  0.000000E+00  0.000000E+00
         1   2 -2.500000E+02  0.000000E+00  0.000000E+00
"""
ANTENNA = """
                        --------- ANTENNA INPUT PARAMETERS ---------
  TAG   SEG       VOLTAGE (VOLTS)         IMPEDANCE (OHMS)
  No:   No:     REAL      IMAGINARY     REAL      IMAGINARY
    2    32  1.0000E+00  0.0000E+00  2.5000E+01 -1.2000E+01


                        ---------- RADIATION PATTERNS -----------

 ---- ANGLES -----     ----- POWER GAINS -----       ---- POLARIZATION ----
  THETA      PHI       VERTC    TOTAL       AXIAL      TILT  SENSE   MAGNITUDE
 DEGREES   DEGREES        DB       DB       RATIO   DEGREES            VOLTS/M
    0.00      0.00   -999.99  -999.99      0.0000      0.00         0.0000E+00
   90.00      0.00   -999.99     8.50      0.0000     90.00 LINEAR  1.0000E+00
   90.00    180.00   -999.99    -6.25      0.0000     90.00 LINEAR  2.0000E-01

  DATA CARD No:   4 EN   0     0     0     0  0.00000E+00  0.00000E+00
"""
FORCES = """# Force coefficients
# dragDir     : (1.0e+00 0.0e+00 0.0e+00)
# magUInf     : 1.0e+00
#
# Time        \tCd          \tCd(f)       \tCl
1             \t9.0e+00\t4.0e+00\t0.0e+00
2             \t2.0e+00\t1.0e+00\t-3.0e+00
3             \t4.0e+00\t2.0e+00\t1.0e+00
"""


def pages(*rows, title="SAG OF NODES"):
    """A report with one page for each text of rows."""
    return "".join(
        f"1  JOB   MAY 4, 2021   PAGE {n}\n\n  {title}\n\n id u\n{text}" for n, text in enumerate(rows)
    )


PAGED = pages(" 7 1.0\n 3 9.0\n", " 5 2.0\n 4 3.0\n")
MEASURES = "Measure: m1\n step v\n 1 0.5\n 2 0.7\n\nMeasure: m2\n step v\n 1 0.8\n 2 0.9\n"
WRAPPED = "! f a b\n! c d\n1.0 0.1 0.2\n 0.3 0.4\n2.0 0.5 0.6\n 0.7 0.8\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")

    def read(text, **rule):
        (folder / "stdout.log").write_bytes(text if isinstance(text, bytes) else text.encode())
        return simulator(folder, outputs={"drag": rule}).read(folder)["drag"]

    return read


@pytest.mark.parametrize(
    ("text", "rule", "value"),
    [
        (POLAR, {"column": "CL", "where": "alpha == 4"}, 0.7),
        (POLAR, {"column": "CL / CD", "take": "max"}, 100),
        (POLAR, {"column": "cm", "take": "absmax"}, 0.057),
        (POLAR, {"column": 3, "take": "first"}, 0.005),
        (POLAR, {"column": "c2", "where": "0 < c1 < 8"}, 0.7),
        (POLAR, {"column": "CL", "after": "alpha", "last": 1}, 1.1),
        (NODES, {"after": "displ", "until": "stresses", "column": "hypot(c2, c3, c4)", "take": "max"}, 7),
        (NODES, {"after": "displ", "column": 2, "take": "max"}, 2),
        (NODES, {"after": "displ", "until": r"^\s*$", "column": 4, "take": "sum"}, 7),
        (NODES, {"after": "stresses", "until": "displ", "column": 3, "take": "absmax"}, 250),
        (NODES, {"until": "stresses", "column": 2}, 9),
        (ANTENNA, {"after": "INPUT PARAMETERS", "column": 5}, 25),
        (ANTENNA, {"after": "RADIATION", "column": 4, "where": "c1 == 90 and c2 == 180"}, -6.25),
        (ANTENNA, {"after": "RADIATION", "column": 4, "take": "max"}, 8.5),
        (ANTENNA, {"column": "TOTAL", "take": "max"}, 8.5),
        (ANTENNA, {"column": "MAGNITUDE", "where": "PHI == 180"}, 0.2),
        (FORCES, {"column": "Cd", "last": 2, "take": "mean"}, 3),
        (FORCES, {"column": "Cd(f)", "take": "last"}, 2),
        (FORCES, {"column": "`Cd(f)` + Cl", "take": "min"}, -2),
        (FORCES, {"column": "Cl", "last": 2, "take": "rms"}, math.sqrt(5)),
        (FORCES, {"column": "Cd", "last": 2, "take": "first"}, 2),
        ("# Time (x y) (px py)\n1 (2 3) (4 5)", {"column": "px"}, 4),
        ("%eval_id interface f\n1 NO_ID 2.5\n2 NO_ID 1.5", {"column": "f", "take": "min"}, 1.5),
        ('"Iter",  "rms[P]", "CD"\n0, -1, 2\n', {"column": "CD"}, 2),
        ("Time (s)  Drag force [N]\n1  2", {"column": "Drag force"}, 2),
        ("t [s] F [N]\n1 2", {"column": "F"}, 2),
        ("t F\ns N\n1 2", {"column": "F"}, 2),
        ("+---+---+\n| t | F |\n+---+---+\n| 1 | 2 |\n+---+---+", {"column": "F"}, 2),
        ('VARIABLES = "t", "F"\nZONE I=1\n1 2', {"column": "F"}, 2),
        ("t,F,\n1,2,\n", {"column": "F"}, 2),
        ("t,F\n1,2,\n", {"column": "F"}, 2),
        ("t\tu\tF\n1\t\t2\n", {"column": "F"}, 2),
        ('part,note,F\nwing,"a, b",2\ntail,c,3', {"column": "F", "where": "part == 'wing'"}, 2),
        ("part F\nleft 2\nright 3", {"column": 2, "take": "sum"}, 5),
        ("time 10 20\n1 2 3\n2 4 5", {"column": 2, "take": "max"}, 4),
        ("1 2.0D+00-3.0D+00\n2 1.0D+00-4.0D+00", {"column": 3, "take": "min"}, -4),
        ("2\n3\n", {"column": 1, "take": "sum"}, 5),
        ("t F\n1 NaN\n2 ****\n3\n4 2", {"column": "F", "take": "last"}, 2),
        ("t u F\n1 NaN 2", {"column": "F"}, 2),
        ("t F\n1 NaN\n2 3", {"column": "F", "where": "t > 1"}, 3),
        (
            "t F\n1 9\nwarning: the step was cut\n2 3\nt F\n3 4\nAll done\nElapsed: 5",
            {"column": "F", "take": "sum"},
            16,
        ),
        ("t F\n1 2\n\nx y\n1 9", {"column": "F", "take": "last"}, 2),
        ("1 2\n3 4\n5 6", {"after": "^1", "column": 2, "take": "min"}, 4),
        ("t c1 c2\n1 2 3", {"column": "c1"}, 2),
        (PAGED, {"column": "u", "take": "max"}, 9),
        (PAGED, {"column": 2, "take": "sum"}, 15),
        (PAGED, {"after": "SAG", "column": "u", "take": "last"}, 3),
        (PAGED, {"after": "SAG", "column": "u", "where": "id == 5"}, 2),
        (PAGED + pages(" 7 50.0\n", title="FORCES"), {"column": "u", "where": "id == 5"}, 2),
        (pages(" 1 9.0\n 2 8.0\n", " 1 2.0\n 2 3.0\n"), {"after": "SAG", "column": "u", "take": "max"}, 3),
        ("total force\n\n 1.5 2.0\n\ntotal force\n\n 2.5 3.0\n", {"after": "total", "column": 2}, 3),
        (MEASURES, {"after": "m2", "column": "v", "take": "min"}, 0.8),
        (MEASURES, {"column": "v", "where": "v > 0.85"}, 0.9),
        ("id u\n1 2.0\n\nPage 2  Mon May 3 10:00:00 2021\n\n2 3.0", {"column": "u", "take": "sum"}, 5),
        ("t F\n1 2\n3 faces are reversed on 2 outlets.\n\nt F\n4 3", {"column": "F", "where": "t == 4"}, 3),
        ("@ view 0.1, 0.2\n@ legend 0.7 0.8\n0 5\n1 7", {"column": 2, "take": "mean"}, 6),
        ("id u\n1* 2.0\nTank 3.0\n3 4.0", {"column": "u", "where": "id == 3"}, 4),
        ("id u\n1* 2.0\n3 4.0", {"column": "u", "where": "id == 1"}, 2),
        ("id u\n1 2.0\n2 3.0 Tank", {"column": "u", "take": "sum"}, 5),
        ("        u     v\n a   1.50  2.50\n b   3.50  4.50", {"column": "v", "take": "sum"}, 7),
        ("it res time/iter\n1 0.5 0:00:09 2\n2 0.25 0:00:04 1", {"column": "res", "take": "last"}, 0.25),
        ("p F\n---\na 1\nb 2\n---\nNet 3", {"column": "F", "where": "p == 'Net'"}, 3),
        ("|p|F|\n---\n|a|1|\n---\n|b|2|\n---\n|c|3|\n---", {"column": "F", "take": "sum"}, 6),
        ("p,F\na,2\n\nb,3\nElapsed: 5", {"column": "F", "take": "sum"}, 5),
        ("p F\na 2\nb 3\nTotal 5", {"column": "F", "take": "last"}, 5),
        ("Go\n\nLoads\nid F\n1 2\n\nLoads\nid F\n1 3", {"after": "Go", "column": "F", "take": "last"}, 3),
        (
            "Go\nid F\n5 2\n\nnote\nid F\n1 3\nEnd",
            {"after": "Go", "until": "End", "column": "F", "take": "sum"},
            5,
        ),
        (WRAPPED, {"column": "b", "where": "f == 2"}, 0.6),
        ("drag = 4.7kOhm", {"suffixes": "spice"}, 4700),
        ("drag = 3MEG", {"suffixes": "spice"}, 3e6),
        ("t v\n1n 2.5m\n2n 1.5u", {"column": "v", "take": "max", "suffixes": "spice"}, 2.5e-3),
        ("td=1.5\u00b5s", {"pattern": r"td=([\d.]+)", "suffixes": "spice"}, 1.5e-6),
        ("td=1.5ms", {"pattern": r"td=([\d.]+)ms"}, 1.5),
        ("m=12.5kg", {"pattern": r"m=([\d.]+)"}, 12.5),
        ("Total  mass ....... 12.5 kg", {"name": "total mass"}, 12.5),
        ("mass = 1\nTotal mass (kg): 12.5", {"name": "Total mass"}, 12.5),
        ("Cd = 1\nCd = 2\nCd = 4", {"name": "Cd", "last": 2, "take": "mean"}, 3),
        ('{"Total mass": 12.5}', {"name": "Total mass"}, 12.5),
        ("drag = 2\nLimits:\n drag = 9", {"until": "Limits"}, 2),
        ("margin 3\nmargin -1\nmargin 2", {"pattern": r"margin\s+(\S+)", "take": "min"}, -1),
        ("margin NaN\nmargin 2", {"pattern": r"margin\s+(\S+)"}, 2),
        ("A\nm 1\nB\nm 2\nA\nm 3\nB\nm 4", {"after": "A", "until": "B", "pattern": r"m (\S+)"}, 3),
    ],
)
def test_rule_finds_the_value(read, text, rule, value):
    assert read(text, **rule) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "rule", "reason"),
    [
        (POLAR, {"column": "CL"}, "several rows, from line 11, '0.000 0.2000"),
        (POLAR, {"column": "CL", "where": "alpha == 5"}, "no row has alpha == 5"),
        (POLAR, {"column": "Top_Xtrr", "take": "max"}, "did you mean 'Top_Xtr'?; nearest: line 9, 'alpha CL"),
        (POLAR, {"column": 9, "take": "max"}, "5 columns, too few for column 9"),
        (POLAR, {"column": "2", "take": "max"}, "needs no quotes"),
        (POLAR, {"column": "CL", "last": 4, "take": "mean"}, "at least 4 values in stdout, got 3"),
        (POLAR, {"column": "CL / alpha", "take": "max"}, "the formula gives inf (stdout, line 11"),
        (POLAR[: POLAR.index("   0.000   0.2")], {"column": "CL"}, "no rows under a header with 'CL'"),
        (
            NODES,
            {"after": "displacments", "column": 2},
            "no line matches after = 'displacments'; nearest: line 10",
        ),
        (NODES, {"column": 2, "take": "max"}, "another table may start here"),
        (NODES, {"after": "displ", "column": 5, "take": "max"}, "too few for column 5"),
        ("u\n\n1 2\n\nforces on set B\n\n5 9", {"after": "u", "column": 2, "take": "max"}, "another table"),
        ("t F\n1 2\nbad mesh\n2 3", {"column": "F", "take": "last"}, "another table"),
        (ANTENNA, {"column": "MAGNITUDE", "take": "max"}, "a short row"),
        (ANTENNA, {"column": "REAL"}, "columns 3 and 5 are both called 'REAL'"),
        (
            "t F\n1 2\n2 NaN",
            {"column": "F", "take": "min"},
            "'NaN', not a plain finite number (stdout, line 3",
        ),
        ("t F\n1 2\nnan nan", {"column": "F", "take": "last"}, "nan"),
        ("t F\n1 2\n2 ******", {"column": "F", "take": "last"}, "******"),
        ("t F\n1 2\n**** ******", {"column": "F", "take": "last"}, "******"),
        ("t F\n1 2\n2 diverged", {"column": "F", "take": "last"}, "diverged"),
        ("t F\n1 2\n2 1_0", {"column": "F", "take": "last"}, "1_0"),
        ("t F\n1 2\nnan 3", {"column": "F", "where": "t > 0", "take": "last"}, "nan"),
        ("t F u\n1 2.55 3\n2 2.5", {"column": "F", "take": "last"}, "a short row"),
        ("t F u\n1 2.55 3\n2", {"column": "F", "take": "last"}, "a short row"),
        ("t,F,u\n1,2,3\n2,,3", {"column": "F", "take": "mean"}, "empty"),
        ("t F\n1 2 3", {"column": "F"}, "a long row"),
        ("t F\n1 2\n2 3\ntotal 5", {"column": "F", "take": "sum"}, "a row unlike the others"),
        ("t F\n1 2\nNA NA", {"column": "F", "take": "last"}, "'NA'"),
        ("1 diverged\n2 3", {"column": 2, "take": "first"}, "diverged"),
        ("part F\nleft 2\nright broken", {"column": "F", "take": "sum"}, "broken"),
        (PAGED, {"after": "SAG", "column": "u", "take": "max"}, "only the last page"),
        (PAGED, {"after": "SAG", "column": "u", "where": "id == 3"}, "only the last page"),
        (PAGED, {"after": "SAG", "pattern": r"^ \d (\S+)", "take": "max"}, "only the last page"),
        (
            PAGED + PAGED,
            {"after": "SAG", "occurrence": "first", "column": "u", "take": "sum"},
            "another table",
        ),
        (PAGED + pages(" 2 50.0\n", title="FORCES"), {"column": "u", "take": "max"}, "another table"),
        (MEASURES, {"column": "v", "take": "last"}, "another table"),
        ("id fx\n1 2\n2 3\n\nmoments\n\n3 20\n4 30", {"column": "fx", "take": "max"}, "another table"),
        ("p F\na 2\nb 3\nand so on\nc 1", {"column": "F", "take": "sum"}, "another table"),
        ("p,F\na,2\nb,3\n\nTotal,5", {"column": "F", "take": "sum"}, "a row unlike the others"),
        (
            PAGED * 2 + "End",
            {"after": "SAG", "occurrence": "first", "until": "End", "column": "u", "take": "sum"},
            "another table",
        ),
        (MEASURES + "End", {"after": "m1", "until": "End", "column": "v", "take": "max"}, "another table"),
        (WRAPPED, {"column": "d", "take": "last"}, "if rows wrap"),
        (WRAPPED, {"column": "b", "take": "last"}, "if rows wrap"),
        ("t F\n1 2\n2 the solver has failed", {"column": "F", "take": "last"}, "a long row"),
        ("td=1.5ns", {"pattern": r"td=([\d.]+)"}, "took only '1.5' of '1.5ns'"),
        ("drag = 2a", {"suffixes": "spice"}, "not a plain finite number"),
        ("t;F\n1;2,5", {"column": "F"}, "comma"),
        ("1,5 2,5", {"column": 1}, "comma"),
        ("F\n1,5", {"column": "F"}, "a long row"),
        ("t  F (std)\n1  2", {"column": "F"}, "no rows under a header with 'F'"),
        ("t c1 c2\n1 2 3", {"column": "c1 + 1"}, "in backticks"),
        ("1e308\n1e308", {"column": 1, "take": "sum"}, "too large"),
        ("A\nt F\n1 2\nA\nt F\n", {"after": "A", "column": "F"}, "missing"),
        ("drag = 2\nend", {"after": "drag"}, "the section is after = 'drag'"),
        ("wing: drag = 1\ntail: drag = 2", {"take": "max"}, "two readings"),
        (
            "Margin: 3",
            {"pattern": r"margin\s+(\S+)"},
            r"nothing matches 'margin\s+(\S+)'; nearest: line 1, 'Margin: 3'",
        ),
        ("m 1\nm NaN\nm 2", {"pattern": r"m (\S+)", "take": "min"}, "NaN"),
        ("a\fb\0c\nTotal mas = 1", {"name": "Total mass"}, "nearest: line 2, 'Total mas = 1'"),
        ("", {"file": "out/*.dat"}, "the program did not write out/*.dat"),
    ],
)
def test_rule_fails_with_the_cause(read, text, rule, reason):
    with pytest.raises(NoResultError, match=re.escape(reason)):
        read(text, **rule)


@pytest.mark.parametrize(
    ("text", "rule", "values"),
    [
        ("wing 1: drag = 2\ntail's: drag = 3", {}, [2, 3]),
        ("drag = 2 N\ndrag = 3 N (limit)", {}, [2, 3]),
        ("drag = 2\n\n[limits]\ndrag = 3", {}, [2, 3]),
        ("Wing:\n  drag: 2\nTail (left):\n  drag: 3", {}, [2, 3]),
        ("Cd: 2 | x\n\nPart: flap\nCd ( 20%): 3 | x", {"name": "Cd"}, [2, 3]),
        ("Flow\n  out 2\n\nHeat [W]\n  out 3", {"after": "Flow", "name": "out"}, [2, 3]),
        ("t F\n1 2\n2 3", {"column": "F"}, [3]),
        ("t F\n1 2\n2 3\ntotal 5", {"column": "F", "take": "sum"}, [5]),
        ("p F\n---\na 1\nb 2\n---\nNet 3", {"column": "F", "take": "sum"}, [3]),
        (MEASURES, {"after": "m1", "column": "v", "take": "max"}, [0.7]),
        ("Case 1\nt F\n1 2\n\nCase 2\nt F\n1 3", {"after": "Case 1", "column": "F", "take": "max"}, [2]),
        (PAGED, {"after": "SAG", "column": "u", "take": "sum"}, [15, 5]),
        (PAGED, {"after": "SAG", "until": "PAGE", "column": "u", "take": "sum"}, [15, 5]),
    ],
)
def test_each_rule_that_a_refusal_offers_can_be_pasted(read, tmp_path, text, rule, values):
    with pytest.raises(NoResultError) as refusal:
        read(text, **rule)
    found = []
    for offer in re.findall(r"drag = \{ .*? \}", str(refusal.value)):
        (tmp_path / "rule.toml").write_text(offer)
        found.append(read(text, **read_spec_file(tmp_path / "rule.toml")["drag"]))
    assert found == values, refusal.value


@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(
    st.lists(st.tuples(*[st.floats(-1e100, 1e100)] * 3), min_size=1, max_size=12),
    st.sampled_from([" ", "    ", ",", ", ", ";", "\t", " \t", " | "]),
    st.sampled_from(
        ["{}\n", "# {}\n", "%{}\n", "A title, of 2 lines\n\n{}\n-----\n", "# a note\n#\n# {}\n\n"]
    ),
    st.sampled_from([repr, "{:.17E}".format, lambda value: f"{value:+.17E}".replace("E", "D")]),
    st.sampled_from([("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]),
    st.sampled_from(["b", 2, "c2", "b * 1"]),
    st.sampled_from(["last", "first", "min", "max", "absmax", "mean", "rms", "sum"]),
    st.sampled_from([7, 50, 2**20]),
)
def test_any_table_gives_what_numpy_does(read, rows, separator, head, written, saved, column, take, block):
    text = head.format(separator.join("abc")) + "".join(
        separator.join(map(written, row)) + "\n" for row in rows
    )
    b = np.array(rows)[:, 1]
    sums = {"mean": math.fsum(b) / len(b), "sum": math.fsum(b), "rms": math.hypot(*b) / len(b) ** 0.5}
    expected = {"last": b[-1], "first": b[0], "min": b.min(), "max": b.max(), "absmax": abs(b).max()} | sums
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(logs, "_BLOCK", block)
        value = read(text.replace("\n", saved[1]).encode(saved[0]), column=column, take=take)
    assert value == pytest.approx(expected[take], rel=1e-12, abs=0)


def test_sections_and_patterns_are_found_wherever_a_long_file_is_cut(read, monkeypatch):
    for block in range(1, 90, 4):
        monkeypatch.setattr(logs, "_BLOCK", block)
        assert read(NODES, after="displ", until="^$", column=4, take="sum") == 7
        assert read(NODES, after="stresses", pattern=r"1 +\d +(\S+)", take="sum") == -150
        assert read(ANTENNA, column="TOTAL", where="THETA > 0", take="sum") == 2.25


def test_pattern_may_span_a_long_log(read):
    assert read("Results\n" + "noise\n" * 300_000 + "Cd 2", pattern=r"(?s)Results.*?Cd (\S+)") == 2


def test_memory_does_not_grow_with_a_table(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_BLOCK", 2**12)
    monkeypatch.setattr(readings, "_BATCH", 100)
    solver, peaks = simulator(tmp_path, outputs={"drag": {"column": "F", "take": "mean"}}), []
    for rows in (3000, 9000):
        (tmp_path / "stdout.log").write_text("# t F\n" + "".join(f"{n} {n}.5\n" for n in range(rows)))
        tracemalloc.start()
        assert solver.read(tmp_path) == {"drag": rows / 2}
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    "places",
    [
        ["9/f", "10/f"],
        ["0.25/f", "0.5/f"],
        ["1e-05/f", "0.001/f"],
        ["a/f.dat", "a/f_1.dat"],
        ["a/f.9", "a/f.10"],
    ],
)
def test_glob_takes_its_last_match_in_natural_order(tmp_path, places):
    for value, place in enumerate(places):
        (tmp_path / place).parent.mkdir(exist_ok=True)
        (tmp_path / place).write_text(f"drag = {value}")
    assert simulator(tmp_path, outputs={"drag": {"file": "*/f*"}}).read(tmp_path) == {"drag": 1}


def test_file_that_was_copied_in_is_read_only_once_a_step_has_written_it(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case" / "9.log").write_text("drag = 9\n")

    def outcome(script):
        table = {"files": {".": "case"}, "outputs": {"drag": {"file": "*.log"}}}
        return attempt(simulator(tmp_path, command=["sh", "-c", script], **table), tmp_path)

    assert "did not write 9.log: it is unchanged" in outcome("echo 'drag = 5'").reason
    assert outcome("echo 'drag = 1' > 1.log").outputs == {"drag": 1}
    assert outcome("echo 'drag = 9' > 9.log").outputs == {"drag": 9}


def test_only_outputs_that_are_needed_must_have_a_value(tmp_path):
    spec = {"outputs": ["lift", "drag", "steps", "heat"], "derived": {"glide": "lift / drag"}}
    solver = simulator(tmp_path, ["glide"], spec)
    (tmp_path / "stdout.log").write_text("lift = 2\ndrag = 1\nglide = 9\nheat = NaN")
    assert solver.read(tmp_path) == {"lift": 2, "drag": 1}
    (tmp_path / "stdout.log").write_text("steps = 1")
    with pytest.raises(NoResultError, match=r"^lift is missing from stdout.*Also not read: drag$"):
        solver.read(tmp_path)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({"darg": {}}, "'darg' is not a measured output; did you mean 'drag'?"),
        ({"x": {}}, "it is a variable"),
        ({"drag": "Cd"}, "simulator.outputs.drag: expected a table"),
        ({"drag": {"colum": 1}}, "did you mean 'column'?"),
        ({"drag": {"column": 0}}, "a number from 1"),
        ({"drag": {"column": True}}, "a number from 1"),
        ({"drag": {"column": "hypt(c2, c3)"}}, "did you mean 'hypot'?"),
        ({"drag": {"column": 1, "pattern": "(1)"}}, "either pattern or column"),
        ({"drag": {"column": 1, "last": 5}}, "say what to take"),
        ({"drag": {"column": 1, "take": "median"}}, "'absmax'"),
        ({"drag": {"column": 1, "where": "alpha = 4"}}, "compare with =="),
        ({"drag": {"column": 1, "where": "alpha - 4"}}, "expected a comparison"),
        ({"drag": {"where": "a > 1"}}, "give a column too"),
        ({"drag": {"file": "../out"}}, "inside the candidate's folder"),
        ({"drag": {"occurrence": "first"}}, "match `after`, so give that too"),
        ({"drag": {"after": "("}}, "not a regular expression"),
    ],
)
def test_mistake_is_refused_beforehand(tmp_path, outputs, message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        simulator(tmp_path, outputs=outputs)

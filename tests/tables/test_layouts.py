"""Headers, units and separators, as other tools and people write them."""

import re

import pytest

from r2service import InvalidArgumentError
from r2service._sheets.units import is_unit, same_unit
from tests.support.sheets import edited, read, workbook

VALUES = [[2, 12.5, 0.29], [3, 11.5, 0.31]]
ROWS = "2,12.5,0.29\n3,11.5,0.31\n"
SPACED = ROWS.replace(",", " ")
SAME = {
    "blanks": "span mass drag\n" + SPACED,
    "blanks and tabs": "  span mass\tdrag\n 2.0   12.5 \t.29  \n\n 3.0 11.5 0.31\n",
    "blanks with units": "span (m)  mass [kg] drag (N m)\n---- ---- ----\n" + SPACED,
    "blanks with phrases": "Run no   span  mass  drag  when\n"
    "1  2  12.5  0.29  1 May\n2  3  11.5  0.31  2 May\n",
    "blanks with quotes": 'span mass drag note\n2 12.5 0.29 "a ""b"" c"\n3 11.5 0.31 ""\n',
    "blanks with decimal commas": "span mass drag\n" + SPACED.replace(".", ","),
    "comments": "# span and mass of 2 wings\n# span mass drag\n# 9 9 9\n"
    + SPACED
    + "# 2 runs\nAll went well\n",
    "hash": "#span,mass,drag\n" + ROWS + "#4,9,9\n",
    "percent": "% span,mass,drag\n" + ROWS,
    "slashes": "// span mass drag\n" + SPACED,
    "a column called #": "#,span,mass,drag\n#1,2,12.5,0.29\n#2,3,11.5,0.31\n",
    "R": '"span" "mass" "drag"\n"1" 2 12.5 0.29\n"2" 3 11.5 0.31\n"3" 4 NA NA\n',
    "json lines": '{"span": 2, "mass": 12.5, "drag": 0.29}\r\n\r\n{"drag": 0.31, "span": 3, "mass": 11.5}',
    "json objects": '{\n "span": 2, "mass": 12.5, "drag": 0.29\n}{"drag": 0.31, "span": 3, "mass": 11.5}\n',
    "optuna": "values_0,values_1,params_span,state\n12.5,0.29,2,COMPLETE\n11.5,0.31,3,COMPLETE\n,,,WAITING\n",
    "optuna by name": "values_drag,params_span,user_attrs_drag,user_attrs_mass\n.29,2,7,12.5\n.31,3,7,11.5\n",
    "mlflow": "params.span,metrics.mass,metrics.drag\n" + ROWS,
    "a remark beside the name": "span,mass (kg),drag,mass (target)\n" + ROWS.replace("\n", ",9\n"),
    "minutes of a variable": "span (min),mass,drag\n" + ROWS,
    "one unit in two spellings": "span (µm),mass,drag\n2,12.5,0.29\nspan [um],mass (kg),drag\n3,11.5,0.31\n",
    "planned rows": "span,mass,drag\n" + ROWS + "4,PENDING,PENDING\n5,NA,<NA>\n6,tbd,\n",
}
REFUSED = {
    "row 3: 2 cells under a header of 3; between blanks": "span mass drag\n2 12.5 0.29\n3 0.31\n",
    "row 2: 4 cells under a header of 3; between blanks": "span mass drag\n2 1 200.5 0.29\n",
    "row 3: mass is in 'g' here, but in 'kg' above": "span,mass (kg),drag\n2,1,1\nspan,mass [g],drag\n",
    "row 5: mass is in 'g' here": "span,mass,drag\nm,kg,N\n2,1,1\nspan,mass,drag\n(m),(g),(N)\n3,1,1\n",
    "row 3: drag is in 'mPa' here": "span,mass,drag (MPa)\n2,1,1\nspan,mass,drag (mPa)\n",
    "row 3: the header has no column drag; is it 'drag (sd)'": "span,mass,drag\n2,1,1\nspan,mass,drag (sd)",
    "row 3: the header has no column mass, drag": "span,mass,drag\n2,1,1\nspan,weight,lift\n3,1,1",
    "no column mass, drag. If it is one of 'obj_fn_1'": "%span obj_fn_1 obj_fn_2\n" + SPACED,
    "no column mass, drag. If it is one of 'values_0'": "params_span,values_0,values_1,values_2\n",
    "expected lines of at most": "x" * 2**22,
    "not valid JSON": '{"span": 2, "mass": 12.5, "drag": 0.29}\n{"span": 3, "ma',
    "nested too deeply": '{"span": ' + "[" * 100_000,
    "row 2: expected an object": '{"span": 2, "mass": 12.5, "drag": 0.29}\n7\n',
}


@pytest.mark.parametrize("layout", SAME)
def test_a_layout_gives_the_same_values(layout):
    assert read(SAME[layout]) == VALUES


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_layout_is_refused(message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        read(REFUSED[message])


@pytest.mark.parametrize(
    "remark",
    [
        *(
            "std",
            "SD",
            "SEM",
            "CV",
            "dev",
            "target",
            "predicted",
            "Soll",
            "min",
            "max",
            "avg",
            "old",
            "2",
            "",
        ),
        *("±", "σ", "% error", "N, std", "std, N", "N/kg, std", "x1000", "10^3 N", "run 2", "n=3", "95% CI"),
    ],
)
def test_a_remark_in_brackets_is_another_quantity(remark):
    text = f"span;mass;drag ({remark})\n" + ROWS.replace(",", ";")
    with pytest.raises(InvalidArgumentError, match=r"no column drag; is it .*--column"):
        read(text)
    assert read(text, given={"drag": f"drag ({remark})"}) == VALUES


def test_units_are_known_by_their_parts():
    units = "kg,KG,°C,℃,degC,%,wt%,mol %,-,m/s²,m^2,kg m-3,N·m,kN-m,"
    units += "W/(m K),1/s,$/part,mg/mL,µL,hours,in mm,кг,\udcb0C"
    assert [unit for unit in units.split(",") if not is_unit(unit)] == []


def test_only_spellings_of_one_unit_are_the_same():
    for pair in (
        "N/mm²|N / mm^2",
        "°C|deg C",
        "ml|mL",
        "KG|kg",
        "MPA|MPa",
        "s|sec",
        "h|hours",
        "N m|Nm",
        "µs|us",
        "\udcb0C|°C",
    ):
        assert same_unit(*pair.split("|")), pair
    for pair in ("mPa|MPa", "m s|ms", "m|mm", "°C|°F", "min|m", "mW|MW", "m2|m3", "m/s|m s"):
        assert not same_unit(*pair.split("|")), pair


def test_the_specs_unit_is_the_only_one_accepted():
    spec = {"units": {"mass": "kg", "drag": "drag counts"}}
    assert read("span (m),mass,Drag (drag counts)\n" + ROWS, spec) == VALUES
    assert read("span,mass (kg),drag,mass (lb)\n" + ROWS.replace("\n", ",9\n"), spec) == VALUES
    for header, given in [
        ("span,mass (g),drag", {}),
        ("span,mass,drag\nm,g,", {}),
        ("span,weight [g],drag", {"mass": "weight"}),
        ("span,weight [g],drag", {"mass": "weight [g]"}),
    ]:
        with pytest.raises(InvalidArgumentError, match="mass is in 'g' here, but in 'kg' in the spec"):
            read(f"{header}\n{ROWS}", spec, given=given)


def test_a_named_column_wins_over_one_of_that_name():
    swapped = [[span, drag, mass] for span, mass, drag in VALUES]
    assert read("span,mass,drag\n" + ROWS, given={"mass": "drag", "drag": "mass"}) == swapped
    assert (
        read("params_span,values_0,values_1\n" + ROWS, given={"mass": "values_1", "drag": "values_0"})
        == swapped
    )
    with pytest.raises(InvalidArgumentError, match="no column drag"):
        read("params_span,values_0,values_1\n" + ROWS, given={"mass": "values_1"})
    with pytest.raises(InvalidArgumentError, match="'mas' is not read; did you mean 'mass'"):
        read(ROWS, given={"mas": "a"})


@pytest.mark.parametrize("choices", [[False, True], [True, False, "auto"]])
def test_a_flag_is_read_as_any_language_writes_it(choices):
    cells = ["1", "0", "1.0", "TRUE", "no", "WAHR", "F"]
    text = "\n".join(["span,mass,drag", *(f"{cell},1,1" for cell in cells)])
    rows = read(text, {"variables": {"span": {"choices": choices}}})
    assert [choices[row[0]] for row in rows] == [True, False, True, True, False, True, False]


@pytest.mark.parametrize(
    ("settings", "saved", "read_as"),
    [
        (b'fullCalcOnLoad="1"', 0, None),
        (b'fullCalcOnLoad="1"', 4, 4),
        (b"", 0, 0),
        (b'calcMode="manual" calcOnSave="0"', 4, None),
    ],
)
def test_a_formulas_value_counts_only_if_it_was_calculated(settings, saved, read_as):
    data = workbook(a=[["span", "mass", "drag"], [2, 0, "=A2*2"]])
    data = edited(edited(data, rb"<v ?/>|<v></v>", b"<v>%d</v>" % saved), rb'fullCalcOnLoad="1"', settings)
    if read_as is None:
        with pytest.raises(InvalidArgumentError, match="row 2: drag: a formula"):
            read(data)
    else:
        assert read(data) == [[2, 0, read_as]]


def test_a_cell_formatted_as_a_percentage_is_not_taken_for_percent():
    def book(header):
        data = workbook(a=[["span", "mass", header], [2, 1, 0.85]])
        return edited(data, rb'<xf numFmtId="0"', b'<xf numFmtId="9"')

    assert read(book("drag")) == [[2, 1, 0.85]]
    with pytest.raises(InvalidArgumentError, match=re.escape("drag: the cell shows 85%, but holds 0.85")):
        read(book("drag (%)"))

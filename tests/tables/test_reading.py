import csv
import datetime
import io
import math
import random
import re
import struct
from contextlib import suppress

import pytest

from r2service import InvalidArgumentError
from r2service._sheets import file_formats
from r2service._sheets.decimals import is_rounding_of
from r2service._sheets.escaping import cell, protected, unprotected
from tests.support import sheets
from tests.support.sheets import edited, workbook

RANGE = {"low": -1e9, "high": 1e9}
CLEAN = "width,alloy,mass,peak_stress\n1.25,steel,-0.5,1200.5\n3,Stähl,2e-07,4\n"
VALUES = [[1.25, 0, -0.5, 1200.5], [3, 1, 2e-7, 4]]


def read(data, variables=None, objectives=("mass", "peak_stress"), **keywords):
    variables = variables or {"width": RANGE, "alloy": {"choices": ["steel", "Stähl"]}}
    changes = {"variables": variables, "objectives": dict.fromkeys(objectives, "min")}
    return sheets.read(data, changes, **keywords)


def numbers(*texts, separator=";", **keywords):
    lines = [f"x{separator}y", *(f'0{separator}"{text}"' for text in texts)]
    return [y for _, y in read("\n".join(lines), {"x": RANGE}, ["y"], **keywords)]


HEADER = ["width", "alloy", "mass", "peak_stress"]
ROWS = [HEADER, [1.25, "steel", -0.5, 1200.5], [3, "Stähl", 2e-7, 4]]
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "german": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "french": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1\xa0200").encode("cp1252"),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "tabs": CLEAN.replace(",", "\t"),
    "markdown": "|width|alloy|mass|peak_stress|\n|-|-|-|-|\n|1.25|steel|-.5|1200.5|\n|3|Stähl | 2e-7|4|",
    "spaces": CLEAN.replace("steel", '"steel"').replace(",", ", "),
    "upper": CLEAN.upper(),
    "decomposed": CLEAN.replace("ä", "a\u0308"),
    "typographic": CLEAN.replace("-0.5", "\u22120.5").replace("3,", "\uff13,"),
    "units in the header": CLEAN.replace("mass,peak_stress", "Mass (kg),Peak stress [MPa]"),
    "units row": CLEAN.replace("stress\n", "stress\nmm,-,1/s,N/m2\n"),
    "title": f"Trial 7, width and mass\nmass,3\n\n{CLEAN}\n,,,\nMeasured on Monday\n",
    "trailing separator": CLEAN.replace("200.5\n", "200.5,\n"),
    "notes": CLEAN.replace("stress\n", "stress,note,Mass\n").replace("200.5", '200.5,"two\nlines, 2",9'),
    "second header": CLEAN.replace("3,Stähl,2e-07,4", "\ufeffmass,alloy,width,peak_stress\n2e-07,Stähl,3,4"),
    "xlsx": workbook(notes=[["hello"]], data=[["title"], [], *([None, *row] for row in ROWS)]),
    "xlsx of text": workbook(a=[line.split(",") for line in CLEAN.splitlines()]),
    "xlsx of wrong size": edited(workbook(a=ROWS), rb'<dimension ref="[^"]*"', b'<dimension ref="A1"'),
    "xlsx formula": edited(
        workbook(a=[*ROWS[:2], [3, "Stähl", 2e-7, "=2+2"]]), rb"<v ?/>|<v></v>", b"<v>4</v>"
    ),
    "json": '[{"width": 1.25, "alloy": "steel", "mass": -0.5, "peak_stress": 1200.5, "tags": []},'
    '{"alloy": "Stähl", "width": 3, "mass": 2e-7, "peak_stress": 4}]',
}
REFUSED = {
    "the file is empty": " \n",
    "expected a header row with the columns width, alloy": "1,2,3,4\n",
    "row 1: the header has no column mass; is it 'mas'": CLEAN.replace("mass", "mas"),
    "row 1: columns 3 and 5 could both be mass": CLEAN.replace("stress", "stress,mass"),
    "row 2: 5 cells under a header of 4; if -0,5 is one number": CLEAN.replace("-0.5", "-0,5"),
    "row 3: 5 cells under a header of 4; if 2,5 is one": CLEAN.replace("2e-07,4", "2,5,"),
    "row 3: 5 cells under a header of 4; give every column": CLEAN.replace(",4", ",4,fine"),
    "row 2: a quote is left open": CLEAN.replace("stress", "stress,n")
    .replace("200.5", '200.5,"x')
    .replace(",4", ",4,"),
    "row 3: alloy: expected one of": CLEAN.replace("Stähl", "wood"),
    "row 4: 'Total' marks a summary": CLEAN + "Total,,1,2\n",
    "row 2: mass: the spreadsheet has made it a date": workbook(
        a=[HEADER, [1, "steel", datetime.date(2026, 5, 1), 2]]
    ),
    "row 2: mass: a formula with no saved value": workbook(a=[HEADER, [1, "steel", "=1+1", "=2+2"]]),
    "row 2: mass: expected a plain number, got True": workbook(a=[HEADER, [1, "steel", True, 2]]),
    "the sheets 'a' and 'b' have the columns": workbook(a=ROWS, b=ROWS),
    "not an xlsx workbook, or a damaged one": workbook(a=ROWS)[:-40],
    "an old .xls workbook": b"\xd0\xcf\x11\xe0" + bytes(100),
    "damaged UTF-16": CLEAN.encode("utf-16")[:-1],
    "not valid JSON": '[{"width": 1',
    "text comes before the JSON": f"// exported today\n{SAME['json']}",
    "before the JSON; remove it": '```json\n{"width": 1}\n{"width": 2}\n```\n',
}


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_gives_the_clean_files_result(variant):
    assert read(SAME[variant]) == VALUES


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_file_is_refused_with_its_row_and_cause(message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        read(REFUSED[message])


def test_a_worksheet_can_be_chosen():
    data = workbook(a=ROWS, b=ROWS[:2])
    assert read(data, worksheet="b") == VALUES[:1]
    with pytest.raises(InvalidArgumentError, match="the sheets are 'a', 'b'"):
        read(data, worksheet="c")


def test_a_formula_that_gives_empty_text_is_empty():
    data = workbook(a=[*ROWS, [1, "steel", '=""', '=""']])
    assert read(edited(data, rb'(<c r="[CD]4")', rb'\1 t="str"')) == VALUES


def test_a_workbook_is_measured_unpacked(monkeypatch):
    data = workbook(a=ROWS)
    monkeypatch.setattr(file_formats, "_LARGEST_BYTES", len(data))
    with pytest.raises(InvalidArgumentError, match="split the file"):
        read(data)


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "0.5"], [1.234, 0.5]),
        (["1,234", "2,000.5"], [1234, 2000.5]),
        (["1.234", "2.000.000"], [1234, 2e6]),
        (["0,123", "1234.567", "1'234.5", "4.5D+03", "1,234E+03"], [0.123, 1234.567, 1234.5, 4500, 1234]),
    ],
)
def test_the_rest_of_the_file_settles_a_mark(texts, values):
    assert numbers(*texts) == values


@pytest.mark.parametrize(
    "texts", [["1,234"], ["1.234"], ["1,234", "0.5"], ["1.234", "0,5"], ["1.234", "0,5", "0.5"]]
)
def test_a_mark_in_doubt_needs_the_option(texts):
    with pytest.raises(InvalidArgumentError, match=r"row 2: y: .* may be .* --decimal"):
        numbers(*texts)
    assert {numbers(*texts, decimal=mark)[0] for mark in ".,"} == {1.234, 1234}


def test_between_commas_a_point_is_decimal():
    assert numbers("1.234", separator=",") == [1.234]


@pytest.mark.parametrize(
    "text", ["12 kg", "5%", "10²", "1_000", "1,23,4", "1.2.3", "(5)", "5-", "<1", "1e", "0x10", "1 2"]
)
def test_what_is_not_plainly_a_number_is_refused(text):
    with pytest.raises(InvalidArgumentError, match="row 2: y: expected a plain number"):
        numbers(text)


def test_exact_names_win_over_other_cases():
    variables = dict.fromkeys(["R", "r", "Id"], RANGE)
    assert read("id,r,Id,R,Y\n9,2,3,1,4", variables, ["y"]) == [[1, 2, 3, 4]]
    with pytest.raises(InvalidArgumentError, match="no column Id"):
        read("id,r,R,y\n9,2,1,4", variables, ["y"])
    with pytest.raises(InvalidArgumentError, match="could both be R"):
        read("R,R,r,Id,y\n1,1,2,3,4", variables, ["y"])


@pytest.mark.parametrize(
    ("page", "word"), [("cp1251", "сталь"), ("gbk", "钛合金"), ("cp932", "表示"), ("cp949", "강철")]
)
def test_the_specs_own_words_reveal_a_code_page(page, word):
    assert read(f"{word},y\n{word},1\n".encode(page), {word: {"choices": ["a", word]}}, ["y"]) == [[1, 1]]


def test_bytes_that_spell_two_choices_are_refused():
    with pytest.raises(InvalidArgumentError, match="could be 'ä' or 'д'"):
        read(b"c,y\n\xe4,1", {"c": {"choices": ["ä", "д"]}}, ["y"])


def test_choices_survive_a_spreadsheets_idea_of_their_type():
    variables = {"c": {"choices": ["007", 1.5, True, "-O2"]}}
    assert [c for c, _ in read("c;y\n7;1\n1,50;1\nTRUE;1\n-O2;1\n'-O2;1", variables, ["y"])] == [
        0,
        1,
        2,
        3,
        3,
    ]
    assert read(workbook(a=[["c", "y"], [7, 1], [True, 1]]), variables, ["y"]) == [[0, 1], [2, 1]]


def any_float(rng):
    while not math.isfinite(value := struct.unpack("d", rng.randbytes(8))[0]):
        pass
    return rng.choice([value, round(rng.uniform(-5000, 5000), rng.randrange(5)), rng.random()])


def test_any_way_of_saving_gives_the_same_numbers_or_asks():
    rng, read_whole = random.Random(1), 0
    for _ in range(400):
        values = [[any_float(rng) for _ in range(3)] for _ in range(rng.randint(1, 4))]
        separator, order = rng.choice(",;\t"), rng.sample(range(4), 4)
        marks = str.maketrans(",.", rng.choice([",.", ".,", " ,", "'."]))
        form = rng.choice(["", ",", ".16E"])
        table = [[rng.choice([name, name.upper(), f" {name} "]) for name in ("a", "b", "c", "note")]]
        for row in values:
            table.append([*(format(v, form).translate(marks) for v in row), rng.choice(["", 'x;y,"z"'])])
        text = io.StringIO()
        quoting, ending = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
        writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
        writer.writerows([["Trial 3"]] * rng.randrange(2))
        for row in table:
            writer.writerows([[row[column] for column in order], *[[""] * 4] * rng.randrange(2)])
        data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        try:
            assert read(data, {"a": RANGE}, ["b", "c"]) == values
            read_whole += 1
        except InvalidArgumentError as error:
            assert "--decimal" in str(error)
            assert read(data, {"a": RANGE}, ["b", "c"], decimal=".".translate(marks)) == values
    assert read_whole > 380


def test_a_damaged_file_never_crashes_the_reader():
    rng, outcomes = random.Random(2), 0
    samples = [data.encode() if isinstance(data, str) else data for data in SAME.values()]
    for _ in range(1500):
        data = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = rng.choice(
                [rng.randbytes(1), b'"', b",", b"\n", b"\0", b"e999"]
            )
        with suppress(InvalidArgumentError):
            outcomes += bool(read(bytes(data)))
    assert 0 < outcomes < 1500


def test_a_rounded_number_matches_and_its_neighbour_does_not():
    rng = random.Random(3)
    for _ in range(500):
        value, digits = rng.uniform(1, 9) * 10.0 ** rng.randint(-20, 20), rng.randint(1, 10)
        assert is_rounding_of(f"{value:.{digits}e}", value)
        assert not is_rounding_of(f"{value * (1 + 2 * 10.0**-digits):.{digits}e}", value)


def test_written_text_starts_no_formula_under_either_separator_and_is_restored():
    rng = random.Random(4)
    for _ in range(3000):
        text = "".join(rng.choices("=+-@'\";, a1\uff1d", k=rng.randint(1, 6)))
        assert unprotected(protected(text)) == text
        assert not any(part.lstrip(' "').startswith(tuple("=+-@\uff1d")) for part in cell(text).split(";"))
    assert [cell(-1.5), cell(-3), cell(-math.inf), cell("-O2")] == ["-1.5", "-3", "", "'-O2"]

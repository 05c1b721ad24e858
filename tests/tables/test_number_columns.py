"""Columns of measured numbers, as `[data]` reads them."""

import pytest

from r2service import InvalidArgumentError
from r2service._sheets.number_columns import read_columns
from tests.support.sheets import workbook


@pytest.fixture
def read(tmp_path):
    def read(data, *columns, **options):
        path = tmp_path / "rig.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return list(read_columns(path, columns or ["t", "T"], **options).values())

    return read


@pytest.mark.parametrize(
    "data",
    [
        "t,T\n0,20.5\n1.5,31\n",
        "Rig 4, 12 May\n\nt;T;who\ns;°C;\n0;20,5;Ann\n\n1,5;31;\nend of test;;\n",
        "# cooling\n# t (s)  T (K)\n0 20.5\n# heater off\n1.5 31\n",
        "t,T\ns,K\n0,20.5\nt,T\ns,K\n1.5,31\n",
        '[{"t": 0, "T": 20.5}, {"t": 1.5, "T": 31}]',
        workbook(notes=[["Ann"]], log=[["Rig 4"], ["T [K]", "t [s]"], [20.5, 0], [31, 1.5]]),
    ],
    ids=range(6),
)
def test_columns_are_read_as_any_sheet_is(read, data):
    assert read(data) == [[0, 1.5], [20.5, 31]]
    assert read(data, "T") == [[20.5, 31]]


def test_a_column_may_end_early_and_others_settle_its_decimal_mark(read):
    assert read("t;T\n0,5;1,234\n1;\n") == [[0.5, 1], [1.234]]
    assert read("t;T\n0,5;1,234\n", "T") == [[1.234]]
    assert read("t;T\n0;1,234\n", decimal="comma") == [[0], [1.234]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("t,T\n0,20\n1,\n2,22\n", "row 3: T has a gap"),
        ("t,T\n0,\n1,21\n", "row 2: T has a gap"),
        ("t,T\n0,20\n1,nan\n", "row 3: T has a gap"),
        ("T\n20\n\n22\n", "row 3: T has a gap"),
        ("T\n20\nn/a\n22\n", "row 3: T: expected a plain number"),
        ("T\n20\n22 K\n", "row 3: T: expected a plain number"),
        ("t,T\n0,20\n1,22\nMean,21\n", "row 4: 'Mean' marks a summary"),
        ("t;T\n0;1,234\n", 'say which with decimal = "point"'),
        ("t,T\ns,°C\n0,20\n", "T is in '°C' here, but in 'K' in the spec"),
        ("t,T\n0,\n", "'T' has no numbers"),
        ("The rig in May\ntime (s),heat (K)\n0,20\n", r"there is one with 'time \(s\)', 'heat"),
        ("0,20\n", "expected a header row with the columns 'T'"),
    ],
)
def test_a_fault_is_named(read, data, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        read(data, "T", units={"T": "K"})


def test_a_missing_column_or_file_is_named(read, tmp_path):
    with pytest.raises(InvalidArgumentError, match="no column 'T'; it has 't', 'Temp'"):
        read("t,Temp\n0,20\n")
    with pytest.raises(InvalidArgumentError, match=r"gone\.csv: No such file"):
        read_columns(tmp_path / "gone.csv", ["t"])

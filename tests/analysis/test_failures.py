import pytest

from r2service._analysis.failures import Failures, failures_by_reason


@pytest.fixture
def grouped(session_of):
    def group(*reasons):
        session = session_of([[1, 1]])
        for id_, reason in zip(session.ask(len(reasons)).ids, reasons, strict=True):
            session.fail(id_, reason)
        return failures_by_reason(session.history())

    return group


@pytest.mark.parametrize(
    ("template", "first", "second"),
    [
        ("timed out after 60 s at step {}", "7", "1200"),
        ("residual {} is too large", "-1.5e-07", "4.5D+03"),
        ("stopped after {}s", "1.5", "22"),
        ("see {}: no mesh", "/tmp/run-a/log", "/scratch/b.txt"),
        ("cannot open '{}'", r"C:\runs\a\mesh.inp", r"D:\b.inp"),
        ("see {}", "runs/a/log", "failed/b.txt"),
        ("segfault at {}", "0x7ffe12", "0xdeadbeef"),
        ("job {} was lost", "3f2a9c1e-77aa-4b1c-9d1e-aa00bb11cc22", "a1b2c3d4e5"),
        ("node{} is down", "017", "233"),
        ("exit code 1: line {}", "3", "40"),
    ],
)
def test_reasons_that_differ_in_a_number_or_path_are_one_group(grouped, template, first, second):
    last = template.format(second)
    assert grouped(template.format(first), last) == [Failures(template.format("…"), 2, [2, 3], last)]


@pytest.mark.parametrize(
    "reasons",
    [
        ("f1 is nan", "f2 is nan"),
        ("x_1 is missing", "x_2 is missing"),
        ("exit code 1", "exit code 139"),
        ("exit status -9", "exit status -11"),
        ("killed by signal 9", "killed by signal 11"),
        ("over 5 m/s", "over 5 kg/s"),
    ],
)
def test_different_causes_stay_apart(grouped, reasons):
    assert {group.reason for group in grouped(*reasons)} == set(reasons)


def test_the_largest_group_is_first_and_names_its_latest_candidates(grouped):
    assert grouped("rare", *["no licence"] * 7) == [
        Failures("no licence", 7, [5, 6, 7, 8, 9], "no licence"),
        Failures("rare", 1, [2], "rare"),
    ]

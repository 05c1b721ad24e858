import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from r2service import InvalidArgumentError, SessionSpec
from r2service._client import Candidate
from r2service._simulator.attempt.settings import load_settings
from r2service._simulator.attempt.simulator import Simulator
from r2service._simulator.attempt.templates import Template
from tests.support.simulators import simulator

SPEC = SessionSpec(
    name="s",
    variables={
        "width": {"low": 0.5, "high": 4},
        "gap": {"low": 1e-6, "high": 1e-2, "log": True},
        "ribs": {"low": 0, "high": 8, "type": "int"},
        "cooled": {"choices": [True, False]},
    },
    objectives={"mass": "min"},
)
PARAMS = {"width": 0.1 + 0.7, "gap": 1e-05, "ribs": 3, "cooled": True}
ALL = "{width} {gap} {ribs} {cooled}\n"


@pytest.fixture
def inputs(tmp_path):
    def make(deck=ALL, **table):
        (tmp_path / "deck.in").write_text(deck)
        table = {"command": ["true"], "templates": {"deck": "deck.in"}} | table
        return Simulator(SPEC, load_settings({"simulator": table}, SPEC), tmp_path, tmp_path / "runs").inputs

    return make


def written(inputs, tmp_path):
    folder = tmp_path / "runs" / "7"
    folder.mkdir(parents=True)
    return folder, inputs.write(Candidate(7, PARAMS), folder)[0].command


@pytest.mark.parametrize(
    ("deck", "filled"),
    [
        (ALL, "0.7999999999999999 1e-05 3 true\n"),
        ("{width:8.3f}|{gap:.2E}|{ribs:03d}|{cooled:d}|{candidate_id}", "   0.800|1.00E-05|003|1|7"),
        ("r1 a b {2*width} {id} {{ribs}}", "r1 a b {2*width} {id} {3}"),
        (
            "inlet { type patch; n {ribs}; v ${ribs}; } #{ {} #}",
            "inlet { type patch; n 3; v ${ribs}; } #{ {} #}",
        ),
    ],
)
def test_placeholders_are_filled_and_other_braces_stay(inputs, tmp_path, deck, filled):
    folder, _ = written(inputs(deck), tmp_path)
    assert (folder / "deck").read_text() == filled


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.lists(st.binary(max_size=8) | st.sampled_from([b"{", b"}", b"\r\n", b"\xb5", b"{x}", b"\\1"])))
def test_bytes_outside_placeholders_stay(pieces):
    data = b"\xef\xbb\xbf" + b"-" * 1000 + b" {gap} ".join(pieces)
    assert Template.of_file(data, PARAMS, "deck").fill_bytes(PARAMS) == data.replace(b"{gap}", b"1e-05")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_wide_template_keeps_its_encoding(encoding):
    template = Template.of_file("\ufeffµ {ribs}\r\n".encode(encoding), PARAMS, "deck")
    assert template.fill_bytes(PARAMS) == "\ufeffµ 3\r\n".encode(encoding)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"deck": "a\nw = {widht}\n"}, "deck.in, line 2: '{widht}' is no placeholder; did you mean {width}?"),
        ({"deck": "{ Width }"}, "did you mean {width}?"),
        ({"deck": "{width:d}"}, "expected a format"),
        ({"deck": "{width:%.3f}"}, "expected a format"),
        ({"deck": "{width:999999999}"}, "expected a format"),
        ({"deck": "{gap:.4f}"}, "writes 1e-06 as '0.0000'"),
        ({"command": ["true", "{specdir}/a"]}, "did you mean {spec_dir}?"),
        ({"command": "solver -i deck"}, "simulator.command: expected a list"),
        ({"command": ["true", "<", "deck"]}, "no shell"),
        ({"command": ["true", 4]}, "simulator.command.1: expected text in quotes, got 4"),
        ({"command": []}, "simulator.command: expected at least 1"),
        ({"command": ["./deck.in"]}, "not executable"),
        ({"command": ["./absent"]}, "not found"),
        ({"timeout_second": 1}, "simulator.timeout_second: unknown key; did you mean 'timeout_seconds'?"),
        ({"timeout_seconds": 0}, "simulator.timeout_seconds: expected greater than 0"),
        ({"templates": {"../deck": "deck.in"}}, "inside the candidate's folder"),
        ({"templates": {"deck": "deck.inn"}}, "did you mean 'deck.in'?"),
        ({"templates": {"params.json": "deck.in"}}, "itself writes params.json"),
        ({"results": "/tmp/out"}, "inside the candidate's folder"),
        ({"results": "./deck"}, "a file that the program writes"),
        ({"files": ["."]}, "copied into itself"),
        ({"stdin": "absent"}, "simulator.stdin"),
        ({"patterns": {"mas": "(1)"}}, "did you mean 'mass'?"),
        ({"patterns": {"mass": "1"}}, "expected one group"),
        ({"patterns": {"mass": "("}}, "not a regular expression"),
    ],
)
def test_mistake_is_refused_beforehand(inputs, table, message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        inputs(**table)


def test_what_may_be_a_mistake_gets_a_warning(inputs):
    assert inputs(ALL + ".param width2={2*width}\nm1 w={width2}").warnings == []
    assert "did you mean {width}?" in inputs(ALL + "{widht}").warnings[0]
    assert "no placeholder for ribs, cooled" in inputs("{width} {gap}").warnings[0]


@pytest.mark.parametrize(
    ("variable", "text", "verdict"),
    [
        ({"low": 1, "high": 2}, "{x:.1f}", "refused"),
        ({"low": 1, "high": 2}, "{x:.2f}", "warning"),
        ({"low": 1, "high": 2}, "{x:*>12,.3f}", "fine"),
        ({"low": 1, "high": 2}, "{x:.1f} {x}", "warning"),
        ({"low": 1, "high": 2}, "{half:.1f}", "warning"),
        ({"low": 0, "high": 1}, "{x:.1%}", "fine"),
        ({"low": 1, "high": 2, "step": 0.1}, "{x:.1f}", "fine"),
        ({"low": 1, "high": 900, "step": 0.05}, "{x:.1f}", "refused"),
        ({"low": 1.05, "high": 1.05}, "{x:.1f}", "refused"),
        ({"values": [1, 1.25, 100]}, "{x:.1f}", "refused"),
        ({"low": 1, "high": 5000, "type": "int"}, "{x:.2e}", "refused"),
        ({"low": 1, "high": 5000, "type": "int"}, "{x:g} {x:04x}", "fine"),
        ({"low": 0.1, "high": 1000, "log": True}, "{x:.1f}", "refused"),
        ({"low": 0.1, "high": 1000, "log": True}, "{x:.3e}", "fine"),
    ],
)
def test_a_format_must_give_the_program_the_design_that_is_recorded(tmp_path, variable, text, verdict):
    spec = {"variables": {"x": variable}, "derived": {"half": "x / 2"}}
    if verdict == "refused":
        with pytest.raises(InvalidArgumentError, match="another value than is recorded"):
            simulator(tmp_path, spec=spec, command=["echo", text])
    else:
        assert len(simulator(tmp_path, spec=spec, command=["echo", text]).warnings) == (verdict == "warning")


def test_files_are_copied_without_their_old_results(inputs, tmp_path):
    (tmp_path / "case" / "system").mkdir(parents=True)
    for name in ("case/system/mesh", "case/out.txt", "case/run.sh", "table.dat"):
        (tmp_path / name).write_text(name)
    (tmp_path / "case" / "run.sh").chmod(0o555)
    (tmp_path / "case" / "deck").symlink_to(tmp_path / "table.dat")
    table = {"files": {".": "case", "t/t.dat": "table.dat"}, "results": "out.txt"}
    folder, command = written(inputs(command=["./run.sh", "-n={ribs}"], **table), tmp_path)
    assert command == ["./run.sh", "-n=3"]
    found = {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}
    assert found == {"system/mesh", "run.sh", "t/t.dat", "deck", "params.json", "r2service-journal.json"}
    assert (folder / "run.sh").stat().st_mode & 0o100
    assert (tmp_path / "table.dat").read_text() == "table.dat"


def test_script_left_beside_the_spec_gets_a_hint(inputs):
    [hint] = inputs(command=["sh", "deck.in"]).hints()
    assert '"{spec_dir}/deck.in"' in hint


def test_program_reads_a_template_on_stdin(study, tmp_path):
    (tmp_path / "deck.in").write_text("mass = {x}\ncost = 0\n")
    s = study(simulator={"command": ["cat"], "templates": ["deck.in"], "stdin": "deck.in"}, budget=1)
    assert s.run().returncode == 0
    [result] = s.read("history")
    assert result.outputs["mass"] == result.params["x"]

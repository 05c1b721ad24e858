import json
import re

import pytest

from r2service import InvalidArgumentError
from r2service._spec.files import load_spec, read_spec_file
from r2service._text import read_text

TOML = """# Träger
name = "bracket"
budget = 2000
[variables]
width = { low = 0.5, high = 4.0 }
size = { choices = [1, 2] }
[objectives]
mass = "minimize"
[simulator]
command = ["run"]
"""
KEYS = {
    "name": "bracket",
    "budget": 2000,
    "variables": {"width": {"low": 0.5, "high": 4.0}, "size": {"choices": [1, 2]}},
    "objectives": {"mass": "minimize"},
}
JSON = json.dumps(KEYS, indent=1)


@pytest.fixture
def saved(tmp_path):
    def save(data, name="spec.toml"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / name

    return save


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(saved, text, encoding, ending):
    assert load_spec(saved(text.replace("\n", ending).encode(encoding))) == load_spec(KEYS)


@pytest.mark.parametrize(
    "text",
    [
        f"```toml\n{TOML}```\n",
        TOML.replace("minimize", "Minimise"),
        TOML + "# choices = [0,5, 1,5]",
        TOML.replace("1, 2", "1,2"),
    ],
)
def test_harmless_habits_change_nothing(saved, text):
    assert load_spec(saved(text)) == load_spec(KEYS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"bracket"', "\u201cbracket\u201d", "line 2: curly quotes"),
        ("name =", "name\xa0=", "line 2: an invisible no-break space"),
        ("2000", "2,000", "line 3: a comma in a number"),
        ("budget =", "budget:", "line 3: TOML has ="),
        ("0.5", "0,5", "line 5: a comma in a number"),
        ("0.5", ".5", "line 5: a decimal point needs a digit"),
        ("0.5", "\u22120.5", "line 5: a typographic dash"),
        ("4.0", "4 mm", "line 5: a number takes no unit"),
        ("4.0", "4e0, log = True", "line 5: write true and false in lower case"),
        ("width", "épaisseur", "line 5: a name with spaces or letters beyond"),
        ("size", "width", "line 6: this name appears twice"),
        ("1, 2", "0,5, 1,25", "line 6: '0,5' in choices may be one number or two"),
        ('"minimize"', "minimize", "line 8: text needs double quotes"),
        ('"run"', r'"C:\Users\me\sim.exe"', "line 10: a backslash"),
        ('"run"', r'"C:\temp\run"', "line 10: a backslash"),
        ('"run"', r'"tools\run.exe"', "line 10: a backslash"),
        ('"run"', r'"{spec_dir}\run"', "line 10: a backslash"),
        ('"run"', '"C:\\\\sim\\"', "line 10: a backslash"),
        ("choices = [1, 2]", "values = [1, 1,5, 2]", "line 6: '1,5' in values may be one number or two"),
        ("[simulator]", "[derived]\narea = 2 * width", "line 10: a formula or text needs double quotes"),
        ("[simulator]", "[derived]\narea = width^2", "line 10: a formula or text needs double quotes"),
        ("[simulator]", "[constraints]\nwidth + size <= 3", "line 10: a constraint needs a name and quotes"),
        ("[simulator]", '[constraints]\n"width <= 3"', "line 10: a constraint needs a name and quotes"),
        ("[simulator]", '[constraints]\nc = "size == "big""', "line 10: within double quotes, a choice"),
        ("[simulator]", "[units]\nwidth = mm", "line 10: text needs double quotes"),
        (
            "[simulator]",
            'outputs = ["a"]\n[simulator]',
            "the spec's outputs, move it above the first [table]",
        ),
        ("[simulator]", "[baseline]\nnoisy = true\n[simulator]", "the spec's noisy, move it above"),
        ("2000", "[" * 5000 + "]" * 5000, "line 3: lists or tables are nested more than 32 levels deep"),
        ("2000", "{a = " * 5000, "line 3: lists or tables are nested"),
        ("2000", ("{" + "a." * 30 + "a = ") * 30 + "1" + "}" * 30, "nested more than 32 levels deep"),
        ("budget", "a." * 40_000 + "a", "line 3: a dotted key with more than 32 parts"),
        ("[variables]", "[" + '"a" . ' * 40_000 + "a]", "line 4: a dotted key with more than 32 parts"),
        ("2000", "9" * 5000, "line 3: a number with thousands of digits"),
        ("budget", "budgte", "budgte: unknown key; did you mean 'budget'?"),
        (TOML, "", "the file is empty"),
        (TOML, r"{\rtf1 name}", "save it as plain text"),
    ],
    ids=lambda text: text[:30],
)
def test_a_slip_in_toml_gets_its_line_and_its_fix(saved, old, new, message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        load_spec(saved(TOML.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("// mine\n" + JSON, "line 1: JSON has no comments"),
        (JSON.replace('"minimize"', '"minimize",'), "line 17: a comma after the last entry"),
        (JSON.replace("0.5", "0,5"), "line 6: a comma in a number"),
        (JSON.replace('"bracket"', "'bracket'"), "line 2: JSON needs double quotes"),
        (JSON.replace("budget", "name"), "the key 'name' appears twice"),
        (f"[{JSON}]", "expected one JSON object"),
        ('{"a":' * 100_000, "line 1: lists or tables are nested more than 32 levels deep"),
    ],
    ids=range(7),
)
def test_a_slip_in_json_gets_its_line_and_its_fix(saved, text, message):
    with pytest.raises(InvalidArgumentError, match=re.escape(message)):
        load_spec(saved(text, "spec.json"))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"'C:\temp\run.exe'", r"C:\temp\run.exe"),
        (r'"C:\\temp"', r"C:\temp"),
        ('"' + "[a." * 99 + '"', "[a." * 99),
        ('"""\n"\n' + "{" * 99 + '"""', '"\n' + "{" * 99),
        (r'"import a\na.run"', "import a\na.run"),
    ],
)
def test_backslashes_and_brackets_that_are_meant_stay(saved, written, meant):
    assert read_spec_file(saved(TOML.replace('"run"', written)))["simulator"]["command"] == [meant]


def test_a_code_page_is_not_guessed_where_it_matters(saved):
    path = saved(TOML.replace("bracket", "Träger").encode("cp1252"))
    with pytest.raises(InvalidArgumentError, match="line 2: not UTF-8"):
        load_spec(path)
    with pytest.raises(InvalidArgumentError, match="line 1: not UTF-8"):
        read_text(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InvalidArgumentError, match=r"nothing\.toml: No such file"):
        load_spec(tmp_path / "nothing.toml")

"""What docs/outputs.md says: its recipes, its examples of labels, and its list of words."""

import re
from pathlib import Path

import pytest

from r2service._simulator.reading import labels
from r2service._simulator.reading.numbers import NoResultError
from r2service._spec.files import read_spec_file
from tests.support.simulators import simulator

PAGE = (Path(__file__).parents[2] / "docs" / "outputs.md").read_text(encoding="utf-8")
RECIPES = dict(part.split("\n", 1) for part in PAGE.partition("\n## Recipes\n")[2].split("\n### ")[1:])
EXAMPLES = re.findall(r"^\| (`.*`) \| (Refused|[\d.]+)", PAGE.partition("| log | result |")[2], re.MULTILINE)


def test_the_page_has_its_recipes_and_examples():
    programs = "Nastran ANSYS LTspice Fluent xvg SU2 Touchstone suffixes EPANET Abaqus AVL"
    assert set(programs.split()) <= set(" ".join(RECIPES).split())
    assert len(EXAMPLES) >= 6


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("program", RECIPES)
def test_recipe_gives_the_values_that_it_states(tmp_path, program, newline):
    sample, toml = re.findall(r"^```(?:text|toml)\n(.*?)^```", RECIPES[program], re.DOTALL | re.MULTILINE)
    (tmp_path / "stdout.log").write_bytes(sample.replace("\n", newline).encode())
    (tmp_path / "rules.toml").write_text(toml)
    rules = read_spec_file(tmp_path / "rules.toml")
    stated = dict(zip(rules, map(float, re.findall(r"# (\S+)$", toml, re.MULTILINE)), strict=True))
    assert simulator(tmp_path, list(rules), outputs=rules).read(tmp_path) == pytest.approx(
        stated, rel=1e-12, abs=0
    )


@pytest.mark.parametrize(("lines", "result"), EXAMPLES)
def test_example_of_labels_has_its_result(tmp_path, lines, result):
    (tmp_path / "stdout.log").write_text("\n".join(re.findall("`(.*?)`", lines)))
    if result == "Refused":
        with pytest.raises(NoResultError, match="two readings"):
            simulator(tmp_path).read(tmp_path)
    else:
        assert simulator(tmp_path).read(tmp_path) == {"drag": float(result)}


def test_the_page_lists_exactly_the_words_that_are_ignored():
    table = PAGE.partition("| kind | words |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", table)) == labels.IGNORED

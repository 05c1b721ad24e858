"""The manual's examples run, and its links lead somewhere."""

import csv
import dataclasses
import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import r2service
from tests.support.manual import follow
from tests.support.programs import require

ROOT = Path(__file__).parents[1]
PAGES = sorted(
    [
        *ROOT.glob("*.md"),
        *ROOT.glob("docs/*.md"),
        *ROOT.glob("clients/README.md"),
        *ROOT.glob("clients/*/README.md"),
    ]
)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=[str(page.relative_to(ROOT)) for page in pages])


@each([page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_tutorial_leads_to_a_better_design(tmp_path):
    require(shutil.which("ngspice"), "ngspice")
    printed = follow(ROOT / "docs" / "tutorial.md", tmp_path)
    check, first_run, dashboard, *_ = (text for _, text in printed)
    assert "gain = 28.1" in check
    assert re.search(r"hint: .* lower bound of .*r_emitter \(100 Ω", first_run)
    assert "<title>r2service" in dashboard
    report = (tmp_path / "amp.html").read_text(encoding="utf-8")
    assert [name for name in ("r_emitter", "gain", "power") if f'"{name}"' not in report] == []
    front = list(csv.DictReader((tmp_path / "front.csv").read_text(encoding="utf-8").splitlines()))
    assert front[0]["r_emitter"] == "68"
    assert float(front[0]["gain"]) > 60
    assert any(float(row["gain"]) > 50 and float(row["power"]) < 10.5 for row in front)


def test_a_dakota_study_moves_over_with_its_driver_and_results(tmp_path):
    follow(ROOT / "docs" / "from-dakota.md", tmp_path)
    with r2service.local(tmp_path / "r2service-data") as client:
        history, grid, fit = (client.session(name).history() for name in ("beam", "grid", "fit"))
    assert grid.x.tolist() == [[width, height] for width in (1, 4) for height in (2, 4, 6)]
    assert fit.x[fit.objectives.argmin(), 0] == pytest.approx(0.5, abs=0.1)
    assert (history.added.sum(), len(history)) == (3, 15)
    width, height = history.x.T
    assert history.objectives[:, 1] == pytest.approx(100 / (width * height**3), rel=1e-5)
    assert history.constraints[:, 0] == pytest.approx(600 / (width * height**2), rel=1e-5)


def specs(page):
    return [block for block in blocks(page, "toml") if re.search(r"^name =", block, re.MULTILINE)]


@each([page for page in PAGES if specs(page)])
def test_example_specs_make_sessions(page, tmp_path):
    for text in specs(page):
        (tmp_path / "spec.toml").write_text(text, encoding="utf-8")
        assert len(r2service.local().create_session(tmp_path / "spec.toml").ask(2)) == 2


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@each(PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.is_file(), path  # on the site, a link to a folder leads nowhere
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


def test_the_site_lists_every_page():
    site = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    assert [page for page in PAGES if f" {page.relative_to(ROOT).as_posix()}\n" not in site] == []


def guide():
    """Return each piece of inline code in the Python guide."""
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    return set(re.findall(r"`([^`\n]+)`", text))


@pytest.mark.parametrize("kind", [r2service.Client, r2service.Session])
def test_the_guide_gives_each_methods_true_signature(kind):
    wanted = set()
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        _, *parameters = inspect.signature(method).parameters.values()
        plain = inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters])
        if not name.startswith("_"):
            wanted.add(f"{name}{plain}")
    assert len(wanted) >= 5 and wanted - guide() == set()


def test_the_guide_names_each_public_class_and_each_field():
    classes = [name for name in r2service.__all__ if name[0].isupper() and name != "Error"]
    records = [r2service.Status, r2service.Receipt, r2service.Result, r2service.PendingCandidate]
    fields = [field.name for record in records for field in dataclasses.fields(record)]
    assert {*classes, *fields} - guide() == set()


def test_the_oldest_versions_that_are_tested_are_those_declared():
    declared = re.findall(
        r'"([\w-]+)(?:\[\w+\])?>=([\d.]+)', (ROOT / "pyproject.toml").read_text().partition("bench =")[0]
    )
    pinned = re.findall(r"^([\w-]+)==([\d.]+)", (ROOT / ".ci" / "oldest.txt").read_text(), re.MULTILINE)
    assert pinned == declared[1:]  # the first is the build back end

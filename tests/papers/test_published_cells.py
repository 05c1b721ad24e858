"""The quickest cells of the papers' tables. `python -m benchmarks.papers` runs them all."""

import statistics

import pytest
from click.testing import CliRunner

from benchmarks.papers.__main__ import main
from benchmarks.papers.cells import CELLS, sampled_hypervolume
from r2service import indicators, problems


def median_of_five_seeds(cell):
    return statistics.median(cell.measure(seed) for seed in range(1, 6))


@pytest.mark.parametrize("name", ["mombi2-dtlz2-m3-n12", "mombi2-wfg7-m3-n24"])
def test_mombi2_is_within_two_percent_of_the_published_delta2(name):
    assert median_of_five_seeds(CELLS[name]) == pytest.approx(CELLS[name].published, rel=0.02)


@pytest.mark.parametrize("name", ["imoacor-zdt1-m2-n30", "imoacor-dtlz2-m3-n12"])
def test_imoacor_is_within_a_fiftieth_of_a_percent_of_the_published_hypervolume(name):
    assert median_of_five_seeds(CELLS[name]) == pytest.approx(CELLS[name].published, rel=0.0002)


def test_benchmark_resumes_from_its_files_and_reports_a_miss(tmp_path):
    arguments = ["--cells", "mombi2-dtlz2-m3", "--seeds", "1", "--results", str(tmp_path)]
    assert "| yes |" in CliRunner().invoke(main, arguments, catch_exceptions=False).output
    (result,) = tmp_path.rglob("*.json")
    result.write_text('{"value": 0.0600}')
    assert "| 0.0600 | +2.9% | **no** |" in CliRunner().invoke(main, arguments).output


def test_sampled_hypervolume_is_close_to_the_exact_one():
    points = problems.get("dtlz2", objectives=9).front(45)
    exact = indicators.hypervolume(points, 2, exact=True)
    assert sampled_hypervolume(points, 2) == pytest.approx(exact, rel=5e-5)

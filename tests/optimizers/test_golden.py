"""Seeded runs that a refactoring must not change."""

import json

import numpy as np
import pytest

import r2service
from tests.support import golden
from tests.support.released import run_released
from tests.support.specs import ALGORITHMS

RELEASED_RUNS = """
import json, sys
import r2service
from tests.support.golden import points

algorithm, store = sys.argv[1:]
assert "release-" in r2service.__file__
with r2service.local(store) as client:
    points(client, algorithm, 605)
print(json.dumps(points(r2service.local(), algorithm, 800)))
"""


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_seeded_run_asks_for_the_recorded_points(algorithm):
    recorded = json.loads((golden.FOLDER / f"{algorithm}.json").read_text())
    found = golden.recorded_points(algorithm)
    for case in golden.CASES:
        np.testing.assert_allclose(found[case], recorded[case], rtol=1e-4 if algorithm == "auto" else 1e-9)


@pytest.mark.parametrize("algorithm", ["mombi2", "imoacor"])
def test_a_papers_algorithm_is_the_releases_bit_for_bit_also_from_its_store(algorithm, tmp_path):
    expected = json.loads(run_released(RELEASED_RUNS, algorithm, tmp_path))
    with r2service.local() as client:
        assert golden.points(client, algorithm, 800) == expected
    with r2service.local(tmp_path) as client:
        assert golden.points(client, algorithm, 195) == {case: x[605:] for case, x in expected.items()}

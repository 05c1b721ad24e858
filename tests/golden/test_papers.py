"""`mombi2` and `imoacor` ask for the same points in every version."""

import json
from pathlib import Path

import numpy as np
import pytest

import r2service
from tests.golden.paper_runs import CASES, points
from tests.support.released import run_released

ALGORITHMS = ["mombi2", "imoacor"]
RELEASED_RUNS = """
import json, sys
import r2service
from tests.golden.paper_runs import points

algorithm, store = sys.argv[1:]
assert "release-" in r2service.__file__
with r2service.local(store) as client:
    points(client, algorithm, 605)
print(json.dumps(points(r2service.local(), algorithm, 800)))
"""


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_seeded_run_asks_for_the_recorded_points(algorithm):
    recorded = json.loads((Path(__file__).parent / "papers" / f"{algorithm}.json").read_text())
    found = points(r2service.local(), algorithm, 60)  # too short for rounding to change a choice
    for case in CASES:
        np.testing.assert_allclose(found[case], recorded[case], rtol=1e-9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_papers_algorithm_is_the_releases_bit_for_bit_also_from_its_store(algorithm, tmp_path):
    expected = json.loads(run_released(RELEASED_RUNS, algorithm, tmp_path))
    with r2service.local() as client:
        assert points(client, algorithm, 800) == expected
    with r2service.local(tmp_path) as client:
        assert points(client, algorithm, 195) == {case: x[605:] for case, x in expected.items()}

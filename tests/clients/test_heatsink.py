import shutil
from pathlib import Path

import pytest

import r2service
from tests.support.programs import run_cli

EXAMPLE = Path(__file__).parents[2] / "clients" / "heatsink"


def test_the_example_beats_its_baseline_and_simulates_only_allowed_designs(tmp_path):
    spec = shutil.copytree(EXAMPLE, tmp_path / "heatsink") / "heatsink.toml"
    spec.write_bytes(spec.read_bytes().replace(b"budget = 60", b"budget = 24"))
    ran = run_cli("run", spec, cwd=tmp_path)
    assert ran.returncode == 0, ran.stderr
    with r2service.local(tmp_path / "r2service-data") as client:
        history, front = client.session("heatsink").history(), client.session("heatsink").front()

    assert history.status.tolist() == ["completed"] * 24
    assert history.x[0].tolist() == [90, 90, 14, 25, 2, 0]
    assert history.objectives[0] == pytest.approx([257.58, 69.55], abs=0.01)
    for result in history:
        width, length, fins, height, thickness = list(result.params.values())[:5]
        assert width - fins * thickness >= 3 * (fins - 1) - 1e-9
        assert width * length <= 9000
        assert height <= 30 * thickness
        assert fins or (height, thickness) == (5, 0.8)
    assert front.objectives[:, 1].max() <= 85
    assert (front.objectives < history.objectives[0]).all(axis=1).any()

import shutil
import subprocess
from pathlib import Path

from tests.support.beams import check_evaluator
from tests.support.programs import require

ROOT = Path(__file__).parents[2]


def test_node_evaluator_works_from_the_proto_alone(tmp_path, certificates):
    require(shutil.which("node") and shutil.which("npm"), "Node.js and npm (Debian: nodejs npm)")
    folder = tmp_path / "clients" / "node"
    shutil.copytree(ROOT / "clients" / "node", folder, ignore=shutil.ignore_patterns("node_modules"))
    shutil.copytree(ROOT / "proto", tmp_path / "proto")
    flags = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund", "--fetch-retries=1"]
    installed = subprocess.run(["npm", "install", *flags], cwd=folder, capture_output=True, text=True)
    require(installed.returncode == 0, f"the npm registry: {installed.stderr[-500:]}")
    check_evaluator(["node", folder / "evaluator.js"], "beam-node", tmp_path, certificates)

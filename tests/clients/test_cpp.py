import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.beams import check_evaluator
from tests.support.programs import require

FOLDER = Path(__file__).parents[2] / "clients" / "cpp"


@pytest.mark.timeout(900)
def test_cpp_evaluator_works_from_the_proto_alone(tmp_path, certificates):
    tools = all(map(shutil.which, ["make", "g++", "pkg-config", "protoc", "grpc_cpp_plugin"]))
    require(
        tools and subprocess.run(["pkg-config", "--exists", "grpc++", "protobuf"]).returncode == 0,
        "gRPC for C++ (Debian: g++ make pkg-config libgrpc++-dev libprotobuf-dev protobuf-compiler-grpc)",
    )
    build = tmp_path / "build"
    made = subprocess.run(
        ["make", "-C", FOLDER, f"BUILD={build}", "CXXFLAGS=-O0"], capture_output=True, text=True
    )
    assert made.returncode == 0, made.stderr
    check_evaluator([build / "evaluator"], "beam-cpp", tmp_path, certificates)

import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import run_cli


def assert_server_is_gone(stderr):
    port = int(re.search(r"at 127\.0\.0\.1:(\d+)", stderr)[1])
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_demo_finds_the_front_and_leaves_only_its_report(tmp_path):
    settings = {"R2SERVICE_TLS_CERT": "missing.pem", "R2SERVICE_TOKEN": "the user's own"}
    done = run_cli("demo", env={"TMPDIR": str(tmp_path), **settings}, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"hypervolume_share +(\S+)", done.stdout)[1]) > 0.75  # random search has about 0.1
    report = Path(done.stdout.splitlines()[-1].partition(": ")[2])
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [report]
    assert "dtlz2" in report.read_text(encoding="utf-8")
    assert_server_is_gone(done.stderr)


def test_terminated_demo_stops_its_server_and_removes_its_store(tmp_path):
    command, environment = [sys.executable, "-m", "r2service", "demo"], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as demo:
        started = next(line for line in demo.stderr if line.startswith("Optimizing"))
        demo.send_signal(signal.SIGTERM)
        assert "Traceback" not in demo.stderr.read()
    assert demo.returncode == 130
    assert not list(tmp_path.iterdir())
    assert_server_is_gone(started)

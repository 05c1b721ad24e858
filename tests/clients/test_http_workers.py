"""The workers in shell and for MATLAB, the second in Octave."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import r2service
from r2service._spec.files import load_spec
from tests.support.programs import require
from tests.support.runs import until
from tests.support.servers import Server, free_port

CLIENTS = Path(__file__).parents[2] / "clients"
TOKEN = "a-token-*-for-$workers"


def shell(url, session, failing=False):
    program = ["sh", "-c", "exit 3"] if failing else ["jq", "-f", CLIENTS / "shell" / "beam.jq"]
    return [CLIENTS / "shell" / "worker.sh", session, *program]


def octave(url, session, failing=False):
    simulate = "@(p) error('exited with 3: \"%s\"', 'é')" if failing else "@beam"
    script = f"worker('{url}', '{session}', {simulate})"
    return ["octave-cli", "--norc", "--no-history", "--path", CLIENTS / "matlab", "--eval", script]


@pytest.fixture(scope="module")
def served(tmp_path_factory, certificates):
    """Give a server with a token and TLS, a client, and the workers' environment."""
    for program, package in (("curl", "curl"), ("jq", "jq"), ("octave-cli", "octave")):
        require(shutil.which(program), f"{program} (Debian: {package})")
    port, env = free_port(), {"R2SERVICE_TOKEN": TOKEN}
    flags = ["--http", port, "--tls-cert", certificates.server_cert, "--tls-key", certificates.server_key]
    with (
        Server(tmp_path_factory.mktemp("store"), *flags, env=env) as server,
        r2service.connect(server.address, token=TOKEN, tls_ca=certificates.ca) as client,
    ):
        settings = {"R2SERVICE_URL": f"https://localhost:{port}/", "CURL_CA_BUNDLE": str(certificates.ca)}
        yield server, client, os.environ | env | settings


def beam(name, budget):
    spec = load_spec(CLIENTS / "shell" / "beam.toml")
    return spec.model_copy(update={"name": name, "algorithm": "mombi2", "budget": budget})


@pytest.mark.parametrize("worker", [shell, octave])
def test_a_worker_waits_for_a_killed_server_and_for_another_workers_candidate(served, worker, name):
    server, client, env = served
    session = client.create_session(beam(name, 6))
    held = session.ask(2)
    command = worker(env["R2SERVICE_URL"], name)
    with subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True) as run:
        try:
            until(lambda: run.poll() is not None or session.status().completed)
            server.kill()
            assert "curl:" in run.stderr.readline()
            server.start()
            until(lambda: run.poll() is not None or session.status().completed == 4)
            session.release(held.ids)
            errors = run.communicate()[1]
        finally:
            run.kill()
    assert run.returncode == 0, errors
    history = session.history()
    assert history.ids.tolist() == [3, 4, 5, 6, 1, 2]
    width, height = history.x.T
    expected = [7850 * width * height, 2e4 / (210e9 * width * height**3), 3e4 / (width * height**2)]
    np.testing.assert_allclose(np.hstack([history.objectives, history.constraints]).T, expected, rtol=1e-13)


@pytest.mark.parametrize("worker", [shell, octave])
def test_a_worker_reports_failures_and_stops_at_a_refusal(served, worker, name):
    _, client, env = served
    session, command = client.create_session(beam(name, 1)), worker(env["R2SERVICE_URL"], name, failing=True)
    refused = subprocess.run(command, env=env | {"R2SERVICE_TOKEN": ""}, capture_output=True, text=True)
    assert refused.returncode == 1 and "token" in refused.stderr
    subprocess.run(command, env=env, check=True)
    assert "exited with 3" in session.history().reasons[0]

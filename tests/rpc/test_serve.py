"""`r2service serve` as an operator sees it: start, probes, metrics, logs and stop."""

import json
import os
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from prometheus_client.parser import text_string_to_metric_families

import r2service
from benchmarks.faults.scripts import simulate, spec
from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.support.programs import run_cli
from tests.support.servers import Server, free_port, plain_channel, run_sql

SERVICE = "r2service.v1.OptimizerService"
PROBE = Path(__file__).parents[2] / "deploy" / "healthcheck.py"


def test_health_knows_the_server_and_the_service(server):
    with plain_channel(server.address) as channel:
        for service in ("", SERVICE):
            request = health_pb2.HealthCheckRequest(service=service)
            answer = health_pb2_grpc.HealthStub(channel).Check(request, timeout=60)
            assert answer.status == answer.SERVING


def test_reflection_describes_the_service(server):
    request = reflection_pb2.ServerReflectionRequest
    requests = iter([request(list_services=""), request(file_containing_symbol=SERVICE)])
    with plain_channel(server.address) as channel:
        listed, file = reflection_pb2_grpc.ServerReflectionStub(channel).ServerReflectionInfo(requests, 60)
    assert SERVICE in [service.name for service in listed.list_services_response.service]
    assert pb.DESCRIPTOR.serialized_pb in file.file_descriptor_response.file_descriptor_proto


def test_the_containers_probe_passes_mutual_tls_and_its_port_serves_nothing_else(tmp_path, certificates):
    env = {"R2SERVICE_HEALTH": f"127.0.0.1:{free_port()}", "R2SERVICE_TOKEN": "token"}
    flags = ["--tls-cert", certificates.server_cert, "--tls-key", certificates.server_key]

    def probe():
        return subprocess.run([sys.executable, PROBE], env=os.environ | env, capture_output=True).returncode

    with Server(tmp_path, *flags, "--tls-client-ca", certificates.ca, env=env):
        assert probe() == 0
        with plain_channel(env["R2SERVICE_HEALTH"]) as channel, pytest.raises(grpc.RpcError) as raised:
            OptimizerServiceStub(channel).ListSessions(pb.ListSessionsRequest(), timeout=60)
        assert raised.value.code() is grpc.StatusCode.UNIMPLEMENTED
    assert probe() == 1


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_closes_the_store_cleanly(tmp_path, how):
    with Server(tmp_path) as server, r2service.connect(server.address) as client:
        client.create_session(spec("mombi2")).ask(3)
        assert server.stop(how) == 0
        assert server.log.read_text().endswith("stopped\n")
    assert not (tmp_path / "sessions.sqlite-wal").exists()


@pytest.mark.parametrize("flag", ["--listen", "--health", "--metrics"])
def test_a_taken_port_is_refused_in_one_line(server, tmp_path, flag):
    done = run_cli("serve", "--listen=127.0.0.1:0", flag, server.address, cwd=tmp_path, timeout=60)
    assert done.returncode == 1
    assert done.stderr == f"r2service: cannot listen on {server.address}: Address already in use\n"
    assert list(tmp_path.iterdir()) == []


def test_two_servers_share_a_folder(server):
    with (
        Server(server.store) as second,
        r2service.connect(server.address) as one,
        r2service.connect(second.address) as other,
    ):
        spec = {"name": "shared", "variables": {"x": {"low": 0, "high": 1}}, "objectives": {"f": "min"}}
        [candidate] = one.create_session(spec).ask()
        other.session("shared").tell(candidate.id, {"f": 1})
        assert one.session("shared").status().completed == 1


def test_metrics_count_calls_and_results_behind_the_token(tmp_path):
    with Server(tmp_path, "--metrics=127.0.0.1:0", env={"R2SERVICE_TOKEN": "token"}) as server:
        url, opener = (
            server.announced("metrics"),
            urllib.request.build_opener(urllib.request.ProxyHandler({})),
        )
        with r2service.connect(server.address, token="token") as client:
            session = client.create_session(spec("mombi2", "private"))
            batch = session.ask(5)
            f, c = simulate(batch.x)
            f[0] = np.nan
            session.tell(batch.ids, f, c)
            session.tell(batch.ids[:2], f[:2], c[:2])
            with pytest.raises(r2service.InvalidArgumentError):
                session.fail(99, "unknown")
        with r2service.connect(server.address) as client, pytest.raises(r2service.AuthenticationError):
            client.sessions()
        with pytest.raises(urllib.error.HTTPError, match="401"):
            opener.open(url + "metrics")
        request = urllib.request.Request(url + "metrics", headers={"Authorization": "Bearer token"})
        with opener.open(request) as reply:
            text = reply.read().decode()
    found = {
        (sample.name.removeprefix("r2service_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    expected = {
        ("calls_total", "OK", "Tell"): 2,
        ("calls_total", "Fail", "INVALID_ARGUMENT"): 1,
        ("calls_total", "UNAUTHENTICATED", "any"): 1,
        ("call_seconds_count", "Ask"): 1,
        ("candidates_total",): 5,
        ("results_total", "completed"): 4,
        ("results_total", "failed"): 1,
        ("results_total", "repeated"): 2,
        ("sessions_in_memory",): 1,
    }
    assert {key: found.get(key) for key in expected} == expected
    assert "private" not in text


def test_every_line_of_a_json_log_is_json_and_holds_no_secret(postgres, certificates, name):
    url = f"{postgres.new_database()}&password=hunter2&application_name={name}"
    flags = [
        "--log-format=json",
        "--tls-cert",
        certificates.server_cert,
        "--tls-key",
        certificates.server_key,
    ]
    with Server(url, *flags, env={"R2SERVICE_TOKEN": "hunter2"}) as server:
        with r2service.connect(server.address, retry_seconds=0) as plain, pytest.raises(r2service.Error):
            plain.sessions()  # gRPC's core would log the failed handshake in its own way
        with r2service.connect(server.address, token="hunter2", tls_ca=certificates.ca) as client:
            session = client.create_session(spec("mombi2", 'a "quoted" é'))
            ours = f"FROM pg_stat_activity WHERE application_name = '{name}'"
            run_sql(postgres.new_database(), f"SELECT pg_terminate_backend(pid, 30000) {ours}")
            session.ask(1)
        assert server.stop() == 0
        text = server.log.read_text()
    entries = [json.loads(line) for line in text.splitlines()]
    assert all({"time", "level", "logger", "message"} <= entry.keys() for entry in entries)
    assert "session 'a \"quoted\" é' created" in [entry["message"] for entry in entries]
    assert any(entry["level"] == "error" and "Ask: UNAVAILABLE" in entry["message"] for entry in entries)
    assert "hunter2" not in text

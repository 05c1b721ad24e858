"""The container's health check. It asks the server's health port, which needs no token or certificate."""

import os
import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

host, _, port = os.environ["R2SERVICE_HEALTH"].rpartition(":")
host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(host, host)

with grpc.insecure_channel(f"dns:///{host}:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
    try:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=5)
    except grpc.RpcError as error:
        sys.exit(f"{host}:{port}: {error.details()}")
if answer.status != answer.SERVING:
    sys.exit("the server is stopping")

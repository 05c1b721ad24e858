"""An evaluator on the raw gRPC stubs. Copy it, and put your own problem in SPEC and `simulate`."""

import math
import os
import sys
import time
import uuid
from pathlib import Path

import grpc

from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub

BATCH = 10
RETRY_SECONDS = 60  # how long a server may be away
SPEC = pb.SessionSpec(
    name="dtlz2-python",
    budget=300,
    lease_seconds=60,  # longer than a batch takes, or else call Renew
    variables=[pb.Variable(name=f"x{i}", low=0, high=1) for i in range(1, 8)],
    objectives=[pb.Objective(name=f"f{i}", direction=pb.DIRECTION_MINIMIZE) for i in range(1, 4)],
)


def simulate(x):
    """DTLZ2, whose front is an eighth of the unit sphere."""
    radius = 1 + sum((value - 0.5) ** 2 for value in x[2:])
    up, around = x[0] * math.pi / 2, x[1] * math.pi / 2
    level = radius * math.cos(up)
    return [level * math.cos(around), level * math.sin(around), radius * math.sin(up)]


def setting_file(name):
    path = os.environ.get(f"R2SERVICE_{name}")
    return Path(path).read_bytes() if path else None


def open_channel():
    address = os.environ.get("R2SERVICE_SERVER") or "localhost:50051"
    # By default gRPC sends even loopback calls to http_proxy, and waits up to two minutes to reconnect.
    options = [("grpc.enable_http_proxy", 0), ("grpc.max_reconnect_backoff_ms", 2000)]
    tls = [setting_file(name) for name in ("TLS_CA", "TLS_KEY", "TLS_CERT")]
    if any(tls):
        return grpc.secure_channel(address, grpc.ssl_channel_credentials(*tls), options)
    return grpc.insecure_channel(address, options)


def call(method, request):
    """Every call is safe to repeat, so repeat it while the server is away."""
    token = ((setting_file("TOKEN_FILE") or b"").decode() or os.environ.get("R2SERVICE_TOKEN", "")).strip()
    metadata = [("authorization", f"Bearer {token}")] if token else []
    give_up, away = time.monotonic() + RETRY_SECONDS, False
    while True:
        try:
            # Some versions of gRPC reconnect only while a call waits.
            return method(request, metadata=metadata, timeout=30, wait_for_ready=away)
        except grpc.RpcError as error:
            passing = error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
            if not passing or time.monotonic() > give_up:
                raise
            print(f"waiting for the server: {error.details()}", file=sys.stderr)
            away = True
            time.sleep(1)


def evaluate(stub, session):
    while True:
        asked = call(stub.Ask, pb.AskRequest(**session, count=BATCH, request_id=uuid.uuid4().hex))
        if asked.done:
            return
        if not asked.candidates:  # other workers hold the rest
            time.sleep(asked.retry_after_seconds)
        for candidate in asked.candidates:
            try:
                result = pb.Result(id=candidate.id, objectives=simulate(candidate.x))
            except Exception as error:
                failure = {"id": candidate.id, "reason": repr(error), "lease_id": asked.lease_id}
                call(stub.Fail, pb.FailRequest(**session, **failure))
            else:  # told at once, so that a crash loses no finished simulation
                call(stub.Tell, pb.TellRequest(**session, results=[result]))


def print_front(stub, session):
    print(",".join(["id", *(column.name for column in [*SPEC.variables, *SPEC.objectives])]))
    request = pb.ListFrontRequest(**session)
    while True:
        page = call(stub.ListFront, request)
        for row in page.rows:
            print(",".join(map(str, [row.id, *row.x, *row.objectives])))
        if not page.next_page_token:
            return
        request.page_token = page.next_page_token


def main():
    with open_channel() as channel:
        stub = OptimizerServiceStub(channel)
        created = call(stub.CreateSession, pb.CreateSessionRequest(spec=SPEC))
        session = {"session": SPEC.name, "uid": created.session.uid}
        evaluate(stub, session)
        print_front(stub, session)


if __name__ == "__main__":
    try:
        main()
    except grpc.RpcError as error:
        sys.exit(f"{error.code().name}: {error.details()}")
    except OSError as error:
        sys.exit(str(error))

"""A request just past each stated limit, or far past it, and how soon it is refused."""

import time

import grpc

from benchmarks.faults.outcome import Outcome
from r2service import _limits as most
from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.support.servers import Server, plain_channel


def creation(name="new", variables=2, objectives=2, constraints=0, choices=(), options=None, **keys):
    spec = pb.SessionSpec(
        name=name,
        algorithm="mombi2",
        variables=[pb.Variable(name=f"x{i}", low=0, high=1) for i in range(variables)],
        objectives=[pb.Objective(name=f"f{i}", direction=pb.DIRECTION_MINIMIZE) for i in range(objectives)],
        constraints=[pb.Constraint(name=f"c{i}", max=0) for i in range(constraints)],
        **keys,
    )
    if choices:
        spec.variables.add(name="choice", choices=[pb.Choice(text=text) for text in choices])
    spec.options.update(options or {})
    return pb.CreateSessionRequest(spec=spec)


def _many(request, field, entry, count):
    """Messages that follow one another merge, which is far quicker than adding entries."""
    request.MergeFromString(type(request)(**{field: [entry]}).SerializeToString() * count)
    return request


def preparation():
    """Return the requests that make the sessions named below."""
    return [
        creation("small"),
        creation("wide", variables=most.VARIABLES, constraints=most.CONSTRAINTS),
        *(pb.AskRequest(session=name, count=1) for name in ("small", "wide")),
    ]


_LONG = "n" * (most.NAME_LENGTH + 1)
_WIDE = {"objectives": [0, 0], "constraints": [0] * most.CONSTRAINTS}

# By name: the limit that the refusal must state, and a function that makes the request.
PAST_LIMITS = {
    "variables": (most.VARIABLES, lambda: creation(variables=most.VARIABLES + 1)),
    "objectives": (most.OBJECTIVES, lambda: creation(objectives=most.OBJECTIVES + 1)),
    "constraints": (most.CONSTRAINTS, lambda: creation(constraints=most.CONSTRAINTS + 1)),
    "choices": (most.CHOICES, lambda: creation(choices=list(map(str, range(most.CHOICES + 1))))),
    "choice length": (most.CHOICE_LENGTH, lambda: creation(choices=["c" * (most.CHOICE_LENGTH + 1)])),
    "session name": (most.NAME_LENGTH, lambda: creation(_LONG)),
    "lattice": (most.POPULATION, lambda: creation(objectives=20, options={"divisions": 200})),
    "population": (most.POPULATION, lambda: creation(options={"population_size": most.POPULATION + 1})),
    "weights": (most.POPULATION, lambda: creation(options={"weights": [[1, 1]] * (most.POPULATION + 1)})),
    "population values": (
        most.POPULATION_VALUES // 1000,
        lambda: creation(variables=1000, options={"population_size": most.POPULATION_VALUES // 1000 + 1}),
    ),
    "options": (most.OPTIONS_BYTES, lambda: creation(options={"utility": "u" * most.OPTIONS_BYTES})),
    "budget": (most.INTEGER, lambda: pb.SetBudgetRequest(session="small", budget=most.INTEGER + 1)),
    "lease": (most.LEASE_SECONDS, lambda: pb.AskRequest(session="small", count=1, lease_seconds=2e9)),
    "worker": (most.NAME_LENGTH, lambda: pb.AskRequest(session="small", count=1, worker=_LONG)),
    "request id": (most.NAME_LENGTH, lambda: pb.AskRequest(session="small", count=1, request_id=_LONG)),
    "ask": (most.BATCH, lambda: pb.AskRequest(session="small", count=most.BATCH + 1)),
    "ask by far": (most.BATCH, lambda: pb.AskRequest(session="small", count=10**12)),
    "ask values": (most.BATCH_VALUES // most.VARIABLES, lambda: pb.AskRequest(session="wide", count=10_000)),
    "renew": (most.BATCH, lambda: pb.RenewRequest(session="small", ids=[1] * (most.BATCH + 1))),
    "release": (most.BATCH, lambda: pb.ReleaseRequest(session="small", ids=[1] * (most.BATCH + 1))),
    "tell": (
        most.BATCH,
        lambda: _many(pb.TellRequest(session="small"), "results", {"id": 1, "objectives": [0, 0]}, 10**6),
    ),
    "add": (most.BATCH, lambda: _many(pb.AddRequest(session="small"), "results", {"x": [0, 0]}, 10**6)),
    "tell values": (
        most.BATCH_VALUES // (2 + most.CONSTRAINTS),
        lambda: _many(pb.TellRequest(session="wide"), "results", {"id": 1, **_WIDE}, 3500),
    ),
    "add values": (
        most.BATCH_VALUES // (most.VARIABLES + 2 + most.CONSTRAINTS),
        lambda: _many(pb.AddRequest(session="wide"), "results", {"x": [0] * most.VARIABLES, **_WIDE}, 1800),
    ),
    "message": (most.MESSAGE_BYTES, lambda: pb.FailRequest(session="small", reason="r" * most.MESSAGE_BYTES)),
}


def method_of(target, request):
    """Return the method of a stub, or of the server's handlers, that takes this request."""
    return getattr(target, request.DESCRIPTOR.name.removesuffix("Request"))


def states(limit, text):
    return str(limit) in text.replace(",", "").replace("(", " ").replace(")", " ").replace(";", " ").split()


def check(store, seconds=1.0):
    outcome, slowest = Outcome(), 0.0
    with Server(store) as server, plain_channel(server.address) as channel:
        stub = OptimizerServiceStub(channel)
        for request in preparation():
            method_of(stub, request)(request, timeout=60)
        for name, (limit, make) in PAST_LIMITS.items():
            request, start = make(), time.perf_counter()
            try:
                method_of(stub, request)(request, timeout=60)
                outcome.violations.append(f"{name}: accepted")
            except grpc.RpcError as error:
                slowest = max(slowest, taken := time.perf_counter() - start)
                expected = "RESOURCE_EXHAUSTED" if name == "message" else "INVALID_ARGUMENT"
                clear = error.code().name == expected and states(limit, error.details())
                outcome.require(clear, f"{name}: {error.code().name}: {error.details()}")
                outcome.require(taken < seconds, f"{name}: refused after {taken:.2f} s")
                outcome.counts["refusals"] += 1
    outcome.counts["slowest in ms"] = round(1000 * slowest)
    return outcome

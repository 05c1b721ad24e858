"""Seeded random and malformed requests to every RPC, over gRPC or HTTP."""

import random
from contextlib import closing, contextmanager, suppress

import grpc
import numpy as np
from google.protobuf import json_format

import r2service
from benchmarks.faults import messages
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.scripts import script, seen, spec, stored
from r2service._client import handle_of
from r2service._storage import open_store
from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.support import posting
from tests.support.servers import Server, plain_channel

_SERVICE = pb.DESCRIPTOR.services_by_name["OptimizerService"]
_ANSWERS = ("OK", "INVALID_ARGUMENT", "NOT_FOUND", "ALREADY_EXISTS")
_OUTDATED = "FAILED_PRECONDITION"  # for a caller that goes by an earlier spec, or an earlier proto
_OFTEN = {"CreateSession": 3, "Ask": 5, "Tell": 6, "Add": 2, "Withdraw": 2, "DeleteSession": 0.6}
_TARGETS = 6  # the latest sessions that were created, however odd their specs
_BUILT = {  # a session that Verify can accept
    "name": "built",
    "seed": 1,
    "variables": {"wall": {"low": 1, "high": 2}},
    "objectives": {"sag": "minimize"},
    "tolerances": {"wall": {"within": 0.1}},
}


# Each of the two gives a way to encode a request, and a call that returns a code and a response or a message.


@contextmanager
def over_grpc(server):
    def call(method, data):
        try:
            reply = channel.unary_unary(f"/{_SERVICE.full_name}/{method}")(data, timeout=120)
        except grpc.RpcError as error:
            return error.code().name, error.details()
        return "OK", getattr(pb, f"{method}Response").FromString(reply)

    with plain_channel(server.address, ("grpc.max_receive_message_length", -1)) as channel:
        yield messages.as_binary, call


@contextmanager
def over_http(server):
    def call(method, data):
        reply = posting.post(url, method, data)
        if reply.status != 200:
            return reply.json["code"].upper(), reply.json["message"]
        return "OK", json_format.ParseDict(reply.json, getattr(pb, f"{method}Response")())

    url = server.announced("http")
    yield messages.as_json, call


class _Fuzzer:
    def __init__(self, transport, stub, reader, algorithms, outcome, seed):
        self._stub = stub
        (self._encode, self._call), self._reader, self._algorithms = transport, reader, algorithms
        self._outcome, self._rng = outcome, random.Random(seed)
        self._targets = []  # specs, each with the ids that it has handed out
        self._updated = set()  # names
        self.codes = {method.name: set() for method in _SERVICE.methods}

    def _state(self, name):
        with suppress(r2service.NotFoundError):
            return self._reader.read(name, lambda reader: reader.head)

    def send(self, number):
        rng, methods = self._rng, list(self.codes)
        [method] = rng.choices(methods, [_OFTEN.get(name, 1) for name in methods])
        method = method if self._targets else "CreateSession"
        if method == "CreateSession" and (not self._targets or rng.random() < 0.8):
            target, ids = messages.sound_spec(f"target-{number}", rng.choice(self._algorithms), rng), []
        elif method == "Verify" and rng.random() < 0.7:
            target, ids = pb.SessionSpec(name=_BUILT["name"]), [1]
        else:
            target, ids = rng.choice(self._targets)
        data = messages.spoiled(messages.sound_request(method, target, ids[-20:], rng), rng, self._encode)
        before, where = self._state(target.name), f"request {number}, {method}({data[:300]!r})"
        code, reply = self._call(method, data)
        if code == "OK":
            self._follow(method, reply, target, ids)
        else:
            outdated = code == _OUTDATED and (method == "GetSession" or target.name in self._updated)
            self._outcome.require((code in _ANSWERS or outdated) and reply, f"{where}: {code}: {reply}")
            told = outdated and method == "Ask"  # its results are kept
            self._outcome.require(told or self._state(target.name) == before, f"{where}: refused, yet stored")
        self.codes[method].add(code)
        self._outcome.counts.update(["requests", code])

    def _follow(self, method, reply, target, ids):
        if method == "Ask":
            ids += [candidate.id for candidate in reply.candidates]
        elif method == "Update":
            self._updated.add(target.name)
            request = pb.GetSessionRequest(session=target.name, version=3)
            target.CopyFrom(self._stub.GetSession(request, timeout=120).session.spec)
        elif method == "DeleteSession":
            self._targets = [entry for entry in self._targets if entry[0] is not target]
        elif method == "CreateSession" and not any(reply.session.spec == known for known, _ in self._targets):
            # Most new sessions are soon left, so that a few live long enough to go through generations.
            place = len(self._targets) if len(self._targets) < _TARGETS else self._rng.choice([-1] * 20 + [0])
            self._targets[place : place + 1 or None] = [(reply.session.spec, [])]


def _require_sound(session, outcome):
    """The session's counts agree with its records, and it can go on."""
    status, history = session.status(), session.history()
    ids = sorted(history.ids.tolist() + [candidate.id for candidate in session.pending()])
    used = status.completed + status.failed + status.pending
    counted = len(set(ids)) == len(ids) == used + status.added  # a dropped candidate leaves a gap
    outcome.require(counted, f"{session.name!r}: ids and counts differ")
    outcome.require(used <= (status.budget or used), f"{session.name!r}: over its budget")
    session.set_budget(None)
    batch = session.ask(2)
    receipt = session.tell(
        batch.ids, [dict.fromkeys(handle_of(session).layout.columns.measured, 1.0)] * len(batch)
    )
    working = (len(batch) or batch.done or status.pending) and np.isfinite(batch.x).all()
    outcome.require(
        working and not receipt.repeated and (session.spec.derived or not receipt.failed),
        f"{session.name!r}: cannot go on",
    )
    outcome.counts["sessions checked"] += 1


def check(store, algorithms, requests, seed=0, over=over_grpc):
    outcome = Outcome()
    with (
        Server(store, "--http=127.0.0.1:0") as server,
        r2service.connect(server.address, retry_seconds=0) as client,
    ):
        bystander = client.create_session(spec("mombi2", "bystander"))
        for step in script("mombi2", 10):
            step.call(bystander)
        untouched = stored(store, "bystander")
        client.create_session(_BUILT).add([[1.5]], [[1.0]])
        with (
            over(server) as transport,
            plain_channel(server.address) as channel,
            closing(open_store(store, read_only=True)) as reader,
        ):
            fuzzer = _Fuzzer(transport, OptimizerServiceStub(channel), reader, algorithms, outcome, seed)
            for number in range(requests):
                fuzzer.send(number)
        for method, codes in fuzzer.codes.items():
            outcome.require(
                {"OK", "INVALID_ARGUMENT"} <= codes, f"{method} was not both accepted and refused"
            )
        outcome.require(
            stored(store, "bystander") == untouched, "a session that no request named has changed"
        )
        with r2service.local(store, read_only=True) as second:
            for session in client.sessions():
                same = seen(session) == seen(second.session(session.name))
                outcome.require(same, f"{session.name!r}: the server and the store disagree")
                _require_sound(session, outcome)
        # An optimizer's exception is logged, and not passed on.
        _, raised, rest = server.log.read_text().partition("Traceback")
        outcome.require(not raised, f"the server's log has a traceback{rest[:3000]}")
    return outcome

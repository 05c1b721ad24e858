"""Asks that wait in a server for a plan: very many of them, and those whose callers go away."""

import json
import resource
import socket
import urllib.request
from contextlib import ExitStack, closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest

import r2service
from benchmarks.faults.scripts import simulate, spec
from r2service._access import Access, Address
from r2service._rpc import server
from r2service._sessions.service import Service
from r2service._storage import open_store
from r2service._web import connect
from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.support.planning import HeldPlans
from tests.support.runs import until
from tests.support.servers import plain_channel


class GrpcAsk:
    def __init__(self, rig):
        self._future = rig.stub.Ask.future(pb.AskRequest(session="auto", count=1))

    def result(self):
        return self._future.result().candidates[0].id

    def close(self):
        self._future.cancel()


class HttpAsk:
    def __init__(self, rig):
        body, url = '{"session": "auto", "count": 1}', urlsplit(rig.url)
        self.socket = socket.create_connection((url.hostname, url.port))
        self.socket.sendall(
            f"POST /{server.SERVICE.full_name}/Ask HTTP/1.1\r\nHost: {url.netloc}\r\nConnection: close\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        )

    def result(self):
        with self.socket.makefile("rb") as file:
            head, _, body = file.read().partition(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200 OK\r\n")
        return int(json.loads(body)["candidates"][0]["id"])

    def close(self):
        self.socket.close()


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """A server in this process, with a session that has candidates 1 to 5 pending."""
    with ExitStack() as stack:
        service = stack.enter_context(closing(Service(open_store(tmp_path))))
        anywhere = Address("127.0.0.1", 0)
        address = str(stack.enter_context(server.serving(service, anywhere, Access())))
        client = stack.enter_context(r2service.connect(address, retry_seconds=0))
        session = client.create_session(spec("auto", options={"effort": "low"}))
        session.ask(5)  # the whole of the first plan
        rig = SimpleNamespace(
            url=stack.enter_context(connect.serving(service, anywhere, Access(), ())),
            stub=OptimizerServiceStub(stack.enter_context(plain_channel(address))),
            plans=stack.enter_context(HeldPlans(monkeypatch)),
            session=session,
            line=service.cache._slots["auto"].asks,
        )
        rig.start = lambda kind: stack.enter_context(closing(kind(rig)))
        yield rig


def leased(session):
    return [candidate.id for candidate in session.pending() if not candidate.released]


@pytest.mark.parametrize("kind", [GrpcAsk, HttpAsk])
def test_an_ask_whose_caller_has_gone_leaves_nothing_leased(rig, kind):
    rig.plans.close_gate()
    asks = []
    for count in range(1, 6):  # the first plans, and the second is the next to do so
        asks.append(rig.start(kind))
        until(lambda count=count: len(rig.line) == count)
    until(lambda: rig.plans.begun and len(rig.line.behind()) == 4)
    places = list(rig.line._places)
    for number in (0, 3, 4):
        asks[number].close()
        until(places[number].call.gone)
    rig.plans.release()
    assert [asks[1].result(), asks[2].result()] == [6, 7]
    until(lambda: not len(rig.line))
    assert leased(rig.session) == [1, 2, 3, 4, 5, 6, 7] and rig.session.status().pending == 7


def test_a_caller_that_only_closes_its_own_half_gets_its_candidate(rig):
    rig.plans.close_gate()
    ask = rig.start(HttpAsk)
    ask.socket.shutdown(socket.SHUT_WR)
    until(lambda: rig.plans.begun)
    rig.plans.release()
    assert ask.result() == 6


@pytest.mark.parametrize("kind", [GrpcAsk, HttpAsk])
def test_a_thousand_waiting_asks_starve_no_other_call(rig, kind):
    if kind is HttpAsk and resource.getrlimit(resource.RLIMIT_NOFILE)[0] < 2500:
        pytest.skip("needs 2,500 open files")
    rig.plans.close_gate()
    asks = [rig.start(kind) for _ in range(1000)]
    until(lambda: rig.plans.begun and len(rig.line.behind()) == 999)
    assert rig.session.renew(1) == [] and len(rig.session.pending()) == 5
    rig.session.tell([1], *simulate(np.zeros((1, 4))))
    with post(rig.url, "GetStatus") as reply:
        assert int(json.load(reply)["status"]["completed"]) == 1
    rig.plans.release()
    assert sorted(ask.result() for ask in asks) == list(range(6, 1006)) and len(rig.plans.sizes) <= 12


def post(url, method):
    request = urllib.request.Request(
        f"{url}{server.SERVICE.full_name}/{method}",
        b'{"session": "auto"}',
        {"Content-Type": "application/json"},
    )
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)

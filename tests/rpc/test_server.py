"""The server inside this process, so that a test can hold a session's step for as long as it likes."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import r2service
from benchmarks.faults.scripts import script, spec
from r2service import _errors, _limits
from r2service._access import Access, Address
from r2service._rpc import calls, codes
from r2service._rpc.server import serving
from r2service._sessions import cache
from r2service._sessions.rules import candidates
from r2service._sessions.service import Service
from r2service._sessions.state.live import LiveSession
from r2service._storage import open_store
from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.support.runs import until
from tests.support.servers import plain_channel

WAITING = 4


@pytest.fixture
def rig(store, monkeypatch):
    """A server on which an ask by the worker "slow" lasts until `go_on` is set."""
    inside, go_on, ask = threading.Event(), threading.Event(), candidates.ask

    def slowly(live, asking, *rest):
        if asking.worker == "slow":
            inside.set()
            go_on.wait(120)
        return ask(live, asking, *rest)

    monkeypatch.setattr(candidates, "ask", slowly)
    monkeypatch.setattr(_limits, "WAITING_CALLS", WAITING)
    monkeypatch.setattr(_limits, "WAITING_ASKS", 2 * WAITING)
    monkeypatch.setattr(calls, "most_threads", lambda: 2 * WAITING)
    with ExitStack() as stack:
        service = stack.enter_context(closing(Service(open_store(store))))
        running = stack.enter_context(ExitStack())
        address = str(running.enter_context(serving(service, Address("127.0.0.1", 0), Access())))
        client = stack.enter_context(r2service.connect(address, retry_seconds=0))
        channel = stack.enter_context(plain_channel(address))
        stack.callback(go_on.set)

        def hold(name, asks=1):
            """Start slow asks on a new session, and return their futures once they are all in the server."""
            client.create_session(spec("mombi2", name))
            request = pb.AskRequest(session=name, count=1, worker="slow")
            futures = [OptimizerServiceStub(channel).Ask.future(request, timeout=120) for _ in range(asks)]
            until(lambda: inside.is_set() and service.cache._slots[name].askers == asks)
            return futures

        health = health_pb2_grpc.HealthStub(channel)
        yield SimpleNamespace(
            service=service, client=client, health=health, hold=hold, go_on=go_on, stop=running.close
        )


def healthy(rig):
    answer = rig.health.Check(health_pb2.HealthCheckRequest(), timeout=30)
    return answer.status == answer.SERVING


def test_a_slow_session_stalls_no_other_however_many_wait_for_it(rig):
    waiting = rig.hold("slow", WAITING)
    with pytest.raises(r2service.UnavailableError, match=f"{WAITING} calls are waiting"):
        rig.client.session("slow").ask()
    other = rig.client.create_session(spec("mombi2"))
    assert all(step.take(other) for step in script("mombi2", 5)) and healthy(rig)
    assert not any(future.done() for future in waiting)
    rig.go_on.set()
    assert sorted(future.result().candidates[0].id for future in waiting) == [1, 2, 3, 4]


def test_a_slow_session_can_be_read_meanwhile(rig):
    [asking] = rig.hold("slow")
    session = rig.client.session("slow")
    assert (session.status().pending, len(session.front()), session.pending()) == (0, 0, [])
    assert not asking.done()


def test_health_is_answered_when_every_thread_is_taken(rig):
    waiting = rig.hold("one", WAITING) + rig.hold("two", WAITING)
    assert healthy(rig) and not any(future.done() for future in waiting)


def test_stopping_tells_probes_and_lets_a_call_in_progress_finish(rig):
    [asking] = rig.hold("slow")
    watch = rig.health.Watch(health_pb2.HealthCheckRequest(), timeout=60)
    assert next(watch).status == health_pb2.HealthCheckResponse.SERVING
    with ThreadPoolExecutor(1) as threads:
        stopping = threads.submit(rig.stop)
        assert next(watch).status == health_pb2.HealthCheckResponse.NOT_SERVING
        watch.cancel()
        assert not stopping.done()
        rig.go_on.set()
        assert asking.result().candidates[0].id == 1


def test_an_idle_session_leaves_memory_and_continues_bit_for_bit(rig):
    session, steps = rig.client.create_session(spec("mombi2")), script("mombi2", 16)
    assert all(step.take(session) for step in steps[:8])
    [asking] = rig.hold("busy")
    live = weakref.ref(rig.service.cache._slots["mombi2"].cached.live)
    rig.service.cache.drop_idle()
    assert len(rig.service.cache) == 2
    rig.service.cache.drop_idle(0)
    gc.collect()
    assert live() is None and list(rig.service.cache._slots) == ["busy"] and not asking.done()
    assert all(step.take(session) for step in steps[8:])


def test_memory_holds_only_so_many_sessions_and_no_unknown_names(rig, monkeypatch):
    monkeypatch.setattr(cache, "_MOST", 3)
    for number in range(6):
        rig.client.create_session(spec("mombi2", str(number)))
    assert list(rig.service.cache._slots) == ["3", "4", "5"]
    with pytest.raises(r2service.NotFoundError):
        rig.client.session("unknown")
    assert "unknown" not in rig.service.cache._slots


def test_a_fault_in_the_server_is_logged_and_not_shown(rig, monkeypatch, caplog):
    session = rig.client.create_session(spec("mombi2"))
    with monkeypatch.context() as patched:
        patched.setattr(LiveSession, "finish", lambda _: 1 / 0)
        with pytest.raises(r2service.Error, match="a fault in the server") as raised:
            session.ask(2)
    assert type(raised.value) is r2service.Error and "ZeroDivisionError" in caplog.text
    assert session.ask(2).ids.tolist() == [1, 2]


@pytest.mark.parametrize("kind", _errors.Error.__subclasses__())
def test_an_error_keeps_its_class_and_a_long_text_is_cut(kind):
    code, text = codes.to_status(kind("x" + "é" * 5000))
    assert code not in (grpc.StatusCode.INTERNAL, grpc.StatusCode.UNKNOWN) and len(text.encode()) <= 1024
    assert type(codes.to_error(code, text, "host:1")) is kind

"""`r2service serve --http`."""

import gzip
import json
import signal
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

import r2service
from benchmarks.faults.scripts import spec
from r2service import _limits
from r2service._access import Access, Address
from r2service._rpc.metrics import REGISTRY
from r2service._sessions.service import Service
from r2service._storage.memory import MemoryStore
from r2service._web import connect
from tests.support.posting import PREFIX, connection, post, send
from tests.support.runs import until
from tests.support.servers import Server

LOOPBACK = Address("127.0.0.1", 0)
SPEC = {
    "algorithm": "mombi2",
    "budget": 3,
    "variables": {"name": "span", "low": 8, "high": 14},
    "objectives": {"name": "drag", "direction": "minimize"},
}


@pytest.fixture(scope="module")
def service():
    return Service(MemoryStore())


@pytest.fixture(scope="module")
def url(service):
    with connect.serving(service, LOOPBACK, Access(), ["alias.test"]) as url:
        yield url


@pytest.fixture
def call(url, name):
    """Make calls on a new session, over one connection."""
    with closing(connection(url)) as opened:
        assert send(opened, "CreateSession", {"spec": SPEC | {"name": name}}).status == 200
        yield lambda method, **fields: send(opened, method, {"session": name} | fields).json


def test_a_worker_can_tell_nothing_yet_from_done(call):
    asked = call("Ask", count=5)
    assert [candidate["id"] for candidate in asked["candidates"]] == ["1", "2", "3"]
    waiting = call("Ask", count=1)
    assert (waiting["candidates"], waiting["done"]) == ([], False) and waiting["retryAfterSeconds"] > 0
    call("Tell", results=[{"id": c["id"], "objectives": c["x"]} for c in asked["candidates"]])
    assert call("Ask", count=1).items() >= {"candidates": [], "done": True}.items()
    assert call("GetBest")["row"]["objectives"] == min(c["x"] for c in asked["candidates"])


def test_null_for_a_list_is_one_nan_where_a_number_is_wanted_and_nothing_elsewhere(call):
    call("Ask", count=2)
    assert call("Tell", results={"id": 1, "objectives": 0.3, "constraints": None})["failed"] == {}
    assert "drag is nan" in call("Tell", results={"id": 2, "objectives": None})["failed"]["2"]
    assert [row["objectives"] for row in call("ListHistory")["rows"]] == [[0.3], ["NaN"]]


def test_a_spec_with_formulas_is_worked_by_name_in_one_call_an_evaluation_across_an_update(url, name):
    def call(method, **fields):
        reply = post(url, method, {"session": name} | fields)
        assert reply.status == 200, reply.json
        return reply.json

    wing = SPEC | {
        "name": name,
        "variables": [
            {"name": "ribs", "low": 2, "high": 2, "integer": True},
            {"name": "span", "low": 8, "high": 14},
            {"name": "flag", "choices": {"text": "-O2"}},
        ],
        "outputs": ["lift", "drag"],
        "derived": {"name": "glide", "formula": "lift / drag"},
        "objectives": {"name": "glide", "direction": "maximize"},
    }
    assert post(url, "CreateSession", {"spec": wing}).status == 200
    [first] = call("Ask", count=1, byName=True)["candidates"]
    assert first.keys() == {"id", "params"} and first["params"]["flag"] == "-O2"
    assert repr(first["params"]["ribs"]) == "2"

    stored = call("GetSession")["session"]["spec"]
    assert call("Update", spec=stored)["changes"] == []
    assert call("Update", spec=stored | {"outputs": ["noise", "drag", "lift"]})["revision"] == "2"
    result = {"id": 1, "outputs": {"lift": 1.5, "drag": 0.5, "noise": None}}
    asking = {"count": 1, "byName": True, "results": result, "requestId": "one"}
    second, again = call("Ask", **asking), call("Ask", **asking)
    assert second["receipt"]["failed"] == {} and second["candidates"] == again["candidates"]
    assert call("GetBest", byName=True)["row"]["outputs"]["glide"] == 3
    assert call("GetStatus")["status"].items() >= {"completed": "1", "pending": "1"}.items()


def test_errors_have_connects_codes_and_statuses(url, call, name, service, monkeypatch):
    def answer(method, body):
        reply = post(url, method, body)
        return reply.status, reply.json["code"]

    assert answer("Ask", {"session": name, "cuont": 1}) == (400, "invalid_argument")
    assert answer("Ask", {"session": "nobody's"}) == (404, "not_found")
    other = SPEC | {"name": name, "algorithm": "imoacor"}
    assert answer("CreateSession", {"spec": other}) == (409, "already_exists")
    for error, expected in (
        (r2service.UnavailableError, (503, "unavailable")),
        (r2service.StoreError, (400, "failed_precondition")),
        (KeyError, (500, "internal")),
    ):

        def fail(error=error):
            raise error("a fault")

        monkeypatch.setattr(service._store, "sessions", fail)
        assert answer("ListSessions", "") == expected


@pytest.mark.parametrize(
    ("method", "keywords", "status", "words"),
    [
        ("Ask", {"headers": {"Content-Type": "text/plain"}}, 415, "expected application/json"),
        ("Ask", {"headers": {"Content-Type": "text/plain; application/json"}}, 415, "Content-Type"),
        ("Ask", {"headers": {"Content-Type": "application/x-www-form-urlencoded"}}, 415, "Content-Type"),
        ("Ask", {"headers": {"Content-Type": None}}, 415, "Content-Type"),
        ("Ask", {"headers": {"Content-Type": "application/json; charset=hex"}}, 415, "UTF-8"),
        ("Ask", {"headers": {"Origin": "https://page.test"}}, 403, "web pages"),
        ("Ask", {"headers": {"Origin": "http://127.0.0.1:1"}}, 403, "web pages"),
        ("Ask", {"headers": {"Origin": "null"}}, 403, "web pages"),
        ("Ask", {"headers": {"Host": "page.test", "Origin": "http://page.test"}}, 403, "--allow-host"),
        ("Ask", {"verb": "OPTIONS"}, 405, "expected POST"),
        ("Ask", {"verb": "GET"}, 405, "expected POST"),
        ("Ask?count=2", {}, 400, "in the body"),
        ("ask", {}, 404, f"did you mean '{PREFIX}Ask'"),
        ("/Ask", {}, 404, f"did you mean '{PREFIX}Ask'"),
        ("Ask", {"headers": {"Connect-Protocol-Version": "2"}}, 400, "expected 1"),
        ("Ask", {"headers": {"Content-Encoding": "br"}}, 501, "expected gzip or identity"),
        ("Ask", {"headers": {"Content-Encoding": "gzip"}}, 400, "expected gzip"),
    ],
)
def test_what_is_no_call_or_may_come_from_a_web_page_does_nothing(
    url, call, name, method, keywords, status, words
):
    with closing(connection(url)) as opened:
        reply = send(opened, method, {"session": name, "count": 1}, **keywords)
        assert reply.status == status and words in reply.json["message"]
        assert not any(header.lower().startswith("access-control") for header in reply.headers)
        assert send(opened, "GetStatus", {"session": name}).json["status"]["pending"] == "0"


def test_a_body_may_be_packed_chunked_or_in_a_windows_charset(url, call, name):
    text = json.dumps({"session": name, "count": 1, "worker": "Zoë"}, ensure_ascii=False)
    for body, headers in (
        (gzip.compress(text.encode()), {"Content-Encoding": "gzip", "Host": "alias.test"}),
        (iter([text[:9].encode(), text[9:].encode()]), {"Expect": "100-continue"}),
        (text.encode("cp1252"), {"Content-Type": 'Application/JSON; Charset="windows-1252"'}),
    ):
        assert post(url, "Ask", body, headers).status == 200
    assert [entry["worker"] for entry in call("ListPending")["pending"]] == ["Zoë"] * 3


def test_a_request_has_the_size_limit_of_grpc(url):
    large = b" " * (_limits.MESSAGE_BYTES + 1)
    for body, headers in ((large, {}), (gzip.compress(large, 1), {"Content-Encoding": "gzip"})):
        reply = post(url, "ListSessions", body, headers)
        assert reply.json["code"] == "resource_exhausted" and "32 MiB" in reply.json["message"]
    assert post(url, "ListSessions", large[1:]).status == 200


def test_the_token_and_tls_are_those_of_grpc_and_so_are_the_metrics(service, certificates):
    def counted(method, code):
        return REGISTRY.get_sample_value("r2service_calls_total", {"method": method, "code": code}) or 0

    access = Access("secret", certificates.server_cert, certificates.server_key, certificates.ca)
    tls, right = ssl.create_default_context(cafile=certificates.ca), {"Authorization": "Bearer secret"}
    before = counted("any", "UNAUTHENTICATED"), counted("ListSessions", "OK")
    with connect.serving(service, LOOPBACK, access, ()) as url:
        with pytest.raises(OSError):
            post(url, "ListSessions", "", right, tls=tls)
        tls.load_cert_chain(certificates.client_cert, certificates.client_key)
        for headers, words in (({}, "needs a token"), ({"Authorization": "Bearer other"}, "is wrong")):
            status, error, _ = post(url, "ListSessions", "", headers, tls=tls)
            assert (status, error["code"]) == (401, "unauthenticated") and words in error["message"]
        assert post(url, "ListSessions", "", right, tls=tls).status == 200
    assert (counted("any", "UNAUTHENTICATED"), counted("ListSessions", "OK")) == (
        before[0] + 2,
        before[1] + 1,
    )


def test_slow_calls_and_silent_peers_hold_up_no_other_call_and_end_before_the_server(service, monkeypatch):
    go, waiting = threading.Event(), []
    monkeypatch.setattr(service, "delete_session", lambda _: (waiting.append(1), go.wait(120)))
    with ThreadPoolExecutor(40) as threads:
        with connect.serving(service, LOOPBACK, Access(), ()) as url, ExitStack() as stack:
            stack.callback(threading.Timer(0.3, go.set).start)
            for _ in range(20):
                stack.enter_context(socket.create_connection(("127.0.0.1", connection(url).port)))
            slow = [threads.submit(post, url, "DeleteSession", "") for _ in range(40)]
            until(lambda: len(waiting) == 40)
            assert post(url, "ListSessions", "").status == 200
        assert {reply.result().status for reply in slow} == {200}


def test_serve_offers_the_same_sessions_on_both_ports(tmp_path):
    with Server(tmp_path, env={"R2SERVICE_HTTP": "127.0.0.1:0"}) as server:
        url = server.announced("http")
        with r2service.connect(server.address) as client:
            session = client.create_session(spec("mombi2"))
            [candidate] = post(url, "Ask", {"session": "mombi2", "count": 1}).json["candidates"]
            result = {"id": 1, "objectives": [0.1 + 0.2, 5e-324], "constraints": 1e300}
            assert post(url, "Tell", {"session": "mombi2", "results": result}).status == 200
            history = session.history()
        assert history.x.tolist() == [candidate["x"]]
        assert np.hstack([history.objectives, history.constraints]).tolist() == [[0.1 + 0.2, 5e-324, 1e300]]
        assert server.stop(signal.SIGTERM) == 0

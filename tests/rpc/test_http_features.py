"""Arrays, samples, cases, fidelities and tolerances, as a program that knows only JSON uses them."""

import numpy as np
import pytest
from google.protobuf import json_format

import r2service
from r2service import _limits
from r2service._access import Access, Address
from r2service._sessions.service import Service
from r2service._storage.memory import MemoryStore
from r2service._web import connect
from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.support.posting import post
from tests.support.servers import plain_channel

ARRAYS = {
    "algorithm": "mombi2",
    "variables": [{"name": "t", "low": 1, "high": 9, "count": 2}],
    "data": [{"name": "time", "values": [0, 1, 2]}, {"name": "seen", "values": [3, 2, 1]}],
    "curves": [{"name": "heat", "over": "time"}, {"name": "peak", "count": 1}],
    "derived": [{"name": "misfit", "formula": "rms(heat - seen)"}],
    "objectives": [{"name": "misfit", "direction": "minimize"}],
    "baseline": {"t": [4, 2]},
}


@pytest.fixture(scope="module")
def url():
    with connect.serving(Service(MemoryStore()), Address("127.0.0.1", 0), Access(), []) as url:
        yield url


@pytest.fixture
def call(url, name):
    def call(method, spec=None, **fields):
        body = {"spec": spec | {"name": name}} if spec else {}
        return post(
            url, method, body | ({} if method == "CreateSession" else {"session": name}) | fields
        ).json

    return call


def test_an_array_is_a_list_in_json(call):
    stored = call("CreateSession", ARRAYS)["session"]["spec"]
    assert call("Update", stored)["changes"] == []
    assert call("Enqueue", designs=[{"params": {"t": [5, 6]}}])["queued"] == "1"
    asked = call("Ask", count=4, byName=True)["candidates"]
    assert [candidate["params"] for candidate in asked[:2]] == [{"t": [4, 2]}, {"t": [5, 6]}]
    refusal = call("Tell", results=[{"id": 1, "outputs": {"heat": [1, 2]}}])
    assert refusal["message"] == "candidate 1: heat: expected 3 values, got 2"
    results = [
        {"id": 1, "outputs": {"heat": [[4], "3", 2], "peak": 7}},  # as MATLAB writes a column, and one entry
        {"id": 2, "outputs": {"heat": [1, None, 1]}},
        {"id": 3, "outputs": {"heat": None}},
    ]
    assert call("Tell", results=results)["failed"] == {"2": "heat[1] is nan", "3": "heat[0] is nan"}
    call("Tell", results=[{"id": 4, "outputs": {"peak": [8]}}], partial=True)
    assert call("ListPending", byName=True)["pending"][0]["outputs"] == {"peak": [8]}
    call("Add", results=[{"params": {"t": [1, 1]}, "outputs": {"heat": [5, 4, 3]}}])
    best = call("GetBest", byName=True)["row"]
    assert (best["params"], best["outputs"]) == ({"t": [4, 2]}, {"misfit": 1, "heat": [4, 3, 2], "peak": [7]})
    rows = call("ListHistory")["rows"]
    assert (rows[-1]["x"], rows[-1]["objectives"], rows[-1]["outputs"]) == ([1, 1], [2], {"heat": [5, 4, 3]})
    assert "too old" in call("GetSession", version=2)["message"]


def test_after_the_times_change_a_curve_must_say_which_it_is_at(call):
    first = call("CreateSession", ARRAYS)["session"]["uid"]
    call("Ask", count=1, byName=True)
    call("Update", ARRAYS | {"data": [{"name": "time", "values": [0, 1, 5]}, ARRAYS["data"][1]]})
    call("Ask", count=1, byName=True)
    old, new = ([{"id": id, "outputs": {"heat": [3, 2, 1]}}] for id in (1, 2))
    assert f"{first} for the earlier points" in call("Tell", results=old)["message"]
    call("Tell", results=old, uid=first), call("Tell", results=new)
    rows = call("ListHistory", byName=True)["rows"]
    assert [row["outputs"]["heat"] for row in rows] == [[3, 2, "NaN"], [3, 2, 1]]


def test_a_generated_client_can_parse_curves_by_the_proto(call, url, name):
    call("CreateSession", ARRAYS)
    call("Add", results=[{"x": [1, 1], "arrays": {"heat": {"values": [5, 4, 3]}}}])
    reply = post(url, "ListHistory", {"session": name}, {"Connect-Protocol-Version": "1"}).json
    assert json_format.ParseDict(reply, pb.ListHistoryResponse()).rows[0].arrays["heat"].values == [5, 4, 3]


def test_a_server_opens_no_file(call):
    refusal = call("CreateSession", ARRAYS | {"data": [{"name": "time", "file": "rig.csv", "column": "t"}]})
    assert "has no field 'file'" in refusal["message"]


def test_a_study_in_cases_at_the_truth(call):
    spec = {key: value for key, value in ARRAYS.items() if key not in ("objectives", "baseline")} | {
        "curves": ARRAYS["curves"][:1],
        "data": [ARRAYS["data"][0], {"name": "seen", "cases": {"hot": [3, 3, 3], "cold": [1, 1, 1]}}],
        "cases": [{"name": "hot", "settings": {"start": 3}}, {"name": "cold", "settings": {"start": 1}}],
        "fidelities": [{"name": "a", "settings": {"cost": 1}}, {"name": "b", "settings": {"cost": 5}}],
        "sample": {"method": "grid", "levels": {"t": 2}},
    }
    assert call("Update", call("CreateSession", spec)["session"]["spec"])["changes"] == []
    asked = call("Ask", count=99, byName=True)["candidates"]
    assert (
        asked[3]["params"] == {"t": [1, 9], "start": 1, "case": "cold", "fidelity": "b"} and len(asked) == 8
    )
    results = [{"id": c["id"], "outputs": {"heat": [sum(c["params"]["t"])] * 3}} for c in asked]
    assert call("Ask", count=1, byName=True, results=results)["done"]
    call("Update", spec | {"objectives": ARRAYS["objectives"]})
    designs = call("ListDesigns", byName=True)["rows"]
    assert [(row["outputs"]["misfit"], row["deciding"]["misfit"]) for row in designs[1:]] == [
        (misfit, "cold") for misfit in (9, 9, 17)
    ]
    assert [row["id"] for row in call("ListHistory", byName=True, design=4)["rows"]] == ["3", "4"]
    status = call("GetStatus")["status"]
    assert (status["spent"], status["designs"]) == (8, "4")


def test_a_design_is_verified(call):
    tolerances = {"algorithm": "auto", "budget": 1, "tolerances": [{"name": "t", "std": "1%"}]}
    call("CreateSession", ARRAYS | tolerances | {"constraints": [{"name": "heat", "max": 4}]})
    for count in (1, 12):
        asked = call("Ask", count=count, byName=True)["candidates"]
        hot = [c["params"]["t"][0] > 4 for c in asked]
        results = [{"id": c["id"], "outputs": {"heat": [c["params"]["t"][0]] * 3}} for c in asked]
        call("Tell", results=results)
        assert count > 1 or call("Verify", id=1, runs=12)["queued"] == "12"
    [design] = call("ListDesigns", byName=True)["rows"]
    assert design["params"] == {"t": [4, 2]} and design["verified"] == [str(12 - sum(hot)), "12"]
    assert 0 < sum(hot) < 12 and call("ListFront", byName=True)["rows"] == []


@pytest.mark.parametrize("by_name", [False, True])
def test_pages_of_curves_keep_their_size(server, name, by_name):
    spec = {"name": name, "algorithm": "mombi2", "variables": {"k": {"low": 0, "high": 1}}}
    spec |= {"curves": {"heat": 1000}, "derived": {"twice": "2 * heat", "f": "max(heat)"}}
    with r2service.connect(server.address) as client, plain_channel(server.address) as channel:
        session = client.create_session(spec | {"objectives": {"f": "min"}})
        session.add(np.full((200, 1), 0.5), [{"heat": np.arange(1000) / 3}] * 200)
        page = OptimizerServiceStub(channel).ListHistory(pb.ListHistoryRequest(session=name, by_name=by_name))
        assert _limits.PAGE_BYTES / 2 < page.ByteSize() <= _limits.PAGE_BYTES and page.next_page_token
        assert page.rows[0].arrays["twice"].values[3] == 2
        assert session.history()[199].outputs["heat"][3] == 1

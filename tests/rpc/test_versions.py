"""The last release's client with today's server, and the other way round."""

import json
import subprocess
import sys

import grpc
import pytest

import r2service
from r2service.v1 import optimizer_pb2 as pb
from r2service.v1.optimizer_pb2_grpc import OptimizerServiceStub
from tests.support.released import LATEST, released, run_released
from tests.support.servers import plain_channel
from tests.support.specs import convex, drive, small_spec
from tests.support.wings import fly, wing_spec

# Evaluates one line at a time, and answers each with one line.
CLIENT = """
import json, sys
import r2service
from tests.support.specs import convex, drive, small_spec

assert "release-" in r2service.__file__
client = r2service.connect(sys.argv[1])
for line in sys.stdin:
    try:
        print(json.dumps(eval(line), default=lambda value: getattr(value, "tolist", list)()), flush=True)
    except r2service.Error as error:
        print(json.dumps(f"{type(error).__name__}: {error}"), flush=True)
"""


@pytest.fixture(scope="module")
def old_client(server):
    command = [sys.executable, "-c", CLIENT, server.address]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **released()
    ) as process:

        def evaluate(line):
            print(line, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield evaluate
        process.kill()


@pytest.fixture(scope="module")
def old_server(tmp_path_factory):
    store = tmp_path_factory.mktemp("released")
    command = [sys.executable, "-m", "r2service", "serve", "--listen", "127.0.0.1:0", "--store", store]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **released()) as process:
        with r2service.connect(process.stdout.readline().split()[-1]) as client:
            yield client
        process.kill()


@pytest.fixture
def client(server):
    with r2service.connect(server.address) as opened:
        yield opened


@pytest.fixture
def stub(server):
    with plain_channel(server.address) as channel:
        yield OptimizerServiceStub(channel)


def test_a_released_client_works_as_before(old_client, client, name):
    old_client(f"(s := client.create_session(small_spec({name!r}, budget=30)))")
    assert (
        old_client("drive(s, convex, 24)")
        == drive(r2service.local().create_session(small_spec()), convex, 24).tolist()
    )
    old_client("s.fail(s.ask().ids[0], 'no mesh'), s.add([[0, 0, 0]], [[1, 1]])")
    old_client("s.optimize(lambda p: {'mass': p['x0'], 'cost': 2}, progress=False)")
    session = client.session(name)
    assert session.status().done and old_client("s.front().ids") == session.front().ids.tolist()
    assert old_client("s.best().id, len(s.population()), s.status().failed") == [session.best().id, 8, 1]
    session.withdraw(1, "a broken mesh")
    assert old_client("str(s.history()[-1].outputs), s.history()[-1].reason") == [
        "{'mass': nan, 'cost': nan}",
        "a broken mesh",
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"variables": {"x0": {"values": [10, 12]}}},
        {"variables": {"x0": {"low": 0, "high": 1}, "x1": {"low": 0, "high": 1, "when": "x0 > 0.5"}}},
        {"derived": {"cost": "2 * x0"}},
        {"objectives": {"x0": "min", "mass": "min"}},
        {"constraints": {"mass": {"max": 1}}},
        {"constraints": {"sum": "x0 + x1 <= 1"}},
        {"outputs": ["steps"]},
        {"noisy": True},
    ],
    ids=str,
)
def test_a_released_client_is_told_to_upgrade_for_a_spec_that_it_cannot_represent(
    old_client, client, name, keys
):
    client.create_session(small_spec(name) | keys)
    assert "upgrade r2service" in old_client(f"client.session({name!r})")
    assert "upgrade r2service" in old_client(
        f"[s for s in client.sessions() if s.name == {name!r}][0].front()"
    )


@pytest.mark.parametrize("how", ["kept outside", "removed"])
def test_a_released_client_is_told_to_upgrade_for_a_choice_that_the_spec_lacks(old_client, client, name, how):
    def spec(*choices):
        return small_spec(name) | {"variables": {"x": {"low": 0, "high": 1}, "alloy": {"choices": choices}}}

    session = client.create_session(spec("steel", "brass", *["wood"] * (how == "removed")))
    session.add([{"x": 0.5, "alloy": "wood"}], [[1, 1]], keep_outside=True)
    session.update(spec("steel", "brass"))
    old_client(f"(s := client.session({name!r}))")
    assert "upgrade r2service" in old_client("[r.params for r in s.history()]")
    assert old_client("s.tell(s.ask().ids, [[2, 2]]).failed, s.front().ids, s.status().completed") == [
        {},
        [2],
        1,
    ]
    assert client.session(name).history()[0].params["alloy"] == "wood"


def test_the_latest_release_is_told_to_upgrade_only_for_what_it_cannot_read(server, client, name):
    session = client.create_session(wing_spec(name))
    wooden = session.spec.baseline | {"alloy": "wood"}
    session.add([wooden], [{"lift": 1, "drag": 1, "stress": 1}], keep_outside=True)
    client.create_session(small_spec(f"{name}-2", constraints={"one": "(x0 > 0) + (x1 > 0) == 1"}))
    script = """
import sys, r2service
client = r2service.connect(sys.argv[1])
print(client.session(sys.argv[2]).history()[0].params["alloy"])
try:
    client.session(sys.argv[2] + "-2")
except r2service.StoreError as error:
    print(error)
"""
    choice, refusal = run_released(script, server.address, name, commit=LATEST).splitlines()
    assert choice == "wood" and "upgrade r2service" in refusal


@pytest.mark.parametrize(
    "keys", [{"data": {"gain": 2}}, {"curves": {"heat": 3}}, {"sample": {"method": "lhs", "count": 2}}]
)
def test_arrays_and_samples_are_described_only_to_a_client_that_knows_them(stub, client, name, keys):
    client.create_session(small_spec(name) | keys)
    with pytest.raises(grpc.RpcError, match="too old to represent: upgrade"):
        stub.GetSession(pb.GetSessionRequest(session=name, version=2))
    assert stub.GetSession(pb.GetSessionRequest(session=name, version=3)).session.spec.name == name


def test_a_correction_or_partial_result_with_no_known_output_is_refused_by_the_server(stub, client, name):
    client.create_session(small_spec(name)).ask()
    for flag in ("partial", "replace"):
        with pytest.raises(grpc.RpcError, match=r"masss.*did you mean 'mass'"):
            stub.Tell(
                pb.TellRequest(session=name, results=[{"id": 1, "outputs": {"masss": 1}}], **{flag: True})
            )


def test_the_server_recognises_a_repeated_add_whose_choice_was_removed(stub, client, name):
    session = client.create_session(small_spec(name) | {"variables": {"a": {"choices": ["p", "q", "r"]}}})
    request = pb.AddRequest(session=name, request_id="monday")
    request.results.add(outputs={"mass": 1, "cost": 2}).params.update({"a": "r"})
    assert stub.Add(request).ids == [1]
    session.update(small_spec(name) | {"variables": {"a": {"choices": ["p", "q"]}}})
    assert stub.Add(request).ids == [1]
    request.request_id = "tuesday"
    with pytest.raises(grpc.RpcError, match="'r'"):
        stub.Add(request)


def test_a_released_worker_goes_on_after_new_bounds_and_stops_after_new_columns(old_client, client, name):
    spec = small_spec(name, units={"mass": "kg"})
    session = client.create_session(spec)
    old_client(f"(s := client.session({name!r}))")
    session.update(spec | {"variables": spec["variables"] | {"x0": {"low": 5, "high": 6}}})
    assert old_client("s.ask(2).x[:, 0].min()") >= 5
    session.update(spec | {"objectives": {"cost": "min", "mass": "min"}})
    assert old_client("s.tell(1, [10, 20]).repeated, s.renew(2), s.release(2)") == [[], [], None]
    assert "was updated" in old_client("s.ask()") and "was updated" in old_client("s.front()")
    assert session.history()[0].outputs == {"mass": 10, "cost": 20}


def test_without_a_uid_positions_are_the_first_specs_and_names_the_present_ones(stub, client, name):
    session = client.create_session(small_spec(name))
    session.ask(3)
    session.update(small_spec(name, objectives={"cost": "min", "mass": "min"}))
    stub.Tell(pb.TellRequest(session=name, results=[pb.Result(id=1, objectives=[10, 20])]))
    with pytest.raises(grpc.RpcError) as refusal:
        stub.Ask(pb.AskRequest(session=name, count=1, results=[pb.Result(id=2, objectives=[10, 20])]))
    assert refusal.value.code() == grpc.StatusCode.FAILED_PRECONDITION
    named = pb.Result(id=3, outputs={"mass": 10, "cost": 20})
    assert stub.Ask(pb.AskRequest(session=name, count=1, by_name=True, results=[named])).candidates[0].id == 4
    rows = stub.ListHistory(pb.ListHistoryRequest(session=name, by_name=True)).rows
    assert [dict(row.outputs) for row in rows] == [{"mass": 10, "cost": 20}] * 3


def test_any_spec_can_be_driven_by_name(stub, client, name):
    client.create_session(wing_spec(name))
    [candidate] = stub.Ask(pb.AskRequest(session=name, count=1, by_name=True)).candidates
    params = dict(candidate.params.items())
    assert (params["alloy"], params["spar"], list(candidate.x)) == ("steel", 16, [])
    result = pb.Result(id=candidate.id, outputs=fly(params), note="here")
    reply = stub.Ask(pb.AskRequest(session=name, count=0, by_name=True, results=[result, result]))
    assert list(reply.receipt.repeated_ids) == [1]
    best = stub.GetBest(pb.GetBestRequest(session=name, by_name=True))
    assert best.row == best.baseline and (best.row.note, dict(best.row.params.items())) == ("here", params)
    assert best.row.outputs["glide"] == fly(params)["lift"] / fly(params)["drag"]


def test_a_refused_ask_does_not_keep_its_results(stub, client, name):
    session = client.create_session(small_spec(name))
    session.ask()
    with pytest.raises(grpc.RpcError, match="count"):
        stub.Ask(pb.AskRequest(session=name, count=10**7, results=[pb.Result(id=1, objectives=[1, 2])]))
    assert session.tell(1, [3, 4]).repeated == []


def test_todays_client_works_with_a_released_server(old_server, name):
    session = old_server.create_session(small_spec(name, budget=20))
    drive(session, convex, 10)
    front = session.optimize(lambda p: {"mass": p["x0"], "cost": 1 - p["x0"], "steps": 3}, progress=False)
    assert session.status().completed == 20 and session.best().id in front.ids and not session.pending()


def test_nothing_is_sent_that_a_released_server_would_drop(old_server, name):
    session = old_server.create_session(small_spec(name))
    session.tell(session.ask(2).ids[:1], [[1, 1]])
    for call in (
        lambda: old_server.create_session(small_spec("other", constraints={"sum": "x0 + x1 <= 1"})),
        lambda: old_server.create_session(small_spec("other", units={"mass": "kg"})),
        lambda: session.tell(1, [2, 2], replace=True),
        lambda: session.tell(2, [2, 2], partial=True),
        lambda: session.tell(2, [2, 2], note="here"),
        lambda: session.fail(2, "no mesh", note="here"),
        lambda: session.add([[0, 0, 0]], [[1, 1]], keep_outside=True),
        lambda: session.enqueue([[0, 0, 0]]),
        lambda: session.withdraw(1, "wrong"),
        lambda: session.update(small_spec(name, budget=5)),
        session.explain,
    ):
        with pytest.raises(r2service.Error, match="the server is too old"):
            call()
    assert "other" not in [each.name for each in old_server.sessions()]
    assert (session.history().objectives.tolist(), session.status().pending) == ([[1, 1]], 1)

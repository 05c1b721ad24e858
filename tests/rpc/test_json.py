"""Requests read from JSON as MATLAB, R and VBA write it, and responses written as JSON."""

import json
import math
import random

import pytest
from google.protobuf import json_format

from benchmarks.faults import messages
from r2service import InvalidArgumentError
from r2service._rpc import json_messages, json_text
from r2service._rpc.calls import SERVICE
from r2service.v1 import optimizer_pb2 as pb


def read(text, kind=pb.TellRequest, charset="utf-8"):
    data = text if isinstance(text, bytes) else text.encode(charset)
    return json_messages.RequestReader().read(json_text.parse(data, charset), kind())


def same(one, other):
    return json_format.MessageToDict(one) == json_format.MessageToDict(other)  # NaN equals NaN


@pytest.mark.parametrize(
    "text",
    [
        '{"session": "s", "results": [{"id": "7", "objectives": [0.5, "NaN"], "constraints": [2]}]}',
        # MATLAB and Octave
        '{"session":"s","uid":[],"results":{"id":7.0,"objectives":[0.5,null],"constraints":2}}',
        '{"session":"s","results":{"id":7,"objectives":[[0.5],[null]],"constraints":2}}',
        # R's jsonlite
        '{"session":["s"],"uid":{},"results":[{"id":[7],"objectives":[0.5,"NA"],"constraints":[2]}]}',
        # VBA's Str, bc, and printf
        '\ufeff{"session": "s", "results": {"id": " 7", "objectives": [ .5, -nan], "constraints": " 2"}}\r\n',
        '{"session": "s", "results": {"id": "7e+00", "objectives": ["5E-1", NaN], "constraints": ["2."]}}',
    ],
)
def test_each_languages_way_of_writing_a_result_is_read_alike(text):
    result = pb.Result(id=7, objectives=[0.5, math.nan], constraints=[2])
    assert same(read(text), pb.TellRequest(session="s", results=[result]))


def test_rs_lists_of_one_are_values_in_a_design_too():
    request = read('{"designs": {"params": {"span": [11], "alloy": ["steel"]}}}', pb.EnqueueRequest)
    assert dict(request.designs[0].params) == {"span": 11, "alloy": "steel"}


def test_bare_words_are_mended_outside_texts_only():
    text = r'{"id": 1, "retry": True, "reason": "True \" nan .5 \\", "request_id": 12}'
    expected = pb.FailRequest(id=1, retry=True, reason='True " nan .5 \\', request_id="12")
    assert read(text, pb.FailRequest) == expected
    [result] = read('{"results": {"objectives": [Inf, -Inf, -.25, 1e-3, Infinity, true]}}').results
    assert result.objectives == [math.inf, -math.inf, -0.25, 0.001, math.inf, 1]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("Ask", '{"cuont": 1}', "request: AskRequest has no field 'cuont'; did you mean 'count'"),
        ("Ask", '{"leaseSecs": null}', "did you mean 'leaseSeconds'"),
        ("Tell", '{"results": [{}, {"Objectives": 1}]}', r"results\[1\]: Result has no field 'Objectives'"),
        ("Ask", '{"count": 1, "count": 2}', "'count' is given twice"),
        ("Ask", '{"requestId": "a", "request_id": "b"}', "give requestId or request_id, not both"),
        ("SetBudget", '{"budget": 5, "unlimited": true}', "not both"),
        ("Ask", '{"count": 1.5}', "count: expected a whole number, got 1.5"),
        ("Ask", '{"count": true}', "count: expected a whole number"),
        ("Ask", '{"count": [1, 2]}', "count: expected a whole number, got a list"),
        ("Ask", '{"count": 9007199254740993.0}', "count: expected a whole number"),
        ("Ask", '{"count": 99999999999999999999}', "count: does not fit"),
        ("Ask", '{"leaseSeconds": true}', "leaseSeconds: expected a number"),
        ("Ask", r'{"worker": "\ud800"}', "worker: does not fit"),
        ("Fail", '{"retry": "no"}', "retry: expected true or false"),
        (
            "Tell",
            '{"results": {"objectives": [1, "0,5"]}}',
            r"results\[0\].objectives\[1\]: expected a number",
        ),
        ("Tell", '{"results": {"objectives": ["1_000"]}}', "expected a number"),
        ("Tell", '{"results": {"objectives": [""]}}', "expected a number"),
        ("Tell", '{"results": {"objectives": [1,05]}}', "expected JSON"),
        ("Tell", '{"results": {"objectives": [1.2.5]}}', "expected JSON"),
        ("Tell", '{"results": {"objectives": [[1, 2]]}}', "expected a number, got a list"),
        ("GetBest", '{"weights": {"mass": 0,5}}', "expected JSON.*near '.*0,5"),
        ("CreateSession", '{"spec": {"objectives": {"direction": "up"}}}', "DIRECTION_MINIMIZE or"),
        ("Ask", "session=s&count=1", "expected JSON"),
        ("Ask", "7", "request: expected an object, got 7"),
        ("Ask", b'{"worker": "\xe9"}', "expected text in utf-8"),
    ],
)
def test_a_mistake_is_refused_with_its_place(kind, text, message):
    with pytest.raises(InvalidArgumentError, match=message):
        read(text, getattr(pb, f"{kind}Request"))


def test_what_is_past_a_limit_is_refused_before_it_is_read():
    for text, message in (
        ("[" * 100_000, "nested too deeply"),
        ('{"spec": {"options": {"a": %s}}}' % ("[" * 30 + "]" * 30), "nested too deeply"),
        ('{"spec": {"variables": [%s{}]}}' % ("{}," * 100_000), "at most 100,000 entries"),
        ("[%s{}]" % ("{}," * 600_000), "at most 500,000 objects"),
        ('{"spec": {"budget": %s}}' % ("9" * 5000), "too long|does not fit"),
    ):
        with pytest.raises(InvalidArgumentError, match=message):
            read(text, pb.CreateSessionRequest)


@pytest.mark.parametrize("side", ["input_type", "output_type"])
def test_any_message_means_the_same_to_us_and_to_protobufs_own_json(side):
    rng = random.Random(0)
    for method in list(SERVICE.methods) * 10:
        kind = getattr(pb, getattr(method, side).name)
        message = messages.disturbed(kind(), rng, times=8)
        try:
            theirs = json_format.MessageToJson(message, preserving_proto_field_name=rng.random() < 0.5)
            if "DIRECTION" not in theirs and "direction" in theirs:
                continue  # an enum's number that has no name
        except (ValueError, json_format.SerializeToJsonError):  # options that JSON cannot hold
            continue
        ours = json.dumps(json_messages.written(message, strict=True), allow_nan=False)
        assert same(json_format.Parse(ours, kind()), message)
        if "list_value" not in str(message):  # there a list of one is read as its value
            assert same(read(theirs, kind), message) and same(read(ours, kind), message)


def test_zeros_and_a_replys_empty_lists_are_written():
    assert json_messages.written(pb.AskResponse()).items() >= {"candidates": [], "done": False}.items()
    status = json_messages.written(pb.GetStatusResponse(status=pb.Status(completed=3)))["status"]
    assert (status["completed"], status["failed"]) == ("3", "0") and "budget" not in status

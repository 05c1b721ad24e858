"""Random requests: sound ones, sound ones with odd fields, and bytes that are no message at all."""

import json
import math
from contextlib import suppress

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.struct_pb2 import Struct, Value

from r2service.v1 import optimizer_pb2 as pb

_WHOLE = [
    0,
    1,
    2,
    3,
    7,
    40,
    -1,
    100_001,
    2**31 - 1,
    -(2**31),
    2**53,
    2**53 + 1,
    2**63 - 1,
    -(2**63),
    2**64 - 1,
]
_REAL = [0.0, -0.0, 1.0, -1.0, 0.5, 1e-9, 5e-324, 1e30, 1e300, -1e300, 1.7e308, math.nan, math.inf, -math.inf]
_TEXT = [
    *("", " ", "f", "g", "x0", "id", "auto", "mombi2", "imoacor", "adaptive", "pbi", "\0", "a\nb", "\x1b[2J"),
    *("'; DROP TABLE r2_results; --", "%s?{0}", "../..", "é" * 100, "🙂" * 101, "x" * 20_000),
    *("0", "1", "1:2", "9:1", "0:999999", "999999999999999999:0", "-1:0", "²:³", "1:2:3", "9" * 30),
]
_NAMES = ["", " ", "f", "g", "c", "x0", "x3", "h", "id"]
_FORMULAS = [
    "x0 + x1 <= 1",
    "x2 > 0",
    "f / g",
    "x0 * 2",
    "1 / 0",
    "sqrt(-x0)",
    "x3 == 'a'",
    "h",
    "x0 +",
    "(" * 500,
]
_OPTIONS = [
    *("divisions", "population_size", "weights", "normalization", "utility", "pbi_penalty", "record_size"),
    *("variance_threshold", "tolerance", "convergence_speed", "", "unknown"),
]
_SCALARS = {Field.CPPTYPE_DOUBLE: _REAL, Field.CPPTYPE_STRING: _TEXT, Field.CPPTYPE_BOOL: [False, True]}


def _scalar(field, rng):
    if field.name in ("formula", "when") and rng.random() < 0.8:
        return rng.choice(_FORMULAS)
    return rng.choice(_SCALARS.get(field.cpp_type, _WHOLE))


def _option(rng, depth=2):
    if depth and rng.random() < 0.3:
        return [_option(rng, depth - 1) for _ in range(rng.randrange(4))]
    return rng.choice(rng.choice([_WHOLE, _WHOLE, _REAL, _TEXT, [None, True, {}, {"a": {}}]]))


def _disturb(message, rng):
    """Give one field, at any depth, an odd value."""
    if isinstance(message, Struct):
        message[rng.choice(rng.choice([_OPTIONS, _NAMES]))] = _option(rng)
        return
    if isinstance(message, Value):
        json_format.ParseDict(rng.choice([0.5, 3, -1e300, "a", "x0", True]), message)
        return
    if not message.DESCRIPTOR.fields:
        return
    field = rng.choice(message.DESCRIPTOR.fields)
    value = getattr(message, field.name)
    if rng.random() < 0.1:
        message.ClearField(field.name)
    elif hasattr(value, "DESCRIPTOR"):
        _disturb(value, rng)
    elif field.message_type and field.message_type.GetOptions().map_entry:
        key, entry = field.message_type.fields
        key = rng.choice(_NAMES) if key.cpp_type == Field.CPPTYPE_STRING else _scalar(key, rng)
        if entry.message_type:
            _disturb(value[key], rng)
        else:
            value[key] = _scalar(entry, rng)
    elif field.message_type:
        _disturb(rng.choice(value) if value and rng.random() < 0.8 else value.add(), rng)
    elif not hasattr(value, "append"):
        setattr(message, field.name, _scalar(field, rng))
    elif value and rng.random() < 0.8:
        value[rng.randrange(len(value))] = _scalar(field, rng)
    else:
        value.append(_scalar(field, rng))


def disturbed(message, rng, times):
    for _ in range(times):
        with suppress(ValueError):  # too large for the field's type
            _disturb(message, rng)
    return message


def sound_spec(name, algorithm, rng):
    message = pb.SessionSpec(
        name=name,
        algorithm=algorithm,
        seed=1,
        variables=[
            pb.Variable(name="x0", low=0, high=1),
            pb.Variable(name="x1", low=1e-3, high=1, log=True),
            pb.Variable(name="x2", low=0, high=4, integer=True),
            pb.Variable(name="x3", choices=[pb.Choice(text="a"), pb.Choice(real=0.5)]),
        ],
        objectives=[pb.Objective(name=name, direction=way) for name, way in (("f", 1), ("g", 2))],
        constraints=[pb.Constraint(name="c", max=0.8)],
    )
    if algorithm != "auto":
        message.options["population_size"] = 6
    if rng.random() < 0.4:
        message.outputs.append("h")
        message.derived.add(name="d", formula=rng.choice(["f / g", "x0 * 2"]))
        message.constraints.add(name="fits", formula="x0 + x1 <= 1.5")
        message.variables.add(name="x4", values=[1, 2, 5], when="x2 > 0")
        message.noisy = rng.random() < 0.4
    return message


def _updated(spec, rng):
    new = pb.SessionSpec()
    new.CopyFrom(spec)
    new.variables[0].high = rng.choice([0.5, 1, 2])
    if rng.random() < 0.3:
        new.objectives.reverse()
    if rng.random() < 0.1:
        new.variables.add(name=f"v{len(new.variables)}", low=0, high=1, was=Value(number_value=0.5))
    if rng.random() < 0.1:
        new.constraints.add(name=f"c{len(new.constraints)}", max=0.9)
    return new


def _design(spec, rng):
    def value(variable):
        return 0 if variable.choices else variable.values[0] if variable.values else variable.low

    x = [value(variable) for variable in spec.variables]
    if spec.variables[0].HasField("high") and rng.random() < 0.8:
        x[0] += rng.random() * (spec.variables[0].high - x[0])
    if rng.random() < 0.5 or not all(map(math.isfinite, x)):
        return {"x": x}
    choices = {
        v.name: getattr(v.choices[0], v.choices[0].WhichOneof("value")) for v in spec.variables if v.choices
    }
    params = dict(zip((variable.name for variable in spec.variables), x, strict=True)) | choices
    return {"params": json_format.ParseDict(params, Struct())}


def sound_request(method, spec, ids, rng):
    """Return a request that the session of `spec`, with these ids handed out, is likely to accept."""
    by_name = rng.random() < 0.6
    limited = [constraint for constraint in spec.constraints if not constraint.formula]

    def outputs(share=1.0):
        draw = (lambda: rng.choice(_REAL)) if rng.random() < 0.15 else rng.random
        if not by_name:
            return {"objectives": [draw() for _ in spec.objectives], "constraints": [draw() for _ in limited]}
        names = [*spec.outputs, *(column.name for column in (*spec.objectives, *limited))]
        return {"outputs": {name: draw() for name in names if rng.random() < share}}

    def telling():
        way = rng.choice([{}, {}, {}, {"replace": True}, {"partial": True}])
        return way | {"results": [{"id": id_, **outputs(0.6 if way else 1)} for id_ in some]}

    def asking():
        results = [{"id": id_, **outputs()} for id_ in some[:2] if ids and rng.random() < 0.3]
        return {"count": rng.randint(1, 6), "request_id": str(rng.randrange(1000)), "results": results}

    if method == "CreateSession":
        return pb.CreateSessionRequest(spec=spec)
    if method == "ListSessions":
        return pb.ListSessionsRequest()
    some = rng.sample(ids, min(len(ids), 6)) or [1]
    fields = {
        "Ask": asking,
        "Tell": telling,
        "Update": lambda: {"spec": _updated(spec, rng), "dry_run": rng.random() < 0.2},
        "Withdraw": lambda: {"ids": some[:1], "reason": "wrong", "retry": rng.random() < 0.5},
        "Enqueue": lambda: {"designs": [_design(spec, rng) for _ in range(2)]},
        "Verify": lambda: {"id": some[0], "runs": rng.randint(1, 5)},
        "Predict": lambda: {"designs": [_design(spec, rng)]},
        "GetSession": lambda: {"version": 2},
        "Fail": lambda: {"id": some[0], "retry": rng.random() < 0.5},
        "Renew": lambda: {"ids": some},
        "Release": lambda: {"ids": some},
        "Add": lambda: {"results": [_design(spec, rng) | outputs()], "keep_outside": rng.random() < 0.3},
        "SetBudget": lambda: {"budget": rng.randrange(1, 2000)},
    }
    request = getattr(pb, f"{method}Request")(session=spec.name, **fields.get(method, dict)())
    if hasattr(request, "by_name"):
        request.by_name = by_name
    return request


def as_binary(request, _):
    return request.SerializeToString(deterministic=True)


def _twisted(node, rng):
    """Return JSON with one part, at any depth, written another way or wrong."""
    if node and isinstance(node, dict | list) and rng.random() < 0.8:
        key = rng.choice(sorted(node) if isinstance(node, dict) else range(len(node)))
        node[key] = _twisted(node[key], rng)
        return node
    lone = node[0] if node and isinstance(node, list) else [node]
    return rng.choice([lone, lone, str(node), None, [], {}, {"unknown": node}, _option(rng)])


def as_json(request, rng):
    try:
        fields = json_format.MessageToDict(request, preserving_proto_field_name=rng.random() < 0.3)
    except (ValueError, json_format.SerializeToJsonError):  # options that JSON cannot hold
        fields = {}
    return json.dumps(_twisted(fields, rng) if rng.random() < 0.4 else fields, sort_keys=True).encode()


def spoiled(request, rng, encode):
    """Return the request's bytes: as they are, with odd fields, with bytes changed, cut, or random."""
    [way] = rng.choices(["sound", "fields", "bytes", "cut", "random"], [25, 55, 10, 5, 5])
    data = bytearray(encode(disturbed(request, rng, rng.randint(1, 3) if way == "fields" else 0), rng))
    for _ in range(rng.randint(1, 3) if way == "bytes" and data else 0):
        data[rng.randrange(len(data))] = rng.randrange(256)
    if way == "cut":
        del data[rng.randrange(len(data) + 1) :]
    return rng.randbytes(rng.randrange(60)) if way == "random" else bytes(data)

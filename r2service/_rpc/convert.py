"""Results, status and models' answers as protobuf messages, and back."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
from google.protobuf import struct_pb2
from google.protobuf.message import Message

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._insight.answers import Explanation, HeldOut, Prediction
from r2service._rpc.specs import plain_values
from r2service._sessions import checks, intake
from r2service._sessions.api import Receipt, Status
from r2service._sessions.layout import Layout
from r2service._sessions.rows import DETAILS, GIVEN, MISSING, PLAIN_DETAILS, Rows, as_dicts, missing, objects
from r2service._spec.validation import shown
from r2service.v1 import optimizer_pb2 as pb

_COUNTS = ("completed", "failed", "pending", "added", "feasible", "generation", "done", "queued")


def optional(message: Message, field: str) -> Any:
    """Return a field, or None if it is absent: read plainly it would be 0."""
    return getattr(message, field) if message.HasField(field) else None


def status_message(status: Status) -> pb.Status:
    return pb.Status(**{field: value for field, value in vars(status).items() if field != "name"})


def status_from(message: pb.Status, name: str) -> Status:
    return Status(
        name=name,
        z_min=tuple(message.z_min) or None,
        z_max=tuple(message.z_max) or None,
        **{field: optional(message, field) for field in ("budget", "least_violating", "baseline", "designs")},
        spent=message.spent if message.HasField("spent") else float(message.completed + message.failed),
        **{field: getattr(message, field) for field in _COUNTS},
    )


def receipt_message(receipt: Receipt) -> pb.TellResponse:
    return pb.TellResponse(
        repeated_ids=receipt.repeated,
        failed=receipt.failed,
        replaced_ids=receipt.replaced,
        pending_ids=receipt.pending,
    )


def receipt_from(message: pb.TellResponse) -> Receipt:
    failed = dict(sorted(message.failed.items()))
    return Receipt(message.repeated_ids[:], failed, message.replaced_ids[:], message.pending_ids[:])


def floats(rows: Iterable[Sequence[float]], width: int) -> Floats:
    """Return repeated fields of one length as a matrix."""
    lists = [row[:] for row in rows]  # a slice is far quicker than iterating
    return np.array(lists, dtype=np.float64).reshape(len(lists), width)


def struct(values: Mapping[str, Any]) -> struct_pb2.Struct:
    message = struct_pb2.Struct()
    message.update({name: _finite(value) for name, value in values.items()})
    return message


def _finite(value: Any) -> Any:
    """JSON, of which a Struct is the model, has no NaN."""
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def named_fields(layout: Layout, names: Sequence[str], values: Floats) -> dict[str, list[Any]]:
    """Return each row's `outputs` and `arrays`, less what is missing. `values` is (rows, names)."""
    if not (arrays := [name for name in layout.arrays.grouped(names) if name in layout.arrays.lengths]):
        return {"outputs": as_dicts(values, names)}
    places = {name: place for place, name in enumerate(names)}
    lists: list[dict[str, pb.Numbers]] = [{} for _ in values]
    for name in arrays:
        entries = values[:, [places.pop(entry) for entry in layout.arrays.entries(name)]]
        for row in np.flatnonzero(~missing(entries).all(axis=1)).tolist():
            lists[row][name] = pb.Numbers(values=entries[row].tolist())
    return {"outputs": as_dicts(values[:, list(places.values())], list(places)), "arrays": lists}


def named_outputs(message: Any) -> dict[str, Any]:
    """Return a message's outputs, with each array as a list."""
    outputs = dict(message.outputs)
    for name, numbers in message.arrays.items():
        if name in outputs:
            raise InvalidArgumentError(f"results: {shown(name)} is in both outputs and arrays")
        outputs[name] = numbers.values[:]
    return outputs


@cache
def _fields(kind: Any, names: tuple[str, ...]) -> list[str]:
    """Return those details for which a message has a field."""
    return [name for name in names if name in kind.fields_by_name]


def _add_each(messages: Any, kind: type[Message], rows: Rows, **columns: Sequence[Any]) -> None:
    """Add a message for each row, with these fields and with the row's details."""
    columns |= {name: rows.details[name].tolist() for name in _fields(kind.DESCRIPTOR, tuple(rows.details))}
    for fields in map(dict, map(zip, repeat(tuple(columns)), zip(*columns.values(), strict=True))):
        messages.add(**fields)


def by_position(rows: Rows) -> bool:
    """Say whether positions, which are quicker and which every server takes, can carry these outputs."""
    return rows.layout.plain and "unplaced" not in rows.details and not missing(rows.y).any()


def _output_fields(rows: Rows) -> dict[str, Any]:
    if not by_position(rows):
        named = named_fields(rows.layout, rows.layout.columns.measured, rows.y)
        for row, unplaced in rows.given("unplaced").items():
            named["outputs"][row] |= {name: unplaced[name] for name in rows.layout.former if name in unplaced}
        return named
    m = len(rows.layout.objectives)
    if m == rows.y.shape[1]:
        return {"objectives": rows.y.tolist()}
    return {"objectives": rows.y[:, :m].tolist(), "constraints": rows.y[:, m:].tolist()}


def _design_fields(rows: Rows) -> dict[str, Any]:
    if "unplaced" in rows.details:
        return {"params": [struct(params) for params in rows.params()]}
    return {"x": rows.x.tolist()}


def put_results(messages: Any, rows: Rows) -> None:
    _add_each(messages, pb.Result, rows, id=rows.ids.tolist(), **_output_fields(rows))


def put_entries(messages: Any, rows: Rows) -> None:
    _add_each(messages, pb.AddRequest.Entry, rows, **_design_fields(rows), **_output_fields(rows))


def positional(messages: Sequence[Any], *fields: str) -> bool:
    return any(getattr(message, field) for message in messages for field in fields)


def _outputs_from(
    messages: Sequence[Any], layout: Layout, owners: Sequence[int], owner: str
) -> intake.Checked:
    if positional(messages, "objectives", "constraints"):
        if any(message.outputs or message.arrays for message in messages):
            raise InvalidArgumentError(
                "results: give either outputs, or objectives and constraints, not both"
            )
        f, c = [m.objectives[:] for m in messages], [m.constraints[:] for m in messages]
        return intake.by_position(layout, f, c if any(c) else None, owners, owner)
    return intake.by_name(layout, list(map(named_outputs, messages)), owners, owner, False)


def given(message: Message) -> dict[str, Any]:
    """Return what a message has of the details that are stored with a result."""
    return {name: getattr(message, name) for name in _fields(message.DESCRIPTOR, tuple(GIVEN))}


def _texts_from(messages: Sequence[Any]) -> dict[str, Any]:
    names = _fields(messages[0].DESCRIPTOR, tuple(GIVEN)) if messages else []
    columns = {name: [getattr(message, name) for message in messages] for name in names}
    return intake.texts(len(messages), **{name: texts for name, texts in columns.items() if any(texts)})


def results_from(messages: Sequence[pb.Result], layout: Layout) -> Rows:
    ids = [message.id for message in messages]
    y, details = _outputs_from(messages, layout, ids, "candidate")
    return Rows(layout, np.array(ids, dtype=np.int64), y[:, :0], y, details | _texts_from(messages))


def _designs_from(messages: Sequence[Any], layout: Layout, keep_outside: bool) -> intake.Checked:
    def design(number: int, message: Any) -> Any:
        if not message.HasField("params"):
            return message.x[:]
        if message.x:
            raise InvalidArgumentError(f"row {number}: give either x or params, not both")
        return plain_values(message.params)

    return intake.designs(layout, [design(*pair) for pair in enumerate(messages, 1)], keep_outside)


def designs_from(messages: Sequence[pb.Design], layout: Layout) -> Floats:
    return _designs_from(messages, layout, keep_outside=False)[0]


def entries_from(messages: Sequence[pb.AddRequest.Entry], layout: Layout, keep_outside: bool) -> Rows:
    x, of_x = _designs_from(messages, layout, keep_outside)
    y, of_y = _outputs_from(messages, layout, range(1, len(messages) + 1), "row")
    details = intake.merged(of_x, of_y, _texts_from(messages))
    if any(message.built for message in messages):
        details["built"] = objects([dict(message.built) for message in messages])
    return Rows(layout, np.zeros(len(x), dtype=np.int64), x, y, details)


def listed(messages: Sequence[Any], field: str, *numbers: str) -> list[Any]:
    """Return repeated messages as a list. Too many are refused before each becomes a Python object."""
    width = sum(len(getattr(messages[0], name)) for name in numbers) if messages else 0
    width += (
        sum(len(own.values) for own in messages[0].arrays.values())
        if messages and "outputs" in numbers
        else 0
    )
    checks.batch_size(len(messages), width, field)
    return list(messages)


def params_of(rows: Rows, by_name: bool) -> list[struct_pb2.Struct | None]:
    if by_name:
        return [struct(rows.layout.arrays.nested(params)) for params in rows.params()]
    return [unplaced and struct(unplaced) for unplaced in rows.detail("unplaced").tolist()]


def put_rows(messages: Any, rows: Rows, by_name: bool) -> None:
    layout, columns = rows.layout, rows.layout.columns
    fields: dict[str, Any] = {"id": rows.ids.tolist()}
    if not by_name:
        objectives, constraints = rows.roles()
        fields |= {
            "x": rows.x.tolist(),
            "objectives": objectives.tolist(),
            "constraints": constraints.tolist(),
        }
    if by_name or "unplaced" in rows.details:
        fields["params"] = params_of(rows, by_name)
    others = set(columns.others)
    names = layout.reported if by_name else [name for name in layout.reported if name in others]
    if names or "withdrawn" in rows.details:
        fields |= _reported(rows, names)
    if (incomplete := rows.incomplete).any():
        rows = rows.having(incomplete=incomplete)
    _add_each(messages, pb.Row, rows, **fields)


def _reported(rows: Rows, names: list[str]) -> dict[str, list[Any]]:
    columns = rows.layout.columns.evaluate(rows.x, rows.y)
    values = np.array([columns[name] for name in names]).T.reshape(len(rows), len(names))
    named = named_fields(rows.layout, names, values)
    if len(withdrawn := np.flatnonzero(rows.detail("withdrawn"))):
        for field, told in named_fields(rows.layout, rows.layout.columns.measured, rows.y[withdrawn]).items():
            for row, outputs in zip(withdrawn.tolist(), told, strict=True):
                named.setdefault(field, [None] * len(rows))[row] = outputs
    return named


def y_of(messages: Sequence[Any], layout: Layout, names: Sequence[str]) -> Floats:
    wanted = layout.outputs.__contains__
    outputs = [
        layout.arrays.flat(named_outputs(m), "row", wanted) if m.arrays else m.outputs for m in messages
    ]
    rows = [[row[name] if name in row else MISSING for name in names] for row in outputs]  # noqa: SIM401
    return np.array(rows, dtype=np.float64).reshape(len(rows), len(names))


def unplaced_of(messages: Sequence[Any], x: Floats) -> dict[str, Any]:
    if not np.isnan(x).any():
        return {}
    return {"unplaced": objects([plain_values(message.params) or None for message in messages])}


def rows_from(messages: Sequence[pb.Row], layout: Layout) -> Rows:
    rows, measured = list(messages), layout.columns.measured
    x = floats((row.x for row in rows), len(layout.variables))
    objectives = floats((row.objectives for row in rows), len(layout.objectives))
    constraints = floats((row.constraints for row in rows), len(layout.constraints))
    details = unplaced_of(rows, x)
    for name in _fields(pb.Row.DESCRIPTOR, tuple(DETAILS if layout.runs.conditions else PLAIN_DETAILS)):
        values = [getattr(row, name) for row in rows]
        if DETAILS[name] is not None:
            details[name] = np.array(values, dtype=type(DETAILS[name]))
        elif name == "reliability":  # 0 is a value
            if layout.stated.tolerances:
                details[name] = objects([optional(row, name) for row in rows])
        elif any(values):
            details[name] = objects([(dict(v) if isinstance(v, Mapping) else v[:]) or None for v in values])

    roles = dict(zip(layout.objectives + layout.constraints, [*objectives.T, *constraints.T], strict=True))
    y = np.empty((len(rows), len(measured)))
    others = [place for place, name in enumerate(measured) if name not in roles]
    if others:
        y[:, others] = y_of(rows, layout, [measured[place] for place in others])
    for place, name in enumerate(measured):
        if name in roles:
            y[:, place] = roles[name]
    withdrawn = np.flatnonzero(details["withdrawn"]).tolist()
    y[withdrawn] = y_of([rows[row] for row in withdrawn], layout, measured)
    return Rows(layout, np.array([row.id for row in rows], dtype=np.int64), x, y, details)


def prediction_message(prediction: Prediction) -> pb.PredictResponse:
    columns = [
        pb.PredictResponse.Column(
            name=name,
            mean=mean.ravel().tolist(),
            std=prediction.std[name].ravel().tolist(),
            length=mean.shape[1] if mean.ndim > 1 else 0,
        )
        for name, mean in prediction.mean.items()
    ]
    return pb.PredictResponse(columns=columns, warnings=prediction.warnings)


def prediction_from(message: pb.PredictResponse) -> Prediction:
    mean, std = (
        {
            c.name: np.array(getattr(c, field)[:]).reshape((-1, c.length) if c.length else -1)
            for c in message.columns
        }
        for field in ("mean", "std")
    )
    return Prediction(mean, std, message.warnings[:])


def explanation_message(explanation: Explanation) -> pb.ExplainResponse:
    message = pb.ExplainResponse(hints=explanation.hints, hint_codes=explanation.hint_codes)
    for name in {**explanation.accuracy, **explanation.importance, **explanation.held_out}:
        held_out = explanation.held_out.get(name)
        message.outputs.add(
            name=name,
            importance=explanation.importance.get(name),
            accuracy=explanation.accuracy.get(name),
            held_out=held_out and pb.ExplainResponse.HeldOut(**vars(held_out)),
        )
    return message


def explanation_from(message: pb.ExplainResponse, variables: Sequence[str]) -> Explanation:
    outputs = message.outputs
    return Explanation(
        {
            o.name: {v: o.importance[v] for v in variables if v in o.importance}
            for o in outputs
            if o.importance
        },
        {o.name: o.accuracy for o in outputs if o.HasField("accuracy")},
        message.hints[:],
        {
            o.name: HeldOut(o.held_out.ids[:], o.held_out.observed[:], o.held_out.predicted[:])
            for o in outputs
            if o.HasField("held_out")
        },
        message.hint_codes[:],
    )

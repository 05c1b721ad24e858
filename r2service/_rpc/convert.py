"""Specs, results and status as protobuf messages, and back."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from google.protobuf import json_format
from google.protobuf.message import Message

from r2service import _limits
from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions.api import Described, Rows, Status
from r2service._sessions.layout import with_checked_options
from r2service._spec.model import SessionSpec, Value, Variable
from r2service._spec.validation import shown
from r2service.v1 import optimizer_pb2 as pb

_DIRECTIONS = {"minimize": pb.DIRECTION_MINIMIZE, "maximize": pb.DIRECTION_MAXIMIZE}
_CHOICE_FIELDS = {str: "text", int: "integer", float: "real", bool: "flag"}
_COUNTS = ("completed", "failed", "pending", "added", "feasible", "generation", "done")


def optional(message: Message, field: str) -> Any:
    """Return a field, or None if it is absent: read plainly it would be 0."""
    return getattr(message, field) if message.HasField(field) else None


def _present(message: Message, *fields: str) -> dict[str, Any]:
    return {field: getattr(message, field) for field in fields if message.HasField(field)}


def spec_message(spec: SessionSpec) -> pb.SessionSpec:
    message = pb.SessionSpec(
        name=spec.name,
        algorithm=spec.algorithm,
        budget=spec.budget,
        seed=spec.seed,
        lease_seconds=spec.lease_seconds,
        variables=[_variable_message(name, variable) for name, variable in spec.variables.items()],
        objectives=[
            pb.Objective(name=name, direction=_DIRECTIONS[way]) for name, way in spec.objectives.items()
        ],
        constraints=[pb.Constraint(name=name, min=c.min, max=c.max) for name, c in spec.constraints.items()],
    )
    if spec.options:
        message.options.update(with_checked_options(spec).options)
    return message


def _variable_message(name: str, v: Variable) -> pb.Variable:
    message = pb.Variable(name=name, low=v.low, high=v.high, integer=v.type == "int", step=v.step, log=v.log)
    for choice in v.choices or ():
        setattr(message.choices.add(), _CHOICE_FIELDS[type(choice)], choice)
    return message


def spec_from(message: pb.SessionSpec) -> SessionSpec:
    if sum(len(v.choices) for v in message.variables[: _limits.VARIABLES]) > _limits.CHOICES:
        raise InvalidArgumentError(f"variables: expected at most {_limits.CHOICES:,} choices in all")
    if message.options.ByteSize() > _limits.OPTIONS_BYTES:
        raise InvalidArgumentError(f"options: expected at most {_limits.OPTIONS_BYTES:,} bytes")
    try:
        options = json_format.MessageToDict(message.options)
    except (ValueError, json_format.Error):
        raise InvalidArgumentError("options: expected finite numbers") from None
    words = {number: word for word, number in _DIRECTIONS.items()}
    return SessionSpec(
        name=message.name,
        algorithm=message.algorithm or "auto",
        **_present(message, "budget", "seed", "lease_seconds"),
        variables={
            v.name: _variable_from(v) for v in _named(message.variables, "variables", _limits.VARIABLES)
        },
        objectives={
            o.name: words.get(o.direction, "unspecified")
            for o in _named(message.objectives, "objectives", _limits.OBJECTIVES)
        },
        constraints={
            c.name: _present(c, "min", "max")
            for c in _named(message.constraints, "constraints", _limits.CONSTRAINTS)
        },
        options=options,
    )


def _named(entries: Sequence[Any], field: str, most: int) -> Sequence[Any]:
    if len(entries) > most:
        raise InvalidArgumentError(f"{field}: expected at most {most:,} entries, not {len(entries):,}")
    names = set()
    for entry in entries:
        if entry.name in names:
            raise InvalidArgumentError(f"{field}: the name {shown(entry.name)} appears twice")
        names.add(entry.name)
    return entries


def _variable_from(v: pb.Variable) -> dict[str, Any]:
    keys = _present(v, "low", "high", "step") | {"type": "int" if v.integer else "float", "log": v.log}
    return keys | {"choices": [_choice_from(choice) for choice in v.choices] or None}


def _choice_from(choice: pb.Choice) -> Value | None:
    field = choice.WhichOneof("value")
    return getattr(choice, field) if field else None


def session_message(described: Described) -> pb.Session:
    return pb.Session(spec=spec_message(described.spec), uid=described.uid)


def session_from(message: pb.Session) -> Described:
    spec = spec_from(message.spec)
    # A Struct has no integers. The options' own types bring them back, if this version knows the algorithm.
    with suppress(InvalidArgumentError):
        spec = with_checked_options(spec) if spec.options else spec
    return Described(spec, message.uid)


def status_message(status: Status) -> pb.Status:
    return pb.Status(**{field: value for field, value in vars(status).items() if field != "name"})


def status_from(message: pb.Status, name: str) -> Status:
    return Status(
        name=name,
        budget=optional(message, "budget"),
        z_min=tuple(message.z_min) or None,
        z_max=tuple(message.z_max) or None,
        least_violating=optional(message, "least_violating"),
        **{field: getattr(message, field) for field in _COUNTS},
    )


def row_messages(rows: Rows) -> list[pb.Row]:
    columns = (rows.ids, rows.x, rows.objectives, rows.constraints, rows.reasons, rows.added, rows.times)
    return [
        pb.Row(
            id=i, x=x, objectives=f, constraints=c, reason=reason, added=added, time=time, sequence=sequence
        )
        for sequence, i, x, f, c, reason, added, time in zip(
            rows.sequence.tolist(), *(column.tolist() for column in columns), strict=True
        )
    ]


def floats(rows: Iterable[Sequence[float]]) -> Floats:
    """Return repeated fields of equal length as a matrix; (0, 0) if there are none."""
    lists = [row[:] for row in rows]  # a slice is far quicker than iterating
    return np.array(lists, dtype=np.float64) if lists else np.empty((0, 0))


def rows_from(messages: Sequence[pb.Row]) -> Rows:
    rows = list(messages)
    return Rows(
        sequence=np.array([row.sequence for row in rows], dtype=np.int64),
        ids=np.array([row.id for row in rows], dtype=np.int64),
        x=floats(row.x for row in rows),
        objectives=floats(row.objectives for row in rows),
        constraints=floats(row.constraints for row in rows),
        reasons=np.array([row.reason or None for row in rows], dtype=object),
        added=np.array([row.added for row in rows], dtype=np.bool_),
        times=np.array([row.time for row in rows], dtype=np.float64),
    )

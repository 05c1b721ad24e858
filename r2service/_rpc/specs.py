"""Specs as protobuf messages, and back."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from google.protobuf import json_format, struct_pb2
from google.protobuf.message import Message

from r2service import _limits
from r2service._errors import InvalidArgumentError
from r2service._sessions.layout import Layout, with_checked_options
from r2service._spec.clauses import has_switched_equality
from r2service._spec.model import SessionSpec, Value, Variable
from r2service._spec.study_fields import Constant
from r2service._spec.validation import shown
from r2service.v1 import optimizer_pb2 as pb

VERSION = 3  # of the proto, and of what a spec may say in it

_DIRECTIONS = {"minimize": pb.DIRECTION_MINIMIZE, "maximize": pb.DIRECTION_MAXIMIZE}
_CHOICE_FIELDS = {str: "text", int: "integer", float: "real", bool: "flag"}


def version_needed(layout: Layout) -> int:
    """Return the first version whose clients can represent a spec. The first release's send none, so 0."""
    if layout.plain:
        return 0
    return (
        3
        if layout.conditions or layout.arrays or layout.spec.sample or has_switched_equality(layout.spec)
        else 2
    )


def plain_value(value: struct_pb2.Value, within: bool = False) -> Any:
    """Return a number, a text, a flag or a list of those. Anything else is for the caller to refuse."""
    field = value.WhichOneof("kind")
    if field == "list_value" and not within:
        return [
            plain_value(entry, True)
            for entry in _counted(value.list_value.values, "list", _limits.ARRAY_LENGTH)
        ]
    return {None: None, "null_value": None, "list_value": [], "struct_value": {}}.get(
        field, field and getattr(value, field)
    )


def plain_values(struct: struct_pb2.Struct) -> dict[str, Any]:
    return {name: plain_value(value) for name, value in struct.fields.items()}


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
        constraints=[
            pb.Constraint(name=name, formula=c)
            if isinstance(c, str)
            else pb.Constraint(name=name, min=c.min, max=c.max)
            for name, c in spec.constraints.items()
        ],
        outputs=spec.outputs,
        derived=[pb.Derived(name=name, formula=formula) for name, formula in spec.derived.items()],
        units=spec.units,
        noisy=spec.noisy,
        cases=[_condition_message(*entry) for entry in spec.cases.items()],
        fidelities=[_condition_message(*entry) for entry in spec.fidelities.items()],
        tolerances=[
            json_format.ParseDict({"name": name} | tolerance.model_dump(exclude_none=True), pb.Tolerance())
            for name, tolerance in spec.tolerances.items()
        ],
        reliability=spec.model_dump(include={"reliability"}, exclude_defaults=True).get("reliability"),
        data=[_data_message(*entry) for entry in spec.data.items()],
        curves=[
            pb.Curve(name=name, over=over) if isinstance(over, str) else pb.Curve(name=name, count=over)
            for name, over in spec.curves.items()
        ],
    )
    if spec.sample:
        json_format.ParseDict(spec.sample.model_dump(mode="json", exclude_none=True), message.sample)
    if spec.baseline is not None:
        message.baseline.SetInParent()
        message.baseline.update({name: _as_json(value) for name, value in spec.baseline.items()})
    if spec.options:
        message.options.update(with_checked_options(spec).options)
    return message


def _as_json(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _data_message(name: str, data: Constant) -> pb.Data:
    if isinstance(data, dict):
        return pb.Data(name=name, cases={case: pb.Numbers(values=own) for case, own in data.items()})
    return pb.Data(name=name, values=data) if isinstance(data, tuple) else pb.Data(name=name, value=data)


def _one_of(table: str, name: str, **given: Any) -> Any:
    found = [value for value in given.values() if value is not None]
    if len(found) != 1:
        raise InvalidArgumentError(f"{table}: {shown(name)}: give one of {', '.join(given)}")
    return found[0]


def _data_from(messages: Sequence[pb.Data]) -> dict[str, Any]:
    lists = (own.values for d in _named(messages, "data", _limits.DATA) for own in (d, *d.cases.values()))
    if (size := sum(map(len, lists))) > _limits.DATA_VALUES:
        raise InvalidArgumentError(
            f"data: expected at most {_limits.DATA_VALUES:,} numbers in all, got {size:,}"
        )
    return {
        d.name: _one_of(
            "data",
            d.name,
            value=_present(d, "value").get("value"),
            values=d.values[:] or None,
            cases={case: own.values[:] for case, own in d.cases.items()} or None,
        )
        for d in messages
    }


def _sample_from(message: pb.Sample) -> dict[str, Any]:
    by_name = message.levels.HasField("struct_value")
    _counted(message.levels.struct_value.fields, "sample.levels", _limits.VARIABLES)
    levels = plain_values(message.levels.struct_value) if by_name else plain_value(message.levels)
    return {"method": message.method, "levels": levels} | _present(message, "count")


def _variable_message(name: str, v: Variable) -> pb.Variable:
    message = pb.Variable(
        name=name,
        low=v.low,
        high=v.high,
        integer=v.type == "int",
        step=v.step,
        log=v.log,
        values=v.values,
        when=v.when,
        count=v.count,
    )
    if v.was is not None:
        json_format.ParseDict(_as_json(v.was), message.was)
    for choice in v.choices or ():
        setattr(message.choices.add(), _CHOICE_FIELDS[type(choice)], choice)
    return message


def spec_from(message: pb.SessionSpec) -> SessionSpec:
    if sum(len(v.choices) + len(v.values) for v in message.variables[: _limits.VARIABLES]) > _limits.CHOICES:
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
        **_present(message, "budget", "seed", "lease_seconds", "reliability"),
        variables={
            v.name: _variable_from(v) for v in _named(message.variables, "variables", _limits.VARIABLES)
        },
        objectives={
            o.name: words.get(o.direction, "unspecified")
            for o in _named(message.objectives, "objectives", _limits.OBJECTIVES)
        },
        constraints={
            c.name: _constraint_from(c)
            for c in _named(message.constraints, "constraints", _limits.CONSTRAINTS)
        },
        options=options,
        outputs=_counted(message.outputs, "outputs", _limits.OUTPUTS)[:],
        derived={d.name: d.formula for d in _named(message.derived, "derived", _limits.DERIVED)},
        units=dict(sorted(_counted(message.units, "units", _limits.BATCH).items())),
        baseline=_baseline_from(message),
        noisy=message.noisy,
        cases=_conditions_from(message.cases, "cases", _limits.CASES),
        fidelities=_conditions_from(message.fidelities, "fidelities", _limits.FIDELITIES),
        tolerances={
            t.name: {key: plain_value(value) for key, value in _present(t, "within", "std").items()}
            for t in _named(message.tolerances, "tolerances", _limits.VARIABLES)
        },
        data=_data_from(message.data),
        curves={
            c.name: _one_of("curves", c.name, **{"over": None, "count": None} | _present(c, "over", "count"))
            for c in _named(message.curves, "curves", _limits.OUTPUTS)
        },
        sample=_sample_from(message.sample) if message.HasField("sample") else None,
    )


def _condition_message(name: str, entry: tuple[Value, ...] | dict[str, Value]) -> pb.Condition:
    if isinstance(entry, dict):
        return json_format.ParseDict({"name": name, "settings": entry}, pb.Condition())
    return json_format.ParseDict({"name": name, "values": list(entry)}, pb.Condition())


def _conditions_from(messages: Sequence[pb.Condition], field: str, most: int) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for entry in _named(messages, field, most + any(entry.name == "was" for entry in messages[: most + 1])):
        if entry.values and entry.HasField("settings"):
            raise InvalidArgumentError(
                f"{field}: {shown(entry.name)}: give either values or settings, not both"
            )
        _counted(entry.settings.fields, field, _limits.CONDITION_KEYS)
        values = [plain_value(value) for value in _counted(entry.values, field, _limits.CASES)]
        entries[entry.name] = values or plain_values(entry.settings)
    return entries


def _constraint_from(c: pb.Constraint) -> Any:
    limits = _present(c, "min", "max")
    if limits and c.HasField("formula"):
        raise InvalidArgumentError(f"constraints: {shown(c.name)}: give either limits or a formula, not both")
    return c.formula if c.HasField("formula") else limits


def _baseline_from(message: pb.SessionSpec) -> dict[str, Any] | None:
    _counted(message.baseline.fields, "baseline", _limits.VARIABLES)
    return plain_values(message.baseline) if message.HasField("baseline") else None


def _counted(entries: Any, field: str, most: int) -> Any:
    if len(entries) > most:
        raise InvalidArgumentError(f"{field}: expected at most {most:,} entries, not {len(entries):,}")
    return entries


def _named(entries: Sequence[Any], field: str, most: int) -> Sequence[Any]:
    names = set()
    for entry in _counted(entries, field, most):
        if entry.name in names:
            raise InvalidArgumentError(f"{field}: the name {shown(entry.name)} appears twice")
        names.add(entry.name)
    return entries


def _variable_from(v: pb.Variable) -> dict[str, Any]:
    keys = _present(v, "low", "high", "step", "when", "count") | {
        "type": "int" if v.integer else "float",
        "log": v.log,
    }
    keys |= {"values": v.values[:] or None, "was": plain_value(v.was)}
    return keys | {"choices": [_choice_from(choice) for choice in v.choices] or None}


def _choice_from(choice: pb.Choice) -> Value | None:
    field = choice.WhichOneof("value")
    return getattr(choice, field) if field else None


def session_message(layout: Layout) -> pb.Session:
    return pb.Session(
        spec=spec_message(layout.stated),
        uid=layout.uid,
        revision=layout.revision,
        time=layout.time,
        former_outputs=layout.former,
        version=VERSION,
    )


def session_from(message: pb.Session) -> Layout:
    spec = spec_from(message.spec)
    # A Struct has no integers. The options' own types bring them back, if this version knows the algorithm.
    with suppress(InvalidArgumentError):
        spec = with_checked_options(spec) if spec.options else spec
    return Layout(spec, message.uid, message.revision or 1, message.time, message.former_outputs)

"""Messages from and to JSON, by the proto's descriptors.

This is proto3's JSON mapping, which `json_format` implements, and more. MATLAB, R and VBA cannot tell a value
from a list of one, or a whole number from a real one, so the field's type decides.
"""

import math
import re
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor

from r2service import _limits
from r2service._errors import InvalidArgumentError, suggest
from r2service._numbers import Grammar
from r2service._spec.validation import shown

_NUMBER = Grammar(not_finite=True)
_DIGITS = re.compile(r"[-+]?[0-9]{1,20}")
_FREE_FORM = "google.protobuf."  # Struct and Value, which are any JSON
_FREE_DEPTH = 20


class _FieldError(Exception):
    """Each caller adds its step to the field's path, so a valid request pays nothing for paths."""

    place = ""

    def inside(self, step: str) -> "_FieldError":
        self.place = step + self.place
        return self


def _expected(what: str, value: Any) -> _FieldError:
    got = {list: "a list", dict: "an object", type(None): "null"}.get(type(value))
    return _FieldError(f"expected {what}, got {got or shown(value)}")


def _unwrapped(value: Any) -> Any:
    """Take a list of one for its entry."""
    return value[0] if type(value) is list and len(value) == 1 else value


def _is_numeral(value: Any) -> bool:
    return isinstance(value, str) and len(value) < 1000 and _NUMBER.matches(value.strip())


def _real(value: Any) -> float:
    if type(value) is float:
        return value
    value = _unwrapped(value)
    if value is None or value == "NA":
        return math.nan
    if isinstance(value, int | float) or _is_numeral(value):
        return float(value)
    raise _expected("a number", value)


def _whole(value: Any) -> int:
    value = _unwrapped(value)
    if type(value) is int or (isinstance(value, str) and _DIGITS.fullmatch(value.strip())):
        return int(value)
    if type(value) is float or _is_numeral(value):
        real = float(value)
        if real.is_integer() and abs(real) < _limits.INTEGER:  # a larger one may have been rounded
            return int(real)
    raise _expected("a whole number", value)


def _flag(value: Any) -> bool:
    value = _unwrapped(value)
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    if value in (0, 1):
        return bool(value)
    raise _expected("true or false", value)


def _text(value: Any) -> str:
    value = _unwrapped(value)
    if type(value) in (str, int):
        return str(value)
    raise _expected("text", value)


def _scalar_reader(field: Any) -> Callable[[Any], Any]:
    if field.enum_type is None:
        readers = {
            FieldDescriptor.CPPTYPE_DOUBLE: _real,
            FieldDescriptor.CPPTYPE_BOOL: _flag,
            FieldDescriptor.CPPTYPE_STRING: _text,
        }
        return readers.get(field.cpp_type, _whole)
    numbers = {
        name: member.number
        for member in field.enum_type.values
        for name in (member.name, member.name.rpartition("_")[2], str(member.number))
    }

    def read(value: Any) -> int:
        name = str(_unwrapped(value)).upper()
        if name not in numbers:
            raise _expected(" or ".join(member.name for member in field.enum_type.values[1:]), value)
        return int(numbers[name])

    return read


class _JsonField(NamedTuple):
    name: str
    json_name: str
    shape: type | None  # list, dict, or None for one value
    oneof: str | None
    optional: bool
    key: Callable[[Any], Any]  # of a map
    read: Callable[[Any], Any] | None  # None for a message
    write: Callable[[Any], Any]


def _field(field: Any) -> _JsonField:
    entry = field.message_type if field.message_type and field.message_type.GetOptions().map_entry else None
    value = entry.fields_by_name["value"] if entry else field
    # Protobuf 5 has only `label`, and 7 only `is_repeated`.
    repeated = field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED
    return _JsonField(
        field.name,
        field.json_name,
        dict if entry else list if repeated else None,
        field.containing_oneof and field.containing_oneof.name,
        field.has_presence,
        _scalar_reader(entry.fields_by_name["key"]) if entry else _text,
        None if value.message_type else _scalar_reader(value),
        _writer(value),
    )


@cache
def _fields(descriptor: Any) -> list[_JsonField]:
    return [_field(field) for field in descriptor.fields]


@cache
def _by_name(descriptor: Any) -> dict[str, _JsonField]:
    return {name: field for field in _fields(descriptor) for name in (field.name, field.json_name)}


class RequestReader:
    """Fills requests.

    `null` in place of a list of numbers is an empty list to most programs, and one NaN to MATLAB and Octave.
    It is read as `lone_nan` says, and `met_null` then tells that the other reading exists.
    """

    def __init__(self, lone_nan: bool = False) -> None:
        self._lone_nan = lone_nan
        self.met_null = False

    def read(self, given: Any, request: Any) -> Any:
        try:
            self._message(given, request)
        except _FieldError as wrong:
            raise InvalidArgumentError(f"{wrong.place.lstrip('.') or 'request'}: {wrong}") from None
        return request

    def _message(self, given: Any, message: Any) -> None:
        descriptor = message.DESCRIPTOR
        if descriptor.full_name.startswith(_FREE_FORM):
            return _free_form(given, message)
        if descriptor.name == "Numbers" and type(given) is not dict:
            given = {"values": given}
        given = _unwrapped(given) if given != [] else {}
        if type(given) is not dict:
            raise _expected("an object", given)
        fields = _by_name(descriptor)
        if "arrays" in fields:
            given = _arrays_apart(given)
        seen: dict[str, str] = {}
        for key, value in given.items():
            field = fields.get(key)
            if field is None:
                known = [field.json_name for field in _fields(descriptor)]
                hint = suggest(key, known) or f"; expected {', '.join(known) or 'none'}"
                raise _FieldError(f"{descriptor.name} has no field {shown(key)}{hint}")
            if value is None and field.shape is list and field.read is _real:
                self.met_null = True
                value = [None] if self._lone_nan else None
            # MATLAB's empty value is [], and R's is {}.
            if value is None or value == [] or (value == {} and (field.read or field.shape)):
                continue
            if (other := seen.setdefault(field.oneof or field.name, key)) != key:
                raise _FieldError(f"give {other} or {key}, not both")
            try:
                self._set(value, message, field)
            except _FieldError as wrong:
                raise wrong.inside(f".{key}") from None
            except (ValueError, OverflowError) as error:  # from the field's own type
                raise _FieldError(f"does not fit: {str(error)[:100]}").inside(f".{key}") from None
        return None

    def _set(self, given: Any, message: Any, field: _JsonField) -> None:
        if field.shape is None and field.read:
            if field.read is _real and isinstance(_unwrapped(given), bool):  # only an output may be a flag
                raise _expected("a number", given)
            setattr(message, field.name, field.read(given))
            return
        target = getattr(message, field.name)
        if field.shape is None:
            target.SetInParent()
            self._message(given, target)
        elif field.shape is list:
            self._list(given if type(given) is list else [given], target, field)
        else:
            self._map(_unwrapped(given), target, field)

    def _list(self, given: list[Any], target: Any, field: _JsonField) -> None:
        if len(given) > _limits.BATCH:
            raise _FieldError(f"expected at most {_limits.BATCH:,} entries, got {len(given):,}")
        for index, value in enumerate(given):
            try:
                if field.read:
                    target.append(field.read(value))
                else:
                    self._message(value, target.add())
            except _FieldError as wrong:
                raise wrong.inside(f"[{index}]") from None

    def _map(self, given: Any, target: Any, field: _JsonField) -> None:
        if type(given) is not dict:
            raise _expected("an object", given)
        if len(given) > _limits.BATCH:
            raise _FieldError(f"expected at most {_limits.BATCH:,} entries, got {len(given):,}")
        for key, value in given.items():
            try:
                if field.read:
                    target[field.key(key)] = field.read(value)
                else:
                    self._message(value, target[field.key(key)])
            except _FieldError as wrong:
                raise wrong.inside(f"[{shown(key)}]") from None


def _arrays_apart(given: dict[str, Any]) -> dict[str, Any]:
    """Move the lists among `outputs` to `arrays`, where protobuf has them. A list of one is its entry."""
    outputs = _unwrapped(given.get("outputs"))
    if type(outputs) is not dict or "arrays" in given:
        return given
    lists = {name: value for name, value in outputs.items() if type(value) is list and len(value) > 1}
    return given | {
        "outputs": {name: outputs[name] for name in outputs if name not in lists},
        "arrays": lists,
    }


def _free_form(given: Any, message: Any) -> None:
    """Fill a Value, or a Struct of them: a design, or options."""
    _require_shallow(given)
    given = _unwrapped(given)
    if message.DESCRIPTOR.name == "Struct":
        if type(given) is not dict:
            raise _expected("an object", given)
        given = {
            key: value if type(_unwrapped(value)) is list else _unwrapped(value)
            for key, value in given.items()
        }
    try:
        json_format.ParseDict(given, message)
    except json_format.ParseError as error:
        raise _FieldError(str(error)[:200]) from None


def _require_shallow(given: Any) -> None:
    level, count = [given], 0
    for _ in range(_FREE_DEPTH):
        nested = (v.values() if type(v) is dict else v for v in level if type(v) in (list, dict))
        level = [value for values in nested for value in values]
        if (count := count + len(level)) > _limits.OPTIONS_BYTES // 8:
            raise _FieldError(f"expected at most {_limits.OPTIONS_BYTES // 8:,} values")
        if not level:
            return
    raise _FieldError("nested too deeply")


def _written_real(value: float) -> float | str:
    if math.isfinite(value):
        return value
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def _written_free_form(message: Any) -> Any:
    if message.DESCRIPTOR.name == "Struct":
        return {key: _written_free_form(value) for key, value in sorted(message.fields.items())}
    kind = message.WhichOneof("kind")
    if kind == "number_value":
        number = message.number_value
        return int(number) if number.is_integer() and abs(number) < _limits.INTEGER else _written_real(number)
    if kind == "list_value":
        return [_written_free_form(value) for value in message.list_value.values]
    if kind == "struct_value":
        return _written_free_form(message.struct_value)
    return None if kind in (None, "null_value") else getattr(message, kind)


def _writer(field: Any) -> Callable[[Any], Any]:
    if field.message_type:
        return _written_free_form if field.message_type.full_name.startswith(_FREE_FORM) else _written
    if field.enum_type:
        return lambda number: field.enum_type.values_by_number[number].name
    if field.cpp_type in (FieldDescriptor.CPPTYPE_INT64, FieldDescriptor.CPPTYPE_UINT64):
        return str
    return _written_real if field.cpp_type == FieldDescriptor.CPPTYPE_DOUBLE else lambda value: value


def _written(message: Any, with_empty: bool = False) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for field in _fields(message.DESCRIPTOR):
        if field.optional and not message.HasField(field.name):
            continue
        value = getattr(message, field.name)
        if field.shape is None:
            found[field.json_name] = (
                _written(value, with_empty) if field.write is _written else field.write(value)
            )
        elif field.shape is list and (value or with_empty):
            found[field.json_name] = list(map(field.write, value))
        elif value or with_empty:
            found[field.json_name] = {str(key): field.write(value[key]) for key in sorted(value)}
    return found


def written(response: Any, strict: bool = False) -> dict[str, Any]:
    """Return a response with the zeros, false flags and empty lists that proto3 leaves out.

    The entries of a list, which may be many, go without their empty lists. Arrays are lists in `outputs`,
    unless the reply must be `strict`, for a client that parses it by the proto.
    """
    found = _written(response, with_empty=True)
    if strict:
        return found
    rows = [
        *found.get("rows", ()),
        *found.get("pending", ()),
        found.get("row", {}),
        found.get("baseline", {}),
    ]
    for row in rows:
        if arrays := row.pop("arrays", None):
            row["outputs"] = row.get("outputs", {}) | {
                name: own.get("values", []) for name, own in arrays.items()
            }
    return found

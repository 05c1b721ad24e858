"""Field types shared by the spec's models, and pydantic's complaints put into one line."""

import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ValidationError

from r2service import _limits
from r2service._errors import InvalidArgumentError, suggest
from r2service._errors import shown as shown

_Model = TypeVar("_Model", bound=BaseModel)

_TOP_KEYS = ("name", "algorithm", "budget", "seed", "lease_seconds", "outputs", "noisy", "reliability")


def check_text(text: str, longest: int) -> str:
    """Raise ValueError unless the text fits on one line and in every store."""
    if not 1 <= len(text) <= longest:
        raise ValueError(f"expected 1 to {longest} characters")
    if not text.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in text):
        raise ValueError("expected text without control characters")
    return text


def _name(text: str) -> str:
    if text != text.strip():
        raise ValueError("expected a name without spaces at its ends")
    return check_text(text, _limits.NAME_LENGTH)


def _not_boolean(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError("expected a number")
    return value.item() if isinstance(value, np.generic) else value


Name = Annotated[str, AfterValidator(_name)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]


def validated(model: type[_Model], data: Mapping[str, Any], within: str = "") -> _Model:
    """Return the model of `data`, which is the table named `within`, or say what is wrong with it."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise explained(error, model, within) from None


def explained(error: ValidationError, model: type[BaseModel], within: str = "") -> InvalidArgumentError:
    # A misspelt key also makes the right one missing. The misspelling is the cause, so it comes first.
    fault = min(error.errors(include_url=False), key=lambda item: item["type"] != "extra_forbidden")
    path = [str(part) for part in fault["loc"] if part != "[key]"]
    if fault["type"] == "extra_forbidden":
        known = _keys_at(model, path[:-1])
        hint = suggest(path[-1], known) or (f"; expected one of {', '.join(known)}" if known else "")
        problem = f"unknown key{hint}"
    elif fault["type"] == "missing":
        problem = "missing"
    elif fault["type"] in ("too_long", "too_short"):
        sizes = fault["ctx"]
        bound = f"most {sizes['max_length']:,}" if "max_length" in sizes else f"least {sizes['min_length']}"
        problem = f"expected at {bound} entries, got {len(fault['input']):,}"
    else:
        problem = fault["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
        problem = "expected a table" if fault["type"] in ("model_type", "dict_type") else problem
        problem = problem.partition(", unable to")[0].partition(", got a number with")[0]
        if not isinstance(fault["input"], Mapping) or fault["type"] != "value_error":
            problem += f", got {shown(fault['input'])}"
    if not within and len(path) > 1:
        problem += misplaced(path[1])
    where = ".".join(
        part if part.isprintable() and 0 < len(part) <= _limits.NAME_LENGTH else shown(part)
        for part in ([within] if within else []) + path
    )
    return InvalidArgumentError(f"{where}: {problem}" if where else problem)


def misplaced(key: str) -> str:
    """Return a hint if a key in one of a spec's tables looks like one of the spec itself, else ""."""
    return f"; if this is the spec's {key}, move it above the first [table]" if key in _TOP_KEYS else ""


def _keys_at(model: type[BaseModel], path: list[str]) -> list[str]:
    """Return the keys of the table at `path`, in which the names of fields and of entries alternate."""
    for part in path[::2]:
        annotation = model.model_fields[part].annotation
        inside = [annotation]
        for inner in inside:
            inside += get_args(inner)
            if isinstance(inner, type) and not get_args(inner) and issubclass(inner, BaseModel):
                model = inner
    return list(model.model_fields)

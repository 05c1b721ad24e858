"""JSON text as programs write it: with a library, or by hand with `sprintf`."""

import json
import re
from collections import Counter
from typing import Any

from r2service import _limits
from r2service._errors import InvalidArgumentError
from r2service._spec.validation import shown

# What a full batch needs. Each becomes a Python object, so they are counted before any is made.
MOST_BRACKETS = 5 * _limits.BATCH
MOST_COMMAS = _limits.BATCH_VALUES + 5 * _limits.BATCH

_MENDED_LENGTH = 2**20  # mending is slow, and a longer text comes from a library
# Bare words that JSON lacks and that have one reading: C's nan, MATLAB's Inf, R's NA, VBA's True and .5
_WORDS = {
    **dict.fromkeys(("nan", "-nan", "na"), "NaN"),
    **dict.fromkeys(("inf", "+inf"), "Infinity"),
    "-inf": "-Infinity",
    "true": "true",
    "false": "false",
}
_TEXT_OR_WORD = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|(?<![\w.+-])(?:[-+]?[A-Za-z]+|-?\.(?=\d))')


def _repaired(match: re.Match[str]) -> str:
    word = match[0]
    return word.replace(".", "0.") if word in (".", "-.") else _WORDS.get(word.lower(), word)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InvalidArgumentError(f"request: {shown(key)} is given twice")
    return found


_decode = json.JSONDecoder(object_pairs_hook=_object).decode


def parse(data: bytes, charset: str) -> Any:
    try:
        text = data.decode(charset).removeprefix("\ufeff").strip() or "{}"
    except UnicodeError as error:
        raise InvalidArgumentError(f"request: expected text in {charset}: {error}") from None
    if text.count("{") + text.count("[") > MOST_BRACKETS or text.count(",") > MOST_COMMAS:
        raise InvalidArgumentError(
            f"request: expected at most {MOST_BRACKETS:,} objects and lists and {MOST_COMMAS:,} commas. "
            "Split the call"
        )
    try:
        try:
            return _decode(text)
        except json.JSONDecodeError:
            if len(text) > _MENDED_LENGTH:
                raise
            return _decode(_TEXT_OR_WORD.sub(_repaired, text))
    except json.JSONDecodeError as error:
        near = error.doc[max(error.pos - 20, 0) : error.pos + 20]
        raise InvalidArgumentError(f"request: expected JSON. {error.msg}, near {near!r}") from None
    except RecursionError:
        raise InvalidArgumentError("request: nested too deeply") from None
    except InvalidArgumentError:
        raise
    except ValueError:  # Python's limit on the digits of an int
        raise InvalidArgumentError("request: a number is too long") from None

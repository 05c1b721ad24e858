"""Numbers as programs print them. Text with two readings is never guessed at."""

import json
import math
import re
from decimal import Decimal

from r2service._numbers import Grammar

SHOWN = 160  # characters of a line, in a message

PRINTED = Grammar(exponents="eEdDqQ", bare_exponent=True)
_SCALES = {"meg": "1e6", "mil": "25.4e-6", "t": "1e12", "g": "1e9", "x": "1e6", "k": "1e3", "m": "1e-3"}
_SCALES |= {"u": "1e-6", "\u03bc": "1e-6", "n": "1e-9", "p": "1e-12", "f": "1e-15"}
SUFFIX = re.compile(rf"(?i)({'|'.join(_SCALES)})(?:s|hz|v|a|f|h|w|ohms?)?(?!\w)")
"""A SPICE scale suffix, and the unit that may follow it."""

NUMBER_LIKE = r"[-+\u2212]?(?:[.,]?\d\S*|\*+|(?i:[qs]?nan[qs]?(?:\(\w*\))?|inf|infinity))"
"""Matches a word that was meant as a number, sound or not."""

JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple)
"""Decodes numbers as text, for `number` to read, and objects as tuples of pairs, to keep repeated keys."""

_WORD_END = re.compile(r"\s|[;,](?![-+.]?\d)")
# After a number, these make it part of something else.
_GOES_ON = re.compile(
    r"""[,;]\s+[-+]?\.?\d[\d.eEdD+\-]*\s*(?:[,;]|$)         # 1, 2, 3
      | \s+(?: [-+]?\.?\d\S*(?!\S)(?!\s*=)                  # 1 234, or a vector
             | [eEdD][-+ ]+\d | [eE]\d+(?!\s*=|\w)          # 1.5 E-3
             | (?:[x×*/^·=]|\*\*)\s*\(?[-+]?\.?\d           # 2 x 10^3, 1 / 3
             | [+*×·^]\s*[\w(]                              # 2 * pi
             | (?:[^\s,;=]{1,12}\s+)?(?:\([^()=]*\)\s*)?     # a sum or a change, after a unit or a remark
               (?:(?:[-+*×\u2212\u2192]|-+>|=>|to|plus|minus)\s+\(?[-+]?\.?\d | \+\s*[\w(.])
           )""",
    re.VERBOSE,
)


class NoResultError(Exception):
    """An attempt gave no usable result. The message is the candidate's reason for failing."""


class MissingError(NoResultError):
    """Nothing in a file looks like the output. `wanted` is the text that should have been there."""

    def __init__(self, message: str, wanted: str, advice: str = "") -> None:
        super().__init__(message)
        self.wanted, self.advice = wanted, advice


def quoted(line: str) -> str:
    """Return a program's text as it stands in a message."""
    line = " ".join(line.split())
    return repr(line if len(line) <= SHOWN else f"{line[:SHOWN]}…")


def number(word: str, name: str, spice: bool = False) -> float:
    """Return the value of the output `name`, which the program wrote as `word`."""
    plain = word.strip().replace("\u2212", "-")
    value = PRINTED.value(plain)
    if value is None and (suffix := SUFFIX.search(plain)) and suffix.end() == len(plain):
        value = PRINTED.value(plain[: suffix.start()])
        if value is not None and not spice:
            raise NoResultError(
                f"{name} is {quoted(word)}; if {quoted(suffix[1])} is a SPICE suffix, add "
                'suffixes = "spice" to its rule in [simulator.outputs], and if it is a unit, give a `pattern`'
            )
        value = value and float(Decimal(repr(value)) * Decimal(_SCALES[suffix[1].casefold()]))
    if value is not None and math.isfinite(value):
        return value
    if re.search(r"^[-+]?[\d.]*,[-+]?\d", word):
        raise NoResultError(
            f"{name} is {quoted(word)}, with a comma; have the program print a decimal point and no "
            "thousands separator, as it may with LC_ALL=C"
        )
    raise NoResultError(
        f"{name} is {quoted(word)}, not a plain finite number" if word else f"{name} is empty"
    )


def first_word(text: str) -> str:
    return _WORD_END.split(text, maxsplit=1)[0] or text


def leading_number(text: str, name: str, spice: bool) -> float:
    """Return the number at the start of the rest of a line. A unit or a remark may follow, after a space."""
    text = text.strip()
    word = first_word(text)
    if _GOES_ON.match(text, len(word)):
        raise NoResultError(f"{name} is {quoted(text)}, not one number")
    return number(re.sub(r"""^(["'])(.*)\1$|(?<=\d)[.)\]}]$""", r"\2", word), name, spice)


def json_number(value: object, name: str) -> float:
    """Return the number in what `JSON` has decoded."""
    if isinstance(value, list) and len(value) == 1:
        [value] = value
    if isinstance(value, list | tuple):
        raise NoResultError(
            f"{name} is a JSON {'list' if isinstance(value, list) else 'object'}, not a number"
        )
    if isinstance(value, bool):
        return float(value)
    return number("null" if value is None else str(value), name)

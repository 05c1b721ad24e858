"""Finds the outputs in what a program wrote: JSON, lines among a log, or the user's patterns."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from r2service._simulator.numbers import NUMBER_LIKE, NoResultError, leading_number, number
from r2service._spec.validation import shown
from r2service._text import UNDECODED, wide_encoding

_WINDOW = 2**24  # characters in memory at once, however long the log
_OVERLAP = 2**16
_BROKEN_OBJECTS = 20
_LINE = 1000  # how much of a line counts, on each side of a name

_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\ufeff]+")
_JSON_START = re.compile(r'\n[ \t]*(?:\[\s*)?(?=\{\s*")')
# Numbers stay text, so that one function reads them all; objects stay pairs, so that order is kept.
_JSON = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple)

# What may come before a name. After most words it is another quantity: "total drag".
_STARTS = re.compile(
    r"""(?: ^ | [,;:|>\]{] | [)=]\s | ^\s*[-*]+\s | \s-+\s   # punctuation
          | (?<![\w.]) [-+.]*\d[\w.+\-]*\s                    # a number
          | \b(?i:final|converged|result|info|debug)\s
        ) \s*["']?$""",
    re.VERBOSE,
)
_COMMENT = re.compile(r"\s*(?:#|//|!|%)")
_ASSIGNED = re.compile(r"""["']?\s*:?=(?![=>])(.*)""")
_LABELLED = re.compile(rf"""["']?\s*:\s*({NUMBER_LIKE}(?:\s+[^\s\d]\S*)?\s*|{NUMBER_LIKE}[,;]\s.*)$""")
_ALONE = re.compile(rf"\s*({NUMBER_LIKE})\s*")

_Reading = Callable[[], float]  # put off, because only an output's last value must be sound


def windows(path: Path, encoding: str) -> Iterator[str]:
    """Yield a file's text in overlapping pieces of whole lines. Legacy bytes are taken as Latin-1."""
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        tail = ""
        while piece := file.read(_WINDOW):
            text = _COLOURS.sub("", tail + piece + file.readline(_OVERLAP))
            if not text.isascii():
                text = UNDECODED.sub(lambda run: run[0].encode(errors=errors).decode("latin-1"), text)
                text = unicodedata.normalize("NFC", text)
            yield _CONTROLS.sub("\n", text)
            tail = text[-_OVERLAP:].partition("\n")[2]


def encodings(path: Path) -> list[str]:
    """Return the encodings to try. Binary output can look like UTF-16."""
    with path.open("rb") as file:
        wide = wide_encoding(file.read(1000))
    return [wide, "utf-8"] if wide else ["utf-8"]


class Reader:
    def __init__(self, outputs: Sequence[str], patterns: Mapping[str, str], variables: Sequence[str]) -> None:
        self._outputs = outputs
        self._patterns = {name: re.compile(text, re.MULTILINE) for name, text in patterns.items()}
        # Programs change the case of names. But T and t are two things, as are any that the spec tells apart.
        folded = Counter(name.casefold() for name in [*outputs, *variables])
        self._any_case = {name for name in outputs if len(name) > 1 and folded[name.casefold()] == 1}

    def read(self, path: Path, source: str) -> dict[str, float]:
        """Return each output's last value, or raise `NoResultError`."""
        found: dict[tuple[str, bool], _Reading] = {}
        mentions: dict[str, str] = {}
        for encoding in encodings(path):
            for text in () if found else windows(path, encoding):
                self._search(text, found, mentions)
        readings = {name: found.get((name, False)) or found.get((name, True)) for name in self._outputs}
        values = {name: reading() for name, reading in readings.items() if reading}
        if missing := [name for name in self._outputs if name not in values]:
            names = ", ".join(missing[:5]) + (", …" if len(missing) > 5 else "")
            hint = next(
                (f"; to read {shown(mentions[n])}, give a pattern" for n in missing if n in mentions), ""
            )
            raise NoResultError(f"{names} {'is' if len(missing) == 1 else 'are'} missing from {source}{hint}")
        return values

    def _search(self, text: str, found: dict[tuple[str, bool], _Reading], mentions: dict[str, str]) -> None:
        parts = list(_parts(text))[::-1]
        for name in self._outputs:
            if name in self._patterns:
                for match in self._patterns[name].finditer(text):
                    found[name, False] = partial(_captured, match, name)
                continue
            for any_case in (False, True) if name in self._any_case else (False,):
                letters = re.escape(unicodedata.normalize("NFC", name))
                # With the look-behind last, the search can skip ahead to the letters.
                word = re.compile(rf"{letters}(?!\w)(?<!\w{letters})", re.IGNORECASE if any_case else 0)
                readings = (
                    _in_lines(part, word, name, mentions)
                    if isinstance(part, str)
                    else _in_json(part, word, name)
                    for part in parts
                )
                if reading := next(filter(None, readings), None):
                    found[name, any_case] = reading
                    break


def _parts(text: str) -> Iterator[object]:
    """Split text into its JSON objects and the lines between them."""
    text, done, patience = "\n" + text, 0, _BROKEN_OBJECTS
    for start in (match.end() for match in _JSON_START.finditer(text)):
        if start < done:
            continue
        # Each error costs a pass over all that comes before, so a log full of them is taken in pieces.
        offset, piece = (0, text) if patience > 0 else (start, text[start : start + _OVERLAP])
        try:
            value, end = _JSON.raw_decode(piece, start - offset)
        except (ValueError, RecursionError):
            patience -= 1
            continue
        yield text[done:start]
        yield value
        done = offset + end
    yield text[done:]


def _in_json(value: object, word: re.Pattern[str], name: str) -> _Reading | None:
    """Take the key nearest to the top. Deeper down, it must be the only one of its name."""
    level, top = [value], True
    while level:
        pairs = [pair for table in level if isinstance(table, tuple) for pair in table]
        if values := [item for key, item in pairs if word.fullmatch(key.strip())]:
            return partial(_json_number, values[-1:] if top else values, name)
        level, top = [item for _, item in pairs], False
    return None


def _json_number(values: list[object], name: str) -> float:
    if len(values) > 1:
        raise NoResultError(f"{name} is in {len(values)} places in the JSON; put it at the top")
    [value] = values
    if isinstance(value, list) and len(value) == 1:
        [value] = value
    if isinstance(value, list | tuple):
        raise NoResultError(
            f"{name} is a JSON {'list' if isinstance(value, list) else 'object'}, not a number"
        )
    if isinstance(value, bool):
        return float(value)
    return number("null" if value is None else str(value), name)


def _in_lines(text: str, word: re.Pattern[str], name: str, mentions: dict[str, str]) -> _Reading | None:
    for start, end in reversed([match.span() for match in word.finditer(text)]):
        before = text[max(start - _LINE, 0) : start].rpartition("\n")[2]
        after = text[end : end + _LINE].partition("\n")[0]
        cut_off = after.startswith('":') and text.rfind("{", 0, start) >= 0 > text.find("}", end)
        if cut_off or _COMMENT.match(before):  # JSON that was left unfinished may end inside a number
            continue
        value = _ASSIGNED.match(after) or _LABELLED.match(after)
        if value and _STARTS.search(before):
            return partial(leading_number, value[1], name)
        for beside, gap, other in ((before, before[-1:], after), (after, after[:1], before)):
            if gap.isspace() and not other.strip() and (value := _ALONE.fullmatch(beside)):
                return partial(number, value[1], name)
        if re.search(r"\d", before + after):
            mentions.setdefault(name, " ".join((before + text[start:end] + after).split()))
    return None


def _captured(match: re.Match[str], name: str) -> float:
    r"""Refuse a group such as ([\d.]+) that took only a piece of 1.5e-3."""
    start, end = match.span(1)
    word, text = match[1] or "", match.string
    goes_on = [r"[eEdD][-+]?\d", r"-\d{3}(?![\d.])", r"\.?#"]
    if "." not in word:  # a comma that the pattern itself matches is a separator
        goes_on.append(r"[.,]\d" if end == match.end() else r"\.\d")
    rest = re.match(rf"(?:{'|'.join(goes_on)})\S*", text[end : end + 30])
    if rest and word[-1:] in "0123456789.":
        raise NoResultError(f"{name}: the pattern took only {shown(word)} of {shown(word + rest[0])}")
    if word[:1].isdigit() and re.search(r"\d(?:\.|\.\d+|[eEdD][-+]?\d*)$", text[max(start - 30, 0) : start]):
        raise NoResultError(f"{name}: the pattern took only {shown(word)}, the end of a number")
    return number(word, name)

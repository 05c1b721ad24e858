"""Reads an output by its name: from lines such as `drag = 0.29`, and from JSON."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from heapq import merge
from typing import Any, NamedTuple

from r2service._simulator.output_rule import Rule
from r2service._simulator.reading import labels, numbers
from r2service._simulator.reading.labels import FINAL, IGNORED, LEVELS, ZEROS, Label, words
from r2service._simulator.reading.logs import Log, Window
from r2service._simulator.reading.numbers import NUMBER_LIKE, NoResultError, first_word, quoted
from r2service._simulator.reading.patterns import like
from r2service._simulator.reading.readings import Entry, OutputReader, Reading, attempted

_JSON_BLOCKS = 16  # megabytes in the largest JSON object
_BROKEN_OBJECTS = 20
_LINE = 1000  # how much of a line counts, on each side of a name
_LABELS = 10_000  # how many different labels of one name are remembered

_JSON_START = re.compile(r'^[ \t]*(?:\[\s*)?(?=\{\s*")', re.MULTILINE)
_COMMENT = re.compile(r"\s*(?:#|//|!|%)|.*[=:]\s*[-+.]*\d[^\s#]*(?: +[^\s=:]+)?\s+(?:#|//|!)")
# A name may follow punctuation or a number. After a word it is another quantity: "total drag".
_BOUNDARY = re.compile(
    r"""(?:^|[,;:|>\]{]|[)=]\s|(?:^\s*[-*]|\s-)[-*]*\s|(?<![\w.])[-+.]*\d[\w.+-]*\s)\s*["']?$"""
)
_PADDING = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])?(?:\s*\.(?:\s?\.)+)?")  # Total mass (kg) ....
_SIGN = re.compile(r"""["']?\s*(?::?=(?![=>])|(?P<colon>:)(?!:))\s*""")
_MEASURED = re.compile(r"[^\s=]*[(/*+][^\s=]*=(?=\S+(?: FROM \S+ TO \S+)?\s*$)")  # ripple: PP(v(out))=0.04
_ALONE = re.compile(rf"\s*{NUMBER_LIKE}\s*")
# Tells "drag: 3 N" from a sentence, such as "drag: 3 cells were skipped".
_NO_SENTENCE = re.compile(
    rf"""["']?{NUMBER_LIKE}(?:\s+[^\s\d]\S*)?(?:\s*$|\s+[^\w\s]|\s+\S+\s*[:=]|(?<=[,;])\s)"""
)
_BELOW = re.compile(r"\n(?:(?:[ \t]*\n)+|(?=[ \t]))[ \t]*(?P<line>.*)(?:\n(?P<next>.*))?")
_IN_PROSE = re.compile(r"(?P<between>\D{0,40}?(?:[=:]|\b(?:is|was|of)\s))?\s*(?=[-+]?\.?\d)")
_FAILURE = re.compile(r"(?i)[^\d=:]{0,30}\b(?:diverg|fail|not\b|nan\b|invalid|undefined|unavailable)")
_COUNTER = re.compile(rf"(?i)\b(?:{'|'.join(labels.COUNTERS)})[\s=:#]*(\d+\.?\d*(?:e[-+]\d+)?)")


_NO_LABEL = Label()


class _Form(NamedTuple):
    """How a line gives the name a value."""

    kind: str  # "after", "before" or "below" the name; "prose", which is only compared; or "failure"
    at: int = 0  # where the value starts, counted from the name's end
    ahead: frozenset[str] = frozenset()  # the words before the value
    behind: Label = _NO_LABEL


@dataclass
class _Mention:
    place: int
    given: Callable[[], float] | NoResultError  # a long log has many values, and few are ever parsed
    form: _Form
    start: str = ""  # its line, up to the value, if the value comes after the name
    rest: str = ""  # of that line, from the value on
    headings: Sequence[labels.Heading] = ()
    label: Label = _NO_LABEL

    @property
    def value(self) -> float | NoResultError:
        return self.given if isinstance(self.given, NoResultError) else attempted(self.given)

    @property
    def end(self) -> str:
        """What follows the value on its line."""
        return self.rest[len(first_word(self.rest)) :]


class NameReader(OutputReader):
    def __init__(self, log: Log, output: str, rule: Rule, any_case: bool) -> None:
        super().__init__(log, output, rule)
        self._name = unicodedata.normalize("NFC", " ".join((rule.name or "").rstrip(" :=").split()) or output)
        first, *rest = map(re.escape, self._name.split(" "))
        # With the look-behind after the first word, the search can skip ahead to it.
        letters = "[ \t]+".join([rf"{first}(?:(?<!\w{first})|(?<=final_{first}))", *rest])
        self._word = re.compile(rf"{letters}(?!(?!_final\b)\w)", re.IGNORECASE if any_case else 0)
        self._latest: dict[tuple[Label, bool], _Mention] = {}

    def read(self) -> Reading:
        reading = attempted(self.reduce, self._entries())
        if reading is None:
            called = "" if self._name == self.output else f", as {quoted(self._name)}"
            raise self.missing(called, self._name, "give its `name` or a `pattern` in [simulator.outputs]")
        mentions = sorted(self._latest.values(), key=lambda mention: -mention.place)
        last = next(mention for mention in mentions if mention.form.kind != "prose")
        for other in mentions:
            if other is not last and not _is_rounding(other.value, last.value):
                if not self._gives_way(other, last):
                    raise self._two_readings(*sorted((other, last), key=lambda mention: mention.place))
                if other.label.words - IGNORED != last.label.words - IGNORED:
                    self.skipped.add("values with another label", other.place)
        if isinstance(reading, NoResultError):
            raise reading
        return reading

    def _entries(self) -> Iterator[Entry]:
        previous, counted = None, math.inf
        latest, only_last = None, self.take == "last" and not self.rule.last
        for mention in self._mentions():
            form, counter = mention.form, _COUNTER.search(mention.start)
            count = float(counter[1]) if counter else math.nan
            if previous and count > counted and form.ahead == previous.form.ahead:
                mention.label = previous.label  # the next iteration, whatever was printed in between
            else:
                said = form.ahead.union(form.behind.words, *(heading.words for heading in mention.headings))
                mention.label = Label(said, form.behind.unit)
            previous, counted = mention, count
            if len(self._latest) == _LABELS:
                del self._latest[next(iter(self._latest))]
            self._latest[mention.label, form.kind == "prose"] = mention
            if form.kind == "prose":
                continue
            if not only_last:
                yield mention.value, mention.place
            elif latest:
                self.skipped.add("earlier values", latest.place)
            latest = mention
        if only_last and latest:
            yield latest.value, latest.place

    def _gives_way(self, other: _Mention, last: _Mention) -> bool:
        said, unit = last.label
        if self.take != "last":  # all values are used, so all must be of one quantity
            return other.form.kind == "prose" or (
                other.label.words ^ said <= IGNORED and other.label.unit == unit
            )
        if other.form.ahead & LEVELS and not last.form.ahead & LEVELS and unit not in ("", "%"):
            said -= last.form.behind.words  # a logged value gives way to one with a unit, whatever its remark
        return other.place < last.place and Label(said, unit).replaces(other.label)

    def _two_readings(self, first: _Mention, second: _Mention) -> NoResultError:
        """Offer a rule for each value: by their lines if those differ, and else by their headings."""
        above = [
            next((like(h.text) for h in reversed(one.headings) if not h.words <= other.label.words), None)
            for one, other in ((first, second), (second, first))
        ]
        rules = [{"after": above[0] or self.rule.after, "until": above[1]}, {"after": above[1]}]
        if first.start and second.start:
            patterns = [rf"^\s*{like(one.start)}\s*([^\s,;]+)" for one in (first, second)]
            if patterns[0] == patterns[1]:
                patterns = [rf"{patterns[0]}[ \t]*{like(one.end)}[ \t]*$" for one in (first, second)]
            if patterns[0] != patterns[1]:
                rules = [{"name": None, "pattern": pattern} for pattern in patterns]
        offers = f"for the first write {self.offer(**rules[0])}, and for the second {self.offer(**rules[1])}"
        return NoResultError(
            f"{self.output} has two readings in {self.log.name}: {self.log.line(first.place)}, and "
            f"{self.log.line(second.place)}; in [simulator.outputs], "
            + (offers if any(rules[1].values()) else "choose one with `after`, `until` or a `pattern`")
        )

    def _mentions(self) -> Iterator[_Mention]:
        done = seen = 0  # places: the end of the latest JSON object, and of the latest line with a value
        headings, above, shape = labels.Headings(), [], ""
        for window in self.log.windows(_JSON_BLOCKS):
            text, offset, zeroed = window.text, window.offset, window.text.translate(ZEROS)
            first = max(window.start, done - offset)
            names = ((*match.span(), None) for match in self._word.finditer(text, first))
            objects = _json_objects(window, first) if "\\u" in text or self._word.search(text, first) else ()
            for start, end, decoded in merge(objects, names, key=lambda found: found[0]):
                if not done - offset <= start < window.end:
                    continue
                line = text.rfind("\n", max(start - _LINE, 0), start) + 1 or max(start - _LINE, 0)
                after = text[end : end + _LINE].partition("\n")[0]
                if decoded is None:
                    form = _form(zeroed[line:start], zeroed[end : end + len(after)], bool(self.rule.name))
                    mention = form and self._in_line(text, text[line:start], start, end, after, form)
                else:
                    mention, done = self._in_json(decoded, text, start, end), offset + end
                if mention:
                    if offset + line >= seen:  # else it is the second mention on this line
                        between = text[max(seen - offset, line - 50 * _LINE, 0) : line]
                        earlier, shape = shape, zeroed[line : end + len(after)]
                        if between or shape != earlier:  # else the same headings hold
                            above = headings.above(between, text[line : min(end, start + _LINE)] + after)
                        seen = offset + end + len(after) + 1
                    mention.place, mention.headings = offset + mention.place, above
                    yield mention

    def _in_line(
        self, text: str, before: str, start: int, end: int, after: str, form: _Form
    ) -> _Mention | None:
        if after.startswith('":') and text.rfind("{", 0, start) >= 0 > text.find("}", end):
            return None  # unfinished JSON may end inside a number
        if (spelt := " ".join(text[start:end].split())) != self._name:
            if (_is_symbol(spelt) or _is_symbol(self._name)) and self._has_exact_name:
                return None
            if not form.ahead & FINAL:
                form = form._replace(ahead=form.ahead | {"in another letter case"})
        rest = before if form.kind == "before" else after[form.at :]
        if form.kind == "failure":
            said = quoted(rest.strip().removeprefix("is ") or before)
            return _Mention(start, NoResultError(f"{self.output} is {said}, not a plain finite number"), form)
        if form.kind == "below":
            below = _BELOW.match(text, end + len(after))
            if below and _ALONE.match(below["line"]):
                more = below["next"] if _ALONE.fullmatch(below["next"] or "") else ""
                rest, start = f"{below['line']} {more}", below.start("line")
            if not _ALONE.fullmatch(rest):
                if not _SIGN.search(after) or (":" in after and below and re.search("[:=]", below["line"])):
                    return None  # the name is a heading
                problem = f"{quoted(rest)}, not one number" if rest else "empty"
                return _Mention(start, NoResultError(f"{self.output} is {problem}"), form)
        mention = _Mention(start, partial(numbers.leading_number, rest, self.output, self.rule.spice), form)
        if form.kind in ("after", "prose"):
            mention.start, mention.rest = before + spelt + after[: form.at], rest
        return mention

    @cached_property
    def _has_exact_name(self) -> bool:
        exact = re.compile(self._word.pattern)
        return any(exact.search(text) for _, text in self.log.blocks())

    def _in_json(self, decoded: object, text: str, start: int, end: int) -> _Mention | None:
        """A key at the top counts. Deeper down, it must be the only one of its name."""
        found: list[tuple[str, tuple[Any, ...], str, object]] = []
        level = [("", decoded)]
        while level and not (found and not found[0][0]):
            tables = [(path, table) for path, table in level if isinstance(table, tuple)]
            pairs = [(path, table, key, item) for path, table in tables for key, item in table]
            found += [pair for pair in pairs if self._word.fullmatch(pair[2].strip())]
            level = [(f"{path} {key}", item) for path, _, key, item in pairs]
        if not (found := [pair for pair in found if pair[2].strip() == self._name] or found):
            return None
        path, table, key, item = found[-1]
        value: Callable[[], float] | NoResultError = partial(numbers.json_number, item, self.output)
        if path and len(found) > 1:
            places = f"{len(found)} places in the JSON, under {quoted(found[0][0])} and {quoted(found[1][0])}"
            value = self.fault(f"it is in {places}; put it at the top, or give a `pattern`")
        tags = [tag for _, tag in table if isinstance(tag, str) and tag.isalpha()]  # as in "type": "residual"
        form = _Form("after", ahead=words(" ".join([path, *tags])))
        return _Mention(max(text.find(f'"{key}"', start, end), start), value, form)


@lru_cache(maxsize=4096)
def _form(before: str, after: str, padded: bool) -> _Form | None:
    """Judge the text on each side of the name. If the rule gives the name, a unit or dots may follow it."""
    if _COMMENT.match(before):
        return None
    ahead = words(before)
    plain = ahead <= IGNORED
    padding = _PADDING.match(after) if padded else None
    at = len(padding[0].rstrip()) if padding else 0

    def form(kind: str, start: int, more: str = "") -> _Form:
        rest = after[start:]
        behind = labels.remark(rest[len(first_word(rest)) :]) if kind == "after" else Label()
        if ahead & FINAL and not re.search(r"[(#]", rest):  # "Final drag: 0.29 newtons"
            behind = Label(unit=behind.unit)
        return _Form(kind, start, ahead | words(after[:at]) | words(more), behind)

    introduced = plain and before[-1:].isspace() and (ahead & (FINAL | LEVELS) or before.endswith(". "))
    if (sign := _SIGN.match(after, at)) and (introduced or _BOUNDARY.search(before)):
        rest = after[sign.end() :]
        if not rest:
            return form("below", sign.end())
        if not sign["colon"] or _NO_SENTENCE.match(rest):
            return form("after", sign.end())
        if not before.strip() and (measured := _MEASURED.match(rest)):
            return form("after", sign.end() + measured.end(), measured[0])
        good_news = words(rest) and words(rest) <= IGNORED and not re.search(r"^\W*\d|\d\.\d+\s*$", rest)
        in_sentence = before.strip() and rest[0].isdigit() and ahead - (IGNORED - LEVELS)
        return None if good_news or in_sentence else form("failure", sign.end())
    rest = after[at:].lstrip()
    if ahead <= FINAL and not re.search(r"[^\w\s]|\d", before):
        if not rest:
            return form("below", len(after))
        spaced = at or after[:1].isspace()
        if _ALONE.fullmatch(rest) or (padded and spaced and _NO_SENTENCE.match(rest)):
            return form("after", len(after) - len(rest))
    if not rest and before[-1:].isspace() and _ALONE.fullmatch(before):
        return _Form("before")
    about_it = ahead - {"error"} <= IGNORED if rest else len(ahead) == 1
    if about_it and _FAILURE.match(after if rest else before):
        return _Form("failure")
    prose = _IN_PROSE.match(after) if plain else None
    if prose and (ahead | words(prose["between"] or "") & {"final"}) & FINAL:
        return _Form("prose", prose.end())
    return None


def _is_symbol(name: str) -> bool:
    """In a symbol such as CLa, each letter's case has a meaning."""
    return not name.isupper() and re.search(r"[A-Za-z][A-Z]", name) is not None


def _is_rounding(other: float | NoResultError, value: float | NoResultError) -> bool:
    """Say whether `other` is the value, perhaps rounded to three digits or more."""
    return isinstance(value, float) and any(other == float(f"{value:.{n}e}") for n in range(2, 17))


def _json_objects(window: Window, done: int) -> Iterator[tuple[int, int, object]]:
    """Yield each JSON object that starts a line, with its start and end."""
    text, patience = window.text, _BROKEN_OBJECTS
    for start in (match.end() for match in _JSON_START.finditer(text, done)) if "{" in text else ():
        if not done <= start < window.end:
            continue
        # A JSON error counts the lines of all the text before it. After many errors, pass only a piece.
        offset, piece = (0, text) if patience > 0 else (start, text[start : start + 2**16])
        try:
            value, end = numbers.JSON.raw_decode(piece, start - offset)
        except (ValueError, RecursionError):
            patience -= 1
            continue
        done = offset + end
        yield start, done, value

"""Reads an output by the user's regular expression."""

import re
from collections.abc import Iterator

from r2service._simulator.reading.numbers import SUFFIX, NoResultError, number
from r2service._simulator.reading.patterns import Match, Pattern
from r2service._simulator.reading.readings import Entry, OutputReader, Reading, attempted
from r2service._spec.validation import shown


class PatternReader(OutputReader):
    def read(self) -> Reading:
        if reading := self.reduce(self.entries(self.rule.last or 1 if self.take == "last" else None)):
            return reading
        raise self.not_found()

    def not_found(self) -> NoResultError:
        pattern = Pattern(self.rule.pattern or "")
        return self.missing(f": nothing matches {pattern}", pattern.literal)

    def entries(self, last: int | None = None) -> Iterator[Entry]:
        """If only the `last` so many will be used, some of the earlier ones are left out."""
        pattern, done = Pattern(self.rule.pattern or ""), 0
        for text, start, end, offset in self.log.windows(pattern.reach):
            matches = [m for m in pattern.matches(text, max(start, done - offset)) if m.start() < end]
            if last and (unused := len(matches) - last) > 0:  # saves parsing
                self.skipped.add("earlier values", offset + matches[0].start(), unused)
                del matches[:unused]
            for match in matches:
                done, place = offset + match.end(), offset + max(match.start(1), match.start())
                yield attempted(_captured, match, self.output, self.rule.spice), place


def _captured(match: "Match[str]", name: str, spice: bool) -> float:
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
    suffix = SUFFIX.match(text, end) if word[-1:].isdigit() and (spice or end == match.end()) else None
    if suffix and not spice:
        raise NoResultError(
            f"{name}: the pattern took only {shown(word)} of {shown(word + suffix[0])}; for a SPICE suffix, "
            f'add suffixes = "spice" to the rule, and for a unit, put {suffix[0]} at the end of the pattern'
        )
    return number(word + (suffix[0] if suffix else ""), name, spice)

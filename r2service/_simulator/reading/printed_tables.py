"""Splits a text into tables: runs of rows with no text between them, each with the lines above it."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, takewhile

from r2service._simulator.reading.labels import ZEROS
from r2service._simulator.reading.logs import Log
from r2service._simulator.reading.numbers import NUMBER_LIKE, PRINTED

_ABOVE = 12  # lines of text above a table, among which its header may be
_REMEMBERED = 10_000  # kinds of line that are known to start no table

stands_for_number = re.compile(rf"\s*(?:{NUMBER_LIKE}|N/?A|null|None)\s*").fullmatch
_HAS_DIGITS = re.compile(r"\s*[-+\u2212]?\.?\d").match
_COMMENT = re.compile(r"\s*(?:[#%!@]+|//)")
_NO_ROW = re.compile(rf"\s*$|(?P<rule>[\s\-=_+|:~#%,;]+$)|{_COMMENT.pattern}")
_ASSIGNMENT = re.compile(r"=|:(?!\d)")
_TOTAL = re.compile(r"(?i)\W*(?:totals?|sum|net|mean|average)\W*")
_TRAILING_COMMENT = re.compile(r"\s#.*")
_RUN_TOGETHER = re.compile(r"-(?<=\d-)(?=\d*\.\d)")  # Fortran leaves no room for a minus sign
_TWO_NUMBERS = re.compile(r"\s*[-+.]*\d[\d.eEdD+\-]*\s+[-+.]*\d[\d.eEdD+\-]*(?!\S)")
_NAME_WITH_UNIT = re.compile(r"\S+(?: ?(?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?")

Wanted = Callable[[list[str]], bool]
"""Says whether a header has the names that a rule needs."""


@dataclass(eq=False)
class PrintedTable:
    separator: str | None  # None stands for blanks
    above: list[str]  # the text since the previous table, without empty lines and rules
    spaced: bool  # an empty line came since the previous table
    header: list[str] | None
    title: list[str]  # the header's lines, and the one line above them
    first: list[str]
    latest: list[str]
    width: int
    numeric: list[bool]  # which cells of a full row are numbers
    rows: list[list[str]] = field(default_factory=list)  # only the current batch
    places: list[int] = field(default_factory=list)

    @property
    def key(self) -> list[str]:
        """The cells that identify the first row: those before its first fraction, or else the first."""
        end = next((n for n, cell in enumerate(self.first) if "." in cell), 0)
        return [cell.strip() for cell in self.first[: end or 1]]

    @property
    def misfit(self) -> bool:
        """Whether the first row has more numbers than the header has names, so that no name is sure."""
        return sum(_numeric(self.first)) > self.width

    def counts_on(self, cells: list[str]) -> bool:
        """Say whether a row's first number is above that of the latest row."""
        lead = self.numeric.index(True)
        old, new = (PRINTED.value("".join(row[lead : lead + 1]).strip()) for row in (self.latest, cells))
        return old is not None and new is not None and new > old

    def has_in_place(self, cells: list[str], column: int) -> bool:
        """Say whether a row of another width only lacks or adds words, to the right of the column."""
        own, full = _numeric(cells), self.numeric
        comparable = self.separator is None and len(full) == self.width and sum(own) == sum(full)
        return comparable and column < len(own) and own[: column + 1] == full[: column + 1]

    def is_total(self, cells: list[str]) -> bool:
        return not stands_for_number(cells[0]) if self.numeric[0] else bool(_TOTAL.fullmatch(cells[0]))

    def next_row(self, line: str, simple: bool) -> list[str] | None:
        """Return the cells of the line right below the latest row, if it is a row too, sound or not.

        A `simple` line has nothing but separators between its cells.
        """
        cells = line.split(self.separator) if simple else _cells(line, self.separator)
        lead = self.numeric.index(True)
        full = len(cells) == self.width
        if full and not lead and len(self.numeric) == self.width and _HAS_DIGITS(cells[0]):
            return cells  # by far the commonest case
        if _NO_ROW.match(line):
            return None
        own, numbers = _numeric(cells), sum(self.numeric)
        leads = lead < len(own) and own[lead]
        if not full:  # a row that is cut short starts with a number, but so may the top line of a page
            few_words = own.count(False) <= self.numeric.count(False) + 1
            starts = leads and _HAS_DIGITS(cells[lead]) and (sum(own) == numbers or not lead)
            if not (starts and (few_words or self.counts_on(cells))):
                return None
        elif not leads:
            enough = _figures(cells) >= max(numbers - 1, not lead)
            if not enough or _ASSIGNMENT.search(line) or cells == self.header:
                return None
        adds_word = len(cells) > self.width and sum(own) == numbers and not (self.header or self.separator)
        if adds_word or (full and leads and len(self.numeric) != self.width):
            self.width, self.numeric = len(cells), own
        return cells


def printed_tables(log: Log, wanted: Wanted) -> Iterator[PrintedTable]:
    """Yield each table, once for each batch of its rows."""
    table = previous = None
    above: deque[str] = deque(maxlen=_ABOVE)
    prose: set[str] = set()  # a log has few kinds of line, and each takes long to judge
    title, blank = log.titled, False
    for place, text in log.blocks():
        lines = text.removesuffix("\n").split("\n")
        simple = not any(mark in text for mark in '#"()|') and not _RUN_TOGETHER.search(text)
        for line, following in zip(lines, [*lines[1:], ""], strict=True):
            at, place = place, place + len(line) + 1
            if not (table and (cells := table.next_row(line, simple))):
                if (mark := _NO_ROW.match(line)) and mark["rule"] and not title:
                    continue
                if table and table.rows:
                    yield table
                previous, table = table or previous, None
                kind = f"{above and above[-1]}\n{line}\n{following}\n{previous and previous.numeric}"
                if not (title or mark or (kind := kind.translate(ZEROS)) in prose):
                    table = _start(line, following, list(above), blank, previous, wanted)
                    prose.update([kind] if not table and len(prose) < _REMEMBERED else [])
                if table is None:
                    above.extend([line] if line.strip() else [])
                    title, blank = False, blank or not line.strip()
                    continue
                cells, blank = table.first, False
                above.clear()
            table.latest = cells
            table.rows.append(cells)
            table.places.append(at)
        if table and table.rows:
            yield table
            table.rows, table.places = [], []


def _start(
    line: str, following: str, above: list[str], spaced: bool, previous: PrintedTable | None, wanted: Wanted
) -> PrintedTable | None:
    """A line starts a table if it is mostly numbers, is like a row near it, or fits the header above it."""
    like_previous = previous and _numeric(_cells(line, previous.separator)) == previous.numeric
    separator = previous.separator if previous and like_previous else _separator(line, "".join(above[-1:]))
    cells = _cells(line, separator)
    own, below = _numeric(cells), _numeric(_cells(following, separator))
    over_numbers = below == [True] * len(own)
    if "=" in line or not any(own) or (over_numbers and (not own[0] or "***" in cells[0])):
        return None  # above a row of numbers, "time 10 20" is a header and "*** ***" a banner
    widths = {len(cells), len(below)} if sum(below) == sum(own) else {len(cells)}
    splits = [list(_names(text, separator, line, cells)) for text in reversed(above)]
    fitting = [[names for names in ways if len(names) in widths] for ways in splits]
    # The header is the nearest line with the wanted names, even if it does not fit: the refusal will say so.
    near = [ways for ways, fit in zip(splits[:2], fitting, strict=False) if not fit]
    named = next(filter(wanted, chain(*fitting, *near)), None)
    header = named or next((names for names in chain(*fitting[:1]) if not any(_numeric(names))), None)
    rises = previous and own[0] and len(own) == previous.width and previous.counts_on(cells)
    goes_on = rises or (like_previous and not _ASSIGNMENT.search(line))
    mostly_numbers = 2 * _figures(cells) > len(cells) or (all(own) and "*" not in line)
    like_next = over_numbers or (_figures(cells) and below == own)
    headed = header is not None and (named or separator) and header in chain(*fitting[:2])
    if not (mostly_numbers or like_next or goes_on or headed):
        return None
    depth = next((n + 1 for n, ways in enumerate(splits) if header in ways), 0)
    depth += len(list(takewhile(bool, fitting[depth:])))
    title = above[-depth - 1 :]
    return PrintedTable(separator, above, spaced, header, title, cells, cells, len(header or cells), own)


def _names(line: str, separator: str | None, row: str, cells: list[str]) -> Iterator[list[str]]:
    """Yield the ways to split a header into names, the likeliest first. `row` is the first row below it."""
    comment = _COMMENT.match(line)
    line = line[comment.end() :] if comment else line
    for mark in dict.fromkeys([separator or "\t", ",", ";"]):
        if mark in line:
            names = [name.strip().replace("\0", "#") for name in _cells(line.replace("#", "\0"), mark)]
            yield [*names, ""] if len(names) == len(cells) - 1 and not cells[-1].strip() else names
    if '"' in line:
        yield re.findall(r'"([^"]*)"', line)
    yield _NAME_WITH_UNIT.findall(line)
    yield line.split()
    yield re.split(r"\s{2,}|\t", line.strip())
    yield line.replace("(", " ").replace(")", " ").split()
    if re.search(r"\d:\d\d:\d\d(?:\s+\d+)?\s*$", row):  # the last name covers a time of day and its neighbour
        yield [*line.split(), ""]
    by_end = {name.end(): name[0] for name in re.finditer(r"\S+", line)}
    ends = [cell.end() for cell in re.finditer(r"\S+", row)]
    if "  " in line and not comment and separator is None and by_end.keys() <= set(ends):
        yield [by_end.get(end, "") for end in ends]  # each name is right-aligned with a cell


def _cells(line: str, separator: str | None) -> list[str]:
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if separator is None:
        if '"' in line:
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        line = _RUN_TOGETHER.sub(" -", line)
        return line.replace("(", " ").replace(")", " ").split()  # (1 2 3) is a vector of three cells
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return (line.strip().strip("|") if separator == "|" else line).split(separator)


def _separator(line: str, above: str) -> str | None:
    """None stands for blanks. In "1,5 2,5" the commas are part of the numbers."""
    for separator in ";|,\t":
        cells = _cells(line, separator)
        # Two tabs in a row hold an empty cell only if the header has a name for it.
        named = len(above.split("\t")) == len(above.split()) == len(cells)
        padding = separator == "\t" and not (named or all(map(str.strip, cells)))
        if cells[1:] and not padding and not any(_TWO_NUMBERS.match(c.replace("(", " ")) for c in cells):
            return separator
    return None


def _figures(cells: list[str]) -> int:
    return sum(1 for cell in cells if _HAS_DIGITS(cell))


def _numeric(cells: Sequence[str]) -> list[bool]:
    return [bool(stands_for_number(cell)) for cell in cells]

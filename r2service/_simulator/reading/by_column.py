"""Reads an output from a column of a table, or from a formula over its columns."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np

from r2service._arrays import Floats
from r2service._errors import suggest
from r2service._simulator.output_rule import Rule
from r2service._simulator.reading.logs import Log
from r2service._simulator.reading.numbers import NoResultError, number
from r2service._simulator.reading.patterns import Pattern, like
from r2service._simulator.reading.printed_tables import PrintedTable, printed_tables, stands_for_number
from r2service._simulator.reading.readings import Entry, OutputReader, Reading, attempted
from r2service._spec.formulas import NAMES, Formula
from r2service._spec.validation import shown

NUMBERED = re.compile(r"c([1-9]\d{0,5})")
_UNIT = re.compile(
    r"(?i)(?!\s?.(?:min|max|mean|avg|rms|std|sd|err(?:or)?|tol|ref).$)(?:\s\([^()]*\)|\[[^\[\]]*\])$"
)

_INTERLUDE = re.compile(r"(?i)^\s*[#%!]|\bpage\s+\d")  # a comment, or the top line of a page

_Columns = tuple[dict[str, int], list[int | None]]
"""The index of each name in the formulas, and of each source that is no formula."""


class _Source:
    """`column` or `over`: a number from 1, or a text: a header's name if there is one, and else a formula."""

    def __init__(self, column: int | str) -> None:
        self.title = column if isinstance(column, str) else None
        self.number = column if isinstance(column, int) else None
        self.formula: Formula | None = None
        with suppress(ValueError):
            formula = Formula(self.title or f"c{column}")
            self.formula = formula if formula.names else None
        self.names = _unnumbered(self.formula.names if self.formula else [str(column)])

    def titled(self, header: list[str]) -> bool:
        return bool(self.title and _matches(self.title, header))


class ColumnReader(OutputReader):
    def __init__(self, log: Log, output: str, rule: Rule) -> None:
        super().__init__(log, output, rule)
        self._sources = [_Source(column) for column in (rule.column, rule.over) if column]
        self._where = Formula(rule.where) if rule.where else None
        self._conditions = _unnumbered(self._where.names if self._where else ())
        self._names = [*(name for source in self._sources for name in source.names), *self._conditions]
        self._used: PrintedTable | None = None  # the first part of the table that is read
        self._others: list[PrintedTable] = []  # the first few that do not have the column
        self.times: list[float] = []  # with `over`: its value for each entry so far

    def read(self) -> Reading:
        entries = self.entries()
        first = list(islice(entries, 2))
        if len(first) > 1 and not (self.rule.take or self.rule.last):
            raise self.fault(
                f"{self.log.name} has several rows, from {self.log.line(first[0][1])}; "
                f"pick one with `where` or `until`, or write {self.offer(take='last')}"
            )
        if reading := self.reduce(chain(first, entries)):
            return reading
        raise self.not_found()

    def refuse_last_page(self, previous: Log) -> None:
        """Refuse this section if its table may be the last page of the one in the `previous` section.

        A table that is printed again, say for each time step, starts with the same row. A page does not.
        """
        before, own = (next(printed_tables(log, self._named), None) for log in (previous, self.log))
        if before and own and before.latest is not before.first and before.key != own.key:
            ends_pages = self.rule.until and not previous.until(Pattern(self.rule.until)).open_ended
            whole = self.offer(occurrence="first", until=None if ends_pages else self.rule.until)
            raise self.fault(
                f"`after` matches several lines of {self.log.name}, and {self.log.line(self.log.start)} "
                f"may start only the last page of a table; for all pages write {whole}, "
                f"and for this part alone {self.offer(occurrence='last')}"
            )

    def _named(self, header: list[str] | None) -> bool:
        """Say whether a header has the names that are needed, if any are."""
        untitled = [source for source in self._sources if not source.titled(header or [])]
        names = [*(name for source in untitled for name in source.names), *self._conditions]
        return bool(names or untitled != self._sources) and all(
            _matches(name, header or []) for name in names
        )

    def _columns(self, table: PrintedTable) -> _Columns | None:
        """Return None if the table lacks a column that is needed."""
        header = table.header or []
        if self._names and not self._named(header):
            return None
        plain = [self._plain(source, header) for source in self._sources]
        computed = [source.formula for source, i in zip(self._sources, plain, strict=True) if i is None]
        formulas = [formula for formula in (*computed, self._where) if formula]
        nodes = [node for formula in formulas for node in formula.mentions if node.word in formula.names]
        indices = {node.word: self._index(node.word, header, node.kind == "quoted") for node in nodes}
        return (indices, plain) if max([0, *indices.values(), *filter(None, plain)]) < table.width else None

    def _plain(self, source: _Source, header: list[str]) -> int | None:
        if source.title and source.titled(header):
            return self._index(source.title, header, quoted=True)
        return source.number - 1 if source.number else None

    def _index(self, name: str, header: list[str], quoted: bool) -> int:
        found = _matches(name, header)
        if (numbered := NUMBERED.fullmatch(name)) and not (quoted and found):
            if found not in ([], [int(numbered[1]) - 1]):
                both = f"{name} is both column {numbered[1]} and the name of column {found[0] + 1}"
                raise self.fault(f"{both}; for the latter write `{name}` in backticks")
            return int(numbered[1]) - 1
        if len(found) > 1:
            both = f"columns {found[0] + 1} and {found[1] + 1} are both called {shown(name)}"
            raise self.fault(f"{both}; give the column's number")
        return found[0]

    def entries(self) -> Iterator[Entry]:
        """Yield the rows of the first table that has the column, and an error for those of a rival table."""
        current = latest = columns = found = None  # `latest` is the latest part of the table that is read
        doubt, picked = None, False
        for table in printed_tables(self.log, self._named):
            if table is not current:
                own, used, follows = self._columns(table), self._used, current is latest
                current, found, doubt = table, own or columns, None
                if own and (used is None or (self._names and not (picked or self.log.titled))):
                    self._used, latest, columns = table, table, own
                elif used and latest and self._continues(used, latest, table, follows):
                    latest, table.header = table, table.header or used.header
                    self.skipped.add("breaks in the table, each above a row", table.places[0])
                elif not (used and latest and (doubt := self._rival(used, latest, table, own is not None))):
                    found = None
                    self._others += [table] if len(self._others) < 20 else []
            for entry in self._rows(table, found, doubt) if found else ():
                picked = True
                yield entry
            if not found:
                self.skipped.add("rows of other tables", table.places[0], len(table.rows))
                if self._used is None and self.log.titled and not self._names and len(table.rows) > 1:
                    return  # `after` names this table, and it is too narrow

    def _continues(
        self, first: PrintedTable, latest: PrintedTable, table: PrintedTable, follows: bool
    ) -> bool:
        """Say whether the rows after a break are more of the table. docs/outputs.md lists the same cases."""
        if table.width != latest.width or table.header not in (None, first.header):
            return False
        counts_on, repeated = latest.counts_on(table.first), table.header is not None
        if (follows and not table.above) or (counts_on and not table.spaced):
            return True
        new_rows, titles = table.key != first.key, zip(table.title[::-1], first.title[::-1], strict=False)
        if self.rule.after and Pattern(self.rule.after).lines("\n".join(table.above)):
            return new_rows
        if not repeated:
            return counts_on and all(map(_INTERLUDE.search, table.above))
        if self.rule.after:
            return all(a == b for a, b in titles) or (new_rows and self.log.end is not None)
        return counts_on or all(like(a) == like(b) for a, b in titles)

    def _rival(
        self, first: PrintedTable, latest: PrintedTable, table: PrintedTable, has_column: bool
    ) -> NoResultError | None:
        """Return a refusal if the rule could as well mean this other table."""
        alike = table.width == first.width and table.numeric[0] == first.numeric[0]
        if self._named(first.header):
            rival = has_column or (alike and (table.header is None or latest.counts_on(table.first)))
        else:
            rival = alike or (has_column and not self.log.titled)
        if not rival:
            return None
        known = set(map(like, first.above))
        ends = [like(line) for line in table.above if like(line) not in known]
        ends += [re.escape(line.strip()) for line in table.above if line not in first.above]
        advice = f"to stop before it, write {self.offer(until=ends[0])}" if ends else "give `until`"
        return self.fault(f"another table may start here; {advice}")

    def _rows(self, table: PrintedTable, found: _Columns, doubt: NoResultError | None) -> Iterator[Entry]:
        rows, (indices, plain) = table.rows, found
        needed = [*(i for i in plain if i is not None), *indices.values()]
        cells = {i: [row[i].strip() if i < len(row) else "" for row in rows] for i in needed}
        texts = {name: cells[indices[name]] for name in self._compared_with("text") & set(indices)}
        choices = {name: sorted(set(column)) for name, column in texts.items()}
        columns = {name: self._numbers(cells[i]) for name, i in indices.items() if name not in texts}
        numeric = [i for i in needed if i in plain or i in map(indices.get, columns)]
        columns |= {name: np.searchsorted(choices[name], texts[name]).astype(float) for name in texts}
        values, *over = (
            source.formula.evaluate(columns, choices)
            if source.formula and i is None
            else self._numbers(cells[i or 0])
            for source, i in zip(self._sources, plain, strict=True)
        )
        for name in self._compared_with("number") & set(indices):
            for n in np.flatnonzero(np.isnan(columns[name])).tolist():
                columns[name][n] = _identifier(cells[indices[name]][n])
        picked = self._where.evaluate(columns, choices) if self._where else np.ones(len(rows))
        if len(unpicked := np.flatnonzero(picked == 0)):
            self.skipped.add("rows that `where` does not pick", table.places[unpicked[0]], len(unpicked))
        self.times += over[0][picked != 0].tolist() if over else []
        sound, misfit = (np.isfinite([values, *over]).all(axis=0) & ~np.isnan(picked)).tolist(), table.misfit
        no_totals = not texts and (table.numeric[0] or self.take != "last")  # else a total may be meant
        for n, value in zip(np.flatnonzero(picked).tolist(), values[picked != 0].tolist(), strict=True):
            row, entry = table.first if misfit else rows[n], value
            if doubt:
                entry = doubt
            elif len(row) != table.width and not table.has_in_place(row, max(cells)):
                size = f"a {'short' if len(row) < table.width else 'long'} row, of {len(row)} cells"
                whose = f"the {'header' if table.header else 'table'} has {table.width}"
                entry = self.fault(f"{size} where {whose}; if rows wrap over several lines, give a `pattern`")
            elif no_totals and not row[0].isdigit() and table.is_total(row):
                offer = self.offer(until=rf"^\W*{like(row[0])}")
                entry = self.fault(f"a row unlike the others; if it is no data, write {offer}")
            elif not sound[n]:
                faults = (attempted(number, cells[i][n], self.output, self.rule.spice) for i in numeric)
                otherwise = self.fault(
                    f"the formula gives {over[0][n] if over and np.isfinite(value) else value}"
                )
                entry = next((fault for fault in faults if isinstance(fault, NoResultError)), otherwise)
            yield entry, table.places[n]

    def _compared_with(self, kind: str) -> set[str]:
        """Return the columns that are compared by == or != with a "text" or a "number"."""
        return {
            one.word
            for formula in (*(source.formula for source in self._sources), self._where)
            for pair in (formula.equalities if formula else ())
            for one, other in (pair, pair[::-1])
            if one.kind in NAMES and other.kind == kind
        }

    def _numbers(self, cells: list[str]) -> Floats:
        """Return NaN for a cell that is no plain finite number."""
        joined = "".join(cells)
        if joined.isascii() and "_" not in joined:  # `float` would accept 1_0, and digits of other scripts
            with suppress(ValueError):
                values = np.array(list(map(float, cells)))
                return np.where(np.isfinite(values), values, np.nan)
        found = (attempted(number, cell, "", self.rule.spice) for cell in cells)
        return np.array([value if isinstance(value, float) else np.nan for value in found])

    def not_found(self) -> NoResultError:
        seen = self._others
        if self._where and self._used:
            return self.missing(f": no row has {self._where.text}")
        if not self._names:
            widest = max((table.width for table in seen), default=0)
            column = " and ".join(source.title or f"column {source.number}" for source in self._sources)
            problem = f"its table has {widest} columns, too few for {column}" if seen else "it has no table"
            return self.missing(f": {problem}")
        header = [name for table in seen for name in table.header or ()]
        names = [name for source in self._sources if not source.titled(header) for name in source.names]
        lacking = next(
            (name for name in (*names, *self._conditions) if not _matches(name, header)), self._names[0]
        )
        hint = suggest(lacking, header) or (f"; the columns are {', '.join(header[:20])}" if header else "")
        hint += "; a column's number needs no quotes" if lacking.isdigit() else ""
        return self.missing(f": no rows under a header with {shown(lacking)}{hint}", lacking)


def _unnumbered(names: Iterable[str]) -> list[str]:
    return [name for name in names if not NUMBERED.fullmatch(name)]


def _matches(name: str, header: list[str]) -> list[int]:
    """Return the columns of a name: as it is written, or else without a unit, or else in another case."""
    if found := [index for index, title in enumerate(header) if title == name]:
        return found
    bare = [_UNIT.sub("", title).rstrip() for title in header]
    if len(name) == 1 or NUMBERED.fullmatch(name) or name in bare:
        return [index for index, title in enumerate(bare) if title == name]
    return [index for index, title in enumerate(bare) if title.casefold() == name.casefold()]


def _identifier(cell: str) -> float:
    """For a condition such as `c1 == 3`: the cell 1* is 1, a word equals no number, and NaN is unknown."""
    if marked := re.fullmatch(r"(\d+)\*", cell):
        return float(marked[1])
    return np.nan if not cell or stands_for_number(cell) else np.inf

"""Sheets with a row for each design, and a column such as `stress (climb)` for each of its runs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from r2service._errors import InvalidArgumentError, suggest
from r2service._sheets.cells import Cell, text_of, tidy
from r2service._sheets.escaping import protected
from r2service._sheets.file_formats import CellGrid
from r2service._sheets.headers import Header
from r2service._sheets.names import NameMatcher
from r2service._sheets.sheets import TITLE_ROWS, SheetRow
from r2service._sheets.units import is_unit, same_unit, split_brackets
from r2service._spec.condition_tables import ConditionTable
from r2service._spec.validation import shown

_Label = tuple[tuple[str, str], ...]
"""What stands in the brackets, as in (("case", "climb"), ("fidelity", "fine"))."""


class RunColumn(NamedTuple):
    output: str
    label: _Label
    unit: str  # if one stands before the label


class WideColumns:
    """Finds such headers. `found` has each under its text, less a unit at its end."""

    def __init__(
        self, tables: Sequence[ConditionTable], outputs: Sequence[str], names: Iterable[str]
    ) -> None:
        """`names` are all those of the spec: a header that is one of them means nothing else."""
        self._tables, self._outputs = tables, set(outputs)
        self._names = NameMatcher(names, headers=True)
        self._entries = [NameMatcher(table.names) for table in tables]
        self._unspaced = [{name.replace(" ", ""): name for name in table.names} for table in tables]
        self._conditions = {name for table in tables for name in (table.column, *table.keys)}
        self.found: dict[str, RunColumn] = {}

    def search(self, grids: Sequence[CellGrid], given: Iterable[str]) -> None:
        """Look wherever a header may be, and among the names that the user has given headers for."""
        self._see(list(given))
        for grid in grids:
            with suppress(InvalidArgumentError):  # with the wrong separator, a quote may seem left open
                for _, cells in islice(grid.rows(), TITLE_ROWS):
                    self._see([cell for cell in cells if isinstance(cell, str)])

    def _see(self, titles: list[str]) -> None:
        for title in (title for title in titles if title.rstrip().endswith((")", "]", "\uff09"))):
            text, (before, last) = tidy(title), split_brackets(title) or ("", "")
            if own := self._parsed(text):
                # Beside a column `case`, the brackets of `force (N)` hold a unit, even if a case is named N.
                if not (is_unit(last) and any(self._names.closest(t) & self._conditions for t in titles)):
                    self.found[text] = own
            elif is_unit(last) and (own := self._parsed(before)):
                self.found[before] = own

    def _split(self, title: str) -> tuple[str, str, str] | None:
        """Return the output, any unit and the remark of a header such as `stress [MPa] (climb)`."""
        if self._names.closest(title) or not (parts := split_brackets(title)):
            return None
        (name, remark), unit = parts, ""
        if not self._names.closest(name) and (inner := split_brackets(name)) and is_unit(inner[1]):
            name, unit = inner
        outputs = self._names.closest(name) & self._outputs
        return (min(outputs), unit, remark) if len(outputs) == 1 else None

    def _entry(self, table: int, text: str) -> _Label:
        for spelling in (text, text.strip("'\" ")):
            names = self._entries[table].closest(spelling)
            name = min(names) if len(names) == 1 else self._unspaced[table].get(spelling.replace(" ", ""))
            if name is not None:
                return ((self._tables[table].column, name),)
        return ()

    def _parsed(self, title: str) -> RunColumn | None:
        if not (parts := self._split(title)):
            return None
        output, unit, remark = parts
        labels = {self._entry(table, remark) for table in range(len(self._tables))}
        for at in (at for at, mark in enumerate(remark) if mark == "," and len(self._tables) > 1):
            for one, other in ((remark[:at], remark[at + 1 :]), (remark[at + 1 :], remark[:at])):
                if len(both := self._entry(0, one) + self._entry(1, other)) == 2:
                    labels.add(both)
        labels.discard(())
        return RunColumn(output, labels.pop(), unit) if len(labels) == 1 else None

    def problem(self, header: Header, units: Mapping[str, str]) -> str | None:
        """Say why a header cannot be read. Beside a column `case`, other brackets are only remarks."""
        own = {name: self.found[name] for name in header.columns if name in self.found}
        labelled = {column for run in own.values() for column, _ in run.label}
        titles: dict[tuple[str, _Label], str] = {}
        for name, (output, label, unit) in own.items():
            for column, _ in label:
                if column in header.columns:
                    return (
                        f"both {shown(name)} and the column {column} say the {column}; "
                        f"if that column holds something else, give --column {column}="
                    )
            if len(label) < len(labelled):
                return f"{shown(name)} must name both its case and its fidelity, as other columns do"
            if titles.setdefault((output, label), name) != name:
                return f"{shown(titles[output, label])} and {shown(name)} are the same; delete one"
            if unit and not same_unit(unit, units.get(output, unit)):
                return f"{output} is in {shown(unit)} here, but in {shown(units[output])} in the spec"
        unsaid = [t for t in self._tables if header.columns.keys().isdisjoint([t.column, *t.keys])]
        for title in (header.titles[column] for column in header.spare if unsaid):
            before, last = split_brackets(title) or ("", "")
            if (parts := self._split(before if is_unit(last) else title)) and not is_unit(parts[2]):
                hint = suggest(parts[2], [name for table in unsaid for name in table.names])
                kinds = " or ".join(table.column for table in unsaid)
                advice = hint or ". If the column is not to be read, rename it"
                return f"{shown(title)}: the spec has no {kinds} {shown(parts[2])}{advice}"
        return None

    def shared(self, header: Header) -> list[str]:
        """Return the outputs that have one column for all the runs of a row."""
        split = {self.found[name].output for name in header.columns if name in self.found}
        return [name for name in header.columns if split and name in self._outputs - split]

    def runs(self, record: SheetRow) -> Iterator[SheetRow]:
        """Yield a row as one for each of its runs. Any other row is yielded as it is."""
        runs: dict[_Label, dict[str, Cell]] = {}
        columns = record.header.columns
        for name in sorted(columns.keys() & self.found.keys(), key=columns.__getitem__):
            output, label, _ = self.found[name]
            own = runs.setdefault(label, {})
            if name in record.cells:
                own[output] = record.cells[name]
        if not runs:
            yield record
            return
        cells = record.cells
        design = {name: cells[name] for name in cells if name not in self.found and name not in self._outputs}
        shared = {name: cells[name] for name in self.shared(record.header) if name in cells}
        for label, own in runs.items():
            entries = {column: protected(text_of(name)) for column, name in label}
            outputs = shared | own if own else {}
            yield record._replace(cells=design | outputs | entries, run=", ".join(dict(label).values()))

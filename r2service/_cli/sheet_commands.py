"""What `tell`, `import` and `enqueue` share: their arguments, and their report of what became of each row."""

from __future__ import annotations

import functools
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from r2service._cli.display import abridged, counted, note, plain

if TYPE_CHECKING:
    from r2service import SessionSpec
    from r2service._tables.recording import RowCounts
    from r2service._tables.sheet_reader import SheetReader

_MARKS = {"point": ".", "comma": ","}
_PARAMETERS = [
    click.argument("name"),
    click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True)),
    click.option(
        "--column",
        "columns",
        metavar="NAME=HEADER",
        multiple=True,
        help="The header for a variable, an output, id, status, reason or note; for an array, that of its "
        "first entry. Repeatable.",
    ),
    click.option("--sheet", metavar="TITLE", help="The worksheet to read, if several have the columns."),
    click.option(
        "--decimal",
        type=click.Choice(list(_MARKS)),
        help="How to read 1,234 and 1.234, if the file leaves doubt.",
    ),
]


@dataclass(frozen=True)
class SheetFile:
    file: str
    columns: Sequence[str]
    sheet: str | None
    decimal: str | None

    def read(self, spec: SessionSpec, keys: Sequence[str] | None, **options: Any) -> SheetReader:
        """`options` are those of `SheetReader`."""
        from r2service._tables.sheet_reader import SheetReader

        piped, mark = self.file == "-", _MARKS.get(self.decimal or "")
        with nullcontext(sys.stdin.buffer) if piped else Path(self.file).open("rb") as opened:
            name = "standard input" if piped else plain(self.file)
            return SheetReader(
                opened, name, spec, keys, self.sheet, mark, given=self._given(spec), progress=note, **options
            )

    def _given(self, spec: SessionSpec) -> dict[str, str]:
        names = [*spec.variables, *spec.objectives, *spec.constraints, *spec.outputs, *spec.curves]
        given: dict[str, str] = {}
        for pair in self.columns:
            # A name may hold a `=` of its own.
            name = max(
                (n for n in names if pair.startswith(f"{n}=")), key=len, default=pair.partition("=")[0]
            )
            if (spec.cases or spec.fidelities) and (labelled := re.match(r"[^=]*\(.*?\)(?==)", pair)):
                name = labelled[0] if name not in names else name  # as in `stress (alpha=1)=S1`
            if name == pair:
                raise click.UsageError(f"--column: expected NAME=HEADER, as in mass=obj_fn_1; got {pair!r}")
            if name.strip() in given:
                raise click.UsageError(f"--column: {name!r} is given twice")
            given[name.strip()] = pair[len(name) + 1 :].strip()
        return given


def with_source(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command NAME, and the parameters above, which it receives as one `source` argument."""

    @functools.wraps(function)
    def wrapper(**arguments: Any) -> Any:
        source = SheetFile(**{field.name: arguments.pop(field.name) for field in fields(SheetFile)})
        return function(source=source, **arguments)

    decorated: Callable[..., Any] = wrapper
    for parameter in reversed(_PARAMETERS):
        decorated = parameter(decorated)
    return decorated


def listed(noun: str, numbers: Sequence[int]) -> str:
    shown = ", ".join(map(str, numbers[:10])) + (
        f" and {len(numbers) - 10:,} more" if len(numbers) > 10 else ""
    )
    return f"{noun}{'s' if len(numbers) > 1 else ''} {shown}"


def report_skipped(reader: SheetReader) -> None:
    from r2service._tables.sheet_reader import NO_OUTPUTS

    header = reader.header
    if pairs := [f"{header.titles[header.columns[name]]} as {name}" for name in header.by_position]:
        note(f"read {', '.join(pairs)}, by the order of the spec's objectives")
    if shared := reader.wide.shared(header):
        note(f"read one value of {', '.join(abridged(shared))} for all the runs of a row")
    for name, title in reader.near_misses().items():
        note(f"no column for {name}; if {title!r} is meant, give --column {f'{name}={title}'!r}")
    for why, rows in reader.skipped.items():
        if why is not NO_OUTPUTS:  # the tally counts those
            note(f"skipped {listed('row', list(dict.fromkeys(rows)))}: {why}")


def report(reader: SheetReader, tally: RowCounts, empty_are: str) -> None:
    report_skipped(reader)
    counts = {
        "replaced": tally.replaced,
        "recorded before and now filled in": tally.filled_in,
        "recorded before": tally.repeated,
        "with some outputs, still pending": tally.partial,
        empty_are: tally.empty,
    }
    others = "".join(f"; {count:,} {what}" for what, count in counts.items() if count)
    note(f"recorded {tally.completed:,} completed and {tally.failed:,} failed{others}")
    if not (tally.completed or tally.failed or others or reader.skipped):
        note("the file has no rows below its header")
    if tally.not_finite:
        note(
            f"{counted(tally.not_finite, 'row')} failed through NaN or infinity; "
            "an empty cell would mean 'not yet'"
        )
    kept = {
        "outside the spec's bounds, steps or choices": tally.outside,
        "without a needed output": tally.incomplete,
    }
    for what, count in kept.items():
        if count:
            note(f"kept {counted(count, 'row')} {what}, off the front")
    if tally.texts_lost:
        note("this server is too old to keep notes, or the reasons of imported failures; upgrade it")
    if tally.differing:
        note(
            f"the file now differs for {listed('candidate', tally.differing)}; "
            "the session keeps what it has, unless you give --replace"
        )

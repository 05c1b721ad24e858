"""What `tell`, `import` and `enqueue` share: their arguments, and their account of what they did."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from r2service._cli.display import counted, note, plain

if TYPE_CHECKING:
    from r2service import SessionSpec
    from r2service._tables.reading import Results
    from r2service._tables.recording import Summary

_MARKS = {"point": ".", "comma": ","}
_PARAMETERS = [
    click.argument("name"),
    click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True)),
    click.option(
        "--column",
        "columns",
        metavar="NAME=HEADER",
        multiple=True,
        help="The header for a variable, an output, id, status, reason or note. Repeatable.",
    ),
    click.option("--sheet", metavar="TITLE", help="The worksheet to read, if several have the columns."),
    click.option(
        "--decimal",
        type=click.Choice(list(_MARKS)),
        help="How to read 1,234 and 1.234, if the file leaves doubt.",
    ),
]


@dataclass(frozen=True)
class Source:
    file: str
    columns: Sequence[str]
    sheet: str | None
    decimal: str | None

    def read(self, spec: SessionSpec, keys: Sequence[str], **options: Any) -> Results:
        """`options` are those of `Results`."""
        from r2service._tables.reading import Results

        piped, mark = self.file == "-", _MARKS.get(self.decimal or "")
        with nullcontext(sys.stdin.buffer) if piped else Path(self.file).open("rb") as opened:
            name = "standard input" if piped else plain(self.file)
            return Results(
                opened, name, spec, keys, self.sheet, mark, given=self._given(spec), progress=note, **options
            )

    def _given(self, spec: SessionSpec) -> dict[str, str]:
        names = [*spec.variables, *spec.objectives, *spec.constraints, *spec.outputs]
        given: dict[str, str] = {}
        for pair in self.columns:
            # A name may hold a `=` of its own.
            name = max(
                (n for n in names if pair.startswith(f"{n}=")), key=len, default=pair.partition("=")[0]
            )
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
        source = Source(**{field.name: arguments.pop(field.name) for field in fields(Source)})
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


def report_skipped(results: Results) -> None:
    from r2service._tables.reading import NO_OUTPUTS

    header = results.header
    if pairs := [f"{header.titles[header.columns[name]]} as {name}" for name in header.by_position]:
        note(f"read {', '.join(pairs)}, by the order of the spec's objectives")
    for name, title in results.near_misses().items():
        note(f"no column for {name}; if {title!r} is meant, give --column {f'{name}={title}'!r}")
    for why, rows in results.skipped.items():
        if why is not NO_OUTPUTS:  # the summary counts those
            note(f"skipped {listed('row', rows)}: {why}")


def report(results: Results, summary: Summary, empty_are: str) -> None:
    report_skipped(results)
    counts = {
        "replaced": summary.replaced,
        "recorded before": summary.repeated,
        "with some outputs, still pending": summary.partial,
        empty_are: summary.empty,
    }
    others = "".join(f"; {count:,} {what}" for what, count in counts.items() if count)
    note(f"recorded {summary.completed:,} completed and {summary.failed:,} failed{others}")
    if summary.not_finite:
        note(
            f"{counted(summary.not_finite, 'row')} failed through NaN or infinity; "
            "an empty cell would mean 'not yet'"
        )
    kept = {
        "outside the spec's bounds, steps or choices": summary.outside,
        "without a needed output": summary.incomplete,
    }
    for what, count in kept.items():
        if count:
            note(f"kept {counted(count, 'row')} {what}, off the front")
    if summary.texts_lost:
        note("this server is too old to keep notes, or the reasons of imported failures; upgrade it")
    if summary.differing:
        note(
            f"the file now differs for {listed('candidate', summary.differing)}; "
            "the session keeps what it has, unless you give --replace"
        )

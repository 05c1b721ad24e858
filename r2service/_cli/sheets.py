"""What `tell` and `import` share: their arguments, and their account of what they did."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from r2service._cli.display import note, plain

if TYPE_CHECKING:
    from r2service import Session
    from r2service._tables.reading import Results
    from r2service._tables.recording import Summary

_MARKS = {"point": ".", "comma": ","}
_PARAMETERS = [
    click.argument("name"),
    click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True)),
    click.option("--sheet", metavar="TITLE", help="The worksheet to read, if several have the columns."),
    click.option(
        "--decimal",
        type=click.Choice(list(_MARKS)),
        help="How to read 1,234 and 1.234, if the file leaves doubt.",
    ),
]


def with_sheet(function: Callable[..., Any]) -> Callable[..., Any]:
    for parameter in reversed(_PARAMETERS):
        function = parameter(function)
    return function


def read_results(
    session: Session, keys: Sequence[str], file: str, sheet: str | None, decimal: str | None
) -> Results:
    from r2service._tables.reading import Results

    mark = _MARKS[decimal] if decimal else None
    if file == "-":
        return Results(sys.stdin.buffer, "standard input", session.spec, keys, sheet, mark)
    with Path(file).open("rb") as opened:
        return Results(opened, plain(file), session.spec, keys, sheet, mark)


def listed(noun: str, numbers: Sequence[int]) -> str:
    shown = ", ".join(map(str, numbers[:10])) + (
        f" and {len(numbers) - 10:,} more" if len(numbers) > 10 else ""
    )
    return f"{noun}{'s' if len(numbers) > 1 else ''} {shown}"


def report(results: Results, summary: Summary, empty_are: str) -> None:
    if results.remarks:
        note(f"skipped {listed('row', results.remarks)}: words, but no value")
    parts = [f"recorded {summary.completed:,} completed and {summary.failed:,} failed"]
    parts += [f"{summary.repeated:,} recorded before"] if summary.repeated else []
    parts += [f"{summary.empty:,} {empty_are}"] if summary.empty else []
    note("; ".join(parts))
    if summary.differing:
        note(f"the file now differs for {listed('candidate', summary.differing)}; the first result stands")

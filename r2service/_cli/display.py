"""Tables and phrases for a terminal. Users' text stays text: no markup, no escape codes."""

from __future__ import annotations

import io
import shutil
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, TextIO

import click

if TYPE_CHECKING:
    from r2service import Session, Table
    from r2service._spec.model import Value

_ROWS = 20
_GAP = "  "


def plain(text: str) -> str:
    """Return text on one line, with whatever a terminal would act on spelt out."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def note(message: str) -> None:
    """Tell the user something, apart from the data on stdout."""
    click.echo(plain(message), err=True)


def data_stream() -> TextIO:
    """Return stdout, set to UTF-8 whatever the locale, because files outlive it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


def short(value: Value) -> str:
    """Return a value for reading, with floats to six digits."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _aligned(column: Sequence[str], left: bool) -> list[str]:
    from rich.cells import cell_len

    header, *cells = map(plain, column)
    width = max(map(cell_len, [header, *cells]))
    padded = [(text, " " * (width - cell_len(text))) for text in [header, "-" * width, *cells]]
    return [text + padding if left else padding + text for text, padding in padded]


def print_columns(columns: Sequence[Sequence[str]], left: Sequence[int] = ()) -> None:
    """Print columns, each a header and its cells. Those at the positions `left` hold words, not numbers."""
    aligned = [_aligned(column, position in left) for position, column in enumerate(columns)]
    for number, line in enumerate(zip(*aligned, strict=True)):
        click.secho(_GAP.join(line).rstrip(), bold=number == 0 or None)


def print_table(table: Table, session: Session) -> None:
    """Print a front on stdout: as many rows as can be read, and as many columns as the terminal holds."""
    from r2service._sessions.front import spread

    if not len(table):
        note("The front is empty: no result is feasible yet.")
        return
    layout = table._layout
    rows = list(range(len(table)))
    if len(table) > _ROWS:
        rows = spread(table.objectives * layout.columns.signs, _ROWS).tolist()
    results = [table[row] for row in rows]
    columns = [["id", *(str(result.id) for result in results)]]
    for name in layout.objectives + layout.constraints:
        way = session.spec.objectives.get(name)
        columns.append([f"{name} ({way[:3]})" if way else name, *(short(r.outputs[name]) for r in results)])
    columns += [[name, *(short(r.params[name]) for r in results)] for name in layout.variables]

    fitting = len(columns)
    if sys.stdout.isatty():
        room = shutil.get_terminal_size().columns + len(_GAP)
        for position, column in enumerate(columns):
            room -= len(_aligned(column, False)[1]) + len(_GAP)
            if room < 0:
                fitting = max(position, 2)
                break
    print_columns(columns[:fitting])

    parts = [f"{len(rows)} well-spread results of {len(table):,}"] if len(rows) < len(table) else []
    parts += [f"{fitting} columns of {len(columns):,}"] if fitting < len(columns) else []
    if parts:
        note(f"Showing {' and '.join(parts)}; `r2service export --front` has them all.")


def print_outcome(session: Session, *, hints: bool = True) -> None:
    """Print how a run has ended."""
    print_table(session.front(), session)

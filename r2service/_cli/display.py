"""Tables and phrases for a terminal. Users' text stays text: no markup, no escape codes.

Every command imports this module, so whatever needs numpy is imported where it is used.
"""

from __future__ import annotations

import io
import math
import shutil
import sys
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

import click

from r2service._errors import Error

if TYPE_CHECKING:
    from pathlib import Path

    from r2service import Result, Session, SessionSpec, Table
    from r2service._analysis.baseline import Baseline
    from r2service._sessions.layout import Layout
    from r2service._spec.model import Value

ENTRIES = 12  # of a longer array, only the least and the greatest entry are shown
NO_OBJECTIVE = (
    "has no objective, so no design is best; `r2service export` has its results, and `update` with "
    "[objectives] turns it into a search"
)
_ROWS = 20
_GAP = "  "

Lines = Iterator[tuple[str, str]]
"""Lines of a report, each as a label and a text."""


def plain(text: str) -> str:
    """Return text on one line, with whatever a terminal would act on spelt out."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def note(message: str) -> None:
    """Print a message on stderr, so that stdout holds only data."""
    click.echo(plain(message), err=True)


def data_stream() -> TextIO:
    """Return stdout, set to UTF-8 whatever the locale, because it is often redirected to a file."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


def _array_text(values: Sequence[Value]) -> str:
    """Return an array in a few words: its least and its greatest entry, and where they are."""
    numbers = [(v, at) for at, v in enumerate(values) if isinstance(v, int | float) and math.isfinite(v)]
    if any(isinstance(value, str | bool) for value in values):
        return ", ".join(
            abridged([f"{n:,} × {text}" for text, n in Counter(map(short, values)).most_common()], 3)
        )
    if not numbers:
        return "nan"
    (low, at_low), (high, at_high) = min(numbers), max(numbers)
    span = (
        f"all {short(low)}" if low == high else f"{short(low)} at [{at_low}] to {short(high)} at [{at_high}]"
    )
    return span if len(numbers) == len(values) else f"{span}; {len(values) - len(numbers):,} missing"


def short(value: Value | list[Value] | list[float]) -> str:
    """Return a value for reading, with floats to six digits."""
    if isinstance(value, list):
        return _array_text(value)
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


def print_fitting(columns: Sequence[Sequence[str]], left: Sequence[int] = (), least: int = 2) -> int:
    """Print as many of the columns as the terminal holds, and return how many."""
    fitting = len(columns)
    if sys.stdout.isatty():
        room = shutil.get_terminal_size().columns + len(_GAP)
        for position, column in enumerate(columns):
            room -= len(_aligned(column, False)[1]) + len(_GAP)
            if room < 0:
                fitting = max(position, least)
                break
    print_columns(columns[:fitting], left)
    return fitting


def abridged(words: Sequence[str], most: int = 6) -> list[str]:
    return list(words) if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1:,} more"]


def with_error(value: float, error: float | None) -> str:
    """Return a value and its standard error, with the digits that the error leaves meaningful."""
    if not error or not math.isfinite(value):
        return short(value)
    if not math.isfinite(error):
        return f"{short(value)} ± ?"
    digits = math.floor(math.log10(abs(value) or error)) - math.floor(math.log10(error)) + 2
    if digits > 6:
        return f"{value:.6g} ± {error:.2g}"
    return f"{short(float(f'{value:.{max(digits, 1)}g}'))} ± {short(float(f'{error:.2g}'))}"


def gain(share: float) -> str:
    """Return a gain over the baseline in words."""
    if math.isnan(share) or not share:
        return "the same" if share == 0 else ""
    size = abs(100 * share)
    return f"{f'{size:.1f}' if 0.1 <= size < 1e6 else f'{size:.2g}'}% {'better' if share > 0 else 'worse'}"


def layout_of(table: Table) -> Layout:
    from r2service._client import table_rows

    return table_rows(table).layout


def row_noun(table: Table) -> str:
    """Return what a row of verdicts is called."""
    return "result" if layout_of(table).runs.conditions is None else "design"


def by_column(values: Mapping[str, Any], most: int = ENTRIES) -> dict[str, Any]:
    """Return values with each array as its entries. One of more than `most` stays whole."""
    from r2service._tables.writing import flat

    columns: dict[str, Any] = {}
    for name, value in values.items():
        columns |= {name: value} if isinstance(value, list) and len(value) > most else flat({name: value})
    return columns


def within(names: Iterable[str], columns: Container[str]) -> list[str]:
    """Return the names as `by_column` has them: the entries of a long array are that array."""
    return list(dict.fromkeys(name if name in columns else array_of(name) for name in names))


def array_of(entry: str) -> str:
    return entry.rpartition("[")[0] if entry.endswith("]") else entry


def unit_of(spec: SessionSpec, name: str) -> str:
    """Return the unit of a column, or of an array. `spec` has an entry for each column."""
    return spec.units.get(name) or spec.units.get(f"{name}[0]", "")


def texts(table: Table, row: int, most: int = ENTRIES) -> dict[str, str]:
    """Return a result's values for reading, by name. Estimates have their errors."""
    result = table[row]
    shown = {name: short(value) for name, value in by_column(result.params | result.outputs, most).items()}
    if table.errors is not None:
        values, errors = table.objectives[row].tolist(), table.errors[row].tolist()
        shown.update(zip(layout_of(table).objectives, map(with_error, values, errors), strict=True))
    return shown


def stated(spec: SessionSpec, name: str, text: str) -> str:
    """Return `mass = 12.5 kg`."""
    return f"{name} = {text} {unit_of(spec, name)}".rstrip()


def design_text(table: Table, row: int) -> str:
    """Return `span = 4 m, ribs = 2`."""
    layout, shown = layout_of(table), texts(table, row)
    return ", ".join(stated(layout.spec, name, shown[name]) for name in within(layout.variables, shown))


def _short_yield(design: Result) -> str:
    from r2service._sessions.verdicts.yield_summary import percent

    if design.verified:
        return "{:,} of {:,} passed".format(*design.verified)
    return "not known" if design.reliability is None else f"{percent(design.reliability)} estimated"


def print_table(table: Table, session: Session) -> None:
    """Print a front on stdout: as many rows as can be read, and as many columns as the terminal holds."""
    from r2service._sessions.front import spread

    if not len(table):
        note(f"The front is empty: no {row_noun(table)} is feasible yet.")
        return
    layout = layout_of(table)
    rows = list(range(len(table)))
    if len(table) > _ROWS:
        rows = spread(table.objectives * layout.columns.signs, _ROWS).tolist()
    results = [texts(table, row) for row in rows]
    columns = [["id", *map(str, table.ids[rows])]]
    for name in within(layout.objectives + layout.constraints + layout.variables, results[0]):
        labels = ", ".join(
            filter(None, [unit_of(layout.spec, name), layout.spec.objectives.get(name, "")[:3]])
        )
        columns.append([f"{name} ({labels})" if labels else name, *(result[name] for result in results)])

    if layout.stated.tolerances:
        columns.insert(1 + len(layout.objectives), ["yield", *(_short_yield(table[row]) for row in rows)])

    fitting = print_fitting(columns)

    parts = (
        [f"{len(rows)} well-spread {row_noun(table)}s of {len(table):,}"] if len(rows) < len(table) else []
    )
    parts += [f"{fitting} columns of {len(columns):,}"] if fitting < len(columns) else []
    if parts:
        note(f"Showing {' and '.join(parts)}; `r2service export --front` has them all.")


def print_hints(
    session: Session, options: Sequence[str] = (), spec_file: Path | None = None, without: Sequence[str] = ()
) -> None:
    """Print what to do next. `options` are the words by which another command would find the session.

    `without` has the codes of hints to leave out.
    """
    from r2service._insight.answers import advice
    from r2service._insight.wording import UPDATE_ANY_FILE, command

    try:
        explanation = session.explain()
    except Error:  # a server that is too old to give hints, or has just gone, is no reason to fail
        return
    shown = advice(explanation) or explanation.hints
    update = command("update", str(spec_file or "SPEC"), options=options)
    coded = zip(explanation.hints, explanation.hint_codes, strict=False)
    needless = {hint for hint, code in coded if code in without}
    for hint in (hint for hint in shown if hint not in needless):
        note(f"hint: {hint.replace(UPDATE_ANY_FILE, update)}")
    if caveats := len(explanation.hints) - len(shown):
        explain = command("explain", session.name, options=options)
        note(f"{explain} also has {counted(caveats, 'note')} on the models.")


def _objectives(table: Table, row: int) -> list[str]:
    spec, shown = layout_of(table).spec, texts(table, row)
    return [stated(spec, name, shown[name]) for name in spec.objectives]


def suggestion(front: Table, baseline: Baseline | None) -> Lines:
    """Describe the design that `best` suggests by default."""
    from r2service._client import table_rows
    from r2service._sessions.front import compromise

    if not len(front):
        return
    layout = layout_of(front)
    arrival = table_rows(front).detail("sequence").argsort()  # of equally good results, the first wins
    row = int(arrival[compromise(front.objectives[arrival] * layout.columns.signs, layout, {}, {})])
    parts = _objectives(front, row)
    if baseline is not None:
        gains = baseline.gains(front.objectives)
        words = map(gain, gains[row].tolist())
        parts = [f"{part} ({word})" if word else part for part, word in zip(parts, words, strict=True)]
    yield "best", f"{row_noun(front)} {front.ids[row]}: {', '.join(parts)}"
    if layout.stated.tolerances:
        from r2service._sessions.verdicts.yield_summary import yield_text

        yield "yield", yield_text(front[row].reliability, front[row].verified)
    if baseline is not None and len(front) > 1:
        margins = (baseline.table.objectives - front.objectives) * layout.columns.signs
        beating = ((margins >= 0).all(axis=1) & (margins > 0).any(axis=1)).sum()
        yield (
            "",
            f"{beating:,} of the front's {len(front):,} designs beat the baseline with no objective worse",
        )


def _baseline_text(baseline: Baseline | None) -> str:
    if baseline is None:
        return "it has no result to compare with"
    flaw = "" if baseline.table.feasible[0] else " (not feasible)"
    table = baseline.table
    return f"{row_noun(table)} {table.ids[0]}{flaw}: {', '.join(_objectives(table, 0))}"


def against_baseline(session: Session, front: Table) -> Lines:
    """Describe the baseline, and the suggested design's gain over it, if the spec has a baseline."""
    from r2service._analysis.baseline import Baseline

    if session.spec.baseline is not None:
        baseline = Baseline.of(session)
        yield "baseline", _baseline_text(baseline)
        yield from suggestion(front, baseline)


def past_limits(spec: SessionSpec, values: Mapping[str, float]) -> Iterator[str]:
    """Name each value that is past its limit; of an array, the furthest. `spec` has the entries."""
    found: dict[str, list[tuple[float, str]]] = {}
    for name, limits in spec.constraints.items():
        if not isinstance(limits, str) and name in values:
            value, own = stated(spec, name, short(values[name])), found.setdefault(array_of(name), [])
            if limits.min is not None and values[name] < limits.min:
                own.append((limits.min - values[name], f"{value} is under its min of {short(limits.min)}"))
            if limits.max is not None and values[name] > limits.max:
                own.append((values[name] - limits.max, f"{value} is over its max of {short(limits.max)}"))
    for array, own in found.items():
        if own:
            yield max(own)[1] + (f" ({len(own):,} entries of {array} are past it)" if own[1:] else "")


def output_ranges(history: Table) -> Lines:
    """Describe a parameter study: each output's least and greatest value, over the runs at the truth."""
    import numpy as np

    from r2service._client import table_rows

    runs = table_rows(history)
    layout, usable = runs.layout, runs.sound
    if layout.conditions:
        usable &= layout.conditions.level(runs.x) == layout.conditions.truth
    runs, lines = runs[usable], []
    columns = layout.columns.evaluate(runs.x, runs.y)
    for name in layout.arrays.grouped(layout.reported):
        values = np.column_stack([columns[entry] for entry in layout.arrays.entries(name)])
        if len(known := np.flatnonzero(np.isfinite(values))):
            ends = known[[values.flat[known].argmin(), values.flat[known].argmax()]].tolist()
            low, high = (
                f"{short(values.flat[at].item())} (result {runs.ids[at // values.shape[1]]})" for at in ends
            )
            unit = unit_of(layout.spec, name)
            lines.append(f"{name}{f' ({unit})' if unit else ''} from {low} to {high}")
    yield from (("" if place else "outputs", line) for place, line in enumerate(abridged(lines, _ROWS)))


def print_outcome(session: Session) -> None:
    """Print how a run has ended: the front and its gain over the baseline, or a study's outputs."""
    if not session.spec.objectives:
        for label, text in output_ranges(session.history()):
            click.echo(f"{label:<13}{plain(text)}")
        note("`r2service export` has every result, and `explain` says which variables matter.")
        return
    front = session.front()
    print_table(front, session)
    for label, text in against_baseline(session, front):
        click.echo(f"{label:<13}{plain(text)}")

"""One design, case by case."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import click

from r2service._cli.display import abridged, layout_of, note, print_fitting, texts, unit_of, within

if TYPE_CHECKING:
    from r2service import Session, Table

_CASES = 20


def standing_runs(session: Session, id_: int, case: str | None = None) -> Table:
    """Return the runs that a design's verdict is from: one for each case, nominal and of the truth."""
    from r2service._client import Table, table_rows
    from r2service._sessions.verdicts.worst_case import WorstCases

    runs = table_rows(session.history(design=id_))
    standing = WorstCases(runs).sound[0]
    runs = runs[standing[standing >= 0]]
    return Table(runs[[row for row, params in enumerate(runs.params()) if case in (None, params["case"])]])


def print_cases(design: Table, runs: Table) -> None:
    """Print a row for each case, with what it decides. Of many, those that decide something come first."""
    layout = layout_of(runs)
    assert layout.conditions is not None
    decides = defaultdict(list)
    brief = texts(runs, 0, 0)
    for name, case in design[0].deciding.items():
        decides[case].append(name)
    cases = [str(run.params["case"]) for run in runs]
    rows = sorted(sorted(range(len(cases)), key=lambda row: cases[row] not in decides)[:_CASES])
    shown = [texts(runs, row, 0) for row in rows]
    columns = [
        ["case", *(cases[row] for row in rows)],
        ["run", *map(str, runs.ids[rows])],
        ["decides", *(", ".join(abridged(within(decides.get(cases[row], []), brief))) for row in rows)],
    ]
    keys = [key for key in layout.conditions.tables["case"].table.keys if f"{key}=" not in cases[0]]
    for name in within([*layout.conditions.by_case, *layout.needed, *keys], brief):
        cells = [own.get(name, "nan") for own in shown]
        if set(cells) != {"nan"}:  # a comparison has no value, nor has a formula over cases in one of them
            unit = unit_of(layout.spec, name)
            columns.append([f"{name} ({unit})" if unit else name, *("" if c == "nan" else c for c in cells)])
    click.echo()
    fitting = print_fitting(columns, left=(0, 2), least=3)
    parts = [f"{len(rows)} cases of {len(cases):,}"] if len(rows) < len(cases) else []
    parts += [f"{fitting} columns of {len(columns):,}"] if fitting < len(columns) else []
    if parts:
        note(f"Showing {' and '.join(parts)}; --json has them all.")
    if design.errors is not None:
        drawn = " of the design as drawn" if layout.scatter else ""
        note(f"Each case has the measured values of one run{drawn}.")

"""What `best` says of a design with tolerances. Whatever comes from the models is called an estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from r2service._cli.display import layout_of, plain, print_columns, short

if TYPE_CHECKING:
    from r2service import Session, Table
    from r2service._sessions.verdicts.yield_summary import YieldSummary

_ROWS = 10
SHOWN_HINTS = ("yield_tolerance", "yield_cost")
"""The codes of the hints that these tables make needless."""


def summary_of(session: Session, design: Table) -> YieldSummary:
    from r2service._client import table_rows
    from r2service._sessions.verdicts.yield_summary import summarise_yields

    return summarise_yields(table_rows(session.history()), table_rows(session.designs()), int(design.ids[0]))


def yield_json(design: Table, summary: YieldSummary) -> dict[str, Any]:
    from r2service._client import table_rows
    from r2service._sessions.verdicts.yield_summary import limit_spreads

    def by_name(entries: Any) -> dict[str, Any]:
        return {
            entry.name: {
                key: value if value is None or math.isfinite(value) else None
                for key, value in entry._asdict().items()
                if key != "name"
            }
            for entry in entries
        }

    return {
        "limits": by_name(limit_spreads(table_rows(design))),
        "yield_lost": summary.gains,
        "reliability_costs": by_name(summary.costs),
    }


def _print_rows(header: list[str], rows: list[list[str]]) -> None:
    if len(rows) > _ROWS:
        rows = [*rows[: _ROWS - 1], [f"{len(rows) - _ROWS + 1:,} more", *[""] * (len(header) - 1)]]
    if rows:
        click.echo()
        print_columns(list(zip(header, *rows, strict=True)), left=range(len(header)))


def print_yield(design: Table, summary: YieldSummary, options: Sequence[str]) -> None:
    """`options` are the words by which another command would find the session."""
    from r2service._client import table_rows
    from r2service._insight.wording import command
    from r2service._sessions.verdicts.yield_summary import limit_spreads, percent, yield_text

    spec, result = layout_of(design).typed_out, design[0]

    def named(name: str) -> str:
        return f"{name} ({spec.units[name]})" if name in spec.units else name

    click.echo(f"\nyield: {yield_text(result.reliability, result.verified)}")
    verify = command("verify", spec.name, str(result.id), options=options)
    advice = "" if result.verified else f" {verify} measures it on the solver."
    click.echo(plain(f"The spec asks for {percent(spec.reliability)}.{advice}"))

    limits = []
    for spread in sorted(limit_spreads(table_rows(design)), key=lambda spread: spread.room):
        sides = {"min": spread.min, "max": spread.max}
        limit = ", ".join(f"{side} {short(value)}" for side, value in sides.items() if value is not None)
        room = (
            f"{spread.room:.1f} std"
            if abs(spread.room) < 100
            else "no scatter"
            if not spread.std
            else "ample"
        )
        limits.append([named(spread.name), limit, f"{spread.mean:.4g}", f"{spread.std:.2g}", room])
    _print_rows(["output", "limit", "estimated mean", "std", "room to the limit"], limits)

    gains: list[list[str]] = []
    for name, gain in summary.gains.items():
        kind, size = next(iter(spec.tolerances[name].model_dump(exclude_none=True).items()))
        advice = ", the one to tighten" if not gains and gain >= 5e-5 else ""
        gains.append([named(name), f"{kind} {short(size)}", f"{100 * max(gain, 0):.2f} points{advice}"])
    _print_rows(["tolerance", "scatter", "estimated yield that it costs"], gains)

    costs = [
        [
            named(cost.name),
            short(cost.nominal),
            "not known" if cost.nominal_yield is None else percent(cost.nominal_yield),
            f"{cost.reliable:.4g}",
            "" if cost.share is None else f"{cost.share:.1%}",
        ]
        for cost in summary.costs
    ]
    header = [
        "objective",
        "best as drawn",
        "its estimated yield",
        "best reliable mean",
        "cost of reliability",
    ]
    _print_rows(header, costs)

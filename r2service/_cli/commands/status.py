from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from r2service._cli.display import counted, plain, short
from r2service._cli.opening import open_session
from r2service._cli.target import Target, with_target

if TYPE_CHECKING:
    from r2service import Result, Session, SessionSpec, Status, Table

_GROUPS = 10
_REASON_LENGTH = 300


@click.command("status")
@click.argument("name")
@click.option("--json", "as_json", is_flag=True, help="Print the counts alone, as JSON. Quick at any size.")
@with_target
def command(name: str, as_json: bool, target: Target) -> None:
    """Show a session's progress, whether it has converged, and why candidates failed."""
    with open_session(target, name) as session:
        status = session.status()
        if as_json:
            click.echo(json.dumps(asdict(status), indent=2))
            return
        for label, text in _lines(session, status):
            click.echo(f"{label:<13}{plain(text)}")


def _lines(session: Session, status: Status) -> Iterator[tuple[str, str]]:
    from r2service._analysis.convergence import convergence
    from r2service._analysis.history import History

    used = status.completed + status.failed + status.pending
    yield "session", f"{status.name} ({session.spec.algorithm}, {'done' if status.done else 'open'})"
    yield "budget", "none" if status.budget is None else f"{used:,} of {status.budget:,} used"
    counts = f"{status.completed:,} completed, {status.failed:,} failed, {status.pending:,} pending"
    yield "candidates", counts
    if status.added:
        yield "added", f"{counted(status.added, 'result')} from elsewhere"
    if session.spec.constraints:
        yield "feasible", f"{status.feasible:,}"
    results = session.history()
    if status.feasible:
        history = History(results)
        yield "front", counted(len(history.front), "result")
        yield "convergence", convergence(history).line
    if status.least_violating is not None:
        yield from _closest(results[results.ids.tolist().index(status.least_violating)], session.spec)
    yield from _failures(results)


def _closest(result: Result, spec: SessionSpec) -> Iterator[tuple[str, str]]:
    design = ", ".join(f"{name} = {short(value)}" for name, value in result.params.items())
    yield "closest", f"candidate {result.id} violates least: {design}"
    for name, limits in spec.constraints.items():
        value = result.outputs[name]
        if limits.min is not None and value < limits.min:
            yield "", f"{name} = {short(value)} is under its min of {short(limits.min)}"
        if limits.max is not None and value > limits.max:
            yield "", f"{name} = {short(value)} is over its max of {short(limits.max)}"


def _failures(history: Table) -> Iterator[tuple[str, str]]:
    from r2service._analysis.failures import failures_by_reason

    groups = failures_by_reason(history)
    for position, group in enumerate(groups[:_GROUPS]):
        reason = group.reason[:_REASON_LENGTH] + ("…" if len(group.reason) > _REASON_LENGTH else "")
        yield (
            "" if position else "failures",
            f"{group.count:,} × {reason} (latest: candidate {group.ids[-1]})",
        )
    if rest := sum(group.count for group in groups[_GROUPS:]):
        yield "", f"{rest:,} for other reasons; `r2service export --json` has them all"

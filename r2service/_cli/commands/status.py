from __future__ import annotations

import json
from collections import Counter
from itertools import compress
from typing import TYPE_CHECKING

import click

from r2service._cli.display import (
    Lines,
    abridged,
    against_baseline,
    counted,
    design_text,
    output_ranges,
    past_limits,
    plain,
    row_noun,
    short,
    suggestion,
)
from r2service._cli.opening import open_session
from r2service._cli.progress_counts import amount, status_json, used
from r2service._cli.target import Target, with_target

if TYPE_CHECKING:
    from r2service import Session, Status, Table
    from r2service._analysis.history import History
    from r2service._arrays import Bools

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
            click.echo(json.dumps(status_json(status), indent=2))
            return
        for label, text in _lines(session, status):
            click.echo(f"{label:<13}{plain(text)}")


def _lines(session: Session, status: Status) -> Lines:
    from r2service._analysis.history import History

    history = History(session.history())
    spec, revision = history.layout.stated, history.layout.revision
    revised = f", revision {revision}" if revision > 1 else ""
    method = spec.algorithm if spec.objectives or not spec.sample else f"{spec.sample.method} sample"
    yield "session", f"{status.name} ({method}, {'done' if status.done else 'open'}{revised})"
    yield "budget", _budget(session, status)
    counts = f"{status.completed:,} completed, {status.failed:,} failed, {status.pending:,} pending"
    yield "candidates" if status.designs is None else "runs", counts
    if status.queued:
        yield (
            "queued",
            f"{counted(status.queued, 'design' if status.designs is None else 'run')} next in line",
        )
    if status.added:
        yield "added", f"{counted(status.added, 'result')} from elsewhere"
    if history.layout.conditions:
        yield from _levels(history)
        yield from _builds(history)
        yield from _designs(history)
    yield from _set_aside(history)
    if spec.constraints:
        yield "feasible", f"{status.feasible:,}"
    yield from _front(session, status, history) if spec.objectives else output_ranges(history.table)
    yield from _penalties(history)
    yield from _failures(history.table)


def _front(session: Session, status: Status, history: History) -> Lines:
    from r2service._analysis.convergence import convergence

    spec, front = history.layout.stated, history.subset(history.front)
    if status.feasible or len(front):
        estimated = front.errors is not None
        size = (
            f"{counted(len(front), 'design')}, by estimates"
            if estimated
            else counted(len(front), row_noun(front))
        )
        yield "front", size
        yield "convergence", convergence(history).line
    yield from suggestion(front, None) if spec.baseline is None else against_baseline(session, front)
    if status.least_violating is not None and not len(front):
        yield from _closest(history, status.least_violating)
    if history.layout.scatter and not len(front):
        from r2service._sessions.verdicts.yield_summary import summarise_yields

        hints = summarise_yields(history.runs, history.designs).hints
        yield from (("hint", hint.text) for hint in hints if hint.code != "yield_unreached")


def _budget(session: Session, status: Status) -> str:
    taken = used(session, status)
    if status.designs is None:
        return "none" if status.budget is None else f"{amount(taken)} of {status.budget:,} used"
    spent = amount(status.spent)
    text = f"none; {spent} spent" if status.budget is None else f"{spent} of {status.budget:,} spent"
    return f"{text}, and {amount(taken - status.spent)} more pending" if status.pending else text


def _levels(history: History) -> Lines:
    if (conditions := history.layout.conditions) and "fidelity" in conditions.tables:
        counts = Counter(conditions.level(history.runs.x[~history.withdrawn]).tolist())
        levels = enumerate(conditions.tables["fidelity"].table.names)
        parts = (f"{counts[n]:,} {name}{' (the truth)' * (n == conditions.truth)}" for n, name in levels)
        yield "fidelities", ", ".join(parts)


def _builds(history: History) -> Lines:
    if builds := len(history.runs.given("nominal")):
        verifying = len(history.runs.given("build"))
        yield "as built", counted(builds, "run") + (f"; {verifying:,} are from `verify`" if verifying else "")


def _designs(history: History) -> Lines:
    designs = history.designs
    failed = designs.failed & ~designs.detail("withdrawn")
    yield (
        "designs",
        f"{len(designs):,}, of which {designs.sound.sum():,} complete and {failed.sum():,} failed",
    )


def _tried_at_truth(history: History) -> Bools:
    """Say which designs have a run at the dearest fidelity."""
    import numpy as np

    cases = history.cases
    assert cases is not None
    tried = cases.first[cases.design[cases.level == cases.conditions.truth]]
    return np.isin(history.first_runs, tried)


def _set_aside(history: History) -> Lines:
    kinds = {
        "withdrawn": history.withdrawn,
        "outside the space": history.table.outside & ~history.withdrawn,
        "incomplete": history.table.incomplete,
    }
    if history.layout.conditions:  # these are designs, and one that a case has ruled out needs no other
        aside, broken = history.set_aside, history.designs.detail("broken")
        cheap = ~_tried_at_truth(history)
        kinds = {
            "withdrawn": aside["withdrawn"],
            "outside the space": aside["outside"],
            "incomplete and known to break a limit": aside["incomplete"] & broken,
            "incomplete": aside["incomplete"] & ~broken & ~cheap,
            "not run at the truth": aside["incomplete"] & ~broken & cheap,
        }
    if parts := [f"{which.sum():,} {kind}" for kind, which in kinds.items() if which.any()]:
        yield "set aside", ", ".join(parts)


def _closest(history: History, id_: int) -> Lines:
    """Describe the design that violates least, and each constraint that it breaks in its worst case."""
    import numpy as np

    from r2service._client import Table

    layout, cases, rows = history.layout, history.cases, np.flatnonzero(history.table.ids == id_)
    if not len(rows):
        return
    table = history.subset(rows) if cases else Table(history.runs[rows])
    result, values = table[0], design_text(table, 0)
    if result.reliability:
        from r2service._sessions.verdicts.yield_summary import yield_text

        yield "closest", f"design {id_} has the best yield: {values}"
        yield "yield", yield_text(result.reliability, result.verified)
    else:
        yield "closest", f"{'design' if cases else 'candidate'} {id_} violates least: {values}"

    if cases:
        design, known = cases.design[rows[0]], cases.measured
        g, columns = known.g[design], {name: known.columns[name][design] for name in layout.constraints}
    else:
        x, y = history.runs.x[rows], history.runs[rows].standing()
        g, columns = layout.columns.outcomes(x, y)[1], layout.columns.evaluate(x, y)
    excess = np.nan_to_num(g).clip(0) @ (
        layout.columns.owners[:, None] == np.arange(len(layout.spec.constraints))
    )
    for case in np.unique(excess.argmax(axis=0)[excess.any(axis=0)]).tolist():
        worst = excess.any(axis=0) & (excess.argmax(axis=0) == case)
        broken = dict(compress(layout.spec.constraints.items(), worst))
        lines = list(
            past_limits(layout.spec, {n: columns[n][case].item() for n in layout.constraints if n in broken})
        )
        lines += [f"{n} does not hold: {c[:_REASON_LENGTH]}" for n, c in broken.items() if isinstance(c, str)]
        where = f", in the case {cases.conditions.case_names[case]}" if cases and layout.stated.cases else ""
        yield from (("", line + where) for line in lines)


def _penalties(history: History) -> Lines:
    from r2service._client import table_rows
    from r2service._penalties import penalties

    table, names = history.table, history.layout.columns.measured
    y = table_rows(table).standing()
    rows, outputs = (penalties(y) & history.layout.columns.needed).nonzero()
    if len(rows):
        row, output = rows[-1], outputs[-1]
        latest = f"{names[output]} = {short(float(y[row, output]))} in result {table.ids[row]}"
        count = counted(len(set(rows.tolist())), "result")
        yield (
            "penalties",
            f"{count} with a value that looks like a penalty (latest: {latest})",
        )


def _failures(history: Table) -> Lines:
    from r2service._analysis.failures import failures_by_reason

    groups = failures_by_reason(history)
    for position, group in enumerate(groups[:_GROUPS]):
        reason = group.reason[:_REASON_LENGTH] + ("…" if len(group.reason) > _REASON_LENGTH else "")
        where = "; ".join(abridged([f"{count:,} in {name}" for name, count in group.where.items()], 4))
        yield (
            "" if position else "failures",
            f"{group.count:,} × {reason} ({where}{'; ' if where else ''}latest: candidate {group.ids[-1]})",
        )
    if rest := sum(group.count for group in groups[_GROUPS:]):
        yield "", f"{rest:,} for other reasons; `r2service export --json` has them all"

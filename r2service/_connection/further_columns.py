"""What exports and data frames have after the spec's own columns."""

from collections.abc import Container
from typing import Any

import numpy as np

from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows


def free_title(title: str, names: Container[str]) -> str:
    """Return a title that none of the spec's names has."""
    return free_title(f"_{title}", names) if title in names else title


def nominal_titles(layout: Layout) -> dict[str, str]:
    """Return, for each variable of a run, the title of its nominal value."""
    names = {*layout.variables, *layout.columns.measured, *layout.columns.derived}
    return {name: free_title(f"{name}_nominal", names) for name in layout.variables}


def are_verdicts(rows: Rows) -> bool:
    """Say whether each row is a design with runs under several conditions."""
    return rows.layout.runs is not rows.layout


def statuses(rows: Rows) -> list[str]:
    """Say what each row is. Only measured values are `completed`, so `import` takes nothing else for them."""
    estimated = "errors" in rows.details or (are_verdicts(rows) and bool(rows.layout.stated.tolerances))
    kinds = {
        "withdrawn": rows.detail("withdrawn"),
        "failed": rows.failed,
        "incomplete": rows.incomplete & are_verdicts(rows),
    }
    return list(
        np.select(list(kinds.values()), list(kinds), "estimated" if estimated else "completed").tolist()
    )


def nominal_values(runs: Rows) -> dict[str, list[Any]]:
    """Return the design that each run was built to, in the variables that have a tolerance."""
    if (scatter := runs.layout.scatter) is None:
        return {}
    titles, values = nominal_titles(runs.layout), runs.nominal()[:, scatter.columns].T.tolist()
    return {titles[name]: column for name, column in zip(scatter.names, values, strict=True)}


def further_columns(rows: Rows) -> dict[str, list[Any]]:
    """Return the columns after `status`, by title. None is an empty cell."""
    layout = rows.layout
    columns = nominal_values(rows)
    if "errors" in rows.details:
        errors = np.array(rows.details["errors"].tolist(), dtype=np.float64)
        by_objective = errors.reshape(len(rows), len(layout.objectives)).T.tolist()
        columns |= {
            f"{name}_std_error": own for name, own in zip(layout.objectives, by_objective, strict=True)
        }
    if are_verdicts(rows) and layout.runs.conditions and layout.stated.cases:
        deciding = [cases or {} for cases in rows.detail("deciding").tolist()]
        for name in layout.runs.conditions.by_case:
            columns[f"{name}_case"] = [cases.get(name) for cases in deciding]
    return columns | yield_columns(rows)


def yield_columns(designs: Rows) -> dict[str, list[Any]]:
    """Return each design's yield and spreads, which are estimates, and what `verify` has measured."""
    layout = designs.layout
    if not (are_verdicts(designs) and layout.stated.tolerances):
        return {}
    from r2service._reliability.binomial import lower_bound  # these load scipy
    from r2service._sessions.verdicts.yield_summary import limit_spreads

    yields, verified = designs.detail("reliability").tolist(), designs.detail("verified").tolist()
    columns: dict[str, list[Any]] = {
        "reliability": yields,
        "reliability_basis": [
            "estimated and verified" if counts else None if own is None else "estimated"
            for own, counts in zip(yields, verified, strict=True)
        ],
        "verified_passed": [counts and counts[0] for counts in verified],
        "verified_builds": [counts and counts[1] for counts in verified],
        "verified_at_least": [counts and lower_bound(*counts) for counts in verified],
    }
    spreads = [spread or {} for spread in designs.detail("spread").tolist()]
    for name in [*layout.objectives, *layout.constraints]:
        columns[f"{name}_spread"] = [spread.get(name) for spread in spreads]
    rooms = [{own.name: own.room for own in limit_spreads(designs[[row]])} for row in range(len(designs))]
    return columns | {f"{name}_room": [room.get(name) for room in rooms] for name in layout.constraints}

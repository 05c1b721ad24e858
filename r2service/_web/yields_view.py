"""What tolerances do to designs. Each figure is marked as an estimate or as a measurement."""

import numpy as np

from r2service._analysis.history import History
from r2service._client import table_rows
from r2service._optimizers.blas import one_thread
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts.as_built import AsBuilt
from r2service._sessions.verdicts.yield_summary import limit_spreads, percent, summarise_yields, yield_text
from r2service._web.page_columns import View, json_numbers

_ENTRIES = 3  # of a limited array, those with the least room
_BUILDS = 300  # drawn beside one spread


def yields_view(history: History) -> View:
    """Return what reliability costs, and why the results cannot tell the yields, if they cannot."""
    summary = summarise_yields(history.runs, history.designs)
    shown_apart = ("yield_cost", "yield_tolerance")
    return {
        "target": percent(history.layout.stated.reliability),
        "costs": [
            cost._asdict() | {"nominal_yield": yield_text(cost.nominal_yield, None)}
            for cost in summary.costs
            if np.isfinite([cost.nominal, cost.reliable, cost.share or 0]).all()
        ],
        "notes": [hint.text for hint in summary.hints if hint.code not in shown_apart],
    }


def as_built_view(history: History, verdict: AsBuilt, row: int) -> View:
    """Return one design's yield, the spread of its outputs, and the yield that each tolerance costs it."""
    design, place = table_rows(history.subset(np.array([row]))), verdict.nominal.design[[row]]
    estimate, gains = design.detail("reliability")[0], {}
    if estimate is not None and not verdict.assessor.lacking_runs and not verdict.untold(place)[0]:
        with one_thread:
            own = verdict.assessor.gains(verdict.x[place])[0].tolist()
        gains = dict(zip(verdict.assessor.scatter.names, own, strict=True))
    return {
        "yield": yield_text(estimate, design.detail("verified")[0]),
        "gains": sorted(gains.items(), key=lambda pair: -pair[1]),
        "spreads": _spreads(design, history.runs_of(row)),
    }


def _spreads(design: Rows, runs: Rows) -> list[View]:
    """Return each objective and limited output over the scatter, beside the runs in the case that decides."""
    layout, conditions = runs.layout, runs.layout.conditions
    assert conditions is not None
    deviations, deciding = design.detail("spread")[0] or {}, design.detail("deciding")[0] or {}
    means = design.layout.columns.evaluate(design.x, design.y)
    limits = {limit.name: limit for limit in limit_spreads(design)}
    tightest: dict[str, list[str]] = {}
    for name in sorted(limits, key=lambda name: limits[name].room):
        tightest.setdefault(layout.arrays.owners.get(name, name), []).append(name)
    names = [*layout.objectives, *(name for own in tightest.values() for name in own[:_ENTRIES])]

    runs = runs[~runs.failed & (conditions.level(runs.x) == conditions.truth)]
    measured, cases = conditions.evaluate(runs.x, runs.y), conditions.case(runs.x)
    nominal, verifying = ~runs.detail("nominal").astype(np.bool_), runs.detail("build") > 0
    spreads = []
    for name in dict.fromkeys(name for name in names if name in deviations):
        limit, case = limits.get(name), deciding.get(name)
        own = np.isfinite(measured[name])
        own &= cases == (conditions.case_names.index(case) if case else conditions.cases[0])
        drawn = next(iter(measured[name][own & nominal]), np.nan)
        figures = [drawn, means[name][0], deviations[name], limit.room if limit else np.nan]
        spreads.append(
            dict(zip(("drawn", "mean", "std", "room"), json_numbers(np.array(figures)), strict=True))
            | {"name": name, "unit": layout.typed_out.units.get(name), "case": case}
            | {"min": limit and limit.min, "max": limit and limit.max}
            | {"builds": measured[name][own & verifying][:_BUILDS].tolist()}
        )
    return spreads

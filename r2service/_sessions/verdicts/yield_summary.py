"""What the command line, the dashboard, the report and `explain` say about tolerances."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from r2service._insight.answers import Explanation
from r2service._insight.wording import Hint, listed
from r2service._optimizers.blas import one_thread
from r2service._reliability.binomial import CONFIDENCE, lower_bound
from r2service._sessions.dominance import nondominated
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts.as_built import AsBuilt
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._spec.scatter import reliability_warnings

_AVERAGED = 20  # designs of the front over which the gains of tightening are averaged
_LEAST_GAIN = 5e-4  # in yield, that is worth a hint


class LimitSpread(NamedTuple):
    """One limited column of a design over the scatter, in its deciding case. These are estimates."""

    name: str
    mean: float
    std: float
    min: float | None
    max: float | None
    room: float  # from the mean to the nearer limit, in standard deviations; below 0 if it is past it


class ObjectiveCost(NamedTuple):
    """The best value of an objective among the designs that meet their limits as drawn, and as built."""

    name: str
    nominal: float  # measured
    nominal_yield: float | None  # of that design
    reliable: float  # a mean over the scatter
    share: float | None  # how much worse that is, as a share of `nominal`; None if that is 0


class YieldSummary(NamedTuple):
    costs: list[ObjectiveCost]  # none if the front is empty
    gains: dict[str, float]  # by tolerance, the largest first: the estimated yield that it costs
    closest: tuple[int, float] | None  # if the front is empty, the id and yield of the design with the best
    hints: list[Hint]  # all of that in sentences, and why the results cannot tell if they cannot


def percent(share: float) -> str:
    """Return a yield as text. It is rounded down, so 98.96% is never taken for 99%."""
    digits = 3 if share > 0.9999 else 2 if share > 0.999 else 1
    return f"{math.floor(share * 10 ** (digits + 2) + 1e-6) / 10**digits:g}%"


def yield_text(reliability: float | None, verified: Sequence[int] | None) -> str:
    """Describe a design's yield, so that an estimate cannot be taken for a measurement."""
    estimate = "not known" if reliability is None else f"{percent(reliability)} (estimated)"
    if not verified:
        return estimate
    passed, builds = verified
    bound = f"at least {percent(lower_bound(passed, builds))} with {CONFIDENCE:.0%} confidence"
    return f"{estimate}; verified: {passed:,} of {builds:,} builds passed, so {bound}"


def limit_spreads(design: Rows) -> list[LimitSpread]:
    """Return the spread of each limited output of one row of `front` or `designs`. No model is fitted."""
    layout, spread, found = design.layout, design.detail("spread")[0] or {}, []
    for name, mean in zip(layout.constraints, design.roles()[1][0].tolist(), strict=True):
        limit = layout.typed_out.constraints[name]
        if name in spread and not isinstance(limit, str):
            low, high = (
                (-math.inf if limit.min is None else limit.min),
                (math.inf if limit.max is None else limit.max),
            )
            gap, std = min(mean - low, high - mean), spread[name]
            room = gap / std if std else math.copysign(math.inf, gap)
            found.append(LimitSpread(name, mean, std, limit.min, limit.max, room))
    return found


def summarise_yields(runs: Rows, designs: Rows, chosen: int | None = None) -> YieldSummary:
    """Sum up a session with tolerances, from all of its runs and designs. This fits models.

    `gains` are those of the design with the id `chosen`; by default, of the front or else of `closest`.
    """
    verdict = AsBuilt(WorstCases(runs))
    front = designs[designs.feasible]
    front = front[nondominated(front.minimised())] if designs.layout.objectives else front
    closest = None if len(front) else best_yield(designs)
    ids = [chosen] if chosen else [closest[0]] if closest else front.ids[:: len(front) // _AVERAGED + 1]
    own = np.flatnonzero(np.isin(runs.ids[verdict.nominal.first], ids) & verdict.judged)
    gains: dict[str, float] = {}
    if len(own) and not verdict.assessor.lacking_runs and len(own := own[~verdict.untold(own)]):
        with one_thread:
            means = verdict.assessor.gains(verdict.x[own]).mean(axis=0).tolist()
        gains = dict(
            sorted(zip(verdict.assessor.scatter.names, means, strict=True), key=lambda item: -item[1])
        )
    costs = _costs(verdict, designs, front)

    hints = _cannot_tell(verdict)
    hints += [Hint("yield_tails", f"{text}.") for text in reliability_warnings(runs.layout.stated)]
    if closest:
        text = (
            f"No design reaches a yield of {percent(verdict.reliability)}. The best is design {closest[0]}, "
            f"with an estimated {percent(closest[1])}."
        )
        hints.append(Hint("yield_unreached", text))
    for name, gain in list(gains.items())[:1]:
        if gain >= _LEAST_GAIN:
            whose = f"design {ids[0]}" if len(ids) == 1 else "a typical design on the front"
            text = (
                f"The tolerance on {name} costs the most yield, and is the one to tighten: without it, "
                f"{whose} would gain an estimated {100 * gain:.2g} percentage points."
            )
            hints.append(Hint("yield_tolerance", text))
    if paid := [cost for cost in costs if cost.share and cost.share >= 0.001]:
        parts = [f"{c.share:.1%} in {c.name} ({c.reliable:.4g} beside {c.nominal:.4g})" for c in paid]
        text = f"Beside the best designs as drawn, reliability costs {listed(parts)}."
        hints.append(Hint("yield_cost", text))
    return YieldSummary(costs, gains, closest, hints)


def best_yield(designs: Rows) -> tuple[int, float] | None:
    """Return the id and the yield of the allowed design with the highest; None if none is known."""
    designs = designs[designs.sound]
    designs = designs[designs.layout.runs.allowed(designs.x)] if len(designs) else designs
    known = [
        (id_, y)
        for id_, y in zip(designs.ids.tolist(), designs.detail("reliability"), strict=True)
        if y is not None
    ]
    return max(known, key=lambda pair: pair[1], default=None)


def least_violating(designs: Rows) -> int | None:
    """Return the design that comes closest while none is feasible: that with the best yield."""
    closest = None if designs.feasible.any() else best_yield(designs)
    return closest[0] if closest else None


def with_yield_hints(explanation: Explanation, runs: Rows, designs: Rows) -> Explanation:
    hints = summarise_yields(runs, designs).hints
    return replace(
        explanation,
        hints=[hint.text for hint in hints] + explanation.hints,
        hint_codes=[hint.code for hint in hints] + explanation.hint_codes,
    )


def _costs(verdict: AsBuilt, designs: Rows, front: Rows) -> list[ObjectiveCost]:
    nominal = verdict.nominal.rows()
    nominal = nominal[nominal.feasible]
    if not (len(nominal) and len(front)):
        return []
    yields = dict(zip(designs.ids.tolist(), designs.detail("reliability").tolist(), strict=True))
    f, reliable, found = nominal.minimised(), front.minimised().min(axis=0).tolist(), []
    for place, (name, sign) in enumerate(
        zip(front.layout.objectives, front.layout.columns.signs.tolist(), strict=True)
    ):
        row = f[:, place].argmin()
        best = float(f[row, place])
        share = (reliable[place] - best) / abs(best) if best else None
        found.append(
            ObjectiveCost(name, sign * best, yields.get(nominal.ids[row]), sign * reliable[place], share)
        )
    return found


def cannot_tell(runs: Rows) -> list[Hint]:
    """Say why these results cannot tell the yields, if they cannot."""
    return _cannot_tell(AsBuilt(WorstCases(runs)))


def _cannot_tell(verdict: AsBuilt) -> list[Hint]:
    hints, way_out = [], "Go on with the search, with more budget if need be, or verify a design."
    x = verdict.x[verdict.judged & verdict.scatters]
    if not len(x):
        return []
    assessor = verdict.assessor
    if unvaried := np.array(assessor.scatter.names)[assessor.unvaried(x).any(axis=(0, 1))].tolist():
        text = (
            f"The results cannot tell what scatter in {listed(unvaried)} does: it was never or hardly varied."
        )
        hints.append(Hint("yield_unvaried", f"{text} {way_out}"))
    elif assessor.lacking_runs:
        text = f"The results cannot tell any yield yet: that takes at least {assessor.lacking_runs} more."
        hints.append(Hint("yield_few_results", f"{text} {way_out}"))
    return hints
